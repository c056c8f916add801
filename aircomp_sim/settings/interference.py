"""How much interference a real OFDM link would have, which one in the frequency domain lacks.

Each figure is a share of a device's received power, to first order.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from aircomp_sim.core.arrays import Real
from aircomp_sim.settings.point import Point

_LATE_POWER = 0.01
_INTERFERENCE = 1e-3
_WINDOWS = 65


def _prefix_seconds(point: Point) -> float:
    room = point.run.slot_seconds - 1 / point.ofdm.spacing_hz
    return max(min(point.ofdm.prefix_seconds, room), 0.0)


def _beyond(excess: Real, spread: float) -> tuple[Real, Real]:
    """The chance that `excess` and a Gaussian error are above zero, and their mean part above."""
    if not spread:
        return excess > 0, np.maximum(excess, 0)
    z = np.clip(excess / spread, -40, 40)
    return ndtr(z), excess * ndtr(z) + spread * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _of_echoes(point: Point) -> tuple[float, float]:
    """The power that comes outside the prefix, and the interference from that.

    An echo that is early or late by a share x of the symbol leaks 2x - x². The receiver puts its
    window where that is least.
    """
    delays, powers = point.channel.delay_profile()
    prefix, spread = _prefix_seconds(point), point.devices.timing_error_s
    arrivals = np.linspace(0, prefix, _WINDOWS)[:, None] + delays
    outside, excess = np.sum([_beyond(arrivals - prefix, spread), _beyond(-arrivals, spread)], 0)
    x = np.minimum(excess * point.ofdm.spacing_hz, 1)
    leaks = (x * (2 - x)) @ powers
    return float(outside[leaks.argmin()] @ powers), float(leaks.min())


def _of_shifts(point: Point) -> float:
    """A shift of ε spacings leaks (π ε)² / 3, and the Jakes spectrum has half the mean square."""
    mean_square = point.channel.motion_hz**2 / 2 + point.devices.frequency_error_hz**2
    return min(np.pi**2 / 3 * mean_square / point.ofdm.spacing_hz**2, 1.0)


def interference(point: Point) -> float:
    """From all causes."""
    return _of_echoes(point)[1] + _of_shifts(point)


def warnings(point: Point) -> Iterator[str]:
    """Where that is large at any usual SNR."""
    if not point.ofdm.subcarriers:
        return
    if (late := _of_echoes(point)[0]) > _LATE_POWER:
        yield (
            f"the delays outrun the cyclic prefix of {_prefix_seconds(point):.3g} s: {late:.0%} of "
            "the power comes outside it. The interference from that is not modelled; lower "
            "ofdm.spacing_hz or raise ofdm.cyclic_prefix_s"
        )
    if (leak := _of_shifts(point)) > _INTERFERENCE:
        yield (
            "channel.doppler_hz and devices.frequency_error_hz would cause interference between "
            f"subcarriers at {10 * np.log10(leak):.0f} dB of the signal, which is not modelled; "
            "raise ofdm.spacing_hz"
        )
