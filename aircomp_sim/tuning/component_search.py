"""The search from scratch for components that are limited or quantised, with a free baseband gain.

It serves one carrier and a band alike. The ideal networks from which it starts lie far outside the
components' limits. Most of the way from there is covered at a very low SNR, where the MSE is smooth
and a few subcarriers stand for the whole band. `band_search.py` explains the terms.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from aircomp_sim.beamforming.band import evenly_spaced_subcarriers
from aircomp_sim.beamforming.modes import decompose
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, squared_norms
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.rf_chains import Baseband, OwnNoise
from aircomp_sim.tuning.band_search import FRESH_START
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.compiled_search import CompiledSearch
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.lbfgs import Stall

_FEW_SUBCARRIERS = 16
_MIN_START_GAIN = 1e-6  # a start's weakest stream counts with at least this share of its strongest

_PASS_ITERATIONS = 40  # after these, the variables are scaled anew
_FIRST_STALL = Stall(iterations=10, progress=8.0)
_WHOLE_BAND_STALL = Stall(iterations=5, progress=10.0)

# If rounding raises the MSE by more than this factor (0.2 dB), a less sensitive circuit is sought.
_COSTLY_ROUNDING = 1.05
_DAMPED_LOSS_NOISE = 2.0  # the thermal noise of the lossier circuit in that search, relative to σ²


class Plan(NamedTuple):
    """The effort of a search.

    Attributes:
        schedule: The first and the last device cost of the continuation, or only the last.
        racers: The number of starts that race at the first SNR.
        race_iterations: The length of that race.
        last_stall: When the descent at the last SNR ends, in multiples of the tolerance.
    """

    schedule: tuple[float, ...] = (0.4, 0.01)
    racers: int = 3
    race_iterations: int = 12
    last_stall: Stall = Stall(iterations=10, progress=6.0)


CARRIER_PLAN = Plan()
# On a few subcarriers, a race costs little.
BAND_PLAN = Plan(racers=5, race_iterations=60, last_stall=Stall(iterations=15, progress=2.0))


def suits_component_search(combiner: Combiner[Any]) -> bool:
    """Returns whether the receiver has limited or quantised components, and a free gain."""
    return combiner.chains.baseband.has_adjustable_gain and not combiner.network.dial.is_free


def thin_out(band: Band) -> Integers:
    """Returns the indices of the few subcarriers that stand for the band at a very low SNR."""
    return evenly_spaced_subcarriers(band, _FEW_SUBCARRIERS)


def _pseudo_inverse(A: Complex) -> Complex:
    """Returns that of each wide matrix of a stack, in a fraction of LAPACK's time."""
    return herm(decompose(A).apply_inverse_gram())


