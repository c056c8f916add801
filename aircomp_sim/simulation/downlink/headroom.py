"""Chooses the gain of F for devices that will invert their true channels, and not the estimates.

A design lets its weakest devices just reach the end-to-end gain I at full power. With imperfect or
outdated channel state information (CSI), about half of those find a weaker channel than planned,
and fall short. A larger F leaves them headroom, at the price of more noise. The best factor on F is
found on random draws of the channels that the CSI leaves possible.

A baseband gain applies that factor directly. A MiLAC without one is designed anew, for devices
with correspondingly less power.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import (
    Complex,
    Real,
    complex_normal,
    herm,
    keyed_rng,
    matrix_power,
    squared_norms,
)
from aircomp_sim.estimation.base import PilotChannel, equivalent_white_variance
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision

_DRAWN_CHANNELS = 1000  # of all devices together on each subcarrier, if there are fewer devices
_MAX_DRAWS = 64  # of each device's channel


class _Outcome(NamedTuple):
    """What a multiple of F achieves on some draws of the channels.

    Attributes:
        factors: `[subcarrier]`, the factors on F.
        mse: `[subcarrier]`, the mean MSE over the draws.
        link_gains: `[draw, subcarrier, device, stream, stream]`, the end-to-end gains.
    """

    factors: Real
    mse: Real
    link_gains: Complex


def _evaluate(decision: Decision, A: Complex, power: Real, may_scale: bool) -> _Outcome:
    """Returns the outcome if the devices find their best precoders on each draw of the channels.

    Args:
        decision: Gives the symbols' variances, the noise, and the error of the devices' estimates.
        A: `[draw, subcarrier, device, stream, device_antenna]`, the effective channels F H_k / 4.
        power: `[subcarrier, device]`, the power budgets.
        may_scale: Whether to use the best multiple of F, and not F itself.
    """
    draws, S, K, L, N = A.shape
    band = decision.band
    # The design's CSI error is that of the devices' estimates, and grows with the noise behind F.
    noise_variance = 4 * decision.output_noise.trace(0, 1, 2).real / L * np.ones(S)
    error_variance = band.error_variance * (noise_variance / band.noise_variance)[:, None]
    # With F = I, the problem's channel is 4 A_k. Each draw counts as a device with a smaller share.
    problem = Band(
        H=4 * A.swapaxes(0, 1).reshape(S, -1, L, N),
        streams=L,
        power=np.tile(power, draws),
        noise_variance=noise_variance,
        error_variance=np.tile(error_variance, draws),
        symbol_variance=np.tile(band.symbol_variance, draws) / draws,
        is_pooled=band.is_pooled,
    )
    cost = BandCost(problem)
    identities = np.tile(np.eye(L, dtype=complex), (S, 1, 1))
    factors = cost.best_scales(identities) if may_scale else np.ones(S)
    F = factors[:, None, None] * identities
    link_gains = (F[:, None] @ problem.H @ cost.precoders(F) / 4).reshape(S, draws, K, L, L)
    return _Outcome(factors, cost(F)[0] / K**2, link_gains.swapaxes(0, 1))


@dataclass(frozen=True)
class Headroom:
    """Adapts one receiver's decisions to the uncertainty of its CSI, under reciprocity."""

    point: Point
    receiver: Receiver
    pilot_channel: PilotChannel

    @property
    def _has_baseband_gain(self) -> bool:
        return self.receiver.hardware.combiner.chains.baseband.has_adjustable_gain

    def _fading_correlation(self, block: int) -> float:
        """Returns the correlation of the scattered fading between the CSI and the downlink pilots.

        It is 1 for an estimator whose error variance already includes the channel's ageing.
        """
        point = self.point
        if point.csi.predicts_ageing:
            return 1.0
        first, stop = self.receiver.frame.csi_interval(block)
        age_slots = self.receiver.frame.downlink_start(block) - (first + stop - 1) / 2
        periods = point.channel.motion_hz * point.run.slot_seconds * age_slots
        return float(scipy.special.j0(2 * np.pi * periods))

    def _draw_possible_channels(self, block: int, decision: Decision) -> Complex | None:
        """Returns draws of F H_k / 4, as `_evaluate` takes them, or None if the CSI is exact."""
        correlation = self._fading_correlation(block)
        if correlation == 1 and not decision.estimate.error_variance.any():
            return None
        F = 2 * decision.response.believed.transfer
        W = decision.configuration.precoders
        planned = decision.effective_channel()

        # Only the scattered part ages. A line of sight at most turns, which the device measures.
        statistics = self.pilot_channel.statistics(block)
        planned_power = 16 * squared_norms(planned @ W)
        hidden_share = self.point.channel.hidden_line_of_sight_share
        los_power = statistics.line_of_sight_power(F, W) + hidden_share * planned_power
        los_power = np.minimum(los_power, planned_power)
        los_share = np.sqrt(los_power / np.where(planned_power > 0, planned_power, 1.0))
        persisting_share = los_share + (1 - los_share) * correlation
        scattered_power = statistics.scattered_power(F, W)
        scattered_variance = equivalent_white_variance(F, W, scattered_power, statistics.variance)
        scattered_variance *= 1 - hidden_share
        variance = decision.estimate.effective_error_variance(F, W)
        variance = (variance + (1 - correlation**2) * scattered_variance) * W.any((2, 3))

        draws = int(np.clip(_DRAWN_CHANNELS // self.point.system.devices, 1, _MAX_DRAWS))
        rng = keyed_rng(self.point.seed, "headroom", block)
        white = complex_normal(rng, (draws, *planned.shape))
        errors = matrix_power(F @ herm(F), 0.5)[:, None] @ white / 4
        errors *= np.sqrt(variance)[..., None, None]
        return persisting_share[..., None, None] * planned + errors

    def find_power_margin(self, block: int, decision: Decision) -> Real | None:
        """Returns the factor `[subcarrier, 1]` by which a second design should lower the budgets.

        The result is None unless that is the receiver's only way to enlarge its F.
        """
        if self._has_baseband_gain or self.receiver.method.is_user_design:
            return None
        possible = self._draw_possible_channels(block, decision)
        if possible is None:
            return None
        power = decision.band.power
        as_planned = _evaluate(decision, decision.effective_channel()[None], power, True)
        factors = _evaluate(decision, possible, power, True).factors / as_planned.factors
        return np.maximum(factors, 1)[:, None] ** 2

    def apply(self, block: int, decision: Decision) -> Decision:
        """Returns the decision with the best baseband gain, and with the gains and MSE to expect.

        Only the change from the planned channels is applied, which keeps all else that the design
        allows for, such as ADCs.
        """
        possible = self._draw_possible_channels(block, decision)
        if possible is None:
            return decision
        may_scale = self._has_baseband_gain and not self.receiver.method.is_user_design
        planned = decision.effective_channel()
        power = decision.band.power
        as_planned = _evaluate(decision, planned[None], power / decision.power_margin, may_scale)
        outcome = _evaluate(decision, possible, power, may_scale)

        factors = (outcome.factors / as_planned.factors)[:, None, None]
        squared_coherence = np.square(decision.coherence) * np.ones(len(factors))
        gain_change = outcome.link_gains.mean(0) - as_planned.link_gains[0]
        gain_change *= squared_coherence[:, None, None, None]
        deviations = outcome.link_gains - outcome.link_gains.mean(0)
        config = decision.configuration
        config = replace(
            config,
            baseband=factors * config.baseband,
            aggregation=factors * config.aggregation,
            expected=config.expected + squared_coherence * (outcome.mse - as_planned.mse),
        )
        before_adc_fit = decision.baseband_before_adc_fit
        return replace(
            decision,
            configuration=config,
            response=decision.hardware.combiner.respond(config),
            effective_channel=lambda: factors[:, None] * planned,
            link_gains=lambda: decision.link_gains() + gain_change,
            csi_error=lambda: decision.csi_error() + (deviations @ herm(deviations)).mean(0),
            noise=None if decision.noise is None else factors**2 * decision.noise,
            baseband_before_adc_fit=None if before_adc_fit is None else factors * before_adc_fit,
        )
