"""An access point with one receiver: its frame of pilots, design and data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.averaging import Averaging
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.controller import Controller
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.feeds import Feed
from aircomp_sim.simulation.medium import Medium, Path
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import Event, Tally
from aircomp_sim.simulation.scores import score

# A design is worked out when it is first looked at. Most of those that were requested before a
# chunk began are replaced before it uses them.
_Pending = Callable[[], Decision]


@dataclass(frozen=True)
class _Stretch:
    """What holds from one event to the next."""

    state: tuple[object, ...]
    drift: Complex | None
    receive: Path
    averaging: Averaging


class AccessPoint:
    """Each receiver is a world of its own; all see the same channels, data and noise."""

    def __init__(
        self,
        clock: Clock,
        point: Point,
        index: int,
        controller: Controller,
        devices: Devices,
        medium: Medium,
        recorder: Recorder,
        feed: Feed,
    ) -> None:
        self._clock, self._point, self._index = clock, point, index
        self._devices, self._medium, self._recorder = devices, medium, recorder
        self._receiver = point.receivers[index]
        self._prefix = f"{self._receiver.name}/"
        self._controller, self._feed = controller, feed
        self._in_force: _Pending | None = None
        self._stretch: _Stretch | None = None
        self._sounding = False
        self._settled = clock.start
        self._white, self._white_from = np.empty(0, complex), 0
        clock.on_change(self._settle)
        clock.spawn(self._frames())

    def _frames(self) -> Process:
        clock, block = self._clock, self._clock.first_block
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
        start, stop = self._settled, self._clock.slot
        if stop <= start:
            return
        self._settled = stop
        sums = self._recorder.tally(self._index, start)
        if self._sounding:
            sums[Tally.PILOTS] += stop - start
        elif not self._feed.weights[self._devices.active].any():  # no device that counts is there
            sums[Tally.OUTAGES] += stop - start
        elif self._in_force is not None:
            start, stop = self._feed.window(start, stop)
            if start < stop:
                self._aggregate(start, stop, self._in_force(), sums)

    def _aggregate(self, start: int, stop: int, decision: Decision, sums: Real) -> None:
        """The data slots. The error comes from the signals alone, the formula from the matrices."""
        stretch = self._current_stretch(start, stop, decision)
        symbols = self._feed.symbols(start, stop)
        sent, white = symbols[:, :, self._devices.active], partial(self._chain_noise, start, stop)
        radiated = sent if stretch.drift is None else sent * stretch.drift[:, None, :, None]
        estimate = stretch.averaging.estimate(stretch.receive(radiated, start, white))
        target = stretch.averaging.target(symbols, sent)
        forecast = stretch.averaging.forecast(sent, target)
        self._feed.deliver(stop, estimate, forecast)
        expected, kept = decision.configuration.expected, self._feed.last_slot(stop)
        empirical, analytic = score(sums, estimate - target, forecast, expected, kept)
        for name in ("symbols", self._prefix + "symbols"):  # the record has at most one of them
            self._recorder.slots(name, start, stop, symbols)
        self._recorder.slots(self._prefix + "estimate", start, stop, estimate)
        self._recorder.slots(self._prefix + "squared_error", start, stop, empirical)
        self._recorder.slots(self._prefix + "analytic_error", start, stop, analytic)

    def _current_stretch(self, start: int, stop: int, decision: Decision) -> _Stretch:
        devices, medium, response = self._devices, self._medium, decision.response
        drift = devices.drift(start, stop)
        is_changing = medium.is_moving or drift is not None
        state = (self._in_force, devices.changes, medium.changes, is_changing and start)
        if self._stretch is None or self._stretch.state != state:
            H, W = medium.channel(start, stop, devices.active), devices.applied(decision.precoders)
            arrived = H.in_slots(model.arrivals(response.aggregation, W, H.nodes))
            if drift is not None:
                arrived = arrived * drift.repeat(W.shape[-1], 1)[:, None, None]
            noise = model.noise_covariance(
                response.aggregation, self._point.system.noise, response.added_noise
            )
            averaging = self._feed.averaging(arrived, noise, decision, devices.active)
            self._stretch = _Stretch(state, drift, medium.path(H, W, response.actual), averaging)
        return self._stretch

    def _chain_noise(self, start: int, stop: int) -> Complex:
        if stop > self._white_from + len(self._white):
            streams = self._point.system.streams
            self._white, self._white_from = (
                self._clock.draw("chain noise", start, (streams,)),
                start,
            )
        return self._white[start - self._white_from : stop - self._white_from]

    def _record_design(self, block: int, decision: Decision) -> None:
        config, feed = decision.configuration, self._feed
        unfilled = self._receiver.options.max_iterations - len(config.history)
        values: dict[str, Callable[[], object]] = {
            "converged": lambda: config.converged,
            "iterations": lambda: len(config.history),
            "history": lambda: np.append(config.history, np.full(unfilled, np.nan)),
            "aggregation": lambda: decision.response.aggregation,
            "precoders": lambda: decision.precoders,
            "equaliser": lambda: decision.equaliser(feed.weights, feed.unbiased),
            "channel_estimate": lambda: decision.channel,
        }
        for owner in self._receiver.owners(decision.hardware):
            for name, output in outputs_of(owner.__class__).items():
                values[name] = partial(output.make, owner, config)
        for name, value in values.items():
            if self._recorder.wants(self._prefix + name):
                self._recorder.block(self._prefix + name, block, value())
