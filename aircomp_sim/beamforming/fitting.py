"""Improves a given F on each subcarrier, and computes the optimal precoders for the result.

`fit_gains` optimises only a scalar gain on each F, and `fit_matrices` all of its entries. They
serve to choose the baseband gains or matrices after an analog network, and to adapt separate
designs to a power budget that the subcarriers share.
"""

from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, Real, energy

# The continuation in the SNR begins and ends where K² MSE for each device and stream is roughly
# this large, or at the true SNR if that is lower.
_FIRST_COST = 0.01
_LAST_COST = 1e-4
_NOISE_REDUCTION = 5.0  # the factor by which the noise falls from one descent to the next
_FIRST_STEP = 0.05  # the length of a descent's first step, as a fraction of ‖F‖
_MAX_ITERATIONS = 40  # of each descent


class Fit(NamedTuple):
    """The result of `fit_gains` or `fit_matrices`.

    Attributes:
        gain_or_matrix: The gains `[subcarrier]`, or the matrices `[subcarrier, stream, input]`.
        precoders: The optimal W `[subcarrier, device, device_antenna, stream]` for them.
        converged: False if the fast solver stopped short of its tolerance on some subcarrier.
    """

    gain_or_matrix: Complex
    precoders: Complex
    converged: bool = True


def _descend(cost: BandCost, F: Complex, noise_factor: float, vary_entries: bool) -> Complex:
    """Returns F after an L-BFGS descent over its entries, or over each subcarrier's log gain."""
    step_unit = _FIRST_STEP * (energy(F) if vary_entries else len(F)) ** 0.5

    def to_matrices(x: Real) -> Complex:
        if vary_entries:
            return F + step_unit * x.view(complex).reshape(F.shape)
        return F * np.exp(step_unit * x)[:, None, None]

    def objective(x: Real) -> tuple[float, Real]:
        candidate = to_matrices(x)
        costs, gradients = cost(candidate, noise_factor)
        if vary_entries:
            gradient = gradients.ravel().view(float)
        else:
            gradient = (gradients * candidate.conj()).real.sum((1, 2))
        return np.log(costs.sum()), gradient * (2 * step_unit / costs.sum())

    dimension = 2 * F.size if vary_entries else len(F)
    return to_matrices(minimise(objective, dimension, _MAX_ITERATIONS)[0])


def _rescale(cost: BandCost, F: Complex, noise_factor: float = 1.0) -> Complex:
    return F * cost.best_scales(F, noise_factor)[:, None, None]


def _optimise_jointly(band: Band, F: Complex, vary_entries: bool) -> Complex:
    """Returns an F that is improved on all subcarriers together, for a shared power budget.

    At a high SNR the budgets make the cost ill-conditioned. So the method is a continuation in the
    SNR: the first descent assumes more noise, and each further one starts from the last with less.
    """
    if not F.any():
        return F
    cost = BandCost(band)
    start = F = _rescale(cost, F)
    cost_per_device_stream = float(cost(F)[0].mean()) / F.shape[1] / band.H.shape[1]
    noise_factor = max(_FIRST_COST / cost_per_device_stream, 1.0)
    last_noise_factor = max(_LAST_COST / cost_per_device_stream, 1.0)
    while True:
        F = _descend(cost, _rescale(cost, F, noise_factor), noise_factor, vary_entries)
        if noise_factor <= last_noise_factor:
            return min(start, _rescale(cost, F), key=lambda each: cost(each)[0].sum())
        noise_factor = max(noise_factor / _NOISE_REDUCTION, last_noise_factor)


def fit_gains(band: Band, F: Complex, is_free: bool) -> Fit:
    """Returns the best scalar gain on each F `[subcarrier, stream, ap_antenna]`, with precoders.

    If `is_free` is False, the receiver has no adjustable gain, and all gains are 1.
    """
    cost = BandCost(band)
    gains = np.ones(len(F))
    if is_free and band.is_pooled:
        norms_before = np.linalg.norm(F, axis=(1, 2))
        norms_after = np.linalg.norm(_optimise_jointly(band, F, vary_entries=False), axis=(1, 2))
        np.divide(norms_after, norms_before, gains, where=norms_before > 0)
    elif is_free:
        gains = cost.best_scales(F)
    return Fit(gains, cost.precoders(gains[:, None, None] * F))


def fit_matrices(band: Band, F: Complex) -> Fit:
    """Optimises all entries of F `[subcarrier, stream, ap_antenna]`, starting from the given F."""
    if band.interference is not None:
        fit = fit_matrices(band.with_white_noise(), band.noise.behind_filter(F, exponent=-1.0))
        return fit._replace(gain_or_matrix=band.noise.behind_filter(fit.gain_or_matrix))
    cost = BandCost(band)
    if band.is_pooled:
        F = _optimise_jointly(band, F, vary_entries=True)
        return Fit(F, cost.precoders(F))
    options = Options(*fast.LIMITS)
    results = [
        fast.refine_aggregation(problem, start, options)
        for problem, start in zip(band, _rescale(cost, F), strict=False)
    ]
    F, converged = map(np.array, zip(*results, strict=True))
    return Fit(F, cost.precoders(F), bool(converged.all()))
