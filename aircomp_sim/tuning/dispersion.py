"""A network's frequency response across a band, from its analysis at a few frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aircomp_sim.channels.base import weighted_sums
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.hardware.networks import Adjustable, PhysicalNetwork

_ANCHOR_SPACING = 0.006  # the widest gap between anchor frequencies, relative to the carrier
_MAX_ANCHORS = 33  # which takes precedence over that spacing


@dataclass(frozen=True)
class Dispersion:
    """A network's frequency response, interpolated linearly between a few anchor frequencies.

    Attributes:
        anchors: The network at each anchor frequency.
        weights: [subcarrier, anchor], the interpolation weights. The shape is [1, 1] if the network
            is the same on all subcarriers.
    """

    anchors: Sequence[Adjustable]
    weights: Real = field(default_factory=lambda: np.ones((1, 1)))

    @classmethod
    def from_network(
        cls, network: PhysicalNetwork, offsets_hz: Real, carrier_hz: float
    ) -> "Dispersion":
        """Returns the response on subcarriers at these ascending offsets from the carrier."""
        lowest = network.at_frequency_ratio(1 + offsets_hz[0] / carrier_hz)
        highest = network.at_frequency_ratio(1 + offsets_hz[-1] / carrier_hz)
        if lowest == highest:
            return cls([lowest])
        gaps = int(np.ceil(np.ptp(offsets_hz) / carrier_hz / _ANCHOR_SPACING))
        count = min(gaps + 1, _MAX_ANCHORS, len(offsets_hz))
        anchors_hz = np.linspace(offsets_hz[0], offsets_hz[-1], count)
        weights = [np.interp(offsets_hz, anchors_hz, indicator) for indicator in np.eye(count)]
        networks = [network.at_frequency_ratio(1 + offset / carrier_hz) for offset in anchors_hz]
        return cls(networks, np.transpose(weights))

    def select_subcarriers(self, subcarriers: Integers) -> "Dispersion":
        """Returns the response on only the subcarriers with these indices."""
        return self if len(self.weights) == 1 else replace(self, weights=self.weights[subcarriers])

    def interpolate_rows(self, settings: Real) -> Complex:
        """Returns the RF chains' rows of the scattering matrix, as [subcarrier, rf_chain, port]."""
        at_anchors = np.array([network.at(settings)[0] for network in self.anchors])
        return weighted_sums(self.weights, at_anchors)
