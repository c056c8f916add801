"""The estimate that assumes nothing about the channel."""

from dataclasses import dataclass

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.base import (
    ChunkCache,
    Estimate,
    EstimatorSession,
    PilotChannel,
    ReceiverContext,
)
from aircomp_sim.estimation.beam_sweep import BeamSweepEstimator
from aircomp_sim.estimation.lmmse import Lmmse
from aircomp_sim.estimation.spatial import Scan


@dataclass(frozen=True, kw_only=True)
class LeastSquares(BeamSweepEstimator):
    """Undoes the network, and takes what it hears for the channel."""

    def from_scan(self, scan: Scan, Z: Complex, energies: Real, prior: Statistics) -> Estimate:
        return scan.least_squares(Z, energies)

    def from_round(self, Z: Complex, error: Real, gains: Real, least_gain: float) -> Estimate:
        return Estimate(Z, error)

    def listen(
        self, context: ReceiverContext, pilot_channel: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        """A robust design needs an error independent of the estimate, as only LMMSE's is."""
        if context.is_robust:
            return Lmmse(**vars(self)).listen(context, pilot_channel, kept)
        return super().listen(context, pilot_channel, kept)
