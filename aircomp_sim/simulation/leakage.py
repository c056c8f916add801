"""What inter-carrier and inter-symbol interference (ICI, ISI) would add to a design's MSE.

The simulation leaves both out, and a note after the run quotes this figure. The symbols of
subcarrier s' leak into subcarrier s through a channel G(s, s'), which adds

    Σ_k Σ_s' ‖F_s G_k(s, s') W_k,s'‖² / (4K)²

to the MSE there. F_s and W_k,s' are not matched to G, so the leak gets only a part of the array's
gain. How much depends on the cause, and that is why this takes the real channel and design.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.channels.delay_line import tap_phases
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, squared_norms
from aircomp_sim.settings.ici_isi import excess_delays
from aircomp_sim.settings.point import Point

MEASURED_BLOCKS = 16
"""The leak is worked out for so many blocks at the start of a run, since that takes time."""

_MEASURED_SUBCARRIERS = 8  # in each of those blocks
_PROFILE_ERROR = 1e-6  # the share of the channel's power that the delay profile may not explain


@dataclass(frozen=True)
class Leakage:
    """One block's channel, as far as it decides the interference.

    Attributes:
        H: [subcarrier, device, ap_antenna, device_antenna].
        slope: The derivative of H in time, in 1/s.
        timing_errors: [device], in seconds.
        frequency_errors: [device], each device's carrier frequency offset (CFO) in Hz.
    """

    point: Point
    H: Complex
    slope: Complex
    timing_errors: Real
    frequency_errors: Real

    @cached_property
    def _excess_delays(self) -> Real:
        """The excess delays [device, path]. Without timing errors, one row serves all devices."""
        errors = self.timing_errors
        return excess_delays(self.point, errors if errors.any() else errors[:1])

    @cached_property
    def _late_paths(self) -> tuple[Real, Complex, Complex, Complex]:
        """Splits H into the paths of the delay profile, and keeps those that miss the prefix.

        A channel file has only H, so the paths are its LMMSE estimate for every channel model.

        Returns:
            Their excess delays [device, path], their phases [subcarrier, path], their matrices
            [path, device, ap_antenna, device_antenna], and the covariance [path, path] of each
            entry's estimation error, for a channel of gain 1.
        """
        delays, powers = self.point.channel.delay_profile()
        phases = tap_phases(self.point.ofdm.offsets_hz, delays)
        floor = _PROFILE_ERROR * len(phases)
        error_covariance = np.linalg.inv(
            herm(phases) @ phases / floor + np.diag(1 / (powers + 1e-30))
        )
        is_late = self._excess_delays.any(0)
        paths = np.tensordot(error_covariance[is_late] @ herm(phases) / floor, self.H, 1)
        return (
            self._excess_delays[:, is_late],
            phases[:, is_late],
            paths,
            error_covariance[is_late][:, is_late],
        )

    def _from_multipath(self, F: Complex, W: Complex, offsets: Integers) -> float:
        """A path with the excess delay x leaks x sinc(d x) exp(jπ d x) over d subcarriers.

        The neighbouring symbol leaks that much (ISI), and so does its own symbol for d ≠ 0 (ICI).
        """
        excess, phases, paths, error_covariance = self._late_paths
        turns = excess[:, None] * offsets[:, None]
        weights = np.abs(excess[:, None]) * np.sinc(turns) * np.exp(1j * np.pi * turns) * phases
        received = np.einsum("ksp,pkln->skln", weights, F @ paths, optimize=True)
        residual_power = np.vecdot(weights, weights @ error_covariance).real.T * self._gains
        powers = squared_norms(received @ W) + residual_power * squared_norms(F) * squared_norms(W)
        return float(powers.sum(1) @ np.where(offsets == 0, 1, 2))

    @cached_property
    def _gains(self) -> Real:
        """[device], the mean power of the channel's entries."""
        return (np.abs(self.H) ** 2).mean((0, 2, 3))

    @cached_property
    def _change_per_symbol(self) -> Complex:
        """The change of H during one symbol over 2π, from the Doppler shift and from the CFO."""
        turning = 1j * self.frequency_errors[:, None, None] * self.H
        return (self.slope / (2 * np.pi) + turning) / self.point.ofdm.spacing_hz

    def _from_frequency_shifts(self, F: Complex, W: Complex, offsets: Integers) -> float:
        """A channel that changes linearly leaks `_change_per_symbol` / d over d subcarriers."""
        powers = squared_norms(F @ self._change_per_symbol @ W).sum(1)
        return float(powers[offsets != 0] @ (1 / offsets[offsets != 0] ** 2))

    def added_mse(self, F: Complex, W: Complex, block: int) -> float:
        """Returns the added MSE, as a mean over subcarriers that differ from block to block.

        F is [subcarrier, stream, ap_antenna]. W is [subcarrier, device, device_antenna, stream],
        for symbols of the variance 1.
        """
        causes = [self._from_multipath] * bool(self._excess_delays.any())
        causes += [self._from_frequency_shifts] * bool(self._change_per_symbol.any())
        used = self.point.ofdm.used
        step = -(-len(used) // _MEASURED_SUBCARRIERS)
        measured = range((step // 2 + block) % step, len(used), step)
        total = sum(cause(F[s], W, used - used[s]) for s in measured for cause in causes)
        return total / len(measured) / (4 * W.shape[1]) ** 2
