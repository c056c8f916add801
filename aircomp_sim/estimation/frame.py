"""The frame structure: which time slots of a coherence block carry pilots, and which carry data."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Frame:
    """The timing of one receiver's pilots, designs and data.

    A block starts with its pilots, and its design takes effect `latency` slots after they end.
    Until then, data is sent with the previous design.

    Usually each block has a beam sweep, from which its whole design is made.

    If `beam_sweep_interval` is n, only every n-th block has a beam sweep and yields a new combining
    matrix F. Every block then has one refining round (pilots for the effective channel F H_k) after
    any beam sweep. It passes through the newest F that is ready, and yields the block's precoders.

    Attributes:
        round_slots: The slots in one pilot round; 0 if there are no pilots.
        beam_sweep_rounds: The rounds in a beam sweep. For the Wiener filter, whose beam sweep
            continues across the blocks, it counts all rounds of a block.
        beam_sweep_interval: The blocks from one beam sweep to the next; None if each block's
            design comes from its own beam sweep.
        slots_per_block: The slots in a block.
        latency: The slots that it takes to compute a design.
        refining_slots: The most slots among the `beam_sweep_rounds` that the Wiener filter may
            spend on refining rounds.
    """

    round_slots: int
    beam_sweep_rounds: int
    beam_sweep_interval: int | None
    slots_per_block: int
    latency: int
    refining_slots: int = 0

    def _newest_ready_beam_sweep(self, block: int) -> int:
        """Returns the block of the last beam sweep whose F is ready for `block`'s refining round.

        The result is negative if no F is ready yet.
        """
        assert self.beam_sweep_interval is not None
        # An F from a beam sweep in this very block would be late by this many slots.
        late_slots = self.beam_sweep_slots(0) + self.latency - self.beam_sweep_slots(block)
        latest = block + (-late_slots // self.slots_per_block)
        return latest - latest % self.beam_sweep_interval

    def beam_sweep_block_for(self, block: int) -> int:
        """Returns the block whose beam sweep gives this block's F."""
        return (
            block
            if self.beam_sweep_interval is None
            else max(self._newest_ready_beam_sweep(block), 0)
        )

    def beam_sweep_slots(self, block: int) -> int:
        """Returns the number of slots that a beam sweep takes in this block; 0 if it has none."""
        has_beam_sweep = block % (self.beam_sweep_interval or 1) == 0
        return self.beam_sweep_rounds * self.round_slots if has_beam_sweep else 0

    def has_refining_round(self, block: int) -> bool:
        """Returns whether the block has a refining round besides its `beam_sweep_slots`.

        That takes `beam_sweep_interval`, and the first F must be ready.
        """
        return self.beam_sweep_interval is not None and self._newest_ready_beam_sweep(block) >= 0

    def pilot_slots(self, block: int) -> int:
        """Returns the number of slots at the start of this block that carry pilots."""
        return self.beam_sweep_slots(block) + (
            self.round_slots if self.has_refining_round(block) else 0
        )

    @property
    def max_rounds_per_block(self) -> int:
        """The largest number of pilot rounds that a block can have."""
        return self.beam_sweep_rounds + (0 if self.beam_sweep_interval is None else 1)

    @property
    def redesign_slots(self) -> int:
        """The slots from the announcement of new data until a design for that data is in force.

        If the frame has refining rounds, the new F needs new ones, followed by a second design.
        """
        refining_slots = (
            self.refining_slots if self.beam_sweep_interval is None else self.round_slots
        )
        return self.latency + (refining_slots + self.latency if refining_slots else 0)

    def design_interval(self, block: int) -> tuple[int, int]:
        """Returns the slots at which this block's design and the next block's take effect.

        Both are counted from the start of the run.
        """
        start, stop = (b * self.slots_per_block + self.pilot_slots(b) for b in (block, block + 1))
        return start + self.latency, stop + self.latency

    @cached_property
    def _blocks_without_refining_round(self) -> list[int]:
        """The few blocks that pass before the first F is ready, if `beam_sweep_interval` is set."""
        return [
            b
            for b in range(self.latency // self.slots_per_block + 3)
            if not self.has_refining_round(b)
        ]

    def _pilot_free_slots_before(self, slot: int) -> int:
        """Returns the number of earlier slots of the run that carry no pilots."""
        block, offset = divmod(slot, self.slots_per_block)
        beam_sweeps = -(-block // (self.beam_sweep_interval or 1))
        rounds = beam_sweeps * self.beam_sweep_rounds
        if self.beam_sweep_interval is not None:
            rounds += block - bisect_left(self._blocks_without_refining_round, block)
        return slot - rounds * self.round_slots - min(offset, self.pilot_slots(block))

    @cached_property
    def _idle_slots(self) -> int:
        """The number of slots without pilots that pass before the first design takes effect."""
        return self._pilot_free_slots_before(self.design_interval(0)[0])

    def data_slots_before(self, slot: int) -> int:
        """Returns the number of earlier slots that can carry data: with a design, but no pilots."""
        return max(self._pilot_free_slots_before(slot) - self._idle_slots, 0)

    def blocks_needed_for(self, data_slots: int) -> int:
        """Returns the number of blocks that it takes to have `data_slots` slots for data.

        Each block must have at least one slot without pilots.
        """
        candidates = range(data_slots + self.latency // self.slots_per_block + 3)
        return bisect_left(
            candidates,
            data_slots,
            key=lambda blocks: self.data_slots_before(blocks * self.slots_per_block),
        )
