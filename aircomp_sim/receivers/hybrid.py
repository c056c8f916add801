"""The hybrid receiver: phase shifters, R RF chains and an L x R baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import PhaseShifters
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.analog import TUNINGS, Analog
from aircomp_sim.receivers.base import STAGES
from aircomp_sim.tuning.pilots import scan_settings
from aircomp_sim.tuning.tuners import ShifterTuner


def _row_axis(hybrid: "Hybrid") -> str:
    return "rf_chain" if hybrid.chains > hybrid.streams else "stream"


@dataclass(frozen=True, kw_only=True)
class Hybrid(Analog):
    """Each antenna is split R ways and each chain combines M branches, all passively.

    So every entry of A has modulus 1 / √(M R), less the insertion loss. The phases are the same on
    all subcarriers.
    """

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
    tuner = ShifterTuner

    @cached_property
    def combiner(self) -> Combiner[PhaseShifters]:
        modulus = 10 ** (-self.insertion_loss_db / 20) / np.sqrt(self.tunable_components)
        network = PhaseShifters(self.chains, float(modulus), self.bits)
        chains = self._amplified_chains(Baseband.MATRIX)
        return Combiner(network, self.antennas, chains, chains.own_noise(self.thermal_noise))

    def scan_settings(self) -> list[Real]:
        return scan_settings(self.combiner, self.may_search and bool(self.bits))

    @property
    def tunable_components(self) -> int:
        return self.antennas * self.chains

    @property
    def optimises_parts(self) -> bool:
        return self.may_search and bool(self.bits or self.combiner.noise)

    @output(_row_axis, "ap_antenna", name="analog", dtype=complex, record=("designs",))
    def phase_shifts(self, config: Configuration) -> Complex:
        """The phase shifts, of modulus 1."""
        return np.exp(1j * config.settings).reshape(self.chains, -1)

    @output(*STAGES, dtype=complex, record=("designs",))
    def baseband(self, config: Configuration) -> Complex:
        """The stage for which F = baseband @ analog."""
        return config.baseband * self.combiner.network.modulus

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self.combiner.noise:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + 0.04 * self.optimises_parts
