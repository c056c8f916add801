"""The cost that the tracker minimises, and its gradients in the baseband matrices.

The cost is K² MSE, summed over the subcarriers, with the precoders eliminated as in
`beamforming/band_cost.py`. It is the maximum over the multipliers λ >= 0 of the Lagrangian

    Σ_s Σ_k [ v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k ] + Σ_s [ tr D C Dᴴ + ‖D A U‖² ] / 4.

Here S_k = F G_k G_kᴴ Fᴴ with F = D A and G_k = √P_k H_k / 4. C is the covariance of the noise at
the RF chains, and U is the interference. Powers are fractions of the budget. `budgets.py` explains
the axes `group` and `member`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.modes import Modes, decompose
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.rf_chains import OwnNoise
from aircomp_sim.host.compiled import compiled
from aircomp_sim.tuning.tracking import budgets
from aircomp_sim.tuning.tracking.algebra import identity, inner_products, multiply
from aircomp_sim.tuning.tracking.budgets import DeviceTerms, Gains

_NO_OWN_NOISE = OwnNoise(0.0, 0.0)


@dataclass(frozen=True)
class AtChains:
    """The link up to the RF chains.

    Attributes:
        channels: (A G_k)ᴴ `[subcarrier, device, device_antenna, rf_chain]`.
        leak: A U / 2 `[subcarrier, rf_chain, source]`, or None without interference.
        noise: C / 4 `[subcarrier, rf_chain, rf_chain]`. Without a network the noise is white, and
            this is its variance `[subcarrier, 1, 1]`.
        gram: A Aᴴ `[subcarrier, rf_chain, rf_chain]`, or None if there is no network.
    """

    channels: Complex
    leak: Complex | None
    noise: Complex
    gram: Complex | None = None

    def times_gram(self, D: Complex) -> Complex:
        """Returns D A Aᴴ, the gradient of ‖F‖²."""
        return D if self.gram is None else multiply(D, self.gram)

    def times_noise(self, D: Complex) -> Complex:
        """Returns D C / 4, the gradient of the noise's cost."""
        return D * self.noise if self.gram is None else multiply(D, self.noise)

    def times_interference(self, D: Complex) -> Complex:
        """Returns D A U Uᴴ Aᴴ / 4, the gradient of the interference's cost."""
        assert self.leak is not None
        return multiply(multiply(D, self.leak), herm(self.leak))


@dataclass(frozen=True)
class Iterate:
    """Baseband matrices behind a network, with all that the cost needs of them.

    Attributes:
        chains: The link up to the RF chains.
        baseband: D `[subcarrier, stream, rf_chain]`.
        modes: The singular value decompositions of the F G_k.
        gains: Their gains, with all else that decides the devices' powers.
        energy: ‖F‖² `[subcarrier]`.
        noise_cost: `[subcarrier]`, the cost of the noise.
        leak_cost: `[subcarrier]`, the cost of the interference, or 0 if there is none.
    """

    chains: AtChains
    baseband: Complex
    modes: Modes
    gains: Gains
    energy: Real
    noise_cost: Real
    leak_cost: Real | float

    @property
    def disturbance_cost(self) -> Real:
        """The cost `[group]` of the noise and the interference."""
        costs = self.noise_cost + self.leak_cost
        return costs if len(costs) == len(self.gains.modes) else costs.sum(keepdims=True)

    @cached_property
    def optimal_terms(self) -> DeviceTerms:
        """The devices' terms with the optimal precoders."""
        return budgets.meet_budgets(self.gains)

    def lagrangian(self, terms: DeviceTerms) -> Real:
        """Returns the Lagrangian `[group]` for the multipliers that these terms have."""
        return terms.costs + self.disturbance_cost

    @property
    def cost(self) -> Real:
        """The cost `[group]` with the optimal precoders."""
        return self.lagrangian(self.optimal_terms)

    def find_best_scales(self) -> Real:
        """Returns the factor `[group]` on the baseband matrices that minimises the cost."""
        return budgets.find_best_scales(self.gains, self.disturbance_cost)

    def scaled(self, factors: Real) -> "Iterate":
        """Returns the iterate whose baseband matrices are multiplied by `factors` `[group]`."""
        squares = factors**2
        U, rows, _ = self.modes
        scaled_rows = rows.reshape(len(factors), -1) * factors[:, None]
        gains = self.gains.scaled(squares)
        return replace(
            self,
            baseband=self.baseband * factors[:, None, None],
            modes=Modes(U, scaled_rows.reshape(rows.shape), gains.modes.reshape(len(U), -1)),
            gains=gains,
            energy=self.energy * squares,
            noise_cost=self.noise_cost * squares,
            leak_cost=self.leak_cost * squares,
        )

    def adjoint_precoders(self, terms: DeviceTerms) -> Complex:
        """Returns W_kᴴ = (S_k + μ_k I)⁻¹ F G_k, `[subcarrier, device, stream, device_antenna]`."""
        product = self.modes.apply_inverse_gram(terms.mu.ravel())
        count_macs(4 * product.size * product.shape[1])
        return product.reshape(*terms.mu.shape, *product.shape[1:])


