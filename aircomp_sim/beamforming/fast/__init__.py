"""The fast solver: converged designs for the digital, MiLAC and hybrid receivers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming import starts
from aircomp_sim.beamforming.fast.geometry import Free, Geometry, Passive, Phased
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import descend
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, clip_norm, spectral_norm

# Equal gains cost a Rayleigh channel a factor of 4/π. A hybrid design that is much further behind
# the digital one may be in a poor local minimum, so it gets more starts.
_USUAL_HYBRID_LOSS = (4 / np.pi) ** 2
_HYBRID_RETRIES = 3

LIMITS = (500, 5e-4)
"""The default iteration limit and tolerance."""


class _Search:
    """The descents of one problem. Each takes a first F, and whether that is a warm start."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._lagrangian = Lagrangian(problem)
        self._unit = self._lagrangian.unit

    def best(self, attempt: Callable[[Complex, bool], Design]) -> Design:
        """The best of the first attempt and the restarts."""
        problem, options = self._problem, self._options
        designs = []
        for index in range(options.restarts + 1):
            F = starts.given_start(options) if index == 0 else None
            if F is not None and F.any():
                designs.append(attempt(F, True))
                continue
            F = starts.random_directions(problem, options.seed, index)
            if index % 2 == 0 and not options.starts_at("random"):
                F = starts.balanced_directions(problem, F)
            designs.append(attempt(F, False))
        return min(designs, key=lambda design: design.mse)

    def digital(self, F: Complex, warm: bool) -> Design:
        first = self._descend(Free(F * (best_scale(self._problem, F) * self._unit)))
        return self._no_worse(first, F) if warm else first

    def milac(self, F: Complex, warm: bool) -> Design:
        F = clip_norm(F)
        if warm and spectral_norm(F) > 0.99:
            return self._no_worse(self._descend(Passive.near(F * self._unit, self._unit)), F)
        found = self.digital(F, warm)
        if spectral_norm(found.aggregation) > 1:
            found = self._descend(Passive.near(found.aggregation * self._unit, self._unit))
        return self._no_worse(found, F) if warm else found

    def hybrid(self, F: Complex, warm: bool) -> Design:
        if warm:
            baseband, analog = starts.hybrid_start(self._options, F)
            found = self._phases(baseband, analog)
            return self._no_worse(found, baseband @ analog, baseband, analog)
        ideal = self.digital(F, warm)
        found = self._phases(*starts.nearest_hybrid(ideal.aggregation))
        for attempt in range(_HYBRID_RETRIES):
            if found.mse <= _USUAL_HYBRID_LOSS * ideal.mse:
                break
            F = starts.random_directions(self._problem, self._options.seed + 1, attempt)
            found = min(found, self._phases(*starts.nearest_hybrid(F)), key=lambda d: d.mse)
        return found

    def _phases(self, baseband: Complex, analog: Complex) -> Design:
        scale = best_scale(self._problem, baseband @ analog) * self._unit
        return self._descend(Phased(baseband * scale, analog))

    def _descend(self, place: Geometry) -> Design:
        problem, options = self._problem, self._options
        found = descend(self._lagrangian, place, options.max_iterations, options.tolerance)
        factor = found.scale / self._unit
        F = found.place.X * factor
        design = problem.design(F, optimal_precoders(problem, F), converged=found.converged)
        history = np.maximum(np.array(found.costs[:-1]) / len(problem.H) ** 2, design.mse)
        design = replace(design, history=np.append(history, design.mse))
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
    return search.best(search.digital)


def milac(problem: Problem, options: Options) -> Design:
    """‖F‖₂ <= 1: the digital design if it keeps that limit, else a descent along the limit."""
    search = _Search(problem, options)
    return search.best(search.milac)


def hybrid(problem: Problem, options: Options) -> Design:
    """F = baseband @ analog, by a descent in the phases from the digital design."""
    search = _Search(problem, options)
    return search.best(search.hybrid)
