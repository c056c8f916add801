"""Collects a chunk's record."""

from typing import Any

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock
from aircomp_sim.simulation.records import PIECE, Chunk, Event, Record, Tally, fields, tally_width

_NOTHING = Chunk(0, range(0), range(0))


class Recorder:
    """What the actors report to. It keeps what the scenario asks for, and without a chunk nothing.

    What belongs to a whole block is kept by the chunk in which the block starts.
    """

    def __init__(self, point: Point, clock: Clock, chunk: Chunk = _NOTHING) -> None:
        self._chunk = chunk
        self._clock = clock
        self._events: list[tuple[int, ...]] = []
        self._is_tracing = point.record.events and bool(chunk.blocks)
        count = len(chunk.blocks)
        tally = np.zeros((count, chunk.pieces, len(point.receivers), tally_width(point)))
        self._record: Record = {"tally": tally}
        self._fields = fields(point, with_subcarrier=True)
        for name, field in self._fields.items():
            if count and (field.has_slots or chunk.slots.start == 0):
                shape = (len(chunk.slots), *field.shape[1:]) if field.has_slots else field.shape
                self._record[name] = np.full((count, *shape), field.fill, field.dtype)

    def wants(self, name: str) -> bool:
        return name in self._record

    def keeps_block(self, block: int) -> bool:
        return block in self._chunk.blocks and self._chunk.slots.start == 0

    def _place(self, slot: int) -> tuple[int, int]:
        block, offset = divmod(slot, self._clock.slots_per_block)
        return block - self._chunk.blocks.start, offset - self._chunk.slots.start

    def block(self, name: str, block: int, value: Any) -> None:
        """Notes a value for a whole block. The antennas that a receiver lacks get zeros."""
        if name in self._record:
            if "ap_antenna" in (field := self._fields[name]).axes:
                sizes = zip(field.axes, field.shape, value.shape, strict=True)
                missing = [(0, (full - own) * (axis == "ap_antenna")) for axis, full, own in sizes]
                value = np.pad(value, missing)
            self._record[name][block - self._chunk.blocks.start] = value

    def slots(self, name: str, start: int, stop: int, values: Any) -> None:
        """Notes a value for each slot."""
        if name in self._record:
            row, offset = self._place(start)
            self._record[name][row, offset : offset + stop - start] = values

    def tally(self, receiver: int, slot: int) -> Real:
        """Returns the sums of the piece that holds `slot`, to add to."""
        row, offset = self._place(slot)
        sums = self._record["tally"]
        return sums[row, offset // PIECE, receiver] if len(sums) else np.zeros(len(Tally))

    def event(self, kind: Event, receiver: int = -1, device: int = -1, block: int = -1) -> None:
        if self._is_tracing and self._clock.slot >= self._clock.start:
            self._events.append((self._clock.slot, kind, receiver, device, block))

    def finish(self) -> Record:
        if self._is_tracing:
            self._record["events"] = np.array(sorted(self._events), np.int64).reshape(-1, 5)
        return self._record
