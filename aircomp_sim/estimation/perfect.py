"""Perfect channel state information (CSI), as the paper assumes."""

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
class _PerfectSession(EstimatorSession):
    """Returns the true channel as its estimate."""

    pilot_channel: PilotChannel

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        H = self.pilot_channel.true_channel(block)
        return Estimate(H, np.zeros(H.shape[:2]))


@dataclass(frozen=True, kw_only=True)
class Perfect(Estimator):
    """Gives the controller the true channel at the start of each block, without any pilots."""

    has_csi_error = False
    is_smooth = True

    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        return _PerfectSession(pilot_channel)
