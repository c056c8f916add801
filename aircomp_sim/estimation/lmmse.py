"""The linear minimum mean square error (LMMSE) estimator, for one block on one subcarrier."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.beam_sweep import BeamSweepEstimator
from aircomp_sim.estimation.spatial import SpatialEstimator


@dataclass(frozen=True, kw_only=True)
class Lmmse(BeamSweepEstimator):
    """Estimates the channel given each device's path gain, line of sight and correlation."""

    def estimate_from_beam_sweep(
        self, spatial: SpatialEstimator, Z: Complex, pilot_energy: Real, prior: Statistics
    ) -> Estimate:
        return spatial.lmmse(Z, pilot_energy, prior)

    def estimate_from_refining_round(
        self, Z: Complex, noise_variance: Real, path_gain: Real, unmatched_gain: float
    ) -> Estimate:
        """Returns v_k / (v_k + noise variance) · Z_k, for the prior variance v_k of an entry.

        That variance is the path gain times the power gain of Φ. How much array gain an aged Φ has
        left is not known, so its power gain is measured from Z, over all devices together.
        """
        signal_power = ((np.abs(Z) ** 2).mean((1, 2)) - noise_variance).sum()
        variance = path_gain * max(signal_power / path_gain.sum(), unmatched_gain)
        shrinkage = variance / np.where(variance > 0, variance + noise_variance, 1.0)
        return Estimate(shrinkage[:, None, None] * Z, shrinkage * noise_variance)
