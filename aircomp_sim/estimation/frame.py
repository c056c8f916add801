"""The frame structure: which slots of a coherence block carry pilots, the downlink and data."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.core.arrays import Integers


@dataclass(frozen=True)
class Frame:
    """The timing of one receiver's pilots, designs and data.

    A block starts with its pilots, and its design is ready `latency` slots after they end. The
    downlink then hands out the precoders, after which the design takes effect. During the latency,
    data is sent with the previous design:

        | pilots | data, with the previous design | downlink | data                              |

    With `max_data_slots`, the link waits for the new design instead, and sleeps after its data:

        | pilots | waiting                        | downlink | data | sleep                      |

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
        downlink_slots: The slots that it takes to hand out a design's precoders. They must not
            overlap any pilots.
        max_data_slots: The most slots of a block that carry data; None if the link never sleeps.
    """

    round_slots: int
    beam_sweep_rounds: int
    beam_sweep_interval: int | None
    slots_per_block: int
    latency: int
    refining_slots: int = 0
    downlink_slots: int = 0
    max_data_slots: int | None = None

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
    def max_pilot_slots(self) -> int:
        """The largest number of pilot slots that a block can have."""
        return self.max_rounds_per_block * self.round_slots

    @property
    def sleeps(self) -> bool:
        """Whether the link sleeps from the end of a block's data until the next block."""
        return self.max_data_slots is not None

    def _awake_slots_given(self, pilot_slots: int) -> int:
        """Returns the number of slots before the link sleeps, in a block with so many pilots."""
        if self.max_data_slots is None:
            return self.slots_per_block
        wanted = pilot_slots + self.latency + self.downlink_slots + self.max_data_slots
        return min(wanted, self.slots_per_block)

    def awake_slots(self, block: int) -> int:
        """Returns the number of slots at the start of this block in which the link is awake."""
        return self._awake_slots_given(self.pilot_slots(block))

    @property
    def max_awake_slots(self) -> int:
        """The largest number of slots for which the link can be awake in a block."""
        return self._awake_slots_given(self.max_pilot_slots)

    @property
    def redesign_slots(self) -> int:
        """The slots from the announcement of new data until a design for that data is in force.

        If the frame has refining rounds, the new F needs new ones, followed by a second design.
        """
        refining_slots = (
            self.refining_slots if self.beam_sweep_interval is None else self.round_slots
        )
        second_design = refining_slots + self.latency if refining_slots else 0
        return self.latency + second_design + self.downlink_slots

    def csi_interval(self, block: int) -> tuple[int, int]:
        """Returns the start and the end of the pilots from which this block's precoders follow.

        Without pilots, the interval is the block's first slot. Slots count from the run's start.
        """
        start = block * self.slots_per_block
        stop = start + max(self.pilot_slots(block), 1)
        if self.has_refining_round(block):
            start = stop - self.round_slots
        return start, stop

    def downlink_start(self, block: int) -> int:
        """Returns the slot, from the run's start, in which this block's design is ready."""
        return block * self.slots_per_block + self.pilot_slots(block) + self.latency

    def design_interval(self, block: int) -> tuple[int, int]:
        """Returns the slots at which this block's design and the next block's take effect.

        Both are counted from the start of the run.
        """
        start, stop = (self.downlink_start(b) + self.downlink_slots for b in (block, block + 1))
        return start, stop

    def data_intervals(self, block: int) -> Integers:
        """Returns the starts and ends `[interval, 2]` of the data slots with this block's design.

        With latency, a later block's pilots can split those slots into two intervals.
        """
        start = self.design_interval(block)[0]
        stop = self.downlink_start(block + 1)
        if self.sleeps:
            stop = block * self.slots_per_block + self.awake_slots(block)
        intervals = [
            (
                max(start, b * self.slots_per_block + self.pilot_slots(b)),
                min(stop, (b + 1) * self.slots_per_block),
            )
            for b in range(start // self.slots_per_block, stop // self.slots_per_block + 1)
        ]
        return np.array([each for each in intervals if each[0] < each[1]], int).reshape(-1, 2)

    @cached_property
    def _blocks_without_refining_round(self) -> list[int]:
        """The few blocks that pass before the first F is ready, if `beam_sweep_interval` is set."""
        return [
            b
            for b in range(self.latency // self.slots_per_block + 3)
            if not self.has_refining_round(b)
        ]

    def _count_free_slots(self, pilot_slots: int, stop: int) -> int:
        """Returns how many of the first `stop` slots of a block are free for data.

        The block has `pilot_slots` slots of pilots, and is taken to have a downlink.
        """
        stop = min(stop, self._awake_slots_given(pilot_slots))
        downlink_start = pilot_slots + self.latency % self.slots_per_block
        after_downlink = max(stop - downlink_start - self.downlink_slots, 0)
        if self.sleeps:
            return after_downlink
        return max(min(stop, downlink_start) - pilot_slots, 0) + after_downlink

    def _free_slots_before(self, slot: int) -> int:
        """Returns the number of earlier slots of the run that are free for data."""
        block, offset = divmod(slot, self.slots_per_block)
        beam_sweeps = -(-block // (self.beam_sweep_interval or 1))
        refining_round = 0 if self.beam_sweep_interval is None else self.round_slots

        def in_whole_block(pilot_slots: int) -> int:
            return self._count_free_slots(pilot_slots, self.slots_per_block)

        total = beam_sweeps * in_whole_block(self.max_pilot_slots)
        total += (block - beam_sweeps) * in_whole_block(refining_round)
        if refining_round:
            early_blocks = (b for b in self._blocks_without_refining_round if b < block)
            for pilot_slots in map(self.pilot_slots, early_blocks):
                total += in_whole_block(pilot_slots) - in_whole_block(pilot_slots + refining_round)
        return total + self._count_free_slots(self.pilot_slots(block), offset)

    @cached_property
    def _idle_slots(self) -> int:
        """The number of free slots that pass before the first design takes effect."""
        return self._free_slots_before(self.design_interval(0)[0])

    def data_slots_before(self, slot: int) -> int:
        """Returns the number of earlier slots that are free for data and have a design."""
        return max(self._free_slots_before(slot) - self._idle_slots, 0)

    def blocks_needed_for(self, data_slots: int) -> int:
        """Returns the number of blocks that it takes to have `data_slots` slots for data.

        Each block must have at least one slot for data.
        """
        candidates = range(data_slots + self.latency // self.slots_per_block + 3)
        return bisect_left(
            candidates,
            data_slots,
            key=lambda blocks: self.data_slots_before(blocks * self.slots_per_block),
        )
