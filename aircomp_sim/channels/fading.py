"""Gaussian fading, Rayleigh or Rician: independent from block to block, or moving.

The moving process must be readable at any time without its past, for runs are cut into chunks.
One sum of sinusoids would allow that, but it is not ergodic: a run would keep the powers that it
drew at the start. So time is covered by overlapping segments, each an independent sum of sinusoids
with Gaussian amplitudes, faded in and out under windows whose squares add up to 1. The result is
continuous and exactly CN(0, 1) at every instant. Its autocorrelation, averaged over time, is
J₀(2π f τ) times that of the window, which is above 0.99 up to three Doppler periods.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from aircomp_sim.channels.base import Span, Statistics, weighted
from aircomp_sim.channels.motion import INTERVAL, Motion
from aircomp_sim.core.arrays import Complex, Real, complex_normal, stream

_HOP = 4 * INTERVAL  # Doppler periods from one segment to the next; a segment lasts two hops
SINUSOIDS = 224  # Gauss-Chebyshev nodes enough to give J₀ at every lag within a segment


class BlockFading:
    """A fresh draw for each block."""

    span_slots = None

    def __init__(
        self, seed: int, shape: tuple[int, int, int], statistics: Callable[[int], Statistics]
    ) -> None:
        self._seed, self._shape, self._statistics = seed, shape, statistics

    def statistics(self, block: int) -> Statistics:
        return self._statistics(block)

    def over(self, block: int, start: int, stop: int) -> Span:
        law = self.statistics(block)
        H = law.scatter(complex_normal(stream(self._seed, "fading", block), (1, *self._shape)))
        return Span(H if law.mean is None else H + law.mean)


class _Segments:
    """Unit fading [time, *shape] at any time, which is counted in Doppler periods."""

    def __init__(self, seed: int, shape: tuple[int, ...]) -> None:
        def amplitudes(segment: int) -> Complex:
            """Each pair of frequencies ±f becomes a sine and a cosine, whose weights are real."""
            rng = stream(seed, "moving fading", segment)
            drawn = complex_normal(rng, (SINUSOIDS, *shape), 1 / SINUSOIDS)
            for low, high in zip(drawn[: SINUSOIDS // 2], drawn[::-1], strict=False):
                low[...], high[...] = 1j * (low - high), low + high
            return drawn

        self._amplitudes = lru_cache(maxsize=3)(amplitudes)
        self._frequencies = 2 * np.pi * chebpts1(SINUSOIDS)

    def _windowed(self, segment: int, times: Real) -> Complex:
        offsets = times[:, None] - segment * _HOP
        window = np.cos(np.pi / 2 * np.minimum(np.abs(offsets) / _HOP, 1))
        angles = offsets * self._frequencies
        waves = np.where(self._frequencies < 0, np.sin(angles), np.cos(angles))
        return weighted(window * waves, self._amplitudes(segment))

    def at(self, times: Real) -> Complex:
        """For times in ascending order."""
        first, last = int(times[0] // _HOP), int(times[-1] // _HOP) + 1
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
        offset = stream(seed, "segment offset").random() * _HOP  # which makes it stationary
        cosines = np.cos(stream(seed, "courses").uniform(-np.pi, np.pi, shape[0]))
        segments = _Segments(seed, shape)

        def process(times: Real) -> Complex:
            H = law.scatter(segments.at(times))
            if law.mean is not None:
                turns = np.outer(times - offset, cosines) * (not law.is_phase_known)
                H += np.exp(2j * np.pi * turns)[..., None, None] * law.mean
            return H

        self._law, self._motion = law, Motion(process, shape, periods_per_slot, offset)
        self.span_slots = self._motion.span_slots

    def statistics(self, block: int) -> Statistics:
        return self._law

    def over(self, block: int, start: int, stop: int) -> Span:
        return self._motion.over(start, stop)
