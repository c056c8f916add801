"""Lets a digital receiver's design allow for the distortion that interference causes in its ADCs.

An ADC's distortion is proportional to its input power, so each antenna has another noise level.
Antennas at which the interferers fade are worth more, and the precoders should be matched to those.
Weighting each antenna by σ / √(σ² + distortion) gives an equivalent problem with white noise.
"""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.tuning.tuner import State, Tuner


def step_with_loaded_adcs(
    tuner: Tuner[State], band: Band, state: State | None, adc: Adc | None
) -> tuple[Configuration, State]:
    """Returns `tuner.step` for a receiver that has this ADC at each antenna, or has none there."""
    if adc is None or band.interference is None:
        return tuner.step(band, state)
    powers = (np.abs(band.interference) ** 2).sum(2).mean(0)  # An ADC sees all subcarriers at once.
    weights = (1 + adc.distortion_ratio * powers / band.noise_variance.mean()) ** -0.5
    # F is strongest at the antennas with large weights, and so meets their CSI error most.
    error_scale = np.average(weights**2, weights=weights**2)
    weighted = replace(
        band,
        H=weights[:, None] * band.H,
        interference=weights[:, None] * band.interference,
        error_variance=error_scale * band.error_variance,
    )
    config, state = tuner.step(weighted, state)
    F = config.baseband * weights
    return replace(config, baseband=F, aggregation=F, design=None, problem=None), state
