"""The MIMO multiple-access channel: all devices send codewords at once, and each one is decoded.

Iterative water-filling (Yu, Rhee, Boyd and Cioffi, 2004) gives the precoders that reach the sum
capacity. With those, each decoding order of successive interference cancellation (SIC) gives a
corner point of the rate region, and time sharing gives any convex combination of the corners.

The combination of least norm has the most even rates. It minimises Σ_k f(R_k) for every convex f
(Fujishige, 1980), and so it minimises the MSE too.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices
from aircomp_sim.core.errors import InputError
from aircomp_sim.references.base import CodedReference, water_filling

_MAX_SNR = 1e12  # beyond it, the rounding error in the received covariance rivals the noise
_MAX_WATER_FILLING_PASSES = 50  # each pass updates every device once
_MAX_CORNERS = 400  # the iteration limit of Wolfe's algorithm
# The tolerance of a device's rate, in nats. Times slots / L, it is the relative error of the MSE.
_RATE_TOLERANCE = 1e-3


def _precode_for_sum_capacity(G: Complex, is_pooled: bool) -> Complex:
    """Returns the precoded channels A_k = G_k W_k that reach the sum capacity.

    Iterative water-filling maximises log det(I + Σ_k A_k A_kᴴ). Each device in turn water-fills
    over its own channel, and treats the other devices' signals as noise.

    Args:
        G: The normalised channels `[subcarrier, device, ap_antenna, device_antenna]`. The result
            has the same shape.
        is_pooled: Whether the subcarriers share one power budget.
    """
    _, K, M, N = G.shape
    A = G / np.sqrt(N)  # equal power on all antennas
    capacity = -np.inf
    for _ in range(_MAX_WATER_FILLING_PASSES):
        covariance = np.eye(M) + hstack_matrices(A) @ herm(hstack_matrices(A))
        previous_capacity = capacity
        capacity = np.linalg.slogdet(covariance)[1].mean()
        if capacity - previous_capacity < K * _RATE_TOLERANCE:
            break
        for G_k, A_k in zip(G.swapaxes(0, 1), A.swapaxes(0, 1), strict=True):
            covariance -= A_k @ herm(A_k)  # leaves the noise and the other devices
            gains, eigenvectors = np.linalg.eigh(herm(G_k) @ np.linalg.solve(covariance, G_k))
            powers = water_filling(gains, np.ones(gains.shape), is_pooled)
            A_k[...] = G_k @ eigenvectors * np.sqrt(powers)[:, None]
            covariance += A_k @ herm(A_k)
    return A


def _sic_rates(A: Complex) -> Real:
    """Returns the rates `[device]` of SIC that decodes the last device first, in nats.

    Only the devices before it interfere with a device. For the precoded channels A side by side,
    the Cholesky factor of I + Aᴴ A has √(1 + SINR) of each column on its diagonal. The columns are
    taken in groups of at most 2M, which bounds the size of the matrices.
    """
    S, K, M, N = A.shape
    group_count = -(-K * N // (2 * M))
    covariance = None  # of the noise and the earlier groups; None stands for I
    column_rates = []
    for group in np.array_split(hstack_matrices(A), group_count, 2):
        gram = herm(group) @ (group if covariance is None else np.linalg.solve(covariance, group))
        diagonal = np.linalg.cholesky(np.eye(group.shape[2]) + gram).diagonal(0, 1, 2).real
        column_rates.append(2 * np.log(diagonal))
        if group_count > 1:
            covariance = (np.eye(M) if covariance is None else covariance) + group @ herm(group)
    return np.hstack(column_rates).reshape(S, K, N).sum(2).mean(0)


def _find_most_even_rates(A: Complex) -> Real:
    """Returns the most even rates that the precoded channels A allow, in rising order.

    Wolfe's minimum-norm-point algorithm adds one corner point at a time, and brackets the optimum:

    - Time sharing between these corners is achievable, so it is at most as even as the optimum.
    - The isotonic regression of a corner obeys only the sum-rate limits along its own decoding
      order, so it is at least as even as the optimum.

    The search ends once the variances of the two agree, and returns the second. So any remaining
    error favours this reference.
    """
    K = A.shape[1]
    # The achievable rates less their mean. At first, the channels' norms stand in to give an order.
    time_shared = np.linalg.norm(A, axis=(2, 3)).mean(0)
    corners = np.empty((K, 0))  # [device, corner], each less its mean
    tightest = None
    for _ in range(_MAX_CORNERS):
        order = time_shared.argsort()  # the device with the least rate is decoded last
        corner = _sic_rates(A[:, order])
        relaxed = scipy.optimize.isotonic_regression(corner).x
        if tightest is None or relaxed.var() > tightest.var():
            tightest = relaxed
        corners = np.column_stack([corners, (corner - corner.mean())[order.argsort()]])

        # Non-negative least squares for corners @ x = 0 and Σ x = 1 gives, up to a factor, the
        # convex combination of least norm.
        equations = np.vstack([corners, np.ones(corners.shape[1])])
        right_side = np.eye(1, K + 1, K)[0]
        time_shares = scipy.optimize.nnls(equations, right_side, maxiter=100 * K)[0]
        time_shared = corners @ time_shares / time_shares.sum()
        corners = corners[:, time_shares > 0]
        if time_shared.var() - tightest.var() < _RATE_TOLERANCE:
            break
    assert tightest is not None
    return tightest


@dataclass(frozen=True, kw_only=True)
class CodedMultiplexing(CodedReference):
    """The devices share the sum capacity equally, as far as the weakest can carry their share."""

    def estimate_seconds(self, devices: int) -> float:
        return 0.02 * max(1, devices / 20)

    def working_bytes(self, antennas: int) -> int:
        return 16 * 4 * antennas**2  # four complex M×M matrices

    def rates(self, G: Complex, is_pooled: bool) -> Real:
        if (np.abs(G) ** 2).sum((1, 2, 3)).max() > _MAX_SNR:
            raise InputError(
                f"references.{self.name}: the signals together are over 120 dB above the noise, "
                "which is beyond the numerical precision of this reference. Lower the SNR, or "
                "remove the reference"
            )
        return _find_most_even_rates(_precode_for_sum_capacity(G, is_pooled))
