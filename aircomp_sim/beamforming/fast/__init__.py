"""The fast solver, which gives converged designs for the digital, MiLAC and hybrid receivers.

For a given F the optimal precoders have a closed form, so the solver minimises the MSE over F alone
(variable projection). This module chooses the starting points and keeps the best result. The others
make up one descent:

- `lagrangian` evaluates the objective and its derivatives.
- `geometry` gives coordinates for the matrices that each receiver can realise.
- `sqp` descends by sequential quadratic programming, with `qp` and `curvature`.
- `crowd` takes its place if very many power constraints are active, and uses `descent`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from heapq import nsmallest
from itertools import starmap
from typing import Any

import numpy as np

from aircomp_sim.beamforming import starts
from aircomp_sim.beamforming.fast import crowd, sqp
from aircomp_sim.beamforming.fast.geometry import (
    DigitalGeometry,
    Geometry,
    HybridGeometry,
    PassiveGeometry,
)
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import DescentResult
from aircomp_sim.beamforming.nulls import Stage, cancel_leak_by_phases, deepen_nulls, plan_stages
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arithmetic import reuse_or_compute
from aircomp_sim.core.arrays import Complex, clip_spectral_norm, energy, row_space, spectral_norm

# On a Rayleigh channel, equal-gain combining loses a factor of 4/π against maximum-ratio combining.
# A hybrid design whose MSE is further behind the digital one than the square of that (2.1 dB) may
# be in a poor local minimum, so it gets a few random starts more.
_MAX_HYBRID_LOSS = (4 / np.pi) ** 2
_HYBRID_RETRIES = 3
_SUBARRAY_STARTS = 24  # the starting points that are screened for a receiver with subarrays
_SUBARRAY_DESCENTS = 6  # how many of those get a descent
_NEAR_NORM_LIMIT = 0.99  # the ‖F‖₂ above which a MiLAC's warm start counts as on the constraint

LIMITS = (500, 5e-4)
"""The default iteration limit and tolerance."""


def _mse_at_best_scale(problem: Problem, F: Complex) -> float:
    """Returns the MSE of roughly the best multiple of F, by which starting points are ranked."""
    F = F * best_scale(problem, F, rounds=2)
    return problem.mse(F, optimal_precoders(problem, F))


class _Search:
    """Runs the descents for one problem, from a warm start or else by way of the digital design."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self._options = options

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self._problem)

    @property
    def unit(self) -> float:
        """The factor σ / 2 that turns F into the normalised X of the descents."""
        return self._lagrangian.unit

    def run_starts(
        self, from_warm_start: Callable[[Complex], Design], from_digital: Callable[[Design], Design]
    ) -> Design:
        """Returns the best design of the first attempt and the restarts.

        Args:
            from_warm_start: Makes the first attempt from the F of a warm start, if there is one.
            from_digital: Makes every other attempt, from a digital design.
        """
        F = starts.nonzero_warm_start(self._options)
        designs = [from_digital(self._cold_digital(0)) if F is None else from_warm_start(F)]
        for attempt in range(1, 1 + self._options.restarts):
            designs.append(from_digital(self._cold_digital(attempt)))
        return min(designs, key=lambda design: design.mse)

    def _cold_digital(self, attempt: int) -> Design:
        """Returns the digital design from the random start with this number, and caches it.

        An even attempt balances its random directions first, unless `start` is "random".
        """
        problem = self._problem
        options = self._options
        if problem.interference is not None:
            white = _Search(problem.with_white_noise(), options)
            return problem.unwhiten(white._cold_digital(attempt))
        is_balanced = attempt % 2 == 0 and not options.starts_at("random")

        def design() -> Design:
            F = starts.random_directions(problem, options.seed, attempt)
            return self._descend_digital(
                starts.balanced_directions(problem, F) if is_balanced else F
            )

        cache = options.design_cache.designs_for(problem) if options.design_cache else {}
        key = (options.seed, attempt, is_balanced, options.max_iterations, options.tolerance)
        return reuse_or_compute(cache, key, design)

    def _descend_digital(self, F: Complex) -> Design:
        """Descends without a constraint, from the best multiple of F."""
        return self.descend(DigitalGeometry(F * (best_scale(self._problem, F) * self.unit)))

    def _descend_passive(self, F: Complex) -> Design:
        """Descends from F under the constraint ‖F‖₂ <= 1."""
        start = PassiveGeometry.near(F * self.unit, self.unit)
        is_crowded = crowd.is_crowded(self._lagrangian, start)
        return self.descend(start, crowd.descend if is_crowded else sqp.descend)

    def _descend_hybrid(self, baseband: Complex, analog: Complex) -> Design:
        """Descends over the phases and the baseband matrix, from the best multiple of their F."""
        scale = best_scale(self._problem, baseband @ analog) * self.unit
        return self.descend(HybridGeometry(baseband * scale, analog))

    def refine_digital(self, F: Complex) -> Design:
        """Returns a digital design that is no worse than the warm start F."""
        return self._keep_better(self._descend_digital(F), F)

    def refine_milac(self, F: Complex) -> Design:
        """Returns a MiLAC design that is no worse than the warm start F, clipped to ‖F‖₂ <= 1."""
        F = clip_spectral_norm(F)
        if spectral_norm(F) > _NEAR_NORM_LIMIT:
            design = self._descend_passive(F)
        else:
            design = self.adapt_to_milac(self.refine_digital(F))
        return self._keep_better(design, F)

    def refine_hybrid(self, F: Complex) -> Design:
        """Returns a hybrid design that is no worse than the hybrid factors of the warm start."""
        return self.refine_factors(*starts.hybrid_start(self._options, F))

    def refine_subarrays(self, F: Complex) -> Design:
        """Returns a design for subarrays that is no worse than their approximation of F."""
        return self.refine_factors(*starts.subarray_factors(F, len(F)))

    def refine_factors(self, baseband: Complex, analog: Complex) -> Design:
        """Returns a hybrid design that is no worse than F = baseband @ analog."""
        design = self._descend_hybrid(baseband, analog)
        return self._keep_better(design, baseband @ analog, baseband, analog)

    def adapt_to_milac(self, digital_design: Design) -> Design:
        """Returns the digital design if it has ‖F‖₂ <= 1, or else descends under that limit."""
        F = digital_design.aggregation
        is_passive = energy(F) <= 1 or spectral_norm(F) <= 1  # the first test saves an SVD
        return digital_design if is_passive else self._descend_passive(F)

    def adapt_to_hybrid(self, digital_design: Design) -> Design:
        """Descends from the nearest hybrid matrix, and from random ones if the result is poor."""
        best = self._descend_hybrid(*starts.nearest_hybrid(digital_design.aggregation))
        for attempt in range(_HYBRID_RETRIES):
            if best.mse <= _MAX_HYBRID_LOSS * digital_design.mse:
                break
            F = starts.random_directions(self._problem, self._options.seed + 1, attempt)
            candidate = self._descend_hybrid(*starts.nearest_hybrid(F))
            best = min(best, candidate, key=lambda design: design.mse)
        return best

    def search_subarrays(self, attempt: int) -> Design:
        """Returns the best design for subarrays that several descents find.

        Each way of sharing the streams among the subarrays leads to a local minimum of its own. So
        the descents begin at the best few of many starts, and at two near the digital design.
        """
        problem = self._problem
        seed = self._options.seed
        screened = starts.subarray_starts(problem, problem.streams, seed, attempt, _SUBARRAY_STARTS)
        selected = nsmallest(
            _SUBARRAY_DESCENTS,
            screened,
            key=lambda factors: _mse_at_best_scale(problem, factors[0] @ factors[1]),
        )
        rows = row_space(self._cold_digital(attempt).aggregation)
        selected += (starts.nearest_subarrays(rows, len(rows), index) for index in range(2))
        return min(starmap(self._descend_hybrid, selected), key=lambda design: design.mse)

    def descend(
        self, start: Geometry, method: Callable[..., DescentResult[Any]] = sqp.descend
    ) -> Design:
        """Runs one descent, and returns its best F with the optimal precoders as a design."""
        problem = self._problem
        options = self._options
        result = method(self._lagrangian, start, options.max_iterations, options.tolerance)
        best = result.best_iterate
        factor = result.scale / self.unit
        F = best.X * factor
        W = optimal_precoders(problem, F)
        mse = problem.mse(F, W)
        cost_to_mse = len(W) ** -2  # the costs are K² MSE
        history = np.array([*(max(cost * cost_to_mse, mse) for cost in result.costs[:-1]), mse])
        design = Design(F, W, mse, history, result.converged)
        if isinstance(best, HybridGeometry):
            return replace(design, baseband=best.baseband * factor, analog=best.analog)
        return design

    def _keep_better(
        self,
        design: Design,
        F: Complex,
        baseband: Complex | None = None,
        analog: Complex | None = None,
    ) -> Design:
        """Returns `design`, or the warm start F with its hybrid factors if that is better."""
        start = self._problem.design(F, optimal_precoders(self._problem, F))
        start = replace(start, baseband=baseband, analog=analog)
        better = design if design.mse <= start.mse else start
        history = np.minimum(design.history, start.mse)
        return replace(better, history=history, converged=design.converged)


