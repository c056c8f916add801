"""The description of one sweep point, and how its coherence blocks depend on each other."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, lcm

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.coupled import CoupledArrayChannel, OpenCircuitChannel
from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters, StoredBlocks
from aircomp_sim.channels.presence import Presence
from aircomp_sim.channels.slow_motion import with_long_spans
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT, count
from aircomp_sim.estimation.base import Estimator
from aircomp_sim.hardware.cascade import Cascade
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.hardware.oscillators import Oscillators
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.references.base import Reference
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.devices import DeviceImpairments
from aircomp_sim.settings.downlink import Downlink
from aircomp_sim.settings.interference import Interference
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.settings.recording import Recording
from aircomp_sim.settings.schedule import Run, Timing
from aircomp_sim.settings.system import System


@dataclass(frozen=True, kw_only=True)
class Point:
    """All that is needed to simulate one sweep point: the top-level keys and each table's owner.

    It holds no open file, so it can be sent to a worker in another process or on another machine.
    """

    name: str = key(
        TEXT, "scenario", "The scenario's name, for titles and tables", otherwise="the file's stem"
    )
    seed: int = key(count(0, 2**63 - 1), 1, "The seed from which all random numbers follow")

    system: System
    ofdm: Ofdm
    array: AntennaArray
    channel: ChannelModel
    interference: Interference
    data: Data
    csi: Estimator
    timing: Timing
    devices: DeviceImpairments
    oscillators: Oscillators
    downlink: Downlink
    run: Run
    receivers: tuple[Receiver, ...]
    references: tuple[Reference, ...]
    consumption: Consumption
    record: Recording

    @property
    def link_parameters(self) -> LinkParameters:
        """The link's sizes, frequencies, timing and powers, as a channel model needs them."""
        return LinkParameters(
            self.seed,
            self.system.shape,
            self.system.carrier_hz,
            self.run.slot_seconds,
            self.run.blocks,
            self.ofdm.offsets_hz,
            self.array,
            self.system.streams,
            self.system.budgets,
            self.system.noise_power,
        )

    def build_channel(self, stored: StoredBlocks) -> Channel:
        """Returns the devices' channel to the antennas."""
        return self.array_channel(self.channel, self.link_parameters, stored)

    def array_channel(
        self, model: ChannelModel, link: LinkParameters, stored: StoredBlocks
    ) -> Channel:
        """Returns a model's channel to the antennas, or with coupling to their open circuits."""
        channel = model.build(link, stored)
        if self.array.load:
            couple = CoupledArrayChannel if model.has_isolated_elements else OpenCircuitChannel
            channel = couple(channel, self.array)
        periods_per_slot = model.motion_hz * self.run.slot_seconds
        return with_long_spans(channel, periods_per_slot, self.run.slots_per_block)

    @property
    def grid(self) -> tuple[int, int]:
        """The resource grid of a time slot: its numbers of subcarriers and of streams, (S, L)."""
        return self.ofdm.count, self.system.streams

    @cached_property
    def presence(self) -> Presence | None:
        """The random process of the devices' dropouts, or None if all devices always transmit."""
        return self.devices.build_presence(self.seed, self.system.devices)

    @cached_property
    def transmit_cascade(self) -> Cascade:
        """The nonlinearities at each device antenna, such as the power amplifier (PA)."""
        waveform = self.ofdm.waveform
        antenna_power = self.system.budgets[:, None] / self.system.device_antennas
        impairments = self.devices.impairments
        return Cascade.from_optional(each.build(waveform, antenna_power) for each in impairments)

    def is_distorted(self, hardware: Hardware) -> bool:
        """Returns whether the signal path to this receiver has a nonlinearity."""
        return bool(self.transmit_cascade or hardware.receive_cascade)

    def has_exact_mse(self, hardware: Hardware) -> bool:
        """Returns whether the analytic MSE of this receiver is exact.

        It rests on the Bussgang decomposition, which assumes that a nonlinearity has a Gaussian
        input. Users' data is not Gaussian, and neither is the output of another nonlinearity.
        """
        nonlinearities = len(self.transmit_cascade) + len(hardware.receive_cascade)
        return nonlinearities <= (0 if self.data.path else 1)

    @property
    def sample_rate(self) -> float:
        """The sample rate of the ADCs and the baseband in Hz, for their power consumption."""
        ofdm_bandwidth = (self.ofdm.subcarriers or 0) * self.ofdm.spacing_hz
        bandwidth = ofdm_bandwidth or self.system.bandwidth_hz
        return self.consumption.sample_rate(bandwidth, self.run.slot_seconds)

    def watts(self, receiver: Receiver) -> dict[str, float]:
        """Returns a receiver's power consumption in watts, for each of `POWER_CATEGORIES`."""
        slots_per_design = self.run.slots_per_block * (receiver.frame.beam_sweep_interval or 1)
        design_watts = 1e-3 * receiver.design_mj / (slots_per_design * self.run.slot_seconds)
        counts = receiver.hardware.count_consumers(receiver.chains)
        return self.consumption.awake_watts(counts, self.sample_rate) | {"design": design_watts}

    @property
    def blocks_for_data(self) -> int | None:
        """The number of blocks after which every receiver has received the whole data file.

        It is None if there is no data file, or if its samples are repeated.
        """
        data_slots = self.data.count_slots(self.grid)
        return data_slots and max(
            each.frame.blocks_needed_for(data_slots) for each in self.receivers
        )

    @cached_property
    def awake_slots(self) -> int:
        """The slots at a block's start in which any receiver can be awake.

        Only these slots are simulated and recorded. Without `run.data_slots`, they are all.
        """
        return max(receiver.frame.max_awake_slots for receiver in self.receivers)

    @property
    def is_moving(self) -> bool:
        """Whether the channel has a Doppler spread, and so changes from slot to slot."""
        return self.channel.motion_hz > 0

    @property
    def varies_within_blocks(self) -> bool:
        """Whether the analytic MSE can change from slot to slot within a block."""
        drifts = self.is_moving or self.devices.frequency_error_hz or self.oscillators
        return bool(drifts or self.presence or self.timing.design_latency_slots or self.data.path)

    @property
    def blocks_in_flight(self) -> int:
        """The greatest age of the design in use, in blocks, which follows from the design latency.

        If only some blocks have a beam sweep, the design from one can arrive after the shorter
        pilots of a later block. That adds one block. A link that sleeps waits for its designs.
        """
        if self.run.data_slots:
            return 0
        lag = ceil(self.timing.design_latency_slots / self.run.slots_per_block)
        if lag > 0 and self.blocks_per_beam_sweep > 1:
            return lag + 1
        return lag

    @property
    def blocks_per_beam_sweep(self) -> int:
        """The most blocks for which any receiver keeps the F from one beam sweep."""
        return max(receiver.frame.beam_sweep_interval or 1 for receiver in self.receivers)

    @property
    def common_fresh_start_interval(self) -> int:
        """The period, in blocks, at which all receivers' searches start from scratch together."""
        return lcm(*(each.fresh_start_interval for each in self.receivers))

    def required_design_blocks(self, block: int) -> set[int]:
        """Returns the blocks whose designs this block's result depends on, including itself.

        Those are the designs that the latency can put in use during the block, the chains of warm
        starts that lead to them, and the beam sweeps that gave their F.
        """
        lag = self.blocks_in_flight
        designs = {max(0, block - age) for age in (0, lag - 2, lag - 1, lag) if age >= 0}
        designs.update(*(each.warm_start_blocks(b) for each in self.receivers for b in designs))
        return designs | {
            each.frame.beam_sweep_block_for(b) for each in self.receivers for b in designs
        }

    @cached_property
    def remembered_blocks(self) -> int:
        """The number of earlier blocks whose pilots a channel estimate may use."""
        return max(self.csi.remembered_blocks(each.context) for each in self.receivers)

    def required_channel_blocks(self, blocks: range) -> set[int]:
        """Returns the blocks whose channels are needed to simulate `blocks`.

        Block 0 is always among them, since a channel estimator may look at it. So is the block in
        which each design's downlink pilots are sent.
        """
        designs = set().union(*map(self.required_design_blocks, blocks))
        pilot_history = range(min(designs) - self.remembered_blocks, max(designs))
        if self.downlink.uses_reciprocity:
            lag = self.timing.design_latency_slots // self.run.slots_per_block
            designs |= {block + lag for block in designs}
        return designs.union([0], pilot_history if self.remembered_blocks else ())

    @property
    def correlation_blocks(self) -> int:
        """The number of blocks over which the MSE stays correlated; 0 if they are independent."""
        correlation_slots = 0.0
        if self.is_moving:  # one Doppler period
            correlation_slots = 1 / max(self.channel.motion_hz * self.run.slot_seconds, 1e-18)
        if self.presence:
            correlation_slots = max(correlation_slots, 1 / self.presence.redraw_probability)
        if phases := self.oscillators.build(self.link_parameters):
            correlation_slots = max(correlation_slots, phases.correlation_slots)
        blocks = ceil(correlation_slots / self.run.slots_per_block) + self.blocks_in_flight
        if self.channel.distinct_blocks:
            # The Wiener filter's memory is several times longer than its effect on the MSE.
            blocks += self.remembered_blocks // 4
        if self.blocks_per_beam_sweep > 1:
            blocks += self.blocks_per_beam_sweep
        if self.channel.distinct_blocks or self.data.path:  # a file's blocks may be correlated
            return max(blocks, 1)
        return blocks
