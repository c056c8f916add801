"""Two questions about a mean: does it agree with the formula, and how well is it known?"""

import numpy as np
from scipy.special import gammainc, gammaincc, stdtrit

from aircomp_sim.core.arrays import Real

CONFIDENCE = 0.95

_MOST_BATCHES = 20
_SPANS_PER_BATCH = 4


def agreement(empirical: Real, analytic: Real, variance: Real, third: Real) -> tuple[float, float]:
    """z and the two-sided p-value for block means with these first three cumulants.

    Each block is standardised first, so that no deep fade outweighs the rest. The sum is skewed
    in short runs. Its upper tail comes from a gamma law with the same three cumulants. That law
    is shifted, and could rule out values that do occur, so the lower tail comes from a gamma law
    with the same two, which is never lighter there.
    """
    spread = np.sqrt(variance)
    count = len(spread)
    z = float(((empirical - analytic) / spread).sum() / np.sqrt(count))
    if z > 0:
        shape = 4 * count**3 / (third / variance / spread).sum() ** 2
        tail = gammaincc(shape, shape + z * np.sqrt(shape))
    else:
        shape = (analytic / spread).sum() ** 2 / count
        tail = gammainc(shape, max(shape + z * np.sqrt(shape), 0.0))
    return z, float(np.minimum(2 * tail, 1.0))


def weighted_mean(values: Real, slots: Real) -> float:
    """The mean over slots, from block means. Blocks without slots, which are NaN, stay out."""
    return float(values[slots > 0] @ slots[slots > 0] / slots.sum()) if slots.any() else np.nan


def interval_db(values: Real, slots: Real, correlation_blocks: int, distinct_blocks: int) -> float:
    """Half the width, in dB, of the confidence interval of `weighted_mean`; NaN if there is none.

    Student's t across blocks, or across batches of them if they are correlated. Blocks from
    `distinct_blocks` on repeat the channels of earlier ones, and are merged with those.
    """
    totals, group = np.where(slots > 0, values, 0) * slots, np.arange(len(values)) % distinct_blocks
    if correlation_blocks:
        count = min(len(values), distinct_blocks)
        group = (
            group * min(_MOST_BATCHES, count // (_SPANS_PER_BATCH * correlation_blocks)) // count
        )
    totals, weights = np.bincount(group, totals), np.bincount(group, slots)
    count = int(np.count_nonzero(weights))
    if count < 2 or not totals.sum() > 0:
        return np.nan
    residuals = totals / totals.sum() - weights / weights.sum()
    relative_error = np.sqrt(residuals @ residuals * count / (count - 1))
    return float(10 / np.log(10) * stdtrit(count - 1, (1 + CONFIDENCE) / 2) * relative_error)
