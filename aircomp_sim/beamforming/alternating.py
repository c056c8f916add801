"""Alternating optimisation: the paper's Algorithm 1, and its digital and hybrid twins."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose

import numpy as np

from aircomp_sim.beamforming import fast, starts
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import (
    Complex,
    Real,
    clip_spectral_norm,
    energy,
    herm,
    hstack_matrices,
    spectral_norm,
)


@dataclass(frozen=True)
class Subproblem:
    """For fixed precoders, minimise tr(F B Fᴴ) - 2 Re tr(F C), with B = G Gᴴ + noise I."""

    G: Complex  # H_k W_k / 4 side by side, each times its symbols' spread; then any U / 2
    C: Complex  # their sum, each times that spread again, [M, L]
    noise: float

    @classmethod
    def of(cls, problem: Problem, W: Complex) -> "Subproblem":
        arrived = problem.H @ W / 4 * problem.spreads
        wanted = (arrived * problem.spreads).sum(0)
        G = hstack_matrices(arrived)
        if problem.interference is not None:
            G = np.hstack([G, problem.interference / 2])
        return cls(G, wanted, problem.effective_noise(W) / 4)

    @property
    def B(self) -> Complex:
        return self.G @ herm(self.G) + self.noise * np.eye(len(self.G))

    @cached_property
    def modes(self) -> tuple[Complex, Real]:
        """G's left singular vectors and its singular values."""
        return np.linalg.svd(self.G, full_matrices=False)[:2]


Update = Callable[[Subproblem, Complex], tuple[Complex, bool]]
"""Takes the subproblem and the last F; returns the next F and whether it met its tolerance."""


def _directions(problem: Problem, options: Options) -> Complex:
    """The first F but for its scale. The directions that are chosen here are orthonormal."""
    if (given := starts.given_start(options)) is not None:
        return given
    if options.starts_at("converged"):
        return fast.digital(problem, Options(*fast.LIMITS, seed=options.seed)).aggregation
    if options.starts_at("random"):
        return starts.random_directions(problem, options.seed)
    return starts.strongest_directions(problem)


def _scale(problem: Problem, options: Options, F: Complex) -> float:
    """The factor on the first F. A design that is given or converged keeps its own scale."""
    if options.start_scale is not None:
        norm = spectral_norm(F) or 1.0
        return options.start_scale / (1.0 if isclose(norm, 1) else norm)  # no rounding is added
    is_fresh = options.starts_at("strongest") or options.starts_at("random")
    return starts.full_power_scale(problem, F) if is_fresh else 1.0


def first_aggregation(problem: Problem, options: Options) -> Complex:
    """Where alternation starts."""
    F = _directions(problem, options)
    return F * _scale(problem, options, F)


def alternate(problem: Problem, options: Options, F: Complex, update: Update) -> Design:
    """Updates W, then F, until the MSE falls by less than `options.tolerance` of itself."""
    history: list[float] = []
    for _ in range(options.max_iterations):
        W = optimal_precoders(problem, F)
        F, solved = update(Subproblem.of(problem, W), F)
        history.append(problem.mse(F, W))
        if len(history) > 1 and history[-2] - history[-1] < options.tolerance * history[-1]:
            return problem.design(F, W, history, converged=solved)
    return problem.design(F, W, history, converged=False)


def _plain_gradient(
    sub: Subproblem, F: Complex, best: Complex, iterations: int, tolerance: float
) -> tuple[Complex, bool]:
    """The steps of `projected_gradient` in closed form, for where nothing is projected.

    Each step shrinks the distance from the optimum `best` by one factor for each eigenvector of B.
    """
    U, s = sub.modes
    along = (F - best) @ U
    rates = (s[0] ** 2 - np.append(s, 0) ** 2) / (s[0] ** 2 + sub.noise)
    across = F - best - along @ herm(U)

    def distance(factors: Real) -> Complex:
        return along * factors[:-1] @ herm(U) + across * factors[-1]

    def has_stopped(steps: int) -> bool:
        moved = distance(rates ** (steps - 1) * (1 - rates))
        return energy(moved) <= tolerance**2 * energy(best + distance(rates**steps))

    if stops := has_stopped(iterations):
        iterations = bisect_left(range(iterations), True, lo=1, key=has_stopped)
    return best + distance(rates**iterations), stops


