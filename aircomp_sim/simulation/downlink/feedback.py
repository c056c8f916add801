"""Quantised feedback: the access point sends each device its precoder as a digital message.

Each real number of W_k passes through a uniform mid-rise quantiser. Its full scale is one of
2^`SCALE_BITS` values, which the message holds too. The messages arrive without bit errors.
"""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, squared_norms
from aircomp_sim.settings.downlink import SCALE_BITS
from aircomp_sim.simulation.decision import Decision

# The full scales fall in equal steps from the largest number that a precoder can hold. The last
# code tells the device to stay silent.
_SCALE_STEP_DB = 0.375
_LOWEST_SCALE_CODE = 2**SCALE_BITS - 2
# The access point tries these codes, relative to that of the smallest scale that clips nothing.
_TRIED_CODES = (0, -1, 1, 2, 3, 5, 8, 12)


def _quantise(W: Complex, full_scale: Real, bits: int) -> Complex:
    """Returns the precoders with `bits` bits in each real number, and a scale for each of them."""
    half_levels = 2 ** (bits - 1)
    step = full_scale[..., None, None] / half_levels
    levels = np.floor(np.ascontiguousarray(W).view(float) / step)
    return ((levels.clip(-half_levels, half_levels - 1) + 0.5) * step).view(complex)


def _limit_power(W: Complex, band: Band) -> Complex:
    """Scales down each device's precoders as far as its power budget demands."""
    budget_use = squared_norms(W) / band.power
    if band.is_pooled:
        budget_use = budget_use.mean(0, keepdims=True)
    return W / np.sqrt(np.maximum(budget_use, 1))[..., None, None]


def feed_back(decision: Decision, bits: int) -> Decision:
    """Returns the decision with quantised precoders, and with the MSE that they lead to.

    For each precoder, the access point picks the scale that leaves the least misalignment on the
    channel that it knows.
    """
    band = decision.band
    config = decision.configuration
    W = config.precoders
    S, K, _, L = W.shape
    effective_channel = decision.effective_channel()
    coherence = np.reshape(decision.coherence, (-1, 1, 1, 1))

    def misalignment(precoders: Complex) -> Real:
        return squared_norms(effective_channel @ precoders - coherence * np.eye(L))

    largest_scale = np.sqrt(band.power * (S if band.is_pooled else 1))
    peaks = np.maximum(np.abs(W.real), np.abs(W.imag)).max((2, 3))
    is_sending = peaks > 0
    headroom_db = 20 * np.log10(largest_scale / np.where(is_sending, peaks, largest_scale))
    codes = np.add.outer(_TRIED_CODES, headroom_db // _SCALE_STEP_DB).clip(0, _LOWEST_SCALE_CODE)
    candidates = _quantise(W, largest_scale * 10 ** (-_SCALE_STEP_DB * codes / 20), bits)
    candidates *= is_sending[..., None, None]
    costs = [misalignment(_limit_power(each, band)) for each in candidates]
    best = np.argmin(costs, 0)[None, ..., None, None]
    quantised = _limit_power(np.take_along_axis(candidates, best, 0)[0], band)

    added_mse = np.vecdot(band.symbol_variance, misalignment(quantised) - misalignment(W)) / K**2
    return replace(
        decision,
        configuration=replace(config, precoders=quantised, expected=config.expected + added_mse),
        link_gains=lambda: coherence * effective_channel @ quantised,
    )
