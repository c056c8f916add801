"""The discrete-event model: devices, a medium, and one access point for each receiver.

Time is counted in slots from the start of the run. Whatever changes the state of the link is an
event of the actor that it belongs to. Before an actor changes its state, the slots since the last
change are carried in one array, each with its own symbols, noise and record.
"""

from aircomp_sim.channels.models.base import StoredBlocks
from aircomp_sim.link.point import Point
from aircomp_sim.results.records import Chunk, Record
from aircomp_sim.simulation.access_point import AccessPoint
from aircomp_sim.simulation.clock import Clock
from aircomp_sim.simulation.controller import Controller, Memo
from aircomp_sim.simulation.devices import Devices
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.recorder import Recorder


def run_chunk(point: Point, chunk: Chunk, stored: StoredBlocks, memo: Memo | None = None) -> Record:
    """Simulates one chunk. Every slot comes out the same whichever chunk it is in.

    The chunks of one long block may share a `memo`, so that they design only once.
    """
    clock = Clock(point, chunk)
    recorder = Recorder(point, chunk, clock)
    devices = Devices(clock, point, recorder)
    medium = Medium(clock, point, stored, recorder)
    for index, receiver in enumerate(point.receivers):
        controller = Controller(point, receiver, medium, memo)
        AccessPoint(clock, point, index, controller, devices, medium, recorder)
    clock.run_out()
    return recorder.finish()
