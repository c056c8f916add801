"""The analytic MSE: the system model of the paper (Wang, Zhang, Li, Liu and Shi, section II).

K devices with N antennas each send L streams to an access point with M antennas. Device k has the
symbols s_k, the precoder W_k and the channel H_k, and the access point combines its antennas with
the aggregation matrix F. Equations (1), (3) and (4) of the paper are

    s = Σ s_k / K,    y = ½ Σ H_k W_k s_k + n,    ŝ = F y / (2K),    with n ~ CN(0, σ² I).

For independent symbols s_k ~ CN(0, I), the error ŝ - s of a time slot is CN(0, R) with

    R = (Σ Z_k Z_kᴴ + σ²/4 F Fᴴ + C/4) / K²,    Z_k = F H_k W_k / 4 - I.

F H_k W_k / 4 is the end-to-end gain of device k, and Z_k is its misalignment. C is the covariance
of the noise that the receiver itself adds to F y. It is zero in the paper, where the MSE tr R is
equation (9). With OFDM all this holds on each subcarrier, with that subcarrier's matrices.

A user's own data is given and not random. The misalignment then causes a known bias, and only the
noise contributes to the covariance of the error.

Simulated signals never pass through this module, so the empirical MSE is an independent check.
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
"""A result draws a warning if its normalised MSE (NMSE) is above this.

The NMSE is the MSE divided by that of an estimate which is always zero.
"""

UNBIASED_TRADE_OFF = (
    "also lowers the MSE, but it shrinks the mean towards zero. That suits a single estimate, and "
    "not federated learning or another iteration, in which noise averages out and a bias does not"
)
"""The end of the advice on `unbiased = false`, which `Link` and the notes on a run share."""


def end_to_end_gains(F: Complex, W: Complex, H: Complex) -> Complex:
    """Returns the end-to-end gains F H_k W_k / 4 side by side, as `[..., stream, device × stream]`.

    Args:
        F: `[..., stream, ap_antenna]`.
        W: `[..., device, device_antenna, stream]`.
        H: `[..., device, ap_antenna, device_antenna]`.
    """
    return hstack_matrices(F[..., None, :, :] @ H @ (W / 4))


@lru_cache(maxsize=8)
def ideal_gains(devices: int, streams: int) -> Complex:
    """Returns [I, ..., I], the end-to-end gains of a design without misalignment.

    The array is cached, so the caller must not change it.
    """
    return np.tile(np.eye(streams, dtype=complex), devices)


def noise_covariance(F: Complex, noise_variance: float, added_noise: Complex | float) -> Complex:
    """Returns (σ² F Fᴴ + C) / 4, the covariance of the noise in the receiver's outputs F y / 2.

    Args:
        F: `[..., stream, ap_antenna]`.
        noise_variance: σ², at each antenna.
        added_noise: C `[..., stream, stream]`, or 0.
    """
    return (noise_variance * F @ herm(F) + added_noise) / 4


def error_covariance(link_gains: Complex, noise: Complex) -> Complex:
    """Returns the error covariance R `[..., stream, stream]` for independent CN(0, I) symbols.

    Args:
        link_gains: The end-to-end gains `[..., stream, device × stream]`.
        noise: The covariance `[..., stream, stream]` of the noise in the receiver's outputs.
    """
    L = link_gains.shape[-2]
    K = link_gains.shape[-1] // L
    Z = link_gains - ideal_gains(K, L)
    return (np.vecdot(Z[..., None, :, :], Z[..., None, :]) + noise) / K**2


def mse(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> float:
    """Returns E‖ŝ - s‖², the MSE summed over the streams.

        MSE = (Σ v_k ‖F H_k W_k / 4 - I‖² + σ² ‖F‖² / 4 + tr C / 4) / K²

    With v_k = 1 and C = 0, this is equation (9) of the paper.

    Args:
        F: `[stream, ap_antenna]`.
        W: `[device, device_antenna, stream]`.
        H: `[device, ap_antenna, device_antenna]`.
        noise_variance: σ², at each antenna.
        added_noise: C `[stream, stream]`, or its trace as a number.
        symbol_variance: v `[device]`, the variance of each device's symbols, or one for all.

    Examples:
        >>> one = np.ones((1, 1, 1))
        >>> mse(F=np.ones((1, 1)), W=4 * one, H=one, noise_variance=1.0)
        0.25
    """
    K, _, L = W.shape
    Z = (F @ H @ W / 4 - ideal_gains(1, L)).reshape(K, -1)
    added_power = added_noise.trace().real if isinstance(added_noise, np.ndarray) else added_noise
    misalignment = (np.vecdot(Z, Z).real * symbol_variance).sum()
    return float(misalignment + (noise_variance * energy(F) + added_power) / 4) / K**2


def noiseless_outputs(link_gains: Complex, symbols: Complex) -> Complex:
    """Returns Σ F H_k W_k s_k / 4 `[slot, subcarrier, stream]`, the mean of the outputs F y / 2.

    Args:
        link_gains: The end-to-end gains `[slot or 1, subcarrier, stream, device × stream]`.
        symbols: `[slot, subcarrier, device, stream]`.
    """
    stacked_symbols = symbols.reshape(*symbols.shape[:2], -1)
    if len(link_gains) == 1:
        return apply_per_subcarrier(link_gains[0], stacked_symbols)
    return np.einsum("tslk,tsk->tsl", link_gains, stacked_symbols)


def cumulant_traces(R: Complex, bias: Complex | None = None) -> Real:
    """Returns the first three cumulants of ‖e‖² for e ~ CN(bias, R), each divided by (n - 1)!.

        κ_n / (n - 1)! = tr Rⁿ + n biasᴴ Rⁿ⁻¹ bias,    n = 1, 2, 3

    The first is the MSE, and the second is the variance of the squared error.

    Args:
        R: `[..., stream, stream]`.
        bias: `[..., stream]`, or None for zero.

    Returns:
        An array `[3, ...]`, whose first axis is the order n.
    """
    R_squared = np.einsum("...ij,...jk->...ik", R, R)
    higher_orders = (np.einsum("...ij,...ji->...", each, R) for each in (R, R_squared))
    without_bias = np.array([np.einsum("...ii->...", R), *higher_orders]).real
    if bias is None:
        return without_bias
    R_bias = np.einsum("...ij,...j->...i", R, bias)
    factors = (bias, bias), (2 * bias, R_bias), (3 * R_bias, R_bias)
    return without_bias + np.array([np.vecdot(a, b).real for a, b in factors])


def masked_cumulant_traces(R: Complex, bias: Complex, mask: Mask) -> Real:
    """Returns `cumulant_traces` when only some of the real and imaginary parts of e count.

    Those parts form a real Gaussian vector. Its squared norm has half the cumulants of that of a
    complex Gaussian vector with twice its covariance and √2 times its mean.

    Args:
        R: `[..., stream, stream]`.
        bias: `[..., stream]`.
        mask: `[..., 2 × stream]`, True for the parts that count. Each stream's real part is
            followed by its imaginary part, as in memory.
    """
    twice_covariance = np.kron(R.real, np.eye(2)) + np.kron(R.imag, [[0, -1], [1, 0]])
    mean = np.ascontiguousarray(bias).view(float) * mask
    return (
        cumulant_traces(twice_covariance * mask[..., None] * mask[..., None, :], np.sqrt(2) * mean)
        / 2
    )
