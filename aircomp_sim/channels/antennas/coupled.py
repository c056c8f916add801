"""Wraps a `Channel` so that it leads to the open-circuit voltages of a coupled antenna array."""

from dataclasses import replace

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.base import AntennaMap, Channel, ChannelSpan, Statistics


class CoupledArrayChannel:
    """Maps a channel to isolated elements, as the built-in models give it, to a coupled array."""

    def __init__(self, isolated: Channel, array: AntennaArray) -> None:
        self._isolated = isolated
        self._to_open_circuit = AntennaMap(array.open_circuit_transfer())
        self.span_slots = isolated.span_slots

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        span = self._isolated.read_slots(block, start, stop)
        return ChannelSpan(self._to_open_circuit.map_channel(span.nodes), span.weights)

    def statistics(self, block: int) -> Statistics:
        return self._to_open_circuit.map_statistics(self._isolated.statistics(block))


class OpenCircuitChannel:
    """Wraps a channel that already leads to the open-circuit voltages, such as a channel file's.

    H is unchanged. Only the statistics for the estimators get the correlation that isotropic
    scattering would give this array, on the middle subcarrier and with a mean power of 1.
    """

    def __init__(self, channel: Channel, array: AntennaArray) -> None:
        self._channel = channel
        self.read_slots = channel.read_slots
        self.span_slots = channel.span_slots
        roots = array.radiation_roots()
        root = roots[len(roots) // 2]
        self._ap_root = root * (np.sqrt(len(root)) / np.linalg.norm(root))

    def statistics(self, block: int) -> Statistics:
        return replace(self._channel.statistics(block), ap_root=self._ap_root)
