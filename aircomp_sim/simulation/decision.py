"""The controller's decision for one coherence block: a design, and how the link uses it.

For a user's data, the devices divide their symbols by a common scale, and the access point applies
an L×L equaliser E to its outputs, so that ŝ = E F y / (2K). Both follow from the controller's
channel state information, which may differ from the true channel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Mask, Real, herm
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.hardware.response import Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import FittedDesign

_LOST_GAIN = 1e-12  # A smaller end-to-end gain is lost in rounding, so no equaliser undoes it.
# After dropouts, the equaliser always tolerates this multiple of the noise power that as many
# dropouts would cause if all devices were alike.
_TOLERATED_NOISE_RATIO = 4.0


def mean_variances(covariance: Complex) -> Real:
    """Returns tr(C) / L `[subcarrier, device]`, for symbols with the L×L covariances C."""
    return np.einsum("skll->sk", covariance).real / covariance.shape[-1]


@dataclass(frozen=True, kw_only=True)
class Decision(FittedDesign):
    """A design for one manufactured unit of the hardware, with the scaling of its symbols.

    Attributes:
        hardware: The unit that the design was made for.
        estimate: The channel estimate that F was designed for.
        band: The design problem that was solved last.
        interference: The interference that the controller expects during the data.
        power_margin: `[subcarrier, 1]`, the factor by which the design assumed less power than
            `band` has; see `downlink/headroom.py`.
        symbol_std: `[subcarrier, device]`, the standard deviation of the symbols that are sent
            with this design, before they are divided by `data_scale`.
        chain_correction: `[rf_chain]`, the factors by which a joint pilot has corrected the columns
            of the baseband matrices, or None.
        data_scale: `[subcarrier]`, the factor by which the devices divide a user's data, and by
            which the equaliser multiplies. It is None for Gaussian symbols.
        symbol_covariance: `[subcarrier, device, stream, stream]`, the covariance of a user's data.
            It is None for Gaussian symbols.
        back_off: `[subcarrier, device]`, the factor by which a device scales its signal to stay
            within its budget, unknown to the controller. It is None unless the data has a known
            center and scale, and `symbol_std` is then the nominal one.
        macs: The real multiply-adds that the controller spent on this decision.
    """

    hardware: Hardware
    estimate: Estimate
    band: Band
    interference: KnownInterference
    symbol_std: Real
    power_margin: Real | float = 1.0
    chain_correction: Complex | None = None
    data_scale: Real | None = None
    symbol_covariance: Complex | None = None
    back_off: Real | None = None
    macs: float = 0.0

    @classmethod
    def from_design(
        cls,
        design: FittedDesign,
        hardware: Hardware,
        estimate: Estimate,
        band: Band,
        interference: KnownInterference,
    ) -> "Decision":
        """Returns the decision to use a design that was made for the problem `band`."""
        return cls(
            **vars(design),
            hardware=hardware,
            estimate=estimate,
            band=band,
            interference=interference,
            symbol_std=band.symbol_std,
        )

    @property
    def is_pooled(self) -> bool:
        """Whether the subcarriers share one power budget (a sum-power constraint)."""
        return self.band.is_pooled

    @cached_property
    def precoders(self) -> Complex:
        """The matrices `[subcarrier, device, device_antenna, stream]` that the devices apply.

        They are the design's precoders, divided by any `data_scale`, times any `back_off`.
        """
        W = self.configuration.precoders
        if self.back_off is not None:
            W = W * self.back_off[..., None, None]
        return W if self.data_scale is None else W / self._scale_divisor

    @cached_property
    def chain_response(self) -> Response:
        """The receiver's response up to its RF chains, without the baseband matrix."""
        return self.hardware.combiner.response_at_chains(self.configuration.settings)

    def transmit_powers(self) -> Real:
        """Returns the mean of ‖W_k s_k‖² `[subcarrier, device]` over the symbols that are sent."""
        W = self.precoders
        weighted = W if self.symbol_covariance is None else W @ self.symbol_covariance
        return (weighted * W.conj()).real.sum((2, 3))

    @property
    def _scale_divisor(self) -> Real:
        """`data_scale` as `[subcarrier, 1, 1, 1]`, with 1 where there is nothing to send."""
        assert self.data_scale is not None
        return np.where(self.data_scale > 0, self.data_scale, 1.0)[:, None, None, None]

    def mean_link_gain(self, active: slice | Mask = slice(None)) -> Complex:
        """Returns the end-to-end gain `[subcarrier, stream, stream]` of data common to all devices.

        It is the mean of the expected F H_k W_k / 4 over the active devices, weighted by the
        standard deviations of their symbols. A minimum-MSE design makes it smaller than I, which
        shrinks the estimate towards zero.
        """
        weights = self.symbol_std[:, active, None, None]
        total = weights.sum(1)
        return (self.link_gains()[:, active] * weights).sum(1) / np.where(total > 0, total, 1.0)

    @property
    def output_noise(self) -> Complex:
        """The covariance of the noise, the interference and the ADCs' distortion at the outputs.

        It is what the controller expects, with the axes `[subcarrier or 1, stream, stream]`.
        """
        if self.noise is None:
            front_end = self.interference.add_to(self.response.believed)
            return front_end.total_noise(self.hardware.noise_variance)
        return self.noise

    def _equalised_noise_power(self, equaliser: Complex) -> Real:
        """Returns the expected noise power `[subcarrier]` after an equaliser, over all streams."""
        return (equaliser @ self.output_noise @ herm(equaliser)).trace(axis1=1, axis2=2).real

    def _exact_equaliser(self, weights: Real, unbiased: bool, active: slice | Mask) -> Complex:
        """Returns `equaliser` without its limit on the noise.

        It is zero on a subcarrier on which no active device has anything to send.
        """
        assert self.data_scale is not None
        inverse = np.eye(self.precoders.shape[-1])
        if unbiased:
            gain = self.mean_link_gain(active)
            is_lost = np.abs(gain).max((1, 2), keepdims=True) < _LOST_GAIN
            inverse = np.linalg.pinv(np.where(is_lost, 0, gain), rcond=NULL_GAIN**0.5)
        has_data = self.symbol_std[:, active].any(1)
        factors = self.data_scale / weights[active].sum() * has_data
        return factors[:, None, None] * inverse

    def equaliser(
        self, weights: Real, unbiased: bool, active: slice | Mask = slice(None)
    ) -> Complex:
        """Returns the equaliser E `[subcarrier, stream, stream]` for a user's data.

            E = data_scale · G⁺ / Σ w_k, with the sum over the active devices

        G is `mean_link_gain` for an unbiased link, and otherwise I. If the active devices have
        only small weights or weak channels, this E would drown the data in noise. Above a limit on
        the noise power, it is therefore scaled by limit / noise power, much as a Wiener filter is.

        Args:
            weights: w `[device]`, the devices' weights in the mean, which add up to 1.
            unbiased: Whether to undo the shrinkage of the minimum-MSE design.
            active: Selects the devices that transmit.
        """
        exact = self._exact_equaliser(weights, unbiased, active)
        active_fraction = len(weights[active]) / len(weights)
        if active_fraction == 1:
            return exact
        without_dropouts = self._exact_equaliser(weights, unbiased, slice(None))
        usual_noise = self._equalised_noise_power(without_dropouts) / active_fraction**2
        # The sum of the symbols has this power if the devices' data is fully correlated.
        max_signal_power = exact.shape[-1] * self.symbol_std.sum(1) ** 2
        limit = np.maximum(_TOLERATED_NOISE_RATIO * usual_noise, max_signal_power)
        noise = np.maximum(self._equalised_noise_power(exact), limit)
        return exact * (limit / np.where(noise > 0, noise, 1.0))[:, None, None]

    def expected_mse(self, equaliser: Complex, variances: Real) -> Real:
        """Returns the MSE `[subcarrier]` that the controller expects for a user's data.

        It is equation (9) of the paper with E F in place of F, plus what the error of the channel
        estimate adds for a robust design.

        Args:
            equaliser: E `[subcarrier, stream, stream]`.
            variances: `[subcarrier, device]`, of symbols that are taken to be independent.
        """
        E = equaliser[:, None]
        divisor = self._scale_divisor
        misalignment = E @ self.link_gains() / divisor - np.eye(equaliser.shape[-1])
        csi_covariance = E @ self.csi_error() @ herm(equaliser)[:, None] / divisor**2
        csi_power = csi_covariance.trace(axis1=2, axis2=3).real
        device_errors = (np.abs(misalignment) ** 2).sum((2, 3)) + csi_power
        signal_error = np.vecdot(variances, device_errors)
        return (signal_error + self._equalised_noise_power(equaliser)) / variances.shape[1] ** 2
