"""Orthogonal pilots, and the LS and LMMSE estimators with their theoretical errors.

After despreading, the access point holds Z_k = Φ H_k + noise for each device. The noise in each
column has covariance Σ / t_k, where t_k is the energy that one of the device's antennas radiated.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Integers, Real, herm


@dataclass(frozen=True)
class Pilots:
    """Every device antenna sends its own row of a DFT, all at once and at full power."""

    power: Real
    device_antennas: int
    repeats: int

    @property
    def length(self) -> int:
        """Slots in one round."""
        return len(self.power) * self.device_antennas * self.repeats

    @property
    def energy(self) -> Real:
        """t [device]. A matched antenna radiates a quarter of the source's power."""
        return self.power / self.device_antennas * self.length / 4

    def source(self, slots: Integers) -> Complex:
        """The source signals [slot, device, device_antenna]; the rounds follow each other."""
        K, N = len(self.power), self.device_antennas
        turns = slots[:, None] * np.arange(K * N) % (K * N) / (K * N)
        return np.exp(2j * np.pi * turns).reshape(-1, K, N) * np.sqrt(self.power / N)[:, None]

    def despread(self, source: Complex, received: Complex) -> Complex:
        """What slots [slot, subcarrier, output] add to Z [subcarrier, device, output, ·]."""
        matched = source.conj() / (2 * self.energy[:, None])
        return np.tensordot(received, matched, (0, 0)).swapaxes(1, 2)


@dataclass(frozen=True)
class Estimate:
    """Ĥ [device, ap_antenna, device_antenna], and the variance [device] of its entries' errors.

    That of a whole band has a subcarrier axis in front of both.
    """

    H: Complex
    error_variance: Real


class Estimator:
    """Both estimators for one Φ [output, ap_antenna], Σ [output, output] and t [device]."""

    def __init__(self, combiner: Complex, covariance: Complex, energy: Real) -> None:
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-12 * values[-1]
        self._whiten = herm(vectors[:, kept] / np.sqrt(values[kept]))
        self._seen = self._whiten @ combiner
        self._inverse = np.linalg.pinv(self._seen)
        self._energy = energy
        self._modes: tuple[Complex | None, Real, Complex, Complex] | None = None
        self._heard_modes: tuple[Complex | None, Real, Complex] | None = None

    def least_squares(self, Z: Complex) -> Estimate:
        """Φ⁻¹ Z. For a unitary Φ and white noise, its error is σ² / t_k."""
        spread = (np.abs(self._inverse) ** 2).sum() / len(self._inverse)
        return Estimate(self._inverse @ (self._whiten @ Z), spread / self._energy)

    def _spatial_modes(self, root: Complex | None) -> tuple[Real, Complex, Complex]:
        """The directions in which the prior and the observation are both white."""
        if self._modes is None or self._modes[0] is not root:
            coloured = self._seen if root is None else self._seen @ root
            strengths, U = np.linalg.eigh(herm(coloured) @ coloured)
            shapes = U if root is None else root @ U
            self._modes = root, np.maximum(strengths, 0), shapes, herm(coloured @ U)
        return self._modes[1:]

    def lmmse(self, Z: Complex, prior: Statistics) -> Estimate:
        """The best linear estimate. For white fading of variance β it errs by 1 / (1/β + t_k/σ²).

        A line of sight of unknown phase has the mean zero, and adds one direction to the prior's
        covariance. So its complex amplitude is estimated first, and then the rest around it.
        """
        strengths, shapes, matched = self._spatial_modes(prior.ap_root)
        N, heard = Z.shape[2], self._whiten @ Z
        roots, V = np.linalg.eigh(np.eye(N) if prior.device_root is None else prior.device_root)
        mean = np.zeros((len(shapes), N)) if prior.mean is None else prior.mean
        energy, variance = self._energy[:, None, None], prior.variance[:, None, None] * roots**2
        posterior = variance / (1 + variance * energy * strengths[:, None])

        def scattering(surprise: Complex) -> Complex:
            return shapes @ (posterior * energy * (matched @ surprise @ V)) @ herm(V)

        error = posterior.mean(2) @ (np.abs(shapes) ** 2).mean(0)
        if prior.mean is not None and not prior.is_phase_known:
            direct = self._seen @ mean
            amplitude, doubt = self._amplitude(direct @ V, heard @ V, variance, prior.ap_root)
            error = error + doubt * (np.abs(mean - scattering(direct)) ** 2).mean((1, 2))
            mean = amplitude[:, None, None] * mean
        return Estimate(mean + scattering(heard - self._seen @ mean), error)

    def _amplitude(
        self, direct: Complex, heard: Complex, variance: Real, root: Complex | None
    ) -> tuple[Complex, Real]:
        """The estimate [device] of α in heard = α direct + the rest, and its error's variance."""
        if self._heard_modes is None or self._heard_modes[0] is not root:
            coloured = self._seen if root is None else self._seen @ root
            self._heard_modes = root, *np.linalg.eigh(coloured @ herm(coloured))
        _, strengths, U = self._heard_modes
        rest = variance * np.maximum(strengths, 0)[:, None] + 1 / self._energy[:, None, None]
        direct, heard = herm(U) @ direct, herm(U) @ heard
        doubt = 1 / (1 + (np.abs(direct) ** 2 / rest).sum((1, 2)))
        return doubt * (direct.conj() * heard / rest).sum((1, 2)), doubt


def shrunk(Z: Complex, error: Real, gains: Real, least_gain: float) -> Estimate:
    """The LMMSE estimate of Φ H_k from Z_k, if Φ was matched to an earlier H.

    How much of its array gain is left is not known, so that is measured over all devices.

    Args:
        Z: [device, output, device_antenna].
        error: [device], the variance of its entries' noise.
        gains: [device], the mean |entry|² of H.
        least_gain: The power gain of Φ's rows for a channel that they are not matched to.
    """
    received = ((np.abs(Z) ** 2).mean((1, 2)) - error).sum()
    variance = gains * max(received / gains.sum(), least_gain)
    share = variance / np.where(variance > 0, variance + error, 1.0)
    return Estimate(share[:, None, None] * Z, share * error)
