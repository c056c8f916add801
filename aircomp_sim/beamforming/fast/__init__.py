"""The fast solver: converged designs for the digital, MiLAC and hybrid receivers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from heapq import nsmallest
from itertools import starmap
from typing import Any

import numpy as np

from aircomp_sim.beamforming import starts
from aircomp_sim.beamforming.fast import crowd
from aircomp_sim.beamforming.fast.geometry import Free, Geometry, Passive, Phased
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import Descent, descend
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, clip_spectral_norm, energy, row_space, spectral_norm

# Equal gains cost a Rayleigh channel a factor of 4/π. A hybrid design that is much further behind
# the digital one may be in a poor local minimum, so it gets more starts.
_USUAL_HYBRID_LOSS = (4 / np.pi) ** 2
_HYBRID_RETRIES = 3
_SUBARRAY_STARTS = 24
_SUBARRAY_DESCENTS = 6

LIMITS = (500, 5e-4)
"""The default iteration limit and tolerance."""


def _rough_mse(problem: Problem, F: Complex) -> float:
    F = F * best_scale(problem, F, rounds=2)
    return problem.mse(F, optimal_precoders(problem, F))


class _Search:
    """The descents of one problem: from a warm start, or else through the digital design."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self._options = options

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self._problem)

    @property
    def unit(self) -> float:
        return self._lagrangian.unit

    def best(self, warm: Callable[[Complex], Design], cold: Callable[[Design], Design]) -> Design:
        """The best of the first attempt and the restarts."""
        F = starts.nonzero_start(self._options)
        designs = [cold(self._fresh(0)) if F is None else warm(F)]
        designs += (cold(self._fresh(1 + index)) for index in range(self._options.restarts))
        return min(designs, key=lambda design: design.mse)

    def _fresh(self, index: int) -> Design:
        """The digital design from the start with this number."""
        problem = self._problem
        options = self._options
        is_balanced = index % 2 == 0 and not options.starts_at("random")
        known = options.solved.designs_for(problem) if options.solved else {}
        name = (options.seed, index, is_balanced, options.max_iterations, options.tolerance)
        if name not in known:
            F = starts.random_directions(problem, options.seed, index)
            known[name] = self._free(starts.balanced_directions(problem, F) if is_balanced else F)
        design: Design = known[name]
        return design

    def _free(self, F: Complex) -> Design:
        return self.descend(Free(F * (best_scale(self._problem, F) * self.unit)))

    def _passive(self, F: Complex) -> Design:
        place = Passive.near(F * self.unit, self.unit)
        return self.descend(
            place, crowd.descend if crowd.is_crowded(self._lagrangian, place) else descend
        )

    def warm_digital(self, F: Complex) -> Design:
        return self._no_worse(self._free(F), F)

    def warm_milac(self, F: Complex) -> Design:
        F = clip_spectral_norm(F)
        found = self._passive(F) if spectral_norm(F) > 0.99 else self.milac(self.warm_digital(F))
        return self._no_worse(found, F)

    def warm_hybrid(self, F: Complex) -> Design:
        return self._warm_phases(*starts.hybrid_start(self._options, F))

    def warm_subarrays(self, F: Complex) -> Design:
        return self._warm_phases(*starts.subarray_factors(F, len(F)))

    def _warm_phases(self, baseband: Complex, analog: Complex) -> Design:
        return self._no_worse(self._phases(baseband, analog), baseband @ analog, baseband, analog)

    def milac(self, ideal: Design) -> Design:
        F = ideal.aggregation
        return ideal if energy(F) <= 1 or spectral_norm(F) <= 1 else self._passive(F)

    def hybrid(self, ideal: Design) -> Design:
        found = self._phases(*starts.nearest_hybrid(ideal.aggregation))
        for attempt in range(_HYBRID_RETRIES):
            if found.mse <= _USUAL_HYBRID_LOSS * ideal.mse:
                break
            F = starts.random_directions(self._problem, self._options.seed + 1, attempt)
            found = min(found, self._phases(*starts.nearest_hybrid(F)), key=lambda d: d.mse)
        return found

    def subarrays(self, attempt: int) -> Design:
        """Each way to share the streams out among the runs leads to a minimum of its own."""
        problem = self._problem
        seed = self._options.seed
        near = starts.subarray_starts(problem, problem.streams, seed, attempt, _SUBARRAY_STARTS)
        best = nsmallest(_SUBARRAY_DESCENTS, near, lambda p: _rough_mse(problem, p[0] @ p[1]))
        rows = row_space(self._fresh(attempt).aggregation)
        best += (starts.nearest_subarrays(rows, len(rows), index) for index in range(2))
        return min(starmap(self._phases, best), key=lambda design: design.mse)

    def _phases(self, baseband: Complex, analog: Complex) -> Design:
        scale = best_scale(self._problem, baseband @ analog) * self.unit
        return self.descend(Phased(baseband * scale, analog))

    def descend(self, place: Geometry, method: Callable[..., Descent[Any]] = descend) -> Design:
        problem = self._problem
        options = self._options
        found = method(self._lagrangian, place, options.max_iterations, options.tolerance)
        factor = found.scale / self.unit
        F = found.place.X * factor
        W = optimal_precoders(problem, F)
        mse = problem.mse(F, W)
        weight = len(W) ** -2
        history = np.array([*(max(cost * weight, mse) for cost in found.costs[:-1]), mse])
        design = Design(F, W, mse, history, found.converged)
        if isinstance(found.place, Phased):
            return replace(
                design, baseband=found.place.baseband * factor, analog=found.place.analog
            )
        return design

    def _no_worse(
        self,
        found: Design,
        F: Complex,
        baseband: Complex | None = None,
        analog: Complex | None = None,
    ) -> Design:
        """`found`, or the warm start if that was better still."""
        start = self._problem.design(F, optimal_precoders(self._problem, F))
        kept = found if found.mse <= start.mse else replace(start, baseband=baseband, analog=analog)
        history = np.minimum(found.history, start.mse)
        return replace(kept, history=history, converged=found.converged)


