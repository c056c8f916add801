"""Refits the baseband matrices and the precoders, while the analog network stays as it is.

A controller does this after tuning, to allow for the ADCs, and whenever pilots give it a new
estimate of the effective channel through the network.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aircomp_sim.beamforming.fitting import Fit, fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band, Problem
from aircomp_sim.core.arrays import Complex, Real, herm, squared_norms
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.adc_baseband import fit_baseband_to_adcs
from aircomp_sim.tuning.tracking.fitting import fit_in_steps


@dataclass(frozen=True, kw_only=True)
class FittedDesign:
    """A configuration, the hardware's response to it, and what the controller expects of the link.

    All arrays have a subcarrier axis in front.

    Attributes:
        configuration: The network's settings, the baseband matrices and the precoders.
        response: What the hardware does in that configuration.
        effective_channel: Returns F H_k / 4 [subcarrier, device, stream, device_antenna], as the
            controller knows it.
        link_gains: Returns the end-to-end gain F H_k W_k / 4 [subcarrier, device, stream, stream]
            that the controller expects.
        csi_error: Returns the covariance [subcarrier, device, stream, stream] of F E_k W_k / 4, for
            the error E_k of the channel state information (CSI). It is zero unless the design is
            robust.
        noise: The expected covariance of the noise and the ADCs' distortion at the outputs. It is
            None if the ADCs are ideal.
        baseband_before_adc_fit: The baseband matrices before they were fitted to the ADCs. It is
            None if the ADCs are ideal.
        coherence: [subcarrier], the mean of exp(jφ) over the phase errors φ that the design allows
            for; see `phase_robust`. `link_gains` is then the mean over those errors, and
            `csi_error` includes their spread.
    """

    configuration: Configuration
    response: Response
    effective_channel: Callable[[], Complex]
    link_gains: Callable[[], Complex]
    csi_error: Callable[[], Complex]
    noise: Complex | None = None
    baseband_before_adc_fit: Complex | None = None
    coherence: Real | float = 1.0

    @property
    def baseband_for_precoders(self) -> Complex:
        """The baseband matrices [subcarrier, stream, rf_chain] that the precoders were made for."""
        if self.baseband_before_adc_fit is None:
            return self.configuration.baseband
        return self.baseband_before_adc_fit


class EffectiveBasis(NamedTuple):
    """Relates the hardware to the coordinates in which an effective channel was estimated.

    Attributes:
        aggregation: [subcarrier, stream, coordinate], the present F in those coordinates.
        at_chains: The map from those coordinates to the RF chains, with all noise there. It may be
            None if the ADCs are ideal.
        to_baseband: [subcarrier, coordinate, rf_chain], which turns any other F into a baseband
            matrix. It is None if only the present matrix's gain can be chosen anew.
    """

    aggregation: Complex
    at_chains: FrontEnd | None
    to_baseband: Complex | None = None


def _csi_error_covariance(band: Band, F: Complex, W: Complex) -> Complex:
    """Returns e_k ‖W_k‖² F Fᴴ / 16, where e_k is the variance of the CSI error's entries."""
    powers = band.error_variance * squared_norms(W) / 16
    return powers[..., None, None] * (F @ herm(F))[:, None]


def replace_baseband(
    combiner: Combiner[Any], config: Configuration, baseband: Complex
) -> tuple[Configuration, Response]:
    """Returns the configuration with other baseband matrices, and the hardware's response to it.

    The new configuration's F is the network's own, and no longer the solver's.
    """
    config = replace(config, baseband=baseband, synthesis=None)
    response = combiner.respond(config)
    return replace(config, aggregation=2 * response.believed.transfer), response


