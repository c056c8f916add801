"""The hybrid receiver: a network of phase shifters, R RF chains and an L × R baseband matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.problem import Band, Design, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.circuit.shifter import VARACTORS_PER_SHIFTER, VaractorShifter
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.combiners import Combiner, VaractorShifterCombiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import PhaseShifters, Subarrays
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.hardware.varactor_shifters import VaractorShifters
from aircomp_sim.receivers.analog import NEEDS_VARACTOR, PARTS, TUNINGS, VARACTOR_KEYS, Analog
from aircomp_sim.receivers.base import BASEBAND_AXES
from aircomp_sim.tuning.network_tuner import NetworkTuner
from aircomp_sim.tuning.sweep_beams import dft_beams, scan_settings, subarray_beams
from aircomp_sim.tuning.tuners import PhaseShifterTuner, SubarrayTuner, VaractorShifterTuner


def _row_axis(hybrid: "Hybrid") -> str:
    """Returns the name of the first axis of the recorded array `analog`."""
    return "rf_chain" if hybrid.chains > hybrid.streams else "stream"


@dataclass(frozen=True, kw_only=True)
class Hybrid(Analog):
    """A receiver that combines its antennas with phase shifters, and then digitally.

    In the fully connected network, a passive splitter divides each antenna's signal R ways, and a
    passive combiner adds M branches for each RF chain. So every entry of the transfer matrix has
    the modulus 1 / √(M R), less the insertion loss. Subarrays need no splitters, so a subarray of n
    antennas has 1 / √n. Lossless shifters have the same phases on all subcarriers. Shifters of
    varactors have a loss and a frequency response that depend on their settings.

    Attributes:
        unshared_keys: The keys that reach this receiver only if they cannot be meant for a MiLAC;
            see `scenario/unshared.py`.
    """

    topology: str = key(
        # "stem" is accepted without effect, so that receivers.*.topology can set it for the MiLACs.
        choice(("full", "subarrays", "stem")),
        "full",
        "`full` connects every RF chain to every antenna. With `subarrays`, each RF chain "
        "has [its own antennas](hardware.md#subarrays). `stem` is allowed only through "
        "`receivers.*.topology`, and then leaves a hybrid receiver fully connected",
        Need('a MiLAC, if the value is "stem"', lambda hybrid: hybrid.topology != "stem"),
    )
    part: str = key(
        choice(PARTS),
        "susceptance",
        "What the phase shifters are made of. With `susceptance` they are lossless. With "
        "`varactor`, each is [a circuit of four varactors](hardware.md#phase-shifters-of-varactors)"
        ". `receivers.*.part` does not set this key",
    )
    z0: float = key(
        number(1e-3, 1e6),
        50.0,
        "The characteristic impedance of the phase shifters' lines",
        NEEDS_VARACTOR,
        unit="Ω",
    )
    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each phase shifter",
        otherwise="ideal",
        neutral=IDEAL,
    )
    insertion_loss_db: float = key(
        number(0, 100),
        0.0,
        "The insertion loss of each phase shifter, on top of that of any varactors",
        unit="dB",
    )
    thermal_noise: bool = key(
        FLAG,
        None,
        "The losses of the splitters and the phase shifters add thermal noise",
        otherwise="`true` for varactors, else `false`",
    )
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` optimises the phases for the real hardware, and `round` only rounds the ideal "
        "phases",
        Need(
            "bits, rf_noise_db, thermal_noise or varactors",
            lambda hybrid: hybrid._has_real_shifters or hybrid.combiner.noise,
        ),
    )

    solvers = SOLVERS["hybrid"]
    unshared_keys = ("part",)

    def __post_init__(self) -> None:
        """Fills in the defaults that depend on the carrier frequency or on other keys."""
        super().__post_init__()
        if self.thermal_noise is None:
            object.__setattr__(self, "thermal_noise", self.has_varactors)

    @property
    def _has_real_shifters(self) -> bool:
        """Whether the shifters differ from continuous ones with one fixed loss."""
        return bool(self.bits) or self.has_varactors

    @property
    def _shifter_count(self) -> int:
        return self.antennas * (1 if self.has_subarrays else self.chains)

    @property
    def has_subarrays(self) -> bool:
        return self.topology == "subarrays"

    @property
    def network_tuner_class(self) -> type[NetworkTuner[Any]]:
        if self.has_varactors:
            return VaractorShifterTuner
        return SubarrayTuner if self.has_subarrays else PhaseShifterTuner

    @cached_property
    def _lossless_network(self) -> PhaseShifters:
        """The splitters and combiners with lossless shifters, apart from `insertion_loss_db`."""
        insertion_gain = 10 ** (-self.insertion_loss_db / 20)
        bits = None if self.has_varactors else self.bits
        if self.has_subarrays:
            return Subarrays(self.chains, insertion_gain, bits, self.antennas)
        return PhaseShifters(self.chains, insertion_gain / sqrt(self._shifter_count), bits)

    @cached_property
    def _shifter(self) -> VaractorShifter:
        return VaractorShifter(self.varactor)

    @cached_property
    def combiner(self) -> Combiner[Any]:
        """The network of phase shifters, and the RF chains with a baseband matrix."""
        chains = self._build_chains_with_lnas(Baseband.MATRIX)
        noise = chains.own_noise(self.thermal_noise)
        if not self.has_varactors:
            return Combiner(self._lossless_network, self.antennas, chains, noise)
        network = VaractorShifters(self._lossless_network, self._shifter)
        return VaractorShifterCombiner(network, self.antennas, chains, noise, self.frequency_ratios)

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        if self.has_subarrays and solver.tunes_networks:
            solver = replace(solver, run=fast.design_subarrays)
        return super().tune(band, solver, options)

    def restore(self, design: Design) -> Configuration | None:
        """Returns the quantised phases and the baseband matrix of an earlier hybrid design."""
        if design.analog is None or design.baseband is None or len(design.analog) != self.chains:
            return None
        network = self.combiner.network
        if self.has_varactors:
            settings = network.nearest_settings(design.analog)
            baseband = design.aggregation @ np.linalg.pinv(network.transfer(settings))
            return Configuration(settings, baseband[None])
        settings = network.dial.quantise(network.settings_for(design.analog))
        return Configuration(settings, design.baseband[None] / network.moduli.T)

    def scan_settings(self) -> list[Real]:
        beams = subarray_beams if self.has_subarrays else dft_beams
        is_optimised = self.may_search and self._has_real_shifters
        return scan_settings(self.combiner, is_optimised, beams)

    def faults(self, solver: Solver) -> Iterator[str]:
        """Yields the messages of `Analog`, and those on subarrays and on absorbing varactors."""
        yield from super().faults(solver)
        if self.has_subarrays and not (solver.tunes_networks or solver.is_user_design):
            yield (
                'topology = "subarrays" needs solver = "fast", because the other solvers connect '
                "every RF chain to every antenna"
            )
        if self.has_varactors and self.series_resistance_ohm >= self._shifter.max_resistance:
            yield (
                f"series_resistance_ohm = {self.series_resistance_ohm:g}: must be below "
                f"{self._shifter.max_resistance:.4g} with this z0 and parallel_inductance_nh. With "
                "more, the varactors absorb the signal instead of turning its phase"
            )

    @property
    def tunable_components(self) -> int:
        return self._shifter_count * (VARACTORS_PER_SHIFTER if self.has_varactors else 1)

    def attributes(self) -> dict[str, Any]:
        key_names = ("part", "z0", *VARACTOR_KEYS) if self.has_varactors else ()
        return super().attributes() | {name: getattr(self, name) for name in key_names}

    def count_consumers(self, chains: int) -> dict[str, float]:
        counts = super().count_consumers(chains)
        if self.has_varactors:
            return counts
        return counts | {"part_count": 0, "shifter_count": self.tunable_components}

    @property
    def optimises_components(self) -> bool:
        return self.may_search and bool(self._has_real_shifters or self.combiner.noise)

    @output(_row_axis, "ap_antenna", name="analog", dtype=complex, record=("designs",))
    def phase_shifts(self, config: Configuration) -> Complex:
        """The phase shifts exp(jθ), or for varactors the transfer matrix A at the carrier.

        An entry is 0 where there is no phase shifter.
        """
        if self.has_varactors:
            return self.combiner.network.transfer(self._levels(config))
        return self._lossless_network.phase_shift_matrix(config.settings)

    def _levels(self, config: Configuration) -> Real:
        return self.combiner.network.dial.quantise(config.settings)

    @output(_row_axis, "ap_antenna", record=("designs",), when=NEEDS_VARACTOR.holds)
    def capacitance(self, config: Configuration) -> Real:
        """The capacitance of each shifter's varactors in farads, or 0 where there is no shifter."""
        return self._lossless_network.arrange(self._shifter.capacitance(self._levels(config)))

    @output(*BASEBAND_AXES, dtype=complex, record=("designs",))
    def baseband(self, config: Configuration) -> Complex:
        """The baseband matrix, scaled so that F = baseband @ analog."""
        if self.has_varactors:
            return config.baseband
        return config.baseband * self._lossless_network.moduli.T

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.combiner.noise:
            return
        if self.has_varactors and self.varactor.is_lossy:
            yield (
                "series_resistance_ohm costs too little, since the loss adds no noise",
                "thermal_noise",
            )
        if self.insertion_loss_db:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + (0.04 if self.optimises_components else 0.0)
