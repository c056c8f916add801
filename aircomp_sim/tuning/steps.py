"""Quantises continuous settings by successive rounding, for both kinds of search.

A third of the remaining components is rounded at a time, and the others are then optimised again to
make up for the error. The components to which F is most sensitive go first, so that the last
errors, which nothing can repair, are the smallest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.tuning.candidate import Candidate

_MIN_BATCHES = 4  # before a poor repair may end the process
_MAX_BATCHES = 14

MAX_HEADROOM_ATTEMPTS = 4  # the searches for a receiver whose baseband gain is fixed
_MIN_SHORTFALL = 1.005  # a smaller shortfall in F's amplitude is treated as this one
_MAX_SHORTFALL = 1.5  # a network that falls short by more is at its passive limit

MIN_REPAIR = 2e-3
"""The share of the MSE that a repair must gain for another one to be worth it."""

Repair = Callable[[Candidate, Integers], tuple[Candidate, float]]
"""Optimises the baseband matrices and the components with these indices, which are not yet rounded.

It returns the new candidate, and the share of the MSE that it gained.
"""


@dataclass(frozen=True)
class SearchEffort:
    """The iteration counts and the stopping rule of a search.

    A search runs in passes. Each pass scales the coordinates anew and restarts the optimiser.

    Attributes:
        pass_iterations: The iterations in a pass.
        min_progress: A pass that lowers the MSE by fewer tolerances than this has converged.
        repair_iterations: The iterations after each batch of components is rounded.
    """

    pass_iterations: int
    min_progress: float
    repair_iterations: int

    def has_converged(self, iterations: int, progress: float, tolerance: float) -> bool:
        """Returns whether a pass that lowered the MSE by the share `progress` ends the search.

        A pass for which the iteration limit left fewer `iterations` than usual never does.
        """
        return iterations == self.pass_iterations and progress < self.min_progress * tolerance


def further_headroom(shortfall: float, tolerance: float) -> float | None:
    """Returns the factor by which the next search should understate a fixed baseband gain.

    The factor is the square of the shortfall. It is None if another search is not worth it.

    Args:
        shortfall: The factor by which F should be larger than the last search left it.
        tolerance: The relative shortfall that is negligible.
    """
    if 1 + tolerance < shortfall < _MAX_SHORTFALL:
        return max(shortfall, _MIN_SHORTFALL) ** 2
    return None


def round_successively(
    tuning_range: TuningRange, candidate: Candidate, sensitivity: Real, repair: Repair
) -> Candidate:
    """Returns the candidate with its settings on their quantisation levels, if they have any.

    Args:
        tuning_range: The values that a component can be set to.
        candidate: The continuous optimum.
        sensitivity: [component], how far a unit of each setting moves F.
        repair: Makes up for the error of each batch.
    """
    settings = candidate.settings
    if not tuning_range.step:
        return replace(candidate, settings=tuning_range.clip(settings))
    unrounded = np.arange(len(settings))
    for batch_number in range(1, _MAX_BATCHES + 1):
        nearest = tuning_range.quantise(settings)
        distance = np.abs(settings - nearest)[unrounded] / tuning_range.step
        # Among equally sensitive components, those nearest to a level go first.
        rank = (distance + 1 / 3) / sensitivity[unrounded] ** 2
        order = unrounded[np.argsort(rank, kind="stable")]
        batch_size = -(-len(unrounded) // 3)
        batch, unrounded = np.split(order, [batch_size])
        if not len(unrounded):
            break
        settings = settings.copy()
        settings[batch] = nearest[batch]
        candidate, progress = repair(replace(candidate, settings=settings), unrounded)
        settings = candidate.settings
        if batch_number >= _MIN_BATCHES and progress < MIN_REPAIR:
            break
    return replace(candidate, settings=tuning_range.quantise(settings))
