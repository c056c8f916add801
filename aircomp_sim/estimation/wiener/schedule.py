"""The Wiener filter's timing: when each beam is observed, and which observations an estimate uses.

A beam sweep has Q settings of the analog network. An *observation* is the average of one or more
consecutive pilot rounds at one setting. The observations are numbered through the run, and number n
has the setting n mod Q. Every block has the same number of them, at the same slots.

An estimate uses a *window* of the latest observations, which is arranged in Q *columns* of one
setting each. With Q = 4, three observations in each block and a depth of 2, the window is

    -5 -4 -3 -2
    -1  0  1  2      where 0 is the first observation of the estimate's own block.

Relative to its own block, every estimate thus uses observations at the same times, and only the
columns' settings rotate. One set of filter weights therefore serves all blocks. All times in this
module are slots from the start of the estimate's block.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.estimation.base import ReceiverContext
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.oscillators.base import PhaseProcess

MAX_DEPTH = 32
"""The largest number of observations at each setting that an estimate uses."""

MAX_STORED_ENTRIES = 2**24
"""The largest number of complex values in all observations of a window (about 270 MB)."""

_MAX_AGE_PERIODS = 4.0  # An observation is forgotten after this many Doppler periods.
_MAX_DWELL_PERIODS = 0.02  # An observation should last no more than this many Doppler periods.
_MAX_BEAM_SWEEPS = 4  # Observations are shortened only until a block has this many beam sweeps.
# Observations are shortened too if the oscillators' correlation falls by more than this during one.
_MAX_PHASE_DECORRELATION = 1e-4
_MAX_WINDOW_WITH_PHASE_NOISE = 512  # observations, whose whole covariance matrix is then needed
# The shares of a block's rounds that the filter considers as refining rounds.
_REFINING_SHARES = (0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.42, 0.5, 0.6, 0.7)


@dataclass(frozen=True)
class FilterAssumptions:
    """The pilots that the filter has at one receiver, and the channel statistics that it assumes.

    Attributes:
        context: The receiver and its link.
        pilots: The sequences of one pilot round.
        rounds: The number of pilot rounds in each block.
        refining_rounds: How many of those rounds are spent on the effective channel F H_k. None
            lets the filter choose.
        normalised_doppler: The maximum Doppler shift times the slot duration, which is the number
            of Doppler periods in a slot. The value 0 stands for independent block fading.
        delay_spread: The RMS delay spread, in seconds.
        max_delay: The largest path delay, in delay spreads.
    """

    context: ReceiverContext
    pilots: Pilots
    rounds: int
    refining_rounds: int | None
    normalised_doppler: float
    delay_spread: float
    max_delay: float

    @property
    def has_memory(self) -> bool:
        """Whether the channel is taken to be correlated across blocks, so that old pilots help."""
        return bool(self.normalised_doppler)

    @cached_property
    def phases(self) -> PhaseProcess | None:
        """The process of the oscillators' phases, or None if they are perfect."""
        return self.context.oscillators.build(self.context.link_parameters)

    @cached_property
    def phase_correlation_in_round(self) -> Real:
        """The correlation `[lag]` of the oscillators' rotation, for the lags within one round."""
        assert self.phases
        lags = np.arange(self.pilots.length)
        return self.phases.autocorrelation(lags, self.context.slots_per_block)

    @cached_property
    def do_phases_age_in_block(self) -> bool:
        """Whether the oscillators make a block's early pilots less useful than its late ones."""
        if not self.phases:
            return False
        lags = self.rounds * self.pilots.length * np.array([1, 4]) // 4
        near, far = self.phases.autocorrelation(lags, self.context.slots_per_block)
        return bool(near - far > _MAX_PHASE_DECORRELATION or far < 0.5)

    @property
    def frequency_rank(self) -> float:
        """The approximate rank of the channel's covariance across the subcarriers of one comb.

        It is the bandwidth times the largest delay, plus a margin, and at most the comb's size.
        """
        offsets = self.context.link_parameters.offsets_hz
        resolved_paths = np.ptp(offsets) * self.delay_spread * self.max_delay + 8
        return float(min(len(offsets) / self.pilots.comb, resolved_paths))

    @property
    def min_beam_sweep_rounds(self) -> int:
        """The fewest rounds that a block must spend on the beam sweep."""
        return 1 if self.has_memory else self.context.hardware.beam_sweep_rounds

    @property
    def waiting_rounds(self) -> int:
        """The rounds that are lost between the beam sweep and the refining rounds, to design F.

        A filter with memory loses none, since it continues the beam sweep for later blocks.
        """
        return 0 if self.has_memory else ceil(self.context.latency / self.pilots.length)

    @property
    def max_refining_rounds(self) -> int:
        """The most refining rounds that fit into a block."""
        return max(self.rounds - self.min_beam_sweep_rounds - self.waiting_rounds, 0)

    def candidate_schedules(self) -> list["Schedule"]:
        """Returns the schedules to choose from. The list is empty if the keys allow none."""
        if self.rounds < self.min_beam_sweep_rounds:
            return []
        limit = self.max_refining_rounds
        if self.refining_rounds is None:
            counts = {min(round(share * self.rounds), limit) for share in _REFINING_SHARES}
        else:
            counts = {self.refining_rounds}
        return [Schedule(self, each) for each in sorted(counts) if each <= limit]


