"""Collects the arrays and the events of one chunk into the `Record` that `records.py` defines."""

from typing import Any

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock
from aircomp_sim.simulation.records import (
    PIECE,
    Chunk,
    Event,
    Record,
    Tally,
    record_fields,
    tally_width,
)

_EMPTY_CHUNK = Chunk(0, range(0), range(0))


class Recorder:
    """Takes the actors' reports, and keeps those that the scenario asks for.

    A value for a whole coherence block is kept by the chunk in which the block starts. A recorder
    without a chunk keeps nothing. Blocks and slots are counted from the start of the run.

    Attributes:
        has_chunk: Whether the recorder has a chunk, without which it keeps nothing.
    """

    def __init__(self, point: Point, clock: Clock, chunk: Chunk = _EMPTY_CHUNK) -> None:
        self._chunk = chunk
        self._clock = clock
        self._events: list[tuple[int, ...]] = []
        self.has_chunk = bool(chunk.blocks)
        self._keeps_events = point.record.events and self.has_chunk
        blocks = len(chunk.blocks)
        tally = np.zeros((blocks, chunk.pieces, len(point.receivers), tally_width(point)))
        self._record: Record = {"tally": tally}
        self._fields = record_fields(point, with_subcarrier=True)
        for name, field in self._fields.items():
            if blocks and (field.has_slots or chunk.slots.start == 0):
                shape = (len(chunk.slots), *field.shape[1:]) if field.has_slots else field.shape
                self._record[name] = np.full((blocks, *shape), field.fill, field.dtype)

    def is_recording(self, name: str) -> bool:
        """Returns whether the record has an array of this name."""
        return name in self._record

    def has_start_of(self, block: int) -> bool:
        """Returns whether the block starts in this chunk, which then keeps its per-block values."""
        return block in self._chunk.blocks and self._chunk.slots.start == 0

    def _locate(self, slot: int) -> tuple[int, int]:
        """Returns a slot's indices along the block axis and the slot axis of the record."""
        block, offset = divmod(slot, self._clock.slots_per_block)
        return block - self._chunk.blocks.start, offset - self._chunk.slots.start

    def record_block(self, name: str, block: int, value: Any) -> None:
        """Stores a value for a whole block. The antennas that a receiver lacks get zeros."""
        if name not in self._record:
            return
        field = self._fields[name]
        if "ap_antenna" in field.axes:
            padding = [
                (0, full_length - length if axis == "ap_antenna" else 0)
                for axis, full_length, length in zip(
                    field.axes, field.shape, value.shape, strict=True
                )
            ]
            value = np.pad(value, padding)
        self._record[name][block - self._chunk.blocks.start] = value

    def record_slots(self, name: str, start: int, stop: int, values: Any) -> None:
        """Stores a value for each slot from `start` to before `stop`, which lie in one block."""
        if name in self._record:
            row, offset = self._locate(start)
            self._record[name][row, offset : offset + stop - start] = values

    def tally_at(self, receiver: int, slot: int) -> Real:
        """Returns a receiver's running sums for the piece that holds `slot`, to add to in place."""
        row, offset = self._locate(slot)
        tally = self._record["tally"]
        return tally[row, offset // PIECE, receiver] if len(tally) else np.zeros(len(Tally))

    def record_event(
        self, kind: Event, receiver: int = -1, device: int = -1, block: int = -1
    ) -> None:
        """Stores an event at the current slot, unless that lies before the chunk's start."""
        if self._keeps_events and self._clock.slot >= self._clock.start:
            self._events.append((self._clock.slot, kind, receiver, device, block))

    def finish(self) -> Record:
        """Returns the record, with any events sorted by their slots."""
        if self._keeps_events:
            self._record["events"] = np.array(sorted(self._events), np.int64).reshape(-1, 5)
        return self._record
