"""The actor for the devices: their dropouts, oscillators and residual synchronisation errors.

At the start of each coherence block, every device draws a Gaussian phase error φ, timing error τ
and carrier frequency offset (CFO) ν. On the subcarrier at the frequency offset f, and the time t
into the block, they multiply the device's data by

    exp(j (φ - 2π f τ + 2π ν t)).

The pilots are not affected, so these are the errors that remain after channel estimation. The
oscillators of `hardware/oscillators` rotate the pilots too, and go on from block to block.
"""

import numpy as np

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.arrays import Complex, Mask, Real, keyed_rng
from aircomp_sim.hardware.oscillators.base import PhaseProcess
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import PIECE, Event


class Devices:
    """The current state of all K devices.

    Attributes:
        active: An index that selects the transmitting devices along any device axis.
        version: A counter that rises whenever `active` or the synchronisation errors change.
        oscillators: The process of the oscillators' phases, or None if they are perfect.
        is_drifting: Whether the phases of the devices' data change from slot to slot.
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
        self.oscillators = point.oscillators.build(point.link_parameters)
        self.is_drifting = bool(errors.frequency_error_hz or self.oscillators)
        if errors.has_sync_errors:
            clock.spawn(self._synchronise())
        if self.oscillators and recorder.has_chunk:
            self._record_oscillators(self.oscillators)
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

    def oscillator_rotation(self, start: int, stop: int) -> Complex | None:
        """Returns exp(jθ) `[slot, device]` for the oscillators' phases, or None without any."""
        if not self.oscillators:
            return None
        return np.exp(1j * self.oscillators.phase(np.arange(start, stop)))

    def start_phase(self, block: int) -> Real:
        """Returns the oscillators' phases `[device]` in a block's first slot, without jitter."""
        assert self.oscillators
        return self.oscillators.slow_phase(np.array([block * self._clock.slots_per_block]))[0]

    def data_rotation(self, start: int, stop: int) -> Complex | None:
        """Returns exp(j (θ + 2π ν t)) `[slot, active device]`, or None unless `is_drifting`."""
        rotation = self.oscillator_rotation(start, stop)
        if self._cfo_cycles_per_slot is not None:
            slots_into_block = np.arange(start, stop) % self._clock.slots_per_block
            by_cfo = np.exp(2j * np.pi * np.outer(slots_into_block, self._cfo_cycles_per_slot))
            rotation = by_cfo if rotation is None else rotation * by_cfo
        return None if rotation is None else rotation[:, self.active]

    def _record_oscillators(self, oscillators: PhaseProcess) -> None:
        """Records the oscillators' phases in the whole chunk, as far as they are asked for."""
        recorder = self._recorder
        for block, start, stop in self._clock.split_slots(PIECE):
            if recorder.is_recording("oscillator_phase"):
                phases = oscillators.phase(np.arange(start, stop))
                recorder.record_slots("oscillator_phase", start, stop, phases)
            if recorder.is_recording("oscillator_start_phase"):
                recorder.record_block("oscillator_start_phase", block, self.start_phase(block))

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
        """Updates the mask `active` in place whenever a device drops out or returns.

        What happens while the link sleeps shows as changes in the next block's first slot.
        """
        clock = self._clock
        sleep_slots = clock.slots_per_block - clock.awake_slots
        periods = clock.split_slots(clock.awake_slots)
        for _, start, stop in periods if sleep_slots else [(0, clock.start, clock.stop)]:
            yield clock.wait_until(start)
            clock.catch_up()
            follows_sleep = start % clock.slots_per_block == 0
            last_awake_slot = start - 1 - (sleep_slots if follows_sleep else 0)
            active[:] = presence.at(last_awake_slot) if start else True
            for device in (active != presence.at(start)).nonzero()[0].tolist():
                self._toggle_presence(active, device)
            for slot, device in presence.changes(start, stop):
                yield clock.wait_until(slot)
                clock.catch_up()
                self._toggle_presence(active, device)

    def _toggle_presence(self, active: Mask, device: int) -> None:
        """Makes a present device drop out, or an absent one return."""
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
