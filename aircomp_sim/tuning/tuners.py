"""The steps of `NetworkTuner` that differ between a MiLAC and the hybrid receivers."""

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design
from aircomp_sim.circuit.synthesis import realise
from aircomp_sim.core.arrays import Complex, Real, herm, row_space, squared_norms
from aircomp_sim.hardware.combiners import CircuitCombiner, Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import Subarrays
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.coarse_phases import needs_discrete_search, search_discrete_phases
from aircomp_sim.tuning.ideal import IdealDesign, IdealDesigner
from aircomp_sim.tuning.level_search import LevelSearch, choose_further_starts
from aircomp_sim.tuning.network_tuner import AT_CARRIER, NetworkTuner, mse_with_receiver_noise


class CircuitTuner(NetworkTuner[CircuitCombiner]):
    """Tunes the components of a MiLAC."""

    def _idealise(self, band: Band) -> Band:
        """Returns the problem that an ideal MiLAC should solve in this receiver's place.

        With a fixed baseband gain, the limit ‖F‖₂ ≤ 1 applies behind the LNAs, and the RF chains'
        noise adds the same to the MSE of every design. With a free gain, that noise is referred to
        the antennas, as in Friis's formula.
        """
        chains = self.combiner.chains
        if not chains.baseband.has_adjustable_gain:
            return band.with_lna_gain(chains.lna_voltage_gain)
        return band.noisier(chains.noise / chains.lna_voltage_gain**2)

    def _design_ideal(self, designer: IdealDesigner) -> IdealDesign:
        chains = self.combiner.chains
        if chains.baseband is Baseband.MATRIX:
            return designer.design_unconstrained(chains.count)
        return designer.design_without_matrix(chains.baseband)

    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        """Synthesises the ideal circuit for a design, and rounds its susceptances.

        The circuit may realise Q A in place of the transfer matrix A, with a unitary Q. The
        baseband matrix undoes that rotation if there is one, and otherwise the precoders do.
        """
        network = self.combiner.network
        F = design.aggregation
        W = design.precoders
        has_matrix = self.combiner.chains.baseband is Baseband.MATRIX
        target = row_space(F) if has_matrix else F / design.gain
        transfer = network.make_realisable(target)
        ideal = realise(transfer, network.wiring, network.array)
        if has_matrix:
            D = F @ herm(target) @ herm(ideal.rotation)
        else:
            D = design.gain * np.eye(len(F), dtype=complex)
            W = W @ herm(ideal.rotation)
        settings = network.component.quantised_setting_for(ideal.network.values().imag)

        is_ideal = self.combiner.actual.is_ideal
        differs_from_design = self.combiner.noise or transfer is not target
        # With `tuning = "round"`, non-ideal components keep the precoders of the ideal design.
        may_refit = is_ideal or self.may_search
        if differs_from_design and may_refit and not self.always_searches:
            config = self._complete(band, AT_CARRIER, Candidate(settings, D[None]))
        else:
            F = D @ ideal.rotation @ transfer
            expected = np.array([design.mse])
            config = Configuration(settings, D[None], True, W[None], F[None], expected)
        synthesis = ideal if is_ideal and not self.always_searches else None
        return replace(config, synthesis=synthesis), transfer


