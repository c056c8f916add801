"""Alternating optimisation (AO): the paper's Algorithm 1, and its digital and hybrid variants.

Each iteration computes the optimal precoders for the current F, and then updates F for those
precoders. Only that update differs: projected gradient descent (PGD) for a MiLAC, least squares for
a digital receiver, and coordinate descent over the phases for a hybrid one.
"""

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
    """The problem over F for fixed precoders, equation (18) of the paper.

        minimise tr(F B Fᴴ) - 2 Re tr(F C),  with B = G Gᴴ + noise · I

    Attributes:
        G: `[ap_antenna, column]`. It holds the matrices √v_k H_k W_k / 4 side by side, where v_k is
            the symbol variance, and then U / 2 if there is interference U.
        C: Σ v_k H_k W_k / 4, `[ap_antenna, stream]`.
        noise: A quarter of the noise variance, which includes the effect of the CSI errors.
    """

    G: Complex
    C: Complex
    noise: float

    @classmethod
    def for_precoders(cls, problem: Problem, W: Complex) -> "Subproblem":
        """Returns the subproblem for the precoders W `[device, device_antenna, stream]`."""
        received = problem.H @ W / 4 * problem.symbol_std
        C = (received * problem.symbol_std).sum(0)
        G = hstack_matrices(received)
        if problem.interference is not None:
            G = np.hstack([G, problem.interference / 2])
        return cls(G, C, problem.effective_noise(W) / 4)

    @property
    def B(self) -> Complex:
        """The matrix of the quadratic term, `[ap_antenna, ap_antenna]`."""
        return self.G @ herm(self.G) + self.noise * np.eye(len(self.G))

    @cached_property
    def left_svd(self) -> tuple[Complex, Real]:
        """G's left singular vectors U and singular values s, for which B U = U (s² + noise)."""
        return np.linalg.svd(self.G, full_matrices=False)[:2]


Update = Callable[[Subproblem, Complex], tuple[Complex, bool]]
"""Takes the subproblem and the last F; returns the next F and whether it met its tolerance."""


def _initial_directions(problem: Problem, options: Options) -> Complex:
    """Returns the initial F up to its scale. For "random" and "strongest" it is orthonormal."""
    warm_start = starts.warm_start_matrix(options)
    if warm_start is not None:
        return warm_start
    if options.starts_at("converged"):
        return fast.design_digital(problem, Options(*fast.LIMITS, seed=options.seed)).aggregation
    if options.starts_at("random"):
        return starts.random_directions(problem, options.seed)
    return starts.strongest_directions(problem)


def _initial_scale(problem: Problem, options: Options, F: Complex) -> float:
    """Returns the factor on the initial F, which by default is 1 for a warm or converged start."""
    if options.start_scale is not None:
        norm = spectral_norm(F) or 1.0
        return options.start_scale / (1.0 if isclose(norm, 1) else norm)  # adds no rounding error
    is_cold_start = options.starts_at("strongest") or options.starts_at("random")
    return starts.full_power_scale(problem, F) if is_cold_start else 1.0


def initial_aggregation(problem: Problem, options: Options) -> Complex:
    """Returns the F at which the alternation starts, before any constraint is applied to it."""
    F = _initial_directions(problem, options)
    return F * _initial_scale(problem, options, F)


def alternate(problem: Problem, options: Options, F: Complex, update: Update) -> Design:
    """Updates W and then F, until the relative decrease of the MSE is below the tolerance."""
    history: list[float] = []
    for _ in range(options.max_iterations):
        W = optimal_precoders(problem, F)
        F, update_converged = update(Subproblem.for_precoders(problem, W), F)
        history.append(problem.mse(F, W))
        if len(history) > 1 and history[-2] - history[-1] < options.tolerance * history[-1]:
            return problem.design(F, W, history, converged=update_converged)
    return problem.design(F, W, history, converged=False)


def _sum_gradient_steps(
    subproblem: Subproblem, F: Complex, optimum: Complex, iterations: int, tolerance: float
) -> tuple[Complex, bool]:
    """Returns the result of `projected_gradient` in closed form, if no step needs projecting.

    Along each eigenvector of B, a step shrinks the distance from the unconstrained `optimum` by the
    rate 1 - eigenvalue / λmax(B). A bisection finds the step at which the descent would stop.
    """
    U, s = subproblem.left_svd
    in_span = (F - optimum) @ U
    outside_span = F - optimum - in_span @ herm(U)
    # The last rate applies outside the span of U, where B is noise · I.
    rates = (s[0] ** 2 - np.append(s, 0) ** 2) / (s[0] ** 2 + subproblem.noise)

    def shrink_offset(factors: Real) -> Complex:
        return in_span * factors[:-1] @ herm(U) + outside_span * factors[-1]

    def has_stopped(steps: int) -> bool:
        last_step = shrink_offset(rates ** (steps - 1) * (1 - rates))
        return energy(last_step) <= tolerance**2 * energy(optimum + shrink_offset(rates**steps))

    converged = has_stopped(iterations)
    if converged:
        iterations = bisect_left(range(iterations), True, lo=1, key=has_stopped)
    return optimum + shrink_offset(rates**iterations), converged


