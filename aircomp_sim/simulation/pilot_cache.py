"""Shares the pilots from before a chunk's start among the receivers whose estimators need them."""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from aircomp_sim.core.arrays import Complex
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.settings.point import Point

PILOT_CACHE_BYTES = 2**28
"""The most memory that the shared pilots may take."""


class ReceivedPilots(NamedTuple):
    """Pilots in consecutive slots, as they arrive at the access point's antennas.

    Attributes:
        start: The first slot, counted from the block's start.
        source: [slot, device, device_antenna], the `Pilots.source` of these slots.
        voltages: [slot, subcarrier, ap_antenna], including the noise.
    """

    start: int
    source: Complex
    voltages: Complex


class PilotCache:
    """Keeps the received pilots of the blocks before `first_block`, until the next block begins.

    A Wiener filter needs many of those at a chunk's start, and they are the same for all receivers.
    """

    def __init__(self, point: Point, first_block: int) -> None:
        self._first_block = first_block
        self._voltages_per_slot = point.ofdm.count * point.system.ap_antennas
        self._free_bytes = PILOT_CACHE_BYTES if len(point.receivers) > 1 else 0
        self._received: dict[Hashable, list[ReceivedPilots]] = {}

    def get(
        self,
        block: int,
        slots: range,
        pilots: Pilots,
        simulate: Callable[[int, range, Pilots], Iterator[ReceivedPilots]],
    ) -> Iterator[ReceivedPilots]:
        """Returns what `simulate` yields for these arguments, from the cache if it is there."""
        key = (block, slots, pilots.repeats, pilots.comb, pilots.scrambling_seed)
        if key not in self._received:
            received = simulate(block, slots, pilots)
            size = 16 * len(slots) * (self._voltages_per_slot + pilots.comb_offsets.size)
            if block >= self._first_block or size > self._free_bytes:
                return received
            self._received[key] = list(received)
            self._free_bytes -= size
        return iter(self._received[key])

    def clear(self) -> None:
        """Frees the memory."""
        self._received.clear()
