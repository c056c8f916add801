"""The inter-carrier and inter-symbol interference (ICI, ISI) that a real OFDM link would have.

The simulation works in the frequency domain, and so has neither. This module estimates, to first
order, the share of a device's received power that would become interference. The causes are paths
that arrive outside the cyclic prefix, the Doppler spread, the carrier frequency offset (CFO) and
phase noise.
`simulation/leakage.py` works out what that interference would add to the MSE of a design.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from aircomp_sim.core.arrays import Real
from aircomp_sim.settings.point import Point

NEGLIGIBLE_INTERFERENCE = 1e-9
"""Interference below this share of the power does not show in the MSE at any realistic SNR."""

_MAX_POWER_OUTSIDE_PREFIX = 0.01  # a larger share of the received power draws a warning
_MAX_ICI_SHARE = 1e-3  # more ICI from Doppler and CFO than this (−30 dB) draws a warning
_WINDOW_POSITIONS = 65  # the positions of the FFT window that are tried, across the cyclic prefix


def _usable_prefix_seconds(point: Point) -> float:
    """Returns the duration of the cyclic prefix, as far as it fits into a time slot."""
    spare_seconds = point.run.slot_seconds - 1 / point.ofdm.spacing_hz
    return max(min(point.ofdm.prefix_seconds, spare_seconds), 0.0)


def _gaussian_excess(mean: Real, std: float) -> tuple[Real, Real]:
    """Returns P(X > 0) and E max(X, 0) for a Gaussian X with this mean and standard deviation."""
    if not std:
        return mean > 0, np.maximum(mean, 0)
    z = np.clip(mean / std, -40, 40)
    probability = scipy.special.ndtr(z)
    return probability, mean * probability + std * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class _FftWindow(NamedTuple):
    """A position of the receiver's FFT window, and the interference that it leaves.

    Attributes:
        advance: How far it starts before the end of the first path's cyclic prefix, in seconds.
        power_outside_prefix: The share of the power that arrives too early or too late for it.
        interference_share: The share of the power that becomes ISI and ICI.
    """

    advance: float
    power_outside_prefix: float
    interference_share: float


def _find_best_window(point: Point) -> _FftWindow:
    """Returns the FFT window with the least interference from multipath and timing errors.

    A path that is early or late by a share x of the symbol turns 2x − x² of its power into
    interference. For x, this takes each path's mean over the Gaussian timing error.
    """
    delays, powers = point.channel.delay_profile()
    prefix = _usable_prefix_seconds(point)
    timing_std = point.devices.timing_error_s
    advances = np.linspace(0, prefix, _WINDOW_POSITIONS)
    arrival_times = advances[:, None] + delays  # [window position, path]
    late = _gaussian_excess(arrival_times - prefix, timing_std)
    early = _gaussian_excess(-arrival_times, timing_std)
    outside_probability, excess_seconds = np.sum([late, early], 0)
    x = np.minimum(excess_seconds * point.ofdm.spacing_hz, 1)
    shares = (x * (2 - x)) @ powers
    best = shares.argmin()
    power_outside_prefix = float(outside_probability[best] @ powers)
    return _FftWindow(float(advances[best]), power_outside_prefix, float(shares[best]))


def excess_delays(point: Point, timing_errors: Real) -> Real:
    """Returns each path's delay beyond the cyclic prefix `[device, path]`, in OFDM symbols.

    It is negative where the path is early. `timing_errors` `[device]` are in seconds.
    """
    delays = point.channel.delay_profile()[0]
    arrival_times = _find_best_window(point).advance + timing_errors[:, None] + delays
    excess_seconds = arrival_times - np.clip(arrival_times, 0, _usable_prefix_seconds(point))
    return np.clip(excess_seconds * point.ofdm.spacing_hz, -1, 1)


def uncorrected_cfo_hz(point: Point) -> Real:
    """Returns the oscillators' CFO `[device]` that no synchronisation removes, in Hz."""
    phases = point.oscillators.build(point.link_parameters)
    if not phases:
        return np.zeros(point.system.devices)
    return phases.residual_cfo / (2 * np.pi * point.run.slot_seconds)


def equivalent_cfo_of_phase_noise(point: Point) -> float:
    """Returns the CFO, in Hz, that causes as much ICI as the oscillators' Wiener phase noise.

    A linewidth β turns the share π β / (3 Δf) of the power into ICI, for the spacing Δf. Like that
    of a CFO, this ICI falls with the square of the distance between the subcarriers.
    """
    return float(np.sqrt((point.oscillators.linewidth_hz or 0) * point.ofdm.spacing_hz / np.pi))


def _doppler_and_cfo_ici(point: Point) -> float:
    """Returns the share of the power that the Doppler spread, CFO and phase noise turn into ICI.

    A frequency shift of ε subcarrier spacings gives the share (π ε)² / 3. The mean square shift of
    the Jakes spectrum is half the square of the maximum Doppler shift.
    """
    mean_square_shift = point.channel.motion_hz**2 / 2 + point.devices.frequency_error_hz**2
    mean_square_cfo = float(np.mean(uncorrected_cfo_hz(point) ** 2))
    mean_square_shift += mean_square_cfo + equivalent_cfo_of_phase_noise(point) ** 2
    return min(np.pi**2 / 3 * mean_square_shift / point.ofdm.spacing_hz**2, 1.0)


def total_interference_share(point: Point) -> float:
    """Returns the share of a device's received power that becomes ICI or ISI, from all causes."""
    return _find_best_window(point).interference_share + _doppler_and_cfo_ici(point)


def is_significant(point: Point) -> bool:
    """Returns whether the ICI and ISI are strong enough to work out their cost for each design."""
    return (
        bool(point.ofdm.subcarriers) and total_interference_share(point) > NEGLIGIBLE_INTERFERENCE
    )


def warnings(point: Point) -> Iterator[str]:
    """Yields a warning for each cause of ICI or ISI that would matter at any usual SNR."""
    if not point.ofdm.subcarriers:
        return
    power_outside_prefix = _find_best_window(point).power_outside_prefix
    if power_outside_prefix > _MAX_POWER_OUTSIDE_PREFIX:
        yield (
            f"the delays exceed the cyclic prefix of {_usable_prefix_seconds(point):.3g} s: "
            f"{power_outside_prefix:.0%} of the power arrives outside it. The resulting "
            "inter-symbol and inter-carrier interference (ISI, ICI) is not modelled; lower "
            "ofdm.spacing_hz or raise ofdm.cyclic_prefix_s"
        )
    ici_share = _doppler_and_cfo_ici(point)
    if ici_share > _MAX_ICI_SHARE:
        also_oscillators = ", with the [oscillators]," if point.oscillators else ""
        yield (
            "the Doppler spread (channel.doppler_hz) and the CFO (devices.frequency_error_hz)"
            f"{also_oscillators} "
            f"would cause interference between subcarriers at {10 * np.log10(ici_share):.0f} dB "
            "relative to the signal. This ICI is not modelled; raise ofdm.spacing_hz"
        )
