"""The interferers' channels and signals, and what each receiver's controller is told of them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from aircomp_sim.channels.base import AntennaSubset, ChannelSpan, Statistics
from aircomp_sim.core.arrays import Complex, Integers, complex_normal, keyed_rng
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point

_AGEING_SAMPLES = 16  # the slots of an interval at which the fading's correlation is evaluated


class Interferers:
    """The interferers' channels g to all antennas, which can be read for any slot.

    The channels have the axes of the devices', with a source for a device and one device antenna.

    Attributes:
        count: The number of interferers.
        span_slots: The most slots to read in one call; None if the channels do not move.
        hidden_line_of_sight_share: See `ChannelModel`.
        statistics: Returns the distribution of the channels in a block, without `power_scale`.
        power_scale: The factor on the channels' power that gives them their INR.
    """

    def __init__(self, point: Point) -> None:
        keys = point.interference
        model = keys.channel_model(point.channel)
        link = keys.link_parameters(point.link_parameters)
        channel = point.array_channel(model, link, {})
        self._read_slots = lru_cache(maxsize=2)(channel.read_slots)
        self._slots_per_block = point.run.slots_per_block
        self.count = keys.sources
        self.span_slots = channel.span_slots
        self.statistics = channel.statistics
        self.hidden_line_of_sight_share = model.hidden_line_of_sight_share

        # The INR holds at the antennas' terminals, so the elements' gain and loss are divided out.
        load = point.array.load
        noise = link.noise_variance * (load.impedance.Z.real.diagonal().mean() if load else 1.0)
        gains = channel.statistics(0).path_gain_behind(np.eye(point.system.ap_antennas))
        self.power_scale = float(noise * 10 ** (keys.inr_db / 10) / gains.mean())

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        """Returns the channels in these slots of the run; see `Channel.read_slots`."""
        if self.span_slots is None:  # All slots of a block then share one entry of the cache.
            start = block * self._slots_per_block
            stop = start + 1
        span = self._read_slots(block, start, stop)
        return ChannelSpan(np.sqrt(self.power_scale) * span.nodes, span.weights)

    def at_start_of(self, block: int) -> Complex:
        """Returns g `[subcarrier or 1, source, ap_antenna, 1]` in a block's first slot."""
        start = block * self._slots_per_block
        return self.read_slots(block, start, start + 1).select_slots(0, 1).nodes[0]


def interference_matrix(g: Complex) -> Complex:
    """Turns channels `[..., source, antenna, 1]` into the matrices U `[..., antenna, source]`."""
    return g[..., 0].swapaxes(-1, -2)


class InterferenceCsi:
    """Tells one receiver's controller the interferers' channels at the start of each block.

    As for the estimator `noisy`, the true channel is the told one plus an uncorrelated error.
    """

    def __init__(self, point: Point, interferers: Interferers, hardware: Hardware) -> None:
        self._point = point
        self._interferers = interferers
        self._ports = hardware.ports()
        self._subset = AntennaSubset(hardware.elements, point.system.ap_antennas)

    def _draw_told_channels(self, block: int) -> tuple[Complex, Statistics]:
        """Returns ĝ `[subcarrier or 1, port, source]`, and the `Interferers.statistics` there."""
        interferers = self._interferers
        statistics = self._subset.map_statistics(interferers.statistics(block))
        statistics = self._ports.map_statistics(statistics)
        g = self._ports.map_channel(self._subset.map_channel(interferers.at_start_of(block)))
        if error := self._point.interference.channel_error:
            # The draw covers the whole array, so that all receivers get the same numbers.
            rng = keyed_rng(self._point.seed, "error of the interferers' channels", block)
            white = complex_normal(rng, (*g.shape[:2], self._point.system.ap_antennas, 1))
            total = replace(statistics, variance=interferers.power_scale * statistics.path_gain)
            independent = total.colour_samples(white[:, :, : g.shape[2]])
            g = (1 - error) * g + np.sqrt(error * (1 - error)) * independent
        return interference_matrix(g), statistics

    def _aged_share(self, intervals: Integers) -> float:
        """Returns the mean share of scattered power that leaves its direction until these slots."""
        periods_per_slot = self._point.channel.motion_hz * self._point.run.slot_seconds
        if not (periods_per_slot and len(intervals)):
            return 0.0
        slots = np.linspace(intervals[:, 0], intervals[:, 1] - 1, _AGEING_SAMPLES)
        correlation = scipy.special.j0(2 * np.pi * periods_per_slot * slots)
        return 1 - float(np.average((correlation**2).mean(0), weights=np.diff(intervals)[:, 0]))

    def known_in(self, block: int, intervals: Integers) -> KnownInterference:
        """Returns the covariance to assume in some slots; see `PilotChannel.interference`."""
        channels, statistics = self._draw_told_channels(block)
        scale = self._interferers.power_scale
        power = scale * float(statistics.path_gain.sum())
        scattered = scale * statistics.variance.sum()
        scattered *= 1 - self._interferers.hidden_line_of_sight_share
        error = self._point.interference.channel_error
        residual = error * power + (1 - error) * scattered * self._aged_share(intervals)
        return KnownInterference(channels, float(residual), power)
