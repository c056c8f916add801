"""The best stages behind a network that is set, and the precoders for them."""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.fitting import Fit, fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, energy, whitening_matrix

# A [subcarrier, rf_chain, ap_antenna] is the network's transfer, `own` the covariance of the noise
# that the receiver adds at its RF chains, and D [subcarrier, stream, rf_chain] the stages so far.


def best_matrices(band: Band, A: Complex, own: Complex, D: Complex) -> Fit:
    """Behind a fixed network, with the noise whitened, this is a digital receiver's problem."""
    noises = band.noise.at_outputs(A) + own
    whiten = np.array(list(map(whitening_matrix, noises)))
    seen = whiten @ A
    errors = band.error_variance * np.array(list(map(energy, seen)))[:, None] / A.shape[1]
    H = seen[:, None] @ band.H
    noise = np.ones(len(band))
    behind = replace(band, H=H, noise_variance=noise, error_variance=errors, interference=None)
    fit = fit_matrices(behind, D @ np.linalg.inv(whiten))
    return fit._replace(chosen=fit.chosen @ whiten)


def best_multiples(band: Band, A: Complex, own: Complex, D: Complex, is_free: bool) -> Fit:
    """Keeps each stage up to a gain, or unless that `is_free`, as it is."""
    F = D @ A
    added = [np.vdot(d, d @ c).real / (energy(f) or 1.0) for d, c, f in zip(D, own, F, strict=True)]
    fit = fit_gains(band.noisier(np.array(added)), F, is_free)
    return fit._replace(chosen=fit.chosen[:, None, None] * D)