def projected_gradient(
    subproblem: Subproblem, F: Complex, iterations: int, tolerance: float
) -> tuple[Complex, bool]:
    """Runs PGD from F under the constraint ‖F‖₂ <= 1, by equations (19) and (20) of the paper.

        F <- Proj(F - (F B - Cᴴ) / λmax(B))

    Returns:
        The last F, and whether the relative change of F fell to `tolerance` within `iterations`.
    """
    optimum = least_squares(subproblem, F)[0]
    if spectral_norm(optimum) + spectral_norm(F - optimum) <= 1:  # no step can reach the constraint
        return _sum_gradient_steps(subproblem, F, optimum, iterations, tolerance)
    largest_singular_value = subproblem.left_svd[1][0]
    step = 1 / (largest_singular_value**2 + subproblem.noise)
    shrinkage = 1 - step * subproblem.noise
    scaled_Gh = step * herm(subproblem.G)
    scaled_Ch = step * herm(subproblem.C)
    for _ in range(iterations):
        previous = F
        F = clip_spectral_norm(shrinkage * F - F @ subproblem.G @ scaled_Gh + scaled_Ch)
        if energy(F - previous) <= tolerance**2 * energy(F):
            return F, True
    return F, False


def least_squares(subproblem: Subproblem, _: Complex) -> tuple[Complex, bool]:
    """Returns the unconstrained optimum F = Cᴴ B⁻¹ (the LMMSE combiner), as an `Update` does.

    B is inverted through the singular values of G, so that a tiny noise variance does no harm.
    """
    U, s = subproblem.left_svd
    inverse_eigenvalues = np.where(s > 1e-14 * s[0], 1 / (s**2 + subproblem.noise), 0)
    return (herm(subproblem.C) @ U * inverse_eigenvalues) @ herm(U), True


def design_milac(problem: Problem, options: Options) -> Design:
    """Returns the design of Algorithm 1 (AO-PGD) for a passive MiLAC, which has ‖F‖₂ <= 1."""

    def update(subproblem: Subproblem, F: Complex) -> tuple[Complex, bool]:
        return projected_gradient(subproblem, F, options.inner_iterations, options.inner_tolerance)

    F = clip_spectral_norm(initial_aggregation(problem, options))
    return alternate(problem, options, F, update)


def design_digital(problem: Problem, options: Options) -> Design:
    """Returns the design of Algorithm 1 without the norm constraint, where F has a closed form."""
    return alternate(problem, options, initial_aggregation(problem, options), least_squares)


def _update_phases(B: Complex, C: Complex, baseband: Complex, analog: Complex) -> None:
    """Sets each entry of `analog` in turn to its best phase, given all others, in place.

    With the others fixed, the objective is a constant minus 2 Re(conj(entry) · coefficient), so the
    best phase is that of the coefficient.
    """
    gram = herm(baseband) @ baseband
    target = herm(C @ baseband)
    analog_B = analog @ B
    for chain, m in np.ndindex(analog.shape):
        self_term = gram[chain, chain] * B[m, m] * analog[chain, m]
        coefficient = self_term - gram[chain] @ analog_B[:, m] + target[chain, m]
        if coefficient:
            phasor = coefficient / abs(coefficient)
            analog_B[chain] += (phasor - analog[chain, m]) * B[m]
            analog[chain, m] = phasor


def design_hybrid(problem: Problem, options: Options) -> Design:
    """Returns a hybrid design by alternating optimisation, in the manner of Zhai et al.

    Each iteration updates the precoders, then every phase shift once, and then the baseband matrix
    by least squares. The start is the hybrid matrix that is nearest to the other solvers' start.
    """
    baseband, analog = starts.hybrid_start(options, _initial_directions(problem, options))
    analog = analog.copy()
    if options.starts_at("converged") and options.start_scale is None:
        baseband = baseband * best_scale(problem, baseband @ analog, rounds=3)
    baseband = baseband * _initial_scale(problem, options, baseband @ analog)

    def update(subproblem: Subproblem, _: Complex) -> tuple[Complex, bool]:
        nonlocal baseband
        B = subproblem.B
        C = subproblem.C
        _update_phases(B, C, baseband, analog)
        baseband = herm(np.linalg.lstsq(analog @ B @ herm(analog), analog @ C, rcond=None)[0])
        return baseband @ analog, True

    design = alternate(problem, options, baseband @ analog, update)
    return replace(design, baseband=baseband, analog=analog)
