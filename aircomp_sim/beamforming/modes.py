"""The eigenmodes of each device's effective channel, and the multiplier of its power budget.

A singular value decomposition (SVD) splits the effective channel A = √P_k F H_k / 4 into L parallel
modes, whose power gains g_i are the squared singular values. For the precoder of equation (16) of
the paper, mode i then has the end-to-end gain g_i / (g_i + λ), and takes the fraction
g_i / (g_i + λ)² of the power budget. The solvers need this in every iteration, so the loops are
compiled.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.host.compiled import compiled

NULL_GAIN = 1e-14
"""A mode whose power gain is below this fraction of the device's strongest counts as blocked."""

_NEGLIGIBLE_GAIN = 1e-150  # a power gain below this counts as blocked in any case
# Two thresholds on the squared cosine between two rows. Below the first, the rows count as
# orthogonal. Above the second, they are so nearly parallel that one rotation loses digits.
_ORTHOGONAL = 1e-30
_NEARLY_PARALLEL = 0.99
_MAX_JACOBI_SWEEPS = 30
_MAX_NEWTON_STEPS = 100
_NO_SHIFT_OR_FACTOR = np.array([[0.0], [1.0]])


class Modes(NamedTuple):
    """The SVD A = U @ rows of each L × N matrix of a stack, with the modes in no particular order.

    Attributes:
        U: The unitary matrices of left singular vectors, `[matrix, L, mode]`.
        rows: Σ Vᴴ `[matrix, mode, N]`, whose rows are orthogonal.
        gains: The squared singular values `[matrix, mode]`. Blocked modes have exactly zero.
    """

    U: Complex
    rows: Complex
    gains: Real

    def apply_inverse_gram(
        self, shift: Real | float = 0.0, exponent: float = 1.0, factor: Real | float = 1.0
    ) -> Complex:
        """Returns factor · (A Aᴴ + shift I)^-exponent A `[matrix, L, N]`, without blocked modes.

        `shift` and `factor` are numbers or `[matrix]`. With the defaults, the result is the
        Hermitian transpose of the pseudo-inverse of A.
        """
        result = np.zeros(self.rows.shape, complex)
        shifts_and_factors = np.empty((2, len(self.rows)))
        shifts_and_factors[0] = shift
        shifts_and_factors[1] = factor
        _add_weighted_modes(result, *self, shifts_and_factors, exponent)
        return result


def without_null_gains(gains: Real) -> Real:
    """Returns the power gains `[..., mode]`, with zeros for those that are only rounding error."""
    floor = NULL_GAIN * gains.max(-1, keepdims=True) + _NEGLIGIBLE_GAIN
    return np.where(gains > floor, gains, 0.0)


@compiled
def _orthogonalise_pair(U: Complex, rows: Complex, k: int, i: int, j: int) -> bool:
    """Makes rows i and j of matrix k orthogonal by a Jacobi rotation, which preserves U @ rows.

    Returns whether another sweep is needed. For a matrix of two rows, one rotation is enough,
    unless the rows were so nearly parallel that rounding swamps what is left of one.
    """
    energy_i = 0.0
    energy_j = 0.0
    overlap = 0j
    for n in range(rows.shape[2]):
        a = rows[k, i, n]
        b = rows[k, j, n]
        energy_i += a.real * a.real + a.imag * a.imag
        energy_j += b.real * b.real + b.imag * b.imag
        overlap += a * b.conjugate()
    coupling = overlap.real * overlap.real + overlap.imag * overlap.imag
    if not coupling > _ORTHOGONAL * energy_i * energy_j:
        return False
    gap = (energy_j - energy_i) / 2
    hypotenuse = sqrt(gap * gap + coupling)
    tangent = 1 / (gap + hypotenuse if gap >= 0 else gap - hypotenuse)  # tan θ / |overlap|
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
    return U.shape[1] > 2 or coupling > _NEARLY_PARALLEL * energy_i * energy_j


