"""Limited-memory BFGS (L-BFGS) with bounds, whose work between two evaluations is compiled.

It is the method of `beamforming/fast/descent.py`, for a cost that is itself so quick to evaluate
that NumPy's overhead would double the time.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Real
from aircomp_sim.host.compiled import compiled

_MEMORY = 16  # the number of curvature pairs that are kept
_ARMIJO_FRACTION = 1e-4  # a step must achieve this fraction of the decrease that the slope predicts
_MAX_BACKTRACKS = 8
_MAX_STEP = 4.0  # the longest step, in the variables' units
_NEGLIGIBLE_DECREASE = 1e-7  # single precision cannot tell a smaller decrease from none


class Stall(NamedTuple):
    """A descent ends once so many `iterations` lower its objective by less than `progress`."""

    iterations: int
    progress: float


@compiled
def _dot(first: Real, second: Real) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@compiled
def _add_multiple(total: Real, factor: float, vector: Real) -> None:
    for n in range(len(total)):
        total[n] += factor * vector[n]


@compiled
def _choose_direction(
    direction: Real, x: Real, gradient: Real, limits: Real, pairs: Real, count: int, work: Real
) -> tuple[float, float]:
    """Completes the newest curvature pair, and fills in the direction by the two-loop recursion.

    Args:
        direction: [variable], the output, in the variables' units.
        x: [variable], the present point.
        gradient: [variable], the gradient there.
        limits: [3, variable], each variable's unit and its lowest and highest value.
        pairs: [pair, 2, variable], a ring of steps s and the changes y of the gradient, in the
            variables' units and with sᵀ y = 1. The newest has only the step so far.
        count: The number of steps so far.
        work: [4, variable or pair], which keeps the last gradient and the free variables.

    Returns:
        The slope along the direction, and the direction's length.
    """
    units = limits[0]
    last_gradient = work[0, : len(x)]
    is_free = work[1, : len(x)]
    weights = work[2]
    scale = 0.0
    if count:
        s = pairs[(count - 1) % len(pairs), 0]
        y = pairs[(count - 1) % len(pairs), 1]
        for n in range(len(x)):
            y[n] = is_free[n] * gradient[n] * units[n] - last_gradient[n]
        # Powell's damping keeps a fifth of the curvature that the last direction assumed.
        size = work[3, 0]
        measured = _dot(s, y)
        predicted = -size * _dot(s, last_gradient)
        theta = 0.8 * predicted / (predicted - measured) if measured < 0.2 * predicted else 1.0
        measured = theta * measured + (1 - theta) * predicted
        normaliser = 1 / sqrt(measured) if predicted > 0 else 0.0
        for n in range(len(x)):
            s[n] *= normaliser
            y[n] = normaliser * (theta * y[n] - (1 - theta) * size * last_gradient[n])
        scale = 1 / _dot(y, y) if predicted > 0 else work[3, 1]
    for n in range(len(x)):
        is_inside = x[n] > limits[1, n] if gradient[n] > 0 else x[n] < limits[2, n]
        is_free[n] = 1.0 if is_inside and units[n] > 0 else 0.0
        last_gradient[n] = is_free[n] * gradient[n] * units[n]
        direction[n] = -last_gradient[n]
    if not count:
        scale = 1 / sqrt(_dot(last_gradient, last_gradient))
    work[3, 1] = scale
    oldest = count - len(pairs) if count > len(pairs) else 0
    for step in range(count - 1, oldest - 1, -1):
        i = step % len(pairs)
        weights[i] = _dot(pairs[i, 0], direction)
        _add_multiple(direction, -weights[i], pairs[i, 1])
    for n in range(len(x)):
        direction[n] *= scale
    for step in range(oldest, count):
        i = step % len(pairs)
        _add_multiple(direction, weights[i] - _dot(pairs[i, 1], direction), pairs[i, 0])
    for n in range(len(x)):
        direction[n] *= is_free[n]
    return _dot(direction, last_gradient), sqrt(_dot(direction, direction))


@compiled
def _take_step(
    trial: Real, step: Real, x: Real, size: float, direction: Real, limits: Real
) -> None:
    """Fills in the point within the bounds, and the step to it in the variables' units."""
    for n in range(len(x)):
        value = x[n] + size * direction[n] * limits[0, n]
        value = limits[1, n] if value < limits[1, n] else value
        trial[n] = limits[2, n] if value > limits[2, n] else value
        step[n] = (trial[n] - x[n]) / limits[0, n] if limits[0, n] > 0 else 0.0


def minimise_in_box(
    objective: Callable[[Real, Real], float],
    start: Real,
    limits: Real,
    max_iterations: int,
    stall: Stall | None = None,
) -> tuple[Real, list[float]]:
    """Descends from `start`, and returns the last point and the objective's value at each point.

    Args:
        objective: Returns the logarithm of a cost at its first argument, and writes the gradient of
            that logarithm into its second.
        start: [variable], a point within the bounds.
        limits: [3, variable], each variable's unit and its lowest and highest value. The first
            trial step has the length 1 in those units, and a unit of zero fixes its variable.
        max_iterations: The limit on the number of steps.
        stall: The rule by which the descent ends sooner.
    """
    x = start.copy()
    trial = np.empty(len(x))
    gradient = np.zeros(len(x))
    direction = np.empty(len(x))
    pairs = np.empty((_MEMORY, 2, len(x)))
    work = np.zeros((4, max(len(x), _MEMORY)))
    window, min_progress = stall or (1, 0.0)
    values = [objective(x, gradient)]
    for count in range(max_iterations):
        count_macs((4 * min(count, _MEMORY) + 12) * len(x))
        slope, length = _choose_direction(direction, x, gradient, limits, pairs, count, work)
        if not slope < 0:
            break
        next_size = min(1.0, _MAX_STEP / length)
        for _ in range(_MAX_BACKTRACKS):
            size = next_size
            _take_step(trial, pairs[count % _MEMORY, 0], x, size, direction, limits)
            increase = objective(trial, gradient) - values[-1]
            if increase <= _ARMIJO_FRACTION * size * slope:
                break
            # Go to the minimum of the interpolating parabola, but keep a tenth of the step or more.
            next_size *= max(0.1, -slope * size / (2 * (increase - slope * size)))
        if not increase < 0:
            break
        work[3, 0] = size
        x, trial = trial, x
        values.append(values[-1] + increase)
        if increase > -_NEGLIGIBLE_DECREASE:
            break
        if count >= window - 1 and values[-1 - window] - values[-1] < min_progress:
            break
    return x, values
