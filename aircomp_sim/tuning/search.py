"""Minimises the MSE on one carrier over the settings of non-ideal components.

The search first solves the continuous relaxation, in which each setting can take any value in its
tuning range. It uses the fast solver's sequential quadratic programming (SQP) for that, with the
settings and the baseband matrix as the variables. It then quantises the settings by successive
rounding (`steps.py`). `band_search.py` does the same job for several subcarriers.

The descents see strong interference only up to a cap, as `beamforming/nulls.py` explains.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from heapq import nsmallest

import numpy as np

from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import DescentResult, descend
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.nulls import Stage, deepen_nulls, plan_stages
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Band, Options, Problem
from aircomp_sim.core.arrays import Complex, Integers, Real, energy
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import PhysicalNetwork
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.component_search import (
    CARRIER_PLAN,
    ComponentSearch,
    Plan,
    suits_component_search,
)
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.geometry import NetworkIterate
from aircomp_sim.tuning.nulling import NullRestorer
from aircomp_sim.tuning.steps import (
    MAX_HEADROOM_ATTEMPTS,
    SearchEffort,
    further_headroom,
    round_successively,
)

_FRESH_START = SearchEffort(pass_iterations=20, min_progress=8, repair_iterations=10)
_WARM_START = SearchEffort(pass_iterations=12, min_progress=30, repair_iterations=5)
_REPAIR_TOLERANCE_FACTOR = 5  # a repair after rounding stops at this multiple of the tolerance

# The search lowers the SNR until K² MSE / K is at least this, as at about 15 dB in the paper.
_MIN_DEVICE_COST = 0.002


def _choose_noise_factor(problem: Problem, F: Complex) -> float:
    """Returns the factor on the noise, at least 1, that makes the SNR low enough for the search.

    At a high SNR the power budgets make the MSE too ill-conditioned for variables on which F
    depends nonlinearly. The best F at the lower SNR is almost the same, apart from its scale.
    """
    device_cost = len(problem.H) * problem.mse(F, optimal_precoders(problem, F))
    return _MIN_DEVICE_COST / device_cost if 0 < device_cost < _MIN_DEVICE_COST else 1.0


def _cap_interference(problem: Problem) -> Problem:
    """Returns the problem of the search's first stage."""
    return replace(problem, interference=next(plan_stages(problem.noise)).capped)


