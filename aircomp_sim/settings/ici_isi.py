"""The inter-carrier and inter-symbol interference (ICI, ISI) that a real OFDM link would have.

A simulation in the frequency domain lacks both. Each figure here is a share of a device's received
power, to first order. `simulation/leakage.py` works out what that share would cost a design.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from aircomp_sim.core.arrays import Real
from aircomp_sim.settings.point import Point

NEGLIGIBLE_LEAK = 1e-9
"""A leak below this share of the power does not show in the MSE at any realistic SNR."""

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


class _Window(NamedTuple):
    """The best place of the FFT window.

    Attributes:
        advance: How far it starts before the end of the first path's cyclic prefix, in seconds.
        late_power: The share of the power that arrives outside the prefix.
        leak: The share that becomes interference.
    """

    advance: float
    late_power: float
    leak: float


def _best_window(point: Point) -> _Window:
    """A path that is early or late by a share x of the symbol leaks 2x - x² of its power."""
    delays, powers = point.channel.delay_profile()
    prefix = _prefix_seconds(point)
    spread = point.devices.timing_error_s
    advances = np.linspace(0, prefix, _WINDOWS)
    arrivals = advances[:, None] + delays
    outside, excess = np.sum([_beyond(arrivals - prefix, spread), _beyond(-arrivals, spread)], 0)
    x = np.minimum(excess * point.ofdm.spacing_hz, 1)
    leaks = (x * (2 - x)) @ powers
    best = leaks.argmin()
    return _Window(float(advances[best]), float(outside[best] @ powers), float(leaks[best]))


def excess_delays(point: Point, timing_errors: Real) -> Real:
    """Returns each path's delay beyond the cyclic prefix [device, path], in OFDM symbols.

    It is negative where the path is early. `timing_errors` [device] are in seconds.
    """
    delays = point.channel.delay_profile()[0]
    arrivals = _best_window(point).advance + timing_errors[:, None] + delays
    excess = arrivals - np.clip(arrivals, 0, _prefix_seconds(point))
    return np.clip(excess * point.ofdm.spacing_hz, -1, 1)


def _of_shifts(point: Point) -> float:
    """A shift of ε spacings leaks (π ε)² / 3, and the Jakes spectrum has half the mean square."""
    mean_square = point.channel.motion_hz**2 / 2 + point.devices.frequency_error_hz**2
    return min(np.pi**2 / 3 * mean_square / point.ofdm.spacing_hz**2, 1.0)


def interference(point: Point) -> float:
    """From all causes."""
    return _best_window(point).leak + _of_shifts(point)


def may_matter(point: Point) -> bool:
    """Whether the interference is worth working out for each design."""
    return bool(point.ofdm.subcarriers) and interference(point) > NEGLIGIBLE_LEAK


def warnings(point: Point) -> Iterator[str]:
    """Where that is large at any usual SNR."""
    if not point.ofdm.subcarriers:
        return
    if (late := _best_window(point).late_power) > _LATE_POWER:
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
