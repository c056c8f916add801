"""Optimises the baseband matrices and the precoders for an analog network that is already set.

On each subcarrier the aggregation matrix is F = D A, where A is the network's transfer matrix and D
the baseband matrix.
"""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.fitting import Fit, fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, energy, whitening_matrix


def fit_baseband_matrices(band: Band, A: Complex, receiver_noise: Complex, D: Complex) -> Fit:
    """Returns the best baseband matrix and precoders for each subcarrier.

    Once the noise at the RF chains is whitened, this is the design problem of a digital receiver
    that has one antenna for each RF chain.

    Args:
        band: The design problem.
        A: [subcarrier, rf_chain, ap_antenna], the network's transfer matrix.
        receiver_noise: [subcarrier, rf_chain, rf_chain], the covariance of the noise that the
            receiver itself adds at its RF chains.
        D: [subcarrier, stream, rf_chain], the baseband matrices to start from.
    """
    covariances = band.noise.at_outputs(A) + receiver_noise
    whiten = np.array(list(map(whitening_matrix, covariances)))
    whitened_A = whiten @ A
    errors = band.error_variance * np.array(list(map(energy, whitened_A)))[:, None] / A.shape[1]
    H = whitened_A[:, None] @ band.H
    count_macs(4 * A.shape[1] * (band.H.size + 2 * A.size))
    noise = np.ones(len(band))
    digital = replace(band, H=H, noise_variance=noise, error_variance=errors, interference=None)
    fit = fit_matrices(digital, D @ np.linalg.inv(whiten))
    return fit._replace(gain_or_matrix=fit.gain_or_matrix @ whiten)


def fit_baseband_gains(
    band: Band, A: Complex, receiver_noise: Complex, D: Complex, is_gain_free: bool
) -> Fit:
    """Returns the best multiple of each baseband matrix, and the precoders for it.

    Without a free gain, D is returned as it is. The other arguments are those of
    `fit_baseband_matrices`.
    """
    F = D @ A
    # Refer the receiver's noise, of covariance C, to the antennas: white noise of the variance
    # tr(D C Dᴴ) / ‖F‖² there gives the same noise power at the outputs.
    antenna_noise = [
        np.vdot(d, d @ c).real / (energy(f) or 1.0)
        for d, c, f in zip(D, receiver_noise, F, strict=True)
    ]
    fit = fit_gains(band.noisier(np.array(antenna_noise)), F, is_gain_free)
    return fit._replace(gain_or_matrix=fit.gain_or_matrix[:, None, None] * D)
