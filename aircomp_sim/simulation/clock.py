"""Simulated time."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import simpy

from aircomp_sim.core.arrays import Complex, complex_normal, stream
from aircomp_sim.link.point import Point
from aircomp_sim.results.records import PIECE, Chunk

Process = Generator[simpy.Event, Any, None]


class Clock(simpy.Environment):
    """SimPy's environment for one chunk, which covers the slots from `start` to `stop`.

    It begins early enough for every design that is still under way at `start` to be requested.
    """

    def __init__(self, point: Point, chunk: Chunk) -> None:
        self.slots_per_block = length = point.run.slots_per_block
        self.start = chunk.blocks[0] * length + chunk.slots.start
        self.stop = chunk.blocks[-1] * length + chunk.slots.stop
        self.first_block = max(0, chunk.blocks[0] - point.blocks_in_flight)
        self._seed, self._chunk = point.seed, chunk
        self._listeners: list[Callable[[], None]] = []
        self._processes: list[Process] = []
        super().__init__(self.first_block * length)

    @property
    def slot(self) -> int:
        return int(self.now)

    def until(self, slot: int) -> simpy.Event:
        return self.timeout(slot - self.slot)

    def spawn(self, process: Process) -> None:
        self._processes.append(process)
        self.process(process)

    def run_out(self) -> None:
        """Runs to the end of the chunk, and lets go of the actors.

        They and the clock refer to each other, so their arrays would otherwise pile up until
        Python's next full garbage collection.
        """
        self.run(until=self.stop)
        self.settle()
        self._listeners.clear()
        for process in self._processes:
            process.close()

    def on_change(self, listener: Callable[[], None]) -> None:
        """Has `settle` call the listener."""
        self._listeners.append(listener)

    def settle(self) -> None:
        """Lets the slots up to now pass. An actor calls this before it changes shared state."""
        for listener in self._listeners:
            listener()

    def spans(self, length: int) -> Iterator[tuple[int, int, int]]:
        """(block, start, stop) for the chunk's slots, cut every `length` slots in each block."""
        slots = self._chunk.slots
        for block in self._chunk.blocks:
            origin = block * self.slots_per_block
            for first in slots[::length]:
                yield block, origin + first, origin + min(first + length, slots.stop)

    def draw(
        self, purpose: str, slot: int, shape: tuple[int, ...], variance: float = 1.0
    ) -> Complex:
        """CN(0, variance) [slot, *shape], from `slot` to the end of its piece."""
        block, offset = divmod(slot, self.slots_per_block)
        piece, skipped = divmod(offset, PIECE)
        count = min(PIECE, self.slots_per_block - piece * PIECE)
        rng = stream(self._seed, purpose, block, piece)
        return complex_normal(rng, (count, *shape), variance)[skipped:]
