"""The link equations of Wang, Zhang, Li, Liu and Shi, section II.

With y = ½ Σ H_k W_k s_k + n and ŝ = F y / (2K), the error ŝ - s of a slot is CN(0, R) with

    R = (Σ Z_k Z_kᴴ + σ²/4 F Fᴴ + C/4) / K²,    Z_k = F H_k W_k / 4 - I.

C is the covariance of the noise that the receiver adds to F y. It is zero in the paper.
"""

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm


def error_covariance(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> Complex:
    """R [..., L, L] for F [L, M], W [K, N, L], H [..., K, M, N] and C [L, L].

    `symbol_variance` [K] weighs each device's term of the sum.
    """
    K, _, L = W.shape
    Z = (F @ H @ W / 4 - np.eye(L)) * np.sqrt(symbol_variance).reshape(-1, 1, 1)
    Z = Z.swapaxes(-3, -2).reshape(*Z.shape[:-3], L, K * L)
    return (Z @ herm(Z) + (noise_variance * F @ herm(F) + added_noise) / 4) / K**2


def mse(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> float:
    """E‖ŝ - s‖², summed over the streams.

    >>> one = np.ones((1, 1, 1))
    >>> mse(F=np.ones((1, 1)), W=4 * one, H=one, noise_variance=1.0)
    0.25
    """
    R = error_covariance(F, W, H, noise_variance, added_noise, symbol_variance)
    return float(np.trace(R).real)
