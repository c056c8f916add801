"""The base classes of the reference curves, and the water-filling that several of them use."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT, number

MIN_GAIN = 1e-100  # an eigenmode with no more power gain than this counts as blocked
_UNREACHABLE_LEVEL = 1e150  # the water level at which a blocked eigenmode would get power


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceBand(Band):
    """A block's `Band`, together with what a device without CSI knows of its channel.

    Attributes:
        path_gain: `[device]`, the mean of |entry|² of H over the small-scale fading.
    """

    path_gain: Real


@dataclass(frozen=True, kw_only=True)
class Reference(ABC):
    """The keys of [references.NAME], and the analytic MSE of a receiver with M ideal RF chains.

    Each device spends the same energy on a vector of L symbols as it does in AirComp's one slot.

    Attributes:
        name: The NAME of its table.
        sends_streams_in_turn: Whether each of the L streams takes `air_slots` of its own.
    """

    name: str

    type: str = key(
        TEXT, None, "The [scheme or bound](references.md) that this curve shows", otherwise="NAME"
    )

    sends_streams_in_turn: ClassVar[bool] = False

    @abstractmethod
    def mse(self, band: ReferenceBand) -> float:
        """Returns the MSE of the mean, summed over the streams and averaged over subcarriers."""

    def air_slots(self, devices: int) -> float:
        """Returns the slots in which all devices send a vector, or one stream if sent in turn."""
        return 1.0

    def air_time(self, devices: int, streams: int) -> float:
        """Returns the air time, in slots, in which all devices send one vector of L symbols."""
        return self.air_slots(devices) * (streams if self.sends_streams_in_turn else 1)

    def estimate_seconds(self, devices: int) -> float:
        """Estimates the computing time that `mse` takes for a subcarrier, at the paper's sizes."""
        return 0.001

    def working_bytes(self, antennas: int) -> int:
        """Estimates the memory that `mse` takes for a subcarrier, beyond a few copies of H."""
        return 0


@dataclass(frozen=True, kw_only=True)
class CodedReference(Reference):
    """A digital scheme with separate source and channel coding, both at Shannon's limits.

    Device k conveys R_k nats for each vector of L Gaussian symbols. By the rate-distortion
    function, each symbol then has the error variance exp(−R_k / L), and so

        MSE = L Σ_k exp(−R_k / L) / K²
    """

    slots: float = key(
        number(1e-3, 1e6),
        1.0,
        "The air time in which all devices send one vector of L symbols. AirComp takes one slot",
        unit="slots",
    )

    @abstractmethod
    def rates(self, G: Complex, is_pooled: bool) -> Real:
        """Returns the K devices' rates, in any order, in nats for each slot and subcarrier.

        Args:
            G: The channels, as `normalised_channels` returns them.
            is_pooled: Whether the subcarriers share one power budget.
        """

    def air_slots(self, devices: int) -> float:
        return self.slots

    def mse(self, band: Band) -> float:
        G = normalised_channels(band) / np.sqrt(self.slots)  # the energy is spread over the slots
        nats_per_vector = self.slots * self.rates(G, band.is_pooled)
        K = len(nats_per_vector)
        L = band.streams
        return float(L * np.exp(-nats_per_vector / L).sum() / K**2)


def normalised_channels(band: Band) -> Complex:
    """Returns G_k = H_k √(P_k / (4σ²)), the channels for unit power budgets and unit white noise.

    The axes are `[subcarrier, device, ap_antenna, device_antenna]`. The factor 4 comes from the ½
    in equation (3) of the paper.
    """
    snr = band.power / (4 * band.noise_variance[:, None])
    return band.with_white_noise().H * np.sqrt(snr)[..., None, None]


def water_filling(gains: Real, widths: Real, is_pooled: bool) -> Real:
    """Returns the eigenmodes' powers, max(0, level × width − 1 / gain), by weighted water-filling.

    Widths of 1 maximise the capacity, and widths of 1 / √gain minimise the sum of the modes' MSEs.

    Args:
        gains: The eigenmodes' power gains `[..., subcarrier, mode]`.
        widths: The weight of each eigenmode, in the same shape.
        is_pooled: If false, the water level makes the powers add up to 1 on each subcarrier. If
            true, one level for all subcarriers makes them add up to 1 on average.
    """
    shape = gains.shape
    total_power = gains.shape[-2] if is_pooled else 1
    is_usable = gains > MIN_GAIN
    # From here on, the last axis holds all the modes that share one budget.
    budget_shape = (*shape[:-2], -1, shape[-1] * total_power)
    floors = np.divide(1, gains, np.zeros(shape), where=is_usable).reshape(budget_shape)
    widths = (widths * is_usable).reshape(budget_shape)

    # A mode gets power once the level passes its threshold. Both are measured from the lowest
    # threshold, because at a low SNR the power would otherwise be lost in rounding.
    thresholds = np.divide(
        floors, widths, np.full(floors.shape, _UNREACHABLE_LEVEL), where=widths > 0
    )
    thresholds = thresholds - thresholds.min(-1, keepdims=True)

    # Candidate n is the level if just the first n modes were active. The least is the true one.
    order = thresholds.argsort(-1)
    width_sums = np.take_along_axis(widths, order, -1).cumsum(-1)
    floor_sums = np.take_along_axis(widths * thresholds, order, -1).cumsum(-1)
    candidate_levels = (total_power + floor_sums) / np.where(width_sums > 0, width_sums, 1.0)
    level = candidate_levels.min(-1, keepdims=True)
    return (widths * np.maximum(level - thresholds, 0)).reshape(shape)
