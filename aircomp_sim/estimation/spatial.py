"""Estimates the channel to each antenna from the despread pilots of a beam sweep.

There are two estimators: least squares (LS), and linear minimum mean square error (LMMSE). Both
work on one subcarrier, and also return the theoretical variance of their error.
"""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache

import numpy as np

from aircomp_sim.channels.base import Statistics, mean_gains
from aircomp_sim.core.arrays import Complex, Real, energy, herm, squared_norms
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.kronecker import AntennaModes, ScatteredFilter, has_common_filter

_MAX_CACHED_SUBCARRIERS = 256
"""The most `SpatialEstimator`s to cache. A frequency-selective network has one per subcarrier."""

_CACHED_FILTERS = 2  # The Wiener filter has two targets, each with pilot energies of its own.
_RANK_TOLERANCE = 1e-12  # Smaller eigenvalues of Σ, relative to the largest, count as zero.


class SpatialEstimator:
    """Estimates H_k from Z_k = Φ H_k + noise, whose columns have the noise covariance Σ / t_k.

    It first whitens the noise, which turns Φ into A = Σ^(−½) Φ. The methods take the despread
    pilots Z `[device, output, device_antenna]` and the pilot energies t_k `[device]`.

    Args:
        beams: Φ `[output, ap_antenna]`, the stacked matrices of all rounds of the beam sweep.
        noise_covariance: Σ `[output, output]`. Its null space is ignored.
        has_interference: Whether Σ includes interference, which makes the error far from white.
    """

    def __init__(
        self, beams: Complex, noise_covariance: Complex, has_interference: bool = False
    ) -> None:
        self._beams = beams
        self._has_interference = has_interference
        eigenvalues, eigenvectors = np.linalg.eigh(noise_covariance)
        is_nonzero = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
        self._whitener = herm(eigenvectors[:, is_nonzero] / np.sqrt(eigenvalues[is_nonzero]))
        self._whitened_beams = self._whitener @ beams
        # Each cached eigendecomposition starts with the correlation root that it is valid for.
        self._cached_antenna_modes: tuple[Complex | None, AntennaModes] | None = None
        self._cached_output_modes: tuple[Complex | None, Real, Complex] | None = None
        self._cached_filters: dict[Hashable, ScatteredFilter] = {}

    @cached_property
    def _pseudo_inverse(self) -> Complex:
        return np.linalg.pinv(self._whitened_beams)

    @cached_property
    def error_at_unit_energy(self) -> float:
        """The error variance of the LS estimate's entries, for a pilot energy of 1."""
        inverse = self._pseudo_inverse
        return float((np.abs(inverse) ** 2).sum() / len(inverse))

    def least_squares(self, Z: Complex, pilot_energy: Real) -> Estimate:
        """Returns the LS estimate A⁺ Σ^(−½) Z_k, which is Φ⁻¹ Z_k if Φ is invertible.

        For a unitary Φ and white noise, its error variance is σ² / t_k.
        """
        H = self._pseudo_inverse @ (self._whitener @ Z)

        def error_power(F: Complex, W: Complex) -> Real:
            return energy(F @ self._pseudo_inverse) * squared_norms(W) / pilot_energy

        error_variance = self.error_at_unit_energy / pilot_energy
        return Estimate(H, error_variance, error_power if self._has_interference else None)

    def _antenna_modes(self, ap_root: Complex | None) -> AntennaModes:
        """Returns the modes for the square root B of the antennas' correlation matrix."""
        if self._cached_antenna_modes is None or self._cached_antenna_modes[0] is not ap_root:
            coloured = self._whitened_beams if ap_root is None else self._whitened_beams @ ap_root
            eigenvalues, U = np.linalg.eigh(herm(coloured) @ coloured)
            vectors = U if ap_root is None else ap_root @ U
            matched_filter = herm(coloured @ U) @ self._whitener
            modes = AntennaModes(np.maximum(eigenvalues, 0), vectors, matched_filter)
            self._cached_antenna_modes = ap_root, modes
            self._cached_filters.clear()
        return self._cached_antenna_modes[1]

    def _scattered_filter(self, pilot_energy: Real, prior: Statistics) -> ScatteredFilter:
        """Returns the filter for these energies and statistics, which may last for many blocks."""
        modes = self._antenna_modes(prior.ap_root)
        device_root = None if prior.device_root is None else prior.device_root.tobytes()
        key = pilot_energy.tobytes(), prior.variance.tobytes(), device_root
        if key not in self._cached_filters:
            if len(self._cached_filters) == _CACHED_FILTERS:
                self._cached_filters.clear()
            is_merged = not self._has_interference and has_common_filter(pilot_energy, prior)
            self._cached_filters[key] = ScatteredFilter(modes, pilot_energy, prior, is_merged)
        return self._cached_filters[key]

    def _line_of_sight(
        self, Z: Complex, pilot_energy: Real, prior: Statistics, scattered: ScatteredFilter
    ) -> tuple[Complex, Complex | None]:
        """Returns the estimate of the line of sight, and the root of its error's covariance.

        That error is the second result times a CN(0, 1) number. It is None if the phase is known.
        """
        assert prior.mean is not None
        if prior.is_phase_known:
            return prior.mean, None
        amplitude, amplitude_variance = self._estimate_los_amplitude(
            scattered.to_device_modes(self._whitened_beams @ prior.mean),
            scattered.to_device_modes(self._whitener @ Z),
            scattered.prior_variance,
            pilot_energy[:, None, None],
            prior.ap_root,
        )
        # The estimate of the scattered part makes up for some of a wrong amplitude.
        uncorrected = prior.mean - scattered.apply(self._beams @ prior.mean)
        error_root = np.sqrt(amplitude_variance)[:, None, None] * uncorrected
        return amplitude[:, None, None] * prior.mean, error_root

    def lmmse(self, Z: Complex, pilot_energy: Real, prior: Statistics) -> Estimate:
        """Returns the LMMSE estimate for Rician fading with Kronecker correlation.

        A line of sight of unknown phase has the mean zero, and adds a term of rank one to the prior
        covariance. So its complex amplitude is estimated first, and then the scattered part.
        """
        scattered = self._scattered_filter(pilot_energy, prior)
        error_variance = scattered.error_variance
        los_error = None
        if prior.mean is None:
            H = scattered.apply(Z)
        else:
            mean, los_error = self._line_of_sight(Z, pilot_energy, prior, scattered)
            H = mean + scattered.apply(Z - self._beams @ mean)
        if los_error is not None:
            error_variance = error_variance + mean_gains(los_error)

        def error_power(F: Complex, W: Complex) -> Real:
            los_power = 0 if los_error is None else squared_norms(F @ los_error @ W)
            return scattered.error_power(F, W) + los_power

        is_white = prior.is_white and not self._has_interference
        return Estimate(H, error_variance, None if is_white else error_power)

    def lmmse_behind(
        self, F: Complex, Z: Complex, pilot_energy: Real, prior: Statistics
    ) -> Complex:
        """Returns F Ĥ_k for the Ĥ of `lmmse`, with less work if F has few rows."""
        if prior.mean is not None:
            return F @ self.lmmse(Z, pilot_energy, prior).H
        return self._scattered_filter(pilot_energy, prior).apply(Z, F)

    def _estimate_los_amplitude(
        self,
        los_response: Complex,
        observed: Complex,
        variance: Real,
        pilot_energy: Real,
        ap_root: Complex | None,
    ) -> tuple[Complex, Real]:
        """Returns the LMMSE estimate of the line of sight's amplitude α, and its error variance.

        The model is observed = α · los_response + scattered part + noise, where α has the mean 0
        and the variance 1. Both results have the axis `[device]`.

        Args:
            los_response: The line of sight at the whitened outputs, `[device, output, mode]`. The
                modes are the eigenvectors of the correlation at the device.
            observed: The whitened pilots, with the same axes.
            variance: `[device, 1, mode]`, the prior variance of the scattered part.
            pilot_energy: t_k `[device, 1, 1]`.
            ap_root: The root of the correlation at the access point, or None if there is none.
        """
        if self._cached_output_modes is None or self._cached_output_modes[0] is not ap_root:
            coloured = self._whitened_beams if ap_root is None else self._whitened_beams @ ap_root
            self._cached_output_modes = ap_root, *np.linalg.eigh(coloured @ herm(coloured))
        _, eigenvalues, U = self._cached_output_modes
        # In the basis U, the scattered part plus the noise has independent entries.
        disturbance = variance * np.maximum(eigenvalues, 0)[:, None] + 1 / pilot_energy
        los_response = herm(U) @ los_response
        observed = herm(U) @ observed
        posterior_variance = 1 / (1 + (np.abs(los_response) ** 2 / disturbance).sum((1, 2)))
        correlation = (los_response.conj() * observed / disturbance).sum((1, 2))
        return posterior_variance * correlation, posterior_variance


def cache_per_subcarrier(
    build: Callable[[int], SpatialEstimator], matrix_count: int
) -> Callable[[int], SpatialEstimator]:
    """Returns `build` with a cache. A frequency-flat network has one matrix for all subcarriers."""
    cached = lru_cache(_MAX_CACHED_SUBCARRIERS)(build)
    return lambda subcarrier: cached(subcarrier % matrix_count)
