"""An L-BFGS descent for a passive MiLAC with very many devices at full power.

The MSE has a kink wherever a device's power constraint becomes active. With this many of them, the
kinks blur into a smooth curve. The quadratic program of `sqp` would then have far more variables
than F has entries, and would gain nothing.
"""

from functools import partial

import numpy as np

from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.fast.geometry import PassiveGeometry
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import DescentResult
from aircomp_sim.core.arrays import Real, energy

# This descent is used if the number of active power constraints exceeds both of these: a multiple
# of the number of real unknowns in F, and a fixed number.
_ACTIVE_PER_UNKNOWN = 1.5
_MIN_ACTIVE_CONSTRAINTS = 200
_STEPS_PER_PASS = 15  # after these, the coordinates are centred on the best iterate again
_FIRST_STEP = 0.02  # the length of a pass's first step, as a fraction of the initial ‖X‖


def is_crowded(lagrangian: Lagrangian, start: PassiveGeometry) -> bool:
    """Returns whether enough power constraints are active at `start` to prefer this descent."""
    threshold = max(_ACTIVE_PER_UNKNOWN * 2 * start.X.size, _MIN_ACTIVE_CONSTRAINTS)
    lam = lagrangian.multipliers(lagrangian.decompose(start.X), tolerance=1e-6)
    return bool(np.count_nonzero(lam) > threshold)


def descend(
    lagrangian: Lagrangian, start: PassiveGeometry, max_iterations: int, tolerance: float
) -> DescentResult[PassiveGeometry]:
    """Runs passes of L-BFGS until one gives a relative decrease of the MSE below `tolerance`.

    Every evaluation of the objective counts as an iteration.
    """
    result = DescentResult(start)
    L, M = start.X.shape
    step_unit = _FIRST_STEP * energy(start.X) ** 0.5

    def objective(origin: PassiveGeometry, x: Real) -> tuple[float, Real]:
        trial = origin.take_step(step_unit * x)
        decomposition = lagrangian.decompose(trial.X)
        lam = lagrangian.multipliers(decomposition)
        expansion = lagrangian.expand(decomposition, lam, with_constraints=False)
        cost = expansion.backed_off_cost
        if len(result.costs) < max_iterations:
            if cost < result.cost:
                result.best_iterate = trial
                result.cost = cost
            result.costs.append(result.cost)
        return np.log(cost), trial.pull_back(expansion.gradients)[0] * (2 * step_unit / cost)

    while len(result.costs) < max_iterations and not result.converged:
        cost_before = result.cost
        minimise(partial(objective, result.best_iterate), 2 * L * (M + L), _STEPS_PER_PASS)
        is_pass_complete = len(result.costs) < max_iterations
        result.converged = is_pass_complete and cost_before - result.cost < tolerance * result.cost
    return result
