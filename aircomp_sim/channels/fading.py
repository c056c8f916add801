"""Gaussian fading, Rayleigh or Rician: independent from block to block, or moving.

The moving process must be readable at any time without its past, for runs are cut into chunks.
One sum of sinusoids would allow that, but it is not ergodic: a run would keep the powers that it
drew at the start. So time is covered by overlapping segments, each an independent sum of sinusoids
with Gaussian amplitudes, faded in and out under windows whose squares add up to 1. The result is
continuous and exactly CN(0, 1) at every instant. Its autocorrelation, averaged over time, is
J₀(2π f τ) times that of the window, which is above 0.99 up to a tenth of a hop.
"""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from aircomp_sim.channels.base import Span, Statistics, weighted
from aircomp_sim.channels.motion import INTERVAL, Motion
from aircomp_sim.core.arrays import Complex, Real, complex_normal, stream

LONG_SEGMENTS = 4 * INTERVAL, 224
"""The Doppler periods from one segment to the next, and the sinusoids in each.

A segment lasts two such hops. Its frequencies are Gauss-Chebyshev nodes, enough of them to give J₀
at every lag within it.
"""
SHORT_SEGMENTS = INTERVAL, 68
"""For a channel of many taps, whose long segments would fill the memory."""


class BlockFading:
    """A fresh draw for each block."""

    span_slots = None

    def __init__(
        self, seed: int, shape: tuple[int, int, int], statistics: Callable[[int], Statistics]
    ) -> None:
        self._seed = seed
        self._shape = shape
        self._statistics = statistics

    def statistics(self, block: int) -> Statistics:
        return self._statistics(block)

    def over(self, block: int, start: int, stop: int) -> Span:
        law = self.statistics(block)
        H = law.scatter(complex_normal(stream(self._seed, "fading", block), (1, 1, *self._shape)))
        return Span(H if law.mean is None else H + law.mean)


class Segments:
    """Unit fading [time, *shape] at any time, which is counted in Doppler periods.

    Attributes:
        offset: The random time at which a run begins, which makes the process stationary.
    """

    def __init__(self, seed: int, shape: tuple[int, ...], hop: int, sinusoids: int) -> None:
        def amplitudes(segment: int) -> Complex:
            """Each pair of frequencies ±f becomes a sine and a cosine, whose weights are real."""
            rng = stream(seed, "moving fading", segment)
            drawn = complex_normal(rng, (sinusoids, *shape), 1 / sinusoids)
            for low, high in zip(drawn[: sinusoids // 2], drawn[::-1], strict=False):
                low[...], high[...] = 1j * (low - high), low + high
            return drawn

        self.offset = stream(seed, "segment offset").random() * hop
        self._hop = hop
        self._amplitudes = lru_cache(maxsize=3)(amplitudes)
        self._frequencies = 2 * np.pi * chebpts1(sinusoids)

    def _windowed(self, segment: int, times: Real) -> Complex:
        offsets = times[:, None] - segment * self._hop
        window = np.cos(np.pi / 2 * np.minimum(np.abs(offsets) / self._hop, 1))
        angles = offsets * self._frequencies
        waves = np.where(self._frequencies < 0, np.sin(angles), np.cos(angles))
        return weighted(window * waves, self._amplitudes(segment))

    def at(self, times: Real) -> Complex:
        """For times in ascending order."""
        first = int(times[0] // self._hop)
        last = int(times[-1] // self._hop) + 1
        total = self._windowed(first, times)
        for segment in range(first + 1, last + 1):
            total += self._windowed(segment, times)
        return total


class JakesFading:
    """The scattered part moves with the Jakes spectrum.

    A line of sight whose phase is not known turns at f cos θ, where θ is the uniform angle between
    it and the device's course. One of known phase stands still.
    """

    def __init__(
        self, seed: int, shape: tuple[int, int, int], law: Statistics, periods_per_slot: float
    ) -> None:
        cosines = np.cos(stream(seed, "courses").uniform(-np.pi, np.pi, shape[0]))
        segments = Segments(seed, shape, *LONG_SEGMENTS)

        def process(times: Real) -> Complex:
            H = law.scatter(segments.at(times))
            if law.mean is not None:
                turns = np.outer(times - segments.offset, cosines) * (not law.is_phase_known)
                H += np.exp(2j * np.pi * turns)[..., None, None] * law.mean
            return H[:, None]

        self._law = law
        self._motion = Motion(process, prod(shape), periods_per_slot, segments.offset)
        self.span_slots = self._motion.span_slots

    def statistics(self, block: int) -> Statistics:
        return self._law

    def over(self, block: int, start: int, stop: int) -> Span:
        return self._motion.over(start, stop)
