"""The limited-memory BFGS (L-BFGS) approximation of an inverse Hessian.

In this file H is that inverse Hessian, and not a channel. A curvature pair (s, y) is a step s and
the change y of the gradient that it caused.
"""

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.host.compiled import compiled

_MEMORY = 10  # the number of curvature pairs that are kept


@compiled
def _dot(first: Real, second: Real) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@compiled
def _replace_oldest_pair(basis: Real, middle: Real, YYt: Real, s: Real, y: Real) -> float:
    """Drops the oldest curvature pair, appends one with sᵀ y = 1, and returns the new scale.

    Let the pairs be the rows of S and Y, and let R be the upper triangle of S Yᵀ. The rows of
    `basis` are those of P = R⁻¹ S and of Y in turn, with the newest last. `YYt` is Y Yᵀ, and
    `middle` gets the coefficients of

        H = scale I + Pᵀ (I + scale Y Yᵀ) P - scale (Pᵀ Y + Yᵀ P),  with scale = 1 / yᵀ y.
    """
    last = len(YYt) - 1
    for i in range(last):
        overlap = _dot(basis[2 * i + 2], y)
        for n in range(len(s)):
            basis[2 * i, n] = basis[2 * i + 2, n] - overlap * s[n]
        for n in range(len(s)):
            basis[2 * i + 1, n] = basis[2 * i + 3, n]
        for j in range(last):
            YYt[i, j] = YYt[i + 1, j + 1]
    for n in range(len(s)):
        basis[2 * last, n] = s[n]
        basis[2 * last + 1, n] = y[n]
    for i in range(last + 1):
        YYt[i, last] = YYt[last, i] = _dot(basis[2 * i + 1], y)

    scale = 1 / YYt[last, last]
    for i in range(last + 1):
        for j in range(last + 1):
            middle[2 * i, 2 * j] = scale * YYt[i, j] + (i == j)
        middle[2 * i, 2 * i + 1] = middle[2 * i + 1, 2 * i] = -scale
    return scale


class InverseHessian:
    """H = scale I + basisᵀ middle basis: the compact form of Byrd, Nocedal and Schnabel (1994).

    This form acts on many vectors at once, and `sqp` has one for every power constraint that may be
    active. SciPy's L-BFGS operator takes only one vector at a time.

    Args:
        scale: H is this multiple of I until the first update.
        dimension: The number of variables.
    """

    def __init__(self, scale: float, dimension: int) -> None:
        size = 2 * _MEMORY
        self._basis_buffer = np.zeros((size, dimension))
        self._middle_buffer = np.zeros((size, size))
        self._YYt = np.zeros((_MEMORY, _MEMORY))
        self._scale = scale
        # These become views of the buffers' last rows, which are filled first.
        self._basis = np.empty((0, dimension))
        self._middle = np.empty((0, 0))

    def apply(self, vector: Real) -> Real:
        """Returns H @ vector."""
        return self._scale * vector + self._basis.dot(vector).dot(self._middle).dot(self._basis)

    def gram(self, rows: Real) -> Real:
        """Returns rows @ H @ rowsᵀ, for `rows` `[vector, dimension]`."""
        projected = rows.dot(self._basis.T)
        return self._scale * rows.dot(rows.T) + projected.dot(self._middle).dot(projected.T)

    def update(self, step: Real, gradient_change: Real, predicted_change: Real) -> None:
        """Adds a curvature pair, with Powell's damping, which keeps H positive definite.

        `predicted_change` is H⁻¹ @ step. If the measured curvature along the step is below a fifth
        of the predicted one, the two changes are blended so that it becomes exactly a fifth.
        """
        measured = _dot(step, gradient_change)
        predicted = _dot(step, predicted_change)
        if not predicted > 0:
            return
        if measured < 0.2 * predicted:
            theta = 0.8 * predicted / (predicted - measured)
            gradient_change = theta * gradient_change + (1 - theta) * predicted_change
            measured = 0.2 * predicted
        normaliser = measured**-0.5
        s = step * normaliser
        y = gradient_change * normaliser
        self._scale = _replace_oldest_pair(self._basis_buffer, self._middle_buffer, self._YYt, s, y)
        filled = slice(-len(self._basis) - 2, None)
        self._basis = self._basis_buffer[filled]
        self._middle = self._middle_buffer[filled, filled]
