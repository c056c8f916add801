"""Cuts a point into chunks of a bounded time and size.

The cuts follow from the settings alone, never from the machine, so a resumed run finds its chunks.
The time estimates only have to be right within a factor of a few.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import PIECE, Chunk, fields, tally_width

_CHUNK_SECONDS = 0.5
CHUNK_BYTES = 16_000_000
_MOST_FOLLOWING = 1024  # blocks
_PAPER_ENTRIES = 20 * 64 * 4


@dataclass(frozen=True)
class Effort:
    """The rough cost of a point, for each block and for each slot."""

    block_seconds: float
    slot_seconds: float
    block_bytes: float
    slot_bytes: float
    slots: int

    @classmethod
    def of(cls, point: Point) -> "Effort":
        K, M, N = shape = point.system.shape
        S, L = point.grid
        slots = point.run.slots_per_block
        size = (0.6 + 0.4 * prod(shape) / _PAPER_ENTRIES) * max(1, L / 2)
        changes = point.presence.redraw * K * point.presence.dropout if point.presence else 0.0
        each_slot = 2e-8 * (K * L + M) + 2e-4 * min(changes, 1)
        if point.is_moving:
            periods = point.channel.motion_hz * point.run.slot_seconds
            each_slot += 2e-6 + prod(shape) * (1e-9 + 2e-7 * periods)
        for hardware in (each.hardware for each in point.receivers):
            entries = hardware.chains * (hardware.chains if point.is_moving else 1)
            each_slot += (
                1e-7
                * (entries * len(hardware.receive_cascade) + K * N * len(point.transmit_cascade))
                / len(point.receivers)
            )
        each_block = sum(
            size
            * (1 + receiver.options.restarts)
            * (receiver.method.seconds + receiver.hardware.tuning_seconds())
            for receiver in point.receivers
        )
        each_block += size * sum(each.seconds(K) for each in point.references)
        recorded = fields(point).values()
        receivers = len(point.receivers)
        events = 40 * point.record.events
        block_bytes = sum(field.bytes_per_block for field in recorded if not field.has_slots)
        block_bytes += receivers * (8 * tally_width(point) + 4 * events)
        block_bytes += 16 * S * prod(shape) * point.channel.is_stored
        slot_bytes = sum(field.bytes_per_block for field in recorded if field.has_slots) / slots
        if point.data.path:
            slot_bytes += 16 * S * K * L * (receivers if point.csi.has_pilots else 1)
        return cls(
            each_block * S,
            each_slot * receivers * S,
            block_bytes,
            slot_bytes + events * changes,
            slots,
        )

    @property
    def seconds(self) -> float:
        """For one whole block."""
        return self.block_seconds + self.slots * self.slot_seconds

    @property
    def bytes(self) -> float:
        """For one whole block."""
        return self.block_bytes + self.slots * self.slot_bytes


def cut(point: Point, index: int, first_block: int = 0) -> Iterator[Chunk]:
    """The point's chunks from `first_block` on, in order of time."""
    effort = Effort.of(point)
    blocks = point.run.blocks
    seconds = max(_CHUNK_SECONDS, 4 * effort.block_seconds)
    pieces = min(seconds / effort.slot_seconds, CHUNK_BYTES / effort.slot_bytes) // PIECE
    part = PIECE * max(1, int(pieces))
    if part < effort.slots:
        for block in range(first_block, blocks):
            for start in range(0, effort.slots, part):
                yield Chunk(
                    index, range(block, block + 1), range(effort.slots)[start : start + part]
                )
        return
    # Designs that are under way when a chunk starts are made twice, so it should be longer.
    # So are the pilots that it remembers, which cost about a tenth of their blocks.
    # So are all since the last fresh start, unless it begins with one.
    fresh = min(point.fresh_blocks, _MOST_FOLLOWING)
    lead = max(4 * min(point.blocks_in_flight * fresh, max(8, fresh)), point.remembered_blocks // 4)
    wanted = fresh * max(1, max(_CHUNK_SECONDS / effort.seconds, lead) // fresh)
    count = max(1, int(min(wanted, CHUNK_BYTES / effort.bytes)))
    for start in range(first_block - first_block % count, blocks, count):
        if span := range(max(start, first_block), min(start + count, blocks)):
            yield Chunk(index, span, range(effort.slots))
