"""Solves the small non-negative quadratic program (QP) in each iteration of `sqp`.

A variable is "free" if it may be positive. The others are held at their bound of zero.
"""

from math import sqrt

import numpy as np
import scipy

from aircomp_sim.core.arrays import Integers, Mask, Real
from aircomp_sim.host.compiled import compiled

_MAX_PIVOTS = 12  # block pivoting is taken to be cycling after this many steps


@compiled
def _solve_free_variables(
    x: Real, Q: Real, b: Real, index: Integers, count: np.intp, factor: Real
) -> bool:
    """Solves Q x = b for only the variables `index[:count]`, by a Cholesky factorisation.

    Returns False if that submatrix of Q is not positive definite. `factor` is scratch space for the
    lower triangular factor. Treating b as one more row of Q carries out the forward substitution.
    """
    for i in range(count + 1):
        row = factor[i]
        source = Q[index[i]] if i < count else b
        for j in range(i + (i < count)):  # the row of b has no diagonal entry
            earlier_row = factor[j]
            remainder = source[index[j]]
            for n in range(j):
                remainder -= row[n] * earlier_row[n]
            if i == j and not remainder > 0:
                return False
            row[j] = sqrt(remainder) if i == j else remainder / earlier_row[j]
    row = factor[count]
    for i in range(count - 1, -1, -1):  # the back substitution
        x[index[i]] = value = row[i] / factor[i, i]
        for j in range(i):
            row[j] -= value * factor[i, j]
    return True


@compiled
def _pivot_blocks(x: Real, Q: Real, b: Real, is_free: Mask, index: Integers, factor: Real) -> bool:
    """Fills x by block principal pivoting, and returns whether it reached the minimum.

    Each step solves for the free variables. It then fixes all of them that are not positive, and
    frees all others whose gradient is negative. `is_free` holds the initial guess and is
    overwritten. `index` and `factor` are scratch space.
    """
    for _ in range(_MAX_PIVOTS):
        count = np.intp(0)  # Numba would compile the callee twice for a literal
        for i in range(len(b)):
            x[i] = 0.0
            index[count] = i
            count += is_free[i]
        if not _solve_free_variables(x, Q, b, index, count, factor):
            break
        changes = 0
        for i in range(len(b)):
            gradient = -b[i]
            for j in range(0 if is_free[i] else len(b)):  # only a fixed variable needs its gradient
                gradient += Q[i, j] * x[j]
            should_be_free = x[i] > 0 if is_free[i] else gradient < 0
            changes += should_be_free != is_free[i]
            is_free[i] = should_be_free
        if changes == 0:
            return True
    return False


def nonnegative_minimum(Q: Real, b: Real, guess: Mask) -> Real:
    """Returns the x >= 0 that minimises ½ xᵀ Q x - bᵀ x, for a positive definite Q.

    `guess` marks the entries that are expected to be positive, and is overwritten. From a good
    guess, block principal pivoting ends after one or two linear solves. It can cycle, and then
    Lawson and Hanson's slower method for non-negative least squares (NNLS) takes over.
    """
    n = len(b)
    x = np.empty(n)
    if _pivot_blocks(x, Q, b, guess, np.empty(n, np.int64), np.empty((n + 1, n))):
        return x

    scale = 1 / np.sqrt(np.diag(Q))  # gives Q a unit diagonal
    R = scipy.linalg.cholesky(Q * scale * scale[:, None] + 1e-12 * np.eye(n))
    target = scipy.linalg.solve_triangular(R, b * scale, trans="T")
    return scale * scipy.optimize.nnls(R, target, maxiter=30 * n)[0]
