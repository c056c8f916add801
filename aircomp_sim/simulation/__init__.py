"""The discrete-event simulation of the link, which turns a chunk of a run into a record.

The actors are SimPy processes on one `Clock`, which counts time slots from the start of the run:

- `Devices` drop out and return, and have oscillators and residual synchronisation errors.
- The `Medium` holds the fading channel, and the interference and the noise at the antennas.
- A `SymbolSource` supplies the symbols, which are Gaussian or a user's data.
- Each receiver has an `AccessPoint`, which runs the frame of pilots, design, downlink, data and
  sleep. Its `Controller` estimates the channel and makes the designs, and its `SignalPath` carries
  the samples.

They all report to a `Recorder`. Every change to the state of the link is an event of one actor.
Slots are not events: just before a change, all slots since the previous one are simulated as one
array. Each slot still has its own symbols, its own noise and its own entry in the record.
"""

from collections.abc import Callable, Sequence

from aircomp_sim.beamforming.problem import DesignCache
from aircomp_sim.channels.base import Channel
from aircomp_sim.estimation.base import ChunkCache
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.access_point import AccessPoint, World
from aircomp_sim.simulation.clock import Clock, slots_per_draw
from aircomp_sim.simulation.controller import Controller, DecisionCache
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.downlink import build_downlink
from aircomp_sim.simulation.downlink.path import DownlinkPath
from aircomp_sim.simulation.interferers import Interferers
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import REFERENCE_ARRAY, Chunk, Record
from aircomp_sim.simulation.references import reference_mse
from aircomp_sim.simulation.signal_path import SignalPath
from aircomp_sim.simulation.symbol_sources import GaussianSource, SymbolSource

_INTERFERERS = "[interference]"  # their key in a `ChunkCache`, which no receiver can have as a name


def _start_actors(
    clock: Clock,
    point: Point,
    channel: Channel,
    recorder: Recorder,
    decisions: DecisionCache | None,
    cache: ChunkCache,
    sources: Sequence[SymbolSource],
) -> Medium:
    """Creates all actors, which register themselves with the clock, and returns the medium."""
    sources = sources or [GaussianSource(clock, point, recorder)] * len(point.receivers)
    devices = Devices(clock, point, recorder)
    if point.interference and _INTERFERERS not in cache:
        cache[_INTERFERERS] = Interferers(point)
    medium = Medium(clock, point, channel, cache.get(_INTERFERERS), recorder)
    world = World(point, clock, recorder, devices, medium)
    receivers = point.receivers
    shared_designs = DesignCache()
    if len(receivers) > 1:
        receivers = tuple(receiver.with_shared_designs(shared_designs) for receiver in receivers)
    for index, (receiver, source) in enumerate(zip(receivers, sources, strict=True)):
        receiver_cache = cache.setdefault(receiver.name, {})
        hardware = receiver.hardware
        ports = receiver_cache.get("ports") or hardware.ports()
        receiver_cache["ports"] = ports
        path = SignalPath(point, clock, devices, medium, receiver, ports)
        downlink_path = DownlinkPath(point, devices, medium, hardware, ports)
        downlink = build_downlink(point, receiver, downlink_path)
        controller = Controller(point, receiver, path, downlink, decisions, receiver_cache, source)
        AccessPoint(world, index, path, controller, source)
    return medium


def run_chunk(
    point: Point,
    chunk: Chunk,
    channel: Channel,
    decisions: DecisionCache | None = None,
    sources: Sequence[SymbolSource] = (),
    cache: ChunkCache | None = None,
) -> Record:
    """Simulates one chunk and returns its record. No slot's result depends on the chunk it is in.

    Args:
        point: The sweep point.
        chunk: The blocks and slots to simulate.
        channel: The point's channel.
        decisions: A cache that the chunks of one long block may share, so that the block's
            designs are made only once.
        sources: One source of a user's data for each receiver. Without them, the devices send
            Gaussian symbols.
        cache: A cache that the chunks of one sweep point may share, for instance for the work on
            past pilots.
    """
    if cache is None:
        cache = {}
    clock = Clock(point, *chunk.span(point))
    recorder = Recorder(point, clock, chunk)
    medium = _start_actors(clock, point, channel, recorder, decisions, cache, sources)
    clock.run_to_end()
    record = recorder.finish()
    if point.references and chunk.slots.start == 0:
        record[REFERENCE_ARRAY] = reference_mse(point, medium, chunk.blocks)
    return record


def run_source(
    point: Point,
    slots: range,
    channel: Channel,
    source: SymbolSource,
    is_done: Callable[[], bool],
    cache: ChunkCache,
) -> None:
    """Sends a source's symbols to the point's only receiver, and keeps no record.

    The estimates go to the source's `deliver`. The simulation ends with `slots`, or as soon as
    `is_done` returns True. The other arguments are those of `run_chunk`.
    """
    # A clock has to start where a draw of the noise does.
    slots_into_draw = slots.start % point.run.slots_per_block % slots_per_draw(point)
    clock = Clock(point, slots.start - slots_into_draw, slots.stop)
    _start_actors(clock, point, channel, Recorder(point, clock), None, cache, [source])
    clock.run_to_end(is_done)
