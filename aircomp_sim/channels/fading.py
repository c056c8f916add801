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
from numpy.polynomial.chebyshev import chebpts1, chebvander

from aircomp_sim.arrays import Complex, Real, complex_normal, stream
from aircomp_sim.channels.base import Statistics

_HOP = 32  # Doppler periods from one segment to the next; a segment lasts two hops
SINUSOIDS = 224  # Gauss-Chebyshev nodes enough to give J₀ at every lag within a segment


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


class JakesFading:
    """The scattered part moves with the Jakes spectrum; a line of sight stays as it is."""

    def __init__(
        self, seed: int, shape: tuple[int, int, int], law: Statistics, periods_per_slot: float
    ) -> None:
        def amplitudes(segment: int) -> Complex:
            rng = stream(seed, "moving fading", segment)
            white = complex_normal(rng, (SINUSOIDS, *shape), 1 / SINUSOIDS)
            return law.scatter(white).reshape(SINUSOIDS, -1)

        self._shape, self._law, self._rate = shape, law, periods_per_slot
        self._frequencies = 2 * np.pi * chebpts1(SINUSOIDS)
        self._offset = stream(seed, "segment offset").random()  # which makes it stationary
        self._amplitudes = lru_cache(maxsize=3)(amplitudes)

    def statistics(self, block: int) -> Statistics:
        return self._law

    def _sum(self, segment: int, hops: Real) -> Complex:
        periods = (hops - segment) * _HOP
        return np.exp(1j * periods[:, None] * self._frequencies) @ self._amplitudes(segment)

    def _segment(self, segment: int, hops: Real) -> tuple[Real, Complex]:
        """(weights, rows) whose product is the windowed segment at these times.

        A slow channel is summed at a few Chebyshev nodes only and interpolated, to 1e-12.
        """
        window = np.sin(np.pi / 2 * np.clip(1 - np.abs(hops - segment), 0, 1))
        middle, half = (hops[-1] + hops[0]) / 2, (hops[-1] - hops[0]) / 2
        radians = 2 * np.pi * half * _HOP
        count = int(radians + 10 * radians ** (1 / 3)) + 6
        if count >= len(hops) or half == 0:
            return np.diag(window), self._sum(segment, hops)
        nodes = chebpts1(count)
        lagrange = chebvander((hops - middle) / half, count - 1) @ np.linalg.inv(
            chebvander(nodes, count - 1)
        )
        return window[:, None] * lagrange, self._sum(segment, middle + half * nodes)

    def at(self, block: int, start: int, stop: int) -> Complex:
        hops = np.arange(start, stop) * (self._rate / _HOP) + self._offset
        segments = [self._segment(each, hops) for each in range(int(hops[0]), int(hops[-1]) + 2)]
        weights = np.hstack([weights for weights, _ in segments])
        rows = np.vstack([rows for _, rows in segments])
        H = (weights @ rows.view(float)).view(complex).reshape(-1, *self._shape)
        return H if self._law.mean is None else H + self._law.mean
