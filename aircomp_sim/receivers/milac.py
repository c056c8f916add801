"""The MiLAC receiver: a tunable network, RF chains, and perhaps a gain or a baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.circuit.network import TOPOLOGIES, wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, TunableComponent, Varactor
from aircomp_sim.core.arrays import Complex, Real, energy, spectral_norm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, format_number, number, or_ideal
from aircomp_sim.hardware.combiners import CircuitCombiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import TunableCircuit
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.analog import TUNINGS, Analog
from aircomp_sim.receivers.base import PORTS, STAGES
from aircomp_sim.tuning.sweep_beams import scan_settings
from aircomp_sim.tuning.tuner import Tuner
from aircomp_sim.tuning.tuners import CircuitTuner
from aircomp_sim.tuning.warm_start import WarmStartTuner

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

_A_DEFECT = Need(
    "component_tolerance or stuck_open", lambda milac: milac.component_tolerance or milac.stuck_open
)
_A_SUSCEPTANCE = Need('part = "susceptance"', lambda milac: milac.part == "susceptance")
_A_VARACTOR = Need('part = "varactor"', lambda milac: milac.part == "varactor")


def _reactive(name: str, low: float, meaning: str, unit: str) -> Any:
    default = f"{format_number(_EXAMPLE[name])} × 2.4 GHz / carrier"
    return key(number(low, 1e15), None, meaning, _A_VARACTOR, unit=unit, otherwise=default)


@dataclass(frozen=True, kw_only=True)
class Milac(Analog):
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
        "The components' losses add noise; on coupled antennas, "
        "[so does a mismatch](arrays.md#the-noise)",
        Need("a finite quality_factor, a lossy varactor or array.coupling", lambda m: m._is_warm),
        otherwise="`true` for a varactor, and for real parts with a gain on coupled antennas",
        neutral=False,
    )
    component_tolerance: float = key(
        number(0, 0.5), 0.0, "The relative standard deviation of each susceptance or capacitance"
    )
    stuck_open: float = key(number(0, 1), 0.0, "The probability that a component is open")
    calibrated: bool = key(FLAG, False, "The controller knows each component's fault", _A_DEFECT)
    redraw_parts: bool = key(FLAG, False, "A new manufactured unit for each new F", _A_DEFECT)
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` [optimises the parts' settings](hardware.md#designing-in-the-parts), `round` "
        "only rounds",
        Need(
            "real parts, a fault, several subcarriers, or rf_noise_db with a scalar gain",
            lambda milac: (
                not milac._circuit.is_ideal or milac._is_noise_shaped or len(milac.offsets_hz) > 1
            ),
        ),
    )

    unit: tuple[int, ...] = ()  # which draw of the defects it has; the block, if they are redrawn

    solvers = SOLVERS["milac"]

    @property
    def tuner(self) -> type[CircuitTuner]:
        return CircuitTuner

    def __post_init__(self) -> None:
        scaled = {name: each * (_EXAMPLE_HZ / self.carrier_hz) for name, each in _EXAMPLE.items()}
        for name, default in scaled.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        if self.thermal_noise is None:
            can_match = self._may_mismatch and self._stage.is_free
            object.__setattr__(self, "thermal_noise", self.part == "varactor" or can_match)

    @property
    def is_wired_to_array(self) -> bool:
        return bool(self.load) and not self.amplifies_antennas

    @property
    def _may_mismatch(self) -> bool:
        """Whether real parts have to match coupled antennas."""
        return self.is_wired_to_array and bool(self._part != Susceptance() or _A_DEFECT.holds(self))

    @property
    def _is_warm(self) -> bool:
        """Whether it has anything for `thermal_noise` to count."""
        return self._part.is_lossy or self.is_wired_to_array

    @cached_property
    def _part(self) -> TunableComponent:
        if self.part == "varactor":
            return Varactor.from_keys(vars(self), self.bits, self.carrier_hz)
        limit = _RANGE[self.topology] * 2 ** (self.bits / 2) if self.bits else np.inf
        if self.max_susceptance is not None:
            limit = self.max_susceptance * self.z0
        return Susceptance(limit, self.bits, self.quality_factor or np.inf)

    @cached_property
    def combiner(self) -> CircuitCombiner:
        load = self.load if self.is_wired_to_array else None
        known = TunableCircuit(
            wiring(self.topology, self.antennas, self.chains), self._part, load=load
        )
        defects = Defects(self.component_tolerance, self.stuck_open, self.seed, self.unit)
        actual = replace(known, defects=defects) if _A_DEFECT.holds(self) else known
        chains = self._amplified_chains(self._stage)
        noise = chains.own_noise(self.thermal_noise and self._is_warm)
        ratios = tuple(1 + offset / self.carrier_hz for offset in self.offsets_hz)
        known = actual if self.calibrated else known
        return CircuitCombiner(known, self.antennas, chains, noise, actual, ratios)

    def scan_settings(self) -> list[Real]:
        return scan_settings(self.combiner, self.optimises_parts and not self._circuit.is_ideal)

    @property
    def _circuit(self) -> TunableCircuit:
        return self.combiner.actual

    @property
    def _stage(self) -> Baseband:
        return Baseband.MATRIX if self.chains > self.streams else Baseband(self.gain)

    @property
    def _is_noise_shaped(self) -> bool:
        """Without a matrix stage, some noise changes the best design even of ideal parts."""
        noise = self.combiner.noise
        stage = self._stage
        return bool(noise if stage is Baseband.SCALAR else noise.losses and not stage.is_free)

    @cached_property
    def optimises_parts(self) -> bool:
        return self.may_search and (self._is_noise_shaped or not self.combiner.network.is_ideal)

    def build_tuner(self, solver: Solver, options: Options, is_csi_smooth: bool) -> Tuner[Any]:
        """Returns a tuner with warm starts where the search in the components can use them."""
        is_single_search = solver.tunes_networks and not options.restarts
        has_lasting_settings = is_csi_smooth and not self.redraw_parts
        if (
            has_lasting_settings
            and is_single_search
            and self.optimises_parts
            and self._stage.is_free
        ):
            return WarmStartTuner(self._build_search(solver, options), np.array(self.offsets_hz))
        return super().build_tuner(solver, options, is_csi_smooth)

    def restore(self, design: Design) -> Configuration | None:
        layout = self._circuit.wiring
        if design.admittance is None or len(design.admittance) != layout.ports:
            return None
        if design.setting is None:
            table = -design.admittance.imag
            np.fill_diagonal(table, design.admittance.imag.sum(1))
            settings = self._part.quantised_setting_for(layout.from_port_matrix(table) * self.z0)
        else:
            settings = np.nan_to_num(layout.from_port_matrix(design.setting)) / self._setting_unit
        identity = np.eye(self.streams, self.chains, dtype=complex)
        baseband = design.gain * identity
        if not self._stage.is_free:
            baseband = self.combiner.chains.amplification * identity
        elif self._has_matrix() and design.baseband is not None:
            baseband = design.baseband
        return Configuration(self._part.dial.quantise(settings), baseband[None])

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
        if self._part.is_lossy and not self.combiner.noise:
            loss = "series_resistance_ohm" if self.part == "varactor" else "quality_factor"
            yield f"{loss} costs too little, since the loss adds no noise", "thermal_noise"
        elif self._may_mismatch and not self.combiner.noise:
            yield (
                "a mismatch with the antennas costs nothing, since it adds no noise",
                "thermal_noise",
            )
        if _A_DEFECT.holds(self) and not self.redraw_parts:
            yield (
                "the numbers are those of one manufactured unit, and the interval leaves out how "
                "much units differ",
                "redraw_parts",
            )

    def in_block(self, block: int) -> Self:
        return replace(self, unit=(block,)) if self.redraw_parts else self

    @property
    def tunable_components(self) -> int:
        return self._circuit.wiring.component_count

    def attributes(self) -> dict[str, Any]:
        own = {"z0": self.z0, "topology": self.topology, "part": self.part}
        if self.part == "varactor":
            own |= {name: getattr(self, name) for name in (*_EXAMPLE, "series_resistance_ohm")}
        return super().attributes() | own

    def working_bytes(self) -> int:
        analysis = 16 * 12 * len(self._circuit.wiring.hubs) * self._circuit.wiring.ports
        return analysis + 8 * 200 * self._circuit.wiring.component_count * self.optimises_parts

    def tuning_seconds(self) -> float:
        search = 0.06 * max(1, len(self._circuit.wiring.hubs) / 40) ** 2
        return super().tuning_seconds() + (search if self.optimises_parts else 0.001)

    @output(*PORTS, dtype=complex, record=("circuits",))
    def admittance(self, config: Configuration) -> Complex:
        """The circuit's admittance matrix as it is built, in siemens."""
        return self._circuit.network(config.settings).admittance() / self.z0

    @property
    def _setting_unit(self) -> float:
        """What a setting of 1 is: one farad for a varactor, and else 1 / Z0 in siemens."""
        return 1.0 if self.part == "varactor" else 1 / self.z0

    @output(*PORTS, record=("circuits",), when=lambda milac: not milac._circuit.is_ideal)
    def setting(self, config: Configuration) -> Real:
        """What each part is set to, in siemens or in farads."""
        return self._circuit.wiring.to_port_matrix(config.settings * self._setting_unit)

    @output(*PORTS, record=("circuits",), when=_A_VARACTOR.holds)
    def capacitance(self, config: Configuration) -> Real:
        """The capacitance that each varactor has with its defect."""
        return self._circuit.wiring.to_port_matrix(config.settings * self._circuit.deviations)

    @output(dtype=np.int8, when=lambda milac: not milac._stage.is_free)
    def norm_limited(self, config: Configuration) -> bool:
        """Whether the network passes all that it can. The first test spares most SVDs."""
        F = config.design.aggregation if config.design else config.aggregation[0]
        limit = 0.999 * self.combiner.chains.amplification
        return energy(F) > limit**2 and spectral_norm(F) > limit

    def _has_scalar_gain(self) -> bool:
        return self._stage is Baseband.SCALAR or (not self._stage.is_free and self.lna_gain_db > 0)

    @output("subcarrier", name="gain", when=_has_scalar_gain)
    def scalar_gain(self, config: Configuration) -> Real:
        """All gain outside the network, the amplifiers' included."""
        return config.baseband[:, 0, 0].real

    def _has_matrix(self) -> bool:
        return self._stage is Baseband.MATRIX

    @output(*STAGES, dtype=complex, record=("designs", "circuits"), when=_has_matrix)
    def baseband(self, config: Configuration) -> Complex:
        """The stage behind the RF chains."""
        return config.baseband
