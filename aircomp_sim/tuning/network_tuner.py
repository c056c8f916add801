"""From a band's problem to a configuration of an analog network, by whichever search suits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.band import sample
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Tunable
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.band_search import BandSearch, Dispersion
from aircomp_sim.tuning.baseband import best_matrices, best_multiples
from aircomp_sim.tuning.ideal import IdealDesigns
from aircomp_sim.tuning.search import optimise, reoptimise
from aircomp_sim.tuning.targets import problem_solved_by

_Combiner = TypeVar("_Combiner", bound=Combiner[Tunable])

_STARTS = 24  # networks for one F, of which a search in the parts takes the best
_HARMLESS_DRIFT = 1.005  # the factor on the MSE up to which ideal parts need no search
_MSE = attrgetter("mse")

AT_CARRIER = np.zeros(1)
"""The offsets of a link that has one carrier."""


def mse_with(problem: Problem, F: Complex, W: Complex, added_noise: Complex) -> float:
    """Returns the objective, with the noise that the receiver adds."""
    return problem.mse(F, W) + float(np.trace(added_noise).real) / (2 * len(W)) ** 2


@dataclass(frozen=True)
class NetworkTuner(ABC, Generic[_Combiner]):
    """Starts from a design for ideal parts. A subclass knows how its network comes near to one.

    `offsets` are always those of the band's subcarriers from the carrier, in hertz.

    Attributes:
        may_search: Whether the key `tuning` lets it do more than round.
        searches: Whether its parts call for a search wherever they are used.
    """

    combiner: _Combiner
    solver: Solver
    options: Options
    carrier_hz: float
    may_search: bool
    searches: bool

    @abstractmethod
    def _idealise(self, band: Band) -> Band:
        """Counts the receiver's own noise as the antennas', as far as that can be."""

    @abstractmethod
    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        """Returns the settings nearest to a design on one carrier, and the ideal transfer."""

    @abstractmethod
    def _design_band(self, designs: IdealDesigns) -> Configuration:
        """Returns the best ideal network of its kind."""

    def _polish(
        self, band: Band, offsets: Real, config: Configuration, F: Complex
    ) -> Configuration:
        """Improves on a search's result, if it can. F [subcarrier, ·, ·] is the ideal design."""
        return config

    def tune(self, band: Band, offsets: Real) -> Configuration:
        """Searches on a sample of the subcarriers, and then fits a stage and precoders to each."""
        if self._is_one_carrier(band):
            return self._tune_carrier(band)
        picked = sample(band)
        some = band.on(picked)
        theirs = offsets[picked]
        if self.solver.tunes_networks:
            config = self._tune_band(some, theirs)
        else:
            joint = self._tune_carrier(some.joined())
            assert joint.design is not None
            F = np.array([joint.design.aggregation] * len(some))
            aimed = self._aim(joint.settings, F, theirs)
            config = replace(aimed, converged=joint.converged)
        config = self._fit(band, offsets, config.on(len(band)))
        return replace(config, history=np.array([config.mse]))

    def retune(self, band: Band, offsets: Real, last: Configuration) -> Configuration:
        """As `tune`, by a search from the configuration for a channel that was nearly this."""
        if self._is_one_carrier(band):
            config = reoptimise(band[0], self.combiner, last, self.options)
        else:
            picked = sample(band)
            dispersion = Dispersion.of(self.combiner.network, offsets[picked], self.carrier_hz)
            search = BandSearch(band.on(picked), self.combiner, dispersion, self.options)
            config = search.retune(last.on(len(picked)))
        config = self._fit(band, offsets, config.on(len(band)))
        changed = int((config.settings != last.settings).sum())
        return replace(config, history=np.array([config.mse]), changed_parts=changed)

    def _is_one_carrier(self, band: Band) -> bool:
        return len(band) == 1 and self.combiner.chains.count == band.streams

    def _fit(self, band: Band, offsets: Real, config: Configuration) -> Configuration:
        """Gives each subcarrier the best stage and precoders for the network's response there."""
        combiner = self.combiner
        stage = self.combiner.chains.baseband
        ratios = (1 + offsets / self.carrier_hz).tolist()
        rows = np.array(
            [combiner.network.at_frequency_ratio(each).at(config.settings)[0] for each in ratios]
        )
        A = rows[..., : combiner.antennas]
        own = combiner.noise_at_chains(rows)
        if stage is Baseband.MATRIX and not self.solver.is_user_design:
            D, W, is_optimal = best_matrices(band, A, own, config.baseband)
        else:
            D, W, is_optimal = best_multiples(band, A, own, config.baseband, stage.is_free)
        F = D @ A
        converged = config.converged and is_optimal
        expected = np.array(list(map(mse_with, band, F, W, D @ own @ herm(D))))
        return Configuration(config.settings, D, converged, W, F, expected)

    def _aim(self, settings: Real, F: Complex, offsets: Real) -> Configuration:
        """Gives these settings the stages that bring them near to F [subcarrier, ·, ·]."""
        chains = self.combiner.chains
        if chains.baseband is not Baseband.MATRIX:
            identities = np.tile(np.eye(chains.count, dtype=complex), (len(F), 1, 1))
            return Configuration(settings, chains.amplification * identities)
        rows = Dispersion.of(self.combiner.network, offsets, self.carrier_hz).rows(settings)
        return Configuration(settings, F @ np.linalg.pinv(rows[..., : self.combiner.antennas]))

    def _tune_carrier(self, band: Band) -> Configuration:
        """Tunes as many RF chains as there are streams, for one carrier."""
        chains = self.combiner.chains
        design = self.solver.solve(self._idealise(band)[0], self.options, chains.baseband.is_free)
        if not chains.baseband.is_free and chains.amplification != 1:
            F = chains.amplification * design.aggregation
            design = replace(design, aggregation=F, gain=chains.amplification)
        config, transfer = self._round(band, design)
        if self.searches:
            config = self._search_carrier(band, design.aggregation, config, transfer)
        converged = design.converged and (config.converged or not self.searches)
        config = replace(config, converged=converged, history=design.history)
        return replace(config, design=design, problem=band[0])

    def _search_carrier(
        self, band: Band, F: Complex, rounded: Configuration, transfer: Complex
    ) -> Configuration:
        """Returns the best settings for the parts, which are never worse than the `rounded` ones.

        The search starts from the ideal design F, in which the network has this `transfer`.
        """
        options = self.options if self.solver.tunes_networks else Options(*fast.LIMITS)
        combiner = self.combiner
        gain = self.combiner.chains.amplification
        starts = [rounded.settings, *combiner.network.starts(transfer, _STARTS + options.restarts)]
        problem = problem_solved_by(F) if self.solver.is_user_design else band[0]
        found = optimise(problem, combiner, starts, F, options, gain)
        best = min((self._fit(band, AT_CARRIER, each) for each in found), key=_MSE)
        if (plain := self._fit(band, AT_CARRIER, rounded)).mse < best.mse:
            best = replace(plain, converged=plain.converged and best.converged)
        return self._polish(band, AT_CARRIER, best, F[None])

    def _tune_band(self, band: Band, offsets: Real) -> Configuration:
        """Returns the ideal design as the parts have it, or a search in the parts if better."""
        combiner = self.combiner
        network = self.combiner.network
        options = self.options
        ideal = self._design_band(IdealDesigns(self._idealise(band), options))
        F = ideal.baseband @ ideal.settings
        dispersion = Dispersion.of(network, offsets, self.carrier_hz)
        plain = self._aim(network.rounded(ideal.settings), F, offsets)
        plain = replace(plain, converged=ideal.converged)
        if not (self.searches or (self.may_search and len(dispersion.anchors) > 1)):
            return plain
        search = BandSearch(band, combiner, dispersion, options)
        if not self.searches:
            flat = BandSearch(band, combiner, Dispersion([network]), options)
            still = self._aim(plain.settings, F, np.zeros(len(band)))
            if search.cost(plain) <= _HARMLESS_DRIFT * flat.cost(still):
                return plain
        starts = _STARTS // 2 if combiner.chains.baseband.is_free else _STARTS
        others = network.starts(ideal.settings, starts + options.restarts)
        found = search.tune_parts([plain, *(self._aim(each, F, offsets) for each in others)], F)
        return self._polish(band, offsets, min(found, plain, key=search.cost), F)
