"""Lets a baseband stage allow for the converters ahead of it."""

from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.hardware.rf_chains import Baseband


class Allowance(NamedTuple):
    """The new stages, and what the controller expects of them. All begin with [subcarrier].

    Attributes:
        arrivals: [·, device, stream, stream], as in a `Decision`.
        noise: [·, stream, stream], the covariance of the noise and the distortion at the outputs.
    """

    baseband: Complex
    arrivals: Complex
    noise: Complex
    mse: Real


def allow_for(
    converter: Adc, band: Band, chains: FrontEnd, D: Complex, W: Complex, stage: Baseband
) -> Allowance:
    """Returns the stage of least MSE for these precoders, as far as its kind lets it change.

    Args:
        converter: That of each RF chain.
        band: The problem that the precoders W solve.
        chains: From the band's antennas to the RF chains, with all noise there.
        D: The stages for ideal converters.
        W: [subcarrier, device, device_antenna, stream].
        stage: What may be chosen.
    """
    assert chains.noise is not None
    S, K, _, L = W.shape
    T = chains.transfer
    variances = band.symbol_variance
    sent = hstack_matrices(band.H @ W) / 2
    paths = T @ sent
    weights = variances.repeat(L, 1)[:, None]
    leak = np.vecdot(band.error_variance * variances, (np.abs(W) ** 2).sum((2, 3))) / 4
    leaked = leak[:, None, None] * (T @ herm(T)) if leak.any() else 0.0
    inputs = (paths * weights) @ herm(paths) + leaked + chains.noise
    distortion = converter.statistics(inputs).distortion
    a = converter.quantiser.gain
    outputs = a**2 * inputs + distortion
    wanted = a * (paths * weights).reshape(S, -1, K, L).sum(2)

    if stage is Baseband.MATRIX:
        floor = 1e-14 * outputs.trace(axis1=1, axis2=2).real[:, None, None] + 1e-300
        D = herm(np.linalg.solve(outputs + floor * np.eye(T.shape[1]), wanted))
    elif stage.is_free:
        gains = np.ones(S)
        powers = (D @ outputs * D.conj()).real.sum((1, 2))
        np.divide((D @ wanted).trace(axis1=1, axis2=2).real, powers, gains, where=powers > 0)
        D = gains[:, None, None] * D
    arrivals = (a * D @ paths).reshape(S, L, K, L).swapaxes(1, 2)
    noise = D @ (a**2 * chains.noise + distortion) @ herm(D)
    missed = np.vecdot(variances, (np.abs(arrivals - np.eye(L)) ** 2).sum((2, 3)))
    missed += a**2 * leak * (np.abs(D @ T) ** 2).sum((1, 2))
    return Allowance(D, arrivals, noise, (missed + noise.trace(0, 1, 2).real) / K**2)
