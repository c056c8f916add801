"""Carries pilots along the path of `signal_path.py`, from the devices to a receiver's RF chains.

A receiver with few RF chains sees only a few combinations of its antennas. So the front end is
multiplied into the channel first, and the pilots are superposed at its outputs.

A Wiener filter also needs pilots from before the run began. No other signal shares those slots, and
nothing of them is recorded. Their noise is therefore drawn at the front end's outputs, with the
covariance that the noise of the antennas would have there.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from aircomp_sim.channels.base import ChannelSpan
from aircomp_sim.core.arrays import Complex, Integers, keyed_rng
from aircomp_sim.estimation.base import PilotSamples
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.ports import Ports
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.host.gaussian import draw_complex_normal
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.pilot_cache import RadiatedPilots, Superposition


def _connect_front_end(
    medium: Medium, ports: Ports, noise_variance: float, from_ports: FrontEnd, is_before_run: bool
) -> tuple[Complex, FrontEnd]:
    """Returns the transfer matrix from the antennas, and the map from the medium's white noise.

    Before the run, that map has no inputs, and its own noise stands for all noise.
    """
    from_antennas = ports.front_end_from_antennas(from_ports)
    from_noise = medium.front_end_from_white_noise(from_antennas)
    if is_before_run:
        from_noise = FrontEnd(from_noise.transfer[..., :0], from_noise.total_noise(noise_variance))
    return from_antennas.transfer, from_noise


class PilotPath:
    """Carries the pilots of any block to one receiver, whatever the clock shows."""

    def __init__(
        self, point: Point, devices: Devices, medium: Medium, hardware: Hardware, ports: Ports
    ) -> None:
        self._point = point
        self._devices = devices
        self._medium = medium
        self._transmit = point.transmit_cascade
        self._receive = hardware.receive_cascade
        # A beam sweep returns to the same front ends in block after block.
        self._connect = lru_cache(hardware.beam_sweep_rounds + 1)(
            partial(_connect_front_end, medium, ports, point.system.noise_power)
        )

    def carry(
        self,
        block: int,
        pilots: Pilots,
        edges: Integers,
        front_ends: Sequence[FrontEnd],
        purpose: str,
    ) -> Iterator[PilotSamples]:
        """Carries pilots through one front end after the other; see `PilotChannel.carry_pilots`."""
        rng = keyed_rng(self._point.seed, purpose, block)
        connections = [self._connect(each, block < 0) for each in front_ends]
        slots = range(edges[0], edges[-1])
        radiated = self._medium.pilot_cache.get(block, slots, pilots, self._radiate)

        def at_chains() -> Iterator[PilotSamples]:
            for start, source, superposition, disturbance in radiated:
                first, last = np.searchsorted(edges, (start, start + len(source) - 1), "right") - 1
                for index in range(first, last + 1):
                    stop = min(edges[index + 1] - start, len(source))
                    part = slice(max(edges[index] - start, 0), stop)
                    transfer, from_noise = connections[index]
                    white_noise = disturbance.white_noise[part, :, : from_noise.transfer.shape[2]]
                    shape = (*white_noise.shape[:2], transfer.shape[1])
                    draw_own_noise = partial(draw_complex_normal, rng, shape, 1.0)
                    samples = from_noise.output(white_noise, draw_own_noise)
                    samples += superposition.behind(transfer, part)
                    samples += disturbance.interference_behind(transfer, part)
                    yield PilotSamples(index, source[part], samples)

        return self._distort_rounds(at_chains(), pilots.length) if self._receive else at_chains()

    def _radiate(self, block: int, slots: range, pilots: Pilots) -> Iterator[RadiatedPilots]:
        """Yields what arrives at all the array's antennas, which every receiver shares."""
        superpose = self._build_superposition(pilots)
        for start, H, disturbance in self._medium.replay(block, slots, with_noise=block >= 0):
            source = pilots.source(block, np.arange(start, start + len(disturbance.white_noise)))
            first = block * self._point.run.slots_per_block + start
            rotation = self._devices.oscillator_rotation(first, first + len(source))
            sent = source if rotation is None else source * rotation[..., None]
            yield RadiatedPilots(start, source, superpose(H, sent), disturbance)

    def _build_superposition(
        self, pilots: Pilots
    ) -> Callable[[ChannelSpan, Complex], Superposition]:
        """Returns the map from the channel and `Pilots.source` to ½ Σ H_k c_k at the antennas."""
        S, _ = self._point.grid
        spectrum = pilots.spectrum(S)
        if self._transmit and spectrum is None:
            spectrum = np.ones((S, *pilots.comb_offsets.shape), complex)

        def distort(signals: Complex) -> Complex:
            """Passes [slot, subcarrier, device, device_antenna] through the transmit cascade."""
            return self._transmit.apply_with_agc(signals.swapaxes(1, 2), 0)[0].swapaxes(1, 2)

        def slot_by_slot(H: ChannelSpan, source: Complex) -> Superposition:
            return Superposition.slot_by_slot(H, distort(source[:, None] * spectrum) / 2)

        def fused(H: ChannelSpan, source: Complex) -> Superposition:
            return Superposition.factored(H, spectrum, source / 2)

        if not self._transmit.is_phase_invariant:
            return slot_by_slot
        if self._transmit:  # The slots differ only in their phases, so one stands for all.
            spectrum = distort((spectrum * pilots.amplitudes)[None])[0] / pilots.amplitudes
        return fused

    def _distort_rounds(
        self, at_chains: Iterator[PilotSamples], round_slots: int
    ) -> Iterator[PilotSamples]:
        """Passes whole pilot rounds through the receive cascade. The AGC is set for each round."""
        waiting: list[tuple[Complex, Complex]] = []
        for index, new_source, new_samples, _ in at_chains:
            source, samples = map(
                np.concatenate, zip(*waiting, (new_source, new_samples), strict=True)
            )
            whole = len(samples) - len(samples) % round_slots
            waiting = [(source[whole:], samples[whole:])]
            if whole:
                rounds = samples[:whole].reshape(-1, round_slots, *samples.shape[1:])
                rounds, powers = self._receive.apply_with_agc(rounds, 1)
                outputs = rounds.reshape(whole, *samples.shape[1:])
                yield PilotSamples(index, source[:whole], outputs, powers[-1][:, 0])
