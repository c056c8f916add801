"""Estimates the channel to each antenna from the despread pilots of a beam sweep.

There are two estimators: least squares (LS), and linear minimum mean square error (LMMSE). Both
work on one subcarrier, and also return the theoretical variance of their error.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, energy, herm, squared_norms
from aircomp_sim.estimation.base import Estimate

_MAX_CACHED_SUBCARRIERS = 256
"""The most `SpatialEstimator`s to cache. A frequency-selective network has one per subcarrier."""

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
        self._has_interference = has_interference
        eigenvalues, eigenvectors = np.linalg.eigh(noise_covariance)
        is_nonzero = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
        self._whitener = herm(eigenvectors[:, is_nonzero] / np.sqrt(eigenvalues[is_nonzero]))
        self._whitened_beams = self._whitener @ beams
        # Each cached eigendecomposition starts with the correlation root that it is valid for.
        self._cached_antenna_modes: tuple[Complex | None, Real, Complex, Complex] | None = None
        self._cached_output_modes: tuple[Complex | None, Real, Complex] | None = None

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

    def _antenna_modes(self, ap_root: Complex | None) -> tuple[Real, Complex, Complex]:
        """Returns the spatial modes that are uncorrelated both before and after the observation.

        With the square root B of the antennas' correlation matrix, (A B)ᴴ (A B) = U Λ Uᴴ.

        Returns:
            The eigenvalues Λ `[mode]`, the mode vectors B U `[ap_antenna, mode]`, and the matched
            filter (A B U)ᴴ `[mode, output]`.
        """
        if self._cached_antenna_modes is None or self._cached_antenna_modes[0] is not ap_root:
            coloured = self._whitened_beams if ap_root is None else self._whitened_beams @ ap_root
            eigenvalues, U = np.linalg.eigh(herm(coloured) @ coloured)
            eigenvalues = np.maximum(eigenvalues, 0)
            mode_vectors = U if ap_root is None else ap_root @ U
            self._cached_antenna_modes = ap_root, eigenvalues, mode_vectors, herm(coloured @ U)
        return self._cached_antenna_modes[1:]

    def lmmse(self, Z: Complex, pilot_energy: Real, prior: Statistics) -> Estimate:
        """Returns the LMMSE estimate for Rician fading with Kronecker correlation.

        In the `_antenna_modes` at the access point and the eigenvectors V of the correlation at the
        device, the problem splits into scalar ones. A coefficient with the prior variance v and the
        eigenvalue λ has the posterior variance v / (1 + v t_k λ). For a unitary Φ, white noise and
        uncorrelated fading of variance β, that is 1 / (1/β + t_k/σ²).

        A line of sight of unknown phase has the mean zero, and adds a term of rank one to the prior
        covariance. So its complex amplitude is estimated first, and then the scattered part.
        """
        eigenvalues, mode_vectors, matched_filter = self._antenna_modes(prior.ap_root)
        N = Z.shape[2]
        observed = self._whitener @ Z
        device_root = np.eye(N) if prior.device_root is None else prior.device_root
        device_stds, V = np.linalg.eigh(device_root)
        mean = np.zeros((len(mode_vectors), N)) if prior.mean is None else prior.mean
        pilot_energy = pilot_energy[:, None, None]
        # Both variances have the axes [device, mode at the access point or 1, mode at the device].
        variance = prior.variance[:, None, None] * device_stds**2
        posterior_variance = variance / (1 + variance * pilot_energy * eigenvalues[:, None])

        def estimate_scattered(innovation: Complex) -> Complex:
            coefficients = posterior_variance * pilot_energy * (matched_filter @ innovation @ V)
            return mode_vectors @ coefficients @ herm(V)

        error_variance = posterior_variance.mean(2) @ (np.abs(mode_vectors) ** 2).mean(0)
        los_error = None  # The line of sight's error is this matrix times a CN(0, 1) number.
        if prior.mean is not None and not prior.is_phase_known:
            los_response = self._whitened_beams @ mean
            amplitude, amplitude_variance = self._estimate_los_amplitude(
                los_response @ V, observed @ V, variance, pilot_energy, prior.ap_root
            )
            # The estimate of the scattered part makes up for some of a wrong amplitude.
            uncorrected = mean - estimate_scattered(los_response)
            los_error = np.sqrt(amplitude_variance)[:, None, None] * uncorrected
            error_variance = error_variance + (np.abs(los_error) ** 2).mean((1, 2))
            mean = amplitude[:, None, None] * mean

        def error_power(F: Complex, W: Complex) -> Real:
            ap_gains = (np.abs(F @ mode_vectors) ** 2).sum(0)
            device_gains = (np.abs(herm(V) @ W) ** 2).sum(2)
            scattered = np.vecdot(ap_gains @ posterior_variance, device_gains)
            return scattered + (0 if los_error is None else squared_norms(F @ los_error @ W))

        H = mean + estimate_scattered(observed - self._whitened_beams @ mean)
        is_white = prior.is_white and not self._has_interference
        return Estimate(H, error_variance, None if is_white else error_power)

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
