"""The discrete-event model: devices, a medium, and one access point for each receiver.

Time is counted in slots from the start of the run. Whatever changes the state of the link is an
event of the actor that it belongs to. Before an actor changes its state, the slots since the last
change are carried in one array, each with its own symbols, noise and record.
"""

from collections.abc import Callable, Sequence

from aircomp_sim.beamforming.problem import Solved
from aircomp_sim.channels.base import Channel
from aircomp_sim.estimation.base import ChunkCache
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.access_point import AccessPoint, World
from aircomp_sim.simulation.clock import Clock, draw_slots
from aircomp_sim.simulation.controller import Controller, DecisionCache
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import REFERENCES, Chunk, Record
from aircomp_sim.simulation.references import reference_mse
from aircomp_sim.simulation.signal_path import SignalPath
from aircomp_sim.simulation.symbol_sources import GaussianSource, SymbolSource


def _start_actors(
    clock: Clock,
    point: Point,
    channel: Channel,
    recorder: Recorder,
    memo: DecisionCache | None,
    kept: ChunkCache,
    sources: Sequence[SymbolSource],
) -> Medium:
    sources = sources or [GaussianSource(clock, point, recorder)] * len(point.receivers)
    devices = Devices(clock, point, recorder)
    medium = Medium(clock, point, channel, recorder)
    world = World(point, clock, recorder, devices, medium)
    receivers = point.receivers
    solved = Solved()
    if len(receivers) > 1:
        receivers = tuple(receiver.sharing(solved) for receiver in receivers)
    for index, (receiver, source) in enumerate(zip(receivers, sources, strict=True)):
        own = kept.setdefault(receiver.name, {})
        hardware = receiver.hardware
        ports = own["ports"] = own.get("ports") or hardware.ports()
        path = SignalPath(point, clock, devices, medium, hardware, ports)
        controller = Controller(point, receiver, path, memo, own, source)
        AccessPoint(world, index, path, controller, source)
    return medium


def run_chunk(
    point: Point,
    chunk: Chunk,
    channel: Channel,
    memo: DecisionCache | None = None,
    sources: Sequence[SymbolSource] = (),
    kept: ChunkCache | None = None,
) -> Record:
    """Simulates one chunk. Every slot comes out the same whichever chunk it is in.

    The chunks of one long block may share a `memo`, so that they design only once, and those of a
    point what is `kept`. With `sources`, one for each receiver, those take the place of Gaussian
    symbols.
    """
    clock = Clock(point, *chunk.span(point.run.slots_per_block))
    recorder = Recorder(point, clock, chunk)
    medium = _start_actors(
        clock, point, channel, recorder, memo, {} if kept is None else kept, sources
    )
    clock.run_out()
    record = recorder.finish()
    if point.references and chunk.slots.start == 0:
        record[REFERENCES] = reference_mse(point, medium, chunk.blocks)
    return record


def run_source(
    point: Point,
    slots: range,
    channel: Channel,
    source: SymbolSource,
    is_done: Callable[[], bool],
    kept: ChunkCache,
) -> None:
    """Simulates these slots for a point with one receiver, without a record, until `is_done`."""
    into_draw = slots.start % point.run.slots_per_block % draw_slots(point)
    clock = Clock(point, slots.start - into_draw, slots.stop)
    _start_actors(clock, point, channel, Recorder(point, clock), None, kept, [source])
    clock.run_out(is_done)
