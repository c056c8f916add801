"""Keeps the state of a receiver's tuner from one design to the next."""

from collections.abc import Callable
from typing import Any

from aircomp_sim.estimation.base import ChunkCache
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

CACHE_KEY = "tuner states"
"""The entry of a receiver's cache that holds the states, by the block whose design left them."""

_SPARE_STATES = 4  # besides one for each design that the latency keeps under way


class TunerStates:
    """The states that the last few designs left.

    In a run, a design must not depend on the chunk that it is in. So any designs that lead to it,
    and that this process has not made, are made first. A `Link` cannot do that, because it no
    longer has its earlier data. With `tracking_steps`, it goes on from its last design instead.

    Args:
        point: The sweep point.
        receiver: The receiver whose tuner has the states.
        cache: This receiver's work that later chunks, or later calls of a `Link`, may reuse.
        can_redesign: Whether earlier blocks' designs can be made again. It is False for a `Link`.
    """

    def __init__(
        self,
        point: Point,
        receiver: Receiver,
        cache: ChunkCache,
        can_redesign: bool,
    ) -> None:
        self._receiver = receiver
        self._can_redesign = can_redesign
        self._capacity = point.blocks_in_flight + _SPARE_STATES
        is_lasting = can_redesign or receiver.tracks
        self._states: dict[int, Any] = cache.setdefault(CACHE_KEY, {}) if is_lasting else {}

    def before(self, block: int, redesign: Callable[[int], object]) -> Any:
        """Returns the state from which this block's design starts, or None for a fresh start.

        `redesign` makes an earlier block's design, which calls `keep`. Storing it would tie the
        controller into a reference cycle, and so keep each finished chunk's arrays in memory.
        """
        receiver = self._receiver
        states = self._states
        if receiver.tracks and not self._can_redesign:
            last = next(reversed(states), None)
            interval = receiver.fresh_start_interval
            return None if last is None or last // interval != block // interval else states[last]
        earlier = receiver.designs_since_fresh_start(block)
        if not earlier:
            return None
        if self._can_redesign and earlier[-1] not in states:
            last_kept = max((each for each in states if each in earlier), default=-1)
            for missing in (each for each in earlier if each > last_kept):
                redesign(missing)
        return states.get(earlier[-1])

    def keep(self, block: int, state: object) -> None:
        """Keeps the state that this block's design left, and drops the oldest if there are many."""
        states = self._states
        states.pop(block, None)
        states[block] = state
        if len(states) > self._capacity:
            del states[next(iter(states))]
