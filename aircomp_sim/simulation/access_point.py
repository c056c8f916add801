"""An access point with one receiver: its frame of pilots, design and data."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.controller import Controller
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.leakage import MEASURED_BLOCKS, Leakage
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.path_model import OutputModel
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import CLIPPING, MEANS, Event, Tally
from aircomp_sim.simulation.scores import score
from aircomp_sim.simulation.signal_path import SignalPath
from aircomp_sim.simulation.symbol_sources import Average, SymbolSource

# A design is worked out when it is first looked at. Most of those that were requested before a
# chunk began are replaced before it uses them.
_Pending = Callable[[], Decision]


class World(NamedTuple):
    """What all access points share: they see the same channels, devices and noise."""

    point: Point
    clock: Clock
    recorder: Recorder
    devices: Devices
    medium: Medium


class AccessPoint:
    """Listens with one of the point's receivers, as if the others were not there."""

    def __init__(
        self,
        world: World,
        index: int,
        path: SignalPath,
        controller: Controller,
        source: SymbolSource,
    ) -> None:
        self._point, self._clock, self._recorder, self._devices, self._medium = world
        self._index = index
        self._controller = controller
        self._source = source
        clock = world.clock
        self._receiver = world.point.receivers[index]
        self._prefix = f"{self._receiver.name}/"
        self._in_force: _Pending | None = None
        self._path = path
        self._averaging: tuple[OutputModel, Average] | None = None
        self._sounding = False
        self._settled = clock.start
        clock.on_change(self._settle)
        clock.spawn(self._frames())

    def _frames(self) -> Process:
        clock = self._clock
        block = self._clock.first_block
        while True:
            yield clock.until(block * clock.slots_per_block)
            self._settle()
            design: _Pending = cache(partial(self._controller.decide, block))
            if self._recorder.keeps_block(block):
                self._record_design(block, design())
            if pilot_slots := self._receiver.frame.pilot_slots(block):
                self._sounding = True
                self._recorder.event(Event.PILOTS, self._index, block=block)
                yield clock.timeout(pilot_slots)
                self._settle()
                self._sounding = False
            self._recorder.event(Event.DESIGN_REQUESTED, self._index, block=block)
            clock.spawn(self._deliver(block, design))
            block += 1

    def _deliver(self, block: int, design: _Pending) -> Process:
        yield self._clock.timeout(self._point.timing.design_latency_slots)
        self._settle()
        self._in_force = design
        self._recorder.event(Event.DESIGN_APPLIED, self._index, block=block)

    def _settle(self) -> None:
        start = self._settled
        stop = self._clock.slot
        if stop <= start:
            return
        self._settled = stop
        sums = self._recorder.tally(self._index, start)
        if self._sounding:
            sums[Tally.PILOTS] += stop - start
        elif not self._source.weights[self._devices.active].any():  # no device that counts is there
            sums[Tally.OUTAGES] += stop - start
            self._note_lost(*self._source.window(start, stop))
        elif self._in_force is not None:
            start, stop = self._source.window(start, stop)
            step = self._path.max_slots
            for first in range(start, stop, step):
                self._aggregate(first, min(first + step, stop), self._in_force(), sums)

    def _note_lost(self, start: int, stop: int) -> None:
        """Data that meets an outage still has a true mean."""
        name = self._prefix + MEANS[0]
        if self._recorder.wants(name) and self._in_force and stop > start:
            self._recorder.slots(name, start, stop, self._source.symbols(start, stop).mean(2))

    def _aggregate(self, start: int, stop: int, decision: Decision, sums: Real) -> None:
        """Carries data slots. The error comes from the signals alone, the formula from matrices."""
        symbols = self._source.symbols(start, stop)
        samples, model, clipping = self._path.carry_data(decision, symbols, start, stop)
        active = self._devices.active
        if self._averaging is None or self._averaging[0] is not model:
            average = self._source.averaging(model.arrivals, model.noise, decision, active)
            self._averaging = (model, average)
        estimate, aim, forecast = self._averaging[1](samples, symbols)
        self._source.deliver(stop, estimate, forecast)
        expected = decision.configuration.expected
        kept = self._source.last_slot(stop)
        empirical, analytic = score(sums, estimate - aim, forecast, expected, kept)
        for name in ("symbols", self._prefix + "symbols"):  # the record has at most one of them
            self._recorder.slots(name, start, stop, symbols)
        self._recorder.slots(self._prefix + "estimate", start, stop, estimate)
        for name, values in zip(MEANS, (aim, estimate), strict=True):
            self._recorder.slots(self._prefix + name, start, stop, values)
        self._recorder.slots(self._prefix + "squared_error", start, stop, empirical)
        self._recorder.slots(self._prefix + "analytic_error", start, stop, analytic)
        if clipping is not None:
            active_devices = len(self._source.weights[active])
            for name, values in zip(CLIPPING, clipping / active_devices**2, strict=True):
                self._recorder.slots(self._prefix + name, start, stop, values)

    def _leakage_mse(self, block: int, decision: Decision) -> float:
        """Returns what ICI and ISI would add to the MSE of this block's design."""
        if block >= MEASURED_BLOCKS:
            return np.nan
        point = self._point
        own_antennas = np.s_[:, :, : decision.hardware.antennas]
        leakage = Leakage(
            point,
            self._medium.at_start_of(block)[own_antennas],
            self._medium.slope_at_start_of(block)[own_antennas] / point.run.slot_seconds,
            self._devices.draw_error("timing", block, point.devices.timing_error_s),
            self._devices.draw_error("frequency", block, point.devices.frequency_error_hz),
        )
        F = self._path.ports.aggregation(decision.response.aggregation)
        if decision.scale is not None:
            F = decision.equaliser(self._source.weights, self._source.unbiased) @ F
        return leakage.added_mse(F, decision.precoders * decision.spreads[..., None, None], block)

    def _record_design(self, block: int, decision: Decision) -> None:
        config = decision.configuration
        source = self._source
        ports = self._path.ports
        unfilled = self._receiver.options.max_iterations - len(config.history)
        values: dict[str, Callable[[], object]] = {
            "converged": lambda: config.converged,
            "iterations": lambda: len(config.history),
            "changed_parts": lambda: config.changed_parts,
            "history": lambda: np.append(config.history, np.full(unfilled, np.nan)),
            "aggregation": lambda: ports.aggregation(decision.response.aggregation),
            "precoders": lambda: decision.precoders,
            "transmit_power": lambda: decision.powers().mean(),
            "peak_power": lambda: decision.powers().max(0),
            "leakage_mse": lambda: self._leakage_mse(block, decision),
            "equaliser": lambda: decision.equaliser(source.weights, source.unbiased),
            "channel_estimate": lambda: ports.at_antennas(decision.estimate.H),
            "estimate_error_variance": lambda: decision.estimate.error_variance,
            "refining_rounds": lambda: self._controller.session.refining_rounds,
        }
        for owner in self._receiver.owners(decision.hardware):
            for name, output in outputs_of(owner.__class__).items():
                values[name] = partial(output.make, owner, config)
        for name, value in values.items():
            if self._recorder.wants(self._prefix + name):
                self._recorder.block(self._prefix + name, block, value())
