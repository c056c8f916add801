"""The optimal precoders for a given F: the KKT solution of the paper's section III-A."""

import numpy as np

from aircomp_sim.beamforming.problem import Design, Problem
from aircomp_sim.core.arrays import Complex, Real, energy, herm

NULL_GAIN = 1e-14
"""A direction whose power gain is this far below the device's strongest counts as blocked."""

_NEGLIGIBLE_GAIN = 1e-150


def without_null_gains(gains: Real) -> Real:
    """Sets the gains [..., L] that are only rounding error to exactly zero."""
    floor = NULL_GAIN * gains.max(-1, keepdims=True) + _NEGLIGIBLE_GAIN
    return np.where(gains > floor, gains, 0.0)


def multipliers(gains: Real, floor: Real | float = 0.0, tolerance: float = 1e-13) -> Real:
    """The least λ >= floor with Σ gains / (gains + λ)² <= 1, for gains [..., L].

    Newton's method on 1 / ‖W(λ)‖, which is concave and almost linear, climbs to the root from
    below. It finds the same λ as the paper's bisection, in a few steps.
    """
    lam = np.maximum((np.sqrt(gains) - gains).max(-1), floor)
    padded = gains + (gains == 0)
    for _ in range(100):
        inverse = 1 / (padded + lam[..., None])
        shares = gains * inverse * inverse
        used = np.maximum(shares.sum(-1), 1.0)
        if used.max() <= 1 + tolerance:
            break
        slope = (shares * inverse).sum(-1) + _NEGLIGIBLE_GAIN
        lam = lam + (np.sqrt(used) - 1) * used / slope
    return lam


def optimal_precoders(problem: Problem, F: Complex) -> Complex:
    """W_k = A_kᴴ (A_k A_kᴴ + λ_k I)⁻¹ with A_k = F H_k / 4, as [K, N, L].

    Where A_k lacks full rank, which the paper rules out, the pseudo-inverse takes over.
    """
    amplitude = np.sqrt(problem.power)[:, None, None]
    U, s, Vh = np.linalg.svd(F @ problem.H * (amplitude / 4), full_matrices=False)
    gains = without_null_gains(s**2)
    lam = multipliers(gains, problem.ridge(F) * problem.power)
    weights = np.sqrt(gains) / (gains + (gains == 0) + lam[:, None])
    return herm((U * weights[:, None, :]) @ Vh) * amplitude


def stream_gains(problem: Problem, F: Complex) -> Real:
    """[device, stream]: the squared singular values of F H_k / 4, times the device's budget."""
    A = F @ problem.H
    return without_null_gains(np.linalg.eigvalsh(A @ herm(A)) * (problem.power[:, None] / 16))


def best_scale(problem: Problem, F: Complex, rounds: int = 1) -> float:
    """The factor c that minimises the MSE of c F with its optimal precoders.

    A grid search in log c. The first round is good to a factor of two, and each further round
    is seven times finer.
    """
    gains = stream_gains(problem, F)
    if not gains.any():
        return 1.0
    noise = problem.noise_variance / 4 * energy(F)
    ridge = problem.ridge(F) * problem.power
    weights = np.ones(len(gains)) * problem.symbol_variance

    # The optimum lies below the scale at which every device inverts its channel, the one at which
    # the noise alone is worse than silence, and the one that is best for vanishing signals.
    inverts = (1 / np.where(gains > 0, gains, np.inf)).sum(1).max()
    weak_signal = weights @ np.sqrt(gains.sum(1)) / noise
    top = min(np.sqrt(inverts), np.sqrt(problem.streams * weights.sum() / noise), weak_signal)
    bottom = min(top / 4, 0.5 / (1 / weak_signal + np.sqrt(gains.sum(1).max())))
    grid = top * 0.5 ** np.arange(np.log2(top / bottom) + 1)
    for _ in range(rounds):
        square = grid[:, None] ** 2
        scaled = square[..., None] * gains
        lam = multipliers(scaled, square * ridge, tolerance=1e-2 if rounds == 1 else 1e-10)
        inverse = 1 / (scaled + (scaled == 0) + lam[..., None])
        used = (scaled * inverse**2).sum(2)
        missed = ((1 - scaled * inverse) ** 2).sum(2)
        cost = missed @ weights + square[:, 0] * (noise + used @ (weights * ridge))
        best = int(np.argmin(cost))
        scale = float(grid[best])
        above, below = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        grid = above * (below / above) ** (np.arange(15) / 14)
    return scale


def refit(problem: Problem, F: Complex, free_gain: bool) -> tuple[float, Design]:
    """The best scalar gain, if one is free, and precoders for an F that cannot be changed."""
    gain = best_scale(problem, F, rounds=4) if free_gain else 1.0
    return gain, problem.design(gain * F, optimal_precoders(problem, gain * F))
