"""What all receivers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options
from aircomp_sim.beamforming.solvers import GAINS, Solver
from aircomp_sim.circuit.load import Load
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, choice, number
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.cascade import Cascade
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.consumption import IDEAL_BITS, Consumption
from aircomp_sim.hardware.nonlinearity import ReceiveImpairment
from aircomp_sim.hardware.ports import CoupledPorts, Ports
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.hardware.waveform import Waveform
from aircomp_sim.tuning.tuner import StatelessTuner, Tuner

PORTS = ("row_port", "column_port")
STAGES = ("subcarrier", "stream", "rf_chain")
"""The axes of a matrix over a circuit's ports, and those of the baseband stages."""


@dataclass(frozen=True, kw_only=True)
class Hardware(ABC):
    """A kind of receiver at one size: its keys of [receivers.NAME], its parts and its outputs."""

    antennas: int
    streams: int
    noise_variance: float
    carrier_hz: float
    offsets_hz: tuple[float, ...]  # of the subcarriers
    waveform: Waveform
    seed: int
    load: Load | None  # its own antennas, if they are coupled
    impairments: tuple[ReceiveImpairment, ...] = ()  # the keys of each of RECEIVE_IMPAIRMENTS

    gain: str = key(
        choice(GAINS),
        "none",
        "What follows a MiLAC's RF chains: `auto` is one scalar gain, `matrix` a baseband stage. "
        "The others always have that stage, as has a MiLAC with more chains than streams",
    )
    rf_noise_db: float | None = key(
        number(-200, 100), None, "The noise that each RF chain adds", unit="dB over σ²"
    )
    matching: bool = key(
        FLAG,
        False,
        "An ideal [matching network](arrays.md#what-each-receiver-sees) follows the antennas",
        Need("array.coupling", lambda hardware: hardware.load),
        Need("lna_gain_db, since a MiLAC matches by itself", lambda own: not own.is_wired_to_array),
    )

    solvers: ClassVar[Mapping[str, Solver]]  # those that design for it, by name
    analog: ClassVar[bool] = True  # whether its RF chains follow an analog network

    @property
    @abstractmethod
    def combiner(self) -> Combiner[Any]:
        """The way from its antennas to its outputs."""

    @abstractmethod
    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """Chooses the network's settings, and each subcarrier's stage and precoders."""

    def restore(self, design: Design) -> Configuration | None:
        """Returns the settings and the baseband matrix of an earlier design on one carrier.

        The result is None if the design is not one for hardware of this kind and size.
        """
        return None

    def build_tuner(self, solver: Solver, options: Options, is_csi_smooth: bool) -> Tuner[Any]:
        """Returns what configures this hardware in each block of a run. By default that is `tune`.

        `is_csi_smooth` says that the channel state information (CSI) changes gradually from block
        to block, so that a tuner can gain from keeping a state.
        """
        return StatelessTuner(lambda band: self.tune(band, solver, options))

    @abstractmethod
    def scan_settings(self) -> list[Real]:
        """Returns the ⌈M / R⌉ settings through which its R chains see all M antennas."""

    def build_chains(self, count: int, baseband: Baseband, amplification: float = 1.0) -> RfChains:
        """Returns RF chains with the noise that its keys give them."""
        share = 0.0 if self.rf_noise_db is None else 10 ** (self.rf_noise_db / 10)
        return RfChains(
            count, baseband, self.noise_variance, self.noise_variance * share, amplification
        )

    @property
    def chains(self) -> int:
        """The number of its RF chains."""
        return self.combiner.chains.count

    @property
    def is_wired_to_array(self) -> bool:
        """Whether coupled antennas load its own network, which then does the matching."""
        return False

    def ports(self) -> Ports:
        """Returns where it meets its antennas. `combiner` and `tune` start from there."""
        if not self.load:
            return Ports()
        impedances = self.load.impedances_at(np.array(self.offsets_hz) / self.carrier_hz)
        return CoupledPorts(
            impedances, self.matching or self.is_wired_to_array, self.noise_variance
        )

    @cached_property
    def receive_cascade(self) -> Cascade:
        """The nonlinearities in each RF chain, which end with the ADC."""
        return Cascade.from_optional(each.build(self.waveform) for each in self.impairments)

    @property
    def adc(self) -> Adc | None:
        """The ADC, or None if it is ideal. The controller allows for no other nonlinearity."""
        return next((each for each in self.receive_cascade.elements if isinstance(each, Adc)), None)

    @property
    def amplifies_antennas(self) -> bool:
        """Whether each antenna has a low-noise amplifier. Otherwise each RF chain has."""
        return False

    def part_watts(self, prices: Consumption) -> float:
        """Returns what its tunable parts draw."""
        return 1e-3 * prices.part_mw * self.tunable_components

    def watts(self, prices: Consumption, sample_rate: float, chains: int) -> dict[str, float]:
        """Returns what each kind of part draws, if it uses so many of its RF chains."""
        stage = self.combiner.chains.baseband.multiplications(self.streams, chains)
        multiplications = stage + chains * self.waveform.multiplications
        steps = 2 * chains * 2 ** (self.adc.bits if self.adc else IDEAL_BITS)
        return {
            "amplifier": 1e-3
            * prices.lna_mw
            * (self.antennas if self.amplifies_antennas else chains),
            "chain": 1e-3 * prices.chain_mw * chains,
            "converter": 1e-15 * prices.adc_fj * steps * sample_rate,
            "baseband": 1e-12 * prices.multiply_pj * multiplications * sample_rate,
            "part": self.part_watts(prices),
        }

    @property
    def scan_rounds(self) -> int:
        """The number of its `scan_settings`."""
        return -(-self.antennas // self.chains)

    @property
    def optimises_parts(self) -> bool:
        """Whether it searches for its parts' settings, from the solver's design."""
        return False

    @property
    def shares_network(self) -> bool:
        """Whether a built-in search sets one network for more than one subcarrier's L streams."""
        return False

    @property
    def tunable_components(self) -> int:
        """The number of its tunable analog parts."""
        return 0

    def faults(self, solver: Solver) -> Iterator[str]:
        """Says what is wrong with its keys together. Each message begins with a key's name."""
        yield from ()

    def caveats(self) -> Iterator[tuple[str, str]]:
        """Says what its numbers rest on, each time with the key that changes it when true."""
        yield from ()

    def in_block(self, block: int) -> Self:
        """Returns the manufactured unit that this block's design is for."""
        return self

    def attributes(self) -> dict[str, Any]:
        """Returns what a results file says about it."""
        return {
            "rf_chains": self.chains,
            "tunable_components": self.tunable_components,
            "antennas": self.antennas,
        }

    def axes(self) -> dict[str, int]:
        """Returns the lengths of its outputs' axes, where those are not the link's."""
        return {}

    def working_bytes(self) -> int:
        """Estimates the memory that `tune` takes beyond the solver's."""
        return 0

    def tuning_seconds(self) -> float:
        """Estimates the time that `tune` takes beyond the solver's, at the paper's sizes."""
        return 0.0