class PhaseShifterTuner(NetworkTuner[Combiner[Any]]):
    """Tunes the phase shifters of a fully connected hybrid receiver."""

    def _idealise(self, band: Band) -> Band:
        """Refers the noise of the RF chains and of the network's losses to the antennas."""
        combiner = self.combiner
        noise = combiner.noise
        power_gain = combiner.network.noise_power_gain(combiner.antennas)
        relative_noise = noise.chains + noise.losses * (1 - power_gain)
        return band.noisier(combiner.chains.antenna_noise * relative_noise / power_gain)

    def _design_ideal(self, designer: IdealDesigner) -> IdealDesign:
        return designer.design_phase_shifters(self.combiner.chains.count)

    def _row_gains(self, A: Complex) -> Real:
        """Returns the voltage gain `[1, rf_chain]` of each RF chain's paths."""
        return self.combiner.network.moduli.T

    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        """Rounds the phases. The baseband matrix only makes up for the network's attenuation."""
        assert design.analog is not None
        assert design.baseband is not None
        network = self.combiner.network
        W = design.precoders
        settings = network.quantised_settings_for(design.analog)
        A = network.at(settings)[0]
        D = design.baseband / self._row_gains(A)
        F = D @ A
        receiver_noise = D @ self.combiner.noise_at_chains(A) @ herm(D)
        expected = np.array([mse_with_receiver_noise(band[0], F, W, receiver_noise)])
        return Configuration(settings, D[None], True, W[None], F[None], expected), design.analog

    def _needs_refinement(self, settings: Real, F: Complex) -> bool:
        """Returns whether a discrete search over the phases should follow.

        A user's own design is not improved on, unless quantisation has lost one of its streams.
        """
        network = self.combiner.network
        if not needs_discrete_search(network, settings, F.shape[1]):
            return False
        if self.solver.is_user_design:
            return bool(network.rank(settings) < np.linalg.matrix_rank(F[0]))
        return True

    def _refine(
        self, band: Band, offsets_hz: Real, config: Configuration, F: Complex, converged: bool
    ) -> Configuration:
        """Runs the discrete search of `coarse_phases.py` from this configuration."""

        def complete(settings: Real) -> Configuration:
            candidate = self._make_candidate(settings, F, offsets_hz, converged)
            return self._complete(band, offsets_hz, candidate)

        combiner = self.combiner
        return search_discrete_phases(band, combiner.network, combiner.noise, config, complete)


class SubarrayTuner(PhaseShifterTuner):
    """Tunes the phase shifters of a hybrid receiver that has one subarray for each RF chain."""

    def _design_ideal(self, designer: IdealDesigner) -> IdealDesign:
        return designer.design_subarrays(self.combiner.chains.count)


class VaractorShifterTuner(PhaseShifterTuner):
    """Tunes phase shifters of varactors, which are fully connected or form subarrays."""

    def _design_ideal(self, designer: IdealDesigner) -> IdealDesign:
        if isinstance(self.combiner.network.lossless, Subarrays):
            return designer.design_subarrays(self.combiner.chains.count)
        return super()._design_ideal(designer)

    def _row_gains(self, A: Complex) -> Real:
        """Returns the RMS voltage gain `[1, rf_chain]` of each RF chain's paths."""
        return np.sqrt(squared_norms(A[:, None]) / np.count_nonzero(A, axis=1))[None]

    def tune(self, band: Band, offsets_hz: Real) -> Configuration:
        """Keeps the descents from wrapping round, since the jump in loss would stall them.

        `_refine` moves shifters from one end of their range to the other instead.
        """
        network = replace(self.combiner.network, may_wrap=False)
        combiner: Any = replace(self.combiner, network=network)
        bounded = replace(self, combiner=combiner)
        return PhaseShifterTuner.tune(bounded, band, offsets_hz)

    def _needs_refinement(self, settings: Real, F: Complex) -> bool:
        return not self.solver.is_user_design or super()._needs_refinement(settings, F)

    def _refine(
        self, band: Band, offsets_hz: Real, config: Configuration, F: Complex, converged: bool
    ) -> Configuration:
        """Runs the search of `level_search.py`, and on a small network that of the base class."""
        if not self.solver.is_user_design:
            network = self.combiner.network
            further = choose_further_starts(network, config.settings, F, self.options.restarts)
            starts = [Candidate(config.settings, config.baseband, converged)]
            starts += (self._make_candidate(settings, F, offsets_hz) for settings in further)
            search = LevelSearch(band, self.combiner, 1 + offsets_hz / self.carrier_hz)
            results = (self._complete(band, offsets_hz, each) for each in search.improve(starts))
            config = min(config, *results, key=attrgetter("mse"))
        if super()._needs_refinement(config.settings, F):
            return super()._refine(band, offsets_hz, config, F, converged)
        return config
