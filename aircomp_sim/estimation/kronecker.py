"""The LMMSE filter for the scattered part of a channel with Kronecker correlation.

In suitable modes at the access point and the eigenvectors V of the correlation at the device, the
problem splits into scalar ones. A coefficient with the prior variance v and the eigenvalue λ has
the posterior variance v / (1 + v t_k λ), for the pilot energy t_k. With a unitary Φ, white noise
and uncorrelated fading of variance β, that is 1 / (1/β + t_k/σ²).
"""

from typing import NamedTuple

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices


class AntennaModes(NamedTuple):
    """The spatial modes that are uncorrelated both before and after the observation.

    With the whitened beams A and the square root B of the antennas' correlation matrix,
    (A B)ᴴ (A B) = U Λ Uᴴ.

    Attributes:
        eigenvalues: Λ `[mode]`.
        vectors: B U `[ap_antenna, mode]`.
        matched_filter: `[mode, output]`, the noise whitening followed by (A B U)ᴴ.
    """

    eigenvalues: Real
    vectors: Complex
    matched_filter: Complex


def has_common_filter(pilot_energy: Real, prior: Statistics) -> bool:
    """Returns whether several devices all have the same filter at each of their antennas."""
    is_alike = all(np.ptp(each) <= 1e-9 * each[0] for each in (pilot_energy, prior.variance))
    return bool(is_alike and len(pilot_energy) > 1 and prior.device_root is None)


def _multiply_each(matrix: Complex, Z: Complex) -> Complex:
    """Returns `matrix @ Z` for Z `[device, row, device_antenna]`, as a single product."""
    return (matrix @ hstack_matrices(Z)).reshape(len(matrix), len(Z), -1).swapaxes(0, 1)


class ScatteredFilter:
    """Estimates the scattered part of each device's channel from its despread pilots.

    Args:
        modes: The modes at the access point.
        pilot_energy: t_k `[device]`.
        prior: The channel's statistics.
        is_merged: Whether to multiply the filter out into one matrix, which halves its work. That
            needs `has_common_filter`.

    Attributes:
        prior_variance: `[device, 1, device mode or 1]`, the variance of each coefficient.
        error_variance: `[device]`, the variance of the error, averaged over the entries.
    """

    def __init__(
        self, modes: AntennaModes, pilot_energy: Real, prior: Statistics, is_merged: bool
    ) -> None:
        self._modes = modes
        self._V = None
        device_stds = np.ones(1)
        if prior.device_root is not None:
            device_stds, self._V = np.linalg.eigh(prior.device_root)
        energy = pilot_energy[:, None, None]
        self.prior_variance = prior.variance[:, None, None] * device_stds**2
        snr = self.prior_variance * energy * modes.eigenvalues[:, None]
        self._posterior_variance = self.prior_variance / (1 + snr)  # [device, mode, device mode]
        self._gains = self._posterior_variance * energy
        mode_powers = (np.abs(modes.vectors) ** 2).mean(0)
        self.error_variance = self._posterior_variance.mean(2) @ mode_powers
        self._merged = (
            modes.vectors @ (self._gains[0] * modes.matched_filter) if is_merged else None
        )

    def to_device_modes(self, X: Complex) -> Complex:
        """Returns X V for X `[..., device_antenna]`."""
        return X if self._V is None else X @ self._V

    def apply(self, Z: Complex, F: Complex | None = None) -> Complex:
        """Returns Ĥ, or F Ĥ, for the despread pilots Z `[device, output, device_antenna]`."""
        if self._merged is not None:
            return _multiply_each(self._merged if F is None else F @ self._merged, Z)
        _, vectors, matched_filter = self._modes
        coefficients = self._gains * self.to_device_modes(_multiply_each(matched_filter, Z))
        estimate = _multiply_each(vectors if F is None else F @ vectors, coefficients)
        return estimate if self._V is None else estimate @ herm(self._V)

    def error_power(self, F: Complex, W: Complex) -> Real:
        """Returns E ‖F E_k W_k‖² `[device]` for the error E_k of the estimate."""
        ap_gains = (np.abs(F @ self._modes.vectors) ** 2).sum(0)
        device_gains = (np.abs(W if self._V is None else herm(self._V) @ W) ** 2).sum(2)
        return (ap_gains @ self._posterior_variance * device_gains).sum(1)
