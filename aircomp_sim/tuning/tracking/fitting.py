"""Refits the baseband matrices and the precoders behind a set network, with fixed work."""

import numpy as np

from aircomp_sim.beamforming.fitting import Fit
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.tracking.descent import Descent, Pace, Track
from aircomp_sim.tuning.tracking.objective import Iterate, Objective

_PACE = Pace(step_size=0.7, momentum=0.0)  # A few steps from rest gain nothing from momentum.


def fit_gain(kind: Baseband, iterate: Iterate) -> Iterate:
    """Returns the iterate with the best gain for each power budget, if the gain is free."""
    return iterate.scaled(iterate.find_best_scales()) if kind.has_adjustable_gain else iterate


def fit_baseband(
    objective: Objective, kind: Baseband, start: Iterate, lam: Real, steps: int
) -> Iterate:
    """Takes steps of the baseband matrices alone, and keeps them where they lower the cost.

    Args:
        objective: The cost.
        kind: The kind of baseband processing.
        start: A result of `fit_gain`.
        lam: `[group, device]`, the multipliers to start from.
        steps: The number of steps.
    """
    has_further_gains = kind is Baseband.SCALAR and objective.groups < len(start.baseband)
    if not (kind is Baseband.MATRIX or has_further_gains):
        return start
    descent = Descent(objective, kind, start, Track.at_rest(np.zeros(0), start.baseband, lam))
    descent.run(steps, _PACE)
    end = fit_gain(kind, descent.iterate)
    is_better = (end.cost < start.cost)[:, None, None]
    return objective.evaluate(start.chains, np.where(is_better, end.baseband, start.baseband))


def fit_in_steps(band: Band, F: Complex, kind: Baseband, steps: int) -> Fit:
    """Stands in for `fit_matrices` or `fit_gains` of `beamforming/fitting.py`, as `kind` says."""
    objective = Objective(band)
    is_matrix = kind is Baseband.MATRIX
    D = F if is_matrix else np.tile(np.eye(band.streams, dtype=complex), (len(F), 1, 1))
    start = fit_gain(kind, objective.evaluate(objective.behind(None if is_matrix else F), D))
    end = fit_baseband(objective, kind, start, start.optimal_terms.multipliers, steps)
    W, _ = objective.precode(end)
    return Fit(end.baseband if is_matrix else end.baseband[:, 0, 0].real, W)
