"""The devices: their symbols, whether they are there, and their oscillators."""

import numpy as np

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.arrays import Complex, Mask, stream
from aircomp_sim.link.point import Point
from aircomp_sim.results.records import PIECE, Event
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.recorder import Recorder


class Devices:
    """All K devices.

    Attributes:
        active: Selects those that transmit, from any array over devices.
        count: How many those are.
        changes: Rises whenever the same precoders would give other signals than before.
    """

    def __init__(self, clock: Clock, point: Point, recorder: Recorder, has_data: bool) -> None:
        self._clock, self._point, self._recorder = clock, point, recorder
        self._symbols, self._drawn_from = np.empty(0, complex), 0
        self._rotation = np.ones(self._point.system.devices, complex)
        self.active: slice | Mask = slice(None)
        self.count, self.changes = self._point.system.devices, 0
        if not has_data:
            clock.spawn(self._sense())
        if self._point.devices.phase_error_deg:
            clock.spawn(self._synchronise())
        if point.presence:
            self.active = point.presence.at(clock.start)
            self.count, self._noted = int(self.active.sum()), clock.start
            clock.on_change(self._note_presence)
            clock.spawn(self._come_and_go(point.presence, self.active))

    def symbols(self, start: int, stop: int) -> Complex:
        """The Gaussian s [slot, device, stream]."""
        return self._symbols[start - self._drawn_from : stop - self._drawn_from]

    def applied(self, precoders: Complex) -> Complex:
        """W [active device, device_antenna, stream] as it leaves the devices."""
        return (precoders * self._rotation[:, None, None])[self.active]

    def _sense(self) -> Process:
        system = self._point.system
        for _, start, stop in self._clock.spans(PIECE):
            yield self._clock.until(start)
            self._clock.settle()
            self._symbols = self._clock.draw("symbols", start, (system.devices, system.streams))
            self._drawn_from = start
            self._recorder.slots("symbols", start, stop, self._symbols)

    def _synchronise(self) -> Process:
        """Each block's synchronisation leaves every device with a Gaussian phase error."""
        spread = np.radians(self._point.devices.phase_error_deg)
        for block, start, _ in self._clock.spans(self._clock.slots_per_block):
            yield self._clock.until(start)
            self._clock.settle()
            error = stream(self._point.seed, "phase", block).normal(0, spread, len(self._rotation))
            self._rotation = np.exp(1j * error)
            self.changes += 1
            self._recorder.block("phase_error", block, error)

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
            self.count = int(active.sum())
            self.changes += 1
            self._recorder.event(Event.RETURN if active[device] else Event.DROPOUT, device=device)

    def _note_presence(self) -> None:
        if self._clock.slot > self._noted:
            self._recorder.slots("transmitting", self._noted, self._clock.slot, self.active)
            self._noted = self._clock.slot
