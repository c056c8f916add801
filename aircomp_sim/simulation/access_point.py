"""The actor that runs one receiver's frame: pilots, a design, the downlink, data, and any sleep.

Each coherence block starts with its pilots, if it has any. A design is then requested, and is ready
`timing.design_latency_slots` later. It takes effect once the downlink has handed out its precoders.
The block's other slots carry data with whichever design is in force, unless `run.data_slots` ends
the data early. This file also scores those slots, and hands all results to the recorder.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.controller import Controller
from aircomp_sim.simulation.decision import Decision, mean_variances
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.leakage import MEASURED_BLOCKS, Leakage
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.path_model import OutputModel
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import CLIPPING_ARRAYS, MEAN_ARRAYS, Event, Tally
from aircomp_sim.simulation.scores import score_slots
from aircomp_sim.simulation.signal_path import SignalPath
from aircomp_sim.simulation.symbol_sources import MeanEstimator, SymbolSource

# A decision is computed only when it is first needed. Most of those that were requested before a
# chunk began are replaced before the chunk uses them.
_LazyDecision = Callable[[], Decision]


class World(NamedTuple):
    """The actors that all access points share, so that all see the same channel and noise."""

    point: Point
    clock: Clock
    recorder: Recorder
    devices: Devices
    medium: Medium


class AccessPoint:
    """An access point with one of the sweep point's receivers. The others do not affect it.

    Args:
        world: The shared actors.
        index: The receiver's position in `point.receivers`.
        path: Carries the devices' symbols to this receiver's outputs.
        controller: Makes the decision for each block.
        source: Supplies the symbols.
    """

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
        self._path = path
        self._controller = controller
        self._source = source
        self._receiver = world.point.receivers[index]
        self._prefix = f"{self._receiver.name}/"  # of this receiver's arrays in the record

        self._decision_in_force: _LazyDecision | None = None
        # The estimator of the mean, and the output statistics for which it was built.
        self._mean_estimator: tuple[MeanEstimator, OutputModel] | None = None
        self._is_receiving_pilots = False
        self._is_downlink_busy = False
        self._next_slot = world.clock.start  # the first one that has not been processed
        world.clock.on_catch_up(self._process_elapsed_slots)
        world.clock.spawn(self._run_frames())

    def _run_frames(self) -> Process:
        """Waits out the pilots of each block, and then requests that block's design."""
        clock = self._clock
        frame = self._receiver.frame
        block = clock.first_block
        while True:
            yield clock.wait_until(block * clock.slots_per_block)
            self._process_elapsed_slots()
            decision: _LazyDecision = cache(partial(self._controller.decide, block))
            if self._recorder.has_start_of(block):
                self._record_design(block, decision())
                tally = self._recorder.tally_at(self._index, clock.slot)
                tally[Tally.SLEEP] = clock.slots_per_block - frame.awake_slots(block)
            if pilot_slots := frame.pilot_slots(block):
                self._is_receiving_pilots = True
                self._recorder.record_event(Event.PILOTS, self._index, block=block)
                yield clock.timeout(pilot_slots)
                self._process_elapsed_slots()
                self._is_receiving_pilots = False
            self._recorder.record_event(Event.DESIGN_REQUESTED, self._index, block=block)
            if frame.sleeps:
                yield from self._apply_after_latency(block, decision)
                yield from self._sleep_after_data(block)
            else:
                clock.spawn(self._apply_after_latency(block, decision))
            block += 1

    def _apply_after_latency(self, block: int, decision: _LazyDecision) -> Process:
        """Puts a block's decision in force once the design latency and the downlink have passed."""
        yield self._clock.timeout(self._point.timing.design_latency_slots)
        self._process_elapsed_slots()
        if downlink_slots := self._receiver.frame.downlink_slots:
            self._is_downlink_busy = True
            self._recorder.record_event(Event.DOWNLINK, self._index, block=block)
            yield self._clock.timeout(downlink_slots)
            self._process_elapsed_slots()
            self._is_downlink_busy = False
        self._decision_in_force = decision
        self._recorder.record_event(Event.DESIGN_APPLIED, self._index, block=block)

    def _sleep_after_data(self, block: int) -> Process:
        """Waits out a block's data slots, and then drops the design so that no more data flows."""
        clock = self._clock
        awake_slots = self._receiver.frame.awake_slots(block)
        yield clock.wait_until(block * clock.slots_per_block + awake_slots)
        self._process_elapsed_slots()
        self._decision_in_force = None
        if awake_slots < clock.slots_per_block:
            self._recorder.record_event(Event.SLEEP, self._index, block=block)

    def _process_elapsed_slots(self) -> None:
        """Simulates the slots since the last call, during which the link's state did not change.

        They are all pilot slots, all downlink slots, all outages or all data slots. In an outage,
        no device with a weight above zero transmits. Slots without a design carry no data.
        """
        start = self._next_slot
        stop = self._clock.slot
        if stop <= start:
            return
        self._next_slot = stop
        is_in_use = self._is_receiving_pilots or self._is_downlink_busy or self._decision_in_force
        if self._receiver.frame.sleeps and not is_in_use:
            return
        tally = self._recorder.tally_at(self._index, start)
        if self._is_receiving_pilots:
            tally[Tally.PILOTS] += stop - start
        elif self._is_downlink_busy:
            tally[Tally.DOWNLINK] += stop - start
        elif not self._source.weights[self._devices.active].any():
            tally[Tally.OUTAGES] += stop - start
            self._record_lost_data(*self._source.usable_slots(start, stop))
        elif self._decision_in_force is not None:
            start, stop = self._source.usable_slots(start, stop)
            while start < stop:
                decision = self._decision_in_force()
                end = min(start + self._path.max_slots(decision), stop)
                self._aggregate(start, end, decision, tally)
                start = end

    def _record_lost_data(self, start: int, stop: int) -> None:
        """Records the true mean of a user's data that is lost in an outage."""
        name = self._prefix + MEAN_ARRAYS[0]
        if self._recorder.is_recording(name) and self._decision_in_force and stop > start:
            true_mean = self._source.symbols(start, stop).mean(2)
            self._recorder.record_slots(name, start, stop, true_mean)

    def _aggregate(self, start: int, stop: int, decision: Decision, tally: Real) -> None:
        """Sends these data slots, estimates the mean in each, and records the errors.

        The empirical error comes from the simulated samples alone, and the analytic error from the
        matrices of the link.
        """
        source = self._source
        active = self._devices.active
        symbols = source.symbols(start, stop)
        samples, output_model, clipping = self._path.carry_data(decision, symbols, start, stop)
        if self._mean_estimator is None or self._mean_estimator[1] is not output_model:
            estimator = source.build_mean_estimator(
                output_model.link_gains, output_model.noise, decision, active
            )
            self._mean_estimator = (estimator, output_model)
        estimate, target, analytic_error = self._mean_estimator[0](samples, symbols)
        source.deliver(stop, estimate, analytic_error)
        expected_mse = decision.configuration.expected
        empirical, analytic = score_slots(
            tally, estimate - target, analytic_error, expected_mse, source.last_slot_mask(stop)
        )

        record_slots = self._recorder.record_slots
        for name in ("symbols", self._prefix + "symbols"):  # the record has at most one of them
            record_slots(name, start, stop, symbols)
        record_slots(self._prefix + "estimate", start, stop, estimate)
        for name, values in zip(MEAN_ARRAYS, (target, estimate), strict=True):
            record_slots(self._prefix + name, start, stop, values)
        record_slots(self._prefix + "squared_error", start, stop, empirical)
        record_slots(self._prefix + "analytic_error", start, stop, analytic)
        if clipping is not None:
            active_devices = len(source.weights[active])
            for name, values in zip(CLIPPING_ARRAYS, clipping / active_devices**2, strict=True):
                record_slots(self._prefix + name, start, stop, values)

    def _leakage_mse(self, block: int, decision: Decision) -> float:
        """Returns what inter-carrier and inter-symbol interference would add to a design's MSE.

        The result is NaN after the run's first `MEASURED_BLOCKS` blocks.
        """
        if block >= MEASURED_BLOCKS:
            return np.nan
        point = self._point
        own_antennas = np.s_[:, :, : decision.hardware.elements]
        leakage = Leakage(
            point,
            self._medium.channel_at_start_of(block)[own_antennas],
            self._medium.slope_at_start_of(block)[own_antennas] / point.run.slot_seconds,
            self._devices.draw_error("timing", block, point.devices.timing_error_s),
            self._devices.draw_error("frequency", block, point.devices.frequency_error_hz),
        )
        F = self._path.ports.aggregation_from_antennas(decision.response.aggregation)
        if decision.data_scale is not None:
            F = decision.equaliser(self._source.weights, self._source.unbiased) @ F
        std = decision.symbol_std
        if decision.symbol_covariance is not None:  # With a known scale, `symbol_std` is nominal.
            std = np.sqrt(mean_variances(decision.symbol_covariance))
        W = decision.precoders * std[..., None, None]
        return leakage.added_mse(F, W, block)

    def _record_design(self, block: int, decision: Decision) -> None:
        """Records the arrays that describe a block's design. Only those asked for are computed."""
        config = decision.configuration
        if decision.chain_correction is not None:  # The correction has an array of its own.
            config = replace(config, baseband=config.baseband / decision.chain_correction)
        source = self._source
        ports = self._path.ports
        unused_iterations = self._receiver.options.max_iterations - len(config.history)
        getters: dict[str, Callable[[], object]] = {
            "converged": lambda: config.converged,
            "iterations": lambda: len(config.history),
            "controller_macs": lambda: decision.macs,
            "changed_parts": lambda: config.changed_parts,
            "history": lambda: np.append(config.history, np.full(unused_iterations, np.nan)),
            "aggregation": lambda: ports.aggregation_from_antennas(decision.response.aggregation),
            "precoders": lambda: decision.precoders,
            "transmit_power": lambda: decision.transmit_powers().mean(),
            "peak_power": lambda: decision.transmit_powers().max(0),
            "leakage_mse": lambda: self._leakage_mse(block, decision),
            "equaliser": lambda: decision.equaliser(source.weights, source.unbiased),
            "chain_correction": lambda: decision.chain_correction,
            "channel_estimate": lambda: ports.unmap_channel(decision.estimate.H),
            "estimate_error_variance": lambda: decision.estimate.error_variance,
            "refining_rounds": lambda: self._controller.session.refining_rounds,
        }
        for owner in self._receiver.list_owners(decision.hardware):
            for name, output in outputs_of(owner.__class__).items():
                getters[name] = partial(output.make, owner, config)
        for name, get_value in getters.items():
            if self._recorder.is_recording(self._prefix + name):
                self._recorder.record_block(self._prefix + name, block, get_value())
