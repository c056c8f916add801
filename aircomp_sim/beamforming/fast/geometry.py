"""Smooth real coordinates for the aggregation matrices that each kind of receiver can realise.

They let a descent treat a constraint on F as a manifold on which it moves freely. The matrices are
the normalised X = σ F / 2 of `lagrangian`, and the coordinates are scaled so that a step of length
1 changes X by about 1 in the Frobenius norm.
"""

from typing import Protocol, Self

import numpy as np

from aircomp_sim.beamforming.modes import orthonormalise
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.host.compiled import compiled

_MAX_INITIAL_NORM = 0.995  # the largest ‖F‖₂ at which a descent for a passive MiLAC starts


class Geometry(Protocol):
    """One iterate of a descent: a realisable X, with local coordinates around it.

    Attributes:
        X: The normalised aggregation matrix `[stream, ap_antenna]`.
        noise: The receiver's own noise, in the units of ‖X‖².
        is_scalable: Whether every multiple of X is realisable too.
    """

    X: Complex
    noise: float
    is_scalable: bool

    def pull_back(self, gradients: Complex) -> Real:
        """Applies the chain rule to gradients in conj(X) `[function, stream, ap_antenna]`.

        Returns half of the derivatives in the coordinates, `[function, coordinate]`. The first
        function is the cost, and its result includes the derivative of `noise`.
        """

    def take_step(self, step: Real) -> Self:
        """Returns the iterate that is reached by this step `[coordinate]`."""


def _flatten_to_real(matrices: Complex) -> Real:
    return matrices.reshape(len(matrices), -1).view(float)


class DigitalGeometry:
    """The `Geometry` of a digital receiver. The coordinates are X's real and imaginary parts."""

    is_scalable = True
    noise = 0.0

    def __init__(self, X: Complex) -> None:
        self.X = X

    def pull_back(self, gradients: Complex) -> Real:
        return _flatten_to_real(gradients)

    def take_step(self, step: Real) -> "DigitalGeometry":
        return DigitalGeometry(self.X + step.view(complex).reshape(self.X.shape))


class PassiveGeometry:
    """The `Geometry` of a passive MiLAC, which has ‖X‖₂ <= limit.

    A matrix has a spectral norm of at most 1 exactly if it is the first M columns of L orthonormal
    rows of length M + L, as F is in the scattering matrix of a lossless network. So the iterate is
    a point on the Stiefel manifold of such rows.

    Args:
        rows: `[stream, M + L]`. The nearest orthonormal rows are taken.
        limit: The largest ‖X‖₂.
    """

    is_scalable = False
    noise = 0.0

    def __init__(self, rows: Complex, limit: float) -> None:
        self._rows = orthonormalise(rows)
        self._limit = limit
        self.X = limit * self._rows[:, : -len(rows)]

    @classmethod
    def near(cls, X: Complex, limit: float) -> "PassiveGeometry":
        """Returns the iterate nearest to X that lies slightly inside the limit.

        Exactly on the limit, the gradient towards the inside would vanish in these coordinates.
        """
        U, s, Vh = np.linalg.svd(X / limit, full_matrices=False)
        s = np.minimum(s, _MAX_INITIAL_NORM)
        return cls(np.hstack([(U * s) @ Vh, U * np.sqrt(1 - s**2)]), limit)

    def pull_back(self, gradients: Complex) -> Real:
        """Pads each gradient to Z = [gradient, 0], and projects it onto the tangent space.

        At the rows R, the projection is Z - (Z Rᴴ + R Zᴴ) R / 2.
        """
        n, L, M = gradients.shape
        count_macs(8 * n * L * L * M)
        overlap = (gradients.reshape(-1, M) @ herm(self._rows[:, :M])).reshape(n, L, L)
        tangent = ((overlap + herm(overlap)).reshape(-1, L) @ (self._rows / -2)).reshape(n, L, -1)
        tangent[..., :M] += gradients
        return _flatten_to_real(tangent)

    def take_step(self, step: Real) -> "PassiveGeometry":
        """Adds the step to the rows, and makes them orthonormal again (a polar retraction)."""
        change = step.view(complex).reshape(self._rows.shape) / self._limit
        return PassiveGeometry(self._rows + change, self._limit)


@compiled
def _pull_back_hybrid(
    result: Real, gradients: Complex, scaled_baseband: Complex, analog: Complex
) -> None:
    """Computes `HybridGeometry.pull_back` into `result`, which must be zero on entry."""
    count, L, M = gradients.shape
    for n in range(count):
        for chain in range(L):
            in_phases = result[n, chain * M :]
            shifts = analog[chain]
            for stream in range(L):
                gradient = gradients[n, stream]
                weight = scaled_baseband[stream, chain]
                in_baseband = 0j
                for m in range(M):
                    derotated = gradient[m] * shifts[m].conjugate()
                    in_phases[m] += weight.real * derotated.imag - weight.imag * derotated.real
                    in_baseband += derotated
                offset = L * M + 2 * (stream * L + chain)
                result[n, offset] = in_baseband.real / M**0.5
                result[n, offset + 1] = in_baseband.imag / M**0.5


class HybridGeometry:
    """The `Geometry` of a hybrid receiver with L RF chains, which has X = baseband @ analog.

    The coordinates are the L M phases, then the real and imaginary parts of the baseband matrix.

    Args:
        baseband: The baseband matrix `[stream, rf_chain]`, in the units of X.
        analog: The phase shifts `[rf_chain, ap_antenna]`. Each has modulus 1, or is and stays zero.
        units_per_radian: The length of a step that turns a phase by one radian. By default it is
            the RMS norm of the baseband matrix's columns. It stays the same throughout a descent.
    """

    is_scalable = True
    noise = 0.0

    def __init__(
        self, baseband: Complex, analog: Complex, units_per_radian: float | None = None
    ) -> None:
        self.baseband = np.ascontiguousarray(baseband)
        self.analog = np.ascontiguousarray(analog)
        self.X = baseband.dot(analog)
        if not units_per_radian:
            units_per_radian = float(np.linalg.norm(baseband)) / len(baseband) ** 0.5 or 1.0
        self._units_per_radian = units_per_radian

    def pull_back(self, gradients: Complex) -> Real:
        n, L, M = gradients.shape
        count_macs(8 * n * L * L * M)
        result = np.zeros((n, L * (M + 2 * L)))
        _pull_back_hybrid(result, gradients, self.baseband / self._units_per_radian, self.analog)
        return result

    def take_step(self, step: Real) -> "HybridGeometry":
        L, M = self.analog.shape
        rotation = np.exp((1j / self._units_per_radian) * step[: L * M].reshape(L, M))
        baseband = self.baseband + step[L * M :].view(complex).reshape(L, L) / M**0.5
        return HybridGeometry(baseband, self.analog * rotation, self._units_per_radian)
