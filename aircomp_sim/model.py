"""The link equations of Wang, Zhang, Li, Liu and Shi, section II.

With y = ½ Σ H_k W_k s_k + n and ŝ = F y / (2K), the error ŝ - s of a slot is CN(0, R) with

    R = (Σ Z_k Z_kᴴ + σ²/4 F Fᴴ + C/4) / K²,    Z_k = F H_k W_k / 4 - I.

C is the covariance of the noise that the receiver adds to F y. It is zero in the paper.

That R averages over independent symbols. For users' own data the symbols are given, and only the
noise is random.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm


def error_covariance(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> Complex:
    """R [..., L, L] for F [L, M], W [K, N, L], H [..., K, M, N] and C [L, L].

    `symbol_variance` [K] weighs each device's term of the sum.
    """
    K, _, L = W.shape
    Z = (F @ H @ W / 4 - np.eye(L)) * np.sqrt(symbol_variance).reshape(-1, 1, 1)
    Z = Z.swapaxes(-3, -2).reshape(*Z.shape[:-3], L, K * L)
    return (Z @ herm(Z) + (noise_variance * F @ herm(F) + added_noise) / 4) / K**2


def mse(
    F: Complex,
    W: Complex,
    H: Complex,
    noise_variance: float,
    added_noise: Complex | float = 0.0,
    symbol_variance: Real | float = 1.0,
) -> float:
    """E‖ŝ - s‖², summed over the streams.

    >>> one = np.ones((1, 1, 1))
    >>> mse(F=np.ones((1, 1)), W=4 * one, H=one, noise_variance=1.0)
    0.25
    """
    R = error_covariance(F, W, H, noise_variance, added_noise, symbol_variance)
    return float(np.trace(R).real)


@dataclass(frozen=True)
class GivenSymbols:
    """The law of the estimate E F y / 2 for given symbols, where E [L, L] is a last stage.

    Attributes:
        arrivals: E F H_k W_k / 4 side by side, [slot or 1, L, K L].
        noise: The estimate's covariance, [L, L].
    """

    arrivals: Complex
    noise: Complex

    @classmethod
    def of(
        cls,
        E: Complex,
        F: Complex,
        W: Complex,
        H: Complex,
        noise_variance: float,
        added_noise: Complex | float,
    ) -> Self:
        """H is [slot or 1, K, M, N]; the rest is as for `error_covariance`."""
        arrivals = (E @ F @ H @ W / 4).swapaxes(1, 2).reshape(len(H), len(E), -1)
        return cls(arrivals, E @ (noise_variance * F @ herm(F) + added_noise) @ herm(E) / 4)

    def mean(self, symbols: Complex) -> Complex:
        """[slot, L] for symbols [slot, K, L]."""
        flat = symbols.reshape(len(symbols), -1)
        if len(self.arrivals) == 1:
            return flat @ self.arrivals[0].T
        return np.einsum("slk,sk->sl", self.arrivals, flat)


def traces(R: Complex, bias: Complex | None = None) -> Real:
    """[3, slot]: tr Rⁿ + n biasᴴ Rⁿ⁻¹ bias for n = 1, 2, 3, with R [slot or 1, L, L].

    Times (n - 1)!, these are the cumulants of ‖e‖² for e ~ CN(bias, R).
    """
    square = R @ R
    central = np.array([R, square, square @ R]).trace(axis1=2, axis2=3).real
    if bias is None:
        return central
    shaped = (R @ bias[..., None])[..., 0]
    pairs = (bias, bias), (2 * bias, shaped), (3 * shaped, shaped)
    return central + np.array([np.einsum("sl,sl->s", a.conj(), b).real for a, b in pairs])