class _CarrierSearch:
    """The search for one problem, whose SNR is limited according to the MSE of the design F.

    Its iterates are in the Lagrangian's units, and the candidates that it returns in those of F.
    """

    def __init__(
        self,
        problem: Problem,
        F: Complex,
        combiner: Combiner[PhysicalNetwork],
        options: Options,
        effort: SearchEffort,
    ) -> None:
        self._problem = problem
        self._combiner = combiner
        self._options = options
        self._effort = effort
        self._capped_problem = _cap_interference(problem)
        self._noise_factor = _choose_noise_factor(self._capped_problem, F)
        self._lagrangian = Lagrangian(self._capped_problem.with_noise_times(self._noise_factor))

    def _in_stage(self, stage: Stage | None) -> "_CarrierSearch":
        """Returns this search for a stage's capped interference, or for None with all of it."""
        if self._problem.interference is None:
            return self
        search = copy(self)
        problem = replace(self._problem, interference=stage.capped) if stage else self._problem
        search._lagrangian = Lagrangian(problem.with_noise_times(self._noise_factor))
        return search

    def _null_restorer(self, interference: Complex) -> NullRestorer:
        noise = NoiseCovariance(np.array([self._problem.noise_variance]), interference[None])
        return NullRestorer(self._combiner, Dispersion([self._combiner.network]), noise)

    def make_start(self, settings: Real, F: Complex, fixed_gain: float) -> NetworkIterate:
        """Returns an iterate with these settings, and a baseband matrix that brings it near to F.

        A free matrix is the least-squares fit, and any free gain is set to give the norm of F.
        """
        combiner = self._combiner
        unit = self._lagrangian.unit
        baseband = np.eye(len(F), dtype=complex)
        if combiner.chains.baseband is Baseband.FIXED:
            return NetworkIterate(combiner, settings, unit * fixed_gain * baseband)
        analysis = combiner.network.at(settings)
        transfer = analysis[0][:, : combiner.antennas]
        if combiner.chains.baseband is Baseband.MATRIX:
            baseband = F @ np.linalg.pinv(transfer)
        gain = (energy(F) / (energy(baseband @ transfer) or 1.0)) ** 0.5
        return NetworkIterate(combiner, settings, unit * gain * baseband, analysis=analysis)

    def cost(self, iterate: NetworkIterate) -> float:
        """Returns K² MSE with the optimal precoders, at the SNR of the search."""
        decomposition = self._lagrangian.decompose(iterate.X, iterate.noise)
        return self._lagrangian.value(
            decomposition, self._lagrangian.multipliers(decomposition, 1e-6)
        )

    def _descend(
        self,
        iterate: NetworkIterate,
        components: Integers,
        sensitivity: Real,
        iterations: int,
        tolerance_factor: float,
    ) -> DescentResult[NetworkIterate]:
        """Runs SQP on these components and the baseband matrix, and applies the best gain.

        It ends early if less than `tolerance_factor` times the tolerance is left to gain.
        """
        tolerance = tolerance_factor * self._options.tolerance
        start = iterate.with_free_components(components, sensitivity)
        descent = descend(self._lagrangian, start, iterations, tolerance)
        descent.best_iterate = descent.best_iterate.scale_baseband(descent.scale)
        return descent

    def _solve_relaxation(self, iterate: NetworkIterate) -> tuple[NetworkIterate, bool]:
        """Optimises all settings without quantisation, and also returns whether that converged.

        A pass that makes little progress counts as converged. The gradient need not vanish at a
        minimum, because the loss |b| / Q of a susceptance has a kink at b = 0.
        """
        options = self._options
        effort = self._effort
        components = np.arange(len(iterate.settings))
        cost = self.cost(iterate)
        for done in range(0, options.max_iterations, effort.pass_iterations):
            iterations = min(effort.pass_iterations, options.max_iterations - done)
            sensitivity = iterate.estimate_sensitivity()
            descent = self._descend(iterate, components, sensitivity, iterations, 1 / iterations)
            iterate = descent.best_iterate
            decrease = cost - descent.cost
            cost = descent.cost
            if descent.converged:
                return iterate, True
            if effort.has_converged(iterations, decrease / cost, options.tolerance):
                return iterate, True
        return iterate, False

    def _deepen_nulls(self, relaxed: NetworkIterate) -> tuple[NetworkIterate, Stage]:
        """Adapts the relaxation's solution to any interference above the first stage's cap."""
        return deepen_nulls(
            plan_stages(self._problem.noise),
            relaxed,
            lambda each, stage: self._in_stage(stage)._solve_relaxation(each)[0],
            lambda each, excess: self._to_iterate(
                self._null_restorer(excess).cancel(self._to_candidate(each))
            ),
            lambda each, stage: self._in_stage(stage).cost(each),
        )

    def _quantise(self, relaxed: NetworkIterate) -> NetworkIterate:
        """Returns the relaxation's solution with its nulls deepened and its settings rounded."""
        iterate, stage = self._deepen_nulls(relaxed)
        search = self._in_stage(stage)
        sensitivity = iterate.estimate_sensitivity()
        iterations = self._effort.repair_iterations

        def repair(start: Candidate, unrounded: Integers) -> tuple[Candidate, float]:
            descent = search._descend(
                self._to_iterate(start),
                unrounded,
                sensitivity,
                iterations,
                _REPAIR_TOLERANCE_FACTOR,
            )
            progress = max(descent.costs, default=0.0) / descent.cost - 1
            return self._to_candidate(descent.best_iterate), progress

        start = self._to_candidate(iterate)
        if stage.excess is not None:
            return self._to_iterate(self._null_restorer(stage.excess).quantise(start, repair))
        tuning_range = self._combiner.network.dial
        return self._to_iterate(round_successively(tuning_range, start, sensitivity, repair))

    def _find_best_gain(self, iterate: NetworkIterate, refinements: int) -> float:
        """Returns the best factor on the baseband matrix at the true SNR, by a grid search."""
        unit = self._lagrangian.unit
        problem = self._capped_problem
        F = iterate.X / unit
        receiver_noise = iterate.noise / unit**2 * problem.noise_variance
        return best_scale(problem.with_receiver_noise(F, receiver_noise), F, refinements)

    def _apply_best_gain(self, iterate: NetworkIterate) -> NetworkIterate:
        """Returns the iterate with a baseband gain that is within a factor of two of the best."""
        return iterate.scale_baseband(self._find_best_gain(iterate, refinements=1))

    def _to_candidate(self, iterate: NetworkIterate, converged: bool = True) -> Candidate:
        baseband = iterate.baseband[None] / self._lagrangian.unit
        return Candidate(iterate.settings, baseband, converged)

    def _to_iterate(self, candidate: Candidate) -> NetworkIterate:
        baseband = self._lagrangian.unit * candidate.baseband[0]
        return NetworkIterate(self._combiner, candidate.settings, baseband)

    def retune(self, previous: Candidate) -> Candidate:
        """Searches from the result for a similar channel. The baseband gain must be free."""
        start = self._to_iterate(previous)
        relaxed, converged = self._solve_relaxation(self._apply_best_gain(start))
        return self._to_candidate(self._quantise(relaxed), converged)

    def tune_with_free_gain(self, start: NetworkIterate) -> Iterator[Candidate]:
        """Yields the one result for a receiver that can choose its baseband gain."""
        relaxed, converged = self._solve_relaxation(self._apply_best_gain(start))
        yield self._to_candidate(self._quantise(relaxed), converged)

    def tune_with_fixed_gain(self, iterate: NetworkIterate) -> Iterator[Candidate]:
        """Yields results with more and more headroom, for a receiver whose gain is fixed.

        At a high SNR, an F that is slightly too small costs far more than one that is slightly too
        large. So while the result is too small, the search is repeated with a baseband gain that is
        understated by the factor `headroom`, which makes the network pass more of the signal.
        """
        headroom = 1.0
        for _ in range(MAX_HEADROOM_ATTEMPTS):
            iterate, converged = self._solve_relaxation(iterate)
            quantised = self._quantise(iterate).scale_baseband(headroom)
            yield self._to_candidate(quantised, converged)
            shortfall = self._find_best_gain(quantised, refinements=4)
            increase = further_headroom(shortfall, self._options.tolerance)
            if increase is None:
                break
            iterate = iterate.scale_baseband(1 / increase)
            headroom *= increase