class Gradients(NamedTuple):
    """The gradients at one iterate, for given multipliers.

    Attributes:
        of_powers: `[subcarrier, device, stream, device_antenna]`, the gradient of each device's
            power in its own F G_k.
        of_devices: `[subcarrier, stream, device × device_antenna]`, the gradient of the devices'
            terms of the Lagrangian in all F G_k.
        in_baseband: `[subcarrier, device + 1, stream, rf_chain]`, the gradients of the powers in D,
            and then that of the whole Lagrangian.
        csi_noise: `[subcarrier]`, the weight that the CSI errors add to that of ‖F‖².
    """

    of_powers: Complex
    of_devices: Complex
    in_baseband: Complex
    csi_noise: Real


@compiled
def _differentiate_devices(
    modes_U: Complex,
    modes_rows: Complex,
    gains: Real,
    mu: Real,
    variances: Real,
    of_powers: Complex,
    of_devices: Complex,
) -> None:
    """Adds to the last two arguments what `Gradients` has under their names.

    With A = F G_k, they are (μ I - S_k) (S_k + μ I)⁻³ A and -v μ (S_k + μ I)⁻² A. The first three
    arguments are the `Modes` of all A.
    """
    S, K, L, N = of_powers.shape
    for s in range(S):
        for k in range(K):
            index = s * K + k
            for mode in range(L):
                gain = gains[index, mode]
                if gain == 0:
                    continue
                inverse = 1 / (gain + mu[s, k])
                in_power = (mu[s, k] - gain) * inverse * inverse * inverse
                in_cost = -variances[s, k] * mu[s, k] * inverse * inverse
                for stream in range(L):
                    for n in range(N):
                        entry = modes_U[index, stream, mode] * modes_rows[index, mode, n]
                        of_powers[s, k, stream, n] += in_power * entry
                        of_devices[s, stream, k * N + n] += in_cost * entry


