"""The optimal precoders for a given F: the KKT solution of the paper's section III-A."""

import numpy as np

from aircomp_sim.beamforming.modes import modes, multipliers
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, Real, energy, herm


def optimal_precoders(problem: Problem, F: Complex) -> Complex:
    """W_k = A_kᴴ (A_k A_kᴴ + λ_k I)⁻¹ with A_k = F H_k / 4, as [K, N, L].

    Where A_k lacks full rank, which the paper rules out, the pseudo-inverse takes over.
    """
    amplitude = np.sqrt(problem.power)[:, None, None]
    links = modes(F @ problem.H * (amplitude / 4))
    lam = multipliers(links.gains, problem.ridge(F) * problem.power)
    return herm(links.inverted(lam)) * amplitude


def stream_gains(problem: Problem, F: Complex) -> Real:
    """[device, stream]: the squared singular values of F H_k / 4, times the device's budget."""
    return modes(F @ problem.H * np.sqrt(problem.power / 16)[:, None, None]).gains


def best_scale(problem: Problem, F: Complex, rounds: int = 1) -> float:
    """The factor c that minimises the MSE of c F with its optimal precoders.

    A grid search in log c. The first round is good to a factor of two, and each further round
    is seven times finer.
    """
    gains = stream_gains(problem, F)
    if not gains.any():
        return 1.0
    noise = problem.noise_variance / 4 * energy(F) + problem.noise.interference_power(F) / 4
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
        above = grid[max(best - 1, 0)]
        below = grid[min(best + 1, len(grid) - 1)]
        grid = above * (below / above) ** (np.arange(15) / 14)
    return scale