def design_digital(problem: Problem, options: Options) -> Design:
    """Returns the design for a digital receiver, whose F can be any matrix."""
    search = _Search(problem, options)
    return search.run_starts(search.refine_digital, lambda design: design)


def design_from_nearby(problem: Problem, options: Options, F: Complex) -> Design:
    """Returns a digital design by a single descent from the F of a nearly equal problem."""
    search = _Search(problem, options)
    return search.descend(DigitalGeometry(F * search.unit))


def refine_aggregation(problem: Problem, F: Complex, options: Options) -> tuple[Complex, bool]:
    """Returns an unconstrained F that is no worse than this one, and whether the descent converged.

    This saves the work of computing the precoders.
    """
    if not F.any():
        design = design_digital(problem, options)
        return design.aggregation, design.converged
    lagrangian = Lagrangian(problem)
    start = DigitalGeometry(F * lagrangian.unit)
    result = sqp.descend(lagrangian, start, options.max_iterations, options.tolerance)
    return result.best_iterate.X * (result.scale / lagrangian.unit), result.converged


def design_milac(problem: Problem, options: Options) -> Design:
    """Returns the design for a passive MiLAC: a local solution of problem (11) of the paper.

    It is the digital design if that has ‖F‖₂ <= 1. Otherwise a second, constrained descent follows.
    """
    search = _Search(problem, options)
    return search.run_starts(search.refine_milac, search.adapt_to_milac)


