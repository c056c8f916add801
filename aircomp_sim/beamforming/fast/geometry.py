"""Smooth real coordinates for the matrices that each architecture can realise.

The coordinates are scaled so that a unit step moves X by about one unit.
"""

from typing import Protocol, Self

import numpy as np

from aircomp_sim.beamforming.modes import orthonormal
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.host.compiled import compiled


class Geometry(Protocol):
    """One realisable X, and how to move from it."""

    X: Complex
    noise: float  # the receiver's own, in the units of ‖X‖²
    scalable: bool  # whether every multiple of X is realisable too

    def pull_back(self, gradients: Complex) -> Real:
        """Turns gradients in X [n, L, M] into gradients in the coordinates [n, dimension].

        The first is that of the cost, to which it adds the gradient of `noise`.
        """

    def moved(self, step: Real) -> Self:
        """The neighbour that lies `step` away."""


def _as_real(matrices: Complex) -> Real:
    return matrices.reshape(len(matrices), -1).view(float)


class Free:
    """Any matrix: the digital receiver."""

    scalable = True
    noise = 0.0

    def __init__(self, X: Complex) -> None:
        self.X = X

    def pull_back(self, gradients: Complex) -> Real:
        return _as_real(gradients)

    def moved(self, step: Real) -> "Free":
        return Free(self.X + step.view(complex).reshape(self.X.shape))


class Passive:
    """‖X‖₂ <= limit: X / limit is the first M columns of L orthonormal rows of length M + L."""

    scalable = False
    noise = 0.0

    def __init__(self, rows: Complex, limit: float) -> None:
        self._rows = orthonormal(rows)
        self._limit = limit
        self.X = limit * self._rows[:, : -len(rows)]

    @classmethod
    def near(cls, X: Complex, limit: float) -> "Passive":
        """A start slightly inside the limit; exactly on it, no gradient would lead away."""
        U, s, Vh = np.linalg.svd(X / limit, full_matrices=False)
        s = np.minimum(s, 0.995)
        return cls(np.hstack([(U * s) @ Vh, U * np.sqrt(1 - s**2)]), limit)

    def pull_back(self, gradients: Complex) -> Real:
        n, L, M = gradients.shape
        overlap = (gradients.reshape(-1, M) @ herm(self._rows[:, :M])).reshape(n, L, L)
        tangent = ((overlap + herm(overlap)).reshape(-1, L) @ (self._rows / -2)).reshape(n, L, -1)
        tangent[..., :M] += gradients
        return _as_real(tangent)

    def moved(self, step: Real) -> "Passive":
        change = step.view(complex).reshape(self._rows.shape) / self._limit
        return Passive(self._rows + change, self._limit)


@compiled
def _in_factors(found: Real, gradients: Complex, per_radian: Complex, analog: Complex) -> None:
    """Adds the gradients in the phases, and then in the baseband stage, to each row of `found`."""
    count, L, M = gradients.shape
    for n in range(count):
        for chain in range(L):
            phases = found[n, chain * M :]
            shifts = analog[chain]
            for stream in range(L):
                gradient = gradients[n, stream]
                weight = per_radian[stream, chain]
                total = 0j
                for m in range(M):
                    turned = gradient[m] * shifts[m].conjugate()
                    phases[m] += weight.real * turned.imag - weight.imag * turned.real
                    total += turned
                place = L * M + 2 * (stream * L + chain)
                found[n, place] = total.real / M**0.5
                found[n, place + 1] = total.imag / M**0.5


class Phased:
    """X = baseband @ analog, where every entry of analog has modulus 1, or is and stays zero."""

    scalable = True
    noise = 0.0

    def __init__(self, baseband: Complex, analog: Complex, radian: float | None = None) -> None:
        self.baseband = np.ascontiguousarray(baseband)
        self.analog = np.ascontiguousarray(analog)
        self.X = baseband.dot(analog)
        self._radian = radian or float(np.linalg.norm(baseband)) / len(baseband) ** 0.5 or 1.0

    def pull_back(self, gradients: Complex) -> Real:
        n, L, M = gradients.shape
        found = np.zeros((n, L * (M + 2 * L)))
        _in_factors(found, gradients, self.baseband / self._radian, self.analog)
        return found

    def moved(self, step: Real) -> "Phased":
        L, M = self.analog.shape
        turn = np.exp((1j / self._radian) * step[: L * M].reshape(L, M))
        change = step[L * M :].view(complex).reshape(L, L) / M**0.5
        return Phased(self.baseband + change, self.analog * turn, self._radian)
