"""The clustered delay lines of 3GPP TR 38.901, section 7.7.1."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.delay_line import DelayLine, tap_phases
from aircomp_sim.channels.models.base import Scene, StoredBlocks
from aircomp_sim.channels.models.profiled import Profiled
from aircomp_sim.channels.motion import Motion
from aircomp_sim.channels.tr38901.profiles import Clusters, clustered
from aircomp_sim.channels.tr38901.rays import Rays, draw_rays
from aircomp_sim.core.arrays import stream
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import number


@dataclass(frozen=True, kw_only=True)
class Cdl(Profiled):
    """Without motion the rays get new phases in each block; with it they are drawn once."""

    sector_deg: float = key(
        number(0, 360),
        120.0,
        "Each device is turned about the access point within ± half of this",
        unit="degrees",
    )

    @property
    def _table(self) -> Clusters:
        return clustered(self.profile)

    @property
    def has_positions(self) -> bool:
        return super().has_positions or bool(self.sector_deg or self.doppler_hz)

    def working_bytes(self, scene: Scene) -> dict[str, float]:
        K, M, N = scene.shape
        each = 16 * len(self._table.delays) * K
        moving = bool(self.doppler_hz) * 4 * 60 * each * M * N  # the nodes of `Motion`
        own = {"channel.model": each * (42 * (M + N) + M * N), "channel.doppler_hz": moving}
        return super().working_bytes(scene) | own

    def build(self, scene: Scene, stored: StoredBlocks) -> Channel:
        table = self._table
        law = self._laws(scene)

        def rays(block: int) -> Rays:
            shares = stream(scene.seed, "angles", self._drop(block)).random(scene.shape[0]) - 0.5
            rng = stream(scene.seed, "fading", block)
            turns = np.radians(self.sector_deg) * shares
            unit = draw_rays(table, rng, scene.array, scene.shape[2], turns)
            return replace(unit, amplitudes=unit.amplitudes * np.sqrt(law(block).variance)[:, None])

        phases = tap_phases(scene.offsets_hz, table.delays * self.delay_spread_s)
        if not self.doppler_hz:
            return DelayLine(phases, lambda block: rays(block).taps(np.zeros(1))[0], law)
        entries = max(phases.shape) * prod(scene.shape)
        rate = self.doppler_hz * scene.slot_seconds
        return DelayLine(phases, Motion(rays(0).taps, entries, rate, 0.0), law)
