"""The MSE as a function of F alone, with the precoders eliminated by Lagrange duality.

The variables are normalised so that every power budget and the weight of the noise are 1:

    X = σ F / 2,    G_k = √P_k H_k / (2σ),    S_k = X G_k G_kᴴ Xᴴ

Inserting the optimal precoder (16) of the paper into each device's Lagrangian (14) then gives

    K² MSE(X) = max over λ >= 0 of  ‖X‖² + Σ_k [ v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k ],

with μ_k = λ_k / v_k + e_k ‖X‖². Here λ_k is the multiplier of device k's power constraint, v_k is
the variance of its symbols, and e_k is the variance of the CSI errors in the entries of G_k. This
package calls the expression under the maximum "the Lagrangian". Its derivative in λ_k is p_k - 1,
where p_k = tr S_k (S_k + μ_k I)⁻² is the device's power as a fraction of its budget.

Interference with the covariance U Uᴴ adds ‖X U‖² / σ² to the ‖X‖² outside the sum, and a receiver
with noise of its own adds that noise. Gradients are taken with respect to conj(X).
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from aircomp_sim.beamforming.modes import Modes, decompose, solve_multipliers
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, energy
from aircomp_sim.host.compiled import compiled

_SLACK_POWER = 0.25  # a device below this fraction of its budget cannot reach it in one step
_WORKING_SET_MARGIN = 64  # the working set has room for this many inactive constraints, or more


@dataclass(slots=True)
class Decomposition:
    """An X with all that the Lagrangian needs of it and that does not depend on λ.

    Attributes:
        X: The normalised aggregation matrix `[stream, ap_antenna]`.
        energy: ‖X‖².
        noise: The terms outside the sum: ‖X‖², the interference and the receiver's own noise.
        modes: The singular value decomposition of each device's effective channel X G_k.
    """

    X: Complex
    energy: float
    noise: float
    modes: Modes


@dataclass(slots=True)
class Expansion:
    """The derivatives of the Lagrangian at a point (X, λ), and the costs of two feasible designs.

    Unless λ is the maximiser, the precoders that belong to it may exceed their budgets.

    Attributes:
        working_set: The indices of the devices whose constraints may be active after the next step.
        gradients: `[1 + len(working_set), stream, ap_antenna]`. The first is the gradient of the
            Lagrangian, and the others are those of p_k for each device of the working set.
        powers: p `[device]`, each device's power as a fraction of its budget.
        dual_curvature: -∂p_k / ∂λ_k `[device]`, which is minus the Lagrangian's curvature in λ_k.
        peak_power: The largest p_k.
        backed_off_cost: K² MSE if X stays, and each device that exceeds its budget backs off to it.
            The term of the CSI errors is that before the back-off, so it is an upper bound.
        rescaled_cost: K² MSE if X is multiplied by √`peak_power`, and all precoders divided by it.
    """

    working_set: Integers
    gradients: Complex
    powers: Real
    dual_curvature: Real
    peak_power: float
    backed_off_cost: float
    rescaled_cost: float


@compiled
def _sum_device_terms(
    gains: Real, lam: Real, variances: Real, errors: Real, X_energy: float
) -> float:
    """Returns Σ_k [v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k], given the eigenvalues `gains` of the S_k."""
    total = 0.0
    for k in range(len(gains)):
        mu = lam[k] / variances[k] + errors[k] * X_energy
        for i in range(gains.shape[1]):
            total += variances[k] * (mu / (gains[k, i] + mu) if gains[k, i] > 0 else 1.0)
        total -= lam[k]
    return total


@compiled
def _add_powers(
    gains: Real, mu: Real, variances: Real, powers: Real, dual_curvature: Real
) -> tuple[float, float, float]:
    """Fills `powers` and `dual_curvature` of an `Expansion`, which must be zero on entry.

    Returns:
        The largest power, the misalignment Σ v_k ‖F H_k W_k / 4 - I‖², and the misalignment after
        every device above its budget has backed off to it.
    """
    peak = misalignment = backed_off = 0.0
    for k in range(len(gains)):
        for i in range(gains.shape[1]):
            if gains[k, i] > 0:
                inverse = 1 / (gains[k, i] + mu[k])
                mode_power = gains[k, i] * inverse * inverse
                powers[k] += mode_power
                dual_curvature[k] += 2 * mode_power * inverse / variances[k]
        peak = powers[k] if powers[k] > peak else peak
        back_off = 1 / sqrt(powers[k]) if powers[k] > 1 else 1.0
        for i in range(gains.shape[1]):
            end_to_end = gains[k, i] / (gains[k, i] + mu[k]) if gains[k, i] > 0 else 0.0
            misalignment += variances[k] * (1 - end_to_end) * (1 - end_to_end)
            backed_off += variances[k] * (1 - end_to_end * back_off) * (1 - end_to_end * back_off)
    return peak, misalignment, backed_off


@compiled
def _add_gradient(
    gradient: Real, k: int, weights: Real, U: Complex, rows: Complex, Gh: Real
) -> None:
    """Adds U_k diag(weights) rows_k G_kᴴ to `gradient`.

    That is the gradient of a function of the eigenvalues of S_k whose derivatives are `weights`.
    `gradient` and `Gh` are complex arrays that are viewed as real, so that the innermost loop can
    use vector instructions. `Gh` holds both G_kᴴ and j G_kᴴ, along its first axis.
    """
    _, L, N = rows.shape
    for stream in range(L):
        for n in range(N):
            factor = 0j
            for i in range(L):
                factor += U[k, stream, i] * rows[k, i, n] * weights[i]
            for m in range(Gh.shape[3]):
                gradient[stream, m] += factor.real * Gh[0, k, n, m] + factor.imag * Gh[1, k, n, m]


@compiled
def _add_gradients(
    gradients: Real,
    working_set: Integers,
    mu: Real,
    variances: Real,
    Gh: Real,
    U: Complex,
    rows: Complex,
    gains: Real,
    weights: Real,
) -> None:
    """Adds the gradients at a fixed μ: of the sum over k, and of each power in the working set.

    They go to `gradients[0]` and `gradients[1:]`. `weights` `[mode]` is scratch space.
    """
    for k in range(len(gains)):
        if mu[k] > 0:
            for i in range(len(weights)):
                total = gains[k, i] + mu[k]
                weights[i] = -variances[k] * mu[k] / total / total if gains[k, i] > 0 else 0.0
            _add_gradient(gradients[0], k, weights, U, rows, Gh)
    for index in range(len(working_set)):
        k = working_set[index]
        for i in range(len(weights)):
            total = gains[k, i] + mu[k]
            weights[i] = (mu[k] - gains[k, i]) / total / total / total if gains[k, i] > 0 else 0.0
        _add_gradient(gradients[1 + index], k, weights, U, rows, Gh)


def _select_working_set(lam: Real, powers: Real) -> Integers:
    """Returns the devices whose constraints are active or violated, and those nearest to that.

    The set is kept small because the time of a step grows as the square of its size.
    """
    candidates = np.logical_or(lam, powers > _SLACK_POWER).nonzero()[0]
    if len(candidates) <= _WORKING_SET_MARGIN:
        return candidates
    priority = np.where(lam[candidates] > 0, np.inf, powers[candidates])
    count = _WORKING_SET_MARGIN + int(1.2 * np.count_nonzero(priority > 1))
    return np.sort(candidates[np.argsort(-priority)[:count]])


class Lagrangian:
    """Evaluates the Lagrangian of one problem, and its derivatives.

    Attributes:
        unit: σ / 2, the factor that turns F into X.
    """

    def __init__(self, problem: Problem) -> None:
        self.unit = float(np.sqrt(problem.noise_variance)) / 2
        weight = np.sqrt(problem.power) / (4 * self.unit)  # G_k = weight_k H_k
        transposed = problem.H.swapaxes(1, 2)
        with_quadrature = np.empty((2, *transposed.shape), complex)
        self._Gh = np.multiply(transposed, weight[:, None, None], out=with_quadrature[0])
        np.conjugate(self._Gh, out=self._Gh)
        np.multiply(self._Gh, 1j, out=with_quadrature[1])
        self._real_Gh = with_quadrature.view(float)
        self._error_variances = problem.error_variance * weight**2
        self._symbol_variances = np.ones(len(weight)) * problem.symbol_variance
        self._has_csi_errors = bool(self._error_variances.any())
        self._interference = None
        if problem.interference is not None:
            self._interference = NoiseCovariance(1.0, problem.interference / (2 * self.unit))

    def decompose(self, X: Complex, own_noise: float = 0.0) -> Decomposition:
        """Decomposes each X G_k. `own_noise` is the receiver's own noise, in the units of ‖X‖²."""
        K, N, M = self._Gh.shape
        count_macs(4 * K * N * len(X) * (M + 2 * len(X)))
        X_energy = energy(X)
        XG = self._Gh.reshape(-1, M).dot(X.conj().T).conj().reshape(K, N, -1).swapaxes(1, 2)
        noise = X_energy + own_noise
        if self._interference:
            noise += float(self._interference.interference_power(X))
        return Decomposition(X, X_energy, noise, decompose(XG))

    def multipliers(self, decomposition: Decomposition, tolerance: float = 1e-13) -> Real:
        """Returns the λ `[device]` that maximises the Lagrangian, whose value is then K² MSE."""
        csi_penalty = self._error_variances * decomposition.energy
        mu = solve_multipliers(decomposition.modes.gains, csi_penalty, tolerance)
        return (mu - csi_penalty) * self._symbol_variances

    def value(self, decomposition: Decomposition, lam: Real) -> float:
        """Returns the Lagrangian at the decomposed X and the multipliers `lam` `[device]`."""
        gains = decomposition.modes.gains
        return decomposition.noise + _sum_device_terms(
            gains, lam, self._symbol_variances, self._error_variances, decomposition.energy
        )

    def expand(
        self, decomposition: Decomposition, lam: Real, with_constraints: bool = True
    ) -> Expansion:
        """Returns the derivatives at the decomposed X and the multipliers `lam` `[device]`.

        If `with_constraints` is False, the working set is empty, which saves its gradients.
        """
        X = decomposition.X
        modes = decomposition.modes
        K = len(lam)
        variances = self._symbol_variances
        mu = lam / variances
        if self._has_csi_errors:
            mu += self._error_variances * decomposition.energy
        powers = np.zeros(K)
        curvature = np.zeros(K)
        peak, misalignment, backed_off = _add_powers(modes.gains, mu, variances, powers, curvature)
        working_set = _select_working_set(lam, powers) if with_constraints else np.arange(0)
        gradients = np.zeros((1 + len(working_set), *X.shape), complex)
        count_macs(4 * X.size * self._Gh.shape[1] * (np.count_nonzero(mu) + len(working_set)))
        gradients[0] = X
        if self._interference:
            gradients[0] += self._interference.interference_gradient(X)
        as_real = gradients.view(float)
        _add_gradients(as_real, working_set, mu, variances, self._real_Gh, *modes, np.empty(len(X)))
        csi_cost = 0.0
        if self._has_csi_errors:  # μ then depends on X too, which adds a term to each gradient
            error_weights = self._error_variances * variances
            csi_cost = float(error_weights @ powers) * decomposition.energy
            gradients[0] += (error_weights @ powers) * X
            gradients[1:] -= (error_weights * curvature)[working_set, None, None] * X

        backed_off_cost = backed_off + decomposition.noise + csi_cost
        rescaled_cost = misalignment + peak * decomposition.noise + csi_cost
        return Expansion(
            working_set, gradients, powers, curvature, peak, backed_off_cost, rescaled_cost
        )
