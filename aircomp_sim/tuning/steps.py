"""Puts freely tuned parts on their steps.

They are fixed a third at a time, and after each batch the others move again to make up for it.
Those that move F most go first, so that the last errors, which nothing can repair, are the least.
"""

from collections.abc import Callable

import numpy as np

from aircomp_sim.circuit.parts import Dial
from aircomp_sim.core.arrays import Integers, Real

_BATCHES = 12


def stepped(
    dial: Dial, settings: Real, leverage: Real, repair: Callable[[Real, Integers], Real]
) -> Real:
    """`repair` takes the settings and the parts that are still free, and gives better settings."""
    free = np.arange(len(settings))
    for _ in range(_BATCHES if dial.step else 0):
        nearest = dial.nearest(settings)
        distance = np.abs(settings - nearest)[free] / dial.step
        order = free[np.argsort((distance + 1 / 3) / leverage[free] ** 2, kind="stable")]
        fixed, free = np.split(order, [-(-len(free) // 3)])
        if not len(free):
            break
        settings = settings.copy()
        settings[fixed] = nearest[fixed]
        settings = repair(settings, free)
    return dial.nearest(settings)
