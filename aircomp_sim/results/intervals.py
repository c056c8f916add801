"""Confidence intervals for the mean MSE over fading, and for the difference of two receivers.

The interval is Student's, across the coherence blocks, with two additions. Correlated blocks are
first averaged in batches (the method of batch means). And if the MSE has a heavy tail, the interval
is widened for deep fades that the run was too short to meet. docs/results.md has more.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np
import scipy

from aircomp_sim.core.arrays import Integers, Real

CONFIDENCE = 0.95

_DB_PER_RELATIVE_ERROR = 10 / np.log(10)  # holds for a small relative error
_SPANS_PER_BATCH = 4  # a batch is at least this many correlation spans long
_USUAL_BATCHES = 20  # beyond this number, a longer run also gets longer batches
_SAFE_BLOCKS = 30  # with fewer, an early stop would often pick a variance that is small by chance
_STOP_MARGIN_DB = 2  # a stop at half of _SAFE_BLOCKS must be this far below its target
_LIGHT_TAIL_INDEX = 1 / 4  # up to this index, a power-law tail has a fourth moment
_TAIL_HORIZON = 10_000  # the tail is extrapolated to the fades of a run this many times as long


def weighted_mean(values: Real, slots: Real) -> float:
    """Returns the mean over all slots, from the blocks' means and their numbers of slots.

    Blocks without slots, whose values are NaN, are skipped. If no block has any, the mean is NaN.
    """
    return float(values[slots > 0] @ slots[slots > 0] / slots.sum()) if slots.any() else np.nan


def correlation_time(values: Real) -> float:
    """Returns the integrated autocorrelation time of the logarithm of `values`, in blocks.

    That is 1 + 2 Σ ρ(lag), summed up to the first lag with ρ <= 0. The result is 1 if ρ(1) is so
    small that it may be chance.
    """
    logs = np.log(values[values > 0])
    if len(logs) < 2 or np.ptp(logs) < 1e-9:
        return 1.0
    spectrum = np.fft.rfft(logs - logs.mean(), 2 * len(logs))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(logs)]
    rho = covariance[1:] / covariance[0]
    if rho[0] < 1 / np.sqrt(len(logs)):
        return 1.0
    return float(1 + 2 * rho[: np.argmax(rho <= 0)].sum())


def unobserved_tail_db(means: Real) -> float:
    """Returns by how many dB fades that are too rare for a sample would raise its mean.

    Hill's estimator fits P(X > x) ~ x^(-1/index) to the largest of the independent `means`. A light
    tail gives 0, since Student's interval then needs no correction. From an index of 1 on the true
    mean is infinite, so the index is capped just below 1.
    """
    means = means[np.isfinite(means)]
    count = len(means)
    tail_count = min(2 * isqrt(count), count // 2)
    if tail_count < 1:
        return 0.0
    threshold_rank = count - tail_count - 1
    largest = np.partition(means, threshold_rank)[threshold_rank:]
    threshold = largest[0]
    if not threshold > 0:
        return 0.0
    index = float(np.log(largest[1:] / threshold).mean())
    if index <= _LIGHT_TAIL_INDEX:
        return 0.0
    index = min(index * (1 + 2 / np.sqrt(tail_count)), 0.999)  # two standard errors higher
    typical_maximum = threshold * tail_count**index  # the level that one in `count` exceeds
    excess = typical_maximum * index / (1 - index) * (1 - _TAIL_HORIZON ** (index - 1))
    return float(10 * np.log10(1 + excess / means.sum()))


@dataclass(frozen=True)
class BlockSeries:
    """The MSE of one receiver at one sweep point, block by block.

    A *span* is the number of blocks over which the MSE stays correlated. It is 0 if the blocks are
    independent.

    Attributes:
        values: The empirical MSE, [block].
        slots: The number of filled slots, [block], which is each block's weight.
        analytic: The analytic MSE, [block]. It shows the correlation between blocks without the
            randomness of the symbols and the noise.
        min_span: The span that the scenario implies. The measured one may be longer.
        distinct_blocks: The number of blocks with channels of their own. Later blocks repeat those
            channels, and each is pooled with the block that it repeats.
    """

    values: Real
    slots: Real
    analytic: Real
    min_span: int
    distinct_blocks: int

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Real], min_span: int, distinct_blocks: int
    ) -> "BlockSeries":
        """Builds a series from per-block arrays that have their names in a results file."""
        return cls(
            arrays["mse_empirical"],
            arrays["filled_slots"],
            arrays["mse_analytic"],
            min_span,
            distinct_blocks,
        )

    @cached_property
    def _squared_error_sums(self) -> Real:
        """The sum of the squared error over each block's slots, [block]."""
        return np.where(self.slots > 0, self.values, 0) * self.slots

    @cached_property
    def _distinct_count(self) -> int:
        return min(len(self.values), self.distinct_blocks)

    @cached_property
    def span(self) -> int:
        """The longer of the scenario's span and the measured one; 0 for independent blocks."""
        if not self.min_span:
            return 0
        measured = round(correlation_time(self.analytic[: self._distinct_count]))
        return max(self.min_span, measured)

    def _sum_in_groups(self, groups: int) -> tuple[Real, Real]:
        """Returns the squared error and the slots, each summed in groups of consecutive blocks."""
        distinct_index = np.arange(len(self.values)) % self.distinct_blocks
        group: Integers = distinct_index * groups // self._distinct_count
        return np.bincount(group, self._squared_error_sums), np.bincount(group, self.slots)

    def _batch_count(self, span: int) -> int:
        """Returns the number of batches. A long run gets more batches as well as longer ones."""
        if not span:
            return self._distinct_count
        max_batches = self._distinct_count // (_SPANS_PER_BATCH * span)
        return min(max_batches, max(_USUAL_BATCHES, isqrt(_USUAL_BATCHES * max_batches)))

    def residuals(self, span: int) -> Real:
        """Returns each batch's part in the relative error of the mean; NaN if it has no data."""
        totals, weights = self._sum_in_groups(self._batch_count(span))
        if not totals.sum() > 0:
            return np.full(len(totals), np.nan)
        return np.where(weights > 0, totals / totals.sum() - weights / weights.sum(), np.nan)

    def jackknife_shifts(self, span: int) -> Real:
        """Returns how ln(mean) changes when each batch is left out; NaN if it has no data."""
        totals, weights = self._sum_in_groups(self._batch_count(span))
        with np.errstate(all="ignore"):
            shifts = np.log1p(-totals / totals.sum()) - np.log1p(-weights / weights.sum())
        return np.where(weights > 0, shifts, np.nan)

    def span_means(self, span: int) -> Real:
        """Returns the mean MSE in each span, or NaN without data. These are nearly independent."""
        totals, weights = self._sum_in_groups(self._distinct_count // max(span, 1))
        return totals / np.where(weights > 0, weights, np.nan)

    @property
    def mean(self) -> float:
        """The empirical MSE over all data slots."""
        return weighted_mean(self.values, self.slots)

    @cached_property
    def interval_db(self) -> float:
        """Half the width of the confidence interval of `mean`, in dB; NaN if there is none."""
        student_db = _student_interval_db(self.residuals(self.span))
        return student_db + unobserved_tail_db(self.span_means(self.span))

    def meets_target(self, target_db: float) -> bool:
        """Tells whether the interval is narrow enough, and certain enough, for the run to stop.

        Repeated checks on few batches would find a low variance by chance. So correlated blocks
        need a minimum of batches, and a few independent blocks need a margin below the target.
        """
        batches = int(np.isfinite(self.residuals(self.span)).sum())
        if self.span:
            return batches >= _USUAL_BATCHES and self.interval_db <= target_db
        margin_db = _STOP_MARGIN_DB * max(_SAFE_BLOCKS / max(batches, 1) - 1, 0)
        return self.interval_db + margin_db <= target_db

    @property
    def median(self) -> float:
        """The median MSE of the blocks that have data."""
        return float(np.median(self.values[self.slots > 0])) if self.slots.any() else np.nan

    @property
    def blocks_with_half_the_error(self) -> int:
        """The smallest number of blocks that together hold half of all the squared error."""
        cumulative = np.cumsum(np.sort(self._squared_error_sums)[::-1])
        return int(np.searchsorted(cumulative, cumulative[-1] / 2)) + 1


def _student_interval_db(residuals: Real) -> float:
    """Returns half the width of Student's interval in dB; NaN for fewer than two residuals."""
    residuals = residuals[np.isfinite(residuals)]
    count = len(residuals)
    if count < 2:
        return np.nan
    standard_error = np.sqrt(residuals @ residuals * count / (count - 1))
    quantile = scipy.special.stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    return float(_DB_PER_RELATIVE_ERROR * quantile * standard_error)


def _unshared_tail_db(first: Real, second: Real) -> float:
    """Returns by how many dB unobserved fades could move the ratio of two receivers' mean MSEs.

    A rare fade moves the ratio only if it hits one receiver harder than the other. So the tail is
    that of the ratios of their span means, `first` and `second`, in the worse direction.
    """

    def ratio_tail_db(numerator: Real, denominator: Real) -> float:
        with np.errstate(all="ignore"):
            ratios = numerator / denominator
        tail_db = unobserved_tail_db(ratios)
        if len(ratios) < _SAFE_BLOCKS:
            return tail_db
        # A ratio also has a tail where its denominator is small by chance. With enough means to
        # tell, the tail counts only as far as the numerator has one too.
        return min(tail_db, unobserved_tail_db(numerator))

    return max(ratio_tail_db(first, second), ratio_tail_db(second, first))


def difference_db(first: BlockSeries, second: BlockSeries) -> tuple[float, float]:
    """Returns the ratio first / second of the mean MSEs, and its interval's half-width, in dB.

    The two series must come from the same random draws. The variance is the jackknife's, in which a
    fade that dominates both means nearly cancels. With too few batches the interval is NaN.
    """
    span = max(first.span, second.span)
    first_shifts = first.jackknife_shifts(span)
    second_shifts = second.jackknife_shifts(span)
    if min(np.isfinite(first_shifts).sum(), np.isfinite(second_shifts).sum()) < 2:
        interval_db = np.nan
    else:
        has_data = ~(np.isnan(first_shifts) & np.isnan(second_shifts))
        shifts = (np.nan_to_num(first_shifts) - np.nan_to_num(second_shifts))[has_data]
        interval_db = _student_interval_db((shifts - shifts.mean()) * (1 - 1 / len(shifts)))
        interval_db += _unshared_tail_db(first.span_means(span), second.span_means(span))
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.float64(first.mean) / second.mean)), interval_db
