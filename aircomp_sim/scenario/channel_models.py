"""Builds the built-in channel models from a point's settings."""

from collections.abc import Mapping

import numpy as np

from aircomp_sim.channels.base import Channel, GivenChannel, Statistics
from aircomp_sim.channels.fading import BlockFading, JakesFading
from aircomp_sim.channels.geometry import Cell, correlation_root, line_of_sight
from aircomp_sim.core.arrays import Complex, Real, stream
from aircomp_sim.scenario.schema import Settings

StoredBlocks = Mapping[int, tuple[Complex, Real]]
"""The blocks of a channel file that a chunk needs, as `ChannelFile.read` gives them."""

CELL_KEYS = frozenset({"min_distance_m", "path_loss_exponent", "shadowing_db"})
FADING_KEYS = CELL_KEYS | {
    "doppler_hz",
    "ap_correlation",
    "device_correlation",
    "cell_radius_m",
    "redraw_positions",
}
FILE_KEYS = frozenset({"path", "variable", "axes", "select", "normalize", "conjugate", "cycle"})


def shape_of(settings: Settings) -> tuple[int, int, int]:
    """(K, M, N)."""
    return settings.system.devices, settings.system.ap_antennas, settings.system.device_antennas


def gain_of(settings: Settings) -> Real:
    """Each device's power gain from `gain_db`."""
    return 10 ** (np.full(settings.system.devices, settings.channel.gain_db) / 10)


def _gaussian(settings: Settings, k_factor: float) -> Channel:
    channel, seed = settings.channel, settings.seed
    K, M, N = shape = shape_of(settings)
    roots = (
        correlation_root(M, channel.ap_correlation),
        correlation_root(N, channel.device_correlation),
    )

    def placed(drop: int) -> Statistics:
        gain = gain_of(settings)
        if channel.cell_radius_m is not None:
            cell = Cell(
                channel.cell_radius_m,
                channel.min_distance_m,
                channel.path_loss_exponent,
                channel.shadowing_db,
                settings.system.carrier_hz,
            )
            gain *= cell.gains(stream(seed, "distances", drop), stream(seed, "shadows", drop), K)
        scattered, mean = gain / (1 + k_factor), None
        if k_factor:
            direct = line_of_sight(stream(seed, "angles", drop), *shape)
            mean = direct * np.sqrt(scattered * k_factor)[:, None, None]
        return Statistics(scattered, mean, *roots)

    fixed = placed(0)
    if channel.doppler_hz:
        return JakesFading(seed, shape, fixed, channel.doppler_hz * settings.run.slot_seconds)
    return BlockFading(seed, shape, placed if channel.redraw_positions else lambda _: fixed)


def rayleigh(settings: Settings, _: StoredBlocks) -> Channel:
    """Scattering alone."""
    return _gaussian(settings, 0.0)


def rician(settings: Settings, _: StoredBlocks) -> Channel:
    """Scattering and a line of sight."""
    return _gaussian(settings, settings.channel.k_factor)


def from_file(settings: Settings, stored: StoredBlocks) -> Channel:
    """The blocks that were read for this chunk."""
    return GivenChannel(stored.__getitem__, gain_of(settings))
