"""The actor for the devices: their dropouts, and their synchronisation errors.

At the start of each coherence block, every device draws a Gaussian phase error φ, timing error τ
and carrier frequency offset (CFO) ν. On the subcarrier at the frequency offset f, and the time t
into the block, they multiply the device's data by

    exp(j (φ - 2π f τ + 2π ν t)).

The pilots are not affected, so these are the errors that remain after channel estimation.
"""

import numpy as np

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.arrays import Complex, Mask, Real, keyed_rng
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import Event


class Devices:
    """The current state of all K devices.

    Attributes:
        active: An index that selects the transmitting devices along any device axis.
        version: A counter that rises whenever `active` or the synchronisation errors change.
        has_cfo: Whether a CFO rotates the devices' signals from slot to slot.
    """

    def __init__(self, clock: Clock, point: Point, recorder: Recorder) -> None:
        self._clock = clock
        self._point = point
        self._recorder = recorder
        self._rotation: Complex | None = None  # [subcarrier, device], exp(j (φ - 2π f τ))
        self._cfo_cycles_per_slot: Real | None = None  # [device]
        self.active: slice | Mask = slice(None)
        self.version = 0
        errors = point.devices
        self.has_cfo = bool(errors.frequency_error_hz)
        if errors.phase_error_deg or errors.timing_error_s or errors.frequency_error_hz:
            clock.spawn(self._synchronise())
        if point.presence:
            self.active = point.presence.at(clock.start)
            self._recorded_until = clock.start
            clock.on_catch_up(self._record_presence)
            clock.spawn(self._run_dropouts(point.presence, self.active))

    def effective_precoders(self, precoders: Complex) -> Complex:
        """Returns the active devices' precoders, rotated by their phase and timing errors.

        The argument and the result are `[subcarrier, device, device_antenna, stream]`.
        """
        W = precoders if self._rotation is None else precoders * self._rotation[..., None, None]
        return W[:, self.active]

    def cfo_rotation(self, start: int, stop: int) -> Complex | None:
        """Returns exp(j 2π ν t) `[slot, active device]` in these slots, or None without a CFO."""
        if self._cfo_cycles_per_slot is None:
            return None
        slots_into_block = np.arange(start, stop) % self._clock.slots_per_block
        cycles = np.outer(slots_into_block, self._cfo_cycles_per_slot[self.active])
        return np.exp(2j * np.pi * cycles)

    def draw_error(self, kind: str, block: int, std: float) -> Real:
        """Returns each device's "phase", "timing" or "frequency" error `[device]` in this block.

        The errors are Gaussian with the standard deviation `std`, and the same in every call.
        """
        point = self._point
        return keyed_rng(point.seed, kind, block).normal(0, std, point.system.devices)

    def _draw_and_record_error(self, kind: str, block: int, std: float) -> Real:
        error = self.draw_error(kind, block, std)
        self._recorder.record_block(f"{kind}_error", block, error)
        return error

    def _synchronise(self) -> Process:
        """Gives every device new synchronisation errors at the start of each block."""
        point = self._point
        stds = point.devices
        for block, start, _ in self._clock.split_slots(self._clock.slots_per_block):
            yield self._clock.wait_until(start)
            self._clock.catch_up()
            phases = self._draw_and_record_error("phase", block, np.radians(stds.phase_error_deg))
            delays = self._draw_and_record_error("timing", block, stds.timing_error_s)
            delay_cycles = np.outer(point.ofdm.offsets_hz, delays)
            self._rotation = np.exp(1j * (phases - 2 * np.pi * delay_cycles))
            if stds.frequency_error_hz:
                cfo_hz = self._draw_and_record_error("frequency", block, stds.frequency_error_hz)
                self._cfo_cycles_per_slot = cfo_hz * point.run.slot_seconds
            self.version += 1

    def _run_dropouts(self, presence: Presence, active: Mask) -> Process:
        """Updates the mask `active` in place whenever a device drops out or returns."""
        clock = self._clock
        yield clock.wait_until(clock.start)
        # The mask already includes the changes in the first slot, so those only need recording.
        previously_active = presence.at(clock.start - 1) if clock.start else np.ones_like(active)
        for device in (previously_active != active).nonzero()[0].tolist():
            event = Event.RETURN if active[device] else Event.DROPOUT
            self._recorder.record_event(event, device=device)
        for slot, device in presence.changes(clock.start, clock.stop):
            yield clock.wait_until(slot)
            clock.catch_up()
            active[device] = not active[device]
            self.version += 1
            event = Event.RETURN if active[device] else Event.DROPOUT
            self._recorder.record_event(event, device=device)

    def _record_presence(self) -> None:
        """Records which devices transmitted in the slots since the last call."""
        if self._clock.slot > self._recorded_until:
            now = self._clock.slot
            self._recorder.record_slots("transmitting", self._recorded_until, now, self.active)
            self._recorded_until = now
