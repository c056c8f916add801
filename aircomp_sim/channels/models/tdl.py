"""The channel model "tdl": the tapped delay lines (TDL) of 3GPP TR 38.901, section 7.7.2."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from aircomp_sim.channels.base import Channel, Statistics
from aircomp_sim.channels.delay_line import DelayLine, tap_phases
from aircomp_sim.channels.fading import SHORT_SEGMENTS, JakesProcess
from aircomp_sim.channels.models.base import LinkParameters, StoredBlocks
from aircomp_sim.channels.models.profiled import Tr38901Model
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.channels.motion import MotionInterpolator
from aircomp_sim.channels.tr38901.profiles import LOS_DOPPLER_RATIO, TdlProfile, tdl_profile
from aircomp_sim.core.arrays import Complex, Real, complex_normal, keyed_rng


@dataclass(frozen=True, kw_only=True)
class Tdl(Tr38901Model, Rayleigh):
    """A tapped delay line, whose taps have independent Rayleigh fading.

    In the profiles D and E, the first tap also has a line of sight: a plane wave from a uniform
    angle.
    """

    @property
    def _table(self) -> TdlProfile:
        return tdl_profile(self.profile)

    @property
    def has_positions(self) -> bool:
        return super().has_positions or self._table.los_power > 0

    def working_bytes(self, link: LinkParameters) -> dict[str, float]:
        tap_bytes = 16 * len(self._table.delays) * prod(link.shape)
        # Motion takes four segments of the Jakes process, and four sets of about 60 nodes.
        copies_for_motion = 4 * SHORT_SEGMENTS.sinusoids + 4 * 60
        return super().working_bytes(link) | {
            "channel.model": 3 * tap_bytes,
            "channel.doppler_hz": copies_for_motion * tap_bytes if self.doppler_hz else 0,
        }

    def _drop_statistics(self, link: LinkParameters, drop: int) -> Statistics:
        """Adds the gain that any line of sight has behind a feed network."""
        statistics = super()._drop_statistics(link, drop)
        los_power = self._table.los_power

        def gain_behind(T: Complex) -> Real:
            los = self._draw_line_of_sight(link, drop) * np.sqrt(los_power)
            parts = Statistics(np.full(len(los), 1 - los_power), los, self._ap_root(link))
            return statistics.variance * parts.path_gain_behind(T)

        return replace(statistics, true_gain_behind=gain_behind) if los_power else statistics

    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        """Builds a delay line with block-fading taps, or with Jakes fading if there is motion."""
        table = self._table
        block_statistics = self._build_block_statistics(link)
        if len(link.offsets_hz) == 1:  # On a single carrier, the taps add up to one Gaussian tap.
            table = replace(
                table,
                delays=np.zeros(1),
                scattered_powers=table.scattered_powers.sum(keepdims=True),
            )
        shape = (len(table.delays), *link.shape)

        def compute_taps(white: Complex, block: int, times: Real) -> Complex:
            """Returns the taps `[time, tap, device, ap_antenna, device_antenna]`.

            `white` is CN(0, 1) fading with those axes, and `times` are in Doppler periods.
            """
            statistics = block_statistics(block)
            taps = (
                statistics.colour_samples(white)
                * np.sqrt(table.scattered_powers)[:, None, None, None]
            )
            if table.los_power:
                los = self._draw_line_of_sight(link, self._drop_index(block))
                los *= np.sqrt(table.los_power * statistics.variance)[:, None, None]
                doppler_phasors = np.exp(2j * np.pi * LOS_DOPPLER_RATIO * times)
                taps[:, 0] += np.multiply.outer(doppler_phasors, los)
            return taps

        def draw_block_taps(block: int) -> Complex:
            white = complex_normal(keyed_rng(link.seed, "fading", block), (1, *shape))
            return compute_taps(white, block, np.zeros(1))[0]

        phases = tap_phases(link.offsets_hz, table.delays * self.delay_spread_s)
        if not self.doppler_hz:
            return DelayLine(phases, draw_block_taps, block_statistics)
        fading = JakesProcess(link.seed, shape, SHORT_SEGMENTS)
        moving_taps = MotionInterpolator(
            lambda times: compute_taps(fading.evaluate(times), 0, times),
            entries_per_node=max(phases.shape) * prod(link.shape),
            periods_per_slot=self.doppler_hz * link.slot_seconds,
            start_time=fading.start_time,
        )
        return DelayLine(phases, moving_taps, block_statistics)
