"""The optimal precoders for a given F, and the best scale of F.

The precoders solve the Karush-Kuhn-Tucker (KKT) conditions of section III-A of the paper.
"""

import numpy as np

from aircomp_sim.beamforming.modes import decompose, solve_multipliers
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, energy, herm


def _count_decomposition(problem: Problem, F: Complex) -> None:
    """Reports the multiply-adds of every device's F H_k and its singular value decomposition."""
    K, M, N = problem.H.shape
    count_macs(4 * K * N * len(F) * (M + 2 * len(F)))


def optimal_precoders(problem: Problem, F: Complex) -> Complex:
    """Returns W `[device, device_antenna, stream]`, by equations (16) and (17) of the paper.

        W_k = A_kᴴ (A_k A_kᴴ + λ_k I)⁻¹,  with A_k = F H_k / 4

    λ_k is the smallest value, no less than the CSI error penalty, that keeps W_k within its power
    budget. Where A_k lacks full rank, which the paper rules out, the inverse is a pseudo-inverse.
    """
    _count_decomposition(problem, F)
    amplitude = np.sqrt(problem.power)[:, None, None]  # scales every budget to 1
    modes = decompose(F @ problem.H * (amplitude / 4))
    lam = solve_multipliers(modes.gains, problem.csi_error_penalty(F) * problem.power)
    return herm(modes.apply_inverse_gram(lam)) * amplitude


def mode_gains(problem: Problem, F: Complex) -> Real:
    """Returns the squared singular values of √P_k F H_k / 4 `[device, mode]`, in no order."""
    _count_decomposition(problem, F)
    return decompose(F @ problem.H * np.sqrt(problem.power / 16)[:, None, None]).gains


def best_scale(problem: Problem, F: Complex, rounds: int = 1) -> float:
    """Returns the factor c that minimises the MSE of c F with its optimal precoders.

    The method is a grid search in log c. Its first round is accurate to a factor of two, and each
    further round is seven times finer. If no signal passes through F, the factor is 1.
    """
    gains = mode_gains(problem, F)
    if not gains.any():
        return 1.0
    noise = problem.noise_variance / 4 * energy(F) + problem.noise.interference_power(F) / 4
    csi_penalty = problem.csi_error_penalty(F) * problem.power
    variances = np.ones(len(gains)) * problem.symbol_variance

    # The optimum lies below three scales: the one at which every device can invert its channel, the
    # one at which the noise alone gives an NMSE of 0 dB, and the optimum for vanishing signals.
    inversion_scale = np.sqrt((1 / np.where(gains > 0, gains, np.inf)).sum(1).max())
    noise_limited_scale = np.sqrt(problem.streams * variances.sum() / noise)
    low_snr_scale = variances @ np.sqrt(gains.sum(1)) / noise
    largest = min(inversion_scale, noise_limited_scale, low_snr_scale)
    smallest = min(largest / 4, 0.5 / (1 / low_snr_scale + np.sqrt(gains.sum(1).max())))
    grid = largest * 0.5 ** np.arange(np.log2(largest / smallest) + 1)
    tolerance = 1e-2 if rounds == 1 else 1e-10
    for _ in range(rounds):
        squared_grid = grid[:, None] ** 2
        scaled_gains = squared_grid[..., None] * gains  # [grid point, device, mode]
        count_macs(20 * scaled_gains.size)
        lam = solve_multipliers(scaled_gains, squared_grid * csi_penalty, tolerance)
        inverse = 1 / (np.where(scaled_gains == 0, 1.0, scaled_gains) + lam[..., None])
        powers = (scaled_gains * inverse**2).sum(2)
        misalignment = ((1 - scaled_gains * inverse) ** 2).sum(2)
        effective_noise = noise + powers @ (variances * csi_penalty)
        cost = misalignment @ variances + squared_grid[:, 0] * effective_noise
        best = int(np.argmin(cost))
        scale = float(grid[best])
        above = grid[max(best - 1, 0)]
        below = grid[min(best + 1, len(grid) - 1)]
        grid = above * (below / above) ** (np.arange(15) / 14)
    return scale
