"""Puts freely tuned parts on their steps.

They are fixed a third at a time, and after each batch the others move again to make up for it.
Those that move F most go first, so that the last errors, which nothing can repair, are the least.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arrays import Integers, Real

_BATCHES = range(4, 15)
_IN_VAIN = 2e-3  # the share of the MSE that a repair must gain for another batch to be worth it


@dataclass(frozen=True)
class Pace:
    """How long a search goes on.

    Attributes:
        steps: The iterations in a pass, after which the coordinates are scaled anew.
        calm: A pass that gains fewer tolerances than this has converged.
        repair: The iterations after each batch of parts is put on its steps.
    """

    steps: int
    calm: float
    repair: int

    def is_calm(self, steps: int, gained: float, tolerance: float) -> bool:
        """Whether a pass of so many iterations ends the search. One that was cut short cannot."""
        return steps == self.steps and gained < self.calm * tolerance


def stepped(
    dial: TuningRange,
    settings: Real,
    leverage: Real,
    repair: Callable[[Real, Integers], tuple[Real, float]],
) -> Real:
    """`repair` takes the settings and the parts that are still free.

    It gives better settings, and the share of the MSE that those gain.
    """
    free = np.arange(len(settings))
    for batch in range(1, _BATCHES.stop if dial.step else 0):
        nearest = dial.quantise(settings)
        distance = np.abs(settings - nearest)[free] / dial.step
        order = free[np.argsort((distance + 1 / 3) / leverage[free] ** 2, kind="stable")]
        fixed, free = np.split(order, [-(-len(free) // 3)])
        if not len(free):
            break
        settings = settings.copy()
        settings[fixed] = nearest[fixed]
        settings, gained = repair(settings, free)
        if batch in _BATCHES and gained < _IN_VAIN:
            break
    return dial.quantise(settings)