def digital(problem: Problem, options: Options) -> Design:
    """Any F."""
    search = _Search(problem, options)
    return search.best(search.warm_digital, lambda ideal: ideal)


def from_nearby(problem: Problem, options: Options, F: Complex) -> Design:
    """Any F, by one descent from that of a nearly equal problem."""
    search = _Search(problem, options)
    return search.descend(Free(F * search.unit))


def improved(problem: Problem, F: Complex, options: Options) -> tuple[Complex, bool]:
    """Any F that is no worse than this one, without its precoders; and whether it converged."""
    if not F.any():
        design = digital(problem, options)
        return design.aggregation, design.converged
    lagrangian = Lagrangian(problem)
    start = Free(F * lagrangian.unit)
    found = descend(lagrangian, start, options.max_iterations, options.tolerance)
    return found.place.X * (found.scale / lagrangian.unit), found.converged


def milac(problem: Problem, options: Options) -> Design:
    """‖F‖₂ <= 1: the digital design if it keeps that limit, else a descent along the limit."""
    search = _Search(problem, options)
    return search.best(search.warm_milac, search.milac)


def hybrid(problem: Problem, options: Options) -> Design:
    """F = baseband @ analog, by a descent in the phases from the digital design."""
    search = _Search(problem, options)
    return search.best(search.warm_hybrid, search.hybrid)


def subarrays(problem: Problem, options: Options) -> Design:
    """As `hybrid`, where each row of analog is zero outside its own run of antennas."""
    search = _Search(problem, options)
    F = starts.nonzero_start(options)
    designs = [search.subarrays(0) if F is None else search.warm_subarrays(F)]
    designs += map(search.subarrays, range(1, 1 + options.restarts))
    return min(designs, key=lambda design: design.mse)
