"""A uniform mid-rise quantiser q, and its output statistics for real Gaussian inputs of variance 1.

Let two inputs x and x' have the correlation coefficient ρ, and let κ(ρ) = E q(x) q(x') be the
covariance of their outputs. Price's theorem says that dκ/dρ is the mean product of the slopes of q
at x and at x'. The slope is an impulse of the step size Δ at each threshold t_i = i Δ, so

    dκ/dρ = Δ² Σ_i Σ_j p(t_i, t_j; ρ),

where p is the inputs' joint density. Integrating this from κ(0) = 0 gives a lookup table of κ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from aircomp_sim.core.arrays import Real
from aircomp_sim.host.compiled import compiled

_SPLINE_NODES = 257  # the number of points at which a derivative is evaluated for its integral
_TABLE_INTERVALS = 2**14  # the number of intervals of a lookup table
_MAX_INPUT = 9.0  # in standard deviations; thresholds beyond this are taken to be never reached
_MIN_RARE_INPUT = 2.0  # in standard deviations; clipping below this level is not a rare event


@compiled
def _look_up(values: Real, rho: Real, out: Real) -> None:
    """Fills `out` with the `OddFunctionTable` of these `values` at each entry of the vector `rho`.

    The roots have a loop of their own, so that it can use vector instructions.
    """
    for i in range(len(rho)):
        distance = 1 - abs(rho[i])
        out[i] = np.sqrt(np.sqrt(np.sqrt(distance if distance > 0 else 0.0))) * _TABLE_INTERVALS
    for i in range(len(rho)):
        index = int(out[i])
        left = values[index]
        out[i] = np.copysign(left + (values[index + 1] - left) * (out[i] - index), rho[i])


@dataclass(frozen=True)
class OddFunctionTable:
    """A lookup table of an odd function of the correlation coefficient ρ, linearly interpolated.

    The table is uniform in v = (1 − |ρ|)^⅛, because the functions are steepest at |ρ| = 1.

    Attributes:
        values: The function for ρ ≥ 0, from v = 0 (ρ = 1) to v = 1 (ρ = 0). One more zero at the
            end lets the interpolation read beyond v = 1.
    """

    values: Real

    @classmethod
    def integral_of(cls, derivative: Callable[[Real, Real], Real]) -> "OddFunctionTable":
        """Tabulates the integral of `derivative` from 0 to ρ.

        Args:
            derivative: Takes ρ and also 1 − ρ, which a subtraction would lose to rounding near
                ρ = 1. It may have a pole like (1 − ρ)^-½, since the substitution of v removes that.
        """
        v = np.linspace(0, 1, _SPLINE_NODES)
        one_minus_rho = v[1:] ** 8
        integrand = np.append(0, 8 * v[1:] ** 7 * derivative(1 - one_minus_rho, one_minus_rho))
        table_nodes = np.linspace(0, 1, _TABLE_INTERVALS + 1)
        spline = scipy.interpolate.CubicSpline(v, integrand)
        integral_over_v = spline.antiderivative()(table_nodes)
        return cls(np.append(integral_over_v[-1] - integral_over_v, 0))

    def __call__(self, rho: Real) -> Real:
        """Returns the function's value for each entry of `rho`."""
        result = np.empty(np.shape(rho))
        _look_up(self.values, np.ravel(np.asarray(rho, float)), result.reshape(-1))
        return result


