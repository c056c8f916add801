"""Each device's link as parallel modes, and the multiplier that keeps it within its budget."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.host.compiled import compiled

NULL_GAIN = 1e-14
"""A direction whose power gain is this far below the device's strongest counts as blocked."""

_NEGLIGIBLE_GAIN = 1e-150
_ORTHOGONAL = 1e-30  # the squared cosine between two rows at which they count as orthogonal
_ALIGNED = 0.99  # the same, from which one rotation loses digits


class Modes(NamedTuple):
    """A = U @ rows for each matrix of a stack: a singular value decomposition, in no order.

    Attributes:
        U: [matrix, L, L], unitary.
        rows: [matrix, L, N], orthogonal.
        gains: [matrix, L], the rows' squared norms; exactly zero in blocked directions.
    """

    U: Complex
    rows: Complex
    gains: Real

    def inverted(
        self, shift: Real | float = 0.0, power: float = 1.0, factor: Real | float = 1.0
    ) -> Complex:
        """factor (A Aᴴ + shift I)^-power A, without the blocked directions. Arrays are [matrix]."""
        found = np.zeros(self.rows.shape, complex)
        terms = np.empty((2, len(self.rows)))
        terms[0] = shift
        terms[1] = factor
        _recombine(found, *self, terms, power)
        return found


def without_null_gains(gains: Real) -> Real:
    """Sets the gains [..., L] that are only rounding error to exactly zero."""
    floor = NULL_GAIN * gains.max(-1, keepdims=True) + _NEGLIGIBLE_GAIN
    return np.where(gains > floor, gains, 0.0)


@compiled
def _orthogonalise_pair(U: Complex, rows: Complex, k: int, i: int, j: int) -> bool:
    """Rotates two rows of matrix k until they are orthogonal. Returns whether to look again.

    If there are no others, one rotation will do, unless rounding swamps what is left of a row.
    """
    first = 0.0
    second = 0.0
    overlap = 0j
    for n in range(rows.shape[2]):
        a = rows[k, i, n]
        b = rows[k, j, n]
        first += a.real * a.real + a.imag * a.imag
        second += b.real * b.real + b.imag * b.imag
        overlap += a * b.conjugate()
    coupling = overlap.real * overlap.real + overlap.imag * overlap.imag
    if not coupling > _ORTHOGONAL * first * second:
        return False
    gap = (second - first) / 2
    hypotenuse = sqrt(gap * gap + coupling)
    tangent = 1 / (gap + hypotenuse if gap >= 0 else gap - hypotenuse)  # over |overlap|
    cosine = 1 / sqrt(1 + tangent * tangent * coupling)
    sine = overlap * (tangent * cosine)
    for n in range(rows.shape[2]):
        a = rows[k, i, n]
        b = rows[k, j, n]
        rows[k, i, n] = cosine * a - sine * b
        rows[k, j, n] = sine.conjugate() * a + cosine * b
    for n in range(U.shape[1]):
        a = U[k, n, i]
        b = U[k, n, j]
        U[k, n, i] = cosine * a - sine.conjugate() * b
        U[k, n, j] = sine * a + cosine * b
    return U.shape[1] > 2 or coupling > _ALIGNED * first * second


@compiled
def _decompose(U: Complex, rows: Complex, gains: Real) -> None:
    """Hestenes' one-sided Jacobi method, in place. U and the gains begin at zero."""
    count, L, N = rows.shape
    for k in range(count):
        for i in range(L):
            U[k, i, i] = 1.0
        for _ in range(30):
            rotations = 0
            for i in range(L):
                for j in range(i + 1, L):
                    rotations += _orthogonalise_pair(U, rows, k, i, j)
            if rotations == 0:
                break
        strongest = 0.0
        for i in range(L):
            for n in range(N):
                a = rows[k, i, n]
                gains[k, i] += a.real * a.real + a.imag * a.imag
            strongest = gains[k, i] if gains[k, i] > strongest else strongest
        for i in range(L):
            if gains[k, i] <= NULL_GAIN * strongest + _NEGLIGIBLE_GAIN:
                gains[k, i] = 0.0


def modes(A: Complex) -> Modes:
    """Decomposes A [..., L, N]. For matrices this small, LAPACK takes ten times as long."""
    rows = np.array(A, complex, order="C").reshape(-1, *A.shape[-2:])
    count, L, _ = rows.shape
    found = Modes(np.zeros((count, L, L), complex), rows, np.zeros((count, L)))
    _decompose(*found)
    return found


@compiled
def _recombine(
    found: Complex, U: Complex, rows: Complex, gains: Real, terms: Real, power: float
) -> None:
    count, L, N = rows.shape
    for k in range(count):
        for i in range(L):
            if gains[k, i] > 0 and terms[1, k] != 0:
                total = gains[k, i] + terms[0, k]
                weight = terms[1, k] / (total * total if power == 2 else total**power)
                for j in range(L):
                    factor = U[k, j, i] * weight
                    for n in range(N):
                        found[k, j, n] += factor * rows[k, i, n]


def orthonormal(A: Complex) -> Complex:
    """The orthonormal rows that are nearest to those of A."""
    found = modes(A[None])
    if np.count_nonzero(found.gains) == len(A):
        return found.inverted(power=0.5)[0]
    U, _, Vh = np.linalg.svd(A, full_matrices=False)  # which makes up the rows that A lacks
    return U @ Vh


@compiled
def _raise_to_budget(lam: Real, gains: Real, tolerance: float) -> None:
    count, L = gains.shape
    for k in range(count):
        for i in range(L):
            least = sqrt(gains[k, i]) - gains[k, i]  # at which this mode alone keeps the budget
            lam[k] = least if least > lam[k] else lam[k]
        for _ in range(100):
            used = 0.0
            slope = _NEGLIGIBLE_GAIN
            for i in range(L):
                if gains[k, i] > 0:
                    inverse = 1 / (gains[k, i] + lam[k])
                    share = gains[k, i] * inverse * inverse
                    used += share
                    slope += share * inverse
            if used <= 1 + tolerance:
                break
            lam[k] += (sqrt(used) - 1) * used / slope


def multipliers(gains: Real, floor: Real | float = 0.0, tolerance: float = 1e-13) -> Real:
    """The least λ >= floor with Σ gains / (gains + λ)² <= 1, for gains [..., L].

    Newton's method on 1 / ‖W(λ)‖, which is concave and almost linear, climbs to the root from
    below. It finds the same λ as the paper's bisection, in a few steps.
    """
    lam = np.full(gains.shape[:-1], floor, float)
    _raise_to_budget(lam.reshape(-1), gains.reshape(-1, gains.shape[-1]), tolerance)
    return lam
