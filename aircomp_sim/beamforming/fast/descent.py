"""A quasi-Newton descent for costs that are smooth enough without a quadratic program.

It is L-BFGS with a backtracking line search, in which a coordinate stays at a bound while the cost
pushes it beyond. SciPy's L-BFGS-B took as long for itself as the costs here take to evaluate.
"""

from collections.abc import Callable

import numpy as np

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.core.arrays import Real

_SUFFICIENT = 1e-4  # Armijo's share of the decrease that the slope promises
_BACKTRACKS = 8
_LONGEST_STEP = 4.0
_ENDED = 1e-7  # a decrease that single precision cannot tell from none


def minimise(
    objective: Callable[[Real], tuple[float, Real]],
    size: int,
    steps: int,
    bounds: tuple[Real, Real] | None = None,
) -> tuple[Real, float]:
    """Descends from the origin, with a first step of length 1. Returns the place and its cost.

    `objective` gives the logarithm of a cost, and its gradient.
    """
    x = np.zeros(size)
    hessian = None
    cost, gradient = objective(x)
    for _ in range(steps):
        is_free = True if bounds is None else np.where(gradient > 0, x > bounds[0], x < bounds[1])
        if not (pull := gradient * is_free).any():
            break
        hessian = hessian or InverseHessian(float(pull @ pull) ** -0.5, size)
        direction = hessian.apply(-pull) * is_free
        slope = float(pull @ direction)
        length = min(1.0, _LONGEST_STEP / (direction @ direction) ** 0.5)
        for _ in range(_BACKTRACKS):
            trial = x + length * direction
            trial = trial if bounds is None else np.minimum(np.maximum(trial, bounds[0]), bounds[1])
            reached, its_gradient = objective(trial)
            if (rise := reached - cost) <= _SUFFICIENT * length * slope:
                break
            length *= max(0.1, -slope * length / (2 * (rise - slope * length)))
        if not rise < 0:
            break
        hessian.update(trial - x, (its_gradient - gradient) * is_free, -length * pull)
        x = trial
        cost = reached
        gradient = its_gradient
        if rise > -_ENDED:
            break
    return x, cost
