"""The best linear estimate from one block's pilots on one subcarrier."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.beam_sweep import BeamSweepEstimator
from aircomp_sim.estimation.spatial import Scan


@dataclass(frozen=True, kw_only=True)
class Lmmse(BeamSweepEstimator):
    """It knows each device's gain, line of sight and correlation."""

    def from_scan(self, scan: Scan, Z: Complex, energies: Real, prior: Statistics) -> Estimate:
        return scan.lmmse(Z, energies, prior)

    def from_round(self, Z: Complex, error: Real, gains: Real, least_gain: float) -> Estimate:
        """How much of the array gain is left is not known, so that is measured over all devices."""
        received = ((np.abs(Z) ** 2).mean((1, 2)) - error).sum()
        variance = gains * max(received / gains.sum(), least_gain)
        share = variance / np.where(variance > 0, variance + error, 1.0)
        return Estimate(share[:, None, None] * Z, share * error)
