"""A moving channel as a polynomial in time, so that a few matrices stand for hundreds of slots.

A sum of sinusoids costs much to evaluate, so that is done only at the Chebyshev nodes of intervals
of eight Doppler periods. A much shorter span gets fewer nodes, interpolated from those.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.linalg import block_diag

from aircomp_sim.channels.base import Span, weighted
from aircomp_sim.core.arrays import Complex, Real

INTERVAL = 8
"""In Doppler periods. A process may have a kink at the multiples of this, and nowhere else."""

_ERROR = 1e-11  # of a sinusoid at the largest Doppler shift, relative to its amplitude
_MOST_ENTRIES = 2**23  # in the nodes of a span
_FEW_ENTRIES = 2**17  # so many cost less than interpolating does


def _node_count(periods: float) -> int:
    """By Chebyshev's bound on the error, 2 (π periods / 2)ⁿ / n!."""
    count = 0
    error = 2.0
    while error > _ERROR:
        count += 1
        error *= np.pi * periods / 2 / count
    return count


@lru_cache(maxsize=64)
def _to_coefficients(count: int) -> Real:
    return np.linalg.inv(chebvander(chebpts1(count), count - 1))


def _weights(places: Real, count: int) -> Real:
    """[place, node]: the polynomial through `count` Chebyshev nodes, at places from -1 to 1."""
    return chebvander(places, count - 1) @ _to_coefficients(count)


_INTERVAL_NODES = _node_count(INTERVAL)


class Motion:
    """Reads a process [time, ...] slot by slot.

    Args:
        process: Takes ascending times in Doppler periods.
        entries: How many numbers a caller makes of each node.
        rate: The Doppler periods in a slot.
        offset: The time of the first slot.
    """

    def __init__(
        self, process: Callable[[Real], Complex], entries: int, rate: float, offset: float
    ) -> None:
        self._process = process
        self._entries = entries
        self._rate = rate
        self._offset = offset
        self._in_interval = lru_cache(maxsize=2)(
            lambda index: process(INTERVAL * (index + (chebpts1(_INTERVAL_NODES) + 1) / 2))
        )
        self.span_slots = max(_FEW_ENTRIES // entries, int(2 * INTERVAL / max(rate, 1e-9)))
        while self.span_slots > 1 and self._nodes_in(self.span_slots) * entries > _MOST_ENTRIES:
            self.span_slots //= 2

    def _nodes_in(self, slots: int) -> int:
        return min(slots, _node_count(min(slots * self._rate, 2 * INTERVAL)))

    def _within_interval(self, times: Real) -> tuple[Complex, Real]:
        """The nodes and the weights of a `Span`."""
        interval = int(times[0] // INTERVAL)
        nodes = self._in_interval(interval)
        places = 2 * (times / INTERVAL - interval) - 1
        count = _node_count(times[-1] - times[0])
        if 2 * count > len(nodes):
            return nodes, _weights(places, len(nodes))
        own = places[0] + (places[-1] - places[0]) * (chebpts1(count) + 1) / 2
        nodes = weighted(_weights(own, len(nodes)), nodes)
        return nodes, _weights(np.linspace(-1, 1, len(times)), count)

    def over(self, start: int, stop: int) -> Span:
        """These slots of the run."""
        times = np.arange(start, stop) * self._rate + self._offset
        if self._rate * _INTERVAL_NODES > INTERVAL / 2:  # nearly as many nodes as slots
            return Span(self._process(times))
        parts = np.split(times, np.diff(times // INTERVAL).nonzero()[0] + 1)
        nodes, weights = zip(*map(self._within_interval, parts), strict=True)
        if len(times) <= max(_FEW_ENTRIES / self._entries, sum(map(len, nodes))):
            return Span(np.concatenate(list(map(weighted, weights, nodes))))
        if len(parts) == 1:
            return Span(nodes[0], weights[0])
        return Span(np.concatenate(nodes), block_diag(*weights))
