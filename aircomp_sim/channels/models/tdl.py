"""The tapped delay lines of 3GPP TR 38.901, section 7.7.2."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.delay_line import DelayLine, tap_phases
from aircomp_sim.channels.fading import SHORT_SEGMENTS, Segments
from aircomp_sim.channels.models.base import Scene, StoredBlocks
from aircomp_sim.channels.models.profiled import Profiled
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.channels.motion import Motion
from aircomp_sim.channels.tr38901.profiles import DIRECT_DOPPLER, Taps, tapped
from aircomp_sim.core.arrays import Complex, Real, complex_normal, stream


@dataclass(frozen=True, kw_only=True)
class Tdl(Profiled, Rayleigh):
    """Each tap is Rayleigh fading. A line of sight is a plane wave from a uniform angle."""

    @property
    def _table(self) -> Taps:
        return tapped(self.profile)

    @property
    def has_positions(self) -> bool:
        return super().has_positions or self._table.direct > 0

    def working_bytes(self, scene: Scene) -> dict[str, float]:
        moving = 4 * SHORT_SEGMENTS[1] + 4 * 60  # the segments, and the nodes of `Motion`
        taps = 16 * len(self._table.delays) * prod(scene.shape)
        own = {
            "channel.model": 3 * taps,
            "channel.doppler_hz": bool(self.doppler_hz) * moving * taps,
        }
        return super().working_bytes(scene) | own

    def build(self, scene: Scene, stored: StoredBlocks) -> Channel:
        table = self._table
        law = self._laws(scene)
        if len(scene.offsets_hz) == 1:  # where the taps add up to one
            table = replace(table, delays=np.zeros(1), scattered=table.scattered.sum(keepdims=True))
        shape = (len(table.delays), *scene.shape)

        def shaped(white: Complex, block: int, periods: Real) -> Complex:
            """The taps [time, ...] from unit fading."""
            taps = law(block).scatter(white) * np.sqrt(table.scattered)[:, None, None, None]
            if table.direct:
                direct = self._line_of_sight(scene, self._drop(block))
                direct *= np.sqrt(table.direct * law(block).variance)[:, None, None]
                taps[:, 0] += np.multiply.outer(
                    np.exp(2j * np.pi * DIRECT_DOPPLER * periods), direct
                )
            return taps

        def drawn(block: int) -> Complex:
            white = complex_normal(stream(scene.seed, "fading", block), (1, *shape))
            return shaped(white, block, np.zeros(1))[0]

        phases = tap_phases(scene.offsets_hz, table.delays * self.delay_spread_s)
        if not self.doppler_hz:
            return DelayLine(phases, drawn, law)
        segments = Segments(scene.seed, shape, *SHORT_SEGMENTS)
        motion = Motion(
            lambda periods: shaped(segments.at(periods), 0, periods),
            max(phases.shape) * prod(scene.shape),
            self.doppler_hz * scene.slot_seconds,
            segments.offset,
        )
        return DelayLine(phases, motion, law)
