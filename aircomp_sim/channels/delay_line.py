"""A wideband channel from taps at fixed delays: H(f) = Σ tap · exp(−2πj f delay)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Span, Statistics
from aircomp_sim.channels.motion import Motion
from aircomp_sim.core.arrays import Complex, Real


def tap_phases(offsets_hz: Real, delays: Real) -> Complex:
    """[subcarrier, tap], for delays in seconds."""
    return np.exp(-2j * np.pi * np.outer(offsets_hz, delays))


@dataclass(frozen=True)
class DelayLine:
    """Its taps are [tap, device, ap_antenna, device_antenna].

    Attributes:
        phases: The `tap_phases`.
        taps: Their motion, or else a function that draws them for a block.
        law: What an estimator may assume about each subcarrier of a block.
    """

    phases: Complex
    taps: Motion | Callable[[int], Complex]
    law: Callable[[int], Statistics]

    @property
    def span_slots(self) -> int | None:
        return self.taps.span_slots if isinstance(self.taps, Motion) else None

    def statistics(self, block: int) -> Statistics:
        return self.law(block)

    def over(self, block: int, start: int, stop: int) -> Span:
        taps = self.taps
        span = taps.over(start, stop) if isinstance(taps, Motion) else Span(taps(block)[None])
        nodes, count, *shape = span.nodes.shape
        H = self.phases @ span.nodes.reshape(nodes, count, -1)
        return Span(H.reshape(nodes, -1, *shape), span.weights)
