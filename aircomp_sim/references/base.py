"""What all references have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT, number


@dataclass(frozen=True, kw_only=True)
class Reference(ABC):
    """The keys of [references.NAME], and a formula for a receiver with M ideal RF chains.

    Each device has the same energy for a vector of L symbols as it has in AirComp's one slot.
    """

    name: str

    type: str = key(
        TEXT, None, "The [scheme or bound](references.md) that this curve shows", otherwise="NAME"
    )

    @abstractmethod
    def mse(self, band: Band) -> float:
        """Of the devices' mean, summed over the streams and averaged over the subcarriers."""

    def air_slots(self, devices: int) -> float:
        """Returns the slots that one vector of every device takes."""
        return 1.0

    def seconds(self, devices: int) -> float:
        """Estimates the time that `mse` takes for a subcarrier, at the paper's sizes."""
        return 0.001

    def working_bytes(self, antennas: int) -> int:
        """Estimates the memory that `mse` takes for a subcarrier, beyond a few copies of H."""
        return 0


@dataclass(frozen=True, kw_only=True)
class Coded(Reference):
    """Each device compresses its symbols and sends bits, both at Shannon's limits."""

    slots: float = key(number(1e-3, 1e6), 1.0, "The air time for each vector", unit="slots")

    @abstractmethod
    def rates(self, G: Complex, is_pooled: bool) -> Real:
        """Returns [device], the nats in each slot and subcarrier. G is `unit_channels`."""

    def air_slots(self, devices: int) -> float:
        return self.slots

    def mse(self, band: Band) -> float:
        rates = self.slots * self.rates(unit_channels(band) / np.sqrt(self.slots), band.is_pooled)
        return float(band.streams * np.exp(-rates / band.streams).sum() / len(rates) ** 2)


def unit_channels(band: Band) -> Complex:
    """[subcarrier, device, ap_antenna, device_antenna], for budgets and a noise variance of 1."""
    return (
        band.whitened().H
        * np.sqrt(band.power / (4 * band.noise_variance[:, None]))[..., None, None]
    )


def water_filling(gains: Real, widths: Real, is_pooled: bool) -> Real:
    """Water-filling: max(0, level × width − 1 / gain), for gains [..., subcarrier, mode].

    These powers add up to 1 on each subcarrier, or if it `is_pooled` to 1 on average.
    """
    shape = gains.shape
    total = gains.shape[-2] if is_pooled else 1
    is_used = gains > 1e-100
    floors = np.divide(1, gains, np.zeros(shape), where=is_used)
    floors, widths = (
        each.reshape(*shape[:-2], -1, shape[-1] * total) for each in (floors, widths * is_used)
    )
    starts = np.divide(floors, widths, np.full(floors.shape, 1e150), where=widths > 0)
    rises = starts - starts.min(-1, keepdims=True)  # or a deep floor would swallow the power
    order = rises.argsort(-1)
    wide, held = (np.take_along_axis(x, order, -1).cumsum(-1) for x in (widths, widths * rises))
    level = ((total + held) / np.where(wide > 0, wide, 1.0)).min(-1, keepdims=True)
    return (widths * np.maximum(level - rises, 0)).reshape(shape)
