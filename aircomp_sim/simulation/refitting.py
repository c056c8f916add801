"""What a controller changes while the network stays as it is: the stages and the precoders."""

from dataclasses import replace
from functools import partial

import numpy as np

from aircomp_sim.beamforming.fitting import fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band, Problem
from aircomp_sim.core.arrays import Complex, herm, squared_norms
from aircomp_sim.estimation.base import Estimate, Glimpse
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.tuning.converters import allow_for


def _csi_error(band: Band, F: Complex, W: Complex) -> Complex:
    """Returns e_k ‖W_k‖² F Fᴴ / 16, the `csi_error` of a `Decision`."""
    powers = band.error_variance * squared_norms(W) / 16
    return powers[..., None, None] * (F @ herm(F))[:, None]


def _restaged(decision: Decision, config: Configuration) -> Decision:
    """The F is then the network's own behind the new stage, and no longer the solver's."""
    response = decision.hardware.combiner.respond(config := replace(config, synthesis=None))
    config = replace(config, aggregation=2 * response.believed.transfer)
    return replace(decision, configuration=config, response=response)


def _for_converters(decision: Decision, band: Band, chains: FrontEnd, stage: Baseband) -> Decision:
    """Chooses the stage anew, as far as one of this kind can be. See `allow_for`."""
    converter, config = decision.hardware.adc, decision.configuration
    assert converter is not None
    found = allow_for(converter, band, chains, config.baseband, config.precoders, stage)
    decision = _restaged(decision, replace(config, baseband=found.baseband, expected=found.mse))
    F = 2 * converter.quantiser.gain * found.baseband @ chains.transfer
    csi_error = partial(_csi_error, band, F, config.precoders)
    return replace(
        decision, arrivals=lambda: found.arrivals, csi_error=csi_error, noise=found.noise
    )


def decided(
    hardware: Hardware, config: Configuration, estimate: Estimate, band: Band, is_verbatim: bool
) -> Decision:
    """Returns the decision for a network that is tuned, with a stage that suits any converters."""
    response = hardware.combiner.respond(config)

    def arrivals() -> Complex:
        return response.believed.transfer[:, None] @ band.H @ config.precoders / 2

    def csi_error() -> Complex:
        return _csi_error(band, 2 * response.believed.transfer, config.precoders)

    decision = Decision(
        hardware, config, response, estimate, arrivals, csi_error, band.spreads, band.is_pooled
    )
    if not hardware.adc:
        return decision
    believed = decision.at_chains.believed
    noise = believed.total_noise(hardware.noise_variance)
    noise = noise + band.noise.interference_at_outputs(believed.transfer)
    chains = FrontEnd(believed.transfer, noise)
    stage = Baseband.FIXED if is_verbatim else hardware.combiner.chains.baseband
    return _for_converters(decision, band, chains, stage)


def for_glimpse(decision: Decision, seen: Glimpse, band: Band, is_verbatim: bool) -> Decision:
    """Makes new precoders and stages for the `band` that is posed from what was `seen` behind F.

    A user's own stage gets only a new gain.
    """
    combiner, old = decision.hardware.combiner, decision.configuration
    if seen.to_stage is None or is_verbatim:
        stage = Baseband.SCALAR if combiner.chains.baseband.is_free else Baseband.FIXED
        gains, W, _ = fit_gains(band, seen.aggregation, stage.is_free)
        F = (gains := gains[:, None, None]) * seen.aggregation
        new = replace(old, baseband=gains * old.baseband, aggregation=gains * old.aggregation)
        decision = replace(decision, configuration=new, response=combiner.respond(new))
    else:
        stage, (F, W, converged) = Baseband.MATRIX, fit_matrices(band, seen.aggregation)
        new = replace(old, baseband=F @ seen.to_stage, converged=old.converged and converged)
        decision = _restaged(decision, new)
    mse, arrived = np.array(list(map(Problem.mse, band, F, W))), F[:, None] @ band.H @ W / 4
    new = replace(decision.configuration, precoders=W, expected=mse, problem=None)
    decision = replace(
        decision,
        configuration=new,
        arrivals=lambda: arrived,
        csi_error=partial(_csi_error, band, F, W),
        spreads=band.spreads,
    )
    if decision.hardware.adc and seen.at_chains:
        return _for_converters(decision, band, seen.at_chains, stage)
    return decision
