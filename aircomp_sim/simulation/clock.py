"""The simulation's clock, which counts time slots, and the random samples that belong to a slot.

Symbols and noise are made in draws: runs of consecutive slots that come from one random generator.
That generator is keyed by the draw's position in time, so a slot always gets the same samples.
"""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import simpy

from aircomp_sim.core.arrays import Complex, keyed_rng
from aircomp_sim.host.gaussian import draw_complex_normal
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import PIECE

Process = Generator[simpy.Event, Any, None]
"""A SimPy process: a generator that yields the events for which it waits."""

_MAX_DRAW_SIZE = 2**13  # slots times subcarriers, unless a single slot has more subcarriers


def slots_per_draw(point: Point) -> int:
    """Returns the length of a draw, in slots. It is a power of two, and a divisor of `PIECE`."""
    max_slots = max(_MAX_DRAW_SIZE // point.ofdm.count, 1)
    return min(PIECE, 2 ** (max_slots.bit_length() - 1))


class Clock(simpy.Environment):
    """The SimPy environment that simulates the slots from `start` to before `stop`.

    A design that is in force at `start`, or still being computed, may have been requested in an
    earlier block. So the clock begins at `first_block`, early enough for all those requests.

    Attributes:
        start: The first slot to simulate. It must be the first slot of a draw.
        stop: The slot after the last one to simulate.
        first_block: The coherence block at whose start the clock begins.
        slots_per_block: The length of a coherence block.
        awake_slots: The slots at a block's start that are simulated. Afterwards, the link sleeps.
        slots_per_draw: The length of a draw. The last draw of a block may be shorter.
    """

    def __init__(self, point: Point, start: int, stop: int) -> None:
        self.start = start
        self.stop = stop
        self.slots_per_block = point.run.slots_per_block
        self.awake_slots = point.awake_slots
        self.slots_per_draw = slots_per_draw(point)
        self.first_block = max(0, start // self.slots_per_block - point.blocks_in_flight)
        self._seed = point.seed
        self._subcarriers = point.ofdm.count
        self._callbacks: list[Callable[[], None]] = []
        self._processes: list[Process] = []
        super().__init__(self.first_block * self.slots_per_block)

    @property
    def slot(self) -> int:
        """The current slot, counted from the start of the run."""
        return int(self.now)

    def wait_until(self, slot: int) -> simpy.Event:
        """Returns an event that occurs at the start of this slot."""
        return self.timeout(slot - self.slot)

    def spawn(self, process: Process) -> None:
        """Starts a process, which `run_to_end` closes when the simulation is over."""
        self._processes.append(process)
        self.process(process)

    def run_to_end(self, is_done: Callable[[], bool] = lambda: False) -> None:
        """Runs to `stop`, or until `is_done` returns True, and then releases the actors.

        The actors and the clock refer to each other, so their arrays would otherwise pile up until
        Python's next full garbage collection.
        """
        while self.peek() < self.stop and not is_done():
            self.step()
        if not is_done():
            self.run(until=self.stop)
            self.catch_up()
        self._callbacks.clear()
        for process in self._processes:
            process.close()

    def on_catch_up(self, callback: Callable[[], None]) -> None:
        """Registers a function that processes an actor's slots up to the current one."""
        self._callbacks.append(callback)

    def catch_up(self) -> None:
        """Makes all actors process the slots that have elapsed, in the state that held in them.

        An actor must call this before it changes any state that other actors read.
        """
        for callback in self._callbacks:
            callback()

    def split_slots(self, length: int) -> Iterator[tuple[int, int, int]]:
        """Yields (block, start, stop) for runs of at most `length` slots that stay in one block.

        Together the runs cover the clock's slots from `start` to before `stop`, except for those in
        which all receivers sleep.
        """
        start = self.start
        while start < self.stop:
            block = start // self.slots_per_block
            block_start = block * self.slots_per_block
            stop = min(start + length, block_start + self.awake_slots, self.stop)
            if start < stop:
                yield block, start, stop
                start = stop
            else:
                start = block_start + self.slots_per_block

    def draw_gaussian(
        self,
        purpose: str,
        slot: int,
        shape: tuple[int, ...],
        variance: float = 1.0,
        max_slots: int | None = None,
    ) -> Complex:
        """Returns CN(0, variance) samples for the slots from `slot` to the end of its draw.

        They have the axes `[slot, subcarrier, *shape]`. `purpose` keys the random generator. With
        `max_slots`, the draw ends early, and its samples are the same.
        """
        block, offset = divmod(slot, self.slots_per_block)
        draw_index, skipped = divmod(offset, self.slots_per_draw)
        draw_length = min(self.slots_per_draw, self.awake_slots - offset + skipped)
        if max_slots is not None:
            draw_length = min(draw_length, skipped + max_slots)
        rng = keyed_rng(self._seed, purpose, block, draw_index)
        samples = draw_complex_normal(rng, (draw_length, self._subcarriers, *shape), variance)
        return samples[skipped:]
