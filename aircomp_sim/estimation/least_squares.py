"""The least-squares (LS) channel estimator, which assumes nothing about the channel."""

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
from aircomp_sim.estimation.spatial import SpatialEstimator


@dataclass(frozen=True, kw_only=True)
class LeastSquares(BeamSweepEstimator):
    """Estimates the channel by inverting the analog network's effect on the despread pilots."""

    uses_prior = False

    def estimate_from_beam_sweep(
        self, spatial: SpatialEstimator, Z: Complex, pilot_energy: Real, prior: Statistics
    ) -> Estimate:
        return spatial.least_squares(Z, pilot_energy)

    def estimate_from_refining_round(
        self, Z: Complex, noise_variance: Real, path_gain: Real, unmatched_gain: float
    ) -> Estimate:
        return Estimate(Z, noise_variance)

    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        """Starts a session, which uses the linear MMSE estimator instead if the design is robust.

        A robust design needs an error that is independent of the estimate, and the LS error is not.
        """
        if context.is_robust:
            return Lmmse(**vars(self)).start_session(context, pilot_channel, cache)
        return super().start_session(context, pilot_channel, cache)
