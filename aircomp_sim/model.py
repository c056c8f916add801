"""The link equations of Wang, Zhang, Li, Liu and Shi, section II.

With y = ½ Σ H_k W_k s_k + n and ŝ = F y / (2K), the error ŝ - s of a slot is CN(0, R) with

    R = (Σ Z_k Z_kᴴ + σ²/4 F Fᴴ + C/4) / K²,    Z_k = F H_k W_k / 4 - I.

C is the covariance of the noise that the receiver adds to F y. It is zero in the paper.

With OFDM this holds on each subcarrier, with matrices of its own.

That R averages over independent symbols. For users' own data the symbols are given, and only the
noise is random.
"""

from functools import lru_cache

import numpy as np

from aircomp_sim.core.arrays import (
    Complex,
    Mask,
    Real,
    apply_per_subcarrier,
    energy,
    herm,
    hstack_matrices,
)

NMSE_WARNING_THRESHOLD = 1.01
"""From this multiple of the error of answering zero on, a result draws a warning."""

UNBIASED_TRADE_OFF = (
    "also lowers the MSE, but it shrinks the mean towards zero. That suits a single estimate, and "
    "not federated learning or another iteration, in which noise averages out and a bias does not"
)
"""The end of the advice on `unbiased = false`, which `Link` and the notes on a run share."""


def arrivals(F: Complex, W: Complex, H: Complex) -> Complex:
    """F H_k W_k / 4 side by side, [..., L, K L].

    F is [..., L, M], W is [..., K, N, L] and H is [..., K, M, N].
    """
    return hstack_matrices(F[..., None, :, :] @ H @ (W / 4))


@lru_cache(maxsize=8)
def identities(devices: int, streams: int) -> Complex:
    """The arrivals of an exact design."""
    return np.tile(np.eye(streams, dtype=complex), devices)


def noise_covariance(F: Complex, noise_variance: float, added_noise: Complex | float) -> Complex:
    """Of F y / 2, with C [L, L]."""
    return (noise_variance * F @ herm(F) + added_noise) / 4


def error_covariance(arrived: Complex, noise: Complex) -> Complex:
    """R [..., L, L], from the arrivals and the covariance of the noise."""
    L = arrived.shape[-2]
    K = arrived.shape[-1] // L
    Z = arrived - identities(K, L)
    return (np.vecdot(Z[..., None, :, :], Z[..., None, :]) + noise) / K**2


def mse(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> float:
    """E‖ŝ - s‖², summed over the streams. `symbol_variance` [K] weighs each device's term.

    >>> one = np.ones((1, 1, 1))
    >>> mse(F=np.ones((1, 1)), W=4 * one, H=one, noise_variance=1.0)
    0.25
    """
    K, _, L = W.shape
    Z = (F @ H @ W / 4 - identities(1, L)).reshape(K, -1)
    added = added_noise.trace().real if isinstance(added_noise, np.ndarray) else added_noise
    misaligned = (np.vecdot(Z, Z).real * symbol_variance).sum()
    return float(misaligned + (noise_variance * energy(F) + added) / 4) / K**2


def mean_for(arrived: Complex, symbols: Complex) -> Complex:
    """The mean [slot, S, L] of F y / 2 on S subcarriers, for the symbols [slot, S, K, L]."""
    flat = symbols.reshape(*symbols.shape[:2], -1)
    if len(arrived) == 1:
        return apply_per_subcarrier(arrived[0], flat)
    return np.einsum("tslk,tsk->tsl", arrived, flat)


def traces(R: Complex, bias: Complex | None = None) -> Real:
    """[3, ...]: tr Rⁿ + n biasᴴ Rⁿ⁻¹ bias for n = 1, 2, 3, with R [..., L, L] and bias [..., L].

    Times (n - 1)!, these are the cumulants of ‖e‖² for e ~ CN(bias, R).
    """
    square = np.einsum("...ij,...jk->...ik", R, R)
    higher = (np.einsum("...ij,...ji->...", each, R) for each in (R, square))
    central = np.array([np.einsum("...ii->...", R), *higher]).real
    if bias is None:
        return central
    shaped = np.einsum("...ij,...j->...i", R, bias)
    pairs = (bias, bias), (2 * bias, shaped), (3 * shaped, shaped)
    return central + np.array([np.vecdot(a, b).real for a, b in pairs])


def traces_of_parts(R: Complex, bias: Complex, kept: Mask) -> Real:
    """As `traces`, for only some of the real and imaginary parts of e.

    `kept` [..., 2 L] marks them, in the order in which they lie in memory. A real Gaussian vector
    has half the traces of a complex one with twice its covariance and √2 times its mean.
    """
    doubled = np.kron(R.real, np.eye(2)) + np.kron(R.imag, [[0, -1], [1, 0]])
    mean = np.ascontiguousarray(bias).view(float) * kept
    return traces(doubled * kept[..., None] * kept[..., None, :], np.sqrt(2) * mean) / 2
