"""Limited-memory BFGS (L-BFGS) with bounds, for costs that are smooth enough not to need `sqp`.

The line search backtracks, and a coordinate stays at a bound while the gradient pushes it outwards.
SciPy's L-BFGS-B is not used because its overhead is as large as the time to evaluate these costs.
"""

from collections.abc import Callable

import numpy as np

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Real

_ARMIJO_FRACTION = 1e-4  # a step must achieve this fraction of the decrease that the slope predicts
_MAX_BACKTRACKS = 8
_MAX_STEP = 4.0  # the largest Euclidean length of a step
_NEGLIGIBLE_DECREASE = 1e-7  # single precision cannot tell a smaller decrease from none


def minimise(
    objective: Callable[[Real], tuple[float, Real]],
    dimension: int,
    max_iterations: int,
    bounds: tuple[Real, Real] | None = None,
) -> tuple[Real, float]:
    """Descends from the origin, and returns the last point x and the objective's value there.

    Args:
        objective: Returns the logarithm of a cost at x, and the gradient of that logarithm. The
            first trial step has length 1, so the caller scales x accordingly.
        dimension: The length of x.
        max_iterations: The limit on the number of steps.
        bounds: The lower and the upper limit of each coordinate, or None.
    """
    x = np.zeros(dimension)
    inverse_hessian = None
    cost, gradient = objective(x)
    for _ in range(max_iterations):
        count_macs(60 * dimension)
        is_free = True if bounds is None else np.where(gradient > 0, x > bounds[0], x < bounds[1])
        free_gradient = gradient * is_free
        if not free_gradient.any():
            break
        if inverse_hessian is None:
            initial_scale = float(free_gradient @ free_gradient) ** -0.5
            inverse_hessian = InverseHessian(initial_scale, dimension)
        direction = inverse_hessian.apply(-free_gradient) * is_free
        slope = float(free_gradient @ direction)
        step_size = min(1.0, _MAX_STEP / (direction @ direction) ** 0.5)
        for _ in range(_MAX_BACKTRACKS):
            trial = x + step_size * direction
            if bounds is not None:
                trial = np.minimum(np.maximum(trial, bounds[0]), bounds[1])
            trial_cost, trial_gradient = objective(trial)
            increase = trial_cost - cost
            if increase <= _ARMIJO_FRACTION * step_size * slope:
                break
            # Go to the minimum of the interpolating parabola, but keep a tenth of the step or more.
            step_size *= max(0.1, -slope * step_size / (2 * (increase - slope * step_size)))
        if not increase < 0:
            break
        gradient_change = (trial_gradient - gradient) * is_free
        inverse_hessian.update(trial - x, gradient_change, -step_size * free_gradient)
        x = trial
        cost = trial_cost
        gradient = trial_gradient
        if increase > -_NEGLIGIBLE_DECREASE:
            break
    return x, cost