@dataclass(frozen=True)
class Refitter:
    """Completes the designs for one receiver.

    Attributes:
        combiner: The receiver's network and RF chains.
        adc: The ADC of each RF chain, or None if it is ideal.
        is_user_design: Whether the design is a user's own, whose baseband matrix keeps its shape.
        tracking_steps: The number of steps that a refit takes, or None if it runs until it has
            converged.
    """

    combiner: Combiner[Any]
    adc: Adc | None
    is_user_design: bool
    tracking_steps: int | None = None

    def complete(self, config: Configuration, band: Band) -> FittedDesign:
        """Returns the design for a tuner's result, with baseband matrices that suit any ADCs."""
        response = self.combiner.respond(config)
        W = config.precoders
        design = FittedDesign(
            configuration=config,
            response=response,
            effective_channel=lambda: response.believed.transfer[:, None] @ band.H / 2,
            link_gains=lambda: response.believed.transfer[:, None] @ band.H @ W / 2,
            csi_error=lambda: _csi_error_covariance(band, 2 * response.believed.transfer, W),
        )
        if not self.adc:
            return design
        front_end = self.combiner.response_at_chains(config.settings).believed
        own_noise = 0.0 if front_end.noise is None else front_end.noise
        noise = band.noise.at_outputs(front_end.transfer) + own_noise
        baseband_kind = Baseband.FIXED if self.is_user_design else self.combiner.chains.baseband
        at_chains = FrontEnd(front_end.transfer, noise)
        return self._allow_for_adcs(self.adc, config, band, at_chains, baseband_kind)

    def refit(self, old: Configuration, band: Band, basis: EffectiveBasis) -> FittedDesign:
        """Returns new precoders and baseband matrices for the effective channel `band.H`.

        That is the channel through the network with the `old` settings. A user's own baseband
        matrix gets only a new gain.
        """
        if basis.to_baseband is None or self.is_user_design:
            baseband_kind = (
                Baseband.SCALAR
                if self.combiner.chains.baseband.has_adjustable_gain
                else Baseband.FIXED
            )
            gains, W, _ = self._fit(band, basis.aggregation, baseband_kind)
            gains = gains[:, None, None]
            F = gains * basis.aggregation
            new = replace(old, baseband=gains * old.baseband, aggregation=gains * old.aggregation)
            response = self.combiner.respond(new)
        else:
            baseband_kind = Baseband.MATRIX
            F, W, converged = self._fit(band, basis.aggregation, baseband_kind)
            new = replace(old, converged=old.converged and converged)
            new, response = replace_baseband(self.combiner, new, F @ basis.to_baseband)
        mse = np.array(list(map(Problem.mse, band, F, W)))
        new = replace(new, precoders=W, expected=mse, problem=None)
        if self.adc and basis.at_chains:
            return self._allow_for_adcs(self.adc, new, band, basis.at_chains, baseband_kind)
        link_gains = F[:, None] @ band.H @ W / 4
        return FittedDesign(
            configuration=new,
            response=response,
            effective_channel=lambda: F[:, None] @ band.H / 4,
            link_gains=lambda: link_gains,
            csi_error=partial(_csi_error_covariance, band, F, W),
        )

    def _fit(self, band: Band, F: Complex, baseband_kind: Baseband) -> Fit:
        """Returns a better F if the baseband is a matrix, and otherwise the best gains on F."""
        if self.tracking_steps:
            return fit_in_steps(band, F, baseband_kind, self.tracking_steps)
        if baseband_kind is Baseband.MATRIX:
            return fit_matrices(band, F)
        return fit_gains(band, F, baseband_kind.has_adjustable_gain)

    def _allow_for_adcs(
        self,
        adc: Adc,
        config: Configuration,
        band: Band,
        at_chains: FrontEnd,
        baseband_kind: Baseband,
    ) -> FittedDesign:
        """Refits the baseband matrices to the ADCs' distortion, as `baseband_kind` allows."""
        W = config.precoders
        D = config.baseband
        fit = fit_baseband_to_adcs(adc, band, at_chains, D, W, baseband_kind)
        config = replace(config, expected=fit.mse)
        config, response = replace_baseband(self.combiner, config, fit.baseband)
        F = 2 * adc.quantiser.gain * fit.baseband @ at_chains.transfer
        return FittedDesign(
            configuration=config,
            response=response,
            effective_channel=lambda: F[:, None] @ band.H / 4,
            link_gains=lambda: fit.link_gains,
            csi_error=partial(_csi_error_covariance, band, F, W),
            noise=fit.noise,
            baseband_before_adc_fit=D,
        )