def optimise(
    problem: Problem,
    combiner: Combiner[PhysicalNetwork],
    starts: Iterable[Real],
    F: Complex,
    options: Options,
    fixed_gain: float = 1.0,
    plan: Plan = CARRIER_PLAN,
) -> list[Candidate]:
    """Searches from the best start, and from the next best for each restart.

    Args:
        problem: The design problem, without the receiver's own noise.
        combiner: The network and its RF chains, with the noise that they add.
        starts: Settings within the tuning range whose transfer matrix is near a multiple of F.
        F: [stream, ap_antenna], a good design for ideal hardware.
        options: The iteration limit, the tolerance and the number of restarts.
        fixed_gain: The voltage gain outside the network, if the receiver cannot choose it.
        plan: The effort of `component_search.py`, where that takes over.

    Returns:
        Candidates with quantised settings, for the caller to compare at the true SNR.
    """
    if suits_component_search(combiner):
        band = Band.from_problem(problem)
        dispersion = Dispersion([combiner.network])
        return ComponentSearch(band, combiner, dispersion, options).search(starts, F[None], plan)
    search = _CarrierSearch(problem, F, combiner, options, _FRESH_START)
    is_gain_free = combiner.chains.baseband.has_adjustable_gain
    tune = search.tune_with_free_gain if is_gain_free else search.tune_with_fixed_gain
    iterates = (search.make_start(settings, F, fixed_gain) for settings in starts)
    best_starts = nsmallest(1 + options.restarts, iterates, search.cost)
    return [candidate for start in best_starts for candidate in tune(start)]


def reoptimise(
    problem: Problem, combiner: Combiner[PhysicalNetwork], previous: Candidate, options: Options
) -> Candidate:
    """Searches from the result for a similar channel, as a warm start.

    The baseband gain must be free. The other arguments are those of `optimise`.
    """
    transfer = combiner.network.at(previous.settings)[0][:, : combiner.antennas]
    F = previous.baseband[0] @ transfer
    F = F * best_scale(_cap_interference(problem), F, 2)
    return _CarrierSearch(problem, F, combiner, options, _WARM_START).retune(previous)
