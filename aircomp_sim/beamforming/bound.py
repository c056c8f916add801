"""A lower bound on the MSE of every design, by Lagrange duality.

With X = σ F / 2 and G_k = √P_k H_k / (2σ), as in `fast.lagrangian`,

    K² MSE = tr Γ + Σ_k f(G_kᴴ Γ G_k),

where f is a device's misalignment with its optimal precoder. The matrix Γ = XᴴX has rank at most L,
and no eigenvalue above some ρ. For any positive semidefinite dual variables Λ_k, adding and
subtracting tr(Λ_k G_kᴴ Γ G_k) and minimising each part separately gives

    K² MSE >= Σ_k d(Λ_k) - ρ Σ_{i <= L} max(0, e_i - 1).

Here e_i are the largest eigenvalues of Σ_k G_k Λ_k G_kᴴ. With μ_l the L smallest eigenvalues of Λ_k
and any η >= 0,

    d(Λ_k) = Σ_l (1 - max(0, 1 - √(η μ_l))²) - η.

L-BFGS looks for good Λ_k on a smoothed version of this dual function. The bound is the exact
expression at the point that it found, so by weak duality it holds even without convergence.

Subcarriers that share their power budgets each have their own Γ and Λ_k, and share each device's η.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices

_SMOOTHING_WIDTHS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)  # each optimisation starts where the last ended


def _maximise_over_eta(root_mu: Real) -> tuple[float, Real]:
    """Returns Σ d at the best η, and its gradient in √μ `[subcarrier, device, stream]`."""
    S, K, _ = root_mu.shape
    ascending = np.sort(root_mu.swapaxes(0, 1).reshape(K, -1))
    # d is concave in √η. Candidate n is its maximiser if only the n smallest √(η μ) are below 1.
    candidates = np.cumsum(ascending, 1) / (S + np.cumsum(ascending**2, 1))
    root_eta = candidates.max(1)[:, None]
    x = np.minimum(root_eta * root_mu, 1)
    return float((x * (2 - x)).sum() - S * (root_eta**2).sum()), 2 * root_eta * (1 - x)


def _project_onto_capped_simplex(point: Real, total: int) -> Real:
    """Returns the nearest point whose entries lie in [0, 1] and sum to at most `total`.

    The projection subtracts one threshold from all entries and clips them. Their sum is piecewise
    linear in that threshold, so interpolation between the breakpoints finds it exactly.
    """
    breakpoints = np.sort(np.maximum(np.concatenate([point, point - 1, [0.0]]), 0))[::-1]
    sums = np.clip(point - breakpoints[:, None], 0, 1).sum(1)
    return np.clip(point - np.interp(total, sums, breakpoints), 0, 1)


class _DualFunction:
    """The right-hand side of the bound, as a function of the factors C_k of Λ_k = C_k C_kᴴ.

    C is `[subcarrier, device, factor_size, factor_size]`.

    Args:
        G: The normalised channels `[subcarrier, device, ap_antenna, device_antenna]`.
        streams: L.
        rho: ρ, the upper limit on the eigenvalues of Γ.

    Attributes:
        factor_size: L if N = L, and C_k is then a full matrix. Otherwise it is 1, and C_k stands
            for a multiple of I.
    """

    def __init__(self, G: Complex, streams: int, rho: float) -> None:
        self._G = G
        self._streams = streams
        self._rho = rho
        self.factor_size = streams if streams == G.shape[3] else 1

    def _weighted_channels(self, C: Complex) -> Complex:
        """Returns [G_1 C_1 ... G_K C_K], whose squared singular values are the e_i."""
        return hstack_matrices(self._G @ C if self.factor_size > 1 else self._G * C)

    def _device_terms(self, C: Complex) -> tuple[float, Complex]:
        """Returns Σ_k d(Λ_k), and its gradient in C."""
        U, s, Vh = np.linalg.svd(C)
        copies = self._streams // self.factor_size
        value, slopes = _maximise_over_eta(np.repeat(s, copies, 2))
        return value, (U * (copies * slopes[..., None, ::copies])) @ Vh

    def exact_value(self, C: Complex) -> float:
        """Returns the bound at C, or at the multiple of C with e_1 = 1 if that one is higher."""
        s = np.linalg.svd(self._weighted_channels(C), compute_uv=False)
        excess = np.maximum(s[:, : self._streams] ** 2 - 1, 0).sum()
        scaled = C / np.where(s[:, 0] > 0, s[:, 0], 1.0)[:, None, None, None]
        return max(self._device_terms(C)[0] - self._rho * excess, self._device_terms(scaled)[0])

    def smoothed_value(self, C: Complex, width: float) -> tuple[float, Complex]:
        """Returns the dual function with a smoothed penalty on the e_i, and its gradient in C.

        The penalty Σ_{i <= L} max(0, e_i - 1) is the maximum of Σ w_i (e_i - 1) over weights in
        [0, 1] that sum to at most L. Subtracting `width` ‖w‖² / 2 in that maximum rounds its kinks
        (Nesterov's smoothing).
        """
        value, gradient = self._device_terms(C)
        U, s, Vh = np.linalg.svd(self._weighted_channels(C), full_matrices=False)
        excess = s**2 - 1
        w = np.array([_project_onto_capped_simplex(each / width, self._streams) for each in excess])
        value -= self._rho * float((w * (excess - w * width / 2)).sum())
        S, K, M, N = self._G.shape
        in_weighted_channels = (U * (2 * self._rho * w * s)[:, None]) @ Vh
        penalty_gradient = herm(self._G) @ in_weighted_channels.reshape(S, M, K, N).swapaxes(1, 2)
        if self.factor_size == 1:
            penalty_gradient = np.trace(penalty_gradient, axis1=2, axis2=3)[..., None, None]
        return value, gradient - penalty_gradient


def dual_bound(
    problems: Sequence[Problem], achieved_mse: float, is_passive: bool, max_iterations: int
) -> float:
    """Returns a lower bound on the mean MSE of the problems.

    Args:
        problems: One problem, or those of the subcarriers that share their power budgets.
        achieved_mse: The mean MSE of any design. It limits the sum of all tr Γ at the optimum, and
            so gives ρ.
        is_passive: Whether ‖F‖₂ <= 1 must hold, which can lower ρ.
        max_iterations: The limit on the L-BFGS iterations for each smoothing width.
    """
    # A passive F is F' T with the whitening filter T, where F' need not be passive.
    is_passive = is_passive and all(problem.interference is None for problem in problems)
    problems = [problem.with_white_noise() for problem in problems]
    G = np.array([p.H * np.sqrt(p.power / (4 * p.noise_variance))[:, None, None] for p in problems])
    S, K = G.shape[:2]
    achieved_cost = achieved_mse * S * K**2
    rho = min(achieved_cost, problems[0].noise_variance / 4) if is_passive else achieved_cost
    dual = _DualFunction(G, problems[0].streams, rho)
    # The variables are x = C / units, in which every device adds about as much to the e_i. A
    # blocked device adds nothing at any Λ_k, and a large Λ_k counts its full error.
    units = (1 / np.maximum(np.linalg.norm(G, axis=(2, 3)), 1e-9))[..., None, None]
    x = np.tile(np.eye(dual.factor_size, dtype=complex), (S, K, 1, 1))

    def objective(flat: Real, width: float) -> tuple[float, Real]:
        value, gradient = dual.smoothed_value(flat.view(complex).reshape(x.shape) * units, width)
        return -value / achieved_cost, (gradient * units / -achieved_cost).ravel().view(float)

    best = 0.0
    options = {"maxiter": max_iterations, "ftol": 1e-12, "gtol": 1e-9}
    for width in _SMOOTHING_WIDTHS:
        flat = x.ravel().view(float)
        result = scipy.optimize.minimize(  # type: ignore[call-overload]
            objective, flat, (S * width,), "L-BFGS-B", jac=True, options=options
        )
        x = result.x.view(complex).reshape(x.shape)
        best = max(best, dual.exact_value(x * units))
    return best / (S * K**2)
