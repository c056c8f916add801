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
from math import prod

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, complex_normal, stream

_HOP = 32  # Doppler periods from one segment to the next; a segment lasts two hops
SINUSOIDS = 224  # Gauss-Chebyshev nodes enough to give J₀ at every lag within a segment
_NODES = chebpts1(22)  # values at these times give a whole Doppler period to 1e-12
_TO_CHEBYSHEV = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))


class BlockFading:
    """A fresh draw for each block."""

    def __init__(
        self, seed: int, shape: tuple[int, int, int], statistics: Callable[[int], Statistics]
    ) -> None:
        self._seed, self._shape, self._statistics = seed, shape, statistics

    def statistics(self, block: int) -> Statistics:
        return self._statistics(block)

    def at(self, block: int, start: int, stop: int) -> Complex:
        law = self.statistics(block)
        H = law.scatter(complex_normal(stream(self._seed, "fading", block), (1, *self._shape)))
        return H if law.mean is None else H + law.mean


class _Segments:
    """The scattered part at any time, which is counted in Doppler periods."""

    def __init__(self, seed: int, shape: tuple[int, int, int], law: Statistics) -> None:
        def amplitudes(segment: int) -> Complex:
            rng = stream(seed, "moving fading", segment)
            white = complex_normal(rng, (SINUSOIDS, *shape), 1 / SINUSOIDS)
            return law.scatter(white).reshape(SINUSOIDS, -1)

        self._amplitudes = lru_cache(maxsize=3)(amplitudes)
        self._frequencies = 2 * np.pi * chebpts1(SINUSOIDS)

    def _windowed(self, segment: int, times: Real) -> Complex:
        offsets = times[:, None] - segment * _HOP
        window = np.cos(np.pi / 2 * np.minimum(np.abs(offsets) / _HOP, 1))
        return window * np.exp(1j * offsets * self._frequencies) @ self._amplitudes(segment)

    def at(self, times: Real) -> Complex:
        """[time, entry], for times in ascending order."""
        first, last = int(times[0] // _HOP), int(times[-1] // _HOP) + 1
        return np.sum([self._windowed(each, times) for each in range(first, last + 1)], 0)

    def in_period(self, period: int) -> Complex:
        """The same at the nodes of one period."""
        return self.at(period + (_NODES + 1) / 2)


class JakesFading:
    """The scattered part moves with the Jakes spectrum.

    A line of sight whose phase is not known turns at f cos θ, where θ is the uniform angle between
    it and the device's course. One of known phase stands still.

    Where a Doppler period has more slots than nodes, the slots are interpolated from the nodes.
    """

    def __init__(
        self, seed: int, shape: tuple[int, int, int], law: Statistics, periods_per_slot: float
    ) -> None:
        self._shape, self._law, self._rate = shape, law, periods_per_slot
        self._offset = stream(seed, "segment offset").random() * _HOP  # which makes it stationary
        self._cosines = np.cos(stream(seed, "courses").uniform(-np.pi, np.pi, shape[0]))
        self._segments = _Segments(seed, shape, law)
        self._in_period = lru_cache(maxsize=2)(self._segments.in_period)

    def statistics(self, block: int) -> Statistics:
        return self._law

    def _interpolated(self, times: Real) -> Complex:
        periods, phases = np.divmod(times, 1)
        weights = chebvander(2 * phases - 1, len(_NODES) - 1) @ _TO_CHEBYSHEV
        H = np.empty((len(times), prod(self._shape)), complex)
        for period in np.unique(periods):
            own = slice(*np.searchsorted(periods, [period, period + 1]))
            np.matmul(
                weights[own], self._in_period(int(period)).view(float), out=H[own].view(float)
            )
        return H

    def at(self, block: int, start: int, stop: int) -> Complex:
        times = np.arange(start, stop) * self._rate + self._offset
        is_slow = self._rate * len(_NODES) < 1
        H = (self._interpolated if is_slow else self._segments.at)(times).reshape(-1, *self._shape)
        if self._law.mean is None:
            return H
        if self._law.is_phase_known:
            return H + self._law.mean
        turns = np.outer(np.arange(start, stop) * self._rate, self._cosines)
        return H + np.exp(2j * np.pi * turns)[..., None, None] * self._law.mean
