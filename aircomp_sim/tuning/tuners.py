"""How a circuit, and how phase shifters, come near to an ideal design."""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design
from aircomp_sim.circuit.synthesis import realise
from aircomp_sim.core.arrays import Complex, Real, herm, row_space
from aircomp_sim.hardware.combiners import CircuitCombiner, Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.coarse_phases import best_steps, needs_search
from aircomp_sim.tuning.ideal import IdealDesigns
from aircomp_sim.tuning.network_tuner import AT_CARRIER, NetworkTuner, mse_with


class CircuitTuner(NetworkTuner[CircuitCombiner]):
    """Synthesises a MiLAC."""

    def _idealise(self, band: Band) -> Band:
        """Without a gain, the norm limit holds behind the amplifiers, and no design changes v."""
        chains = self.combiner.chains
        if not chains.baseband.is_free:
            return band.amplified(chains.amplification)
        return band.noisier(chains.noise / chains.amplification**2)

    def _design_band(self, designs: IdealDesigns) -> Configuration:
        chains = self.combiner.chains
        if chains.baseband is Baseband.MATRIX:
            return designs.design_matrix_stage(chains.count)
        return designs.design_scalar_stage(chains.baseband)

    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        """The circuit may realise a rotation of F, which the stage or the precoders then undo."""
        network = self.combiner.network
        chains = self.combiner.chains
        F = design.aggregation
        has_matrix = chains.baseband is Baseband.MATRIX
        is_ideal = self.combiner.actual.is_ideal
        wanted = row_space(F) if has_matrix else F / design.gain
        ideal = realise(transfer := network.within_reach(wanted), network.wiring, network.array)
        W = design.precoders
        undone = herm(ideal.rotation)
        D = F @ herm(wanted) @ undone if has_matrix else design.gain * np.eye(len(F), dtype=complex)
        W = W if has_matrix else W @ undone
        settings = network.part.quantised_setting_for(ideal.network.values().imag)
        synthesis = ideal if is_ideal and not self.searches else None
        F = D @ ideal.rotation @ transfer
        expected = np.array([design.mse])
        config = Configuration(settings, D[None], True, W[None], F[None], expected)
        is_off = self.combiner.noise or transfer is not wanted  # from what the solver designed for
        if is_off and not self.searches and (is_ideal or self.may_search):
            config = self._fit(band, AT_CARRIER, config)
        return replace(config, synthesis=synthesis), transfer


class ShifterTuner(NetworkTuner[Combiner[PhaseShifters]]):
    """Sets the phases of a hybrid receiver."""

    def _idealise(self, band: Band) -> Band:
        combiner = self.combiner
        noise = self.combiner.noise
        passed = combiner.network.passed(combiner.antennas)
        own = combiner.chains.antenna_noise * (noise.chains + noise.losses * (1 - passed))
        return band.noisier(own / passed)

    def _design_band(self, designs: IdealDesigns) -> Configuration:
        return designs.design_phases(self.combiner.chains.count)

    def _round(self, band: Band, design: Design) -> tuple[Configuration, Complex]:
        assert design.analog is not None
        assert design.baseband is not None
        network = self.combiner.network
        W = design.precoders
        settings = network.rounded(design.analog)
        D = design.baseband / network.moduli.T
        A = network.at(settings)[0]
        F = D @ A
        added = D @ self.combiner.noise_at_chains(A) @ herm(D)
        expected = np.array([mse_with(band[0], F, W, added)])
        return Configuration(settings, D[None], True, W[None], F[None], expected), design.analog

    def _polish(
        self, band: Band, offsets: Real, config: Configuration, F: Complex
    ) -> Configuration:
        """A user's own design gets no better one, unless its steps have lost a stream."""
        network = self.combiner.network
        if not needs_search(network, config.settings, band.streams) or (
            self.solver.is_user_design
            and network.rank(config.settings) >= np.linalg.matrix_rank(F[0])
        ):
            return config

        def fit(settings: Real) -> Configuration:
            aimed = replace(self._aim(settings, F, offsets), converged=config.converged)
            return self._fit(band, offsets, aimed)

        if not len(config.expected):
            config = self._fit(band, offsets, config)
        return best_steps(band, network, self.combiner.noise, config, fit)


class SubarrayTuner(ShifterTuner):
    """Sets the phases of subarrays."""

    def _design_band(self, designs: IdealDesigns) -> Configuration:
        return designs.design_subarrays(self.combiner.chains.count)
