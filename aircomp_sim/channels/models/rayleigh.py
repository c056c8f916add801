"""The channel model "rayleigh": frequency-flat fading, with optional antenna correlation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.channels.base import Channel, Statistics
from aircomp_sim.channels.fading import LONG_SEGMENTS, BlockFading, JakesFading
from aircomp_sim.channels.geometry import correlation_root, draw_line_of_sight
from aircomp_sim.channels.models.base import LinkParameters, StoredBlocks
from aircomp_sim.channels.models.placed import FadingModel
from aircomp_sim.core.arrays import Complex, Real, keyed_rng
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import number


@dataclass(frozen=True, kw_only=True)
class Rayleigh(FadingModel):
    """Rayleigh fading: each entry of H_k is CN(0, β_k), where β_k is the device's path gain.

    The antennas' correlation follows the Kronecker model, H_k = √β_k R_ap^½ G_k R_device^½, where
    G_k has independent CN(0, 1) entries. The keys give an exponential correlation, ρ^|i − j| along
    each axis of an array. The Rician and the TDL model are subclasses, and have the same keys.
    """

    ap_correlation: float = key(
        number(0, 1),
        0.0,
        "The correlation between neighbouring antennas at the access point. Above 0, it replaces "
        "the correlation that follows from the [array's geometry](arrays.md#spatial-correlation)",
    )
    device_correlation: float = key(
        number(0, 1), 0.0, "The correlation between neighbouring antennas at each device"
    )

    def working_bytes(self, link: LinkParameters) -> dict[str, float]:
        # A rough allowance, at 16 bytes for a complex number: the sinusoids of five time segments
        # of the Jakes process (see `fading.py`), and eight M×M matrices.
        segment_bytes = 16 * LONG_SEGMENTS.sinusoids * prod(link.shape)
        matrix_bytes = 16 * link.shape[1] ** 2
        return super().working_bytes(link) | {
            "channel.doppler_hz": 5 * segment_bytes if self.doppler_hz else 0,
            "channel.ap_correlation": 8 * matrix_bytes if self.ap_correlation else 0,
        }

    def _ap_root(self, link: LinkParameters) -> Real | None:
        """Returns the root of the correlation at the access point, or None if there is none."""
        if not self.ap_correlation:
            return link.array.isotropic_root()
        return correlation_root(link.array.panel, self.ap_correlation)

    def _build_block_statistics(self, link: LinkParameters) -> Callable[[int], Statistics]:
        """Gives the statistics the correlation that the keys ask for."""
        ap_root = self._ap_root(link)
        device_array = Panel(1, link.shape[2])  # a line of N antennas
        device_root = correlation_root(device_array, self.device_correlation)

        @lru_cache(maxsize=1)
        def correlated_statistics(drop: int) -> Statistics:
            statistics = self._drop_statistics(link, drop)
            return replace(statistics, ap_root=ap_root, device_root=device_root)

        return lambda block: correlated_statistics(self._drop_index(block))

    def _draw_line_of_sight(self, link: LinkParameters, drop: int) -> Complex:
        """Draws plane waves `[device, ap_antenna, device_antenna]` for one placement of devices.

        Only the subclasses have a line of sight.
        """
        K, _, N = link.shape
        return draw_line_of_sight(keyed_rng(link.seed, "angles", drop), K, link.array, N)

    def faults(self, link: LinkParameters) -> Iterator[str]:
        """Also refuses `ap_correlation` for a coupled array."""
        yield from super().faults(link)
        if self.ap_correlation and link.array.load:  # Only a coupled array has a load.
            yield (
                f"channel.ap_correlation = {self.ap_correlation:g} cannot go with array.coupling, "
                "which decides the antennas' correlation itself"
            )

    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        block_statistics = self._build_block_statistics(link)
        if self.doppler_hz:  # Motion excludes new placements, so block 0 stands for all.
            periods_per_slot = self.doppler_hz * link.slot_seconds
            return JakesFading(link.seed, link.shape, block_statistics(0), periods_per_slot)
        return BlockFading(link.seed, link.shape, block_statistics)
