"""Which pilots a receiver hears in which block."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Frame:
    """A scan shows all antennas, and gives F. A round through that F gives the precoders anew.

    Attributes:
        round_slots: The length of one round of pilots; 0 if the channel is known.
        scan_rounds: The rounds in a scan.
        scan_every: The blocks from one scan to the next; None if each design comes from its own.
        slots: In a block.
        latency: The slots that a design takes.
    """

    round_slots: int
    scan_rounds: int
    scan_every: int | None
    slots: int
    latency: int

    def _newest_ready(self, block: int) -> int:
        """The last scan whose F is ready when this block's round begins; negative if none is."""
        assert self.scan_every is not None
        late = self.scan_slots(0) + self.latency - self.scan_slots(block)
        latest = block + (-late // self.slots)
        return latest - latest % self.scan_every

    def scan_for(self, block: int) -> int:
        """The block whose scan gives this block's F."""
        return block if self.scan_every is None else max(self._newest_ready(block), 0)

    def scan_slots(self, block: int) -> int:
        return 0 if block % (self.scan_every or 1) else self.scan_rounds * self.round_slots

    def has_round(self, block: int) -> bool:
        """Whether one follows any scan. It cannot before the first F is ready."""
        return self.scan_every is not None and self._newest_ready(block) >= 0

    def pilot_slots(self, block: int) -> int:
        return self.scan_slots(block) + self.has_round(block) * self.round_slots

    @property
    def most_rounds(self) -> int:
        """In one block."""
        return self.scan_rounds + (self.scan_every is not None)
