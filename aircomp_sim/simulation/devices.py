"""The devices: whether they are there, and their oscillators."""

import numpy as np

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.arrays import Complex, Mask, Real, keyed_rng
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import Event


class Devices:
    """All K devices.

    Attributes:
        active: Selects those that transmit, from any array over devices.
        changes: Rises whenever the same precoders would give other signals than before.
        is_drifting: Whether a carrier frequency offset (CFO) rotates their signals slot by slot.
    """

    def __init__(self, clock: Clock, point: Point, recorder: Recorder) -> None:
        self._clock = clock
        self._point = point
        self._recorder = recorder
        self._rotation: Complex | None = None
        self._turns_per_slot: Real | None = None
        self.active: slice | Mask = slice(None)
        self.changes = 0
        errors = point.devices
        self.is_drifting = bool(errors.frequency_error_hz)
        if errors.phase_error_deg or errors.timing_error_s or errors.frequency_error_hz:
            clock.spawn(self._synchronise())
        if point.presence:
            self.active = point.presence.at(clock.start)
            self._noted = clock.start
            clock.on_change(self._note_presence)
            clock.spawn(self._come_and_go(point.presence, self.active))

    def applied(self, precoders: Complex) -> Complex:
        """W [subcarrier, active device, device_antenna, stream] as it leaves the devices."""
        W = precoders if self._rotation is None else precoders * self._rotation[..., None, None]
        return W[:, self.active]

    def drift(self, start: int, stop: int) -> Complex | None:
        """[slot, active device]: the further turn from their frequency errors, if they have any."""
        if self._turns_per_slot is None:
            return None
        elapsed = np.arange(start, stop) % self._clock.slots_per_block
        return np.exp(2j * np.pi * np.outer(elapsed, self._turns_per_slot[self.active]))

    def draw_error(self, kind: str, block: int, spread: float) -> Real:
        """Returns each device's "phase", "timing" or "frequency" error in this block."""
        point = self._point
        return keyed_rng(point.seed, kind, block).normal(0, spread, point.system.devices)

    def _error(self, kind: str, block: int, spread: float) -> Real:
        error = self.draw_error(kind, block, spread)
        self._recorder.block(f"{kind}_error", block, error)
        return error

    def _synchronise(self) -> Process:
        """The synchronisation at each block's start leaves every device with Gaussian errors."""
        point = self._point
        spreads = self._point.devices
        for block, start, _ in self._clock.spans(self._clock.slots_per_block):
            yield self._clock.until(start)
            self._clock.settle()
            phases = self._error("phase", block, np.radians(spreads.phase_error_deg))
            delays = self._error("timing", block, spreads.timing_error_s)
            late = np.outer(point.ofdm.offsets_hz, delays)
            self._rotation = np.exp(1j * (phases - 2 * np.pi * late))
            if spreads.frequency_error_hz:
                shifts = self._error("frequency", block, spreads.frequency_error_hz)
                self._turns_per_slot = shifts * point.run.slot_seconds
            self.changes += 1

    def _come_and_go(self, presence: Presence, active: Mask) -> Process:
        clock = self._clock
        yield clock.until(clock.start)
        before = presence.at(clock.start - 1) if clock.start else np.ones_like(active)
        for device in (before != active).nonzero()[0].tolist():
            self._recorder.event(Event.RETURN if active[device] else Event.DROPOUT, device=device)
        for slot, device in presence.changes(clock.start, clock.stop):
            yield clock.until(slot)
            clock.settle()
            active[device] = not active[device]
            self.changes += 1
            self._recorder.event(Event.RETURN if active[device] else Event.DROPOUT, device=device)

    def _note_presence(self) -> None:
        if self._clock.slot > self._noted:
            self._recorder.slots("transmitting", self._noted, self._clock.slot, self.active)
            self._noted = self._clock.slot
