"""What the MiLAC and the hybrid receiver share: amplifiers, a passive network, and a tuner."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count, number
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.receivers.base import PORTS, Hardware
from aircomp_sim.tuning.network_tuner import NetworkTuner

TUNINGS = ("aware", "round")


@dataclass(frozen=True, kw_only=True)
class Analog(Hardware):
    """A receiver with a passive network between its antennas and its RF chains.

    A subclass declares the key `tuning`, with the needs that it has there.
    """

    rf_chains: int | None = key(
        count(1, 16_384),
        None,
        "From L to M. [Above L](wideband.md#more-rf-chains) a baseband stage combines them",
        otherwise="L",
        letter="R",
    )
    lna_gain_db: float = key(
        number(0, 100),
        0.0,
        "An [amplifier](hardware.md#amplifiers) at each antenna, ahead of the network",
        unit="dB",
    )

    @property
    @abstractmethod
    def tuner(self) -> type[NetworkTuner[Any]]:
        """What sets its network."""

    @property
    def chains(self) -> int:
        return self.rf_chains or self.streams

    @property
    def may_search(self) -> bool:
        """Whether the key `tuning` lets it do more than round."""
        return bool(vars(self)["tuning"] == "aware")

    @property
    def amplifies_antennas(self) -> bool:
        return self.lna_gain_db > 0

    @property
    def shares_network(self) -> bool:
        return len(self.offsets_hz) > 1 or self.chains > self.streams

    def _amplified_chains(self, baseband: Baseband) -> RfChains:
        return self.build_chains(self.chains, baseband, float(10 ** (self.lna_gain_db / 20)))

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        return self._build_search(solver, options).tune(band, np.array(self.offsets_hz))

    def _build_search(self, solver: Solver, options: Options) -> NetworkTuner[Any]:
        return self.tuner(
            self.combiner, solver, options, self.carrier_hz, self.may_search, self.optimises_parts
        )

    def faults(self, solver: Solver) -> Iterator[str]:
        if not self.streams <= self.chains <= self.antennas:
            yield (
                f"rf_chains = {self.chains}: must be from system.streams = {self.streams} to "
                f"its {self.antennas} antennas"
            )
        elif self.chains > self.streams and not solver.tunes_networks:
            yield (
                f"rf_chains = {self.chains}: more chains than streams need a built-in type "
                'with solver = "fast"'
            )

    def axes(self) -> dict[str, int]:
        own = {"rf_chain": self.chains, **dict.fromkeys(PORTS, self.antennas + self.chains)}
        return own if self.chains > self.streams else {}

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"lna_gain_db": self.lna_gain_db}

    def tuning_seconds(self) -> float:
        return 0.005 * self.chains / self.streams if self.shares_network else 0.0
