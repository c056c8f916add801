"""The covariance of the noise and the interference at the access point's antennas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, herm, squared_norms


@dataclass(frozen=True, eq=False)
class NoiseCovariance:
    """C = σ² I + U Uᴴ: white noise plus a part of low rank, such as a few interferers.

    The M × M matrix is never formed. On several subcarriers, the attributes and every F have a
    subcarrier axis in front.

    Attributes:
        variance: σ², the variance of the white noise at each antenna.
        interference: U `[ap_antenna, source]`, or None if the noise is white. An interferer's
            column is its channel times its RMS amplitude.
    """

    variance: Real | float
    interference: Complex | None = None

    def interference_power(self, F: Complex) -> Real | float:
        """Returns ‖F U‖², the power of the interference at the outputs of F [output, antenna]."""
        if self.interference is None:
            return 0.0
        count_macs(4 * F.size * self.interference.shape[-1])
        return squared_norms(F @ self.interference)

    def interference_gradient(self, F: Complex) -> Complex | float:
        """Returns F U Uᴴ, the gradient of `interference_power` with respect to conj(F)."""
        U = self.interference
        if U is None:
            return 0.0
        count_macs(8 * F.size * U.shape[-1])
        return F @ U @ herm(U)

    def interference_at_outputs(self, F: Complex) -> Complex | float:
        """Returns F U Uᴴ Fᴴ, the covariance of the interference at the outputs of F."""
        if self.interference is None:
            return 0.0
        FU = F @ self.interference
        return FU @ herm(FU)

    def at_outputs(self, F: Complex) -> Complex:
        """Returns F C Fᴴ, the covariance of the noise and the interference at the outputs of F."""
        white = np.asarray(self.variance)[..., None, None] * F @ herm(F)
        return white + self.interference_at_outputs(F)

    @cached_property
    def _modes(self) -> tuple[Complex, Real]:
        """The orthonormal directions `[ap_antenna, mode]` of U, and its power in each."""
        assert self.interference is not None
        directions, amplitudes, _ = np.linalg.svd(self.interference, full_matrices=False)
        return directions, amplitudes**2

    @property
    def filter_gains(self) -> Real:
        """The whitening filter's power gain 1 / (1 + INR) in each direction of U, `[mode]`."""
        return 1 / (1 + self._modes[1] / np.asarray(self.variance)[..., None])

    def whiten(self, channels: Complex, exponent: float = 1.0) -> Complex:
        """Returns T X for X [ap_antenna, column], with the whitening filter T = (C / σ²)^(−1/2).

        After T the noise is white with the variance σ². T is Hermitian, and ‖T‖₂ <= 1. The
        `exponent` −1 gives T⁻¹ X.
        """
        if self.interference is None:
            return channels
        directions = self._modes[0]
        count_macs(8 * channels.size * directions.shape[-1])
        removed = 1 - self.filter_gains ** (exponent / 2)
        return channels - (directions * removed[..., None, :]) @ (herm(directions) @ channels)

    def behind_filter(self, F: Complex, exponent: float = 1.0) -> Complex:
        """Returns F T, which applies F [output, antenna] after the filter of `whiten`."""
        return F if self.interference is None else herm(self.whiten(herm(F), exponent))
