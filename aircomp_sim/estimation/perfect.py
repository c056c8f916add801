"""The paper's assumption: the controller knows the channel."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.estimation.base import (
    ChunkCache,
    Estimate,
    Estimator,
    EstimatorSession,
    PilotChannel,
    ReceiverContext,
)
from aircomp_sim.receivers.base import Hardware


@dataclass
class _Oracle(EstimatorSession):
    air: PilotChannel

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        H = self.air.true_channel(block)
        return Estimate(H, np.zeros(H.shape[:2]))


@dataclass(frozen=True, kw_only=True)
class Perfect(Estimator):
    """Gives the true channel at the start of each block, at no cost."""

    errs, is_smooth = False, True

    def listen(
        self, site: ReceiverContext, air: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        return _Oracle(air)
