"""Sequential quadratic programming on the Lagrangian.

At high SNR the K power budgets make the MSE very stiff in K directions and leave it gentle in
all others. Each iteration treats those K directions exactly, through a quadratic program in λ,
and the others with a quasi-Newton model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.beamforming.fast.geometry import Geometry
from aircomp_sim.beamforming.fast.lagrangian import Expansion, Lagrangian, Spectra
from aircomp_sim.beamforming.fast.qp import nonnegative_minimum
from aircomp_sim.core.arrays import Integers, Mask, Real, energy
from aircomp_sim.host.compiled import compiled

_LONGEST_STEP = 0.3  # as a share of ‖X‖
_PATIENCE = 10  # iterations without a better design before the search returns to the best one

_Place = TypeVar("_Place", bound=Geometry)


@dataclass
class Descent(Generic[_Place]):
    """The best place found, the factor for its X, and K² MSE after each iteration."""

    place: _Place
    scale: float = 1.0
    cost: float = np.inf
    costs: list[float] = field(default_factory=list)
    converged: bool = False


@dataclass(slots=True)
class _Step:
    """The solution of the quadratic model."""

    lam: Real
    gradient: Real  # of the Lagrangian at the new λ: the residual of the KKT conditions
    direction: Real
    change: float  # in the Lagrangian, as the model predicts it


@dataclass(slots=True)
class _Iterate(Generic[_Place]):
    place: _Place
    local: Expansion
    predicted: float  # K² MSE at the minimum of the quadratic model
    residual: float  # the decrease that the KKT residual promises at the natural curvature


@compiled
def _pose(
    Q: Real, b: Real, guess: Mask, gram: Real, rows: Integers, used: Real, stiff: Real, lam: Real
) -> float:
    """Fills in the quadratic program for the λ of these rows, and returns its constant term.

    Over the step in X, the model's least change of the Lagrangian is that, less ½ λᵀ Q λ - bᵀ λ.
    """
    constant = -gram[0, 0]
    for i in range(len(rows)):
        k = rows[i]
        pull = 0.0
        for j in range(len(rows)):
            Q[i, j] = 2 * gram[i + 1, j + 1] + (i == j) * (stiff[k] + 1e-300)
            pull += Q[i, j] * lam[rows[j]]
        # The budget is linearised as 1 / √used >= 1, which is almost linear in both X and λ.
        slope = 2 * used[k] * (sqrt(used[k]) - 1) - 2 * gram[0, i + 1]
        b[i] = slope + pull
        guess[i] = lam[k] > 0 or used[k] > 1
        constant -= (slope + pull / 2) * lam[k]
    return constant


def _solve_model(Z: Real, local: Expansion, lam: Real, hessian: InverseHessian) -> _Step:
    """Z has the gradients of `local` in the geometry's coordinates."""
    rows = local.watched
    count = len(local.watched)
    Q = np.empty((count, count))
    b = np.empty(count)
    guess = np.empty(count, bool)
    constant = _pose(Q, b, guess, hessian.gram(Z), rows, local.used, local.stiffness, lam)
    new = np.zeros(len(lam))
    new[rows] = found = nonnegative_minimum(Q, b, guess)
    gradient = Z[0] + (found - lam[rows]).dot(Z[1:])
    return _Step(new, gradient, hessian.apply(-gradient), constant + float(b.dot(found)) / 2)


def _iterates(
    lagrangian: Lagrangian, place: _Place, spectra: Spectra, caution: float
) -> Iterator[_Iterate[_Place]]:
    """The sequence of iterates from `place`; its MSE need not fall at every one."""
    lam = lagrangian.multipliers(spectra, tolerance=1e-8)
    local = lagrangian.expand(spectra, lam)
    gradients = place.pull_back(local.gradients)
    hessian = None
    while spectra.energy > 0:
        curvature = max(1.0, (energy(local.gradients[0] - spectra.X) / spectra.energy) ** 0.5)
        if hessian is None:
            hessian = InverseHessian(caution / (3 * curvature), gradients.shape[1])
        step = _solve_model(gradients, local, lam, hessian)
        predicted = lagrangian.value(spectra, lam) + step.change
        yield _Iterate(place, local, predicted, energy(step.gradient) / curvature)

        reach = caution * _LONGEST_STEP * spectra.energy**0.5
        length = reach / max(energy(step.direction) ** 0.5, reach)
        slope = float(step.gradient.dot(step.direction))
        origin = place
        lam = step.lam
        before = lagrangian.value(spectra, lam)
        for _ in range(8):
            taken = length
            move = length * step.direction
            place = origin.moved(move)
            spectra = lagrangian.at(place.X, place.noise)
            rise = lagrangian.value(spectra, lam) - before
            if rise <= 0 or rise <= 1e-14 * (abs(before) + lam.sum()):
                break
            length *= max(0.1, -slope * length / (rise - 2 * slope * length))
        local = lagrangian.expand(spectra, lam)
        if local.peak > 4:  # the model's λ is far off for some device
            lam = np.where(local.used > 4, lagrangian.multipliers(spectra, tolerance=1e-8), lam)
            local = lagrangian.expand(spectra, lam)
            gradients = place.pull_back(local.gradients)
            continue
        gradients = place.pull_back(local.gradients)
        hessian.update(move, gradients[0] - step.gradient, -taken * step.gradient)


def descend(
    lagrangian: Lagrangian, place: _Place, max_iterations: int, tolerance: float
) -> Descent[_Place]:
    """Iterates until the KKT residual and the model each promise less than `tolerance` of the MSE.

    Both must hold twice in a row. Neither depends on how far the last step went, so a stall
    does not pass for convergence.
    """
    spectra = lagrangian.at(place.X, place.noise)
    if not spectra.modes.gains.any():  # nothing arrives, and silence is a stationary point
        return Descent(place, scale=0.0, converged=True)
    best = Descent(place)
    caution = 1.0
    while len(best.costs) < max_iterations and caution > 1e-6:
        calm = stale = 0
        for iterate in _iterates(lagrangian, best.place, spectra, caution):
            cost = iterate.local.achievable
            scale = 1.0
            if iterate.place.scalable and iterate.local.rescaled < cost:
                cost = iterate.local.rescaled
                scale = iterate.local.peak**0.5
            stale += 1
            if cost < best.cost:
                best.place = iterate.place
                best.scale = scale
                best.cost = cost
                stale = 0
            best.costs.append(best.cost)
            remaining = max(abs(best.cost - iterate.predicted), iterate.residual)
            calm = calm + 1 if remaining < tolerance * best.cost else 0
            if calm == 2:
                best.converged = True
                return best
            if stale == _PATIENCE or len(best.costs) == max_iterations:
                break
        spectra = lagrangian.at(best.place.X, best.place.noise)
        caution = caution / 3
    return best
