"""A limited-memory BFGS inverse Hessian that acts on many vectors at once."""

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.host.compiled import compiled

_MEMORY = 10


@compiled
def _dot(first: Real, second: Real) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@compiled
def _learn(basis: Real, middle: Real, changes: Real, step: Real, change: Real) -> float:
    """Adds a pair with stepᵀ change = 1 in place of the oldest, and returns the new scale.

    With the steps S and the changes Y as rows, and R the upper triangle of S Yᵀ, the rows of
    `basis` are those of P = R⁻¹ S and of Y in turns. `changes` is Y Yᵀ. Then

        H = scale I + Pᵀ (I + scale Y Yᵀ) P - scale (Pᵀ Y + Yᵀ P).
    """
    last = len(changes) - 1
    for i in range(last):
        overlap = _dot(basis[2 * i + 2], change)
        for n in range(len(step)):
            basis[2 * i, n] = basis[2 * i + 2, n] - overlap * step[n]
        for n in range(len(step)):
            basis[2 * i + 1, n] = basis[2 * i + 3, n]
        for j in range(last):
            changes[i, j] = changes[i + 1, j + 1]
    for n in range(len(step)):
        basis[2 * last, n] = step[n]
        basis[2 * last + 1, n] = change[n]
    for i in range(last + 1):
        changes[i, last] = changes[last, i] = _dot(basis[2 * i + 1], change)

    scale = 1 / changes[last, last]
    for i in range(last + 1):
        for j in range(last + 1):
            middle[2 * i, 2 * j] = scale * changes[i, j] + (i == j)
        middle[2 * i, 2 * i + 1] = middle[2 * i + 1, 2 * i] = -scale
    return scale


class InverseHessian:
    """H = scale I + basisᵀ middle basis: the compact form of Byrd, Nocedal and Schnabel (1994).

    It has Powell's damping. SciPy's L-BFGS operator takes one vector at a time; each iteration here
    needs one for every budget that may bind.
    """

    def __init__(self, scale: float, dimension: int) -> None:
        size = 2 * _MEMORY
        self._memory = np.zeros((size, dimension)), np.zeros((size, size)), np.zeros((_MEMORY,) * 2)
        self._scale = scale
        self._basis = np.empty((0, dimension))
        self._middle = np.empty((0, 0))

    def apply(self, vector: Real) -> Real:
        return self._scale * vector + self._basis.dot(vector).dot(self._middle).dot(self._basis)

    def gram(self, rows: Real) -> Real:
        """rows H rowsᵀ."""
        seen = rows.dot(self._basis.T)
        return self._scale * rows.dot(rows.T) + seen.dot(self._middle).dot(seen.T)

    def update(self, step: Real, change: Real, predicted: Real) -> None:
        """Learns that `step` altered the gradient by `change` where the model said `predicted`."""
        measured = _dot(step, change)
        modelled = _dot(step, predicted)
        if not modelled > 0:
            return
        if measured < 0.2 * modelled:
            trust = 0.8 * modelled / (modelled - measured)
            change = trust * change + (1 - trust) * predicted
            measured = 0.2 * modelled
        norm = measured**-0.5
        self._scale = _learn(*self._memory, step * norm, change * norm)
        filled = slice(-len(self._basis) - 2, None)
        self._basis = self._memory[0][filled]
        self._middle = self._memory[1][filled, filled]
