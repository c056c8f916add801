"""From a scan's despread pilots to the channel at each antenna, with the theoretical errors."""

from functools import cached_property

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, herm, squared_norms
from aircomp_sim.estimation.base import Estimate

SCANS_KEPT = 256
"""A network that drifts has a `Scan` for each subcarrier, and so many are worth their memory."""


class Scan:
    """For one Φ [output, ap_antenna] and Σ [output, output]; `energy` is t [device] of `Pilots`."""

    def __init__(self, combiner: Complex, covariance: Complex) -> None:
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-12 * values[-1]
        self._whiten = herm(vectors[:, kept] / np.sqrt(values[kept]))
        self._seen = self._whiten @ combiner
        self._modes: tuple[Complex | None, Real, Complex, Complex] | None = None
        self._heard_modes: tuple[Complex | None, Real, Complex] | None = None

    @cached_property
    def _inverse(self) -> Complex:
        return np.linalg.pinv(self._seen)

    def least_squares(self, Z: Complex, energy: Real) -> Estimate:
        """Φ⁻¹ Z. For a unitary Φ and white noise, its error is σ² / t_k."""
        spread = (np.abs(self._inverse) ** 2).sum() / len(self._inverse)
        return Estimate(self._inverse @ (self._whiten @ Z), spread / energy)

    def _spatial_modes(self, root: Complex | None) -> tuple[Real, Complex, Complex]:
        """The directions in which the prior and the observation are both white."""
        if self._modes is None or self._modes[0] is not root:
            coloured = self._seen if root is None else self._seen @ root
            strengths, U = np.linalg.eigh(herm(coloured) @ coloured)
            shapes = U if root is None else root @ U
            self._modes = root, np.maximum(strengths, 0), shapes, herm(coloured @ U)
        return self._modes[1:]

    def lmmse(self, Z: Complex, energy: Real, prior: Statistics) -> Estimate:
        """The best linear estimate. For white fading of variance β it errs by 1 / (1/β + t_k/σ²).

        A line of sight of unknown phase has the mean zero, and adds one direction to the prior's
        covariance. So its complex amplitude is estimated first, and then the rest around it.
        """
        strengths, shapes, matched = self._spatial_modes(prior.ap_root)
        N = Z.shape[2]
        heard = self._whiten @ Z
        roots, V = np.linalg.eigh(np.eye(N) if prior.device_root is None else prior.device_root)
        mean = np.zeros((len(shapes), N)) if prior.mean is None else prior.mean
        energy = energy[:, None, None]
        variance = prior.variance[:, None, None] * roots**2
        posterior = variance / (1 + variance * energy * strengths[:, None])

        def scattering(surprise: Complex) -> Complex:
            return shapes @ (posterior * energy * (matched @ surprise @ V)) @ herm(V)

        error = posterior.mean(2) @ (np.abs(shapes) ** 2).mean(0)
        direct_error = None  # The line of sight's error is this matrix times a CN(0, 1) number.
        if prior.mean is not None and not prior.is_phase_known:
            direct = self._seen @ mean
            amplitude, doubt = self._amplitude(
                direct @ V, heard @ V, variance, energy, prior.ap_root
            )
            direct_error = np.sqrt(doubt)[:, None, None] * (mean - scattering(direct))
            error = error + (np.abs(direct_error) ** 2).mean((1, 2))
            mean = amplitude[:, None, None] * mean

        def error_power(F: Complex, W: Complex) -> Real:
            ap_gains = (np.abs(F @ shapes) ** 2).sum(0)
            device_gains = (np.abs(herm(V) @ W) ** 2).sum(2)
            scattered = np.vecdot(ap_gains @ posterior, device_gains)
            return scattered + (0 if direct_error is None else squared_norms(F @ direct_error @ W))

        H = mean + scattering(heard - self._seen @ mean)
        return Estimate(H, error, None if prior.is_white else error_power)

    def _amplitude(
        self, direct: Complex, heard: Complex, variance: Real, energy: Real, root: Complex | None
    ) -> tuple[Complex, Real]:
        """The estimate [device] of α in heard = α direct + the rest, and its error's variance."""
        if self._heard_modes is None or self._heard_modes[0] is not root:
            coloured = self._seen if root is None else self._seen @ root
            self._heard_modes = root, *np.linalg.eigh(coloured @ herm(coloured))
        _, strengths, U = self._heard_modes
        rest = variance * np.maximum(strengths, 0)[:, None] + 1 / energy
        direct = herm(U) @ direct
        heard = herm(U) @ heard
        doubt = 1 / (1 + (np.abs(direct) ** 2 / rest).sum((1, 2)))
        return doubt * (direct.conj() * heard / rest).sum((1, 2)), doubt
