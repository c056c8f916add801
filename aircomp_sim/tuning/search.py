"""Minimises the MSE over the settings of real parts.

The parts first move freely within their range, and are then put on their steps.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import nsmallest

import numpy as np

from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.fast.sqp import Descent, descend
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Options, Problem
from aircomp_sim.core.arrays import Complex, Integers, Real, energy
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Tunable
from aircomp_sim.hardware.rf_chains import Baseband, OwnNoise
from aircomp_sim.tuning.geometry import Tuned
from aircomp_sim.tuning.steps import Pace, stepped

_FRESH = Pace(20, 8, 10)
_WARM = Pace(12, 30, 5)
_CALM_REPAIR = 5  # tolerances
HEADROOMS = 4
_LEAST_HEADROOM = 1.005
_OUT_OF_REACH = 1.5  # a network that lacks more gain than this is at its passive limit
_COSTLY_STEPS = 1.05  # the factor on the MSE from which a less sensitive circuit is sought
_DAMPED_NOISE = 2.0
_LEAST_COST = 0.002  # each device's share of K² MSE, as at about 15 dB in the paper's setting


def _soften(problem: Problem, F: Complex) -> Problem:
    """Lowers the SNR until the budgets are not too stiff for these curved coordinates.

    At a higher one the best F is almost the same, and differs mainly in its scale.
    """
    share = len(problem.H) * problem.mse(F, optimal_precoders(problem, F))
    return problem.with_noise_times(_LEAST_COST / share) if 0 < share < _LEAST_COST else problem


def further_headroom(lacking: float, tolerance: float) -> float | None:
    """The factor by which to weaken the stage for another search, if one is worth it."""
    return max(lacking, _LEAST_HEADROOM) ** 2 if 1 + tolerance < lacking < _OUT_OF_REACH else None


class _SettingSearch:
    def __init__(
        self,
        problem: Problem,
        F: Complex,
        combiner: Combiner[Tunable],
        options: Options,
        pace: Pace,
    ) -> None:
        self._problem = problem
        self._combiner = combiner
        self._options = options
        self._pace = pace
        self._lagrangian = Lagrangian(_soften(problem, F))

    def place_near(self, settings: Real, F: Complex, fixed_gain: float) -> Tuned:
        """Gives these settings the stage that brings them nearest to F."""
        combiner = self._combiner
        unit = self._lagrangian.unit
        baseband = np.eye(len(F), dtype=complex)
        if combiner.chains.baseband is Baseband.FIXED:
            return Tuned(combiner, settings, unit * fixed_gain * baseband)
        analysis = combiner.network.at(settings)
        transfer = analysis[0][:, : combiner.antennas]
        if combiner.chains.baseband is Baseband.MATRIX:
            baseband = F @ np.linalg.pinv(transfer)
        size = (energy(F) / (energy(baseband @ transfer) or 1.0)) ** 0.5
        return Tuned(combiner, settings, unit * size * baseband, analysis=analysis)

    def cost(self, place: Tuned) -> float:
        """Returns K² MSE."""
        spectra = self._lagrangian.at(place.X, place.noise)
        return self._lagrangian.value(spectra, self._lagrangian.multipliers(spectra, 1e-6))

    def _descend(
        self, place: Tuned, parts: Integers, leverage: Real, steps: int, calm: float
    ) -> Descent[Tuned]:
        """It ends early if fewer than `calm` tolerances are left to gain."""
        tolerance = calm * self._options.tolerance
        found = descend(self._lagrangian, place.free(parts, leverage), steps, tolerance)
        found.place = found.place.amplified(found.scale)
        return found

    def _relax(self, place: Tuned) -> tuple[Tuned, bool]:
        """Progress decides convergence, for the gradient does not vanish at the kink of |b|."""
        options = self._options
        parts = np.arange(len(place.settings))
        cost = self.cost(place)
        for done in range(0, options.max_iterations, self._pace.steps):
            steps = min(self._pace.steps, options.max_iterations - done)
            found = self._descend(place, parts, place.leverage(), steps, 1 / steps)
            place = found.place
            gained = cost - found.cost
            cost = found.cost
            if found.converged or self._pace.is_calm(steps, gained / cost, options.tolerance):
                return place, True
        return place, False

    def _put_on_steps(self, place: Tuned) -> Tuned:
        leverage = place.leverage()

        def repair(settings: Real, free: Integers) -> tuple[Real, float]:
            nonlocal place
            found = self._descend(
                place.set_to(settings), free, leverage, self._pace.repair, _CALM_REPAIR
            )
            place = found.place
            return place.settings, max(found.costs, default=0.0) / found.cost - 1

        settings = stepped(self._combiner.network.dial, place.settings, leverage, repair)
        return place.set_to(settings)

    def _lacking_gain(self, place: Tuned, rounds: int) -> float:
        """Returns the factor on the stage that would be best for the true problem."""
        unit = self._lagrangian.unit
        problem = self._problem
        F = place.X / unit
        added = place.noise / unit**2 * problem.noise_variance
        return best_scale(problem.noisier(F, added), F, rounds)

    def _configuration(self, place: Tuned, converged: bool) -> Configuration:
        baseband = place.baseband[None] / self._lagrangian.unit
        return Configuration(place.settings, baseband, converged)

    def retune(self, last: Configuration) -> Configuration:
        place = Tuned(self._combiner, last.settings, self._lagrangian.unit * last.baseband[0])
        relaxed, converged = self._relax(place.amplified(self._lacking_gain(place, rounds=1)))
        return self._configuration(self._put_on_steps(relaxed), converged)

    def tune_with_free_gain(self, place: Tuned) -> Iterator[Configuration]:
        """Large voltages within a circuit make its steps costly, and only loss counts against them.

        So if the steps cost much, a second search moves freely in a lossier twin of the circuit.
        """
        combiner = self._combiner
        place = place.amplified(self._lacking_gain(place, rounds=1))
        relaxed, converged = self._relax(place)
        best = self._put_on_steps(relaxed)
        damped = combiner.network.damped()
        if damped and self.cost(best) > _COSTLY_STEPS * self.cost(relaxed):
            noise = OwnNoise(combiner.noise.chains, _DAMPED_NOISE)
            twin = replace(combiner, network=damped, noise=noise)
            calm, is_settled = self._relax(Tuned(twin, place.settings, place.baseband))
            other = self._put_on_steps(Tuned(combiner, calm.settings, calm.baseband))
            if self.cost(other) < self.cost(best):
                best = other
                converged = is_settled
        yield self._configuration(best, converged)

    def tune_with_fixed_gain(self, place: Tuned) -> Iterator[Configuration]:
        """At high SNR a slightly small F costs far more than a slightly large one.

        So while the result lacks some gain, the search is repeated for a stage that is weaker by
        twice as much, which makes the network pass more.
        """
        headroom = 1.0
        for _ in range(HEADROOMS):
            place, converged = self._relax(place)
            on_steps = self._put_on_steps(place).amplified(headroom)
            yield self._configuration(on_steps, converged)
            lacking = self._lacking_gain(on_steps, rounds=4)
            if (more := further_headroom(lacking, self._options.tolerance)) is None:
                break
            place = place.amplified(1 / more)
            headroom = headroom * more


def optimise(
    problem: Problem,
    combiner: Combiner[Tunable],
    starts: Iterable[Real],
    F: Complex,
    options: Options,
    fixed_gain: float = 1.0,
) -> list[Configuration]:
    """Returns candidates from the best of the starts, and from the next best for each restart.

    Args:
        problem: With the antennas' noise alone.
        combiner: The hardware.
        starts: Settings within the parts' range whose transfer is near a multiple of F.
        F: A good design for ideal hardware.
        options: The iteration limit, the tolerance and the restarts.
        fixed_gain: That of a stage which cannot be chosen.
    """
    search = _SettingSearch(problem, F, combiner, options, _FRESH)
    is_free = combiner.chains.baseband.is_free
    run = search.tune_with_free_gain if is_free else search.tune_with_fixed_gain
    places = (search.place_near(each, F, fixed_gain) for each in starts)
    best = nsmallest(1 + options.restarts, places, search.cost)
    return [found for place in best for found in run(place)]


def reoptimise(
    problem: Problem, combiner: Combiner[Tunable], last: Configuration, options: Options
) -> Configuration:
    """As `optimise` with a free gain, from the configuration for a channel that was nearly this."""
    F = last.baseband[0] @ combiner.network.at(last.settings)[0][:, : combiner.antennas]
    F = F * best_scale(problem, F, rounds=2)
    return _SettingSearch(problem, F, combiner, options, _WARM).retune(last)
