"""The interface of the devices' phase process: its samples, and its second-order statistics.

A device's phase θ is the sum of a *slow* part, which is correlated from slot to slot, and of
jitter, which is not. Phases are in radians, and slots are counted from the start of the run. The
statistics are the same for all devices, and are averaged over the CFOs that a seed could draw.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Integers, Real, keyed_rng
from aircomp_sim.hardware.oscillators.random_access import build_white_noise, read_pages

_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The synchronisation need not be aligned with the blocks, so correlations are averaged over these
# blocks. They lie far apart, to sample a period that is many blocks long too.
_AVERAGED_BLOCKS = (0, 101, 202, 303)


@dataclass(frozen=True, kw_only=True)
class OscillatorNoise:
    """The errors of the devices' oscillators, in radians and slots.

    Attributes:
        seed: The scenario's seed.
        devices: K.
        cfo_std: The standard deviation of the phase that the carrier frequency offset (CFO) adds
            in one slot.
        step_variance: The variance that the Wiener phase noise adds in one slot.
        jitter_variance: The variance of the jitter.
    """

    seed: int
    devices: int
    cfo_std: float
    step_variance: float
    jitter_variance: float

    def draw_cfo(self) -> Real:
        """Returns each device's CFO `[device]`, in radians per slot."""
        return keyed_rng(self.seed, "oscillators' CFO").normal(0, self.cfo_std, self.devices)


def sample_slots(intervals: Integers, count: int) -> Integers:
    """Returns `count` slots that are spread evenly over the intervals `[interval, 2]`.

    An interval is a first slot and the slot after the last. The spacing is slightly irregular, so
    that it cannot coincide with the period of the synchronisation.
    """
    lengths = intervals[:, 1] - intervals[:, 0]
    ends = np.cumsum(lengths)
    strata = np.arange(count)
    positions = ((strata + (0.5 + strata * _GOLDEN_RATIO) % 1) * ends[-1] / count).astype(int)
    containing = np.searchsorted(ends, positions, "right")
    return intervals[containing, 1] - (ends[containing] - positions)


class PhaseProcess(ABC):
    """The phases of all devices. Slots can be read in any order, always with the same result.

    Attributes:
        noise: The oscillators' errors.
        residual_cfo: `[device]`, the CFO that is not corrected, in radians per slot.
        correlation_slots: The number of slots over which the size of the phase error stays
            correlated, which matters for confidence intervals.
        innovation_variance: The variance of a measured phase about the device's prediction of it,
            or 0 without synchronisation.
    """

    residual_cfo: Real
    correlation_slots: float = 0.0
    innovation_variance: float = 0.0

    def __init__(self, noise: OscillatorNoise) -> None:
        self.noise = noise
        self._jitter_page = build_white_noise(noise.seed, "jitter", noise.devices)

    @abstractmethod
    def slow_phase(self, slots: Integers) -> Real:
        """Returns the phase without jitter `[slot, device]`, for slots in ascending order."""

    @abstractmethod
    def slow_variance(self, slots: Integers) -> Real:
        """Returns the variance of the slow phase in each of these slots."""

    @abstractmethod
    def difference_variance(self, first: Integers, second: Integers) -> Real:
        """Returns the variance `[first slot, second slot]` of the slow phase's change."""

    def phase(self, slots: Integers) -> Real:
        """Returns the phase θ `[slot, device]`, for slots in ascending order."""
        phase = self.slow_phase(slots)
        if self.noise.jitter_variance:
            phase += np.sqrt(self.noise.jitter_variance) * read_pages(self._jitter_page, slots)
        return phase

    def slow_correlation(self, first: Integers, second: Integers, slots_per_block: int) -> Real:
        """Returns the correlation `[first slot, second slot]` of exp(jθ), without the jitter.

        Here the slots are counted from the start of any block.
        """
        starts = slots_per_block * np.array(_AVERAGED_BLOCKS)
        variances = (self.difference_variance(first + each, second + each) for each in starts)
        return np.mean([np.exp(-each / 2) for each in variances], 0)

    def autocorrelation(self, lags: Integers, slots_per_block: int) -> Real:
        """Returns the correlation `[lag]` of exp(jθ) between slots that are so far apart.

        It is averaged over a block's first slots, as many as the longest of the `lags`.
        """
        starts = sample_slots(np.array([[0, lags.max() + 1]]), 8)
        slow = [self.slow_correlation(t[None], t + lags, slots_per_block)[0] for t in starts]
        return np.mean(slow, 0) * np.exp(-self.noise.jitter_variance * (lags > 0))

    def error_variance(self, slots: Integers, csi_slots: Integers, is_downlink: bool) -> Real:
        """Returns the variance `[slot]` of the phase error that a precoder leaves in these slots.

        The precoder inverts a channel that has the mean slow phase θ̄ of the `csi_slots`. If that
        channel was measured on the uplink, the error is θ − θ̄. On the downlink the oscillator acts
        with the opposite sign, and the error is θ + θ̄.
        """
        spread = self.difference_variance(csi_slots, csi_slots).mean() / 2
        variance = self.difference_variance(slots, csi_slots).mean(1) - spread
        if is_downlink:  # Var(a + b) = 2 Var(a) + 2 Var(b) - Var(a - b)
            variance_of_mean = self.slow_variance(csi_slots).mean() - spread
            variance = 2 * (self.slow_variance(slots) + variance_of_mean) - variance
        return variance.clip(min=0) + self.noise.jitter_variance
