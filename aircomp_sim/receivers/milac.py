"""The MiLAC receiver: a tunable network, L RF chains, and perhaps a gain or a baseband stage."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.circuit.network import Network
from aircomp_sim.circuit.synthesis import realise
from aircomp_sim.core.arrays import Complex, herm, row_space, spectral_norm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice
from aircomp_sim.receivers.analog import TUNINGS, Choice
from aircomp_sim.receivers.base import FrontEnd, Listening, Solve, Tuning
from aircomp_sim.receivers.components import BuiltOfParts
from aircomp_sim.tuning.search import Found


@dataclass(frozen=True, kw_only=True)
class Milac(BuiltOfParts):
    """Signals see only the component values, through nodal analysis."""

    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` [optimises the parts' settings](hardware.md#designing-in-the-parts), `round` "
        "only rounds",
        Need(
            "real parts, a fault, or rf_noise_db with a scalar gain",
            lambda milac: not milac._ideal or (milac.rf_noise and milac.gain == "auto"),
        ),
    )

    solvers = SOLVERS["milac"]

    @property
    def optimises_parts(self) -> bool:
        """Also for ideal parts behind a scalar gain: noisy chains favour alike singular values."""
        is_noise_shaped = self.rf_noise > 0 and self.gain == "auto"
        return self.tuning == "aware" and (is_noise_shaped or not self._known.is_ideal)

    @property
    def _stage(self) -> str:
        return self.gain

    def details(self) -> tuple[str, ...]:
        is_recorded = {
            "admittance": True,
            "setting": not self._ideal,
            "capacitance": self.part == "varactor",
            "norm_limited": self.gain == "none",
            "gain": self.gain == "auto" or (self.gain == "none" and self.lna_gain_db > 0),
            "baseband": self.gain == "matrix",
        }
        return tuple(name for name, wanted in is_recorded.items() if wanted)

    def working_bytes(self) -> int:
        analysis = 16 * 12 * len(self._wiring.hubs) * self._wiring.ports
        return analysis + 8 * 200 * self._wiring.count * self.optimises_parts

    def tuning_seconds(self) -> float:
        return 0.15 if self.optimises_parts else 0.001

    def _front_end(self, network: Network, response: Complex, D: Complex) -> FrontEnd:
        """Its noise is added up resistor by resistor; the formula has Bosma's theorem instead."""
        transfer, noise = D @ response[:, : self.antennas], self._noise
        if not self._noisy:
            return FrontEnd(transfer)
        added = noise.chains / 4 * np.eye(self.streams)
        if noise.losses:
            added = added + noise.losses * network.resistor_noise(response)
        return FrontEnd(transfer, self.noise_variance * D @ added @ herm(D))

    def _through(self, network: Network, D: Complex) -> FrontEnd:
        return self._front_end(network, network.response(), D)

    def _ideal_design(self, problem: Problem, solve: Solve) -> Design:
        """For ideal parts. Its F and its gain include the amplifiers."""
        if self.has_gain:
            noise_variance = problem.noise_variance + self.rf_noise / self._amplification**2
            return solve(replace(problem, noise_variance=noise_variance))
        # The norm limit holds behind the amplifiers, and the chains' noise costs all designs alike.
        design = solve(problem.amplified(self._amplification))
        F = self._amplification * design.aggregation
        return replace(design, aggregation=F, gain=self._amplification)

    def _split(self, design: Design) -> tuple[Complex, Complex]:
        """The design's F as stage @ the network's transfer."""
        F = design.aggregation
        if self.gain != "matrix":
            return design.gain * np.eye(self.streams, dtype=complex), F / design.gain
        rows = row_space(F)
        return F @ herm(rows), rows

    def tune(self, problem: Problem, solve: Solve, options: Options) -> Tuning:
        design = self._ideal_design(problem, solve)
        stage, target = self._split(design)
        ideal = realise(target, self._wiring)
        settings, W = self._part.rounded(ideal.network.values().imag), design.precoders
        if self.gain == "matrix":
            stage = stage @ herm(ideal.rotation)
        else:
            W = W @ herm(ideal.rotation)

        choice, plain = Choice(settings, stage, W, design.mse), Found(settings, stage, True)
        if self.optimises_parts:
            choice = self._optimised(problem, design.aggregation, plain, target, options)
            design = replace(design, converged=design.converged and choice.converged)
        elif self.rf_noise and (self._ideal or self.tuning == "aware"):
            choice = self._paired(problem, plain)

        D, settings = choice.baseband, choice.settings
        if self._ideal and not self.optimises_parts:
            network, response, realised = ideal.network, ideal.response, ideal.rotation @ target
        else:
            network = self._actual.network(settings)
            response = network.response()
            realised = 2 * response[:, : self.antennas]
        added: Complex | float = 0.0
        if self._noisy:
            rows = 2 * response - np.eye(self.streams, self._wiring.ports, self.antennas)
            added = D @ self._own_noise(rows) @ herm(D)
        siemens = 1.0 if self.part == "varactor" else 1 / self.z0
        details = {
            "admittance": lambda: network.admittance() / self.z0,
            "setting": lambda: self._wiring.table(settings * siemens),
            "capacitance": lambda: self._wiring.table(settings * self._actual.deviations),
            "norm_limited": lambda: spectral_norm(target) > 0.999,
            "gain": lambda: D[0, 0].real,
            "baseband": lambda: D,
        }
        return Tuning(
            design,
            self._front_end(network, response, D),
            choice.precoders,
            D @ realised,
            added,
            choice.expected,
            details,
            believed=lambda: self._through(self._known.network(settings), D),
        )

    def listening(self) -> list[Listening]:
        circuits, D = (self._actual, self._known), np.eye(self.streams)
        return [
            Listening(*(self._through(circuit.network(settings), D) for circuit in circuits))
            for settings in self._scan_settings(self.optimises_parts and not self._ideal)
        ]