def _cap_interference(problem: Problem, stage: Stage | None = None) -> Problem:
    """Returns the problem with a stage's capped interference, by default the first stage's."""
    return replace(problem, interference=(stage or next(plan_stages(problem.noise))).capped)


def _deepen_nulls(problem: Problem, options: Options, design: Design) -> Design:
    """Turns a hybrid design for `_cap_interference(problem)` into one for the problem itself."""
    if problem.interference is None:
        return design

    def descend(start: Design, stage: Stage) -> Design:
        assert start.baseband is not None
        assert start.analog is not None
        search = _Search(_cap_interference(problem, stage), options)
        return search.refine_factors(start.baseband, start.analog)

    def cancel(start: Design, excess: Complex) -> Design:
        assert start.baseband is not None
        assert start.analog is not None
        U = excess / problem.noise_variance**0.5
        analog = cancel_leak_by_phases(start.baseband, start.analog, U)
        baseband = start.baseband * best_scale(problem, start.baseband @ analog, rounds=5)
        F = baseband @ analog
        W = optimal_precoders(problem, F)
        return replace(start, aggregation=F, precoders=W, baseband=baseband, analog=analog)

    def mse(each: Design, stage: Stage | None) -> float:
        seen = _cap_interference(problem, stage) if stage else problem
        return seen.mse(each.aggregation, each.precoders)

    design, _ = deepen_nulls(plan_stages(problem.noise), design, descend, cancel, mse)
    true_mse = mse(design, None)
    return replace(design, mse=true_mse, history=np.maximum(design.history, true_mse))


def design_hybrid(problem: Problem, options: Options) -> Design:
    """Returns the design F = baseband @ analog for a fully connected hybrid receiver.

    The descent over the phases and the baseband matrix starts near the digital design.
    """
    search = _Search(_cap_interference(problem), options)
    design = search.run_starts(search.refine_hybrid, search.adapt_to_hybrid)
    return _deepen_nulls(problem, options, design)


def design_subarrays(problem: Problem, options: Options) -> Design:
    """Returns the design for a hybrid receiver in which each RF chain has its own subarray."""
    search = _Search(_cap_interference(problem), options)
    F = starts.nonzero_warm_start(options)
    designs = [search.search_subarrays(0) if F is None else search.refine_subarrays(F)]
    designs += map(search.search_subarrays, range(1, 1 + options.restarts))
    return _deepen_nulls(problem, options, min(designs, key=lambda design: design.mse))
