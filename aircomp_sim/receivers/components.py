"""The keys that say what a MiLAC is built from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.circuit.network import TOPOLOGIES, Wiring, wiring
from aircomp_sim.circuit.parts import Faults, Part, Susceptance, Varactor
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, IDEAL, choice, compact, count, number, or_ideal
from aircomp_sim.receivers.wideband import Wideband
from aircomp_sim.tuning.networks import TunableCircuit

# Unless the scenario gives a tuning range, it is this times 2^(bits/2), in units of 1 / Z0: half of
# the bits widen the range and half refine the step. Stem-connected values spread more widely.
_RANGE = {"full": 1 / 8, "stem": 1 / 2}

_EXAMPLE_HZ = 2.4e9
_EXAMPLE = {
    "parallel_inductance_nh": 6.0,
    "series_inductance_nh": 0.7,
    "min_capacitance_pf": 0.35,
    "max_capacitance_pf": 3.2,
}

_A_FAULT = Need("component_tolerance or stuck_open", lambda milac: milac._faults)
_A_SUSCEPTANCE = Need('part = "susceptance"', lambda milac: milac.part == "susceptance")
_A_VARACTOR = Need('part = "varactor"', lambda milac: milac.part == "varactor")


def _reactive(name: str, low: float, meaning: str, unit: str) -> Any:
    default = f"{compact(_EXAMPLE[name])} × 2.4 GHz / carrier"
    return key(number(low, 1e15), None, meaning, _A_VARACTOR, unit=unit, otherwise=default)


@dataclass(frozen=True, kw_only=True)
class BuiltOfParts(Wideband):
    """A network of two-terminal parts, which are all of one kind."""

    topology: str = key(choice(TOPOLOGIES), "full", "Which ports are joined by a component")
    z0: float = key(number(1e-3, 1e6), 50.0, "The reference impedance", unit="Ω")
    part: str = key(
        choice(("susceptance", "varactor")),
        "susceptance",
        "The [kind of component](hardware.md#real-components)",
    )
    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each [component](hardware.md)",
        otherwise="ideal",
        neutral=IDEAL,
    )
    max_susceptance: float | None = key(
        number(1e-9, 1e6),
        None,
        "The tuning range is ± this",
        _A_SUSCEPTANCE,
        unit="S",
        otherwise="[follows `bits`](hardware.md#real-components)",
    )
    quality_factor: float | None = key(
        or_ideal(number(0.01, np.inf)),
        None,
        "Q of each component",
        _A_SUSCEPTANCE,
        otherwise="ideal",
        letter="Q",
        neutral=IDEAL,
    )
    parallel_inductance_nh: float = _reactive(
        "parallel_inductance_nh", 1e-12, "L₁, across the varactor's branch", "nH"
    )
    series_inductance_nh: float = _reactive(
        "series_inductance_nh", 0, "L₂, in series with the varactor", "nH"
    )
    series_resistance_ohm: float = key(
        number(0, 1e6), 1.0, "R, in series with the varactor", _A_VARACTOR, unit="Ω"
    )
    min_capacitance_pf: float = _reactive("min_capacitance_pf", 1e-12, "The least C", "pF")
    max_capacitance_pf: float = _reactive("max_capacitance_pf", 1e-12, "The largest C", "pF")
    thermal_noise: bool = key(
        FLAG,
        None,
        "The components' losses add noise",
        Need("a finite quality_factor or a lossy varactor", lambda milac: milac._part.is_lossy),
        otherwise="`true` for a varactor, else `false`",
        neutral=False,
    )
    component_tolerance: float = key(
        number(0, 0.5), 0.0, "The relative standard deviation of each susceptance or capacitance"
    )
    stuck_open: float = key(number(0, 1), 0.0, "The probability that a component is open")
    calibrated: bool = key(FLAG, False, "The controller knows each component's fault", _A_FAULT)
    redraw_parts: bool = key(FLAG, False, "A new manufactured unit for each new F", _A_FAULT)

    unit: tuple[int, ...] = ()  # which draw of the faults it has; the block, if they are redrawn

    def __post_init__(self) -> None:
        scaled = {name: each * (_EXAMPLE_HZ / self.carrier_hz) for name, each in _EXAMPLE.items()}
        for name, default in (scaled | {"thermal_noise": self.part == "varactor"}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)

    def faults(self, solver: Solver) -> Iterator[str]:
        yield from super().faults(solver)
        if not isinstance(part := self._part, Varactor):
            return
        if self.min_capacitance_pf >= self.max_capacitance_pf:
            yield (
                f"min_capacitance_pf = {self.min_capacitance_pf:g}: must be below "
                f"max_capacitance_pf = {self.max_capacitance_pf:g}"
            )
        elif not part.is_lossy and part.can_resonate:
            yield (
                "series_resistance_ohm = 0 makes the part a short circuit where C resonates with "
                "series_inductance_nh, which is within its range; give it some resistance"
            )

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self._part.is_lossy and not self._noisy:
            loss = "series_resistance_ohm" if self.part == "varactor" else "quality_factor"
            yield f"{loss} costs too little, since the loss adds no noise", "thermal_noise"
        if self._faults and not self.redraw_parts:
            yield (
                "the numbers are those of one manufactured unit, and the interval leaves out how "
                "much units differ",
                "redraw_parts",
            )

    def in_block(self, block: int) -> Self:
        return replace(self, unit=(block,)) if self.redraw_parts else self

    @property
    def tunable_components(self) -> int:
        return self._wiring.count

    def attributes(self) -> dict[str, Any]:
        own = {"z0": self.z0, "topology": self.topology, "part": self.part}
        if self.part == "varactor":
            own |= {name: getattr(self, name) for name in (*_EXAMPLE, "series_resistance_ohm")}
        return super().attributes() | own

    @property
    def _wiring(self) -> Wiring:
        return wiring(self.topology, self.antennas, self.chains)

    @cached_property
    def _part(self) -> Part:
        if self.part == "varactor":
            return Varactor.from_keys(vars(self), self.bits, self.carrier_hz)
        limit = _RANGE[self.topology] * 2 ** (self.bits / 2) if self.bits else np.inf
        if self.max_susceptance is not None:
            limit = self.max_susceptance * self.z0
        return Susceptance(limit, self.bits, self.quality_factor or np.inf)

    @property
    def _faults(self) -> Faults | None:
        if not (self.component_tolerance or self.stuck_open):
            return None
        return Faults(self.component_tolerance, self.stuck_open, self.seed, self.unit)

    @property
    def _ideal(self) -> bool:
        return self._actual.is_ideal

    @property
    def _has_thermal_noise(self) -> bool:
        return self.thermal_noise and self._part.is_lossy

    @cached_property
    def _actual(self) -> TunableCircuit:
        return TunableCircuit(self._wiring, self._part, self._faults)

    def _known_at(self, offset_hz: float) -> TunableCircuit:
        return self._known.detuned(1 + offset_hz / self.carrier_hz)

    @cached_property
    def _known(self) -> TunableCircuit:
        return self._actual if self.calibrated else TunableCircuit(self._wiring, self._part)