class ComponentSearch(CompiledSearch):
    """Ranks the starts, races the best few, raises the SNR and rounds the settings."""

    _combiner: Combiner[Any]

    @cached_property
    def _thinned(self) -> "ComponentSearch | None":
        """The same search on only a few of the subcarriers, or None if the band has no more."""
        few = thin_out(self._band)
        if len(few) == len(self._band):
            return None
        band = self._band.select_subcarriers(few)
        dispersion = self._dispersion.select_subcarriers(few)
        return ComponentSearch(band, self._combiner, dispersion, self._options)

    def _rank_starts(self, starts: Sequence[Real], F: Complex) -> list[Candidate]:
        """Returns the starts as candidates with the norm of F, from the best to the worst.

        If a start passes B F in place of the wanted F, the baseband needs the gain B⁻¹ to make up
        for that. The rank is by the noise after such a gain.
        """
        combiner = self._combiner
        rows = np.array([combiner.network.at(settings)[0] for settings in starts])[:, None]
        S, L, M = F.shape
        count_macs(12 * len(rows) * F.size * combiner.chains.count)
        if self._baseband_kind is Baseband.MATRIX:
            D = F @ _pseudo_inverse(rows[..., :M])[:, None]
        else:
            D = np.tile(np.eye(L, dtype=complex), (len(rows), S, 1, 1))
        X = D @ rows
        gains = decompose(X[..., :M] @ _pseudo_inverse(F)).gains.reshape(len(rows), S, L)
        floor = _MIN_START_GAIN * gains.max(2, keepdims=True) + 1e-200
        make_up_gains = (1 / np.maximum(gains, floor)).mean(2)
        passed = squared_norms(X[..., :M])
        noise = passed + combiner.noise.output_power(squared_norms(D), squared_norms(X))
        costs = (make_up_gains * np.where(passed > 0, noise, 1.0)).sum(1)
        D = D * np.sqrt(squared_norms(F) / np.where(passed > 0, passed, 1.0))[..., None, None]
        return [Candidate(starts[index], D[index]) for index in np.argsort(costs, kind="stable")]

    def _descend_until(
        self, stall: Stall, candidate: Candidate, noise_factor: float, iterations_left: int
    ) -> tuple[Candidate, int]:
        """Optimises all settings until the descent stalls, and returns the iterations then left."""
        candidate = replace(candidate, converged=False)
        while iterations_left > 0 and not candidate.converged:
            iterations = min(_PASS_ITERATIONS, iterations_left)
            descent = self._scale_descent(candidate, noise_factor)
            candidate = descent.run(candidate, iterations, self._in_tolerances(stall)).candidate
            iterations_left -= descent.iterations
        return candidate, iterations_left

    def _relax(
        self, leaders: Sequence[Candidate], noise_factors: Sequence[float], plan: Plan
    ) -> Candidate:
        """Races the leaders and goes through the continuation, at first on a few subcarriers.

        All steps of the winner count towards the iteration limit.
        """
        thinned = self._thinned or self
        first = noise_factors[0]
        last = noise_factors[-1]
        left = self._options.max_iterations
        candidate = leaders[0]
        if len(leaders) > 1:
            iterations = min(plan.race_iterations, left)
            results = (thinned._descend(each, first, iterations) for each in leaders)
            candidate = min(results, key=attrgetter("log_cost")).candidate
            left -= iterations
        if first > last or thinned is not self:
            candidate, left = thinned._descend_until(_FIRST_STALL, candidate, first, left)
        candidate = candidate.resample(len(self._band))
        if first > last:
            if thinned is not self:  # the other subcarriers' fades must count before the SNR rises
                candidate, left = self._descend_until(_WHOLE_BAND_STALL, candidate, first, left)
            candidate = self._fit_gains(candidate, last)
        return self._descend_until(plan.last_stall, candidate, last, left)[0]

    def _search_from(
        self, leaders: Sequence[Candidate], noise_factors: Sequence[float], plan: Plan
    ) -> Iterator[Candidate]:
        """Yields the result of one search, and on one carrier of a second if rounding costs much.

        Large voltages inside a circuit make it sensitive to rounding, and only losses penalise them
        in the relaxation. So the second search solves that for a lossier copy of the circuit, and
        rounds the solution for the true one.
        """
        combiner = self._combiner
        last = noise_factors[-1]
        relaxed = self._relax(leaders, noise_factors, plan)
        rounded = self._quantise(relaxed, last, FRESH_START)
        yield rounded
        network = combiner.network.with_lossy_components()
        if len(self._band) > 1 or not network or not self._tuning_range.step:
            return
        if self._raw_cost(rounded, last) > _COSTLY_ROUNDING * self._raw_cost(relaxed, last):
            noise = OwnNoise(combiner.noise.chains, _DAMPED_LOSS_NOISE)
            lossier = replace(combiner, network=network, noise=noise)
            search = ComponentSearch(self._band, lossier, Dispersion([network]), self._options)
            relaxed = search._relax(leaders, noise_factors, plan)
            yield self._quantise(self._fit_gains(relaxed, last), last, FRESH_START)

    def search(self, starts: Iterable[Real], F: Complex, plan: Plan) -> list[Candidate]:
        """Returns candidates with quantised settings, for the caller to compare at the true SNR.

        The best few starts race, and each restart takes the next best one.

        Args:
            starts: Settings within the tuning range whose transfer matrix has nearly F's row space.
            F: [subcarrier, stream, ap_antenna], a good design for ideal components. Its MSE sets
                the SNRs of the continuation.
            plan: The search's effort.
        """
        cost = (self._thinned or self)._band_cost
        F = F[thin_out(self._band)]
        if len(F) > 1:  # a design for a band is scaled for a lower SNR
            F = F * cost.best_scales(F)[:, None, None]
        noise_factors = list(self._plan_noise_factors(float(cost(F)[0].mean()), plan.schedule))
        F = F * cost.best_scales(F, noise_factors[0], bisections=self._bisections)[:, None, None]
        ranked = self._rank_starts(list(starts), F)
        size = plan.racers
        groups = [ranked[:size], *([each] for each in ranked[size:][: self._options.restarts])]
        return [each for group in groups for each in self._search_from(group, noise_factors, plan)]
