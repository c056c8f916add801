"""The MiLAC receiver: a tunable network, L RF chains, and at most one scalar gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from aircomp_sim.beamforming.precoders import best_scale, refit
from aircomp_sim.beamforming.problem import Design, Problem
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.circuit.network import TOPOLOGIES, Network, Wiring, wiring
from aircomp_sim.circuit.parts import Parts, draw_deviations
from aircomp_sim.circuit.synthesis import attempt, realise
from aircomp_sim.core.arrays import Complex, Real, herm, spectral_norm, stream
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, choice, count, number
from aircomp_sim.receivers.base import (
    TUNINGS,
    FrontEnd,
    Hardware,
    Listening,
    Solve,
    Tuning,
    expected_mse,
    with_noise,
)

# Unless the scenario gives a tuning range, it is this times 2^(bits/2), in units of 1 / Z0: half of
# the bits widen the range and half refine the step. Stem-connected values spread more widely.
_RANGE = {"full": 1 / 8, "stem": 1 / 2}

_A_FAULT = Need("component_tolerance or stuck_open", lambda milac: milac._faulty)

_CANDIDATES = 16
_HEADROOM = 1.04  # at high SNR a slightly small F costs far more than a slightly large one


@dataclass(frozen=True)
class _Analysed:
    """A network with the result of its nodal analysis."""

    network: Network
    response: Complex

    @classmethod
    def of(cls, network: Network) -> "_Analysed":
        return cls(network, network.response())

    @property
    def F(self) -> Complex:
        return 2 * self.response[:, : self.network.wiring.antennas]


@dataclass(frozen=True)
class _Choice:
    """Component settings, and the gain and precoders that the controller pairs with them."""

    settings: Network
    gain: float
    precoders: Complex
    expected: float


@dataclass(frozen=True, kw_only=True)
class Milac(Hardware):
    """Signals see only the component values, through nodal analysis."""

    topology: str = key(choice(TOPOLOGIES), "full", "Which ports are joined by a component")
    z0: float = key(number(1e-3, 1e6), 50.0, "The reference impedance", unit="Ω")
    bits: int | None = key(
        count(1, 32), None, "The resolution of each [component](hardware.md)", otherwise="ideal"
    )
    max_susceptance: float | None = key(
        number(1e-9, 1e6),
        None,
        "The tuning range is ± this",
        unit="S",
        otherwise="[follows `bits`](hardware.md#real-components)",
    )
    quality_factor: float | None = key(
        number(0.01, np.inf), None, "Q of each component", otherwise="ideal", letter="Q"
    )
    thermal_noise: bool = key(
        FLAG,
        False,
        "The components' losses add noise",
        Need("a finite quality_factor", lambda milac: milac._parts.quality_factor < np.inf),
    )
    component_tolerance: float = key(
        number(0, 0.5), 0.0, "The relative standard deviation of each value"
    )
    stuck_open: float = key(number(0, 1), 0.0, "The probability that a component is open")
    calibrated: bool = key(FLAG, False, "The controller knows each component's fault", _A_FAULT)
    redraw_parts: bool = key(FLAG, False, "A new manufactured unit for each new F", _A_FAULT)
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` designs for the parts, `round` only rounds",
        Need("bits, max_susceptance, quality_factor or a fault", lambda milac: not milac._ideal),
    )

    unit: tuple[int, ...] = ()  # which draw of the faults it has; the block, if they are redrawn
    original: "Milac | None" = None  # the one that it was redrawn from

    solvers = SOLVERS["milac"]

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self._parts.quality_factor < np.inf and not (self.thermal_noise or self.rf_noise):
            yield "quality_factor costs too little, since the loss adds no noise", "thermal_noise"
        if self._faulty and not self.redraw_parts:
            yield (
                "the numbers are those of one manufactured unit, and the interval leaves out how "
                "much units differ",
                "redraw_parts",
            )

    def in_block(self, block: int) -> Self:
        return replace(self, unit=(block,), original=self) if self.redraw_parts else self

    @property
    def has_gain(self) -> bool:
        return self.gain == "auto"

    @property
    def tunable_components(self) -> int:
        return self._wiring.count

    def attributes(self) -> dict[str, Any]:
        return {**super().attributes(), "z0": self.z0, "topology": self.topology}

    def details(self) -> tuple[str, ...]:
        return ("admittance", "gain" if self.has_gain else "norm_limited")

    def working_bytes(self) -> int:
        return 16 * 12 * len(self._wiring.hubs) * self._wiring.ports

    def tuning_seconds(self) -> float:
        return 0.03 if self.tuning == "aware" and not self._ideal else 0.001

    @property
    def _wiring(self) -> Wiring:
        return wiring(self.topology, self.antennas, self.streams)

    @property
    def _faulty(self) -> bool:
        return self.component_tolerance > 0 or self.stuck_open > 0

    @property
    def _ideal(self) -> bool:
        return self._parts == Parts() and not self._faulty

    @cached_property
    def _parts(self) -> Parts:
        limit = _RANGE[self.topology] * 2 ** (self.bits / 2) if self.bits else np.inf
        if self.max_susceptance is not None:
            limit = self.max_susceptance * self.z0
        return Parts(limit, self.bits, self.quality_factor or np.inf)

    @cached_property
    def _deviations(self) -> Real | None:
        if not self._faulty:
            return None
        rng = stream(self.seed, "parts", *self.unit)
        return draw_deviations(rng, self._wiring.count, self.component_tolerance, self.stuck_open)

    def _actual(self, settings: Network) -> _Analysed:
        return _Analysed.of(self._parts.built(settings, self._deviations))

    def _believed(self, settings: Network) -> _Analysed:
        return _Analysed.of(
            self._parts.built(settings, self._deviations if self.calibrated else None)
        )

    def _front_end(self, circuit: _Analysed, gain: float = 1.0) -> FrontEnd:
        noise = np.eye(self.streams) * self.rf_noise / 4
        if self.thermal_noise:
            noise = noise + self.noise_variance * circuit.network.resistor_noise(circuit.response)
        noisy = self.thermal_noise or self.rf_noise > 0
        return FrontEnd(gain * circuit.F / 2, gain**2 * noise if noisy else None)

    def _own_noise(self, circuit: _Analysed) -> Complex:
        """The covariance of v for the formula: by Bosma's theorem, not resistor by resistor."""
        identity = np.eye(self.streams)
        if not self.thermal_noise:
            return self.rf_noise * identity
        S = 2 * circuit.response - np.eye(self.streams, self._wiring.ports, self.antennas)
        return self.rf_noise * identity + self.noise_variance * (identity - S @ herm(S))

    def tune(self, problem: Problem, solve: Solve) -> Tuning:
        # Without a gain, the chains' noise costs the same whatever the design.
        noise_variance = problem.noise_variance + self.rf_noise * self.has_gain
        design = solve(replace(problem, noise_variance=noise_variance))
        target = design.aggregation / design.gain
        ideal = realise(target, self._wiring)
        W = design.precoders @ herm(ideal.rotation)
        if self._ideal:
            circuit, realised = _Analysed(ideal.network, ideal.response), ideal.rotation @ target
            choice = _Choice(ideal.network, design.gain, W, design.mse)
            if self.rf_noise:
                choice = self._paired(problem, ideal.network, circuit)
        else:
            choice = _Choice(self._parts.rounded(ideal.network), design.gain, W, design.mse)
            if self.tuning == "aware":
                choice = self._search(problem, design, choice.settings)
            circuit = self._actual(choice.settings)
            realised = circuit.F

        gain = choice.gain
        details = {
            "admittance": lambda: circuit.network.admittance() / self.z0,
            "gain": lambda: gain,
            "norm_limited": lambda: spectral_norm(target) > 0.999,
        }
        front_end, added = self._front_end(circuit, gain), gain**2 * self._own_noise(circuit)
        return Tuning(
            design,
            front_end,
            choice.precoders,
            gain * realised,
            added,
            choice.expected,
            details,
            believed=cache(lambda: self._front_end(self._believed(choice.settings), gain)),
        )

    def _paired(self, problem: Problem, settings: Network, believed: _Analysed) -> _Choice:
        """The gain and precoders that suit the circuit as the controller knows it."""
        own = self._own_noise(believed)
        gain, fit = refit(with_noise(problem, believed.F, own), believed.F, self.has_gain)
        expected = expected_mse(problem, fit.aggregation, fit.precoders, gain**2 * own)
        return _Choice(settings, gain, fit.precoders, expected)

    def _search(self, problem: Problem, design: Design, rounded: Network) -> _Choice:
        """The best of plain rounding and several rotations and phases, each fitted to the parts.

        Without a gain, each candidate also corrects F's size by what the last one lacked.
        """
        best = self._paired(problem, rounded, self._believed(rounded))
        target = design.aggregation / design.gain
        boost, most = 1.0, 1 / (spectral_norm(target) or 1.0)
        for index in range(_CANDIDATES):
            ideal = attempt(boost * target, self._wiring, index)
            if ideal is None:
                continue
            settings = self._parts.fitted(ideal.network)
            believed = self._believed(settings)
            best = min(best, self._paired(problem, settings, believed), key=lambda c: c.expected)
            if not self.has_gain:
                lacking = _HEADROOM * best_scale(problem, believed.F, rounds=3)
                boost = min(boost * lacking**0.5, most)
        return best

    @cached_property
    def _scan_settings(self) -> list[Network]:
        if self.original and not self.calibrated:  # the controller cannot tell the two apart
            return self.original._scan_settings
        return [self._nearest(rows / np.sqrt(self.antennas)) for rows in self._scanning_rows()]

    def listening(self) -> list[Listening]:
        return [
            Listening(self._front_end(self._actual(each)), self._front_end(self._believed(each)))
            for each in self._scan_settings
        ]

    def _nearest(self, F: Complex) -> Network:
        """The settings whose believed rows lie best in F's row space."""
        first = self._parts.rounded(realise(F, self._wiring).network)
        if self._ideal or self.tuning != "aware":
            return first
        found = (attempt(F, self._wiring, index) for index in range(_CANDIDATES))
        options = [first, *(self._parts.fitted(each.network) for each in found if each)]
        return max(options, key=lambda each: abs(np.linalg.det(self._believed(each).F @ herm(F))))
