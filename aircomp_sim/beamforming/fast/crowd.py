"""A descent for so many devices at their budgets that the kinks of the MSE blur into a curve.

The quadratic program of `sqp` would then have far more rows than F has entries, and gain nothing.
"""

from functools import partial

import numpy as np

from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.fast.geometry import Passive
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import Descent
from aircomp_sim.core.arrays import Real, energy

_CROWD = 1.5  # budgets that bind, for each real number in F
_LEAST_CROWD = 200
_PASS = 15  # iterations after which the coordinates are centred anew
_FIRST_STEP = 0.02  # as a share of ‖X‖


def is_crowded(lagrangian: Lagrangian, place: Passive) -> bool:
    """Whether that many budgets bind at this place."""
    least = max(_CROWD * 2 * place.X.size, _LEAST_CROWD)
    return bool(np.count_nonzero(lagrangian.multipliers(lagrangian.at(place.X), 1e-6)) > least)


def descend(
    lagrangian: Lagrangian, place: Passive, max_iterations: int, tolerance: float
) -> Descent[Passive]:
    """Goes on until a pass gains less than `tolerance` of the MSE. Each trial is an iteration."""
    found = Descent(place)
    L, M = place.X.shape
    unit = _FIRST_STEP * energy(place.X) ** 0.5

    def objective(origin: Passive, x: Real) -> tuple[float, Real]:
        trial = origin.moved(unit * x)
        spectra = lagrangian.at(trial.X)
        local = lagrangian.expand(spectra, lagrangian.multipliers(spectra), is_watching=False)
        cost = local.achievable
        if len(found.costs) < max_iterations:
            if cost < found.cost:
                found.place = trial
                found.cost = cost
            found.costs.append(found.cost)
        return np.log(cost), trial.pull_back(local.gradients)[0] * (2 * unit / cost)

    while len(found.costs) < max_iterations and not found.converged:
        before = found.cost
        minimise(partial(objective, found.place), 2 * L * (M + L), _PASS)
        is_whole = len(found.costs) < max_iterations
        found.converged = is_whole and before - found.cost < tolerance * found.cost
    return found
