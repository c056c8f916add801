"""Turns a design problem into the configuration of a receiver that has an analog network.

The tuner first designs for ideal hardware and rounds that design to the components' settings. If
the hardware calls for it, a search over the settings follows. The baseband matrices and the
precoders are then fitted to the response that the network really has.

    Problem                                Ideal design      Search
    one carrier with L RF chains           the solver        search.py
    several subcarriers, or more chains    ideal.py          band_search.py

Limited or quantised components with a free baseband gain get `component_search.py` in both cases.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.band import sample_subcarriers
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import PhysicalNetwork
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.band_search import BandSearch
from aircomp_sim.tuning.baseband import fit_baseband_gains, fit_baseband_matrices
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.compiled_search import CompiledSearch
from aircomp_sim.tuning.component_search import (
    BAND_PLAN,
    ComponentSearch,
    suits_component_search,
    thin_out,
)
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.ideal import IdealDesign, IdealDesigner
from aircomp_sim.tuning.search import optimise, reoptimise
from aircomp_sim.tuning.targets import surrogate_problem

_Combiner = TypeVar("_Combiner", bound=Combiner[PhysicalNetwork])

_STARTS = 24  # the different realisations of one ideal design, from whose best a search starts
# Ideal components need no search if their dispersion raises the MSE by at most this (0.02 dB).
_HARMLESS_DISPERSION = 1.005
_HARMLESS_LEAK = 1.025  # the same if it spoils the nulls on interferers (0.1 dB)
_ROUGH_TOLERANCE_FACTOR = 20  # for an ideal design that is only the start of a search
_HOPELESS = 3.0  # rounded settings with this times the search's MSE get no baseband fit

AT_CARRIER = np.zeros(1)
"""The subcarrier offsets, in Hz, of a link that has only one carrier."""


def mse_with_receiver_noise(
    problem: Problem, F: Complex, W: Complex, receiver_noise: Complex
) -> float:
    """Returns the MSE of equation (9) of the paper, plus tr C / (2K)² for the receiver's own noise.

    `receiver_noise` is C [stream, stream], the covariance of that noise in F y.
    """
    return problem.mse(F, W) + float(np.trace(receiver_noise).real) / (2 * len(W)) ** 2


@dataclass(frozen=True)
class NetworkTuner(ABC, Generic[_Combiner]):
    """The steps that all analog networks share. `tuners.py` has a subclass for each kind.

    In all methods, `offsets_hz` [subcarrier] are the offsets of the band's subcarriers from the
    carrier.

    Attributes:
        combiner: The network as the controller knows it, and its RF chains.
        solver: The method that designs for ideal hardware.
        options: The solver's options.
        carrier_hz: The carrier frequency.
        may_search: Whether the key `tuning` allows more than rounding the ideal design.
        always_searches: Whether the components or the receiver's noise call for a search, even
            where the network has no dispersion.
    """

    combiner: _Combiner
    solver: Solver
    options: Options
    carrier_hz: float
    may_search: bool
    always_searches: bool

    @abstractmethod
    def _idealise(self, band: Band) -> Band:
        """Returns the problem for ideal hardware that comes nearest to this receiver's.

        As far as possible, the receiver's own noise is referred to the antennas.
        """

    @abstractmethod
    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        """Rounds an ideal design for one carrier to the nearest settings.

        Returns:
            The configuration, and the ideal transfer matrix [rf_chain, ap_antenna] that it rounds.
        """

    @abstractmethod
    def _design_ideal(self, designer: IdealDesigner) -> IdealDesign:
        """Returns the best ideal network of this kind for the designer's band."""

    def _needs_refinement(self, settings: Real, F: Complex) -> bool:
        """Returns whether `_refine` should follow a search that ended at these settings.

        F [subcarrier, stream, ap_antenna] is the ideal design.
        """
        return False

    def _refine(
        self, band: Band, offsets_hz: Real, config: Configuration, F: Complex, converged: bool
    ) -> Configuration:
        """Improves a search's result by a method that only this kind of network has.

        Any better configuration inherits `converged`, which tells how that search ended.
        """
        return config

    def tune(self, band: Band, offsets_hz: Real) -> Configuration:
        """Returns the configuration for this problem, starting from scratch.

        On a band, the network is optimised for a sample of the subcarriers. Every subcarrier then
        gets its own baseband matrix and precoders.
        """
        if self._is_narrowband(band):
            return self._tune_carrier(band)
        subcarriers = sample_subcarriers(band)
        tune = self._tune_band if self.solver.tunes_networks else self._tune_as_one_carrier
        candidate = tune(band.select_subcarriers(subcarriers), offsets_hz[subcarriers])
        config = self._complete(band, offsets_hz, candidate.resample(len(band)))
        return replace(config, history=np.array([config.mse]))

    def retune(self, band: Band, offsets_hz: Real, previous: Candidate) -> Configuration:
        """Returns the configuration for this problem, from the result for a similar channel."""
        if self._is_narrowband(band):
            candidate = reoptimise(band[0], self.combiner, previous, self.options)
        else:
            subcarriers = sample_subcarriers(band)
            dispersion = self._dispersion(offsets_hz[subcarriers])
            sample = band.select_subcarriers(subcarriers)
            search = self._search_class(sample, self.combiner, dispersion, self.options)
            candidate = search.retune(previous.resample(len(subcarriers)))
        config = self._complete(band, offsets_hz, candidate.resample(len(band)))
        changes = int((config.settings != previous.settings).sum())
        return replace(config, history=np.array([config.mse]), changed_parts=changes)

    def _is_narrowband(self, band: Band) -> bool:
        """Returns whether this is the solvers' own problem: one carrier and L RF chains."""
        return len(band) == 1 and self.combiner.chains.count == band.streams

    @property
    def _search_class(self) -> type[BandSearch]:
        """The class whose descents suit the components."""
        is_limited = self.always_searches and not self.combiner.network.dial.is_free
        return CompiledSearch if is_limited else BandSearch

    def _dispersion(self, offsets_hz: Real) -> Dispersion:
        return Dispersion.from_network(self.combiner.network, offsets_hz, self.carrier_hz)

    def _complete(self, band: Band, offsets_hz: Real, candidate: Candidate) -> Configuration:
        """Fits each subcarrier's baseband matrix and precoders to the network's exact response.

        The baseband matrix of a user's own design gets only a new gain.
        """
        combiner = self.combiner
        baseband_kind = combiner.chains.baseband
        ratios = (1 + offsets_hz / self.carrier_hz).tolist()
        networks = map(combiner.network.at_frequency_ratio, ratios)
        rows = np.array([network.at(candidate.settings)[0] for network in networks])
        A = rows[..., : combiner.antennas]
        noise = combiner.noise_at_chains(rows)
        if baseband_kind is Baseband.MATRIX and not self.solver.is_user_design:
            fit = fit_baseband_matrices(band, A, noise, candidate.baseband)
        else:
            fit = fit_baseband_gains(
                band, A, noise, candidate.baseband, baseband_kind.has_adjustable_gain
            )
        D, W, fit_converged = fit
        F = D @ A
        converged = candidate.converged and fit_converged
        expected = np.array(list(map(mse_with_receiver_noise, band, F, W, D @ noise @ herm(D))))
        return Configuration(candidate.settings, D, converged, W, F, expected)

    def _make_candidate(
        self, settings: Real, target: Complex, offsets_hz: Real, converged: bool = True
    ) -> Candidate:
        """Returns a candidate with these settings, for a target F [subcarrier, stream, ap_antenna].

        Free baseband matrices are the least-squares fit to the target. Otherwise they are the
        identity times the LNAs' voltage gain.
        """
        chains = self.combiner.chains
        if chains.baseband is not Baseband.MATRIX:
            identities = np.tile(np.eye(chains.count, dtype=complex), (len(target), 1, 1))
            return Candidate(settings, chains.lna_voltage_gain * identities, converged)
        A = self._dispersion(offsets_hz).interpolate_rows(settings)[..., : self.combiner.antennas]
        return Candidate(settings, target @ np.linalg.pinv(A), converged)

    def _tune_carrier(self, band: Band) -> Configuration:
        """Runs the solver for one carrier and L RF chains, and realises its design."""
        chains = self.combiner.chains
        design = self.solver.solve(
            self._idealise(band)[0], self.options, chains.baseband.has_adjustable_gain
        )
        if not chains.baseband.has_adjustable_gain and chains.lna_voltage_gain != 1:
            # The solver has designed only the network behind the LNAs, but F includes their gain.
            F = chains.lna_voltage_gain * design.aggregation
            design = replace(design, aggregation=F, gain=chains.lna_voltage_gain)
        config, transfer = self._round(band, design)
        converged = design.converged
        if self.always_searches:
            rounded = Candidate.from_configuration(config)
            config = self._search_carrier(band, design.aggregation, rounded, transfer)
            converged = converged and config.converged
        return replace(
            config, converged=converged, history=design.history, design=design, problem=band[0]
        )

    def _search_carrier(
        self, band: Band, F: Complex, rounded: Candidate, transfer: Complex
    ) -> Configuration:
        """Searches over the settings on one carrier. The result is never worse than rounding.

        Args:
            band: The design problem.
            F: [stream, ap_antenna], the ideal design. If it is a user's own, the search
                approximates it and does not look for a better one.
            rounded: The ideal design, rounded to the nearest settings.
            transfer: [rf_chain, ap_antenna], the network's transfer matrix in the ideal design.
        """
        options = self.options if self.solver.tunes_networks else Options(*fast.LIMITS)
        combiner = self.combiner
        starts = [
            rounded.settings,
            *combiner.network.generate_starts(transfer, _STARTS + options.restarts),
        ]
        problem = surrogate_problem(F) if self.solver.is_user_design else band[0]
        candidates = optimise(
            problem, combiner, starts, F, options, combiner.chains.lna_voltage_gain
        )
        configs = (self._complete(band, AT_CARRIER, candidate) for candidate in candidates)
        best = min(configs, key=attrgetter("mse"))
        if self._may_beat(band, rounded.settings, F, best.mse):
            fallback = self._complete(band, AT_CARRIER, rounded)
            if fallback.mse < best.mse:
                best = replace(fallback, converged=fallback.converged and best.converged)
        if self._needs_refinement(best.settings, F[None]):
            return self._refine(band, AT_CARRIER, best, F[None], best.converged)
        return best

    def _may_beat(self, band: Band, settings: Real, F: Complex, mse: float) -> bool:
        """Returns False if these settings are too poor to reach this MSE on one carrier.

        They are tried with the baseband matrix that comes nearest to the ideal design F.
        """
        combiner = self.combiner
        if not suits_component_search(combiner):
            return True
        rows = combiner.network.at(settings)[0]
        D = self._make_candidate(settings, F[None], AT_CARRIER).baseband[0]
        realised = D @ rows[:, : combiner.antennas]
        own_noise = np.vdot(D, D @ combiner.noise_at_chains(rows)).real
        problem = band[0].with_receiver_noise(realised, own_noise)
        realised = realised * best_scale(problem, realised, rounds=2)
        return problem.mse(realised, optimal_precoders(problem, realised)) < _HOPELESS * mse

    def _tune_as_one_carrier(self, band: Band, offsets_hz: Real) -> Candidate:
        """Tunes for one F on all subcarriers, as if each subcarrier had devices of its own.

        This serves the solvers that have no method for a band.
        """
        joint = self._tune_carrier(band.merge_subcarriers())
        assert joint.design is not None
        F = np.array([joint.design.aggregation] * len(band))
        return self._make_candidate(joint.settings, F, offsets_hz, joint.converged)

    def _design_ideal_band(self, band: Band) -> IdealDesign:
        """Returns the ideal design. If it is only a start, a rough one will do."""
        band = self._idealise(band)
        options = self.options
        if not (self.always_searches and suits_component_search(self.combiner)):
            return self._design_ideal(IdealDesigner(band, options))
        rough = replace(options, tolerance=_ROUGH_TOLERANCE_FACTOR * options.tolerance)
        designer = IdealDesigner(band.select_subcarriers(thin_out(band)), rough, CompiledSearch)
        return self._design_ideal(designer).resample(len(band))

    def _search_band(
        self, search: BandSearch, ideal: IdealDesign, rounded: Candidate, offsets_hz: Real
    ) -> list[Candidate]:
        """Searches over the settings, from the rounded ideal design and its other realisations."""
        network = self.combiner.network
        F = ideal.aggregation
        restarts = self.options.restarts
        if isinstance(search, ComponentSearch):
            realisations = network.generate_starts(ideal.transfer, _STARTS + restarts)
            return search.search([rounded.settings, *realisations], F, BAND_PLAN)
        count = _STARTS // 2 if self.combiner.chains.baseband.has_adjustable_gain else _STARTS
        realisations = network.generate_starts(ideal.transfer, count + restarts)
        starts = [rounded, *(self._make_candidate(each, F, offsets_hz) for each in realisations)]
        return [search.tune_components(starts, F)]

    def _tune_band(self, band: Band, offsets_hz: Real) -> Candidate:
        """Returns the rounded ideal design for the band, or a search's result if that is better."""
        combiner = self.combiner
        network = combiner.network
        options = self.options
        ideal = self._design_ideal_band(band)
        F = ideal.aggregation
        dispersion = self._dispersion(offsets_hz)
        settings = network.quantised_settings_for(ideal.transfer)
        rounded = self._make_candidate(settings, F, offsets_hz, ideal.converged)
        is_dispersive = len(dispersion.anchors) > 1
        if not (self.always_searches or (self.may_search and is_dispersive)):
            return rounded

        search_class = ComponentSearch if suits_component_search(combiner) else self._search_class
        search = search_class(band, combiner, dispersion, options)
        if not self.always_searches:
            # Only dispersion could call for a search, so compare with a network that has none.
            flat_search = BandSearch(band, combiner, Dispersion([network]), options)
            flat = self._make_candidate(settings, F, np.zeros(len(band)))
            flat_cost = flat_search.cost(flat)
            if search.cost(rounded) <= _HARMLESS_DISPERSION * flat_cost:
                return rounded
            if restored := search.restore_nulls(rounded, _HARMLESS_LEAK * flat_cost):
                return restored

        best = min(*self._search_band(search, ideal, rounded, offsets_hz), rounded, key=search.cost)
        if self._needs_refinement(best.settings, F):
            config = self._complete(band, offsets_hz, best)
            config = self._refine(band, offsets_hz, config, F, best.converged)
            return Candidate.from_configuration(config)
        return best
