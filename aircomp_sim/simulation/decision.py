"""What a controller settles for one block. All arrays have a subcarrier axis in front."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Mask, Real, herm
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.hardware.response import Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import FittedDesign

_TOLERATED = 4.0  # times the noise that absences bring where all devices are alike


@dataclass(frozen=True, kw_only=True)
class Decision(FittedDesign):
    """A design in one unit of hardware, and how the link uses it.

    Attributes:
        estimate: The H that its F was made for.
        spreads: [subcarrier, device], the standard deviation of the symbols that go out under it.
        is_pooled: Whether the subcarriers share one power budget.
        scale: The devices divide users' data by this, and the access point multiplies by it.
        covariance: [subcarrier, device, stream, stream], that of users' data.
    """

    hardware: Hardware
    estimate: Estimate
    spreads: Real
    is_pooled: bool
    scale: Real | None = None
    covariance: Complex | None = None

    @classmethod
    def from_design(
        cls, design: FittedDesign, hardware: Hardware, estimate: Estimate, band: Band
    ) -> "Decision":
        """Returns the decision to use a design that was made for the problem `band`."""
        return cls(
            **vars(design),
            hardware=hardware,
            estimate=estimate,
            spreads=band.spreads,
            is_pooled=band.is_pooled,
        )

    @cached_property
    def precoders(self) -> Complex:
        """What the devices apply to their symbols."""
        W = self.configuration.precoders
        return W if self.scale is None else W / self._divisor

    @cached_property
    def at_chains(self) -> Response:
        """The response ahead of the baseband stage."""
        return self.hardware.combiner.at_chains(self.configuration.settings)

    def powers(self) -> Real:
        """Returns [subcarrier, device], the mean ‖W s‖² of what goes out under it."""
        W = self.precoders
        shaped = W if self.covariance is None else W @ self.covariance
        return (shaped * W.conj()).real.sum((2, 3))

    @property
    def _divisor(self) -> Real:
        assert self.scale is not None
        return np.where(self.scale > 0, self.scale, 1.0)[:, None, None, None]

    def shrinkage(self, active: slice | Mask = slice(None)) -> Complex:
        """Returns [·, stream, stream]: what data arrives as if it is alike on all devices."""
        weights = self.spreads[:, active, None, None]
        total = weights.sum(1)
        return (self.arrivals()[:, active] * weights).sum(1) / np.where(total > 0, total, 1.0)

    def _noise_behind(self, equaliser: Complex) -> Real:
        if (noise := self.noise) is None:
            noise = self.response.believed.total_noise(self.hardware.noise_variance)
        return (equaliser @ noise @ herm(equaliser)).trace(axis1=1, axis2=2).real

    def _inverse(self, weights: Real, unbiased: bool, active: slice | Mask) -> Complex:
        assert self.scale is not None
        inverse = np.eye(self.precoders.shape[-1])
        if unbiased:
            inverse = np.linalg.pinv(self.shrinkage(active), rcond=NULL_GAIN**0.5)
        factors = self.scale / weights[active].sum() * self.spreads[:, active].any(1)
        return factors[:, None, None] * inverse

    def equaliser(
        self, weights: Real, unbiased: bool, active: slice | Mask = slice(None)
    ) -> Complex:
        """Returns [·, stream, stream], which undoes the scale, the absences and any shrinkage.

        If only light or weak devices are there, that would drown the sum in noise. It then backs
        off, as a Wiener filter does.
        """
        whole = self._inverse(weights, unbiased, active)
        if (present := len(weights[active]) / len(weights)) == 1:
            return whole
        usual = self._noise_behind(self._inverse(weights, unbiased, slice(None))) / present**2
        limit = np.maximum(_TOLERATED * usual, whole.shape[-1] * self.spreads.sum(1) ** 2)
        noise = np.maximum(self._noise_behind(whole), limit)
        return whole * (limit / np.where(noise > 0, noise, 1.0))[:, None, None]

    def expected_mse(self, equaliser: Complex, variances: Real) -> Real:
        """Returns what the controller expects for independent symbols of these variances."""
        missed = equaliser[:, None] @ self.arrivals() / self._divisor - np.eye(equaliser.shape[-1])
        unknown = (
            equaliser[:, None] @ self.csi_error() @ herm(equaliser)[:, None] / self._divisor**2
        )
        errors = (np.abs(missed) ** 2).sum((2, 3)) + unknown.trace(axis1=2, axis2=3).real
        misaligned = np.vecdot(variances, errors)
        return (misaligned + self._noise_behind(equaliser)) / variances.shape[1] ** 2
