"""The small non-negative quadratic program inside each iteration."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dposv

from aircomp_sim.core.arrays import Mask, Real

_EXCHANGES = 12


def nonnegative_minimum(Q: Real, b: Real, guess: Mask) -> Real:
    """Minimises ½ xᵀ Q x - bᵀ x over x >= 0, for a positive definite Q.

    `guess` marks the entries expected to be positive. From a good guess, exchanging all wrong
    entries at once ends in one or two solves. It can cycle, and then Lawson and Hanson's slower
    method decides.
    """
    free = guess
    for _ in range(_EXCHANGES):
        x = np.zeros(len(b))
        index = free.nonzero()[0]
        if len(index):
            _, x[index], failed = dposv(Q.take(index, 0).take(index, 1), b[index])
            if failed:
                break
        wanted = np.where(free, x > 0, Q @ x < b)
        if (wanted == free).all():
            return x
        free = wanted

    from scipy.optimize import nnls  # slow to import, and seldom needed

    unit = 1 / np.sqrt(np.diag(Q))
    R = cholesky(Q * unit * unit[:, None] + 1e-12 * np.eye(len(b)))
    return unit * nnls(R, solve_triangular(R, b * unit, trans="T"), maxiter=30 * len(b))[0]
