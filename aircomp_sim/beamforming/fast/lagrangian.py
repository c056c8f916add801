"""The MSE as a function of F alone, with the precoders eliminated.

In units in which every power budget and the weight of the noise are 1, namely X = σ F / 2 and
G_k = √P_k H_k / (2σ), and with S_k = X G_k G_kᴴ Xᴴ,

    K² MSE(X) = max over λ >= 0 of  ‖X‖² + Σ_k [ v_k μ_k tr (S_k + μ_k I)⁻¹ - λ_k ],

where μ_k = λ_k / v_k + e_k ‖X‖², v_k is the variance of device k's symbols, and e_k that of the
errors in G_k's entries.
A receiver with noise of its own adds that to ‖X‖² outside the sum.
Gradients are taken with respect to conj(X).
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.beamforming.precoders import multipliers, without_null_gains
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, Real, energy, herm


@dataclass(slots=True)
class Spectra:
    """An X with each device's eigendecomposition S_k = U_k diag(gains_k) U_kᴴ."""

    X: Complex
    energy: float
    noise: float  # ‖X‖² and the receiver's own noise
    A: Complex  # X G_k, [K, L, N]
    U: Complex
    gains: Real  # [K, L], zero in blocked directions
    padded: Real  # the gains with 1 in place of zero, safe to divide by
    ridge: Real  # e_k ‖X‖²


@dataclass(slots=True)
class Expansion:
    """The Lagrangian around (X, λ)."""

    gradients: Complex  # [1 + K, L, M]: of the Lagrangian, then of each device's power
    used: Real  # each device's power
    stiffness: Real  # minus the derivative of that power in λ
    achievable: float  # K² MSE of a design that keeps to the budgets, with F as it is
    rescaled: float  # the same with F times `scale`, and all precoders divided by it
    scale: float


class Lagrangian:
    """Evaluates the function above for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.unit = float(np.sqrt(problem.noise_variance)) / 2
        weight = np.sqrt(problem.power) / (4 * self.unit)
        G = problem.H * weight[:, None, None]
        self._errors = problem.error_variance * weight**2
        self._variances = np.ones(len(G)) * problem.symbol_variance
        self._robust = bool(self._errors.any())
        self._Gh = np.ascontiguousarray(herm(G))
        self._G = np.ascontiguousarray(G.transpose(1, 0, 2)).reshape(G.shape[1], -1)

    def at(self, X: Complex, own_noise: float = 0.0) -> Spectra:
        """Decomposes every device's link through X."""
        K, N, _ = self._Gh.shape
        A = (X @ self._G).reshape(len(X), K, N).transpose(1, 0, 2)
        gains, U = np.linalg.eigh(A @ herm(A))
        gains = without_null_gains(gains)
        size = energy(X)
        padded = gains + (gains == 0)
        return Spectra(X, size, size + own_noise, A, U, gains, padded, self._errors * size)

    def multipliers(self, spectra: Spectra, tolerance: float = 1e-13) -> Real:
        """The maximising λ."""
        mu = multipliers(spectra.gains, spectra.ridge, tolerance)
        return (mu - spectra.ridge) * self._variances

    def value(self, spectra: Spectra, lam: Real) -> float:
        """The Lagrangian."""
        mu = (lam / self._variances + spectra.ridge)[:, None]
        missed = (spectra.padded - spectra.gains + mu) / (spectra.padded + mu)
        return spectra.noise + float((self._variances @ missed).sum() - lam.sum())

    def expand(self, spectra: Spectra, lam: Real) -> Expansion:
        """First derivatives in X and λ, the curvature in λ, and the cost of a feasible design."""
        K, N, M = self._Gh.shape
        L, variances = len(spectra.X), self._variances
        mu = (lam / variances + spectra.ridge)[:, None]
        inverse = (spectra.gains > 0) / (spectra.padded + mu)
        reached = spectra.gains * inverse
        shares = reached * inverse
        used, stiffness = shares.sum(1), 2 * (shares * inverse).sum(1)

        weights = np.empty((K, 2, L))
        slope = mu * inverse * inverse
        weights[:, 0], weights[:, 1] = slope * variances[:, None], (slope - shares) * inverse
        weighted = (spectra.U[:, None] * weights[:, :, None]).reshape(K, 2 * L, L)
        mixed = weighted @ (herm(spectra.U) @ spectra.A)
        gradients = np.empty((1 + K, L, M), complex)
        pull = mixed[:, :L].transpose(1, 0, 2).reshape(L, K * N) @ self._Gh.reshape(K * N, M)
        gradients[0] = spectra.X - pull
        np.matmul(mixed[:, L:], self._Gh, out=gradients[1:])
        leak = 0.0
        if self._robust:
            leak = float(spectra.ridge @ (variances * used))
            gradients[0] += (self._errors @ (variances * used)) * spectra.X
            gradients[1:] -= (self._errors * stiffness)[:, None, None] * spectra.X

        back_off = 1 / np.sqrt(np.maximum(used, 1.0))
        achievable = self._misalignment(reached * back_off[:, None]) + spectra.noise + leak
        peak = float(used.max())
        rescaled = self._misalignment(reached) + peak * spectra.noise + leak
        return Expansion(gradients, used, stiffness / variances, achievable, rescaled, peak**0.5)

    def _misalignment(self, reached: Real) -> float:
        return float((self._variances @ (1 - reached) ** 2).sum())
