"""Reads a slowly varying channel once for many coherence blocks, and interpolates within that.

A model builds each span from about 60 nodes, and then transforms it to the subcarriers and to
coupled antennas. If many blocks fit into a fraction of a Doppler period, a dozen finished nodes
serve them all.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from aircomp_sim.channels.base import Channel, ChannelSpan, weighted_sums
from aircomp_sim.channels.motion import SMALL_SPAN_ENTRIES, count_nodes
from aircomp_sim.core.arrays import Complex, Integers, Real

_MAX_PERIODS = 0.25  # the duration of a long span, in Doppler periods
_MIN_BLOCKS = 16  # that a long span must hold to be worth its nodes
_MIN_SLOTS = 128  # so that its Chebyshev points fall on distinct slots


def with_long_spans(channel: Channel, periods_per_slot: float, slots_per_block: int) -> Channel:
    """Returns a channel that gives the same values, and is faster to read if its motion is slow."""
    if not channel.span_slots:
        return channel
    length = int(min(_MAX_PERIODS / max(periods_per_slot, 1e-18), channel.span_slots))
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
        if slots <= count**2 / 2:  # Two Chebyshev points could then fall on the same slot.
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
            slots = (index * length + in_long_span.node_slots).tolist()
            spans = (channel.read_slots(slot // slots_per_block, slot, slot + 1) for slot in slots)
            return np.array([span.interpolate(span.nodes)[0].swapaxes(1, 2) for span in spans])

        self._read_nodes = lru_cache(maxsize=2)(read_nodes)
        self._interpolation = lru_cache(maxsize=4)(
            partial(_Interpolation, periods_per_slot=periods_per_slot)
        )
        self._channel = channel
        self._length = length
        self._in_long_span = in_long_span
        self.span_slots = channel.span_slots
        self.statistics = channel.statistics

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        index, first = divmod(start, self._length)
        slots = np.arange(stop - start)
        if first + len(slots) > self._length:
            return self._channel.read_slots(block, start, stop)
        long_nodes = self._read_nodes(index)
        in_span = self._interpolation(len(slots))
        weights = None
        if len(slots) > max(len(in_span.node_slots), SMALL_SPAN_ENTRIES / long_nodes[0].size):
            weights = in_span.weights(slots)
            slots = in_span.node_slots
        nodes = weighted_sums(self._in_long_span.weights(first + slots), long_nodes)
        return ChannelSpan(nodes.swapaxes(2, 3), weights)
