"""Which pilots a receiver hears in which block, and which slots are left for data."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Frame:
    """A scan shows all antennas, and gives F. A round through that F gives the precoders anew.

    Attributes:
        round_slots: The length of one round of pilots; 0 if the channel is known.
        scan_rounds: The rounds in a scan, or in each block if a scan goes on across the blocks.
        scan_every: The blocks from one scan to the next; None if each design comes from its own.
        slots: In a block.
        latency: The slots that a design takes.
        refining_slots: The most of a block's pilots that can go through its own F.
    """

    round_slots: int
    scan_rounds: int
    scan_every: int | None
    slots: int
    latency: int
    refining_slots: int = 0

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

    @property
    def redesign_slots(self) -> int:
        """From news of other data until a design for it is in force. A new F needs a new round."""
        through = self.refining_slots if self.scan_every is None else self.round_slots
        return self.latency + bool(through) * (through + self.latency)

    def in_force(self, block: int) -> tuple[int, int]:
        """The slot at which this block's design arrives, and the one at which the next does."""
        start, stop = (b * self.slots + self.pilot_slots(b) for b in (block, block + 1))
        return start + self.latency, stop + self.latency

    @cached_property
    def _blocks_without_round(self) -> list[int]:
        """With rare scans, those few before the first F is ready."""
        return [b for b in range(self.latency // self.slots + 3) if not self.has_round(b)]

    def _free_slots_before(self, slot: int) -> int:
        block, offset = divmod(slot, self.slots)
        scans = -(-block // (self.scan_every or 1))
        rounds = scans * self.scan_rounds
        if self.scan_every is not None:
            rounds += block - bisect_left(self._blocks_without_round, block)
        return slot - rounds * self.round_slots - min(offset, self.pilot_slots(block))

    @cached_property
    def _idle_slots(self) -> int:
        """Those without pilots that pass before the first design arrives."""
        return self._free_slots_before(self.in_force(0)[0])

    def data_slots_before(self, slot: int) -> int:
        """How many earlier slots have a design and no pilots."""
        return max(self._free_slots_before(slot) - self._idle_slots, 0)

    def blocks_for(self, data_slots: int) -> int:
        """How many blocks it takes to have that many. Each block must have room for one."""
        candidates = range(data_slots + self.latency // self.slots + 3)
        return bisect_left(
            candidates, data_slots, key=lambda blocks: self.data_slots_before(blocks * self.slots)
        )
