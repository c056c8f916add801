"""Minimises the mean MSE of many subcarriers over one network's settings and the baseband matrices.

On subcarrier s the aggregation matrix is F_s = D_s A_s, where A_s is the network's transfer matrix
at that frequency and D_s is the baseband matrix. The precoders are eliminated in closed form.

Thousands of power budgets can be active here, which is too many for the quadratic program of the
fast solver. So this search uses limited-memory BFGS (L-BFGS) with continuation in the SNR: it
begins at a low SNR, where the MSE is a smooth function of F, and raises the SNR in steps.

A `noise_factor` multiplies the noise, and so lowers the SNR. The "cost" is K² MSE, averaged over
the subcarriers. The SNRs of the continuation are given as "device costs", K² MSE / K, which are
roughly proportional to the noise and do not depend on the scale of the channel.

The descents see strong interference only up to a cap, as `beamforming/nulls.py` explains.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from heapq import nsmallest
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.nulls import Stage, deepen_nulls, plan_stages
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, energies, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable, PullBack
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.geometry import estimate_band_sensitivity
from aircomp_sim.tuning.nulling import NullRestorer
from aircomp_sim.tuning.steps import (
    MAX_HEADROOM_ATTEMPTS,
    Repair,
    SearchEffort,
    further_headroom,
    round_successively,
)

# The device costs through which the continuation passes. Non-ideal components reach better minima
# from a far lower SNR than an ideal network needs.
_IDEAL_SCHEDULE = (0.1, 0.02, 0.004)
_FREE_GAIN_SCHEDULE = (0.4, 0.01)
_FIXED_GAIN_SCHEDULE = (0.5, *_IDEAL_SCHEDULE)
_NOISE_FACTOR_RATIO = 5.0  # between further steps of the continuation, beyond its schedule

FRESH_START = SearchEffort(pass_iterations=30, min_progress=10, repair_iterations=12)
_WARM_START = SearchEffort(pass_iterations=20, min_progress=30, repair_iterations=10)
# A network with more RF chains than streams has many components, and gains little from more effort.
_EXTRA_CHAINS = SearchEffort(pass_iterations=30, min_progress=30, repair_iterations=6)

MAX_RACE_STARTS = 8  # the starting points that enter successive halving
_MAX_RESTORATIONS = 5  # the alternations of `BandSearch.restore_nulls`
FIRST_STEP = 0.05  # the length of a descent's first step, relative to ‖F‖


class Descent(NamedTuple):
    """The result of one pass of L-BFGS.

    Attributes:
        candidate: Where it ended.
        log_cost: The logarithm of the cost there.
        progress: The amount by which it lowered that logarithm.
    """

    candidate: Candidate
    log_cost: float
    progress: float


class _ForwardPass(NamedTuple):
    """The receiver's response for one candidate, with the factors that its gradient needs.

    Attributes:
        X: [subcarrier, stream, port], the product `weighted_baseband @ anchor_rows`. Its first M
            columns are F.
        noise_cost: [subcarrier], the part of K² MSE that is due to the receiver's own noise.
        weighted_baseband: [subcarrier × stream, anchor × rf_chain], the baseband matrices times the
            interpolation weights.
        anchor_rows: [anchor × rf_chain, port], the RF chains' rows of the scattering matrices.
        pull_backs: For each anchor, the map from gradients in its rows to those in the settings.
    """

    X: Complex
    noise_cost: Real
    weighted_baseband: Complex
    anchor_rows: Complex
    pull_backs: Sequence[PullBack]


class BandSearch:
    """Optimises a network's settings and every subcarrier's baseband matrix together.

    Args:
        band: The design problem, without the receiver's own noise.
        combiner: The network at the carrier and its RF chains, with the noise that they add.
        dispersion: The network's response on the band's subcarriers.
        options: The iteration limit and the tolerance.
    """

    _bisections = 20  # of the search for the best gains

    def __init__(
        self, band: Band, combiner: Combiner[Adjustable], dispersion: Dispersion, options: Options
    ) -> None:
        self._band = band
        self._devices = len(band[0].H)
        self._stages = list(plan_stages(band.noise, combiner.chains.count - band.streams))
        cost = BandCost(band, single_precision=True)
        self._band_cost = cost.with_interference(self._stages[0].capped)
        self._options = options
        self._combiner = combiner
        self._dispersion = dispersion
        self._baseband_kind = combiner.chains.baseband
        self._tuning_range = combiner.network.dial

    def _in_stage(self, stage: Stage | None) -> Self:
        """Returns this search for a stage's capped interference, or for None with all of it."""
        search = copy(self)
        interference = stage.capped if stage else self._band.interference
        search._band_cost = self._band_cost.with_interference(interference)
        return search

    def _null_restorer(self, interference: Complex) -> NullRestorer:
        noise = NoiseCovariance(self._band.noise_variance, interference)
        return NullRestorer(self._combiner, self._dispersion, noise)

    def _run_forward(self, candidate: Candidate) -> _ForwardPass:
        """Analyses the network at the anchors, and gets every F from them in one matrix product."""
        D = candidate.baseband
        S, L, _ = D.shape
        analyses = (network.at(candidate.settings) for network in self._dispersion.anchors)
        rows, pull_backs = zip(*analyses, strict=True)
        anchor_rows = np.concatenate(rows)
        weighted = (D[:, :, None] * self._dispersion.weights[:, None, :, None]).reshape(S * L, -1)
        count_macs(4 * S * L * anchor_rows.size)
        X = weighted.dot(anchor_rows).reshape(S, L, -1)
        noise = self._combiner.noise
        relative_noise = noise.output_power(energies(D), energies(X)) if noise else 0.0
        noise_cost = relative_noise * self._band_cost.noise
        return _ForwardPass(X, noise_cost, weighted, anchor_rows, pull_backs)

    def _evaluate(
        self, candidate: Candidate, components: Integers, noise_factor: float
    ) -> tuple[float, Real, Complex]:
        """Returns the cost, and gradients in these components' settings and in conj(D).

        The gradients are those of the sum over the subcarriers, not of the mean. The one in the
        settings is half the derivative, to match the Wirtinger gradient in conj(D).
        """
        X, noise_cost, weighted_baseband, anchor_rows, pull_backs = self._run_forward(candidate)
        D = candidate.baseband
        S, L, R = D.shape
        M = self._combiner.antennas
        noise = self._combiner.noise
        costs, F_gradient = self._band_cost(X[..., :M], noise_factor)
        cost = float(costs.sum() + noise_factor * noise_cost.sum()) / S

        # By Bosma's theorem, the receiver's noise is (chains + losses) ‖D‖² - losses ‖X‖².
        noise_weight = noise_factor * self._band_cost.noise[:, None, None]
        X_gradient = -noise.losses * noise_weight * X
        X_gradient[..., :M] += F_gradient
        X_gradient = X_gradient.reshape(S * L, -1)

        count_macs(8 * S * L * anchor_rows.size)
        weighted_gradient = X_gradient.dot(herm(anchor_rows)).reshape(S, L, -1, R)
        D_gradient = (weighted_gradient * self._dispersion.weights[:, None, :, None]).sum(2)
        D_gradient += (noise.chains + noise.losses) * noise_weight * D

        rows_gradients = herm(weighted_baseband).dot(X_gradient).reshape(-1, 1, R, X.shape[2])
        settings_gradient = sum(
            pull_back(gradient, components)[0]
            for pull_back, gradient in zip(pull_backs, rows_gradients, strict=True)
        )
        return cost, np.asarray(settings_gradient), D_gradient

    def _raw_cost(self, candidate: Candidate, noise_factor: float = 1.0) -> float:
        """Returns the cost with the baseband gains that the candidate has."""
        return self._evaluate(candidate, np.arange(0), noise_factor)[0]

    def cost(self, candidate: Candidate) -> float:
        """Returns the cost at the true SNR, with the best baseband gains if those are free."""
        search = self._in_stage(None)
        return search._raw_cost(search._fit_gains(candidate))

    def _find_best_gains(self, candidate: Candidate, noise_factor: float = 1.0) -> Real:
        """Returns the best factor on each subcarrier's baseband matrix."""
        X, noise_cost, *_ = self._run_forward(candidate)
        F = X[..., : self._combiner.antennas]
        return self._band_cost.best_scales(F, noise_factor, noise_cost, self._bisections)

    def _fit_gains(self, candidate: Candidate, noise_factor: float = 1.0) -> Candidate:
        """Returns the candidate with the best baseband gains, or unchanged if they are fixed."""
        if not self._baseband_kind.has_adjustable_gain:
            return candidate
        gains = self._find_best_gains(candidate, noise_factor)
        return replace(candidate, baseband=candidate.baseband * gains[:, None, None])

    def _best_device_cost(self, candidate: Candidate) -> float:
        """Returns the device cost at the true SNR, as if every baseband gain were free."""
        baseband = candidate.baseband * self._find_best_gains(candidate)[:, None, None]
        return self._raw_cost(replace(candidate, baseband=baseband)) / self._devices

    def _estimate_sensitivity(self, candidate: Candidate) -> Real:
        return estimate_band_sensitivity(self._combiner, candidate)

    def _baseband_preconditioner(self, A: Complex) -> Complex:
        """Returns P, with which a unit step x in D + x P moves F = D A by about one unit.

        For a baseband matrix, P makes the rows of the transfer matrices A [subcarrier, rf_chain,
        ap_antenna] orthonormal, apart from very weak ones. For a scalar gain, it is 1 / ‖A‖.
        """
        if self._baseband_kind is not Baseband.MATRIX:
            return 1 / (np.linalg.norm(A, axis=(1, 2), keepdims=True) + 1e-300)
        values, vectors = np.linalg.eigh(A @ herm(A))
        floor = 1e-3 * values[:, -1:] + 1e-300
        return herm(vectors / np.sqrt(np.maximum(values, floor))[:, None])

    def _descend(
        self,
        start: Candidate,
        noise_factor: float,
        iterations: int,
        components: Integers | None = None,
        sensitivity: Real | None = None,
    ) -> Descent:
        """Runs one pass of L-BFGS.

        The variables x are the scaled changes from `start`: first those of the settings of
        `components` (by default all), and then those of the baseband matrices or gains. The
        settings' `sensitivity` is estimated if it is not given.
        """
        if components is None:
            components = np.arange(len(start.settings))
        count = len(components)
        S, L, _ = start.baseband.shape
        baseband_kind = self._baseband_kind
        tuning_range = self._tuning_range
        A = self._dispersion.interpolate_rows(start.settings)[..., : self._combiner.antennas]
        step_length = FIRST_STEP * float(np.linalg.norm(start.baseband @ A)) or 1.0
        if sensitivity is None:
            sensitivity = self._estimate_sensitivity(start)
        setting_units = step_length / S**0.5 / sensitivity[components]
        preconditioner = step_length * self._baseband_preconditioner(A)
        if baseband_kind is Baseband.MATRIX:
            baseband_variables = 2 * start.baseband.size
        else:
            baseband_variables = S if baseband_kind.has_adjustable_gain else 0

        def apply_step(x: Real) -> Candidate:
            settings = start.settings.copy()
            unclipped = settings[components] + setting_units * x[:count]
            settings[components] = tuning_range.clip(unclipped)
            D = start.baseband
            change = x[count:]
            if baseband_kind is Baseband.MATRIX:
                D = D + change.view(complex).reshape(D.shape) @ preconditioner
            elif baseband_kind is Baseband.SCALAR:
                D = D + change[:, None, None] * preconditioner * np.eye(L)
            return Candidate(settings, D, start.converged)

        log_costs = []

        def objective(x: Real) -> tuple[float, Real]:
            cost, settings_gradient, D_gradient = self._evaluate(
                apply_step(x), components, noise_factor
            )
            if baseband_kind is Baseband.MATRIX:
                baseband_gradient = (D_gradient @ herm(preconditioner)).ravel().view(float)
            else:
                gain_gradient = (D_gradient * preconditioner).trace(axis1=1, axis2=2).real
                baseband_gradient = gain_gradient[:baseband_variables]
            gradient = np.concatenate([setting_units * settings_gradient, baseband_gradient])
            log_costs.append(np.log(cost))
            return log_costs[-1], gradient * (2 / (S * cost))

        bounds = None
        if np.isfinite(tuning_range.low):
            ends = np.array([[tuning_range.low], [tuning_range.high]])
            setting_bounds = (ends - start.settings[components]) / setting_units
            baseband_bounds = np.tile([[-np.inf], [np.inf]], baseband_variables)
            low, high = np.hstack([setting_bounds, baseband_bounds])
            bounds = low, high
        x, log_cost = minimise(objective, count + baseband_variables, iterations, bounds)
        return Descent(apply_step(x), log_cost, log_costs[0] - log_cost)

    def _plan_noise_factors(self, cost: float, schedule: Sequence[float]) -> Iterator[float]:
        """Yields the falling noise factors that turn this `cost` into the schedule's device costs.

        None is below 1. With a free gain the schedule's last SNR is enough, because a higher one
        changes little but the scale of F. With a fixed gain the factors go on down to 1.
        """
        device_cost = cost / self._devices
        yield from (target / device_cost for target in schedule[:-1] if target > device_cost)
        noise_factor = max(schedule[-1] / device_cost, 1.0)
        while not self._baseband_kind.has_adjustable_gain and noise_factor > 1:
            yield noise_factor
            noise_factor = max(noise_factor / _NOISE_FACTOR_RATIO, 1.0)
        yield noise_factor

    def _solve_relaxation(
        self, candidate: Candidate, noise_factor: float, effort: SearchEffort
    ) -> Candidate:
        """Optimises all settings without quantisation, until a pass makes little progress."""
        options = self._options
        for done in range(0, options.max_iterations, effort.pass_iterations):
            iterations = min(effort.pass_iterations, options.max_iterations - done)
            candidate, _, progress = self._descend(candidate, noise_factor, iterations)
            if effort.has_converged(iterations, progress, options.tolerance):
                return replace(candidate, converged=True)
        return replace(candidate, converged=False)

    def _deepen_nulls(
        self, relaxed: Candidate, noise_factor: float, effort: SearchEffort
    ) -> tuple[Candidate, Stage]:
        """Adapts the relaxation's solution to any interference above the first stage's cap."""
        return deepen_nulls(
            self._stages,
            relaxed,
            lambda each, stage: self._in_stage(stage)._solve_relaxation(each, noise_factor, effort),
            lambda each, excess: self._null_restorer(excess).cancel(each),
            lambda each, stage: self._in_stage(stage)._raw_cost(each, noise_factor),
        )

    def _build_repair(
        self, relaxed: Candidate, noise_factor: float, effort: SearchEffort, sensitivity: Real
    ) -> Repair:
        """Returns the descent that follows each batch of the rounding of `relaxed`."""

        def repair(start: Candidate, unrounded: Integers) -> tuple[Candidate, float]:
            iterations = effort.repair_iterations
            descent = self._descend(start, noise_factor, iterations, unrounded, sensitivity)
            return descent.candidate, descent.progress

        return repair

    def _quantise(self, relaxed: Candidate, noise_factor: float, effort: SearchEffort) -> Candidate:
        """Returns the relaxation's solution with its nulls deepened and its settings rounded."""
        candidate, stage = self._deepen_nulls(relaxed, noise_factor, effort)
        sensitivity = self._estimate_sensitivity(candidate)
        repair = self._in_stage(stage)._build_repair(candidate, noise_factor, effort, sensitivity)
        if stage.excess is not None:
            return self._null_restorer(stage.excess).quantise(candidate, repair)
        return round_successively(self._tuning_range, candidate, sensitivity, repair)

    def restore_nulls(self, candidate: Candidate, wanted_cost: float) -> Candidate | None:
        """Returns continuous settings near the candidate's that reach this cost, if it finds any.

        That is far quicker than a search, where dispersion has spoilt only an ideal design's nulls.
        """
        excess = self._stages[0].excess
        if excess is None:
            return None
        restorer = self._null_restorer(excess)
        *_, noise_factor = self._plan_noise_factors(wanted_cost, _IDEAL_SCHEDULE)
        for _ in range(_MAX_RESTORATIONS):
            candidate = restorer.cancel(candidate)
            if self.cost(candidate) <= wanted_cost:
                return candidate
            start = self._fit_gains(candidate, noise_factor)
            candidate = self._descend(start, noise_factor, _WARM_START.pass_iterations).candidate
        return None

    def _race(
        self,
        starts: Iterable[Candidate],
        noise_factor: float,
        iterations: int = FRESH_START.pass_iterations,
    ) -> Candidate:
        """Returns the winner of successive halving: after each pass, the better half goes on.

        The starts' own costs say little about where they end, because a pass mends most of a
        start's error in F but little of its power loss.
        """
        raw_cost = partial(self._raw_cost, noise_factor=noise_factor)
        survivors = nsmallest(MAX_RACE_STARTS, starts, raw_cost)
        while len(survivors) > 1:
            results = (self._descend(each, noise_factor, iterations) for each in survivors)
            better_half = nsmallest(len(survivors) // 2, results, attrgetter("log_cost"))
            survivors = [descent.candidate for descent in better_half]
        return survivors[0]

    def tune_ideal(self, starts: Sequence[Candidate]) -> Candidate:
        """Optimises a network without quantisation or losses, from the best of the starts.

        Such a network needs only one pass at each SNR before the last.
        """
        candidate = self._fit_gains(starts[0])
        cost = self._raw_cost(candidate)
        *early_factors, last_factor = self._plan_noise_factors(cost, _IDEAL_SCHEDULE)
        if len(starts) > 1:
            race_factor = max([*early_factors[-1:], last_factor])  # the SNR before the last
            fitted = [self._fit_gains(start, race_factor) for start in starts]
            candidate = self._race(fitted, race_factor)
        for noise_factor in early_factors:
            start = self._fit_gains(candidate, noise_factor)
            candidate = self._descend(start, noise_factor, FRESH_START.pass_iterations).candidate
        candidate = self._fit_gains(candidate, last_factor)
        candidate = self._solve_relaxation(candidate, last_factor, FRESH_START)
        return self._deepen_nulls(candidate, last_factor, FRESH_START)[0]

    def _tune_with_fixed_gain(self, starts: Sequence[Candidate]) -> Iterator[Candidate]:
        """Yields results with more and more headroom, for a receiver whose gain is fixed.

        Behind LNAs, the network must attenuate the signal by reflection and not by loss. Such
        settings lie far from the starts, and only a low SNR leaves F the freedom to get there. The
        headroom is that of the search on one carrier, which `search.py` explains.
        """
        is_quantised = bool(self._tuning_range.step)
        schedule = _FIXED_GAIN_SCHEDULE[:-1] if is_quantised else _FIXED_GAIN_SCHEDULE
        best_start = min(starts, key=self._raw_cost)
        first_pass = self._descend(best_start, 1.0, FRESH_START.pass_iterations)
        device_cost = self._best_device_cost(first_pass.candidate)
        true_baseband = best_start.baseband
        headroom = 1.0
        candidate = self._race(starts, max(schedule[0] / device_cost, 1.0))
        for attempt in range(MAX_HEADROOM_ATTEMPTS):
            for target in schedule if attempt == 0 else schedule[-1:]:
                understated = replace(candidate, baseband=true_baseband / headroom)
                noise_factor = max(target / device_cost, 1.0)
                candidate = self._solve_relaxation(understated, noise_factor, FRESH_START)
                device_cost = self._best_device_cost(candidate)
            noise_factor = max(schedule[-1] / device_cost, 1.0)
            quantised = self._quantise(candidate, noise_factor, FRESH_START)
            quantised = replace(quantised, baseband=true_baseband)
            yield quantised
            shortfall = float(self._find_best_gains(quantised).max())
            increase = further_headroom(shortfall, self._options.tolerance)
            if increase is None:
                break
            headroom *= increase

    def tune_components(self, starts: Sequence[Candidate], F: Complex) -> Candidate:
        """Optimises and quantises the settings of non-ideal components.

        The rounding is done at a lowered SNR too, where a few iterations repair each batch.

        Args:
            starts: The starting points, of which the most promising ones race.
            F: [subcarrier, stream, ap_antenna], a good design for ideal components. With a free
                gain, its MSE sets the SNRs of the continuation.
        """
        if not self._baseband_kind.has_adjustable_gain:
            return min(self._tune_with_fixed_gain(starts), key=self.cost)
        scaled_F = F * self._band_cost.best_scales(F)[:, None, None]
        ideal_cost = float(self._band_cost(scaled_F)[0].mean())
        noise_factors = list(self._plan_noise_factors(ideal_cost, _FREE_GAIN_SCHEDULE))
        has_extra_chains = self._combiner.chains.count > self._band.streams
        effort = _EXTRA_CHAINS if has_extra_chains else FRESH_START
        race_size = 1 if has_extra_chains else MAX_RACE_STARTS // 2

        first_factor = noise_factors[0]
        fitted = (self._fit_gains(start, first_factor) for start in starts)
        leaders = nsmallest(race_size, fitted, partial(self._raw_cost, noise_factor=first_factor))
        candidate = self._race(leaders, first_factor, FRESH_START.pass_iterations // 2)
        for noise_factor in noise_factors:
            candidate = self._fit_gains(candidate, noise_factor)
            candidate = self._solve_relaxation(candidate, noise_factor, effort)
        return self._quantise(candidate, noise_factors[-1], effort)

    def retune(self, previous: Candidate) -> Candidate:
        """Searches from the result for a similar channel, at the last SNR of the continuation.

        The baseband gain must be free.
        """
        cost = self._raw_cost(self._fit_gains(previous))
        *_, noise_factor = self._plan_noise_factors(cost, _FREE_GAIN_SCHEDULE)
        start = self._fit_gains(previous, noise_factor)
        relaxed = self._solve_relaxation(start, noise_factor, _WARM_START)
        return self._quantise(relaxed, noise_factor, _WARM_START)
