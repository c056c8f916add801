"""The one path that pilots and data take from the devices to a receiver's outputs:

    symbols or pilots -> oscillator -> PA -> channel -> + interference + noise
                      -> ports -> analog network -> ADC -> baseband matrix

"PA" and "ADC" stand for the cascades of `hardware/impairments.py`. This file moves the data along
the path and `pilot_path.py` the pilots. `path_model.py` follows it with the statistics for the
analytic MSE.

The oscillators rotate pilots and data alike. The residual errors of [devices] rotate only the data.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aircomp_sim.channels.base import AntennaSubset, Statistics
from aircomp_sim.core.arrays import (
    Complex,
    Integers,
    Real,
    apply_per_subcarrier,
)
from aircomp_sim.estimation.base import PilotSamples
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.ports import Ports
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.clock import Clock
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.interferers import InterferenceCsi
from aircomp_sim.simulation.medium import Medium, Propagate
from aircomp_sim.simulation.path_model import OutputModel, PathModel
from aircomp_sim.simulation.pilot_path import PilotPath
from aircomp_sim.simulation.records import PIECE

_MAX_ENTRIES = 2**18  # in the Bussgang statistics of one batch of slots
# If the ADCs' statistics may be interpolated, the path carries this many batches at once.
_BATCHES = 8


class DataOutputs(NamedTuple):
    """The receiver's outputs in some data slots.

    Attributes:
        samples: [slot, subcarrier, stream], the simulated outputs.
        model: Their analytic statistics. It is the very same object for as long as they hold.
        clipping: [2, slot], the energy of the clipping error at the outputs and its expectation.
            It is None unless the path has a nonlinearity and the analytic MSE is exact.
    """

    samples: Complex
    model: OutputModel
    clipping: Real | None


class _Connection(NamedTuple):
    """The path for data, which holds until the design, the devices or the channel change."""

    decision: Decision
    state: tuple[int, ...]
    drift: Complex | None
    propagate: Propagate
    model: PathModel


class SignalPath:
    """Carries pilots and data from all devices to one receiver.

    Attributes:
        ports: Where the receiver meets its antennas.
    """

    def __init__(
        self,
        point: Point,
        clock: Clock,
        devices: Devices,
        medium: Medium,
        receiver: Receiver,
        ports: Ports,
    ) -> None:
        hardware = receiver.hardware
        self._transmit = point.transmit_cascade
        self._devices = devices
        self._medium = medium
        self._own_antennas = AntennaSubset(hardware.elements, medium.antennas)
        self.ports = ports
        self._receive = hardware.receive_cascade
        self._interference_csi = None
        if medium.interferers and receiver.rejects_interference:
            self._interference_csi = InterferenceCsi(point, medium.interferers, hardware)

        self._pilot_path = PilotPath(point, devices, medium, hardware, ports)
        self._clock = clock
        self._has_exact_mse = point.has_exact_mse(hardware)
        self._is_time_varying = medium.is_moving or devices.is_drifting
        self._connection: _Connection | None = None
        self._chain_noise = np.empty(0, complex)
        self._chain_noise_start = 0

        K, _, N = point.system.shape
        S, L = point.grid
        self._linear_outputs = hardware.chains if self._receive else L
        self._batch_slots = PIECE
        if self._is_time_varying and point.is_distorted(hardware):
            entries_per_slot = S * self._linear_outputs * (self._linear_outputs + K * N)
            self._batch_slots = max(1, _MAX_ENTRIES // entries_per_slot)

    def max_slots(self, decision: Decision) -> int:
        """Returns the most data slots that `carry_data` should be given at once."""
        has_only_adcs = self._receive and not self._transmit
        if self._is_time_varying and has_only_adcs and decision.symbol_covariance is None:
            return _BATCHES * self._batch_slots
        return self._batch_slots

    def true_channel(self, block: int) -> Complex:
        """Returns the channel to the ports in the block's first slot; see `PilotChannel`."""
        H = self._own_antennas.map_channel(self._medium.channel_at_start_of(block))
        H = self.ports.map_channel(H)
        if not self._devices.oscillators:
            return H
        return H * np.exp(1j * self._devices.start_phase(block))[:, None, None]

    def statistics(self, block: int) -> Statistics:
        """Returns the statistics of the channel to the ports, which an estimator may assume.

        The oscillators make the phase of any line of sight unknown.
        """
        statistics = self._own_antennas.map_statistics(self._medium.statistics(block))
        statistics = self.ports.map_statistics(statistics)
        if self._devices.oscillators and statistics.mean is not None:
            return replace(statistics, is_phase_known=False)
        return statistics

    def interference(self, block: int, intervals: Integers) -> KnownInterference:
        """Returns the interference that the controller assumes; see `PilotChannel`."""
        if not self._interference_csi:
            return KnownInterference()
        return self._interference_csi.known_in(block, intervals)

    def carry_data(
        self, decision: Decision, symbols: Complex, start: int, stop: int
    ) -> DataOutputs:
        """Carries the symbols [slot, subcarrier, device, stream] of the slots from `start` on."""
        *_, drift, propagate, model = self._connect(decision, start, stop)
        symbols = symbols[:, :, self._devices.active]
        if drift is not None:
            symbols = symbols * drift[:, None, :, None]

        sent = symbols
        if self._transmit:
            drive = (model.precoders @ symbols[..., None])[..., 0].swapaxes(1, 2)
            sent = model.transmit.apply(drive, model.transmit_powers).swapaxes(1, 2)

        samples = propagate(sent, start, partial(self._draw_chain_noise, start, stop))
        outputs = model.at_outputs(symbols)
        clipping = None

        if self._transmit and self._has_exact_mse:
            error = model.transmit.clipping_error(drive, model.transmit_powers).swapaxes(1, 2)
            clipping = model.transmit_clipping(error)
        if self._receive:
            baseband = decision.configuration.baseband
            if self._has_exact_mse:
                error = self._receive.clipping_error(samples, outputs.receive_powers)
                clipping = outputs.clipping_energies(apply_per_subcarrier(baseband, error))
            samples = apply_per_subcarrier(
                baseband, self._receive.apply(samples, outputs.receive_powers)
            )
        return DataOutputs(samples, outputs, clipping)

    def _connect(self, decision: Decision, start: int, stop: int) -> _Connection:
        """Fuses the linear neighbours on the path, unless the last connection still holds.

        Without nonlinearities, everything from the precoders to the baseband matrix is one product.
        """
        state = (self._devices.version, self._medium.version, start * self._is_time_varying)
        last = self._connection
        if last and last.decision is decision and last.state == state:
            return last

        active = self._devices.active
        H = self._medium.current_channel(start, stop, active, self._own_antennas.antennas)
        g = self._medium.current_interferers(start, stop, self._own_antennas.antennas)
        W = self._devices.effective_precoders(decision.precoders)
        drift = self._devices.data_rotation(start, stop)
        response = decision.chain_response if self._receive else decision.response
        model = PathModel(
            H=H,
            interferers=g,
            precoders=W,
            drift=drift,
            active=active,
            decision=decision,
            response=response,
            ports=self.ports,
            transmit=self._transmit.select_devices(active),
            receive=self._receive,
            is_exact=self._has_exact_mse,
            batch_slots=self._batch_slots,
            previous=last.model if last else None,
        )
        if self._transmit:  # The precoders lie ahead of the nonlinearity, and cannot be fused.
            N = W.shape[2]
            W = np.broadcast_to(np.eye(N), (*W.shape[:3], N))
        front_end = self.ports.front_end_from_antennas(response.actual)
        propagate = self._medium.connect(H, W, front_end)
        self._connection = _Connection(decision, state, drift, propagate, model)
        return self._connection

    def _draw_chain_noise(self, start: int, stop: int) -> Complex:
        """Returns CN(0, 1) samples [slot, subcarrier, output] for the receiver's own noise."""
        if stop > self._chain_noise_start + len(self._chain_noise):
            self._chain_noise = self._clock.draw_gaussian(
                "chain noise", start, (self._linear_outputs,)
            )
            self._chain_noise_start = start
        return self._chain_noise[start - self._chain_noise_start : stop - self._chain_noise_start]

    def carry_pilots(
        self,
        block: int,
        pilots: Pilots,
        edges: Integers,
        front_ends: Sequence[FrontEnd],
        purpose: str,
    ) -> Iterator[PilotSamples]:
        """Carries pilots through one front end after the other; see `PilotChannel`."""
        return self._pilot_path.carry(block, pilots, edges, front_ends, purpose)
