"""The MSE as a function of F alone, with the precoders eliminated.

In units in which every power budget and the weight of the noise are 1, namely X = σ F / 2 and
G_k = √P_k H_k / (2σ), and with S_k = X G_k G_kᴴ Xᴴ,

    K² MSE(X) = max over λ >= 0 of  ‖X‖² + Σ_k [ v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k ],

where μ_k = λ_k / v_k + e_k ‖X‖², v_k is the variance of device k's symbols, and e_k that of the
errors in G_k's entries.
Interference with the covariance U Uᴴ adds ‖X U‖² / σ² to the ‖X‖² outside the sum, and a receiver
with noise of its own adds that noise.
Gradients are taken with respect to conj(X).
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from aircomp_sim.beamforming.modes import Modes, modes, multipliers
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, Integers, Real, energy
from aircomp_sim.host.compiled import compiled

_IDLE_POWER = 0.25  # a device below this share of its budget cannot reach it in one step
_LEAST_WATCHED = 64


@dataclass(slots=True)
class Spectra:
    """An X with the modes of each device's link X G_k."""

    X: Complex
    energy: float
    noise: float  # ‖X‖², the interference and the receiver's own noise
    modes: Modes


@dataclass(slots=True)
class Expansion:
    """The Lagrangian around (X, λ)."""

    watched: Integers  # the devices whose budgets may bind after the next step
    gradients: Complex  # [1 + watched, L, M]: of the Lagrangian, then of each one's power
    used: Real  # each device's power
    stiffness: Real  # minus the derivative of that power in λ
    peak: float  # the largest power
    achievable: float  # K² MSE of a design that keeps to the budgets, with F as it is
    rescaled: float  # the same with F times √peak, and all precoders divided by that


@compiled
def _device_terms(gains: Real, lam: Real, variances: Real, errors: Real, size: float) -> float:
    """The sum over k."""
    total = 0.0
    for k in range(len(gains)):
        mu = lam[k] / variances[k] + errors[k] * size
        for i in range(gains.shape[1]):
            total += variances[k] * (mu / (gains[k, i] + mu) if gains[k, i] > 0 else 1.0)
        total -= lam[k]
    return total


@compiled
def _powers(
    gains: Real, mu: Real, variances: Real, used: Real, stiffness: Real
) -> tuple[float, float, float]:
    """Adds up `used` and `stiffness`, which begin at zero.

    Returns the largest power, and the misalignment as it is and once every device above its budget
    has backed off.
    """
    peak = misaligned = backed_off = 0.0
    for k in range(len(gains)):
        for i in range(gains.shape[1]):
            if gains[k, i] > 0:
                inverse = 1 / (gains[k, i] + mu[k])
                share = gains[k, i] * inverse * inverse
                used[k] += share
                stiffness[k] += 2 * share * inverse / variances[k]
        peak = used[k] if used[k] > peak else peak
        back_off = 1 / sqrt(used[k]) if used[k] > 1 else 1.0
        for i in range(gains.shape[1]):
            reached = gains[k, i] / (gains[k, i] + mu[k]) if gains[k, i] > 0 else 0.0
            misaligned += variances[k] * (1 - reached) * (1 - reached)
            backed_off += variances[k] * (1 - reached * back_off) * (1 - reached * back_off)
    return peak, misaligned, backed_off


@compiled
def _add_gradient(
    gradient: Complex, k: int, weights: Real, U: Complex, rows: Complex, Gh: Complex
) -> None:
    """Adds U_k diag(weights) rows_k G_kᴴ."""
    _, L, N = rows.shape
    for stream in range(L):
        for n in range(N):
            factor = 0j
            for i in range(L):
                factor += U[k, stream, i] * rows[k, i, n] * weights[i]
            for m in range(Gh.shape[2]):
                gradient[stream, m] += factor * Gh[k, n, m]


