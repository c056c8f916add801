"""Adds the empirical and the analytic squared errors of data slots to a receiver's tally."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.simulation.records import Tally

_CUMULANT_ORDERS = np.arange(1, 4)[:, None]


class AnalyticError(NamedTuple):
    """The analytic distribution CN(bias, covariance) of the error ŝ - s in some slots.

    Attributes:
        bias: `[slot, subcarrier, stream]` for a user's data, and zeros `[stream]` otherwise.
        covariance: `[subcarrier, stream, stream]`. For Gaussian symbols it has a further axis
            `[slot or 1]` in front.
        cumulants: `[3, slot or 1, subcarrier]`, the `model.cumulant_traces` of the squared error.
        zero_estimate_mse: The MSE of an estimate that is always zero, which is the mean of ‖s‖².
        symbol_gains: For a user's data, returns the gain with which each symbol enters its own
            stream of the mean, as `[slot or 1, subcarrier, device, stream]`. The ideal value is 1.
    """

    bias: Complex
    covariance: Complex
    cumulants: Real
    zero_estimate_mse: float
    symbol_gains: Callable[[], Real] | None = None


def score_slots(
    tally: Real,
    error: Complex,
    analytic_error: AnalyticError,
    expected_mse: Real,
    last_slot_mask: Mask | None,
) -> tuple[Real, Real]:
    """Adds some data slots to a tally, and returns their squared errors.

    A slot's squared error is ‖ŝ - s‖², averaged over the S subcarriers. Their errors are
    independent, so the n-th cumulant of that average is the sum of theirs, divided by Sⁿ.

    Args:
        tally: The running sums, with the columns of `Tally`. They are changed in place.
        error: The simulated error ŝ - s `[slot, subcarrier, stream]`.
        analytic_error: The distribution of that error.
        expected_mse: `[subcarrier]`, the MSE that the controller expects in a slot without padding.
        last_slot_mask: `[subcarrier, 2 × stream]`, the real and imaginary parts of the last slot
            that count. It is None if that slot has no padding.

    Returns:
        The empirical squared errors `[slot]`, and their analytic expectations `[slot or 1]`. Those
        of a padded slot are scaled up to a full slot.
    """
    slots, S, L = error.shape
    subcarrier_cumulants = analytic_error.cumulants
    squared_parts = np.square(np.ascontiguousarray(error).view(float))  # real and imaginary
    filled_slots = np.full(S, float(slots))
    if last_slot_mask is not None:
        squared_parts[-1] *= last_slot_mask
        subcarrier_cumulants[:, -1] = model.masked_cumulant_traces(
            analytic_error.covariance, analytic_error.bias[-1], last_slot_mask
        )
        filled_slots -= 1 - last_slot_mask.mean(1)
    squared_errors = squared_parts.reshape(-1, 2 * L).dot(np.ones(2 * L)).reshape(slots, S)
    empirical = squared_errors.sum(1) / S
    cumulants = subcarrier_cumulants.sum(2) / S**_CUMULANT_ORDERS
    repeats = slots / subcarrier_cumulants.shape[1]  # above 1 if one entry stands for all slots

    tally[Tally.DATA] += slots
    tally[Tally.FILLED] += filled_slots.sum() / S
    tally[Tally.SQUARED_ERROR] += empirical.sum()
    tally[Tally.EXPECTED] += filled_slots.dot(expected_mse) / S
    tally[Tally.ZERO_ESTIMATE_ERROR] += slots * analytic_error.zero_estimate_mse
    tally[Tally.TRACE : len(Tally)] += cumulants.sum(1) * repeats
    if len(tally) > len(Tally):  # With OFDM, three further columns follow for each subcarrier.
        analytic_sums = subcarrier_cumulants[0].sum(0) * repeats
        tally[len(Tally) :] += np.concatenate([squared_errors.sum(0), analytic_sums, filled_slots])

    if last_slot_mask is not None:
        empirical[-1] /= last_slot_mask.mean()
        cumulants[0, -1] /= last_slot_mask.mean()
    return empirical, cumulants[0]
