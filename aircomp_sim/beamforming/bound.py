"""A lower bound on the MSE of every design, from a point of the Lagrange dual.

In the units of `fast.lagrangian`, K² MSE = tr Γ + Σ_k f(G_kᴴ Γ G_k), where Γ = XᴴX has rank at
most L and no eigenvalue above some ρ. For any Λ_k >= 0, adding and subtracting tr(Λ_k G_kᴴ Γ G_k)
gives

    K² MSE >= Σ_k d(Λ_k) - ρ Σ_{i <= L} max(0, e_i - 1),

where e_i are the largest eigenvalues of Σ_k G_k Λ_k G_kᴴ. With μ the L least eigenvalues of Λ_k
and any η >= 0, d = Σ_l (1 - max(0, 1 - √(η μ_l))²) - η. An optimiser looks for good Λ_k on a
smoothed copy of this; the bound is the exact expression at whatever it found.

Subcarriers that share their budgets have a Γ and Λ_k each, and one η for each device.
"""

from collections.abc import Sequence

import numpy as np

from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices


def _device_terms(roots: Real) -> tuple[float, Real]:
    """Σ d at each device's best η, and its gradient, for √μ [S, K, L]."""
    S, K, _ = roots.shape
    rising = np.sort(roots.swapaxes(0, 1).reshape(K, -1))
    # d is concave in √η. Each candidate is its peak if only so many terms were below 1.
    root_eta = (np.cumsum(rising, 1) / (S + np.cumsum(rising**2, 1))).max(1)[:, None]
    x = np.minimum(root_eta * roots, 1)
    return float((x * (2 - x)).sum() - S * (root_eta**2).sum()), 2 * root_eta * (1 - x)


def _capped_shares(wanted: Real, total: int) -> Real:
    """The point nearest to `wanted` whose entries lie in [0, 1] and sum to at most `total`."""
    corners = np.sort(np.maximum(np.concatenate([wanted, wanted - 1, [0.0]]), 0))[::-1]
    sums = np.clip(wanted - corners[:, None], 0, 1).sum(1)
    return np.clip(wanted - np.interp(total, sums, corners), 0, 1)


class _Dual:
    """The dual function of Λ_k = C_k C_kᴴ; C_k is a full matrix if N = L, else a multiple of I.

    G and C have a subcarrier axis in front.
    """

    def __init__(self, G: Complex, streams: int, ceiling: float) -> None:
        self._G = G
        self._streams = streams
        self._ceiling = ceiling
        self.size = streams if streams == G.shape[3] else 1

    def _spread(self, C: Complex) -> Complex:
        return hstack_matrices(self._G @ C if self.size > 1 else self._G * C)

    def _gain(self, C: Complex) -> tuple[float, Complex]:
        U, s, Vh = np.linalg.svd(C)
        copies = self._streams // self.size
        value, slopes = _device_terms(np.repeat(s, copies, 2))
        return value, (U * (copies * slopes[..., None, ::copies])) @ Vh

    def exact(self, C: Complex) -> float:
        """The bound at C, or at the multiple of C that has no e_i above 1 if that is better."""
        s = np.linalg.svd(self._spread(C), compute_uv=False)
        excess = np.maximum(s[:, : self._streams] ** 2 - 1, 0).sum()
        scaled = C / np.where(s[:, 0] > 0, s[:, 0], 1.0)[:, None, None, None]
        return max(self._gain(C)[0] - self._ceiling * excess, self._gain(scaled)[0])

    def smoothed(self, C: Complex, width: float) -> tuple[float, Complex]:
        """The dual with the corner of its penalty rounded over `width`, and its gradient."""
        value, gradient = self._gain(C)
        U, s, Vh = np.linalg.svd(self._spread(C), full_matrices=False)
        excess = s**2 - 1
        share = np.array([_capped_shares(each / width, self._streams) for each in excess])
        value -= self._ceiling * float((share * (excess - share * width / 2)).sum())
        S, K, M, N = self._G.shape
        pull = (U * (2 * self._ceiling * share * s)[:, None]) @ Vh
        pull = herm(self._G) @ pull.reshape(S, M, K, N).swapaxes(1, 2)
        if self.size == 1:
            pull = np.trace(pull, axis1=2, axis2=3)[..., None, None]
        return value, gradient - pull


def dual_bound(
    pool: Sequence[Problem], reached: float, passive: bool, max_iterations: int
) -> float:
    """The bound on the mean MSE of subcarriers that share their budgets, or on that of one.

    `reached`, that of any design, caps the sum of all tr Γ at the optimum and so gives ρ.
    """
    from scipy.optimize import minimize  # slow to import

    # A passive F is not passive after the whitening filter is taken out of it.
    passive = passive and all(problem.interference is None for problem in pool)
    pool = [problem.whitened() for problem in pool]
    G = np.array([p.H * np.sqrt(p.power / (4 * p.noise_variance))[:, None, None] for p in pool])
    S, K = G.shape[:2]
    upper = reached * S * K**2
    dual = _Dual(G, pool[0].streams, min(upper, pool[0].noise_variance / 4) if passive else upper)
    # With these units every device adds about as much to the e_i. A blocked one adds nothing at
    # any Λ_k, and a large one counts its full error.
    units = (1 / np.maximum(np.linalg.norm(G, axis=(2, 3)), 1e-9))[..., None, None]
    x = np.tile(np.eye(dual.size, dtype=complex), (S, K, 1, 1))

    def objective(flat: Real, width: float) -> tuple[float, Real]:
        value, gradient = dual.smoothed(flat.view(complex).reshape(x.shape) * units, width)
        return -value / upper, (gradient * units / -upper).ravel().view(float)

    best = 0.0
    settings = {"maxiter": max_iterations, "ftol": 1e-12, "gtol": 1e-9}
    for width in (1.0, 1e-1, 1e-2, 1e-3, 1e-4):
        flat = x.ravel().view(float)
        found = minimize(objective, flat, (S * width,), "L-BFGS-B", jac=True, options=settings)  # type: ignore[call-overload]
        x = found.x.view(complex).reshape(x.shape)
        best = max(best, dual.exact(x * units))
    return best / (S * K**2)