@compiled
def _add_gradients(
    gradients: Complex,
    watched: Integers,
    mu: Real,
    variances: Real,
    Gh: Complex,
    U: Complex,
    rows: Complex,
    gains: Real,
    weights: Real,
) -> None:
    """Those of the sum over k, and of the watched powers. `weights` [L] is overwritten."""
    for k in range(len(gains)):
        if mu[k] > 0:
            for i in range(len(weights)):
                total = gains[k, i] + mu[k]
                weights[i] = -variances[k] * mu[k] / total / total if gains[k, i] > 0 else 0.0
            _add_gradient(gradients[0], k, weights, U, rows, Gh)
    for index in range(len(watched)):
        k = watched[index]
        for i in range(len(weights)):
            total = gains[k, i] + mu[k]
            weights[i] = (mu[k] - gains[k, i]) / total / total / total if gains[k, i] > 0 else 0.0
        _add_gradient(gradients[1 + index], k, weights, U, rows, Gh)


def _watched(lam: Real, used: Real) -> Integers:
    """Those at their budgets, and the nearest of the rest. A step's time grows as their square."""
    near = np.logical_or(lam, used > _IDLE_POWER).nonzero()[0]
    if len(near) <= _LEAST_WATCHED:
        return near
    urgency = np.where(lam[near] > 0, np.inf, used[near])
    count = _LEAST_WATCHED + int(1.2 * np.count_nonzero(urgency > 1))
    return np.sort(near[np.argsort(-urgency)[:count]])


class Lagrangian:
    """Evaluates the function above for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.unit = float(np.sqrt(problem.noise_variance)) / 2
        weight = np.sqrt(problem.power) / (4 * self.unit)
        self._Gh = np.multiply(problem.H.swapaxes(1, 2), weight[:, None, None], order="C")
        np.conjugate(self._Gh, out=self._Gh)
        self._errors = problem.error_variance * weight**2
        self._variances = np.ones(len(weight)) * problem.symbol_variance
        self._robust = bool(self._errors.any())
        self._interference = None
        if problem.interference is not None:
            self._interference = NoiseCovariance(1.0, problem.interference / (2 * self.unit))

    def at(self, X: Complex, own_noise: float = 0.0) -> Spectra:
        """Decomposes every device's link through X."""
        K, N, M = self._Gh.shape
        size = energy(X)
        links = self._Gh.reshape(-1, M).dot(X.conj().T).conj().reshape(K, N, -1).swapaxes(1, 2)
        noise = size + own_noise
        if self._interference:
            noise += float(self._interference.interference_power(X))
        return Spectra(X, size, noise, modes(links))

    def multipliers(self, spectra: Spectra, tolerance: float = 1e-13) -> Real:
        """The maximising λ."""
        ridge = self._errors * spectra.energy
        return (multipliers(spectra.modes.gains, ridge, tolerance) - ridge) * self._variances

    def value(self, spectra: Spectra, lam: Real) -> float:
        """The Lagrangian."""
        gains = spectra.modes.gains
        size = spectra.energy
        return spectra.noise + _device_terms(gains, lam, self._variances, self._errors, size)

    def expand(self, spectra: Spectra, lam: Real, is_watching: bool = True) -> Expansion:
        """First derivatives in X and λ, the curvature in λ, and the cost of a feasible design."""
        X = spectra.X
        K = len(lam)
        variances = self._variances
        mu = lam / variances
        if self._robust:
            mu += self._errors * spectra.energy
        used = np.zeros(K)
        stiffness = np.zeros(K)
        peak, misaligned, backed_off = _powers(spectra.modes.gains, mu, variances, used, stiffness)
        watched = _watched(lam, used) if is_watching else np.arange(0)
        gradients = np.zeros((1 + len(watched), *X.shape), complex)
        gradients[0] = X
        if self._interference:
            gradients[0] += self._interference.interference_gradient(X)
        _add_gradients(
            gradients, watched, mu, variances, self._Gh, *spectra.modes, np.empty(len(X))
        )
        leak = 0.0
        if self._robust:
            leaking = self._errors * variances
            leak = float(leaking @ used) * spectra.energy
            gradients[0] += (leaking @ used) * X
            gradients[1:] -= (leaking * stiffness)[watched, None, None] * X

        achievable = backed_off + spectra.noise + leak
        rescaled = misaligned + peak * spectra.noise + leak
        return Expansion(watched, gradients, used, stiffness, peak, achievable, rescaled)