@dataclass(frozen=True)
class Schedule:
    """One way to use a block's pilot rounds: first for the beam sweep, and last as refining rounds.

    Attributes:
        assumptions: The filter's pilots and assumed statistics.
        refining_rounds: The number of rounds that are spent on the effective channel F H_k.
        max_depth: The largest number of observations at each setting that an estimate uses.
    """

    assumptions: FilterAssumptions
    refining_rounds: int
    max_depth: int = MAX_DEPTH

    @cached_property
    def dwell_rounds(self) -> Integers:
        """The number of rounds `[observation]` in each observation of a block.

        If the rounds suffice, a block has one observation at each setting. It has more and shorter
        ones if the channel or the oscillators would otherwise change too much during one.
        """
        assumptions = self.assumptions
        Q = assumptions.context.hardware.beam_sweep_rounds
        rounds = assumptions.rounds
        if self.refining_rounds:
            rounds -= self.refining_rounds + assumptions.waiting_rounds
        periods = rounds * assumptions.pilots.length * assumptions.normalised_doppler
        needed_for_motion = min(ceil(periods / _MAX_DWELL_PERIODS), _MAX_BEAM_SWEEPS * Q)
        observations = min(rounds, max(Q, needed_for_motion))
        if assumptions.do_phases_age_in_block:
            observations = max(observations, Q * min(rounds // Q, _MAX_BEAM_SWEEPS))
        dwell_rounds = np.full(observations, rounds // observations)
        dwell_rounds[: rounds % observations] += 1
        return dwell_rounds

    @property
    def refining_interval(self) -> Integers:
        """The slots at which the refining rounds start and end. All pilots end with them."""
        rounds = self.assumptions.rounds
        return self.assumptions.pilots.length * np.array([rounds - self.refining_rounds, rounds])

    @property
    def data_intervals(self) -> Integers:
        """The starts and ends `[interval, 2]` of the data slots that use the block's design."""
        assumptions = self.assumptions
        frame = assumptions.context.build_frame(assumptions.pilots.length, assumptions.rounds)
        return frame.data_intervals(0)

    def observation_intervals(self, observations: Integers) -> Integers:
        """Returns the starts and ends `[..., 2]` of observations, where 0 is the block's first."""
        edges = self.assumptions.pilots.length * np.cumsum([0, *self.dwell_rounds])
        blocks, index = np.divmod(observations, len(self.dwell_rounds))
        within_block = np.stack([edges[index], edges[index + 1]], -1)
        return within_block + self.assumptions.context.slots_per_block * blocks[..., None]

    def _newest_observation(self) -> int:
        """Returns the number of the last observation that the design of F can use.

        If there are refining rounds, it must end early enough for F to be ready when they start.
        """
        context = self.assumptions.context
        per_block = len(self.dwell_rounds)
        deadline = self.refining_interval[0] - (context.latency if self.refining_rounds else 0)
        blocks, slot = divmod(deadline, context.slots_per_block)
        ends = self.observation_intervals(np.arange(per_block))[:, 1]
        return int(blocks * per_block + np.count_nonzero(ends <= slot) - 1)

    def _depth(self) -> int:
        """Returns the number of observations at each setting that an estimate uses."""
        assumptions = self.assumptions
        context = assumptions.context
        Q = context.hardware.beam_sweep_rounds
        max_depth = self.max_depth
        if assumptions.phases:
            max_depth = min(max_depth, _MAX_WINDOW_WITH_PHASE_NOISE // Q)
        if not assumptions.has_memory:
            return max(1, min(len(self.dwell_rounds) // Q, max_depth))
        blocks = _MAX_AGE_PERIODS / (assumptions.normalised_doppler * context.slots_per_block)
        # The window must not reach further back than a channel file is long.
        blocks = min(blocks, (context.channel.distinct_blocks or np.inf) - 1)
        age_limit = max(blocks, 1) * len(self.dwell_rounds) / Q
        channel_entries = prod(context.link_parameters.shape)
        # Interference is cancelled on the subcarriers, so those are stored in place of the modes.
        subcarriers = len(context.link_parameters.offsets_hz)
        frequencies = subcarriers if context.interferers else assumptions.frequency_rank
        storage_limit = MAX_STORED_ENTRIES / frequencies / channel_entries
        return max(1, int(min(age_limit, max_depth, storage_limit)))

    @cached_property
    def window(self) -> Integers:
        """The numbers `[depth, column]` of the observations that an estimate uses, oldest first."""
        Q = self.assumptions.context.hardware.beam_sweep_rounds
        end = self._newest_observation() + 1
        return np.arange(end - self._depth() * Q, end).reshape(-1, Q)

    @property
    def remembered_blocks(self) -> int:
        """The number of earlier blocks into which the window reaches."""
        return -int(self.window[0, 0] // len(self.dwell_rounds))

    def first_column_setting(self, block: int) -> int:
        """Returns the index of the setting that the window's first column has in this block."""
        return int(block * len(self.dwell_rounds) + self.window[0, 0]) % self.window.shape[1]
