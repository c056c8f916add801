"""The descents of `band_search.py` in compiled loops, for limited or quantised components.

Ideal networks need few descents, and keep to NumPy so that their users compile nothing more.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Integers, Real, energy, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.band_search import FIRST_STEP, BandSearch, Descent
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.geometry import MIN_SENSITIVITY, draw_probes
from aircomp_sim.tuning.lbfgs import Stall, minimise_in_box
from aircomp_sim.tuning.settings_cost import SettingsCost, interleave
from aircomp_sim.tuning.steps import Repair, SearchEffort

_REPAIR_ITERATIONS = 25  # the most after each batch of the rounding
_REPAIR_STALL = Stall(iterations=3, progress=3.0)
_BAND_PATIENCE = 0.5  # a mean over many subcarriers falls in smaller steps, so it stalls later


class _ScaledDescent:
    """L-BFGS in variables that are scaled for the neighbourhood of one candidate.

    Args:
        cost: The objective.
        units: [component], the change of each setting in a step of length 1.
        tuning_range: The range of the settings.

    Attributes:
        iterations: The number of steps that the last `run` has taken.
    """

    def __init__(self, cost: SettingsCost, units: Real, tuning_range: TuningRange) -> None:
        self._cost = cost
        self._units = units
        self.iterations = 0
        self._limits = np.zeros((3, len(units) + 2 * cost.origin.size))
        self._limits[1] = tuning_range.low
        self._limits[2] = tuning_range.high
        self._limits[:, len(units) :] = [[1.0], [-np.inf], [np.inf]]

    def run(
        self,
        start: Candidate,
        iterations: int,
        stall: Stall | None = None,
        components: Integers | None = None,
    ) -> Descent:
        """Optimises the baseband matrices and the settings of `components`, by default all.

        With a `stall`, the result is converged if the descent has ended before its last iteration.
        """
        cost = self._cost
        count = len(self._units)
        components = np.arange(count) if components is None else components
        self._limits[0, :count] = 0
        self._limits[0, components] = self._units[components]
        cost.origin[:] = start.baseband
        variables = np.concatenate([start.settings, np.zeros(2 * cost.origin.size)])
        objective = partial(cost.evaluate, components)
        variables, log_costs = minimise_in_box(
            objective, variables, self._limits, iterations, stall
        )
        self.iterations = len(log_costs) - 1
        converged = self.iterations < iterations if stall else start.converged
        candidate = Candidate(variables[:count], cost.baseband_at(variables), converged)
        return Descent(candidate, log_costs[-1], log_costs[0] - log_costs[-1])


class CompiledSearch(BandSearch):
    """A `BandSearch` whose descents run in compiled loops. It takes the same arguments."""

    _bisections = 11

    def __init__(
        self, band: Band, combiner: Combiner[Adjustable], dispersion: Dispersion, options: Options
    ) -> None:
        super().__init__(band, combiner, dispersion, options)
        self._channels = interleave(self._band_cost.channels)

    def _estimate_sensitivity(self, candidate: Candidate) -> Real:
        """Returns the base class's estimate. On one carrier, all probes go in a single batch."""
        if len(candidate.baseband) > 1:
            return super()._estimate_sensitivity(candidate)
        D = candidate.baseband[0]
        rows, pull_back = self._combiner.network.at(candidate.settings)
        probes = draw_probes(len(D), self._combiner.antennas)
        gradients = np.zeros((len(probes), *rows.shape), complex)
        gradients[..., : probes.shape[2]] = herm(D) @ probes
        count_macs(4 * len(D) * probes.size)
        slopes = pull_back(gradients, np.arange(len(candidate.settings))).T
        squares = np.vecdot(slopes, slopes) / len(probes)
        return np.sqrt(squares + MIN_SENSITIVITY**2 * squares.sum() / len(squares) + 1e-300)

    def _scale_descent(
        self, origin: Candidate, noise_factor: float, sensitivity: Real | None = None
    ) -> _ScaledDescent:
        """Returns a descent in which a step of length 1 moves F by the share `FIRST_STEP`."""
        S, L, R = origin.baseband.shape
        if sensitivity is None:
            sensitivity = self._estimate_sensitivity(origin)
        rows = self._dispersion.interpolate_rows(origin.settings)
        A = rows[..., : self._combiner.antennas]
        step_length = FIRST_STEP * energy(origin.baseband @ A) ** 0.5 or 1.0
        P = np.empty((S, R, R), complex)
        P[:] = step_length * self._baseband_preconditioner(A)
        if self._baseband_kind is not Baseband.MATRIX:
            P *= np.eye(R) * L**0.5 * self._baseband_kind.has_adjustable_gain
        cost = SettingsCost(
            self._band_cost,
            self._channels,
            self._combiner,
            self._dispersion,
            noise_factor,
            P,
            (S, L, rows.shape[2]),
        )
        return _ScaledDescent(cost, step_length / S**0.5 / sensitivity, self._tuning_range)

    def _in_tolerances(self, stall: Stall) -> Stall:
        """Returns the rule whose progress is this one's times the search's tolerance."""
        patience = _BAND_PATIENCE if len(self._band) > 1 else 1.0
        return Stall(stall.iterations, stall.progress * patience * self._options.tolerance)

    def _descend(
        self,
        start: Candidate,
        noise_factor: float,
        iterations: int,
        components: Integers | None = None,
        sensitivity: Real | None = None,
    ) -> Descent:
        descent = self._scale_descent(start, noise_factor, sensitivity)
        return descent.run(start, iterations, components=components)

    def _build_repair(
        self, relaxed: Candidate, noise_factor: float, effort: SearchEffort, sensitivity: Real
    ) -> Repair:
        """Returns a descent that ends when it stalls, in place of a fixed `effort`."""
        descent = self._scale_descent(relaxed, noise_factor, sensitivity)
        stall = self._in_tolerances(_REPAIR_STALL)

        def repair(start: Candidate, unrounded: Integers) -> tuple[Candidate, float]:
            repaired, _, progress = descent.run(start, _REPAIR_ITERATIONS, stall, unrounded)
            return replace(repaired, converged=start.converged), progress

        return repair
