"""A limited-memory BFGS inverse Hessian that acts on many vectors at once."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from aircomp_sim.core.arrays import Real

_MEMORY = 10
_UPPER = np.tri(_MEMORY).T


class InverseHessian:
    """The compact form of Byrd, Nocedal and Schnabel (1994), with Powell's damping.

    SciPy's L-BFGS operator takes one vector at a time; each iteration here needs K + 1.
    """

    def __init__(self, scale: float, dimension: int) -> None:
        self.scale = scale
        self._steps = self._changes = self._left = self._right = np.empty((0, dimension))

    def apply(self, vectors: Real) -> Real:
        """Multiplies each row of `vectors`."""
        return self.scale * vectors + (vectors @ self._left.T) @ self._right

    def update(self, step: Real, change: Real, predicted: Real) -> None:
        """Learns that `step` altered the gradient by `change` where the model said `predicted`."""
        measured, modelled = step @ change, step @ predicted
        if not modelled > 0:
            return
        if measured < 0.2 * modelled:
            trust = 0.8 * modelled / (modelled - measured)
            change = trust * change + (1 - trust) * predicted
            measured = 0.2 * modelled
        self.scale = float(measured / (change @ change))
        norm = measured**-0.5
        S = self._steps = np.concatenate([self._steps[1 - _MEMORY :], [step * norm]])
        Y = self._changes = np.concatenate([self._changes[1 - _MEMORY :], [change * norm]])
        P = dtrtri(S @ Y.T * _UPPER[: len(S), : len(S)])[0] @ S
        scaled = self.scale * Y
        self._left = np.concatenate([P, scaled])
        self._right = np.concatenate([P + (scaled @ Y.T) @ P - scaled, -P])
