"""The hybrid receiver: phase shifters, R RF chains and an L x R baseband stage."""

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
from aircomp_sim.receivers.base import STAGES
from aircomp_sim.tuning.sweep_beams import dft_beams, scan_settings, subarray_beams
from aircomp_sim.tuning.tuners import ShifterTuner, SubarrayTuner


def _row_axis(hybrid: "Hybrid") -> str:
    return "rf_chain" if hybrid.chains > hybrid.streams else "stream"


@dataclass(frozen=True, kw_only=True)
class Hybrid(Analog):
    """Each antenna is split R ways and each chain combines M branches, all passively.

    So every entry of A has modulus 1 / √(M R), less the insertion loss. Subarrays have no
    splitters, and so 1 / √n for n antennas each. The phases are the same on all subcarriers.
    """

    topology: str = key(
        choice(("full", "subarrays", "stem")),  # the last lets receivers.*.topology pass it by
        "full",
        "With `subarrays`, each RF chain has [its own antennas](hardware.md#subarrays)",
        Need('type = "milac", if it is "stem"', lambda hybrid: hybrid.topology != "stem"),
    )
    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each phase shifter",
        otherwise="ideal",
        neutral=IDEAL,
    )
    insertion_loss_db: float = key(number(0, 100), 0.0, "The loss of each phase shifter", unit="dB")
    thermal_noise: bool = key(FLAG, False, "The splitters' and the shifters' losses add noise")
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` optimises the shifters' settings, `round` only rounds",
        Need("bits or noise of its own", lambda hybrid: hybrid.bits or hybrid.combiner.noise),
    )

    solvers = SOLVERS["hybrid"]

    @property
    def has_subarrays(self) -> bool:
        return self.topology == "subarrays"

    @property
    def tuner(self) -> type[ShifterTuner]:
        return SubarrayTuner if self.has_subarrays else ShifterTuner

    @cached_property
    def combiner(self) -> Combiner[PhaseShifters]:
        through = 10 ** (-self.insertion_loss_db / 20)
        network = (
            Subarrays(self.chains, through, self.bits, self.antennas)
            if self.has_subarrays
            else PhaseShifters(self.chains, through / sqrt(self.tunable_components), self.bits)
        )
        chains = self._amplified_chains(Baseband.MATRIX)
        return Combiner(network, self.antennas, chains, chains.own_noise(self.thermal_noise))

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        if self.has_subarrays and solver.tunes_networks:
            solver = replace(solver, run=fast.subarrays)
        return super().tune(band, solver, options)

    def restore(self, design: Design) -> Configuration | None:
        if design.analog is None or design.baseband is None or len(design.analog) != self.chains:
            return None
        network = self.combiner.network
        settings = network.dial.quantise(network.phases(design.analog))
        return Configuration(settings, design.baseband[None] / network.moduli.T)

    def scan_settings(self) -> list[Real]:
        beams = subarray_beams if self.has_subarrays else dft_beams
        return scan_settings(self.combiner, self.may_search and bool(self.bits), beams)

    def faults(self, solver: Solver) -> Iterator[str]:
        yield from super().faults(solver)
        if self.has_subarrays and not (solver.tunes_networks or solver.is_user_design):
            yield (
                'topology = "subarrays" needs solver = "fast", for the others join every RF chain '
                "to every antenna"
            )

    @property
    def tunable_components(self) -> int:
        return self.antennas * (1 if self.has_subarrays else self.chains)

    def part_watts(self, prices: Consumption) -> float:
        return 1e-3 * prices.shifter_mw * self.tunable_components

    @property
    def optimises_parts(self) -> bool:
        return self.may_search and bool(self.bits or self.combiner.noise)

    @output(_row_axis, "ap_antenna", name="analog", dtype=complex, record=("designs",))
    def phase_shifts(self, config: Configuration) -> Complex:
        """The phase shifts: of modulus 1, or 0 where there is no shifter."""
        return self.combiner.network.shifts(config.settings)

    @output(*STAGES, dtype=complex, record=("designs",))
    def baseband(self, config: Configuration) -> Complex:
        """The stage for which F = baseband @ analog."""
        return config.baseband * self.combiner.network.moduli.T

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self.combiner.noise:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + 0.04 * self.optimises_parts