class Objective:
    """The cost of one block's problem.

    Args:
        band: The design problem.
        own_noise: The noise that the network and the RF chains add, in units of `noise_unit`.
        noise_unit: The antennas' noise variance σ², without any interference.

    Attributes:
        channels: G_kᴴ `[subcarrier, device, device_antenna, ap_antenna]`.
        interference: U / 2 `[subcarrier, ap_antenna, source]`, or None.
        antenna_noise: `[subcarrier]`, the weight of ‖F‖² in the cost.
        loss_noise: The weight of -‖D S‖² in the cost, where S are the network's rows.
        variances: v `[subcarrier, device]`.
        groups: The number of power budgets that each device has.
    """

    def __init__(
        self, band: Band, own_noise: OwnNoise = _NO_OWN_NOISE, noise_unit: float = 1.0
    ) -> None:
        S, K, _, _ = band.H.shape
        count_macs(2 * band.H.size)
        self._amplitudes = np.sqrt(band.power)[..., None, None]
        self.channels = np.conjugate(band.H.swapaxes(2, 3), order="C", dtype=complex)
        self.channels.view(float)[...] *= self._amplitudes / 4
        self.interference = None if band.interference is None else band.interference / 2
        self.antenna_noise = band.noise_variance / 4
        self._chain_noise = noise_unit * (own_noise.chains + own_noise.losses) / 4
        self.loss_noise = noise_unit * own_noise.losses / 4
        self.groups = 1 if band.is_pooled else S
        self._errors = band.error_variance * band.power / 16  # the CSI error penalty for ‖F‖² = 1
        self._has_errors = self._errors.any()
        self.variances = np.array(band.symbol_variance, float, order="C")
        self._group_shape = (self.groups, S // self.groups, K)

    def behind(self, rows: Complex | None) -> AtChains:
        """Returns the link through any network's rows `[subcarrier, rf_chain, port]`."""
        white = self.antenna_noise[:, None, None]
        U = self.interference
        if rows is None:
            return AtChains(self.channels, U, white)
        S, K, N, M = self.channels.shape
        adjoint = herm(rows)
        A = rows[..., :M]
        gram = multiply(A, adjoint[:, :M])
        noise = white * gram + self._chain_noise * identity(A.shape[1])
        if self.loss_noise:
            noise -= self.loss_noise * multiply(rows, adjoint)
        channels = multiply(self.channels.reshape(S, -1, M), adjoint[:, :M]).reshape(S, K, N, -1)
        return AtChains(channels, None if U is None else multiply(A, U), noise, gram)

    def evaluate(self, chains: AtChains, D: Complex) -> Iterate:
        """Returns the iterate for the baseband matrices D `[subcarrier, stream, rf_chain]`."""
        S, K, N, R = chains.channels.shape
        adjoints = multiply(chains.channels.reshape(S, -1, R), herm(D)).reshape(S, K, N, -1)
        count_macs(12 * adjoints.size * D.shape[1])  # for the decomposition
        modes = decompose(herm(adjoints))
        energy = inner_products(D, chains.times_gram(D))
        shape = self._group_shape
        penalties = (self._errors * energy[:, None]).reshape(shape)
        gains = Gains(modes.gains.reshape(*shape, -1), penalties, self.variances.reshape(shape))
        leak_cost: Real | float = 0.0
        if chains.leak is not None:
            leak = multiply(D, chains.leak)
            leak_cost = inner_products(leak, leak)
        noise_cost = inner_products(D, chains.times_noise(D))
        return Iterate(chains, D, modes, gains, energy, noise_cost, leak_cost)

    def differentiate(self, iterate: Iterate, terms: DeviceTerms) -> Gradients:
        """Returns the gradients at an iterate, for the multipliers that these terms have."""
        chains = iterate.chains
        D = iterate.baseband
        S, K, N, R = chains.channels.shape
        L = D.shape[1]
        of_powers = np.zeros((S, K, L, N), complex)
        of_devices = np.zeros((S, L, K * N), complex)
        count_macs(8 * L * of_powers.size)
        _differentiate_devices(*iterate.modes, terms.mu, self.variances, of_powers, of_devices)
        csi_noise = np.vecdot(self.variances * self._errors, terms.power)
        in_baseband = np.empty((S, K + 1, *D.shape[1:]), complex)
        in_baseband[:, :K] = multiply(of_powers, chains.channels)
        slope = multiply(of_devices, chains.channels.reshape(S, -1, R)) + chains.times_noise(D)
        if chains.leak is not None:
            slope += chains.times_interference(D)
        if self._has_errors:
            slope += csi_noise[:, None, None] * chains.times_gram(D)
        in_baseband[:, K] = slope
        return Gradients(of_powers, of_devices, in_baseband, csi_noise)

    def precode(self, iterate: Iterate) -> tuple[Complex, Real]:
        """Returns W `[subcarrier, device, device_antenna, stream]` and the MSE `[subcarrier]`."""
        terms = iterate.optimal_terms
        S, K = terms.mu.shape
        # The Newton steps end just short of λ, so each device sheds any power that is left over.
        excess = np.maximum(terms.group_power * (self.groups / S), 1.0)
        back_off = excess[..., None] ** -0.5
        gains = iterate.modes.gains.reshape(S, K, -1)
        count_macs(3 * gains.size)
        link_gains = back_off * gains / np.where(gains > 0, gains + terms.mu[..., None], 1.0)
        csi_costs = iterate.gains.penalties.reshape(S, K) * terms.power / excess
        costs = np.vecdot(self.variances, ((1 - link_gains) ** 2).sum(2) + csi_costs)
        W = herm(iterate.adjoint_precoders(terms))
        mse = (costs + iterate.noise_cost + iterate.leak_cost) / K**2
        return W * (self._amplitudes * back_off[..., None]), mse
