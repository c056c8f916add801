"""Splits a sweep point into chunks of bounded computing time and size.

The boundaries follow from the scenario alone, never from the machine, so a resumed run finds its
chunks. The time estimates are rules of thumb, which only have to be right within a factor of a few.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import PIECE, Chunk, record_fields, tally_width

_CHUNK_SECONDS = 0.5  # the computing time that a chunk aims for
CHUNK_BYTES = 16_000_000  # the size that a chunk's arrays should not exceed
_MAX_WARM_START_BLOCKS = 1024  # the longest run of warm-started designs that a chunk aligns with
_PAPER_CHANNEL_ENTRIES = 20 * 64 * 4  # K M N in the paper, the size for which solver times hold
_EVENT_BYTES = 40  # one row of the event trace


def _presence_changes_per_slot(point: Point) -> float:
    """Returns roughly how often per slot some device drops out or returns."""
    if not point.presence:
        return 0.0
    K = point.system.devices
    return point.presence.redraw_probability * K * point.presence.dropout


def _design_seconds(point: Point) -> float:
    """Estimates the time for one block's designs and references, on one subcarrier."""
    K, M, N = point.system.shape
    _, L = point.grid
    relative_size = (0.6 + 0.4 * (K * M * N) / _PAPER_CHANNEL_ENTRIES) * max(1, L / 2)
    seconds = sum(
        relative_size
        * (1 + receiver.options.restarts)
        * (receiver.method.seconds + receiver.hardware.tuning_seconds())
        for receiver in point.receivers
    )
    return seconds + relative_size * sum(each.estimate_seconds(K) for each in point.references)


def _signal_seconds(point: Point) -> float:
    """Estimates the time to simulate one slot, for one receiver and on one subcarrier."""
    K, M, N = point.system.shape
    _, L = point.grid
    seconds = 2e-8 * (K * L + M) + 2e-4 * min(_presence_changes_per_slot(point), 1)
    if point.is_moving:
        doppler_cycles = point.channel.motion_hz * point.run.slot_seconds
        seconds += 2e-6 + (K * M * N) * (1e-9 + 2e-7 * doppler_cycles)
    if point.oscillators:
        seconds += 1e-7 * K
    pa_entries = K * N if point.transmit_cascade else 0
    for hardware in (receiver.hardware for receiver in point.receivers):
        adc_entries = 0
        if hardware.receive_cascade:
            adc_entries = hardware.chains**2 if point.is_moving else hardware.chains
        seconds += 1e-7 * (adc_entries + pa_entries) / len(point.receivers)
    return seconds


@dataclass(frozen=True)
class CostEstimate:
    """The rough computing time and data size of a sweep point.

    Attributes:
        block_seconds: The time that is spent once per block, mostly on the designs.
        slot_seconds: The time that is spent on each slot.
        block_bytes: The bytes that are recorded, or read from a file, once per block.
        slot_bytes: The bytes that are recorded, or read from a file, for each slot.
        slots: The number of slots in a block in which the link is awake.
    """

    block_seconds: float
    slot_seconds: float
    block_bytes: float
    slot_bytes: float
    slots: int

    @classmethod
    def for_point(cls, point: Point) -> "CostEstimate":
        """Estimates the cost from the sizes and the features of the point's link."""
        K, M, N = point.system.shape
        S, L = point.grid  # S subcarriers
        slots = point.awake_slots
        receivers = len(point.receivers)
        recorded = record_fields(point).values()
        event_bytes = _EVENT_BYTES if point.record.events else 0

        # A real number takes 8 bytes, and a complex one 16.
        block_bytes = sum(field.bytes_per_block for field in recorded if not field.has_slots)
        block_bytes += receivers * (8 * tally_width(point) + 4 * event_bytes)
        if point.channel.is_stored:
            block_bytes += 16 * S * K * M * N

        slot_bytes = sum(field.bytes_per_block for field in recorded if field.has_slots) / slots
        if point.data.path:
            slot_bytes += 16 * S * K * L * (receivers if point.csi.has_pilots else 1)
        slot_bytes += event_bytes * _presence_changes_per_slot(point)

        return cls(
            block_seconds=_design_seconds(point) * S,
            slot_seconds=_signal_seconds(point) * receivers * S,
            block_bytes=block_bytes,
            slot_bytes=slot_bytes,
            slots=slots,
        )

    @property
    def total_seconds(self) -> float:
        """The time for one block with all its slots."""
        return self.block_seconds + self.slots * self.slot_seconds

    @property
    def total_bytes(self) -> float:
        """The bytes for one block with all its slots."""
        return self.block_bytes + self.slots * self.slot_bytes


def _slots_per_chunk(cost: CostEstimate) -> int:
    """Returns the most slots of one block that a chunk should hold, a multiple of `PIECE`."""
    # Each part of a block may have to repeat the block's designs, so its slots must outweigh them.
    seconds = max(_CHUNK_SECONDS, 4 * cost.block_seconds)
    pieces = min(seconds / cost.slot_seconds, CHUNK_BYTES / cost.slot_bytes) // PIECE
    return PIECE * max(1, int(pieces))


def _blocks_per_chunk(point: Point, cost: CostEstimate) -> int:
    """Returns the number of whole blocks in a chunk.

    A chunk has to repeat some work from before its start, so it should be long against that work:

    - the designs that are still being computed when it starts;
    - the past pilots that its estimators remember, which cost about a tenth of their blocks;
    - all warm-started designs since the last fresh start, unless it begins with a fresh start.
    """
    fresh_start_period = min(point.common_fresh_start_interval, _MAX_WARM_START_BLOCKS)
    repeated_designs = min(point.blocks_in_flight * fresh_start_period, max(8, fresh_start_period))
    min_blocks = max(4 * repeated_designs, point.remembered_blocks // 4)
    periods = max(_CHUNK_SECONDS / cost.total_seconds, min_blocks) // fresh_start_period
    blocks = fresh_start_period * max(1, periods)
    return max(1, int(min(blocks, CHUNK_BYTES / cost.total_bytes)))


def split_into_chunks(point: Point, point_index: int, first_block: int = 0) -> Iterator[Chunk]:
    """Yields the chunks of a sweep point from `first_block` on, in order of time."""
    cost = CostEstimate.for_point(point)
    blocks = point.run.blocks
    all_slots = range(cost.slots)
    chunk_slots = _slots_per_chunk(cost)
    if chunk_slots < cost.slots:
        for block in range(first_block, blocks):
            for start in range(0, cost.slots, chunk_slots):
                slots = all_slots[start : start + chunk_slots]
                yield Chunk(point_index, range(block, block + 1), slots)
        return
    chunk_blocks = _blocks_per_chunk(point, cost)
    # The boundaries are multiples of `chunk_blocks`, wherever the first block lies.
    for start in range(first_block - first_block % chunk_blocks, blocks, chunk_blocks):
        block_range = range(max(start, first_block), min(start + chunk_blocks, blocks))
        if block_range:
            yield Chunk(point_index, block_range, all_slots)
