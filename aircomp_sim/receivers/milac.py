"""The receiver of the paper, a microwave linear analog computer (MiLAC).

A network of tunable admittances combines the antennas' signals into the RF chains. A scalar gain or
a baseband matrix may follow. This file declares the keys and the recorded arrays. The circuit
theory is in `circuit/`, and the searches for the components' settings are in `tuning/`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.circuit.network import TOPOLOGIES, wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, TunableComponent
from aircomp_sim.core.arrays import Complex, Real, energy, spectral_norm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.combiners import CircuitCombiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import TunableCircuit
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.analog import NEEDS_VARACTOR, PARTS, TUNINGS, VARACTOR_KEYS, Analog
from aircomp_sim.receivers.base import BASEBAND_AXES, PORT_AXES
from aircomp_sim.tuning.sweep_beams import scan_settings
from aircomp_sim.tuning.tuner import Tuner
from aircomp_sim.tuning.tuners import CircuitTuner
from aircomp_sim.tuning.warm_start import WarmStartTuner

# The default tuning range of a quantised susceptance is ± this times 2^(bits/2), in units of
# 1 / Z0. So half of the bits widen the range, and the other half refine the step. The susceptances
# of a stem-connected MiLAC spread more widely.
_SUSCEPTANCE_RANGE_FACTOR = {"full": 1 / 8, "stem": 1 / 2}

_NEEDS_DEFECTS = Need("component_tolerance or stuck_open", lambda milac: milac._has_defects)
_NEEDS_SUSCEPTANCE = Need('part = "susceptance"', lambda milac: milac.part == "susceptance")


@dataclass(frozen=True, kw_only=True)
class Milac(Analog):
    """A receiver whose analog network consists of tunable two-terminal components of one kind.

    Attributes:
        unit: Selects the manufactured unit, which is one random draw of the defects. It holds the
            index of the block if `redraw_parts` is set, and is otherwise empty.
    """

    topology: str = key(
        choice(TOPOLOGIES),
        "full",
        "`full` has a component between every two ports. `stem` is the stem-connected MiLAC, which "
        "needs far fewer",
    )
    z0: float = key(number(1e-3, 1e6), 50.0, "The reference impedance", unit="Ω")
    part: str = key(
        choice(PARTS),
        "susceptance",
        "The [kind of tunable component](hardware.md#tunable-components)",
    )
    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each [tunable component](hardware.md)",
        otherwise="ideal",
        neutral=IDEAL,
    )
    max_susceptance: float | None = key(
        number(1e-9, 1e6),
        None,
        "Each susceptance can be tuned within ± this value",
        _NEEDS_SUSCEPTANCE,
        unit="S",
        otherwise="[depends on `bits`](hardware.md#tunable-components)",
    )
    quality_factor: float | None = key(
        or_ideal(number(0.01, np.inf)),
        None,
        "The quality factor of each component",
        _NEEDS_SUSCEPTANCE,
        otherwise="ideal",
        letter="Q",
        neutral=IDEAL,
    )
    thermal_noise: bool = key(
        FLAG,
        None,
        "The components' losses add thermal noise. With coupled antennas, "
        "[so does a mismatch](arrays.md#noise-with-coupling)",
        Need(
            "a finite quality_factor, a lossy varactor or array.coupling",
            lambda milac: milac._has_thermal_noise_source,
        ),
        otherwise="`true` for a varactor, and for non-ideal components with a `gain` on coupled "
        "antennas",
        neutral=False,
    )
    component_tolerance: float = key(
        number(0, 0.5), 0.0, "The relative standard deviation of each susceptance or capacitance"
    )
    stuck_open: float = key(
        number(0, 1), 0.0, "The probability that a component is stuck as an open circuit"
    )
    calibrated: bool = key(
        FLAG,
        False,
        "The controller knows each component's defect, and designs for it",
        _NEEDS_DEFECTS,
    )
    redraw_parts: bool = key(
        FLAG,
        False,
        "The defects are drawn anew for each new F, as if for another manufactured unit",
        _NEEDS_DEFECTS,
    )
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` [optimises the components' settings](hardware.md#tuning-the-components), and "
        "`round` only rounds the ideal values",
        Need(
            "non-ideal components, defects, several subcarriers, or rf_noise_db with a scalar gain",
            lambda milac: (
                not milac._actual_circuit.is_ideal
                or milac._noise_changes_design
                or len(milac.offsets_hz) > 1
            ),
        ),
    )

    unit: tuple[int, ...] = ()

    solvers = SOLVERS["milac"]

    def __post_init__(self) -> None:
        """Fills in the defaults that depend on the carrier frequency or on other keys."""
        super().__post_init__()
        if self.thermal_noise is None:
            # Without a baseband gain, the small F that a MiLAC needs would drown in that noise.
            counts_mismatch = self._may_be_mismatched and self._baseband_kind.has_adjustable_gain
            object.__setattr__(self, "thermal_noise", self.has_varactors or counts_mismatch)

    @property
    def network_tuner_class(self) -> type[CircuitTuner]:
        return CircuitTuner

    @property
    def is_wired_to_array(self) -> bool:
        return bool(self.load) and not self.has_antenna_lnas

    @property
    def _has_defects(self) -> bool:
        return bool(self.component_tolerance or self.stuck_open)

    @property
    def _may_be_mismatched(self) -> bool:
        """Whether non-ideal components have to match coupled antennas."""
        return self.is_wired_to_array and (self._component != Susceptance() or self._has_defects)

    @property
    def _has_thermal_noise_source(self) -> bool:
        """Whether there is a loss or a possible mismatch for the key `thermal_noise` to count."""
        return self._component.is_lossy or self.is_wired_to_array

    @cached_property
    def _component(self) -> TunableComponent:
        """The model of each tunable component."""
        if self.has_varactors:
            return self.varactor
        if self.max_susceptance is not None:
            limit = self.max_susceptance * self.z0
        elif self.bits:
            limit = _SUSCEPTANCE_RANGE_FACTOR[self.topology] * 2 ** (self.bits / 2)
        else:
            limit = np.inf
        return Susceptance(limit, self.bits, self.quality_factor or np.inf)

    @cached_property
    def combiner(self) -> CircuitCombiner:
        """The circuit, both as it is built and as the controller assumes it, with its RF chains."""
        load = self.load if self.is_wired_to_array else None
        layout = wiring(self.topology, self.antennas, self.chains)
        nominal = TunableCircuit(layout, self._component, load=load)
        defects = Defects(self.component_tolerance, self.stuck_open, self.seed, self.unit)
        actual = replace(nominal, defects=defects) if self._has_defects else nominal
        believed = actual if self.calibrated else nominal
        chains = self._build_chains_with_lnas(self._baseband_kind)
        noise = chains.own_noise(self.thermal_noise and self._has_thermal_noise_source)
        return CircuitCombiner(
            believed, self.antennas, chains, noise, actual, self.frequency_ratios
        )

    def scan_settings(self) -> list[Real]:
        is_optimised = self.optimises_components and not self._actual_circuit.is_ideal
        return scan_settings(self.combiner, is_optimised)

    @property
    def _actual_circuit(self) -> TunableCircuit:
        return self.combiner.actual

    @property
    def _baseband_kind(self) -> Baseband:
        return Baseband.MATRIX if self.chains > self.streams else Baseband(self.gain)

    @property
    def _noise_changes_design(self) -> bool:
        """Whether the receiver's own noise calls for a search, even if the components are ideal.

        With a baseband matrix, the ideal network has orthonormal rows, so that noise counts like
        more antenna noise. With a fixed gain, the RF chains' noise adds only a constant to the MSE,
        but thermal noise depends on the network.
        """
        noise = self.combiner.noise
        if self._baseband_kind is Baseband.SCALAR:
            return bool(noise)
        return self._baseband_kind is Baseband.FIXED and bool(noise.losses)

    @cached_property
    def optimises_components(self) -> bool:
        needs_search = self._noise_changes_design or not self.combiner.network.is_ideal
        return self.may_search and needs_search

    def build_tuner(self, solver: Solver, options: Options, is_csi_smooth: bool) -> Tuner[Any]:
        """Returns a tuner with warm starts if the search for the settings can use them."""
        is_single_search = solver.tunes_networks and not options.restarts
        has_lasting_settings = is_csi_smooth and not self.redraw_parts
        if (
            has_lasting_settings
            and is_single_search
            and self.optimises_components
            and self._baseband_kind.has_adjustable_gain
        ):
            network_tuner = self._build_network_tuner(solver, options)
            return WarmStartTuner(network_tuner, np.array(self.offsets_hz))
        return super().build_tuner(solver, options, is_csi_smooth)

    def restore(self, design: Design) -> Configuration | None:
        """Returns the quantised settings and the baseband matrix of an earlier MiLAC design."""
        layout = self._actual_circuit.wiring
        if design.admittance is None or len(design.admittance) != layout.ports:
            return None
        if design.setting is None:
            # An ideal circuit has only Y. Equation (24) of the paper gives its components.
            susceptances = -design.admittance.imag
            np.fill_diagonal(susceptances, design.admittance.imag.sum(1))
            normalised = layout.from_port_matrix(susceptances) * self.z0
            settings = self._component.quantised_setting_for(normalised)
        else:
            settings = np.nan_to_num(layout.from_port_matrix(design.setting)) / self._setting_unit
        identity = np.eye(self.streams, self.chains, dtype=complex)
        if not self._baseband_kind.has_adjustable_gain:
            baseband = self.combiner.chains.lna_voltage_gain * identity
        elif self._has_baseband_matrix() and design.baseband is not None:
            baseband = design.baseband
        else:
            baseband = design.gain * identity
        return Configuration(self._component.dial.quantise(settings), baseband[None])

    def faults(self, solver: Solver) -> Iterator[str]:
        """Yields the messages of `Analog`, and one if the varactor can be a short circuit."""
        yield from super().faults(solver)
        if self.has_varactors and not self.varactor.is_lossy and self.varactor.can_resonate:
            yield (
                "series_resistance_ohm = 0 makes the varactor a short circuit where it resonates "
                "with series_inductance_nh, which happens within its tuning range; give it some "
                "resistance"
            )

    def caveats(self) -> Iterator[tuple[str, str]]:
        """Yields notes on a loss or a mismatch without noise, and on a single draw of defects."""
        if self._component.is_lossy and not self.combiner.noise:
            loss_key = "series_resistance_ohm" if self.has_varactors else "quality_factor"
            yield f"{loss_key} costs too little, since the loss adds no noise", "thermal_noise"
        elif self._may_be_mismatched and not self.combiner.noise:
            yield (
                "a mismatch with the antennas costs nothing, since it adds no noise",
                "thermal_noise",
            )
        if self._has_defects and not self.redraw_parts:
            yield (
                "the numbers are those of one manufactured unit, and the interval leaves out how "
                "much units differ",
                "redraw_parts",
            )

    def unit_in_block(self, block: int) -> Self:
        return replace(self, unit=(block,)) if self.redraw_parts else self

    @property
    def tunable_components(self) -> int:
        return self._actual_circuit.wiring.component_count

    def attributes(self) -> dict[str, Any]:
        key_names = ["z0", "topology", "part"]
        if self.has_varactors:
            key_names += VARACTOR_KEYS
        return super().attributes() | {name: getattr(self, name) for name in key_names}

    def working_bytes(self) -> int:
        """Allows 12 complex `[hub, port]` matrices, and for a search 200 floats per component."""
        layout = self._actual_circuit.wiring
        analysis_bytes = 16 * 12 * len(layout.hubs) * layout.ports
        search_bytes = 8 * 200 * layout.component_count if self.optimises_components else 0
        return analysis_bytes + search_bytes

    def tuning_seconds(self) -> float:
        search_seconds = 0.06 * max(1, len(self._actual_circuit.wiring.hubs) / 40) ** 2
        return super().tuning_seconds() + (search_seconds if self.optimises_components else 0.001)

    @output(*PORT_AXES, dtype=complex, record=("circuits",))
    def admittance(self, config: Configuration) -> Complex:
        """The admittance matrix Y of the circuit as it is built, in siemens."""
        return self._actual_circuit.network(config.settings).admittance() / self.z0

    @property
    def _setting_unit(self) -> float:
        """The SI value of a setting of 1: one farad for a varactor, and else 1 / Z0 siemens."""
        return 1.0 if self.has_varactors else 1 / self.z0

    @output(*PORT_AXES, record=("circuits",), when=lambda milac: not milac._actual_circuit.is_ideal)
    def setting(self, config: Configuration) -> Real:
        """Each component's nominal setting: a susceptance in siemens or a capacitance in farads."""
        return self._actual_circuit.wiring.to_port_matrix(config.settings * self._setting_unit)

    @output(*PORT_AXES, record=("circuits",), when=NEEDS_VARACTOR.holds)
    def capacitance(self, config: Configuration) -> Real:
        """Each varactor's actual capacitance, including its defect, in farads."""
        circuit = self._actual_circuit
        return circuit.wiring.to_port_matrix(config.settings * circuit.deviations)

    @output(dtype=np.int8, when=lambda milac: not milac._baseband_kind.has_adjustable_gain)
    def norm_limited(self, config: Configuration) -> bool:
        """Whether ‖F‖₂ is at the limit of a passive network, which is 1 times any LNA gain."""
        F = config.design.aggregation if config.design else config.aggregation[0]
        limit = 0.999 * self.combiner.chains.lna_voltage_gain
        # The Frobenius norm bounds the spectral norm, so the first test spares most SVDs.
        return energy(F) > limit**2 and spectral_norm(F) > limit

    def _has_scalar_gain(self) -> bool:
        """Returns whether the gain outside the network is a scalar, and not simply 1."""
        if self._baseband_kind is Baseband.FIXED:
            return self.has_antenna_lnas
        return self._baseband_kind is Baseband.SCALAR

    @output("subcarrier", name="gain", when=_has_scalar_gain)
    def scalar_gain(self, config: Configuration) -> Real:
        """The voltage gain outside the network, which is the baseband gain times the LNA gain."""
        return config.baseband[:, 0, 0].real

    def _has_baseband_matrix(self) -> bool:
        return self._baseband_kind is Baseband.MATRIX

    @output(
        *BASEBAND_AXES, dtype=complex, record=("designs", "circuits"), when=_has_baseband_matrix
    )
    def baseband(self, config: Configuration) -> Complex:
        """The baseband matrix behind the RF chains, including any LNA gain."""
        return config.baseband
