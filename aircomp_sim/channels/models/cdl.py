"""The channel model "cdl": the clustered delay lines (CDL) of 3GPP TR 38.901, section 7.7.1."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from aircomp_sim.channels.base import Channel, Statistics
from aircomp_sim.channels.delay_line import DelayLine, tap_phases
from aircomp_sim.channels.models.base import LinkParameters, StoredBlocks
from aircomp_sim.channels.models.profiled import Tr38901Model
from aircomp_sim.channels.motion import MotionInterpolator
from aircomp_sim.channels.tr38901.profiles import CdlProfile, cdl_profile
from aircomp_sim.channels.tr38901.rays import Rays, draw_rays
from aircomp_sim.core.arrays import Complex, Real, keyed_rng
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import number


@dataclass(frozen=True, kw_only=True)
class Cdl(Tr38901Model):
    """A clustered delay line, in which each tap is a cluster of 20 rays.

    Without motion, the rays are drawn anew in each block. With motion, they are drawn once, and
    each ray has its own Doppler shift.
    """

    sector_deg: float = key(
        number(0, 360),
        120.0,
        "The width of the sector that holds the devices. Each device's clusters are rotated about "
        "the access point by a uniform azimuth within ± half of this",
        unit="degrees",
    )

    @property
    def _table(self) -> CdlProfile:
        return cdl_profile(self.profile)

    @property
    def has_positions(self) -> bool:
        return super().has_positions or bool(self.sector_deg or self.doppler_hz)

    def working_bytes(self, link: LinkParameters) -> dict[str, float]:
        K, M, N = link.shape
        entry_bytes = 16 * len(self._table.delays) * K  # a number for each cluster and device
        steering_bytes = entry_bytes * 2 * 21 * (M + N)  # two copies for each of up to 21 rays
        tap_bytes = entry_bytes * M * N
        return super().working_bytes(link) | {
            "channel.model": steering_bytes + tap_bytes,
            # Motion takes four sets of about 60 interpolation nodes.
            "channel.doppler_hz": 4 * 60 * tap_bytes if self.doppler_hz else 0,
        }

    def _draw_rays(self, link: LinkParameters, drop: int, rng: np.random.Generator) -> Rays:
        """Draws rays with a path gain of 1, for the devices' directions in one drop."""
        K, _, N = link.shape
        sector_positions = keyed_rng(link.seed, "angles", drop).random(K) - 0.5
        rotations = np.radians(self.sector_deg) * sector_positions
        return draw_rays(self._table, rng, link.array, N, rotations)

    def _drop_statistics(self, link: LinkParameters, drop: int) -> Statistics:
        """Adds the gain that the clusters have behind a feed network."""
        statistics = super()._drop_statistics(link, drop)

        def gain_behind(T: Complex) -> Real:
            rays = self._draw_rays(link, drop, keyed_rng(link.seed, "typical rays"))
            return statistics.variance * rays.gain_behind(T)

        return replace(statistics, true_gain_behind=gain_behind)

    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        """Builds a delay line whose taps are the sums of the clusters' rays."""
        table = self._table
        block_statistics = self._build_block_statistics(link)

        def draw_block_rays(block: int) -> Rays:
            """Draws a block's rays, scaled by the devices' path gains."""
            rng = keyed_rng(link.seed, "fading", block)
            rays = self._draw_rays(link, self._drop_index(block), rng)
            path_gains = block_statistics(block).variance
            return replace(rays, amplitudes=rays.amplitudes * np.sqrt(path_gains)[:, None])

        def draw_block_taps(block: int) -> Complex:
            return draw_block_rays(block).taps(np.zeros(1))[0]

        phases = tap_phases(link.offsets_hz, table.delays * self.delay_spread_s)
        if not self.doppler_hz:
            return DelayLine(phases, draw_block_taps, block_statistics)
        moving_taps = MotionInterpolator(
            draw_block_rays(0).taps,
            entries_per_node=max(phases.shape) * prod(link.shape),
            periods_per_slot=self.doppler_hz * link.slot_seconds,
            start_time=0.0,
        )
        return DelayLine(phases, moving_taps, block_statistics)
