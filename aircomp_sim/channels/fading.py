"""Rayleigh and Rician fading: independent from block to block, or with the Jakes Doppler spectrum.

A run is cut into chunks, so a time-varying channel must be readable at any time without its past.
One sum of sinusoids would allow that, but it is not ergodic: a run would keep the powers that it
drew at the start. So time is covered by overlapping segments, each an independent sum of sinusoids
with Gaussian amplitudes, faded in and out under windows whose squares add up to 1.

The result is continuous and exactly CN(0, 1) at every instant. Its autocorrelation, averaged over
time, is J₀(2π f τ) for the maximum Doppler shift f, times the autocorrelation of the window. That
factor is above 0.99 for lags τ of up to a tenth of the hop from one segment to the next.

Time is counted in Doppler periods, 1 / f.
"""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from aircomp_sim.channels.base import ChannelSpan, Statistics, weighted_sums
from aircomp_sim.channels.motion import INTERVAL_PERIODS, MotionInterpolator
from aircomp_sim.core.arrays import Complex, Real, keyed_rng
from aircomp_sim.host.gaussian import draw_complex_normal


class SegmentSize(NamedTuple):
    """The size of the segments of a `JakesProcess`.

    Attributes:
        hop: The Doppler periods from one segment to the next. A segment lasts two hops.
        sinusoids: The number of sinusoids in a segment. Their frequencies are Gauss-Chebyshev
            nodes, and there must be enough of them to give J₀ at every lag within the segment.
    """

    hop: int
    sinusoids: int


LONG_SEGMENTS = SegmentSize(hop=4 * INTERVAL_PERIODS, sinusoids=224)
"""The size for a frequency-flat channel."""

SHORT_SEGMENTS = SegmentSize(hop=INTERVAL_PERIODS, sinusoids=68)
"""The size for a channel of many taps, whose long segments would fill the memory."""


class BlockFading:
    """A `Channel` that is constant within a coherence block, and drawn anew for each block.

    Args:
        seed: The scenario's seed.
        shape: (K, M, N).
        block_statistics: Returns the distribution of the block with a given index.
    """

    span_slots = None

    def __init__(
        self, seed: int, shape: tuple[int, int, int], block_statistics: Callable[[int], Statistics]
    ) -> None:
        self._seed = seed
        self._shape = shape
        self._block_statistics = block_statistics

    def statistics(self, block: int) -> Statistics:
        return self._block_statistics(block)

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        statistics = self.statistics(block)
        rng = keyed_rng(self._seed, "fading", block)
        white = draw_complex_normal(rng, (1, 1, *self._shape), 1.0)
        H = statistics.colour_samples(white)
        return ChannelSpan(H if statistics.mean is None else H + statistics.mean)


class JakesProcess:
    """An array of independent CN(0, 1) fading processes with the Jakes spectrum.

    The module's docstring describes how they are built from overlapping segments.

    Attributes:
        start_time: The time in Doppler periods at which a run begins. It is uniform within the
            first hop, which makes the process stationary.
    """

    def __init__(self, seed: int, shape: tuple[int, ...], size: SegmentSize) -> None:
        hop, sinusoids = size

        def draw_amplitudes(segment: int) -> Complex:
            """Returns the amplitudes `[sinusoid, *shape]` of one segment's sines and cosines.

            Each pair of complex exponentials at ±f is rewritten as a sine, in the place of −f, and
            a cosine, in the place of +f. The waves that multiply the amplitudes are then real.
            """
            rng = keyed_rng(seed, "moving fading", segment)
            amplitudes = draw_complex_normal(rng, (sinusoids, *shape), 1 / sinusoids)
            pairs = zip(amplitudes[: sinusoids // 2], amplitudes[::-1], strict=False)
            for negative, positive in pairs:
                sine_amplitude = 1j * (negative - positive)
                positive[...] = negative + positive
                negative[...] = sine_amplitude
            return amplitudes

        self.start_time = keyed_rng(seed, "segment offset").random() * hop
        self._hop = hop
        self._segment_amplitudes = lru_cache(maxsize=3)(draw_amplitudes)
        self._frequencies = 2 * np.pi * chebpts1(sinusoids)  # in radians per Doppler period

    def _evaluate_segment(self, segment: int, times: Real) -> Complex:
        """Returns one segment's sum of sinusoids `[time, *shape]`, times its cosine window."""
        from_centre = times[:, None] - segment * self._hop
        window = np.cos(np.pi / 2 * np.minimum(np.abs(from_centre) / self._hop, 1))
        angles = from_centre * self._frequencies
        waves = np.where(self._frequencies < 0, np.sin(angles), np.cos(angles))
        return weighted_sums(window * waves, self._segment_amplitudes(segment))

    def evaluate(self, times: Real) -> Complex:
        """Returns the fading `[time, *shape]` at ascending times, given in Doppler periods."""
        first = int(times[0] // self._hop)
        last = int(times[-1] // self._hop) + 1
        total = self._evaluate_segment(first, times)
        for segment in range(first + 1, last + 1):
            total += self._evaluate_segment(segment, times)
        return total


class JakesFading:
    """A frequency-flat `Channel` whose scattered part varies in time with the Jakes spectrum.

    A line of sight of unknown phase has the Doppler shift f cos θ, where θ is the uniform angle
    between it and the device's direction of travel. A line of sight of known phase is constant.

    Args:
        seed: The scenario's seed.
        shape: (K, M, N).
        statistics: The distribution of the channel, which is the same in all blocks.
        periods_per_slot: The maximum Doppler shift f times the duration of a slot.
    """

    def __init__(
        self,
        seed: int,
        shape: tuple[int, int, int],
        statistics: Statistics,
        periods_per_slot: float,
    ) -> None:
        K = shape[0]
        travel_angles = keyed_rng(seed, "courses").uniform(-np.pi, np.pi, K)
        los_dopplers = np.zeros(K) if statistics.is_phase_known else np.cos(travel_angles)
        fading = JakesProcess(seed, shape, LONG_SEGMENTS)

        def evaluate_channel(times: Real) -> Complex:
            """Returns H `[time, 1, device, ap_antenna, device_antenna]`."""
            H = statistics.colour_samples(fading.evaluate(times))
            if statistics.mean is not None:
                cycles = np.outer(times - fading.start_time, los_dopplers)
                H += np.exp(2j * np.pi * cycles)[..., None, None] * statistics.mean
            return H[:, None]

        self._statistics = statistics
        self._interpolator = MotionInterpolator(
            evaluate_channel, prod(shape), periods_per_slot, fading.start_time
        )
        self.span_slots = self._interpolator.span_slots

    def statistics(self, block: int) -> Statistics:
        return self._statistics

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        return self._interpolator.read_slots(start, stop)
