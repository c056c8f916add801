"""A model's channel as it reaches the open-circuit voltages of a coupled array."""

from dataclasses import replace

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.base import AntennaMap, Channel, Span, Statistics


class PickedUp:
    """For a model that gives the channel to the elements, each as if it stood alone."""

    def __init__(self, field: Channel, array: AntennaArray) -> None:
        self._field = field
        self._pickup = AntennaMap(array.pickup())
        self.span_slots = field.span_slots

    def over(self, block: int, start: int, stop: int) -> Span:
        span = self._field.over(block, start, stop)
        return Span(self._pickup.channel(span.nodes), span.weights)

    def statistics(self, block: int) -> Statistics:
        return self._pickup.law(self._field.statistics(block))


class OpenCircuit:
    """For a channel that leads to those voltages already. Estimators expect an isotropic field."""

    def __init__(self, channel: Channel, array: AntennaArray) -> None:
        self._channel = channel
        self.over = channel.over
        self.span_slots = channel.span_slots
        root = array.radiation_roots()
        root = root[len(root) // 2]
        self._root = root * (np.sqrt(len(root)) / np.linalg.norm(root))

    def statistics(self, block: int) -> Statistics:
        return replace(self._channel.statistics(block), ap_root=self._root)
