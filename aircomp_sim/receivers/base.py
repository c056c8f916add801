"""The base class `Hardware` of all kinds of receiver, with the scenario keys that they share.

The receiver has M antennas and R RF chains, and it aggregates L streams. docs/contributing.md shows
how to add a new kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options
from aircomp_sim.beamforming.solvers import GAINS, Solver
from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.circuit.load import Load
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, choice, number
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.cascade import Cascade
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.consumption import IDEAL_ADC_BITS
from aircomp_sim.hardware.feed import Feed
from aircomp_sim.hardware.nonlinearity import ReceiveImpairment
from aircomp_sim.hardware.ports import CoupledPorts, FeedPorts, Ports
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.hardware.waveform import Waveform
from aircomp_sim.tuning.tuner import StatelessTuner, Tuner

PORT_AXES = ("row_port", "column_port")
"""The axes, in a results file, of a matrix over a circuit's ports."""

BASEBAND_AXES = ("subcarrier", "stream", "rf_chain")
"""The axes, in a results file, of the baseband matrices."""


def _has_feed(hardware: "Hardware") -> bool:
    return hardware.feed is not None


@dataclass(frozen=True, kw_only=True)
class Hardware(ABC):
    """One receiver's hardware: its keys of [receivers.NAME], its models, and its recorded arrays.

    A subclass must provide `solvers`, `combiner`, `tune` and `scan_settings`.

    Attributes:
        antennas: The number of antennas M that this receiver uses. Behind a `feed`, each of its
            ports counts as one antenna.
        streams: The number of streams L.
        noise_variance: The noise variance σ² at each antenna.
        carrier_hz: The carrier frequency.
        offsets_hz: Each subcarrier's offset from the carrier.
        waveform: The OFDM waveform.
        seed: The seed from which the components' defects are drawn.
        load: The receiver's antennas as an electrical load, or None if they are not coupled.
        feed: The fixed feed network between the array and the receiver, or None.
        impairments: The keys of each of `RECEIVE_IMPAIRMENTS`.
        solvers: The solvers that can design for this kind of receiver, by name.
    """

    antennas: int
    streams: int
    noise_variance: float
    carrier_hz: float
    offsets_hz: tuple[float, ...]
    waveform: Waveform
    seed: int
    load: Load | None
    feed: Feed | None = None
    impairments: tuple[ReceiveImpairment, ...] = ()

    gain: str = key(
        choice(GAINS),
        "none",
        "The baseband processing after a MiLAC's RF chains: `auto` is one scalar gain, and "
        "`matrix` is a baseband matrix. Other receivers, and a MiLAC with more RF chains than "
        "streams, always have the matrix",
    )
    rf_noise_db: float | None = key(
        number(-200, 100), None, "The noise power that each RF chain adds", unit="dB over σ²"
    )
    matching: bool = key(
        FLAG,
        False,
        "An ideal [matching network](arrays.md#loads-and-matching-networks) follows the antennas",
        Need("array.coupling", lambda hardware: hardware.load),
        Need(
            "lna_gain_db (only for a MiLAC, whose own network does the matching otherwise)",
            lambda hardware: not hardware.is_wired_to_array,
        ),
    )

    solvers: ClassVar[Mapping[str, Solver]]
    has_analog_network: ClassVar[bool] = True  # whether an analog network precedes the RF chains

    @property
    @abstractmethod
    def combiner(self) -> Combiner[Any]:
        """The model of the linear hardware from the receiver's ports to its outputs."""

    @abstractmethod
    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """Chooses the network's settings, and each subcarrier's baseband matrix and precoders."""

    def restore(self, design: Design) -> Configuration | None:
        """Returns the settings and the baseband matrix of an earlier design on one carrier.

        The result is None if the design is not one for hardware of this kind and size.
        """
        return None

    def build_tuner(self, solver: Solver, options: Options, is_csi_smooth: bool) -> Tuner[Any]:
        """Returns the tuner that configures this hardware in each block, by default with `tune`.

        `is_csi_smooth` says that the channel state information (CSI) changes gradually from block
        to block, so that a tuner can gain from keeping a state.
        """
        return StatelessTuner(lambda band: self.tune(band, solver, options))

    @abstractmethod
    def scan_settings(self) -> list[Real]:
        """Returns the network's settings for each of the ⌈M / R⌉ steps of a beam sweep.

        Together, the steps let the R RF chains observe the channel at all M antennas.
        """

    def build_chains(
        self, count: int, baseband: Baseband, lna_voltage_gain: float = 1.0
    ) -> RfChains:
        """Returns `count` RF chains, each with the noise that the key `rf_noise_db` gives.

        Args:
            count: The number of RF chains.
            baseband: The kind of baseband processing behind them.
            lna_voltage_gain: The voltage gain of a low-noise amplifier (LNA) at each antenna.
        """
        relative_noise = 0.0 if self.rf_noise_db is None else 10 ** (self.rf_noise_db / 10)
        chain_noise = self.noise_variance * relative_noise
        return RfChains(count, baseband, self.noise_variance, chain_noise, lna_voltage_gain)

    @property
    def chains(self) -> int:
        """The number of RF chains R."""
        return self.combiner.chains.count

    @property
    def is_wired_to_array(self) -> bool:
        """Whether the network is wired straight to coupled antennas, and so must match them."""
        return False

    def ports(self) -> Ports:
        """Returns the map from the antennas to the ports, to which `combiner` and `tune` refer."""
        relative_offsets = np.array(self.offsets_hz) / self.carrier_hz
        ports = Ports()
        if self.load:
            impedances = self.load.impedances_at(relative_offsets)
            is_matched = self.matching or self.is_wired_to_array
            ports = CoupledPorts(impedances, is_matched, self.noise_variance)
        if not self.feed:
            return ports
        return FeedPorts(self.feed, self.antennas, relative_offsets, ports, self.noise_variance)

    @property
    def elements(self) -> int:
        """The number of the array's elements whose signals reach this receiver."""
        return self.feed.elements if self.feed else self.antennas

    @output(
        "feed_port", "ap_antenna", name="feed", dtype=complex, record=("designs",), when=_has_feed
    )
    def feed_transfer(self, config: Configuration) -> Complex:
        """The transfer matrix W of the fixed feed network, to the ports in use."""
        assert self.feed
        return self.feed.transfer[: self.antennas]

    @output(
        "feed_port",
        "column_feed_port",
        dtype=complex,
        record=("circuits",),
        when=lambda hardware: hardware.feed and hardware.load,
    )
    def feed_impedance(self, config: Configuration) -> Complex:
        """The impedance matrix of the coupled antennas at the feed's ports, in ohms."""
        assert self.load
        return Z0 * self.load.impedance.Z

    @cached_property
    def receive_cascade(self) -> Cascade:
        """The nonlinearities in each RF chain, which end with the ADC."""
        return Cascade.from_optional(each.build(self.waveform) for each in self.impairments)

    @property
    def adc(self) -> Adc | None:
        """The ADC, or None if it is ideal. The controller allows for no other nonlinearity."""
        return next((each for each in self.receive_cascade.elements if isinstance(each, Adc)), None)

    @property
    def has_antenna_lnas(self) -> bool:
        """Whether the LNAs are at the antennas. Otherwise, there is one in each RF chain."""
        return False

    def count_consumers(self, chains: int) -> dict[str, float]:
        """Returns the counts of all that draws power, by the names in `CONSUMERS`.

        Args:
            chains: The number of RF chains in use. A user's own design may need fewer than R.
        """
        adc_bits = self.adc.bits if self.adc else IDEAL_ADC_BITS
        combining = self.combiner.chains.baseband.multiplications(self.streams, chains)
        return {
            "lna_count": self.antennas if self.has_antenna_lnas else chains,
            "chain_count": chains,
            "conversion_step_count": 2 * chains * 2**adc_bits,  # I and Q have one ADC each.
            "multiply_add_count": combining + chains * self.waveform.multiplications,
            "part_count": self.tunable_components,
            "shifter_count": 0,
        }

    @property
    def beam_sweep_rounds(self) -> int:
        """The number ⌈M / R⌉ of steps in a beam sweep, each of which takes a pilot round."""
        return -(-self.antennas // self.chains)

    @property
    def optimises_components(self) -> bool:
        """Whether a search optimises the components' settings, given the solver's design."""
        return False

    @property
    def shares_network(self) -> bool:
        """Whether one network serves several subcarriers, or has more RF chains than streams.

        The solvers' designs do not cover these cases, so a built-in search then sets the network.
        """
        return False

    @property
    def tunable_components(self) -> int:
        """The number of tunable analog components."""
        return 0

    def faults(self, solver: Solver) -> Iterator[str]:
        """Yields a message for each contradiction among the keys. Each begins with a key's name."""
        yield from ()

    def caveats(self) -> Iterator[tuple[str, str]]:
        """Yields a note on each effect that the model omits, and the flag key that includes it."""
        yield from ()

    def unit_in_block(self, block: int) -> Self:
        """Returns the manufactured unit, with its own defects, that is designed in this block."""
        return self

    def attributes(self) -> dict[str, Any]:
        """Returns the HDF5 attributes that describe this receiver in a results file."""
        return {
            "rf_chains": self.chains,
            "tunable_components": self.tunable_components,
            "antennas": self.antennas,
        }

    def axes(self) -> dict[str, int]:
        """Returns the lengths of the recorded arrays' axes, where they differ from the link's."""
        return {}

    def working_bytes(self) -> int:
        """Estimates the memory that `tune` needs on top of the solver's, in bytes."""
        return 0

    def tuning_seconds(self) -> float:
        """Estimates the time that `tune` takes on top of the solver's, at the paper's sizes."""
        return 0.0
