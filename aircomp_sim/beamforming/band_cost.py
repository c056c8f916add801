"""The MSE of many subcarriers as a function of their F alone, with the precoders eliminated.

The cost is K² MSE. On one subcarrier it is the function that `fast.lagrangian` derives:

    Σ_k [ v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k ] + (σ² ‖F‖² + ‖F U‖²) / 4

Here S_k = P_k F H_k H_kᴴ Fᴴ / 16, v_k is the symbol variance, and U is the interference. μ_k is
λ_k / v_k plus the CSI error penalty, and λ_k is the Lagrange multiplier of device k's power budget.
If the subcarriers share that budget, they also share λ_k. Powers are fractions of the budget, and S
without an index is the number of subcarriers.
"""

from copy import copy
from dataclasses import replace
from math import sqrt

import numpy as np

from aircomp_sim.beamforming.modes import Modes, decompose, solve_multipliers
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, energies, herm
from aircomp_sim.host.compiled import compiled

# The best scale c is found by bisection on ln c², in an interval of this width.
_LOG_SCALE_RANGE = 140.0
_MAX_NEWTON_STEPS = 100


@compiled
def _add_pooled_multipliers(mu: Real, gains: Real, variances: Real, tolerance: float) -> None:
    """Adds λ_k / v_k to `mu`, with the smallest λ_k >= 0 that keeps the mean power within 1.

    This is the Newton iteration of `solve_multipliers`, for a budget that the subcarriers share.

    Args:
        mu: `[subcarrier, device]`, which holds the CSI error penalty on entry.
        gains: The eigenvalues of the S_k, `[subcarrier, device, mode]`.
        variances: The symbol variances v `[subcarrier, device]`.
        tolerance: The amount by which the mean power may exceed 1.
    """
    S, K, L = gains.shape
    for k in range(K):
        lam = 0.0
        for _ in range(_MAX_NEWTON_STEPS):
            power = 0.0
            slope = 0.0  # -½ d power / dλ
            for s in range(S):
                for i in range(L):
                    if gains[s, k, i] > 0:
                        inverse = 1 / (variances[s, k] * (gains[s, k, i] + mu[s, k]) + lam)
                        mode_power = gains[s, k, i] * (variances[s, k] * inverse) ** 2 / S
                        power = power + mode_power
                        slope = slope + mode_power * inverse
            if not power > 1 + tolerance:
                break
            lam += (sqrt(power) - 1) * power / slope
        for s in range(S):
            mu[s, k] += lam / variances[s, k]


@compiled
def _add_device_terms(
    gains: Real, mu: Real, csi_penalty: Real, variances: Real, costs: Real, powers: Real
) -> None:
    """Adds the sum over k to `costs` `[subcarrier]`, and the powers to `[subcarrier, device]`."""
    S, K, L = gains.shape
    for s in range(S):
        for k in range(K):
            term = csi_penalty[s, k] - mu[s, k]  # -λ_k / v_k
            for i in range(L):
                inverse = 1 / (gains[s, k, i] + mu[s, k]) if gains[s, k, i] > 0 else 0.0
                term += mu[s, k] * inverse if gains[s, k, i] > 0 else 1.0
                powers[s, k] += gains[s, k, i] * inverse * inverse
            costs[s] += variances[s, k] * term


