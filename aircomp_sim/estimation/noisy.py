"""The textbook model of imperfect channel state information (CSI), which needs no pilots.

The model is H = Ĥ + E, where the error E is uncorrelated with the estimate Ĥ. For Gaussian fading
the two are independent.
"""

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


def _add_error(H: Complex, independent: Complex | float, error_share: Real) -> Complex:
    """Returns Ĥ = (1 − ε) H + √(ε (1 − ε)) H', whose error is uncorrelated with it.

    Args:
        H: The true channel `[..., device, ap_antenna, device_antenna]`, or one component of it.
        independent: H', an independent zero-mean draw with the same second moments as H.
        error_share: ε `[device]`, the error's power as a share of the power of H.
    """
    error_share = error_share[:, None, None]
    return (1 - error_share) * H + np.sqrt(error_share * (1 - error_share)) * independent


def _split_error(statistics: Statistics, error_share: float) -> tuple[Real, Real]:
    """Returns the relative errors `[device]` of the scattered part and of the line of sight.

    Together they make up `error_share` of the path gain. A line of sight of known phase takes only
    the error that exceeds the scattered power, so that the MSE is continuous in `error_share`.
    """
    equal_shares = np.full(len(statistics.variance), error_share)
    if statistics.mean is None or not statistics.is_phase_known:
        return equal_shares, equal_shares
    error_variance = error_share * statistics.path_gain
    excess = np.maximum(error_variance - statistics.variance, 0)
    los_power = statistics.path_gain - statistics.variance
    los_share = np.divide(excess, los_power, np.zeros(len(excess)), where=excess > 0)
    return np.minimum(error_variance / statistics.variance, 1), los_share


@dataclass
class _NoisySession(EstimatorSession):
    """Draws estimates whose error variance is `error_share` times each device's path gain."""

    pilot_channel: PilotChannel
    context: ReceiverContext
    error_share: float

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        """Draws the scattered part and the line of sight of Ĥ, each with its share of the error."""
        H = self.pilot_channel.true_channel(block)
        statistics = self.pilot_channel.statistics(block)
        los = statistics.mean
        link = self.context.link_parameters
        rng = keyed_rng(link.seed, "estimate's error", block)
        error_variance = self.error_share * statistics.path_gain
        scattered_share, los_share = _split_error(statistics, self.error_share)

        # The draw covers the whole array, so a receiver with fewer antennas gets the same numbers.
        white = complex_normal(rng, (len(H), *link.shape))[:, :, : H.shape[2]]
        scattered_draw = statistics.colour_samples(white)
        los_draw = 0 if los is None else los * complex_normal(rng, (*H.shape[:2], 1, 1))
        if los is not None and statistics.is_phase_known:
            estimate = _add_error(H - los, scattered_draw, scattered_share)
            estimate += _add_error(los, los_draw, los_share)
        else:
            estimate = _add_error(H, scattered_draw + los_draw, scattered_share)

        def error_power(F: Complex, W: Complex) -> Real:
            scattered = scattered_share * statistics.scattered_power(F, W)
            return scattered + los_share * statistics.line_of_sight_power(F, W)

        is_white = statistics.is_white and (los is None or not los_share.any())
        return Estimate(
            estimate, np.tile(error_variance, (len(H), 1)), None if is_white else error_power
        )


@dataclass(frozen=True, kw_only=True)
class Noisy(Estimator):
    """Draws Ĥ given H, so that the true channels are the same as with any other estimator."""

    error_variance: float = key(
        number(0, 0.999999),
        0.01,
        "The variance of each entry of the [estimation "
        "error](estimation.md#gaussian-csi-error-without-pilots)",
        unit="share of the device's path gain",
    )

    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        return _NoisySession(pilot_channel, context, self.error_variance)
