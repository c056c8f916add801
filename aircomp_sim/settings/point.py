"""One sweep point, and how its link changes in time."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, lcm

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.coupled import CoupledArrayChannel, OpenCircuitChannel
from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters, StoredBlocks
from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT, count
from aircomp_sim.estimation.base import Estimator
from aircomp_sim.hardware.cascade import Cascade
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.references.base import Reference
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.devices import DeviceImpairments
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.settings.recording import Recording
from aircomp_sim.settings.schedule import Run, Timing
from aircomp_sim.settings.system import System


@dataclass(frozen=True, kw_only=True)
class Point:
    """All that a worker needs to know: the top-level keys, and the owner of each table.

    It holds no open file, so it can be sent anywhere.
    """

    name: str = key(TEXT, "scenario", "For titles and tables", otherwise="the file's stem")
    seed: int = key(count(0, 2**63 - 1), 1, "Decides every random draw")

    system: System
    ofdm: Ofdm
    array: AntennaArray
    channel: ChannelModel
    data: Data
    csi: Estimator
    timing: Timing
    devices: DeviceImpairments
    run: Run
    receivers: tuple[Receiver, ...]
    references: tuple[Reference, ...]
    consumption: Consumption
    record: Recording

    @property
    def link_parameters(self) -> LinkParameters:
        system = self.system
        run = self.run
        offsets = self.ofdm.offsets_hz
        return LinkParameters(
            self.seed,
            system.shape,
            system.carrier_hz,
            run.slot_seconds,
            run.blocks,
            offsets,
            self.array,
        )

    def build_channel(self, stored: StoredBlocks) -> Channel:
        """Returns the channel to the antennas; with coupling, to their open-circuit voltages."""
        channel = self.channel.build(self.link_parameters, stored)
        if not self.array.load:
            return channel
        return (CoupledArrayChannel if self.channel.has_isolated_elements else OpenCircuitChannel)(
            channel, self.array
        )

    @property
    def grid(self) -> tuple[int, int]:
        """The subcarriers and the streams of a slot."""
        return self.ofdm.count, self.system.streams

    @cached_property
    def presence(self) -> Presence | None:
        return self.devices.presence(self.seed, self.system.devices)

    @cached_property
    def transmit_cascade(self) -> Cascade:
        """The nonlinearities at each device antenna."""
        waveform = self.ofdm.waveform
        antenna_power = self.system.budgets[:, None] / self.system.device_antennas
        impairments = self.devices.impairments
        return Cascade.from_optional(each.build(waveform, antenna_power) for each in impairments)

    def is_distorted(self, hardware: Hardware) -> bool:
        """Returns whether the signal path to this receiver has a nonlinearity."""
        return bool(self.transmit_cascade or hardware.receive_cascade)

    def has_exact_formula(self, hardware: Hardware) -> bool:
        """Returns whether the analytic MSE is exact, which takes Gaussian inputs to a nonlinearity.

        Users' data is not Gaussian, and neither is the output of another nonlinearity.
        """
        nonlinearities = len(self.transmit_cascade) + len(hardware.receive_cascade)
        return nonlinearities <= (0 if self.data.path else 1)

    @property
    def sample_rate(self) -> float:
        """That at which the receivers draw power."""
        band = (self.ofdm.subcarriers or 0) * self.ofdm.spacing_hz or self.system.bandwidth_hz
        return self.consumption.sample_rate_hz or band or 1 / self.run.slot_seconds

    def watts(self, receiver: Receiver) -> dict[str, float]:
        """What a receiver draws, for each of `consumption.PARTS`."""
        slots = self.run.slots_per_block * (receiver.frame.scan_every or 1)
        design = 1e-3 * receiver.design_mj / (slots * self.run.slot_seconds)
        own = receiver.hardware.watts(self.consumption, self.sample_rate, receiver.chains)
        return own | {"design": design}

    @property
    def blocks_for_data(self) -> int | None:
        """How many it takes for every receiver to get all of a data file, unless that cycles."""
        rows = self.data.rows(self.grid)
        return rows and max(receiver.frame.blocks_for(rows) for receiver in self.receivers)

    @property
    def is_moving(self) -> bool:
        return self.channel.motion_hz > 0

    @property
    def varies_within_blocks(self) -> bool:
        """Whether the formula's value can change from slot to slot."""
        drifts = self.is_moving or self.devices.frequency_error_hz
        return bool(drifts or self.presence or self.timing.design_latency_slots or self.data.path)

    @property
    def blocks_in_flight(self) -> int:
        """How many blocks back the design in force can come from.

        A scan's design can be late for the shorter pilots of another block, which adds one.
        """
        lag = ceil(self.timing.design_latency_slots / self.run.slots_per_block)
        return lag + (lag > 0 and self.blocks_per_scan > 1)

    @property
    def blocks_per_scan(self) -> int:
        """How many blocks share an F, at most."""
        return max(receiver.frame.scan_every or 1 for receiver in self.receivers)

    @property
    def fresh_blocks(self) -> int:
        """At the multiples of this, all receivers' searches start afresh."""
        return lcm(*(each.fresh_start_interval for each in self.receivers))

    def blocks_behind(self, block: int) -> set[int]:
        """The blocks whose designs decide this one's result, itself included."""
        lag = self.blocks_in_flight
        designs = {max(0, block - back) for back in (0, lag - 2, lag - 1, lag) if back >= 0}
        designs.update(*(each.lead_up(b) for each in self.receivers for b in designs))
        return designs | {each.frame.scan_for(b) for each in self.receivers for b in designs}

    @cached_property
    def remembered_blocks(self) -> int:
        """From how many blocks before its own an estimate may use pilots."""
        return max(self.csi.remembered_blocks(each.context) for each in self.receivers)

    def channel_blocks(self, blocks: range) -> set[int]:
        """Those whose channels it takes to simulate these. An estimator may look at the first."""
        designs = set().union(*map(self.blocks_behind, blocks))
        past = range(min(designs) - self.remembered_blocks, max(designs))
        return designs.union([0], past if self.remembered_blocks else ())

    @property
    def correlation_blocks(self) -> int:
        """Over how many blocks the MSE stays correlated; 0 if the blocks are independent."""
        slots = 0.0
        if self.is_moving:
            slots = 1 / max(self.channel.motion_hz * self.run.slot_seconds, 1e-18)
        if self.presence:
            slots = max(slots, 1 / self.presence.redraw_probability)
        span = ceil(slots / self.run.slots_per_block) + self.blocks_in_flight
        if self.channel.distinct_blocks:  # a filter's memory outlasts its effect several times over
            span += self.remembered_blocks // 4
        if self.blocks_per_scan > 1:
            span += self.blocks_per_scan
        return max(span, 1) if self.channel.distinct_blocks or self.data.path else span
