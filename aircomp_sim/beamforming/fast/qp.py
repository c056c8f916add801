"""The small non-negative quadratic program inside each iteration."""

from math import sqrt

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from aircomp_sim.core.arrays import Integers, Mask, Real
from aircomp_sim.host.compiled import compiled

_EXCHANGES = 12


@compiled
def _solve_part(x: Real, Q: Real, b: Real, index: Integers, count: np.intp, factor: Real) -> bool:
    """Solves Q x = b in the first `count` entries of `index`; false unless that part is definite.

    `factor` gets its Cholesky factor, and in one more row the solution.
    """
    for i in range(count + 1):
        row = factor[i]
        given = Q[index[i]] if i < count else b
        for j in range(i + (i < count)):
            above = factor[j]
            rest = given[index[j]]
            for n in range(j):
                rest -= row[n] * above[n]
            if i == j and not rest > 0:
                return False
            row[j] = sqrt(rest) if i == j else rest / above[j]
    row = factor[count]
    for i in range(count - 1, -1, -1):
        x[index[i]] = found = row[i] / factor[i, i]
        for j in range(i):
            row[j] -= found * factor[i, j]
    return True


@compiled
def _exchange(x: Real, Q: Real, b: Real, free: Mask, index: Integers, factor: Real) -> bool:
    """Fills x, and tells whether it is the minimum. The last three arguments are overwritten."""
    for _ in range(_EXCHANGES):
        count = np.intp(0)  # Numba would compile the callee twice for a literal
        for i in range(len(b)):
            x[i] = 0.0
            index[count] = i
            count += free[i]
        if not _solve_part(x, Q, b, index, count, factor):
            break
        wrong = 0
        for i in range(len(b)):
            slope = -b[i]
            for j in range(0 if free[i] else len(b)):
                slope += Q[i, j] * x[j]
            wanted = x[i] > 0 if free[i] else slope < 0
            wrong += wanted != free[i]
            free[i] = wanted
        if wrong == 0:
            return True
    return False


def nonnegative_minimum(Q: Real, b: Real, guess: Mask) -> Real:
    """Minimises ½ xᵀ Q x - bᵀ x over x >= 0, for a positive definite Q.

    `guess` marks the entries expected to be positive, and is overwritten. From a good guess,
    exchanging all wrong entries at once ends in one or two solves. It can cycle, and then Lawson
    and Hanson's slower method decides.
    """
    n = len(b)
    x = np.empty(n)
    if _exchange(x, Q, b, guess, np.empty(n, np.int64), np.empty((n + 1, n))):
        return x

    from scipy.optimize import nnls  # slow to import, and seldom needed

    unit = 1 / np.sqrt(np.diag(Q))
    R = cholesky(Q * unit * unit[:, None] + 1e-12 * np.eye(len(b)))
    return unit * nnls(R, solve_triangular(R, b * unit, trans="T"), maxiter=30 * len(b))[0]