class BandCost:
    """Evaluates each subcarrier's K² MSE for a given F and the optimal precoders.

    If the subcarriers share a power budget, only the sum of their costs has that meaning.

    Every method takes F `[subcarrier, stream, ap_antenna]`. A `noise_factor` multiplies the power
    of the noise, the interference and the CSI errors, for a continuation in the SNR.

    Args:
        band: The design problem.
        single_precision: Whether to keep the channels in single precision, which is enough for a
            search. Reading them from memory takes most of an evaluation's time.

    Attributes:
        noise: σ² / 4 `[subcarrier]`, the weight of ‖F‖² in the cost.
        channel_scale: The factor by which `channels` is divided.
        error_variances: `[subcarrier, device]`, the CSI errors' variance in √P_k H_k / 4.
        symbol_variances: `[subcarrier, device]`.
    """

    def __init__(self, band: Band, single_precision: bool = False) -> None:
        S, K, M, N = band.H.shape
        self._shape = (S, band.streams, K, N)
        self._band = band
        # G is √P_k H_k / 4, divided by a scale that keeps it within the range of single precision.
        amplitudes = np.sqrt(band.power / 16)
        self.channel_scale = float(np.abs(band.H[S // 2]).max() * amplitudes.max()) or 1.0
        weights = (amplitudes / self.channel_scale)[..., None, None]
        G = np.empty((S, M, K, N), np.complex64 if single_precision else complex)
        np.multiply(band.H, weights, out=G.swapaxes(1, 2))
        self._G = G.reshape(S, 1, M, -1)  # for one product with each row of F, which is quickest
        self.error_variances = band.error_variance * band.power / 16
        self.symbol_variances = np.ascontiguousarray(band.symbol_variance)
        self.noise = band.noise_variance / 4

    @property
    def channels(self) -> Complex:
        """√P_k H_k / 4 over `channel_scale`, `[subcarrier, device, device_antenna, ap_antenna]`."""
        S, _, K, N = self._shape
        return self._G[:, 0].mT.reshape(S, K, N, -1)

    @property
    def interference(self) -> Complex | None:
        """U `[subcarrier, ap_antenna, source]`, or None."""
        return self._band.interference

    def with_interference(self, interference: Complex | None) -> "BandCost":
        """Returns the same cost for another U `[subcarrier, ap_antenna, source]`."""
        other = copy(self)
        other._band = replace(self._band, interference=interference)
        return other

    def _decompose(self, F: Complex) -> tuple[Modes, Real, Real]:
        """Returns the modes of √P_k F H_k / 4, their gains `[S, K, L]`, and each ‖F‖²."""
        S, L, K, N = self._shape
        count_macs(4 * S * K * N * L * (F.shape[2] + 2 * L))
        rows = (self.channel_scale * F).astype(self._G.dtype, copy=False)[:, :, None]
        modes = decompose((rows @ self._G).reshape(S, L, K, N).swapaxes(1, 2))
        return modes, modes.gains.reshape(S, K, L), energies(F)

    def solve_multipliers(self, gains: Real, csi_penalty: Real, tolerance: float = 1e-10) -> Real:
        """Returns μ `[subcarrier, device]`."""
        if not self._band.is_pooled:
            return solve_multipliers(gains, csi_penalty, tolerance)
        mu = csi_penalty.copy()
        _add_pooled_multipliers(mu, gains, self.symbol_variances, tolerance)
        return mu

    def _device_terms(self, gains: Real, csi_penalty: Real) -> tuple[Real, Real, Real]:
        """Returns the sum over k `[subcarrier]`, and μ and the powers `[subcarrier, device]`."""
        mu = self.solve_multipliers(gains, csi_penalty)
        costs = np.zeros(len(gains))
        powers = np.zeros(csi_penalty.shape)
        _add_device_terms(gains, mu, csi_penalty, self.symbol_variances, costs, powers)
        return costs, mu, powers

    def precoders(self, F: Complex) -> Complex:
        """Returns the optimal W `[subcarrier, device, device_antenna, stream]`."""
        S, L, K, N = self._shape
        modes, gains, F_energy = self._decompose(F)
        mu = self.solve_multipliers(gains, self.error_variances * F_energy[:, None], 1e-13)
        W = herm(modes.apply_inverse_gram(mu.ravel())).reshape(S, K, N, L)
        return W * np.sqrt(self._band.power)[..., None, None]

    def best_scales(
        self,
        F: Complex,
        noise_factor: float = 1.0,
        receiver_noise: Real | float = 0.0,
        bisections: int = 20,
    ) -> Real:
        """Returns the factor c `[subcarrier]` that minimises the cost of c F.

        If the subcarriers share a power budget, it is the best factor that all have in common.
        Where no signal passes through F, it is 1. The method is a bisection on the cost's slope,
        below the scale at which the noise alone gives an NMSE of 0 dB. `receiver_noise` is the cost
        of the receiver's own noise at c = 1. After 12 `bisections`, c is at most 2% too large.
        """
        _, gains, F_energy = self._decompose(F)
        sum_if_pooled = np.sum if self._band.is_pooled else np.asarray
        variances = self.symbol_variances
        csi_penalty = noise_factor * self.error_variances * F_energy[:, None]
        interference = self._band.noise.interference_power(F) / 4
        noise_costs = noise_factor * (self.noise * F_energy + receiver_noise + interference)
        noise = sum_if_pooled(noise_costs)
        has_signal = np.broadcast_to(sum_if_pooled(gains.any((1, 2))) > 0, len(F))
        cost_at_zero = sum_if_pooled(variances.sum(1)) * F.shape[1]
        log_upper = np.log(cost_at_zero / np.where(has_signal, noise, 1.0))
        width = _LOG_SCALE_RANGE
        count_macs(20 * bisections * gains.size)
        for _ in range(bisections):
            width = width / 2
            c_squared = np.exp(log_upper - width)
            scaled_penalty = c_squared[:, None] * csi_penalty
            _, mu, powers = self._device_terms(c_squared[:, None, None] * gains, scaled_penalty)
            # The cost's derivative in ln c² is c² noise - Σ λ_k power_k.
            saving = sum_if_pooled(np.vecdot(variances * powers, mu - scaled_penalty))
            log_upper -= np.where(c_squared * noise > saving, width, 0.0)
        return np.where(has_signal, np.exp(log_upper / 2), 1.0)

    def __call__(self, F: Complex, noise_factor: float = 1.0) -> tuple[Real, Complex]:
        """Returns the costs `[subcarrier]`, and their gradients with respect to conj(F)."""
        S, L, K, N = self._shape
        modes, gains, F_energy = self._decompose(F)
        variances = self.symbol_variances
        errors = noise_factor * self.error_variances
        noise = noise_factor * self.noise
        device_costs, mu, powers = self._device_terms(gains, errors * F_energy[:, None])

        # With A_k = F G_k, the sum over k has the gradient -Σ v_k μ_k (S_k + μ_k I)⁻² A_k G_kᴴ.
        count_macs(4 * F.size * K * N)
        weighted = modes.apply_inverse_gram(mu.ravel(), 2.0, (variances * mu).ravel())
        columns = np.empty((S, L, K, N), self._G.dtype)
        np.conjugate(weighted.reshape(S, K, L, N).swapaxes(1, 2), out=columns)
        downhill = (self._G @ columns.reshape(S, L, -1, 1))[..., 0].conj().astype(complex)
        effective_noise = noise + np.vecdot(variances * errors, powers)
        costs = device_costs + noise * F_energy
        gradients = effective_noise[:, None, None] * F - self.channel_scale * downhill
        if self._band.interference is not None:
            costs += noise_factor / 4 * self._band.noise.interference_power(F)
            gradients += noise_factor / 4 * self._band.noise.interference_gradient(F)
        return costs, gradients
