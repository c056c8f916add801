"""What some data slots add to a tally: their errors, as simulated and by the formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.simulation.records import Tally

_ORDERS = np.arange(1, 4)[:, None]  # of the cumulants


class AnalyticError(NamedTuple):
    """By the formula, a slot's error is CN(bias, covariance).

    Attributes:
        traces: Its `model.traces`.
        silence: The MSE of answering zero.
        gains: For users' data, gives the factor [slot or 1, subcarrier, device, stream] with which
            each symbol enters its own stream of the mean; 1 is right.
    """

    bias: Complex
    covariance: Complex
    traces: Real
    silence: float
    gains: Callable[[], Real] | None = None


def score(
    sums: Real, error: Complex, forecast: AnalyticError, expected: Real, kept: Mask | None
) -> tuple[Real, Real]:
    """Adds to `sums`, and returns each slot's squared error as simulated and by the formula.

    A slot's is the mean of the independent ones on its subcarriers.

    Args:
        sums: A tally.
        error: [slot, subcarrier, stream].
        forecast: Its law.
        expected: [subcarrier], what the controller expects of a whole slot.
        kept: [subcarrier, 2 × stream], the parts of the last slot that count, if it has padding.
    """
    count, S, L = error.shape
    traces = forecast.traces
    parts = np.square(np.ascontiguousarray(error).view(float))
    filled = np.full(S, float(count))
    if kept is not None:
        parts[-1] *= kept
        traces[:, -1] = model.traces_of_parts(forecast.covariance, forecast.bias[-1], kept)
        filled -= 1 - kept.mean(1)
    squared = parts.reshape(-1, 2 * L).dot(np.ones(2 * L)).reshape(count, S)
    empirical = squared.sum(1) / S
    cumulants = traces.sum(2) / S**_ORDERS
    repeats = count / traces.shape[1]
    sums[Tally.DATA] += count
    sums[Tally.FILLED] += filled.sum() / S
    sums[Tally.SQUARED_ERROR] += empirical.sum()
    sums[Tally.EXPECTED] += filled.dot(expected) / S
    sums[Tally.SILENCE] += count * forecast.silence
    sums[Tally.TRACE : len(Tally)] += cumulants.sum(1) * repeats
    if len(sums) > len(Tally):
        sums[len(Tally) :] += np.concatenate([squared.sum(0), traces[0].sum(0) * repeats, filled])
    if kept is not None:
        empirical[-1] /= kept.mean()
        cumulants[0, -1] /= kept.mean()
    return empirical, cumulants[0]
