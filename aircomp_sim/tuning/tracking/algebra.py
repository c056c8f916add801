"""The tracker's linear algebra on stacks of matrices. Each function reports its multiply-adds."""

from functools import lru_cache

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, herm, keyed_rng
from aircomp_sim.host.compiled import compiled

TINY = 1e-150
"""Is added to a divisor that may be zero."""

_LOADING = 1e-12  # of its trace, what is added to the diagonal of a matrix that may be singular


def multiply(a: Complex, b: Complex) -> Complex:
    """Returns a @ b, for real or complex arrays of double precision."""
    product: Complex = a @ b
    count_macs(product.size * a.shape[-1] * a.itemsize * b.itemsize // 64)
    return product


def inner_products(a: Complex, b: Complex) -> Real:
    """Returns Re tr(aᴴ b) for each index of the first axis."""
    count_macs(2 * a.size)
    return np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)).real


def traces(matrices: Complex) -> Real:
    """Returns the real part of each trace, with two axes of length 1 in place of the matrix."""
    return matrices.trace(axis1=-2, axis2=-1).real[..., None, None]


@compiled
def _invert_in_place(matrices: Complex, loading: float, tiny: float) -> None:
    """Inverts each matrix by Gauss-Jordan elimination, which needs no pivoting here."""
    count, size, _ = matrices.shape
    for index in range(count):
        a = matrices[index]
        load = tiny
        for i in range(size):
            load += loading * a[i, i].real
        for i in range(size):
            scale = 1 / max(a[i, i].real + load, load)
            a[i, i] = 1.0
            for column in range(size):
                a[i, column] *= scale
            for row in range(size):
                if row != i:
                    factor = a[row, i]
                    a[row, i] = 0.0
                    for column in range(size):
                        a[row, column] -= factor * a[i, column]


def invert(matrices: Complex) -> Complex:
    """Returns the inverses of positive semidefinite matrices `[n, row, column]`.

    They may be singular, and their inverses are then very large along the null space.
    """
    count_macs(4 * matrices.size * matrices.shape[-1])
    inverses = np.array(matrices, complex, order="C")
    _invert_in_place(inverses, _LOADING, TINY)
    return inverses


def solve(a: Complex, b: Complex) -> Complex:
    """Returns a⁻¹ b for regular, complex matrices a."""
    solution: Complex = np.linalg.solve(a, b)
    count_macs(4 * (a.size / 3 + solution.size) * a.shape[-1])
    return solution


def square_root(matrices: Complex) -> Complex:
    """Returns triangular matrices B with Bᴴ B equal to these positive semidefinite ones."""
    count_macs(matrices.size * matrices.shape[-1])
    load = (_LOADING * traces(matrices) + TINY) * identity(matrices.shape[-1])
    return herm(np.linalg.cholesky(matrices + load))


def orthonormalise(rows: Complex) -> Complex:
    """Returns orthonormal rows, of which the first n span the first n given ones, for each n."""
    count_macs(8 * rows.size * rows.shape[-2])
    return np.linalg.qr(rows.mT)[0].mT


def keep_strongest(rows: Complex, count: int) -> Complex:
    """Returns `count` combinations Y of the rows X `[..., row, column]`, with Yᴴ Y <= Xᴴ X.

    They are mostly the strong ones, since they come from a random sketch of X.
    """
    sketch = multiply(draw_phasors(count, rows.shape[-1]), rows.mT)
    return multiply(orthonormalise(sketch).conj(), rows)


def as_real(matrices: Complex) -> Real:
    """Returns each matrix as one row of real and imaginary parts; a view if it is contiguous."""
    return matrices.reshape(*matrices.shape[:-2], -1).view(float)


@lru_cache(maxsize=16)
def identity(size: int) -> Real:
    """Returns an identity matrix, which the caller must not modify."""
    return np.eye(size)


@lru_cache(maxsize=8)
def draw_phasors(count: int, length: int) -> Complex:
    """Returns fixed pseudo-random numbers of modulus 1, `[count, length]`."""
    return np.exp(2j * np.pi * keyed_rng(0, "tracking probes").random((count, length)))
