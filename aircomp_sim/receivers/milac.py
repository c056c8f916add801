"""The MiLAC receiver: a tunable network, RF chains, and perhaps a gain or a baseband stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.circuit.network import Network
from aircomp_sim.circuit.synthesis import Realisation, realise
from aircomp_sim.core.arrays import Complex, Real, energy, herm, row_space, spectral_norm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import choice
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.receivers.analog import TUNINGS, Choice
from aircomp_sim.receivers.base import PORTS, FrontEnd, Listening, Tuning
from aircomp_sim.receivers.components import _A_VARACTOR, BuiltOfParts
from aircomp_sim.tuning.ideal import IdealDesigns, Layout
from aircomp_sim.tuning.networks import TunableCircuit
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
        F, limit = config.design.aggregation, 0.999 * self._amplification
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

    def _front_end(self, network: Network, response: Complex, D: Complex) -> FrontEnd:
        """Its noise is added up resistor by resistor; the formula has Bosma's theorem instead."""
        transfer, noise = D @ response[:, : self.antennas], self._noise
        if not self._noisy:
            return FrontEnd(transfer)
        added = noise.chains / 4 * np.eye(self.chains)
        if noise.losses:
            added = added + noise.losses * network.resistor_noise(response)
        return FrontEnd(transfer, self.noise_variance * D @ added @ herm(D))

    def _through(self, network: Network, D: Complex) -> FrontEnd:
        return self._front_end(network, network.response(), D)

    def _ideal_problem(self, problem: Problem) -> Problem:
        """Without a gain, the norm limit holds behind the amplifiers, and no design changes v."""
        if not self.has_gain:
            return problem.amplified(self._amplification)
        noise_variance = problem.noise_variance + self.rf_noise / self._amplification**2
        return replace(problem, noise_variance=noise_variance)

    def _ideal_layout(self, designs: IdealDesigns) -> Layout:
        if self._stage == "matrix":
            return designs.with_matrix_stage(self.chains)
        return designs.with_scalar_stage(self._stage)

    def _ideal_design(self, problem: Problem, solver: Solver, options: Options) -> Design:
        """For ideal parts. Its F and its gain include the amplifiers."""
        design = solver.solve(self._ideal_problem(problem), options, self.has_gain)
        if self.has_gain:
            return design
        F = self._amplification * design.aggregation
        return replace(design, aggregation=F, gain=self._amplification)

    def _split(self, design: Design) -> tuple[Complex, Complex]:
        """The design's F as stage @ the network's transfer."""
        F = design.aggregation
        if self.gain != "matrix":
            return design.gain * np.eye(self.streams, dtype=complex), F / design.gain
        rows = row_space(F)
        return F @ herm(rows), rows

    def _realised(
        self, problem: Problem, solver: Solver, options: Options
    ) -> tuple[Design, Choice, Realisation]:
        """As `_chosen`, and the ideal circuit."""
        design = self._ideal_design(problem, solver, options)
        stage, wanted = self._split(design)
        target = self._known.within_reach(wanted)
        ideal = realise(target, self._wiring)
        settings, W = self._part.rounded(ideal.network.values().imag), design.precoders
        if self.gain == "matrix":
            stage = stage @ herm(ideal.rotation)
        else:
            W = W @ herm(ideal.rotation)

        choice = Choice(settings, stage, stage @ ideal.rotation @ target, W, design.mse)
        plain = Found(settings, stage, True)
        if self.optimises_parts:
            choice = self._optimised(problem, solver, design.aggregation, plain, target, options)
            design = replace(design, converged=design.converged and choice.converged)
        elif (self.rf_noise or target is not wanted) and (self._ideal or self._may_search):
            choice = self._paired(problem, plain, self._known, solver.is_verbatim)
        return design, choice, ideal

    def _chosen(self, problem: Problem, solver: Solver, options: Options) -> tuple[Design, Choice]:
        return self._realised(problem, solver, options)[:2]

    def _tuning(
        self, design: Design, choice: Choice, network: Network, response: Complex, offset_hz: float
    ) -> Tuning:
        """For the network as it is built, with its response at this frequency."""
        D, known = choice.baseband, self._known_at(offset_hz)
        added: Complex | float = 0.0
        if self._noisy:
            rows = 2 * response - np.eye(self.chains, self._wiring.ports, self.antennas)
            added = D @ self._own_noise(rows) @ herm(D)
        return Tuning(
            design,
            self._front_end(network, response, D),
            choice.precoders,
            2 * D @ response[:, : self.antennas],
            added,
            choice.expected,
            choice.settings,
            D,
            believed=lambda: self._through(known.network(choice.settings), D),
        )

    def _on_subcarrier(
        self, problem: Problem, design: Design, choice: Choice, offset_hz: float
    ) -> Tuning:
        network = self._actual_at(offset_hz).network(choice.settings)
        return self._tuning(design, choice, network, network.response(), offset_hz)

    def tune(self, problem: Problem, solver: Solver, options: Options) -> Tuning:
        """For an ideal circuit the formula takes the solver's F, and so checks the synthesis."""
        design, choice, ideal = self._realised(problem, solver, options)
        if not self._ideal or self.optimises_parts:
            return self._on_subcarrier(problem, design, choice, 0.0)
        tuning = self._tuning(design, choice, ideal.network, ideal.response, 0.0)
        return replace(tuning, aggregation=choice.aggregation)

    def _listening_to(self, settings: Real) -> Listening:
        def over_band(circuit_at: Callable[[float], TunableCircuit]) -> FrontEnd:
            networks = (circuit_at(each).network(settings) for each in self.offsets_hz)
            return FrontEnd.over_band([self._through(n, np.eye(self.chains)) for n in networks])

        actual = over_band(self._actual_at)
        return Listening(
            actual, actual if self._known == self._actual else over_band(self._known_at)
        )

    def listening(self) -> list[Listening]:
        """The settings are made for the carrier."""
        scan = self._scan_settings(self.optimises_parts and not self._ideal)
        return list(map(self._listening_to, scan))
