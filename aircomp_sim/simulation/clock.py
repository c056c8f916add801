"""Simulated time."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import simpy

from aircomp_sim.core.arrays import Complex, complex_normal, keyed_rng
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import PIECE

Process = Generator[simpy.Event, Any, None]

_DRAWN_AT_ONCE = 2**13  # slots times subcarriers


def draw_slots(point: Point) -> int:
    """How many slots' symbols and noise come from one random stream; a divisor of PIECE."""
    return min(PIECE, 2 ** (max(_DRAWN_AT_ONCE // point.ofdm.count, 1).bit_length() - 1))


class Clock(simpy.Environment):
    """SimPy's environment for the slots from `start`, where a draw begins, to `stop`.

    It begins early enough for every design that is still under way at `start` to be requested.
    """

    def __init__(self, point: Point, start: int, stop: int) -> None:
        self.slots_per_block = length = point.run.slots_per_block
        self.start = start
        self.stop = stop
        self._seed = point.seed
        self.draw_slots = draw_slots(point)
        self._subcarriers = point.ofdm.count
        self.first_block = max(0, start // length - point.blocks_in_flight)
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

    def run_out(self, is_done: Callable[[], bool] = lambda: False) -> None:
        """Runs to `stop` or until `is_done`, and lets go of the actors.

        They and the clock refer to each other, so their arrays would otherwise pile up until
        Python's next full garbage collection.
        """
        while self.peek() < self.stop and not is_done():
            self.step()
        if not is_done():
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
        """(block, start, stop) for its slots, cut every `length` slots in each block."""
        start = self.start
        while start < self.stop:
            block = start // self.slots_per_block
            stop = min(start + length, (block + 1) * self.slots_per_block, self.stop)
            yield block, start, stop
            start = stop

    def draw(
        self, purpose: str, slot: int, shape: tuple[int, ...], variance: float = 1.0
    ) -> Complex:
        """CN(0, variance) [slot, subcarrier, *shape], from `slot` to the end of its draw."""
        block, offset = divmod(slot, self.slots_per_block)
        index, skipped = divmod(offset, self.draw_slots)
        count = min(self.draw_slots, self.slots_per_block - offset + skipped)
        rng = keyed_rng(self._seed, purpose, block, index)
        return complex_normal(rng, (count, self._subcarriers, *shape), variance)[skipped:]
