"""Lets a descent over an analog network's settings place deep nulls on strong interferers.

An interferer makes the MSE so steep across its null that a descent can take only tiny steps. But
the best network for a mild interferer is almost the best one for a strong interferer in the same
direction. So a search descends for a `Stage` whose interference is capped, and Gauss-Newton steps
then cancel the *leak* F U of the excess. If that raises the MSE much, the next stage has a higher
cap.

A digital receiver and an ideal MiLAC on one carrier need none of this, since their F can include a
noise-whitening filter.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Mask, Real, energy, herm, hstack_matrices

MOVE_COST = 2.0
"""A move that changes F by the share ε of its norm costs about this times ε² of the noise power."""

NEGLIGIBLE_LEAK = 2e-3
"""A leak of this share of the noise power (0.01 dB) is not worth any work."""

_CAPS = (6.0, 100.0, 3000.0)  # each stage's largest INR, summed over the antennas
_HARMLESS_EXCESS = 1.06  # a stage is the last if the excess raises the MSE by at most this factor
_MAX_GAUSS_NEWTON_STEPS = 20
_MAX_MOVE = 0.15  # the longest of those steps, as a share of ‖F‖

_Iterate = TypeVar("_Iterate")


class Stage(NamedTuple):
    """The interference U `[..., ap_antenna, source]`, split into two parts whose powers add up.

    Attributes:
        capped: The part that a descent sees, or None if there is no interference.
        excess: The rest, or None if nothing reaches the cap.
    """

    capped: Complex | None
    excess: Complex | None = None


def plan_stages(noise: NoiseCovariance, spare_chains: int = 0) -> Iterator[Stage]:
    """Yields stages with rising caps on the interference-to-noise ratio (INR) of any direction.

    On a band, the directions are the eigenvectors of the subcarriers' mean covariance, because one
    network must null them all. But with a spare RF chain for each interferer, beyond the L that the
    streams need, the baseband matrices can null, and each subcarrier has directions of its own.
    """
    U = noise.interference
    if U is None:
        yield Stage(None)
        return
    variance = np.asarray(noise.variance)
    is_shared = U.ndim == 3 and spare_chains < U.shape[2]
    directions, amplitudes, _ = np.linalg.svd(hstack_matrices(U) if is_shared else U, False)
    inr = amplitudes**2 / (variance.sum() if is_shared else variance[..., None])
    along_directions = herm(directions) @ U
    for cap in _CAPS:
        if inr.max() <= cap:
            yield Stage(U)
            return
        kept = (cap / np.maximum(inr, cap))[..., None]
        capped = directions @ (np.sqrt(kept) * along_directions)
        yield Stage(capped, directions @ (np.sqrt(1 - kept) * along_directions))


def deepen_nulls(
    stages: Iterable[Stage],
    iterate: _Iterate,
    descend: Callable[[_Iterate, Stage], _Iterate],
    cancel: Callable[[_Iterate, Complex], _Iterate],
    cost: Callable[[_Iterate, Stage | None], float],
) -> tuple[_Iterate, Stage]:
    """Goes through the stages until the excess is harmless, and returns the best iterate and stage.

    Args:
        stages: The result of `plan_stages`.
        iterate: The result of a descent in the first stage.
        descend: Runs a descent in a later stage.
        cancel: Cancels the leak of this excess interference.
        cost: Returns the cost in a stage, or for None with all the interference.
    """
    results: list[tuple[float, _Iterate, Stage]] = []
    for stage in stages:
        if results:
            iterate = descend(iterate, stage)
        elif stage.excess is None:
            return iterate, stage
        capped_cost = cost(iterate, stage)
        options = [iterate] if stage.excess is None else [iterate, cancel(iterate, stage.excess)]
        true_costs = [cost(each, None) for each in options]
        iterate = options[int(np.argmin(true_costs))]
        results.append((min(true_costs), iterate, stage))
        if min(true_costs) <= _HARMLESS_EXCESS * capped_cost:
            break
    return min(results, key=lambda result: result[0])[1:]


def _solve_ridge(J: Real, target: Real, ridge: float) -> Real:
    """Returns the x that minimises ‖J x − target‖² + ridge ‖x‖², by the smaller linear system."""
    small, large = sorted(J.shape)
    count_macs(small**2 * (large + small / 3))
    if len(J) == small:
        return np.linalg.solve(J @ J.T + ridge * np.eye(small), target) @ J
    return np.linalg.solve(J.T @ J + ridge * np.eye(small), target @ J)


def _choose_step(J: Real, leak: Real, moved: Real, room: Mask, damping: float) -> Real:
    """Returns the step s that minimises ‖leak + J s‖² + ‖moved + s‖² + damping ‖s‖².

    `room` [2, setting] says whether each setting can still fall, and whether it can rise.
    """
    ridge = 1 + damping
    is_free = np.ones(len(moved), bool)
    for _ in range(3):
        pull = is_free * moved / ridge
        step = _solve_ridge(J * is_free, J @ pull - leak, ridge) - pull
        has_room = np.where(step < 0, *room)
        if has_room[is_free].all():
            break
        is_free &= has_room
    return step


def cancel_leak(
    measure: Callable[[Real], tuple[Real, Callable[[], Real]]],
    start: Real,
    sensitivity: Real,
    low: float = -np.inf,
    high: float = np.inf,
) -> Real:
    """Returns the settings near `start` that minimise the leak's power plus the cost of the move.

    The method is damped Gauss-Newton within the settings' range. A step that raises the leak is not
    taken back, because the next one, with more damping, mends its second-order error.

    Args:
        measure: Returns the leak at some settings, and a function that gives its Jacobian
            `[entry, setting]` there. The leak is a real vector, whose squared norm is its share of
            the noise power.
        start: `[setting]`, the settings that are best without the leak.
        sensitivity: `[setting]`, the share of ‖F‖ by which a unit of each setting moves F.
        low: The lowest setting.
        high: The highest setting.
    """
    weights = MOVE_COST**0.5 * sensitivity
    best = settings = start
    leak, differentiate = measure(settings)
    best_cost = cost = energy(leak)
    damping = 0.0
    for _ in range(_MAX_GAUSS_NEWTON_STEPS):
        if energy(leak) < NEGLIGIBLE_LEAK / 10:
            break
        J = differentiate() / weights
        moved = weights * (settings - start)
        room = np.array([settings > low, settings < high])
        step = _choose_step(J, leak, moved, room, damping)
        while energy(step) > _MAX_MOVE**2:
            damping = (1 + damping) * max(4, energy(step) ** 0.5 / _MAX_MOVE) - 1
            step = _choose_step(J, leak, moved, room, damping)
        if cost - energy(leak + J @ step) - energy(moved + step) < NEGLIGIBLE_LEAK / 2 * (1 + cost):
            break
        settings = np.clip(settings + step / weights, low, high)
        leak, differentiate = measure(settings)
        cost = energy(leak) + energy(weights * (settings - start))
        if cost < best_cost:
            best = settings
            best_cost = cost
            damping /= 3
        else:
            damping = 10 * (1 + damping)
    return best


def cancel_leak_by_phases(baseband: Complex, analog: Complex, U: Complex) -> Complex:
    """Returns nearby phase shifts with which F = baseband @ analog nulls the interference U / σ."""
    chains, antennas = analog.shape
    D = baseband / (energy(baseband @ analog) ** 0.5 or 1.0)

    def measure(turns: Real) -> tuple[Real, Callable[[], Real]]:
        turned = analog * np.exp(1j * turns).reshape(analog.shape)
        count_macs(8 * D.size * U.size)
        paths = np.einsum("lr,rm,mj->rmlj", D, turned, U).reshape(analog.size, -1).copy()
        return paths.sum(0).view(float), lambda: (1j * paths).view(float).T

    sensitivity = np.linalg.norm(D, axis=0).repeat(antennas)
    sensitivity += 1e-3 * sensitivity.max() + 1e-100
    turns = cancel_leak(measure, np.zeros(analog.size), sensitivity)
    return analog * np.exp(1j * turns).reshape(chains, antennas)
