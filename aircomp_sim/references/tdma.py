"""One device at a time, each on the eigenbeams of its own channel."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.references.base import Coded, Reference, unit_channels, water_filling


def _mode_gains(G: Complex) -> Real:
    """[device, subcarrier, mode], the strongest first."""
    return np.linalg.svd(G.swapaxes(0, 1), compute_uv=False) ** 2


@dataclass(frozen=True, kw_only=True)
class AnalogTdma(Reference):
    """Each device sends its symbols uncoded in a slot of its own, with the powers of least MSE."""

    def air_slots(self, devices: int) -> float:
        return float(devices)

    def mse(self, band: Band) -> float:
        gains = _mode_gains(unit_channels(band))[..., : band.streams]
        powers = water_filling(gains, 1 / np.sqrt(np.maximum(gains, 1e-100)), band.is_pooled)
        return float((1 / (1 + powers * gains)).mean(1).sum() / len(gains) ** 2)


@dataclass(frozen=True, kw_only=True)
class CodedTdma(Coded):
    """Each device has a K-th of the time, and so K times the power."""

    def rates(self, G: Complex, is_pooled: bool) -> Real:
        K = G.shape[1]
        gains = K * _mode_gains(G)
        powers = water_filling(gains, np.ones(gains.shape), is_pooled)
        return np.log1p(powers * gains).sum(2).mean(1) / K
