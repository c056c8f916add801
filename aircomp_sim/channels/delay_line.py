"""A wideband channel from taps at fixed delays, on which the TDL and CDL models are built.

The frequency response is H(f) = Σ tap · exp(−2πj f delay), with f counted from the carrier.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import ChannelSpan, Statistics
from aircomp_sim.channels.motion import MotionInterpolator
from aircomp_sim.core.arrays import Complex, Real


def tap_phases(offsets_hz: Real, delays: Real) -> Complex:
    """Returns exp(−2πj f delay) `[subcarrier, tap]`, for offsets f in Hz and delays in seconds."""
    return np.exp(-2j * np.pi * np.outer(offsets_hz, delays))


@dataclass(frozen=True)
class DelayLine:
    """A `Channel` that turns taps `[tap, device, ap_antenna, device_antenna]` into subcarriers.

    Attributes:
        phases: `[subcarrier, tap]`, from `tap_phases`.
        taps: The interpolator of time-varying taps. For block fading, it is a function that draws
            the taps of the block with a given index.
        block_statistics: Returns the distribution that an estimator may assume on each subcarrier
            of the block with a given index.
    """

    phases: Complex
    taps: MotionInterpolator | Callable[[int], Complex]
    block_statistics: Callable[[int], Statistics]

    @property
    def span_slots(self) -> int | None:
        return self.taps.span_slots if isinstance(self.taps, MotionInterpolator) else None

    def statistics(self, block: int) -> Statistics:
        return self.block_statistics(block)

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        if isinstance(self.taps, MotionInterpolator):
            taps = self.taps.read_slots(start, stop)
        else:
            taps = ChannelSpan(self.taps(block)[None])
        node_count, tap_count, *shape = taps.nodes.shape
        H = self.phases @ taps.nodes.reshape(node_count, tap_count, -1)
        return ChannelSpan(H.reshape(node_count, -1, *shape), taps.weights)
