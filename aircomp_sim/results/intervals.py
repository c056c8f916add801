"""How well a mean over fading is known. docs/results.md gives the method in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np
from scipy.special import stdtrit

from aircomp_sim.core.arrays import Integers, Real

CONFIDENCE = 0.95

_DB = 10 / np.log(10)  # for a small relative error
_SPANS_PER_BATCH = 4
_USUAL_BATCHES = 20
_SAFE_BLOCKS = 30  # with fewer, a stop would often pick a variance that is small by chance
_MARGIN_DB = 2  # what a stop at half that many must have to spare
_LIGHT_TAIL = 1 / 4  # up to this index, a power-law tail has a fourth moment
_HORIZON = 10_000  # the tail is followed to fades that a run this many times as long would meet


def weighted_mean(values: Real, slots: Real) -> float:
    """The mean over slots, from block means. Blocks without slots, which are NaN, stay out."""
    return float(values[slots > 0] @ slots[slots > 0] / slots.sum()) if slots.any() else np.nan


def correlation_time(values: Real) -> float:
    """1 + 2 Σ ρ(lag) of the logarithms, up to the first lag with ρ <= 0; 1 if ρ(1) is chance."""
    logs = np.log(values[values > 0])
    if len(logs) < 2 or np.ptp(logs) < 1e-9:
        return 1.0
    spectrum = np.fft.rfft(logs - logs.mean(), 2 * len(logs))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(logs)]
    rho = covariance[1:] / covariance[0]
    if rho[0] < 1 / np.sqrt(len(logs)):
        return 1.0
    return float(1 + 2 * rho[: np.argmax(rho <= 0)].sum())


def unseen_tail_db(means: Real) -> float:
    """What fades too rare for this sample of independent means would add to their mean.

    Hill's estimator fits P(X > x) ~ x^(-1/index) to the largest ones. Student's interval needs no
    help with a light tail; from an index of 1 on, the mean is infinite.
    """
    means = means[np.isfinite(means)]
    count = len(means)
    top = min(2 * isqrt(count), count // 2)
    if top < 1:
        return 0.0
    threshold, *_ = largest = np.partition(means, count - top - 1)[count - top - 1 :]
    if not threshold > 0:
        return 0.0
    if (index := float(np.log(largest[1:] / threshold).mean())) <= _LIGHT_TAIL:
        return 0.0
    index = min(index * (1 + 2 / np.sqrt(top)), 0.999)  # two standard errors higher
    once = threshold * top**index  # the level that one in `count` exceeds
    excess = once * index / (1 - index) * (1 - _HORIZON ** (index - 1))
    return float(10 * np.log10(1 + excess / means.sum()))


@dataclass(frozen=True)
class Series:
    """One receiver's blocks at one point.

    Attributes:
        values: Each block's empirical MSE.
        slots: Its filled slots, which weigh it.
        analytic: Its analytic MSE, which shows the correlation free of the symbols' noise.
        least_span: Over how many blocks the model is correlated; 0 if they are independent.
        distinct: Blocks from this one on repeat the channels of earlier ones, and count as those.
    """

    values: Real
    slots: Real
    analytic: Real
    least_span: int
    distinct: int

    @classmethod
    def of(cls, row: Mapping[str, Real], least_span: int, distinct: int) -> "Series":
        """From the per-block arrays, by their names in a results file."""
        return cls(
            row["mse_empirical"], row["filled_slots"], row["mse_analytic"], least_span, distinct
        )

    @cached_property
    def _totals(self) -> Real:
        return np.where(self.slots > 0, self.values, 0) * self.slots

    @cached_property
    def _count(self) -> int:
        return min(len(self.values), self.distinct)

    @cached_property
    def span(self) -> int:
        """Over how many blocks the MSE is correlated, by the model or as measured."""
        if not self.least_span:
            return 0
        return max(self.least_span, round(correlation_time(self.analytic[: self._count])))

    def _grouped(self, groups: int) -> tuple[Real, Real]:
        """The squared errors and the slots, summed in this many runs of blocks."""
        group: Integers = np.arange(len(self.values)) % self.distinct * groups // self._count
        return np.bincount(group, self._totals), np.bincount(group, self.slots)

    def _batches(self, span: int) -> int:
        """Long runs get more batches as well as longer ones."""
        if not span:
            return self._count
        fit = self._count // (_SPANS_PER_BATCH * span)
        return min(fit, max(_USUAL_BATCHES, isqrt(_USUAL_BATCHES * fit)))

    def residuals(self, span: int) -> Real:
        """Each batch's part in the relative error of the mean; NaN for a batch without data."""
        totals, weights = self._grouped(self._batches(span))
        if not totals.sum() > 0:
            return np.full(len(totals), np.nan)
        return np.where(weights > 0, totals / totals.sum() - weights / weights.sum(), np.nan)

    def left_out(self, span: int) -> Real:
        """How the logarithm of the mean moves without each batch; NaN for one without data."""
        totals, weights = self._grouped(self._batches(span))
        with np.errstate(all="ignore"):
            moved = np.log1p(-totals / totals.sum()) - np.log1p(-weights / weights.sum())
        return np.where(weights > 0, moved, np.nan)

    def span_means(self, span: int) -> Real:
        """The means of runs of blocks that are about independent; NaN for one without data."""
        totals, weights = self._grouped(self._count // max(span, 1))
        return totals / np.where(weights > 0, weights, np.nan)

    @property
    def mean(self) -> float:
        return weighted_mean(self.values, self.slots)

    @cached_property
    def interval_db(self) -> float:
        """Half the width of the confidence interval of `mean`; NaN if there is none."""
        return _student_db(self.residuals(self.span)) + unseen_tail_db(self.span_means(self.span))

    def is_within(self, target_db: float) -> bool:
        """Whether a run may stop. Looking often at few groups finds a calm stretch by chance."""
        groups = int(np.isfinite(self.residuals(self.span)).sum())
        if self.span:
            return groups >= _USUAL_BATCHES and self.interval_db <= target_db
        margin_db = _MARGIN_DB * max(_SAFE_BLOCKS / max(groups, 1) - 1, 0)
        return self.interval_db + margin_db <= target_db

    @property
    def median(self) -> float:
        """Of the blocks that have data."""
        return float(np.median(self.values[self.slots > 0])) if self.slots.any() else np.nan

    @property
    def blocks_with_half(self) -> int:
        """How few blocks hold half of all the squared error."""
        running = np.cumsum(np.sort(self._totals)[::-1])
        return int(np.searchsorted(running, running[-1] / 2)) + 1


def _student_db(residuals: Real) -> float:
    residuals = residuals[np.isfinite(residuals)]
    if (count := len(residuals)) < 2:
        return np.nan
    error = np.sqrt(residuals @ residuals * count / (count - 1))
    return float(_DB * stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error)


def _unshared_tail_db(first: Real, second: Real) -> float:
    """A rare fade moves a difference only if it hits one side harder than the other.

    A ratio also has a tail where its denominator is small by chance. Given enough means to tell, it
    counts only as far as its numerator has a tail too.
    """
    with np.errstate(all="ignore"):
        sides = (first / second, first), (second / first, second)
    counted = 2 if len(first) >= _SAFE_BLOCKS else 1
    return max(min(map(unseen_tail_db, side[:counted])) for side in sides)


def difference_db(first: Series, second: Series) -> tuple[float, float]:
    """The first mean over the second in dB, and its interval, for blocks with the same draws.

    The variance is the jackknife's: a fade that carries both means leaves a small residual.
    """
    span = max(first.span, second.span)
    ours = first.left_out(span)
    theirs = second.left_out(span)
    if min(np.isfinite(ours).sum(), np.isfinite(theirs).sum()) < 2:
        interval = np.nan
    else:
        moved = (np.nan_to_num(ours) - np.nan_to_num(theirs))[~(np.isnan(ours) & np.isnan(theirs))]
        interval = _student_db((moved - moved.mean()) * (1 - 1 / len(moved)))
        interval += _unshared_tail_db(first.span_means(span), second.span_means(span))
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.float64(first.mean) / second.mean)), interval
