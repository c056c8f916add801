"""An analog network's response on a band, with the chain rule back to its settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.hardware.networks import PullBack
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.tracking.algebra import as_real, multiply


@dataclass(frozen=True)
class Analysis:
    """A network's response at one vector of settings.

    Attributes:
        settings: `[setting]`.
        weights: `[subcarrier, anchor]`, which interpolate between the anchor frequencies.
        anchor_rows: `[anchor, rf_chain, port]`, the RF chains' rows of the scattering matrix.
        rows: `[subcarrier, rf_chain, port]`, those rows after interpolation.
        pull_backs: For each anchor, the map from gradients in its rows to those in the settings.
    """

    settings: Real
    weights: Real
    anchor_rows: Complex
    rows: Complex
    pull_backs: Sequence[PullBack]

    @classmethod
    def at(cls, network: Dispersion, settings: Real, subcarriers: int) -> "Analysis":
        """Analyses the network at each of its anchor frequencies."""
        analyses = (anchor.at(settings) for anchor in network.anchors)
        each_rows, pull_backs = zip(*analyses, strict=True)
        anchor_rows = np.array(each_rows)
        if subcarriers == 1:
            return cls(settings, network.weights, anchor_rows, anchor_rows, pull_backs)
        weights = np.broadcast_to(network.weights, (subcarriers, len(anchor_rows)))
        rows = multiply(weights, as_real(anchor_rows)).view(complex)
        rows = rows.reshape(subcarriers, *anchor_rows.shape[1:])
        return cls(settings, weights, anchor_rows, rows, pull_backs)

    def to_anchors(self, gradients: Complex, groups: int) -> Complex:
        """Turns gradients `[subcarrier, n, rf_chain, port]` into `[anchor, group × n, ...]`.

        Each is the sum over a group of subcarriers. There is one group, or one for each subcarrier.
        """
        S, anchors = self.weights.shape
        if S == 1:
            return gradients
        flat = gradients.reshape(S, -1).view(float)
        if groups == S:
            count_macs(anchors * flat.size)
            weighted = np.multiply(self.weights.T[:, :, None], flat, order="C")
        else:
            weighted = multiply(self.weights.T, flat)
        return weighted.view(complex).reshape(anchors, -1, *gradients.shape[2:])

    def pull_back(self, *stacks: Complex) -> Real:
        """Turns stacks of gradients `[anchor, n, rf_chain, port]` into one `[n, setting]`."""
        gradients = np.concatenate(stacks, 1)
        indices = np.arange(len(self.settings))
        total = np.zeros((gradients.shape[1], len(indices)))
        for pull_back, at_anchor in zip(self.pull_backs, gradients, strict=True):
            total += pull_back(at_anchor, indices)
        return total
