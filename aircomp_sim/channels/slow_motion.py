"""Reads a slowly varying channel once for many coherence blocks, and interpolates within that.

A model builds each span from about 60 nodes, and then transforms it to the subcarriers and to
coupled antennas. If many blocks fit into a fraction of a Doppler period, a dozen finished nodes
serve them all.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from aircomp_sim.channels.base import Channel, ChannelSpan, weighted_sums
from aircomp_sim.channels.motion import count_nodes
from aircomp_sim.core.arrays import Complex, Integers, Real

_MAX_PERIODS = 0.25  # the duration of a long span, in Doppler periods
_MIN_BLOCKS = 8  # that a long span must hold to be worth its nodes
_MIN_SLOTS = 128  # so that its Chebyshev points fall on distinct slots
_MAX_SLOTS = 2**16  # This bounds the memory, since each slot of a long span has its own weights.
# Nodes and weights replace a matrix for each slot only if that saves this many matrix entries.
_MIN_SAVED_ENTRIES = 2**15


def with_long_spans(channel: Channel, periods_per_slot: float, slots_per_block: int) -> Channel:
    """Returns a channel that gives the same values, and is faster to read if its motion is slow."""
    if not channel.span_slots:
        return channel
    length = int(min(_MAX_PERIODS / max(periods_per_slot, 1e-18), channel.span_slots, _MAX_SLOTS))
    if length < max(_MIN_BLOCKS * slots_per_block, _MIN_SLOTS):
        return channel
    return _LongSpanChannel(channel, periods_per_slot, length // slots_per_block, slots_per_block)


class _Interpolation:
    """Polynomial interpolation in a run of slots, from the few nearest to the Chebyshev points.

    Attributes:
        node_slots: Those few slots, counted from the first of the run.
    """

    def __init__(self, slots: int, periods_per_slot: float) -> None:
        count = count_nodes(slots * periods_per_slot)
        self._slots = slots
        self._to_coefficients = None
        # In a short run, rounding to whole slots would move the Chebyshev points too far.
        if slots <= max(2 * count, count**2 / 4):
            self.node_slots = np.arange(slots)
        else:
            self.node_slots = np.rint((slots - 1) * (chebpts1(count) + 1) / 2).astype(int)
            self._to_coefficients = np.linalg.inv(self._polynomials(self.node_slots))

    def _polynomials(self, slots: Integers) -> Real:
        return chebvander(2 * slots / max(self._slots - 1, 1) - 1, len(self.node_slots) - 1)

    def weights(self, slots: Integers) -> Real:
        """Returns the weights `[slot, node]` that give these slots."""
        if self._to_coefficients is None:
            return np.equal.outer(slots, self.node_slots).astype(float)
        return self._polynomials(slots) @ self._to_coefficients


class _LongSpanChannel:
    """A moving `Channel` that is read in long spans of `blocks` coherence blocks each."""

    def __init__(
        self, channel: Channel, periods_per_slot: float, blocks: int, slots_per_block: int
    ) -> None:
        length = blocks * slots_per_block
        in_long_span = _Interpolation(length, periods_per_slot)

        def read_nodes(index: int) -> Complex:
            """Returns a long span's nodes, with the axes of the devices and the antennas swapped.

            In that order, a receiver's front end multiplies all devices' channels in one product.
            """
            span = channel.read_slots(index * blocks, index * length, (index + 1) * length)
            if span.weights is None:
                nodes = span.nodes[in_long_span.node_slots]
            else:
                nodes = weighted_sums(span.weights[in_long_span.node_slots], span.nodes)
            return np.ascontiguousarray(nodes.swapaxes(2, 3))

        def plan_span(first: int, count: int, entries: int) -> tuple[Real, Real | None]:
            """Returns the weights that give a span's nodes, and those that give its slots.

            The span has `count` slots from the slot `first` of a long span, each with a channel of
            this many `entries`. The second result is None if the nodes are the slots.
            """
            slots = np.arange(count)
            in_span = _Interpolation(count, periods_per_slot)
            if (count - len(in_span.node_slots)) * entries <= _MIN_SAVED_ENTRIES:
                return in_long_span.weights(first + slots), None
            return in_long_span.weights(first + in_span.node_slots), in_span.weights(slots)

        self._read_nodes = lru_cache(maxsize=2)(read_nodes)
        self._plan_span = lru_cache(maxsize=32)(plan_span)
        self._channel = channel
        self._length = length
        self.span_slots = channel.span_slots
        self.statistics = channel.statistics

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        index, first = divmod(start, self._length)
        if first + stop - start > self._length:
            return self._channel.read_slots(block, start, stop)
        long_nodes = self._read_nodes(index)
        to_nodes, to_slots = self._plan_span(first, stop - start, long_nodes[0].size)
        return ChannelSpan(weighted_sums(to_nodes, long_nodes).swapaxes(2, 3), to_slots)
