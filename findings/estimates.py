"""Statistics over independent draws, which are seeds or blocks, with their confidence intervals."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from aircomp_sim.core.arrays import Real
from findings.publishing import signed

Estimate = tuple[float, float]
"""A value, and half the width of its 95% confidence interval."""


def jackknife(statistic: Callable[[Real], Real], draw_count: int) -> tuple[Real, Real]:
    """Returns a statistic, and half the width of its 95% interval from leaving out each draw.

    Args:
        statistic: Takes a weight for each draw. The weights add up to 1.
        draw_count: The number of independent draws.
    """
    weights_without_one = (1 - np.eye(draw_count)) / (draw_count - 1)
    values = np.array([statistic(weights) for weights in weights_without_one])
    standard_error = np.sqrt((draw_count - 1) * values.var(axis=0))
    value = statistic(np.full(draw_count, 1 / draw_count))
    return value, stats.t.ppf(0.975, draw_count - 1) * standard_error


def cell(estimate: Estimate, style: str = ".1f") -> str:
    """Formats an estimate for a table. The cell is empty if there is no value."""
    value, interval = estimate
    return "" if np.isnan(value) else f"{signed(value, style)} ± {interval:{style.lstrip('+')}}"


def crossing(places: Sequence[float], values: Sequence[float]) -> float:
    """Returns where the values first fall below zero, by linear interpolation, or else NaN."""
    for x0, x1, y0, y1 in zip(places, places[1:], values, values[1:], strict=False):
        if y0 >= 0 > y1:
            return float(x0 + (x1 - x0) * y0 / (y0 - y1))
    return np.nan
