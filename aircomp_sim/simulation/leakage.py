"""What inter-carrier and inter-symbol interference (ICI, ISI) would add to a design's MSE.

The simulation leaves both out, and a note after the run quotes this figure. The symbols of
subcarrier s' leak into subcarrier s through a channel G(s, s'), which adds

    Σ_k Σ_s' ‖F_s G_k(s, s') W_k,s'‖² / (4K)²

to the MSE there. F_s and W_k,s' are not matched to G, so the interference gets only a part of the
array gain. That part depends on the cause, which is why the actual channel and design are needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.channels.delay_line import tap_phases
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, squared_norms
from aircomp_sim.settings.ici_isi import (
    equivalent_cfo_of_phase_noise,
    excess_delays,
    uncorrected_cfo_hz,
)
from aircomp_sim.settings.point import Point

MEASURED_BLOCKS = 16
"""The interference is slow to compute, so only this many blocks at a run's start have it."""

_MEASURED_SUBCARRIERS = 8  # in each of those blocks
_PROFILE_ERROR = 1e-6  # the share of the channel's power that the delay profile may not explain


@dataclass(frozen=True)
class Leakage:
    """Computes the ICI and ISI in one coherence block, from its channel and synchronisation errors.

    In the private methods, F `[stream, ap_antenna]` is that of the subcarrier that suffers the
    interference, and `offsets` `[subcarrier]` are the distances d of all subcarriers from it. Those
    methods return Σ_k Σ_s' ‖F G_k W_k,s'‖².

    Attributes:
        point: The sweep point.
        H: [subcarrier, device, ap_antenna, device_antenna].
        slope: The derivative of H in time, in 1/s.
        timing_errors: [device], in seconds.
        frequency_errors: [device], the carrier frequency offsets (CFOs) of [devices], in Hz.
    """

    point: Point
    H: Complex
    slope: Complex
    timing_errors: Real
    frequency_errors: Real

    @cached_property
    def _excess_delays(self) -> Real:
        """Each path's delay beyond the cyclic prefix [device, path], in OFDM symbols.

        Without timing errors, one row serves all devices.
        """
        errors = self.timing_errors
        return excess_delays(self.point, errors if errors.any() else errors[:1])

    @cached_property
    def _paths_outside_prefix(self) -> tuple[Real, Complex, Complex, Complex]:
        """Splits H into the paths of the delay profile, and keeps those outside the prefix.

        A channel file has only H, so for every channel model the paths are the linear minimum-MSE
        (LMMSE) estimate from H and the power delay profile.

        Returns:
            Their excess delays [device, path], their phases [subcarrier, path], their matrices
            [path, device, ap_antenna, device_antenna], and the covariance [path, path] of each
            entry's estimation error, for a path gain of 1.
        """
        delays, powers = self.point.channel.delay_profile()
        phases = tap_phases(self.point.ofdm.offsets_hz, delays)
        noise_floor = _PROFILE_ERROR * len(phases)
        error_covariance = np.linalg.inv(
            herm(phases) @ phases / noise_floor + np.diag(1 / (powers + 1e-30))
        )
        is_outside = self._excess_delays.any(0)
        paths = np.tensordot(error_covariance[is_outside] @ herm(phases) / noise_floor, self.H, 1)
        return (
            self._excess_delays[:, is_outside],
            phases[:, is_outside],
            paths,
            error_covariance[is_outside][:, is_outside],
        )

    def _multipath_power(self, F: Complex, W: Complex, offsets: Integers) -> float:
        """Returns the power of the interference from the paths outside the cyclic prefix.

        A path with the excess delay x couples subcarriers that are d apart by
        |x| sinc(d x) exp(jπ d x). That holds for the neighbouring OFDM symbol (ISI), and for d ≠ 0
        also for the current one (ICI). The paths' estimation error adds its mean power.
        """
        excess, phases, paths, error_covariance = self._paths_outside_prefix
        cycles = excess[:, None] * offsets[:, None]
        weights = np.abs(excess[:, None]) * np.sinc(cycles) * np.exp(1j * np.pi * cycles) * phases
        received = np.einsum("ksp,pkln->skln", weights, F @ paths, optimize=True)
        residual = np.vecdot(weights, weights @ error_covariance).real.T * self._path_gains
        powers = squared_norms(received @ W) + residual * squared_norms(F) * squared_norms(W)
        return float(powers.sum(1) @ np.where(offsets == 0, 1, 2))

    @cached_property
    def _path_gains(self) -> Real:
        """The path gains [device]: the mean power of the entries of each device's channel."""
        return (np.abs(self.H) ** 2).mean((0, 2, 3))

    @cached_property
    def _change_per_symbol(self) -> Complex:
        """The change of H in one OFDM symbol, divided by 2π, from the Doppler shift and the CFO.

        Phase noise counts as the CFO that causes as much ICI.
        """
        cfo_hz = self.frequency_errors + uncorrected_cfo_hz(self.point)
        cfo_hz = np.copysign(np.hypot(cfo_hz, equivalent_cfo_of_phase_noise(self.point)), cfo_hz)
        cfo_term = 1j * cfo_hz[:, None, None] * self.H
        return (self.slope / (2 * np.pi) + cfo_term) / self.point.ofdm.spacing_hz

    def _frequency_shift_power(self, F: Complex, W: Complex, offsets: Integers) -> float:
        """Returns the power of the ICI from the Doppler shift and the CFO.

        A channel that changes linearly in time couples subcarriers that are d apart by
        `_change_per_symbol` / d.
        """
        powers = squared_norms(F @ self._change_per_symbol @ W).sum(1)
        return float(powers[offsets != 0] @ (1 / offsets[offsets != 0] ** 2))

    def added_mse(self, F: Complex, W: Complex, block: int) -> float:
        """Returns the added MSE, as the mean over a few subcarriers that the block selects.

        F is [subcarrier, stream, ap_antenna]. W is [subcarrier, device, device_antenna, stream],
        for symbols of the variance 1.
        """
        causes = []
        if self._excess_delays.any():
            causes.append(self._multipath_power)
        if self._change_per_symbol.any():
            causes.append(self._frequency_shift_power)
        used = self.point.ofdm.used
        step = -(-len(used) // _MEASURED_SUBCARRIERS)  # rounded up
        measured = range((step // 2 + block) % step, len(used), step)
        total = sum(cause(F[s], W, used - used[s]) for s in measured for cause in causes)
        return total / len(measured) / (4 * W.shape[1]) ** 2
