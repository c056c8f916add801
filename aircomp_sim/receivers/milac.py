"""The MiLAC receiver: a tunable network, RF chains, and perhaps a gain or a baseband stage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.circuit.synthesis import realise
from aircomp_sim.core.arrays import Complex, Real, energy, herm, row_space, spectral_norm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import choice
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.analog import TUNINGS
from aircomp_sim.receivers.base import PORTS
from aircomp_sim.receivers.components import _A_VARACTOR, BuiltOfParts
from aircomp_sim.tuning.ideal import IdealDesigns
from aircomp_sim.tuning.networks import TunableCircuit


@dataclass(frozen=True, kw_only=True)
class Milac(BuiltOfParts):
    """Signals see only the component values, through nodal analysis."""

    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` [optimises the parts' settings](hardware.md#designing-in-the-parts), `round` "
        "only rounds",
        Need(
            "real parts, a fault, several subcarriers, or rf_noise_db with a scalar gain",
            lambda milac: not milac._ideal or milac._is_noise_shaped or len(milac.offsets_hz) > 1,
        ),
    )

    solvers = SOLVERS["milac"]

    @property
    def _is_noise_shaped(self) -> bool:
        """Behind a scalar gain, noisy chains favour alike singular values, also in ideal parts."""
        return self.rf_noise > 0 and self._stage == "auto"

    @property
    def _may_search(self) -> bool:
        return self.tuning == "aware"

    @cached_property
    def optimises_parts(self) -> bool:
        return self._may_search and (self._is_noise_shaped or not self._known.is_ideal)

    @property
    def _stage(self) -> str:
        return "matrix" if self.chains > self.streams else self.gain

    @output(*PORTS, dtype=complex, record=("circuits",))
    def admittance(self, config: Configuration) -> Complex:
        """The circuit's admittance matrix as it is built, in siemens."""
        return self._actual.network(config.settings).admittance() / self.z0

    @output(*PORTS, record=("circuits",), when=lambda milac: not milac._ideal)
    def setting(self, config: Configuration) -> Real:
        """What each part is set to, in siemens or in farads."""
        unit = 1.0 if self.part == "varactor" else 1 / self.z0
        return self._wiring.table(config.settings * unit)

    @output(*PORTS, record=("circuits",), when=_A_VARACTOR.holds)
    def capacitance(self, config: Configuration) -> Real:
        """The capacitance that each varactor has with its defect."""
        return self._wiring.table(config.settings * self._actual.deviations)

    @output(dtype=np.int8, when=lambda milac: not milac.has_gain)
    def norm_limited(self, config: Configuration) -> bool:
        """Whether the network passes all that it can. The first test spares most SVDs."""
        F = config.design.aggregation if config.design else config.aggregation[0]
        limit = 0.999 * self._amplification
        return energy(F) > limit**2 and spectral_norm(F) > limit

    @output(
        "subcarrier",
        name="gain",
        when=lambda milac: milac._stage == "auto" or (milac._stage == "none" and milac.lna_gain_db),
    )
    def scalar_gain(self, config: Configuration) -> Real:
        """All gain outside the network, the amplifiers' included."""
        return config.baseband[:, 0, 0].real

    @output(
        "subcarrier",
        "stream",
        "rf_chain",
        dtype=complex,
        record=("designs", "circuits"),
        when=lambda milac: milac._stage == "matrix",
    )
    def baseband(self, config: Configuration) -> Complex:
        """The stage behind the RF chains."""
        return config.baseband

    def working_bytes(self) -> int:
        analysis = 16 * 12 * len(self._wiring.hubs) * self._wiring.ports
        return analysis + 8 * 200 * self._wiring.count * self.optimises_parts

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + (0.15 if self.optimises_parts else 0.001)

    def _ideal_band(self, band: Band) -> Band:
        """Without a gain, the norm limit holds behind the amplifiers, and no design changes v."""
        if not self.has_gain:
            return band.amplified(self._amplification)
        return band.noisier(self.rf_noise / self._amplification**2)

    def _ideal_layout(self, designs: IdealDesigns) -> Configuration:
        if self._stage == "matrix":
            return designs.with_matrix_stage(self.chains)
        return designs.with_scalar_stage(self._stage)

    def _tune_carrier(self, band: Band, solver: Solver, options: Options) -> Configuration:
        design = solver.solve(self._ideal_band(band)[0], options, self.has_gain)
        F, W, gain = design.aggregation, design.precoders, design.gain
        if not self.has_gain:
            design = replace(design, aggregation=(F := (gain := self._amplification) * F))
        wanted = row_space(F) if self.gain == "matrix" else F / gain
        D = (
            F @ herm(wanted)
            if self.gain == "matrix"
            else gain * np.eye(self.streams, dtype=complex)
        )
        target = self._known.within_reach(wanted)
        ideal = realise(target, self._wiring)
        D, W = (
            (D @ herm(ideal.rotation), W)
            if self.gain == "matrix"
            else (D, W @ herm(ideal.rotation))
        )
        settings = self._part.rounded(ideal.network.values().imag)
        config = Configuration(
            settings,
            D[None],
            True,
            W[None],
            (D @ ideal.rotation @ target)[None],
            np.array([design.mse]),
        )
        if self.optimises_parts:
            config = self._optimised(band, solver, F, config, target, options)
        elif (self.rf_noise or target is not wanted) and (self._ideal or self._may_search):
            config = replace(
                self._fit(band, config, np.zeros(1), solver.is_verbatim), converged=True
            )
        synthesis = ideal if self._ideal and not self.optimises_parts else None
        return replace(
            config,
            converged=design.converged and config.converged,
            history=design.history,
            design=design,
            problem=band[0],
            synthesis=synthesis,
        )

    def _analyse(self, circuit: TunableCircuit, config: Configuration) -> tuple[FrontEnd, Complex]:
        """The noise is added up resistor by resistor; the formula has Bosma's theorem instead."""
        D, noise, responses, added = config.baseband, self._noise, [], []
        for offset in self.offsets_hz:
            if config.synthesis:
                network, response = config.synthesis.network, config.synthesis.response
            else:
                network = circuit.detuned(1 + offset / self.carrier_hz).network(config.settings)
                response = network.response()
            responses.append(response)
            if self._noisy:
                own = noise.chains / 4 * np.eye(self.chains)
                added.append(
                    own + noise.losses * network.resistor_noise(response) if noise.losses else own
                )
        volts = np.array(responses)
        covariance = self.noise_variance * D @ np.array(added) @ herm(D) if added else None
        return FrontEnd(D @ volts[..., : self.antennas], covariance), volts

    def respond(self, config: Configuration) -> Response:
        """For an ideal circuit the formula takes the solver's F, and so checks the synthesis."""
        (actual, volts), D = self._analyse(self._actual, config), config.baseband
        F = config.aggregation if config.synthesis else 2 * D @ volts[..., : self.antennas]
        added: Complex | float = 0.0
        if self._noisy:
            rows = 2 * volts - np.eye(self.chains, self._wiring.ports, self.antennas)
            added = D @ self._own_noise(rows) @ herm(D)
        if self._known == self._actual:
            return Response(actual, F, added)
        return Response(actual, F, added, lambda: self._analyse(self._known, config)[0])

    def scan(self) -> list[Response]:
        """The settings are made for the carrier."""
        scan = self._scan_settings(self.optimises_parts and not self._ideal)
        return [self.respond(Configuration(each, np.eye(self.chains)[None])) for each in scan]