def projected_gradient(
    sub: Subproblem, F: Complex, iterations: int, tolerance: float
) -> tuple[Complex, bool]:
    """PGD on ‖F‖₂ <= 1 with step 1 / λmax(B), until F moves by less than `tolerance` of itself."""
    best = least_squares(sub, F)[0]
    if spectral_norm(best) + spectral_norm(F - best) <= 1:  # so no step can reach the limit
        return _plain_gradient(sub, F, best, iterations, tolerance)
    step = 1 / (sub.modes[1][0] ** 2 + sub.noise)
    keep = 1 - step * sub.noise
    Gh = step * herm(sub.G)
    target = step * herm(sub.C)
    for _ in range(iterations):
        before = F
        F = clip_spectral_norm(keep * F - F @ sub.G @ Gh + target)
        if energy(F - before) <= tolerance**2 * energy(F):
            return F, True
    return F, False


def least_squares(sub: Subproblem, _: Complex) -> tuple[Complex, bool]:
    """F = Cᴴ B⁻¹, through G's singular values so that a tiny noise variance does no harm."""
    U, s = sub.modes
    return (herm(sub.C) @ U * np.where(s > 1e-14 * s[0], 1 / (s**2 + sub.noise), 0)) @ herm(U), True


def milac(problem: Problem, options: Options) -> Design:
    """Algorithm 1 (AO-PGD)."""

    def update(sub: Subproblem, F: Complex) -> tuple[Complex, bool]:
        return projected_gradient(sub, F, options.inner_iterations, options.inner_tolerance)

    return alternate(
        problem, options, clip_spectral_norm(first_aggregation(problem, options)), update
    )


def digital(problem: Problem, options: Options) -> Design:
    """Algorithm 1 without the norm limit, where the F step has a closed form."""
    return alternate(problem, options, first_aggregation(problem, options), least_squares)


def _sweep_phases(B: Complex, C: Complex, baseband: Complex, analog: Complex) -> None:
    """Sets each entry of `analog` in turn to its best phase, given all others."""
    coupling = herm(baseband) @ baseband
    target = herm(C @ baseband)
    shaped = analog @ B
    for row, m in np.ndindex(analog.shape):
        own = coupling[row, row] * B[m, m] * analog[row, m]
        pull = own - coupling[row] @ shaped[:, m] + target[row, m]
        if pull:
            phase = pull / abs(pull)
            shaped[row] += (phase - analog[row, m]) * B[m]
            analog[row, m] = phase


def hybrid(problem: Problem, options: Options) -> Design:
    """Alternates precoders, a coordinate sweep over the phases, and the baseband stage.

    In the manner of Zhai et al. It starts from the hybrid matrix nearest to the others' start.
    """
    baseband, analog = starts.hybrid_start(options, _directions(problem, options))
    analog = analog.copy()
    if options.starts_at("converged") and options.start_scale is None:
        baseband = baseband * best_scale(problem, baseband @ analog, rounds=3)
    baseband = baseband * _scale(problem, options, baseband @ analog)

    def update(sub: Subproblem, _: Complex) -> tuple[Complex, bool]:
        nonlocal baseband
        B = sub.B
        _sweep_phases(B, sub.C, baseband, analog)
        baseband = herm(np.linalg.lstsq(analog @ B @ herm(analog), analog @ sub.C, rcond=None)[0])
        return baseband @ analog, True

    design = alternate(problem, options, baseband @ analog, update)
    return replace(design, baseband=baseband, analog=analog)