@compiled
def _jacobi_svd(U: Complex, rows: Complex, gains: Real) -> None:
    """Computes the fields of `Modes` in place, by Hestenes' one-sided Jacobi method.

    On entry, `rows` holds the matrices, and U and `gains` are zero.
    """
    count, L, N = rows.shape
    for k in range(count):
        for i in range(L):
            U[k, i, i] = 1.0
        for _ in range(_MAX_JACOBI_SWEEPS):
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


def decompose(A: Complex) -> Modes:
    """Returns the SVD of each matrix of A `[..., L, N]`, with the leading axes flattened into one.

    For matrices this small, LAPACK takes ten times as long.
    """
    rows = np.array(A, complex, order="C")
    if rows.ndim != 3:
        rows = rows.reshape(-1, *A.shape[-2:])
    count, L, _ = rows.shape
    modes = Modes(np.zeros((count, L, L), complex), rows, np.zeros((count, L)))
    _jacobi_svd(*modes)
    return modes


@compiled
def _add_weighted_modes(
    result: Complex,
    U: Complex,
    rows: Complex,
    gains: Real,
    shifts_and_factors: Real,
    exponent: float,
) -> None:
    """Adds U diag(factor / (gains + shift)^exponent) rows to each matrix of `result`."""
    count, L, N = rows.shape
    for k in range(count):
        for i in range(L):
            if gains[k, i] > 0 and shifts_and_factors[1, k] != 0:
                shifted = gains[k, i] + shifts_and_factors[0, k]
                denominator = shifted * shifted if exponent == 2 else shifted**exponent
                weight = shifts_and_factors[1, k] / denominator
                for j in range(L):
                    coefficient = U[k, j, i] * weight
                    for n in range(N):
                        result[k, j, n] += coefficient * rows[k, i, n]


def orthonormalise(A: Complex) -> Complex:
    """Returns the matrix with orthonormal rows that is nearest to A: its polar factor U Vᴴ."""
    modes = decompose(A[None])
    if np.count_nonzero(modes.gains) == len(A):
        result = np.zeros(modes.rows.shape, complex)
        _add_weighted_modes(result, *modes, _NO_SHIFT_OR_FACTOR, 0.5)
        return result[0]
    U, _, Vh = np.linalg.svd(A, full_matrices=False)  # LAPACK completes the basis if A lacks rank
    return U @ Vh


@compiled
def _raise_multipliers(lam: Real, gains: Real, tolerance: float) -> None:
    """Raises each λ in place by Newton's method, until the power is at most 1 + `tolerance`."""
    count, L = gains.shape
    for k in range(count):
        for i in range(L):
            lower_bound = sqrt(gains[k, i]) - gains[k, i]  # where this mode alone takes the budget
            lam[k] = lower_bound if lower_bound > lam[k] else lam[k]
        for _ in range(_MAX_NEWTON_STEPS):
            power = 0.0
            slope = _NEGLIGIBLE_GAIN  # -½ d power / dλ
            for i in range(L):
                if gains[k, i] > 0:
                    inverse = 1 / (gains[k, i] + lam[k])
                    mode_power = gains[k, i] * inverse * inverse
                    power += mode_power
                    slope += mode_power * inverse
            if power <= 1 + tolerance:
                break
            lam[k] += (sqrt(power) - 1) * power / slope


def solve_multipliers(gains: Real, floor: Real | float = 0.0, tolerance: float = 1e-13) -> Real:
    """Returns the smallest λ >= `floor` with Σ g / (g + λ)² <= 1, for the `gains` g `[..., mode]`.

    This is the Lagrange multiplier of a power budget of 1, in equation (17) of the paper. Newton's
    method on 1 / ‖W(λ)‖, which is concave and almost linear, approaches the root from below. It
    finds the same λ as the paper's bisection, in a few steps.
    """
    lam = np.empty(gains.shape[:-1])
    lam[...] = floor
    _raise_multipliers(lam.reshape(-1), gains.reshape(-1, gains.shape[-1]), tolerance)
    return lam
