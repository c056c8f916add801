"""The hybrid receiver: a network of phase shifters, R RF chains and an L × R baseband matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.problem import Band, Design, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.hardware.phase_shifters import PhaseShifters, Subarrays
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.analog import TUNINGS, Analog
from aircomp_sim.receivers.base import BASEBAND_AXES
from aircomp_sim.tuning.sweep_beams import dft_beams, scan_settings, subarray_beams
from aircomp_sim.tuning.tuners import PhaseShifterTuner, SubarrayTuner


def _row_axis(hybrid: "Hybrid") -> str:
    """Returns the name of the first axis of the recorded array `analog`."""
    return "rf_chain" if hybrid.chains > hybrid.streams else "stream"


@dataclass(frozen=True, kw_only=True)
class Hybrid(Analog):
    """A receiver that combines its antennas with phase shifters, and then digitally.

    In the fully connected network, a passive splitter divides each antenna's signal R ways, and a
    passive combiner adds M branches for each RF chain. So every entry of the transfer matrix has
    the modulus 1 / √(M R), less the insertion loss. Subarrays need no splitters, so a subarray of n
    antennas has 1 / √n. The phases are the same on all subcarriers.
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
    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each phase shifter",
        otherwise="ideal",
        neutral=IDEAL,
    )
    insertion_loss_db: float = key(
        number(0, 100), 0.0, "The insertion loss of each phase shifter", unit="dB"
    )
    thermal_noise: bool = key(
        FLAG, False, "The losses of the splitters and the phase shifters add thermal noise"
    )
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` optimises the phases for the real hardware, and `round` only rounds the ideal "
        "phases",
        Need(
            "bits, rf_noise_db or thermal_noise",
            lambda hybrid: hybrid.bits or hybrid.combiner.noise,
        ),
    )

    solvers = SOLVERS["hybrid"]

    @property
    def has_subarrays(self) -> bool:
        return self.topology == "subarrays"

    @property
    def network_tuner_class(self) -> type[PhaseShifterTuner]:
        return SubarrayTuner if self.has_subarrays else PhaseShifterTuner

    @cached_property
    def combiner(self) -> Combiner[PhaseShifters]:
        """The network of phase shifters, and the RF chains with a baseband matrix."""
        insertion_gain = 10 ** (-self.insertion_loss_db / 20)
        network: PhaseShifters
        if self.has_subarrays:
            network = Subarrays(self.chains, insertion_gain, self.bits, self.antennas)
        else:
            modulus = insertion_gain / sqrt(self.tunable_components)
            network = PhaseShifters(self.chains, modulus, self.bits)
        chains = self._build_chains_with_lnas(Baseband.MATRIX)
        return Combiner(network, self.antennas, chains, chains.own_noise(self.thermal_noise))

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        if self.has_subarrays and solver.tunes_networks:
            solver = replace(solver, run=fast.design_subarrays)
        return super().tune(band, solver, options)

    def restore(self, design: Design) -> Configuration | None:
        """Returns the quantised phases and the baseband matrix of an earlier hybrid design."""
        if design.analog is None or design.baseband is None or len(design.analog) != self.chains:
            return None
        network = self.combiner.network
        settings = network.dial.quantise(network.settings_for(design.analog))
        return Configuration(settings, design.baseband[None] / network.moduli.T)

    def scan_settings(self) -> list[Real]:
        beams = subarray_beams if self.has_subarrays else dft_beams
        is_optimised = self.may_search and bool(self.bits)
        return scan_settings(self.combiner, is_optimised, beams)

    def faults(self, solver: Solver) -> Iterator[str]:
        """Yields the messages of `Analog`, and one if the solver cannot design subarrays."""
        yield from super().faults(solver)
        if self.has_subarrays and not (solver.tunes_networks or solver.is_user_design):
            yield (
                'topology = "subarrays" needs solver = "fast", because the other solvers connect '
                "every RF chain to every antenna"
            )

    @property
    def tunable_components(self) -> int:
        return self.antennas * (1 if self.has_subarrays else self.chains)

    def component_watts(self, consumption: Consumption) -> float:
        return 1e-3 * consumption.shifter_mw * self.tunable_components

    @property
    def optimises_components(self) -> bool:
        return self.may_search and bool(self.bits or self.combiner.noise)

    @output(_row_axis, "ap_antenna", name="analog", dtype=complex, record=("designs",))
    def phase_shifts(self, config: Configuration) -> Complex:
        """The phase shifts exp(jθ), with 0 where there is no phase shifter."""
        return self.combiner.network.phase_shift_matrix(config.settings)

    @output(*BASEBAND_AXES, dtype=complex, record=("designs",))
    def baseband(self, config: Configuration) -> Complex:
        """The baseband matrix, scaled so that F = baseband @ analog."""
        return config.baseband * self.combiner.network.moduli.T

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self.combiner.noise:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + (0.04 if self.optimises_components else 0.0)
