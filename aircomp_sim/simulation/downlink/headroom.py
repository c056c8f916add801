"""Chooses the gain of F for devices that will invert their true channels, and not the estimates.

A design lets its weakest devices just reach the end-to-end gain I at full power. With imperfect or
outdated channel state information (CSI), about half of those find a weaker channel than planned,
and fall short. A larger baseband gain leaves them headroom, at the price of more noise. The best
gain is found on random draws of the channels that the CSI leaves possible.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, complex_normal, herm, keyed_rng, matrix_power
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.decision import Decision

_DRAWN_CHANNELS = 1000  # of all devices together on each subcarrier, if there are fewer devices
_MAX_DRAWS = 64  # of each device's channel


def _correlation_with_csi(point: Point, frame: Frame, block: int) -> float:
    """Returns the correlation of the fading between the CSI and the downlink pilots.

    It is 1 for an estimator whose error variance already includes the channel's ageing.
    """
    if point.csi.predicts_ageing:
        return 1.0
    first, stop = frame.csi_interval(block)
    age_slots = frame.downlink_start(block) - (first + stop - 1) / 2
    return float(j0(2 * np.pi * point.channel.motion_hz * point.run.slot_seconds * age_slots))


class _BestScaling(NamedTuple):
    """The multiple of F with the least mean MSE on some draws of the channels.

    Attributes:
        factors: `[subcarrier]`, the factors on F.
        mse: `[subcarrier]`, that MSE.
        link_gains: `[draw, subcarrier, device, stream, stream]`, the end-to-end gains.
    """

    factors: Real
    mse: Real
    link_gains: Complex


def _find_best_scaling(decision: Decision, A: Complex, pilot_error: Real) -> _BestScaling:
    """Scales F for devices that find their best precoders on each draw of the channels.

    Args:
        decision: Gives the budgets, the symbols' variances and the noise.
        A: `[draw, subcarrier, device, stream, device_antenna]`, the effective channels F H_k / 4.
        pilot_error: `[subcarrier]`, the error variance of the devices' estimates of their entries.
    """
    draws, S, K, L, N = A.shape
    band = decision.band
    # With F = I, the problem's channel is 4 A_k. Each draw counts as a device with a smaller share.
    problem = Band(
        H=4 * A.swapaxes(0, 1).reshape(S, -1, L, N),
        streams=L,
        power=np.tile(band.power, draws),
        noise_variance=4 * decision.output_noise.trace(0, 1, 2).real / L * np.ones(S),
        error_variance=16 * pilot_error[:, None] * np.ones(draws * K),
        symbol_variance=np.tile(band.symbol_variance, draws) / draws,
        is_pooled=band.is_pooled,
    )
    cost = BandCost(problem)
    identities = np.tile(np.eye(L, dtype=complex), (S, 1, 1))
    factors = cost.best_scales(identities)
    F = factors[:, None, None] * identities
    link_gains = (F[:, None] @ problem.H @ cost.precoders(F) / 4).reshape(S, draws, K, L, L)
    return _BestScaling(factors, cost(F)[0] / K**2, link_gains.swapaxes(0, 1))


def add_headroom(
    point: Point, frame: Frame, block: int, decision: Decision, pilot_error: Real
) -> Decision:
    """Returns the decision with the baseband gain that suits the uncertainty of its CSI.

    The decision stays as it is if the CSI is exact. `pilot_error` `[subcarrier]` is the error
    variance of the devices' estimates for the present F.
    """
    estimate = decision.estimate
    correlation = _correlation_with_csi(point, frame, block)
    ageing_variance = (1 - correlation**2) * (np.abs(estimate.H) ** 2).mean((2, 3))
    error_variance = estimate.error_variance + ageing_variance
    if not error_variance.any():
        return decision

    planned = decision.effective_channel()
    draws = int(np.clip(_DRAWN_CHANNELS // point.system.devices, 1, _MAX_DRAWS))
    white = complex_normal(keyed_rng(point.seed, "headroom", block), (draws, *planned.shape))
    F = 2 * decision.response.believed.transfer
    errors = matrix_power(F @ herm(F), 0.5)[:, None] @ white / 4
    is_sending = decision.configuration.precoders.any((2, 3))
    possible = (
        correlation * planned + np.sqrt(error_variance * is_sending)[..., None, None] * errors
    )

    # Only the change from the planned channels is applied, which keeps all else that the design
    # allows for, such as ADCs.
    as_planned = _find_best_scaling(decision, planned[None], pilot_error)
    best = _find_best_scaling(decision, possible, pilot_error)
    factors = (best.factors / as_planned.factors)[:, None, None]
    squared_coherence = np.square(decision.coherence) * np.ones(len(factors))
    gain_change = best.link_gains.mean(0) - as_planned.link_gains[0]
    gain_change *= squared_coherence[:, None, None, None]
    deviations = best.link_gains - best.link_gains.mean(0)
    config = decision.configuration
    config = replace(
        config,
        baseband=factors * config.baseband,
        aggregation=factors * config.aggregation,
        expected=config.expected + squared_coherence * (best.mse - as_planned.mse),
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
