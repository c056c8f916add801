"""Time-division multiple access (TDMA): the devices take turns, each with SVD precoding."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.references.base import (
    MIN_GAIN,
    CodedReference,
    Reference,
    normalised_channels,
    water_filling,
)


def _eigenmode_gains(G: Complex) -> Real:
    """Returns the channels' squared singular values `[device, subcarrier, mode]`, largest first."""
    return np.linalg.svd(G.swapaxes(0, 1), compute_uv=False) ** 2


@dataclass(frozen=True, kw_only=True)
class AnalogTdma(Reference):
    """Each device sends its symbols uncoded in a slot of its own, on its L strongest eigenmodes.

    The access point makes the LMMSE estimate of each symbol. With the eigenmodes' power gains g,
    and the powers p that minimise it, the MSE on a subcarrier is

        MSE = Σ_k Σ_l 1 / (1 + p_kl g_kl) / K²
    """

    def air_slots(self, devices: int) -> float:
        return float(devices)

    def mse(self, band: Band) -> float:
        gains = _eigenmode_gains(normalised_channels(band))[..., : band.streams]
        widths = 1 / np.sqrt(np.maximum(gains, MIN_GAIN))
        powers = water_filling(gains, widths, band.is_pooled)
        symbol_errors = 1 / (1 + powers * gains)
        K = len(gains)
        return float(symbol_errors.mean(1).sum() / K**2)


@dataclass(frozen=True, kw_only=True)
class CodedTdma(CodedReference):
    """Each device sends at its MIMO capacity for a K-th of the time, and so at K times the power.

    With the eigenmodes' power gains g and the water-filling powers p, its rate on a subcarrier is

        rate_k = Σ_l log(1 + K p_kl g_kl) / K
    """

    def rates(self, G: Complex, is_pooled: bool) -> Real:
        K = G.shape[1]
        gains = K * _eigenmode_gains(G)
        powers = water_filling(gains, np.ones(gains.shape), is_pooled)
        return np.log1p(powers * gains).sum(2).mean(1) / K
