"""The textbook model of an imperfect channel: H = Ĥ + E, with E independent of Ĥ."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, complex_normal, keyed_rng
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import number
from aircomp_sim.estimation.base import (
    ChunkCache,
    Estimate,
    Estimator,
    EstimatorSession,
    PilotChannel,
    ReceiverContext,
)
from aircomp_sim.receivers.base import Hardware


def _blurred(true: Complex, twin: Complex | float, share: Real) -> Complex:
    """Returns the estimate that misses this share [device] of the power, given a twin draw."""
    share = share[:, None, None]
    return (1 - share) * true + np.sqrt(share * (1 - share)) * twin


def _error_shares(law: Statistics, share: float) -> tuple[Real, Real]:
    """Returns the shares [device] of the scattering and of the line of sight that Ĥ misses.

    Together they are `share` of the gain. A line of sight of known phase takes only the error that
    the scattering has no power left for, so that the MSE is continuous in `share`.
    """
    equal = np.full(len(law.variance), share)
    if law.mean is None or not law.is_phase_known:
        return equal, equal
    wanted = share * law.path_gain
    excess = np.maximum(wanted - law.variance, 0)
    direct = np.divide(
        excess, law.path_gain - law.variance, np.zeros(len(excess)), where=excess > 0
    )
    return np.minimum(wanted / law.variance, 1), direct


@dataclass
class _Blur(EstimatorSession):
    pilot_channel: PilotChannel
    context: ReceiverContext
    share: float

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        """Draws the scattering and the line of sight of Ĥ, each with its share of the error."""
        H = self.pilot_channel.true_channel(block)
        law = self.pilot_channel.statistics(block)
        link = self.context.link_parameters
        rng = keyed_rng(link.seed, "estimate's error", block)
        wanted = self.share * law.path_gain
        scattered_share, direct_share = _error_shares(law, self.share)

        twin = law.colour_samples(complex_normal(rng, (len(H), *link.shape))[:, :, : H.shape[2]])
        direct_twin = (
            0 if law.mean is None else law.mean * complex_normal(rng, (*H.shape[:2], 1, 1))
        )
        if law.mean is not None and law.is_phase_known:
            estimate = _blurred(H - law.mean, twin, scattered_share)
            estimate += _blurred(law.mean, direct_twin, direct_share)
        else:
            estimate = _blurred(H, twin + direct_twin, scattered_share)

        def error_power(F: Complex, W: Complex) -> Real:
            scattered = scattered_share * law.scattered_power(F, W)
            return scattered + direct_share * law.line_of_sight_power(F, W)

        is_white = law.is_white and (law.mean is None or not direct_share.any())
        return Estimate(estimate, np.tile(wanted, (len(H), 1)), None if is_white else error_power)


@dataclass(frozen=True, kw_only=True)
class Noisy(Estimator):
    """Draws Ĥ given H, so that the true channels are those of every other estimator."""

    error_variance: float = key(
        number(0, 0.999999),
        0.01,
        "The variance of each entry of the [estimate's error](estimation.md#without-pilots)",
        unit="share of the device's gain",
    )

    def listen(
        self, context: ReceiverContext, pilot_channel: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        return _Blur(pilot_channel, context, self.error_variance)
