"""The base class of the MiLAC and the hybrid receiver, which both combine in an analog network.

antennas -> optional low-noise amplifiers (LNAs) -> passive network -> RF chains -> baseband
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import count, format_number, number
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.receivers.base import PORT_AXES, Hardware
from aircomp_sim.tuning.network_tuner import NetworkTuner

TUNINGS = ("aware", "round")
"""The values of the key `tuning`: optimise the components' settings, or round the ideal ones."""

PARTS = ("susceptance", "varactor")
"""The values of the key `part`."""

# The defaults for a varactor are an example at this frequency, and are scaled to the carrier.
_EXAMPLE_VARACTOR_HZ = 2.4e9
_EXAMPLE_VARACTOR = {
    "parallel_inductance_nh": 6.0,
    "series_inductance_nh": 0.7,
    "min_capacitance_pf": 0.35,
    "max_capacitance_pf": 3.2,
}

VARACTOR_KEYS = (*_EXAMPLE_VARACTOR, "series_resistance_ohm")
NEEDS_VARACTOR = Need('part = "varactor"', lambda analog: analog.has_varactors)


def _varactor_key(name: str, minimum: float, meaning: str, unit: str) -> Any:
    """Declares the key of an inductance or a capacitance, whose default depends on the carrier."""
    default = f"{format_number(_EXAMPLE_VARACTOR[name])} × 2.4 GHz / carrier"
    return key(number(minimum, 1e15), None, meaning, NEEDS_VARACTOR, unit=unit, otherwise=default)


@dataclass(frozen=True, kw_only=True)
class Analog(Hardware):
    """A receiver with a passive network between its antennas and its RF chains.

    Each subclass declares the keys `part`, `z0`, `bits` and `tuning` itself, because their meanings
    or the conditions under which they have an effect differ between them.
    """

    rf_chains: int | None = key(
        count(1, 16_384),
        None,
        "The number of RF chains, from L to M. With [more than L](wideband.md#more-rf-chains), a "
        "baseband matrix combines them",
        otherwise="L",
        letter="R",
    )
    lna_gain_db: float = key(
        number(0, 100),
        0.0,
        "The gain of a [low-noise amplifier](hardware.md#low-noise-amplifiers) (LNA) at each "
        "antenna, ahead of the analog network",
        unit="dB",
    )
    parallel_inductance_nh: float = _varactor_key(
        "parallel_inductance_nh",
        1e-12,
        "The inductance L₁ in parallel with the varactor's branch",
        "nH",
    )
    series_inductance_nh: float = _varactor_key(
        "series_inductance_nh", 0, "The inductance L₂ in series with the varactor", "nH"
    )
    series_resistance_ohm: float = key(
        number(0, 1e6),
        1.0,
        "The resistance R in series with the varactor",
        NEEDS_VARACTOR,
        unit="Ω",
    )
    min_capacitance_pf: float = _varactor_key(
        "min_capacitance_pf", 1e-12, "The varactor's lowest capacitance", "pF"
    )
    max_capacitance_pf: float = _varactor_key(
        "max_capacitance_pf", 1e-12, "The varactor's highest capacitance", "pF"
    )

    def __post_init__(self) -> None:
        """Fills in the defaults that depend on the carrier frequency."""
        for name, example in _EXAMPLE_VARACTOR.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, example * (_EXAMPLE_VARACTOR_HZ / self.carrier_hz))

    @property
    @abstractmethod
    def network_tuner_class(self) -> type[NetworkTuner[Any]]:
        """The class that finds the settings for this kind of network."""

    @property
    def chains(self) -> int:
        return self.rf_chains or self.streams

    @property
    def may_search(self) -> bool:
        """Whether the key `tuning` allows a search for the settings, rather than only rounding."""
        return bool(vars(self)["tuning"] == "aware")

    @property
    def has_varactors(self) -> bool:
        """Whether the network is built from varactors."""
        return bool(vars(self)["part"] == "varactor")

    @property
    def varactor(self) -> Varactor:
        """The varactor that the keys describe, at the carrier frequency."""
        return Varactor.from_keys(vars(self), vars(self)["bits"], self.carrier_hz)

    @property
    def frequency_ratios(self) -> tuple[float, ...]:
        """Each subcarrier's frequency divided by the carrier frequency."""
        return tuple(1 + offset / self.carrier_hz for offset in self.offsets_hz)

    @property
    def has_antenna_lnas(self) -> bool:
        return self.lna_gain_db > 0

    @property
    def shares_network(self) -> bool:
        return len(self.offsets_hz) > 1 or self.chains > self.streams

    def _build_chains_with_lnas(self, baseband_kind: Baseband) -> RfChains:
        """Returns the RF chains, with the LNA gain that the key `lna_gain_db` gives."""
        return self.build_chains(self.chains, baseband_kind, float(10 ** (self.lna_gain_db / 20)))

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        return self._build_network_tuner(solver, options).tune(band, np.array(self.offsets_hz))

    def _build_network_tuner(self, solver: Solver, options: Options) -> NetworkTuner[Any]:
        return self.network_tuner_class(
            self.combiner,
            solver,
            options,
            self.carrier_hz,
            self.may_search,
            self.optimises_components,
        )

    def faults(self, solver: Solver) -> Iterator[str]:
        """Yields a message if the RF chains do not suit the link, or the varactor has no range."""
        if not self.streams <= self.chains <= self.antennas:
            yield (
                f"rf_chains = {self.chains}: must be from system.streams = {self.streams} to "
                f"its {self.antennas} antennas"
            )
        elif self.chains > self.streams and not solver.tunes_networks:
            yield (
                f"rf_chains = {self.chains}: more RF chains than streams need a built-in type "
                'with solver = "fast"'
            )
        if self.has_varactors and self.min_capacitance_pf >= self.max_capacitance_pf:
            yield (
                f"min_capacitance_pf = {self.min_capacitance_pf:g}: must be below "
                f"max_capacitance_pf = {self.max_capacitance_pf:g}"
            )

    def axes(self) -> dict[str, int]:
        if self.chains <= self.streams:
            return {}
        return {"rf_chain": self.chains, **dict.fromkeys(PORT_AXES, self.antennas + self.chains)}

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"lna_gain_db": self.lna_gain_db}

    def tuning_seconds(self) -> float:
        return 0.005 * self.chains / self.streams if self.shares_network else 0.0