def _normal_density(x: Real | float) -> Real:
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Quantiser:
    """A uniform mid-rise quantiser with 2^bits levels, at ±Δ/2, ±3Δ/2 and so on.

    Attributes:
        bits: The resolution.
        step: The step size Δ, in standard deviations of the input.
    """

    bits: int
    step: float

    def __call__(self, x: Real) -> Real:
        """Returns q(x), the nearest level to each entry of x."""
        positive_levels = 2 ** (self.bits - 1)
        return self.step * (
            np.clip(np.floor(x / self.step), -positive_levels, positive_levels - 1) + 0.5
        )

    @property
    def _positive_thresholds(self) -> int:
        """The number of thresholds above zero that the input can reach."""
        return min(2 ** (self.bits - 1) - 1, int(_MAX_INPUT / self.step))

    @cached_property
    def gain(self) -> float:
        """The Bussgang gain E q(x) x = Δ Σ_i φ(t_i), where φ is the standard normal density."""
        thresholds = self.step * np.arange(1, self._positive_thresholds + 1)
        return float(self.step * (_normal_density(0) + 2 * _normal_density(thresholds).sum()))

    @cached_property
    def power(self) -> float:
        """The output power E q(x)² = Δ² (¼ + 4 Σ_{i > 0} i P(x > t_i))."""
        index = np.arange(1, self._positive_thresholds + 1)
        return float(self.step**2 * (0.25 + 4 * index @ scipy.special.ndtr(-self.step * index)))

    def _covariance_derivative(self, rho: float, one_minus_rho: float) -> float:
        """Returns dκ/dρ, at a cost that is linear in the number of thresholds.

        The joint density factors in the sum s = i + j and the difference d = i − j of the indices:

            p = exp(−Δ² s² / (4 (1 + ρ))) · exp(−Δ² d² / (4 (1 − ρ))) / (2π √(1 − ρ²))

        For each d, s runs from −m to m in steps of 2, where m is the largest s less |d|. So the
        sums over s are cumulative sums, which all d share.
        """
        max_sum = 2 * self._positive_thresholds
        step = self.step

        # sums_over_s[m] becomes the sum of the first factor over s = −m, −m + 2, ..., m.
        sums_over_s = 2 * np.exp(-((step * np.arange(max_sum + 1)) ** 2) / (4 * (1 + rho)))
        sums_over_s[0] /= 2
        for parity in (0, 1):
            sums_over_s[parity::2] = np.cumsum(sums_over_s[parity::2])

        # The second factor is negligible beyond this difference.
        max_difference = min(max_sum, int(2 * _MAX_INPUT * one_minus_rho**0.5 / step))
        d = np.arange(max_difference + 1)
        terms = np.exp(-((step * d) ** 2) / (4 * one_minus_rho)) * sums_over_s[max_sum - d]
        double_sum = 2 * terms.sum() - terms[0]  # Every d but 0 occurs with both signs.
        return float(step**2 * double_sum / (2 * np.pi * np.sqrt(one_minus_rho * (1 + rho))))

    @cached_property
    def distortion(self) -> OddFunctionTable:
        """The covariance κ(ρ) − gain² ρ of two outputs' Bussgang distortion, as a function of ρ."""

        def derivative(rho: Real, one_minus_rho: Real) -> Real:
            return np.vectorize(self._covariance_derivative)(rho, one_minus_rho) - self.gain**2

        return OddFunctionTable.integral_of(derivative)

    @property
    def _clipping_level(self) -> float:
        """The outermost level, or `_MIN_RARE_INPUT` if that is higher."""
        return max(self.step * (2 ** (self.bits - 1) - 0.5), _MIN_RARE_INPUT)

    def excess(self, x: Real) -> Real:
        """Returns the signed excess of x over the clipping level, which is a rare, large error."""
        return x - np.clip(x, -self._clipping_level, self._clipping_level)

    @cached_property
    def excess_covariance(self) -> OddFunctionTable:
        """The covariance of the `excess` of two inputs, as a function of ρ.

        By Price's theorem, its derivative is the probability that both inputs are clipped. Owen's
        T function gives that probability.
        """
        level = self._clipping_level

        def probability_both_clipped(rho: Real, one_minus_rho: Real) -> Real:
            ratio = np.sqrt(one_minus_rho / (1 + rho))
            owens_t = scipy.special.owens_t
            tail = scipy.special.ndtr(-level)
            return 4 * (tail - owens_t(level, ratio) - owens_t(level, 1 / ratio))

        return OddFunctionTable.integral_of(probability_both_clipped)


@cache
def quantiser(bits: int, full_scale: float | None = None) -> Quantiser:
    """Returns the quantiser whose 2^bits steps cover ± `full_scale` standard deviations.

    If `full_scale` is None, it is chosen to minimise the mean squared error E (q(x) − x)².
    """

    def mse_minus_one(trial_full_scale: float) -> float:
        trial = Quantiser(bits, trial_full_scale / 2 ** (bits - 1))
        return trial.power - 2 * trial.gain

    if full_scale is None:
        optimum = scipy.optimize.minimize_scalar(
            mse_minus_one, bounds=(1, 7), options={"xatol": 1e-6}
        )
        full_scale = float(optimum.x)
    return Quantiser(bits, full_scale / 2 ** (bits - 1))
