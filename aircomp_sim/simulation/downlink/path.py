"""Carries the signals of a reciprocity-based downlink, over the same channel as the data.

The channel and the analog network are reciprocal, so the downlink has their transposes. The
oscillators are not: a device's phase θ multiplies what it sends by exp(jθ), and what it receives
by exp(−jθ).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from aircomp_sim.channels.base import ChannelSpan
from aircomp_sim.core.arrays import Complex, Real, complex_normal, keyed_rng
from aircomp_sim.hardware.ports import Ports
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.disturbance import Disturbance
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.pilot_cache import Superposition


@dataclass(frozen=True)
class DownlinkPath:
    """The path between one receiver and all devices, for slots that lie within one block.

    Slots are counted from the start of the run. As for the uplink pilots, the results depend only
    on the slots and not on the clock, and devices that have dropped out take part too.
    """

    point: Point
    devices: Devices
    medium: Medium
    hardware: Hardware
    ports: Ports

    def _replay(
        self, start: int, count: int, with_noise: bool
    ) -> Iterator[tuple[slice, ChannelSpan, Disturbance]]:
        """Yields runs of the `count` slots from `start`, with what `Medium.replay` gives for each.

        A run is given as a slice of those slots. The channel leads to this receiver's antennas.
        """
        block, offset = divmod(start, self.point.run.slots_per_block)
        antennas = self.hardware.elements
        for first, H, disturbance in self.medium.replay(
            block, range(offset, offset + count), with_noise
        ):
            run = slice(first - offset, first - offset + len(disturbance.white_noise))
            yield run, ChannelSpan(H.nodes[:, :, :, :antennas], H.weights), disturbance

    def correlate_at_devices(self, start: int, pilots: Complex, F: Complex) -> Complex:
        """Sends pilots through Fᵀ, and returns each device's correlation of its samples with them.

        Args:
            start: The slot in which the pilots begin.
            pilots: The source signals p `[slot, stream]`, which are the same on all subcarriers.
            F: `[subcarrier, stream, port]`, the true map whose transpose the pilots pass through.

        Returns:
            Σ conj(p) yᵀ `[subcarrier, device, stream, device_antenna]` over the slots, for a
            device's noiseless samples y = exp(−jθ) (F H_k)ᵀ p / 2.
        """
        F = self.ports.aggregation_from_antennas(F)
        rotation = self.devices.oscillator_rotation(start, start + len(pilots))
        correlation: Complex = np.zeros(1, complex)
        for run, H, _ in self._replay(start, len(pilots), with_noise=False):
            effective = H.interpolate(F[:, None] @ H.nodes)
            samples = (pilots[run, None, None, None] @ effective)[..., 0, :] / 2
            if rotation is not None:
                samples = samples * rotation[run, None, :, None].conj()
            correlation = correlation + np.einsum("tl,tskn->skln", pilots[run].conj(), samples)
        return correlation

    def carry_to_chains(
        self, start: int, sent: Complex, front_end: FrontEnd
    ) -> tuple[Complex, Real]:
        """Carries the devices' signals along the whole uplink, up to the baseband matrix.

        Args:
            start: The slot in which the signals begin.
            sent: `[slot, subcarrier, device, device_antenna]`, the inputs of the devices' PAs.
            front_end: The true map from the ports to the RF chains.

        Returns:
            The samples `[slot, subcarrier, rf_chain]`, and the variance `[rf_chain]` of the ADCs'
            distortion in them.
        """
        rotation = self.devices.oscillator_rotation(start, start + len(sent))
        if rotation is not None:
            sent = sent * rotation[:, None, :, None]
        sent = self.point.transmit_cascade.apply_with_agc(sent.swapaxes(1, 2), 0)[0].swapaxes(1, 2)
        from_antennas = self.ports.front_end_from_antennas(front_end)
        transfer = from_antennas.transfer
        signals = []
        white_noise = []
        for run, H, disturbance in self._replay(start, len(sent), with_noise=True):
            slots = slice(0, run.stop - run.start)
            pilots = Superposition.slot_by_slot(H, sent[run] / 2).behind(transfer, slots)
            signals.append(pilots + disturbance.interference_behind(transfer, slots))
            white_noise.append(disturbance.white_noise[..., : self.hardware.elements])
        shape = (*sent.shape[:2], self.hardware.chains)
        rng = keyed_rng(self.point.seed, "chain noise on the joint pilot", start)
        from_noise = self.medium.front_end_from_white_noise(from_antennas)
        noise = from_noise.output(np.concatenate(white_noise), partial(complex_normal, rng, shape))
        samples = np.concatenate(signals) + noise
        samples, powers = self.hardware.receive_cascade.apply_with_agc(samples, 0)
        if adc := self.hardware.adc:
            return samples, adc.quantiser.gain**2 * adc.distortion_ratio * powers[-1][0]
        return samples, np.zeros(self.hardware.chains)
