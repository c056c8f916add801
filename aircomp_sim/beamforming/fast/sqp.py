"""Sequential quadratic programming on the Lagrangian.

At high SNR the K power budgets make the MSE very stiff in K directions and leave it gentle in
all others. Each iteration treats those K directions exactly, through a quadratic program in λ,
and the others with a quasi-Newton model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.beamforming.fast.geometry import Geometry
from aircomp_sim.beamforming.fast.lagrangian import Expansion, Lagrangian
from aircomp_sim.beamforming.fast.qp import nonnegative_minimum
from aircomp_sim.core.arrays import Real, energy

_LONGEST_STEP = 0.3  # as a share of ‖X‖
_PATIENCE = 10  # iterations without a better design before the search returns to the best one
_IDLE_POWER = 0.25  # a device below this share of its budget cannot reach it in one step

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


def _solve_model(gradients: Real, local: Expansion, lam: Real, hessian: InverseHessian) -> _Step:
    rows = ((lam > 0) | (local.used > _IDLE_POWER)).nonzero()[0]
    Z = gradients if len(rows) == len(lam) else gradients[np.concatenate([[0], rows + 1])]
    HZ = hessian.apply(Z)
    gram = Z @ HZ.T
    used, stiffness, old = local.used[rows], local.stiffness[rows], lam[rows]
    # The budget is linearised as 1 / √used >= 1, which is almost linear in both X and λ.
    excess = 2 * used * (np.sqrt(used) - 1)
    Q = 2 * gram[1:, 1:]
    Q.flat[:: len(rows) + 1] += stiffness + 1e-300
    new = nonnegative_minimum(Q, excess - 2 * gram[0, 1:] + Q @ old, (old > 0) | (used > 1))
    delta = new - old
    lam = np.zeros(len(lam))
    lam[rows] = new
    gradient, direction = Z[0] + delta @ Z[1:], -(HZ[0] + delta @ HZ[1:])
    change = gradient @ direction + delta @ (excess - stiffness * delta / 2)
    return _Step(lam, gradient, direction, float(change))


def _iterates(lagrangian: Lagrangian, place: _Place, caution: float) -> Iterator[_Iterate[_Place]]:
    """The sequence of iterates from `place`; its MSE need not fall at every one."""
    spectra = lagrangian.at(place.X, place.noise)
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
        slope = float(step.gradient @ step.direction)
        origin, lam = place, step.lam
        before = lagrangian.value(spectra, lam)
        for _ in range(8):
            taken = length
            place = origin.moved(taken * step.direction)
            spectra = lagrangian.at(place.X, place.noise)
            rise = lagrangian.value(spectra, lam) - before
            if rise <= 1e-14 * (abs(before) + lam.sum()):
                break
            length *= max(0.1, -slope * length / (rise - 2 * slope * length))
        local = lagrangian.expand(spectra, lam)
        if local.used.max() > 4:  # the model's λ is far off for some device
            lam = np.where(local.used > 4, lagrangian.multipliers(spectra, tolerance=1e-8), lam)
            local = lagrangian.expand(spectra, lam)
            gradients = place.pull_back(local.gradients)
            continue
        gradients = place.pull_back(local.gradients)
        hessian.update(taken * step.direction, gradients[0] - step.gradient, -taken * step.gradient)


def descend(
    lagrangian: Lagrangian, place: _Place, max_iterations: int, tolerance: float
) -> Descent[_Place]:
    """Iterates until the KKT residual and the model each promise less than `tolerance` of the MSE.

    Both must hold twice in a row. Neither depends on how far the last step went, so a stall
    does not pass for convergence.
    """
    if not lagrangian.at(place.X).gains.any():  # nothing arrives: silence is a stationary point
        return Descent(place, scale=0.0, converged=True)
    best = Descent(place)
    caution = 1.0
    while len(best.costs) < max_iterations and caution > 1e-6:
        calm = stale = 0
        for iterate in _iterates(lagrangian, best.place, caution):
            cost, scale = iterate.local.achievable, 1.0
            if iterate.place.scalable and iterate.local.rescaled < cost:
                cost, scale = iterate.local.rescaled, iterate.local.scale
            stale += 1
            if cost < best.cost:
                best.place, best.scale, best.cost, stale = iterate.place, scale, cost, 0
            best.costs.append(best.cost)
            remaining = max(abs(best.cost - iterate.predicted), iterate.residual)
            calm = calm + 1 if remaining < tolerance * best.cost else 0
            if calm == 2:
                best.converged = True
                return best
            if stale == _PATIENCE or len(best.costs) == max_iterations:
                break
        caution /= 3
    return best
