"""Interpolates a time-varying channel, so that a few matrices stand for hundreds of time slots.

A sum of sinusoids is expensive to evaluate. Time is therefore divided into intervals of eight
Doppler periods, and the sum is evaluated at each interval's Chebyshev points. The channel matrices
at those times are the *nodes*, and the slots lie on the polynomial through them.

A *span* is the run of slots that one call asks for. A span that is much shorter than an interval
gets fewer nodes, which are interpolated from the interval's. Fading so fast that an interval has
few slots is evaluated in every slot.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebpts1, chebvander

from aircomp_sim.channels.base import ChannelSpan, weighted_sums
from aircomp_sim.core.arrays import Complex, Real

INTERVAL_PERIODS = 8
"""The length of an interval, in Doppler periods. A process must be smooth within each interval."""

# The interpolation error for a sinusoid at the maximum Doppler shift, relative to its amplitude.
_MAX_ERROR = 1e-11
# The rough limit on the matrix entries of all of one span's nodes, which bounds the memory.
_MAX_SPAN_ENTRIES = 2**23
# Up to this many entries, a matrix for each slot costs less than working with nodes and weights.
_SMALL_SPAN_ENTRIES = 2**17


def count_nodes(periods: float) -> int:
    """Returns how many nodes interpolate this many Doppler periods to within `_MAX_ERROR`.

    With n Chebyshev nodes, the error is at most 2 (π periods / 2)ⁿ / n!.
    """
    count = 0
    error = 2.0
    while error > _MAX_ERROR:
        count += 1
        error *= np.pi * periods / 2 / count
    return count


@lru_cache(maxsize=64)
def _coefficient_matrix(count: int) -> Real:
    """Returns the matrix that maps the values at `count` nodes to Chebyshev coefficients."""
    return np.linalg.inv(chebvander(chebpts1(count), count - 1))


def _interpolation_weights(positions: Real, count: int) -> Real:
    """Returns the weights `[position, node]` of `count` Chebyshev nodes at positions in [−1, 1]."""
    return chebvander(positions, count - 1) @ _coefficient_matrix(count)


_NODES_PER_INTERVAL = count_nodes(INTERVAL_PERIODS)


class MotionInterpolator:
    """Samples a continuous-time fading process once in each slot, by Chebyshev interpolation.

    Args:
        process: Takes ascending times in Doppler periods, and returns an array `[time, ...]`.
        entries_per_node: The complex entries of one channel matrix over all subcarriers, as the
            caller builds it from a node. It decides the memory that a span takes.
        periods_per_slot: The duration of a slot, in Doppler periods.
        start_time: The time of the run's first slot, in Doppler periods.

    Attributes:
        span_slots: The most slots that `read_slots` should be asked for at once.
    """

    def __init__(
        self,
        process: Callable[[Real], Complex],
        entries_per_node: int,
        periods_per_slot: float,
        start_time: float,
    ) -> None:
        def evaluate_nodes(interval: int) -> Complex:
            return process(INTERVAL_PERIODS * (interval + (chebpts1(_NODES_PER_INTERVAL) + 1) / 2))

        self._process = process
        self._entries_per_node = entries_per_node
        self._periods_per_slot = periods_per_slot
        self._start_time = start_time
        self._interval_nodes = lru_cache(maxsize=2)(evaluate_nodes)

        # Long spans share their nodes best. Take two intervals, or more slots if those are cheap.
        slots_in_two_intervals = int(2 * INTERVAL_PERIODS / max(periods_per_slot, 1e-9))
        self.span_slots = max(_SMALL_SPAN_ENTRIES // entries_per_node, slots_in_two_intervals)
        while self.span_slots > 1 and self._count_entries(self.span_slots) > _MAX_SPAN_ENTRIES:
            self.span_slots //= 2

    def _count_entries(self, slots: int) -> int:
        """Estimates the entries of a span's nodes. One that crosses intervals can have more."""
        periods = min(slots * self._periods_per_slot, 2 * INTERVAL_PERIODS)
        return min(slots, count_nodes(periods)) * self._entries_per_node

    def _interpolate_in_interval(self, times: Real) -> tuple[Complex, Real]:
        """Returns a `ChannelSpan`'s nodes and weights, for equidistant times in one interval."""
        interval = int(times[0] // INTERVAL_PERIODS)
        nodes = self._interval_nodes(interval)
        positions = 2 * (times / INTERVAL_PERIODS - interval) - 1
        count = count_nodes(times[-1] - times[0])
        if 2 * count > len(nodes):
            return nodes, _interpolation_weights(positions, len(nodes))
        # At most half as many nodes suffice if they are placed within these times.
        node_positions = positions[0] + (positions[-1] - positions[0]) * (chebpts1(count) + 1) / 2
        nodes = weighted_sums(_interpolation_weights(node_positions, len(nodes)), nodes)
        return nodes, _interpolation_weights(np.linspace(-1, 1, len(times)), count)

    def read_slots(self, start: int, stop: int) -> ChannelSpan:
        """Returns the process in the run's slots from `start` to before `stop`.

        The result has nodes and weights, or one matrix for each slot where that is cheaper.
        """
        times = np.arange(start, stop) * self._periods_per_slot + self._start_time
        if self._periods_per_slot * _NODES_PER_INTERVAL > INTERVAL_PERIODS / 2:
            # There would be over half as many nodes as slots, so interpolation saves little.
            return ChannelSpan(self._process(times))
        interval_starts = np.diff(times // INTERVAL_PERIODS).nonzero()[0] + 1
        times_by_interval = np.split(times, interval_starts)
        nodes, weights = zip(*map(self._interpolate_in_interval, times_by_interval), strict=True)
        node_count = sum(map(len, nodes))
        if len(times) <= max(_SMALL_SPAN_ENTRIES / self._entries_per_node, node_count):
            return ChannelSpan(np.concatenate(list(map(weighted_sums, weights, nodes))))
        if len(times_by_interval) == 1:
            return ChannelSpan(nodes[0], weights[0])
        return ChannelSpan(np.concatenate(nodes), scipy.linalg.block_diag(*weights))
