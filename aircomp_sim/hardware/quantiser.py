"""A uniform mid-rise quantiser, and what it does to Gaussian inputs of the variance 1.

By Price's theorem, the covariance κ(ρ) of two outputs grows with the inputs' correlation ρ as the
mean product of their slopes. For a quantiser, that is Δ² times the inputs' density summed over all
pairs of thresholds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, owens_t

from aircomp_sim.core.arrays import Real

_NODES = 257
_TABLE = 2**14
_FARTHEST = 9.0  # standard deviations; thresholds beyond are never reached
_RARE = 2.0  # standard deviations; clipping below that is common


@dataclass(frozen=True)
class OddFunction:
    """A table of a function of ρ, in v = (1 − |ρ|)^⅛, since it is steepest at |ρ| = 1."""

    values: Real

    @classmethod
    def integral_of(cls, slope: Callable[[Real, Real], Real]) -> "OddFunction":
        """From 0 to ρ. `slope` takes ρ and 1 − ρ, and may have a pole like (1 − ρ)^-½."""
        from scipy.interpolate import CubicSpline  # slow to import

        v = np.linspace(0, 1, _NODES)
        in_v = np.append(0, 8 * v[1:] ** 7 * slope(1 - v[1:] ** 8, v[1:] ** 8))
        values = CubicSpline(v, in_v).antiderivative()(np.linspace(0, 1, _TABLE + 1))
        return cls(np.append(values[-1] - values, 0))

    def __call__(self, rho: Real) -> Real:
        places = np.sqrt(np.sqrt(np.sqrt(np.maximum(1 - np.abs(rho), 0)))) * _TABLE
        index = places.astype(np.intp)
        low = self.values.take(index)
        return np.copysign(low + (self.values[1:].take(index) - low) * (places - index), rho)


def _density(x: Real | float) -> Real:
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Quantiser:
    """Its 2^bits levels lie a `step` apart, about zero."""

    bits: int
    step: float

    def __call__(self, x: Real) -> Real:
        half = 2 ** (self.bits - 1)
        return self.step * (np.clip(np.floor(x / self.step), -half, half - 1) + 0.5)

    @property
    def _thresholds(self) -> int:
        """The number of those above zero that can be reached."""
        return min(2 ** (self.bits - 1) - 1, int(_FARTHEST / self.step))

    @cached_property
    def gain(self) -> float:
        """Bussgang's: E q(x) x."""
        above = self.step * np.arange(1, self._thresholds + 1)
        return float(self.step * (_density(0) + 2 * _density(above).sum()))

    @cached_property
    def power(self) -> float:
        """E q(x)²."""
        index = np.arange(1, self._thresholds + 1)
        return float(self.step**2 * (0.25 + 4 * index @ ndtr(-self.step * index)))

    def _slope(self, rho: float, rest: float) -> float:
        """Returns dκ / dρ. In the thresholds' sum and difference, the double sum separates."""
        widest = 2 * self._thresholds
        step = self.step
        sums = 2 * np.exp(-((step * np.arange(widest + 1)) ** 2) / (4 * (1 + rho)))
        sums[0] /= 2
        for parity in (0, 1):
            sums[parity::2] = np.cumsum(sums[parity::2])
        apart = np.arange(min(widest, int(2 * _FARTHEST * rest**0.5 / step)) + 1)
        terms = np.exp(-((step * apart) ** 2) / (4 * rest)) * sums[widest - apart]
        return float(
            step**2 * (2 * terms.sum() - terms[0]) / (2 * np.pi * np.sqrt(rest * (1 + rho)))
        )

    @cached_property
    def distortion(self) -> OddFunction:
        """κ(ρ) − gain² ρ."""
        return OddFunction.integral_of(lambda *rho: np.vectorize(self._slope)(*rho) - self.gain**2)

    @property
    def _rare_from(self) -> float:
        return max(self.step * (2 ** (self.bits - 1) - 0.5), _RARE)

    def excess(self, x: Real) -> Real:
        """Returns how far x lies beyond the outermost level, as far as that is rare."""
        return x - np.clip(x, -self._rare_from, self._rare_from)

    @cached_property
    def excess_covariance(self) -> OddFunction:
        """That of two inputs' `excess`. Its slope is the chance that both are beyond."""
        level = self._rare_from

        def both(rho: Real, rest: Real) -> Real:
            ratio = np.sqrt(rest / (1 + rho))
            return 4 * (ndtr(-level) - owens_t(level, ratio) - owens_t(level, 1 / ratio))

        return OddFunction.integral_of(both)


@cache
def quantiser(bits: int, full_scale: float | None = None) -> Quantiser:
    """Returns the one whose steps end at ± `full_scale`, or else the one of least distortion."""
    from scipy.optimize import minimize_scalar  # slow to import

    def error(scale: float) -> float:
        trial = Quantiser(bits, scale / 2 ** (bits - 1))
        return trial.power - 2 * trial.gain

    if full_scale is None:
        full_scale = float(minimize_scalar(error, bounds=(1, 7), options={"xatol": 1e-6}).x)
    return Quantiser(bits, full_scale / 2 ** (bits - 1))
