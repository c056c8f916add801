"""Minimises the MSE over F by sequential quadratic programming (SQP) on the Lagrangian.

At a high SNR, the K power constraints give the MSE a very high curvature in up to K directions, and
leave it gentle in all others. Each iteration treats those K directions exactly, through a quadratic
program (QP) in the multipliers λ, and the others with a limited-memory BFGS model.

With the symbols of `lagrangian`, a step d in the coordinates of a `Geometry` and a step Δ in λ are
modelled to change the Lagrangian by

    2 gᵀ d + dᵀ H⁻¹ d + Σ_k (r_k Δ_k - ½ c_k Δ_k²),  with g = z_0 + Σ_k Δ_k z_k.

Here z_0 is the gradient of the Lagrangian, z_k that of the power p_k, and H the inverse Hessian.
r_k ≈ p_k - 1 is the violation of the power constraint, and c_k = -∂p_k / ∂λ_k. The minimum over d
lies at d = -H g. Maximising what remains over λ + Δ >= 0 is the QP.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.beamforming.fast.geometry import Geometry
from aircomp_sim.beamforming.fast.lagrangian import Decomposition, Expansion, Lagrangian
from aircomp_sim.beamforming.fast.qp import nonnegative_minimum
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Integers, Mask, Real, energy
from aircomp_sim.host.compiled import compiled

_MAX_STEP = 0.3  # the largest length of a step, as a fraction of ‖X‖
_MAX_BACKTRACKS = 8
_MAX_POWER = 4  # at a higher multiple of its budget, a device's λ from the QP is far off
_PATIENCE = 10  # iterations without a better design before the search returns to the best one
_MIN_STEP_FACTOR = 1e-6  # the search gives up once those returns have shrunk its steps this much

_GeometryT = TypeVar("_GeometryT", bound=Geometry)


@dataclass
class DescentResult(Generic[_GeometryT]):
    """The result of a descent.

    Attributes:
        best_iterate: The iterate with the lowest cost.
        scale: The factor by which its X must be multiplied to reach that cost.
        cost: The lowest K² MSE that was found.
        costs: The lowest K² MSE so far, after each iteration.
        converged: Whether the descent met its tolerance.
    """

    best_iterate: _GeometryT
    scale: float = 1.0
    cost: float = np.inf
    costs: list[float] = field(default_factory=list)
    converged: bool = False


@dataclass(slots=True)
class _Step:
    """The saddle point of the quadratic model.

    Attributes:
        lam: The new multipliers λ `[device]`.
        gradient: g, the gradient of the Lagrangian at the new λ. It is the residual of the
            Karush-Kuhn-Tucker (KKT) conditions.
        direction: d = -H g.
        predicted_change: The change of the Lagrangian that the model predicts.
    """

    lam: Real
    gradient: Real
    direction: Real
    predicted_change: float


@dataclass(slots=True)
class _Iteration(Generic[_GeometryT]):
    """What one iteration reports to the stopping test.

    Attributes:
        iterate: The current X.
        expansion: The derivatives and the feasible costs at that X.
        predicted_cost: K² MSE at the saddle point of the quadratic model.
        kkt_decrease: The decrease that the KKT residual promises, ‖g‖² over an estimate of the
            curvature that does not rely on the BFGS model.
    """

    iterate: _GeometryT
    expansion: Expansion
    predicted_cost: float
    kkt_decrease: float


@compiled
def _build_qp(
    Q: Real,
    b: Real,
    guess: Mask,
    gram: Real,
    working_set: Integers,
    powers: Real,
    dual_curvature: Real,
    lam: Real,
) -> float:
    """Fills in the QP for the new multipliers x of the working set, and returns its constant term.

    Minimised over d, the model's change of the Lagrangian is constant - (½ xᵀ Q x - bᵀ x). `gram`
    holds the products z_iᵀ H z_j, and `guess` gets the constraints that are expected to be active.
    """
    constant = -gram[0, 0]
    for i in range(len(working_set)):
        k = working_set[i]
        Q_lam = 0.0
        for j in range(len(working_set)):
            Q[i, j] = 2 * gram[i + 1, j + 1] + (i == j) * (dual_curvature[k] + 1e-300)
            Q_lam += Q[i, j] * lam[working_set[j]]
        # The constraint is linearised in the form 1 / √p >= 1, which is almost linear in both X and
        # λ. That gives r = 2 p (√p - 1).
        slope = 2 * powers[k] * (sqrt(powers[k]) - 1) - 2 * gram[0, i + 1]
        b[i] = slope + Q_lam
        guess[i] = lam[k] > 0 or powers[k] > 1
        constant -= (slope + Q_lam / 2) * lam[k]
    return constant


def _solve_model(
    Z: Real, expansion: Expansion, lam: Real, inverse_hessian: InverseHessian
) -> _Step:
    """Solves the quadratic model, whose gradients z are the rows of Z.

    They are the gradients of `expansion` in the geometry's coordinates. A device outside the
    working set gets λ = 0.
    """
    working_set = expansion.working_set
    count = len(working_set)
    count_macs(Z.shape[1] * ((count + 1) * (count + 21) + 60) + count**3 / 3)
    Q = np.empty((count, count))
    b = np.empty(count)
    guess = np.empty(count, bool)
    gram = inverse_hessian.gram(Z)
    constant = _build_qp(
        Q, b, guess, gram, working_set, expansion.powers, expansion.dual_curvature, lam
    )
    solution = nonnegative_minimum(Q, b, guess)
    new_lam = np.zeros(len(lam))
    new_lam[working_set] = solution
    gradient = Z[0] + (solution - lam[working_set]).dot(Z[1:])
    predicted_change = constant + float(b.dot(solution)) / 2
    return _Step(new_lam, gradient, inverse_hessian.apply(-gradient), predicted_change)


def _search_line(
    lagrangian: Lagrangian,
    origin: _GeometryT,
    decomposition: Decomposition,
    step: _Step,
    max_length: float,
) -> tuple[_GeometryT, Decomposition, float]:
    """Backtracks along the step's direction until the Lagrangian at the new λ does not increase.

    Returns:
        The last iterate that was tried, its decomposition, and the multiple of the direction that
        leads to it.
    """
    next_size = max_length / max(energy(step.direction) ** 0.5, max_length)
    slope = float(step.gradient.dot(step.direction))  # half of the directional derivative
    initial_value = lagrangian.value(decomposition, step.lam)
    for _ in range(_MAX_BACKTRACKS):
        step_size = next_size
        iterate = origin.take_step(step_size * step.direction)
        decomposition = lagrangian.decompose(iterate.X, iterate.noise)
        increase = lagrangian.value(decomposition, step.lam) - initial_value
        # The second test accepts an increase that is only rounding error.
        if increase <= 0 or increase <= 1e-14 * (abs(initial_value) + step.lam.sum()):
            break
        # Go to the minimum of the interpolating parabola, but keep at least a tenth of the step.
        next_size *= max(0.1, -slope * step_size / (increase - 2 * slope * step_size))
    return iterate, decomposition, step_size


def _run_iterations(
    lagrangian: Lagrangian, iterate: _GeometryT, decomposition: Decomposition, step_factor: float
) -> Iterator[_Iteration[_GeometryT]]:
    """Yields the SQP iterations, beginning at `iterate`. The MSE need not fall in every one.

    `step_factor` scales both the initial inverse Hessian and the largest step.
    """
    lam = lagrangian.multipliers(decomposition, tolerance=1e-8)
    expansion = lagrangian.expand(decomposition, lam)
    gradients = iterate.pull_back(expansion.gradients)
    inverse_hessian = None
    while decomposition.energy > 0:
        # The noise term ‖X‖² has the curvature 1. That of the other terms is estimated as the norm
        # of their gradient over ‖X‖.
        other_gradient = expansion.gradients[0] - decomposition.X
        curvature = max(1.0, (energy(other_gradient) / decomposition.energy) ** 0.5)
        if inverse_hessian is None:
            inverse_hessian = InverseHessian(step_factor / (3 * curvature), gradients.shape[1])
        step = _solve_model(gradients, expansion, lam, inverse_hessian)
        predicted_cost = lagrangian.value(decomposition, lam) + step.predicted_change
        yield _Iteration(iterate, expansion, predicted_cost, energy(step.gradient) / curvature)

        max_length = step_factor * _MAX_STEP * decomposition.energy**0.5
        iterate, decomposition, step_size = _search_line(
            lagrangian, iterate, decomposition, step, max_length
        )
        lam = step.lam
        expansion = lagrangian.expand(decomposition, lam)
        if expansion.peak_power > _MAX_POWER:
            # Those devices get their exact λ. The gradients before and after the step then belong
            # to different λ, so the BFGS update is skipped.
            exact_lam = lagrangian.multipliers(decomposition, tolerance=1e-8)
            lam = np.where(expansion.powers > _MAX_POWER, exact_lam, lam)
            expansion = lagrangian.expand(decomposition, lam)
            gradients = iterate.pull_back(expansion.gradients)
            continue
        gradients = iterate.pull_back(expansion.gradients)
        inverse_hessian.update(
            step_size * step.direction, gradients[0] - step.gradient, -step_size * step.gradient
        )


def descend(
    lagrangian: Lagrangian, start: _GeometryT, max_iterations: int, tolerance: float
) -> DescentResult[_GeometryT]:
    """Minimises the MSE from `start`, and returns the best iterate.

    The descent has converged when the KKT residual and the quadratic model both promise a relative
    decrease below `tolerance`, in two iterations in a row. Neither depends on the length of the
    last step, so a stall does not pass for convergence. If the MSE stops falling before that, the
    descent returns to the best iterate, with a new BFGS model and steps a third as long.
    """
    decomposition = lagrangian.decompose(start.X, start.noise)
    if not decomposition.modes.gains.any():  # no signal passes, and X = 0 is a stationary point
        return DescentResult(start, scale=0.0, converged=True)
    result = DescentResult(start)
    step_factor = 1.0
    while len(result.costs) < max_iterations and step_factor > _MIN_STEP_FACTOR:
        within_tolerance = 0  # the number of iterations in a row that passed the stopping test
        since_improvement = 0
        for iteration in _run_iterations(
            lagrangian, result.best_iterate, decomposition, step_factor
        ):
            expansion = iteration.expansion
            cost = expansion.backed_off_cost
            scale = 1.0
            if iteration.iterate.is_scalable and expansion.rescaled_cost < cost:
                cost = expansion.rescaled_cost
                scale = expansion.peak_power**0.5
            since_improvement += 1
            if cost < result.cost:
                result.best_iterate = iteration.iterate
                result.scale = scale
                result.cost = cost
                since_improvement = 0
            result.costs.append(result.cost)
            remaining = max(abs(result.cost - iteration.predicted_cost), iteration.kkt_decrease)
            within_tolerance = within_tolerance + 1 if remaining < tolerance * result.cost else 0
            if within_tolerance == 2:
                result.converged = True
                return result
            if since_improvement == _PATIENCE or len(result.costs) == max_iterations:
                break
        decomposition = lagrangian.decompose(result.best_iterate.X, result.best_iterate.noise)
        step_factor = step_factor / 3
    return result
