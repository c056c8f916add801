"""Improves each subcarrier's F by a gain or freely, and gives it precoders."""

from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, Real, energy

_FIRST_SHARE, _LAST_SHARE = 0.01, 1e-4  # each device's share of K² MSE at the SNRs that are passed
_SOFTENING_STEP = 5.0
_FIRST_STEP = 0.05  # of L-BFGS-B, as a share of ‖F‖
_LIMITS = {"maxiter": 40, "ftol": 1e-6, "gtol": 1e-9}


class Fit(NamedTuple):
    """The chosen gains [subcarrier] or matrices [subcarrier, stream, ·], and their precoders."""

    chosen: Complex
    precoders: Complex
    converged: bool = True


def _descend(cost: BandCost, F: Complex, softening: float, is_free: bool) -> Complex:
    """Moves all entries of F, or only each subcarrier's gain."""
    from scipy.optimize import minimize  # slow to import

    unit = _FIRST_STEP * (energy(F) if is_free else len(F)) ** 0.5

    def moved(x: Real) -> Complex:
        if is_free:
            return F + unit * x.view(complex).reshape(F.shape)
        return F * np.exp(unit * x)[:, None, None]

    def objective(x: Real) -> tuple[float, Real]:
        costs, slope = cost(at := moved(x), softening)
        slope = slope.ravel().view(float) if is_free else (slope * at.conj()).real.sum((1, 2))
        return np.log(costs.sum()), slope * (2 * unit / costs.sum())

    origin = np.zeros(2 * F.size if is_free else len(F))
    return moved(minimize(objective, origin, jac=True, method="L-BFGS-B", options=_LIMITS).x)


def _pooled(band: Band, F: Complex, is_free: bool) -> Complex:
    """The budgets are stiff at a high SNR, so the descent comes to that from lower ones."""
    if not F.any():
        return F
    cost = BandCost(band)
    start = F = F * cost.best_scale(F)
    share = float(cost(F)[0].mean()) / F.shape[1] / band.H.shape[1]
    softening, last = (max(each / share, 1.0) for each in (_FIRST_SHARE, _LAST_SHARE))
    while True:
        F = _descend(cost, F * cost.best_scale(F, softening), softening, is_free)
        if softening <= last:
            return min(start, F * cost.best_scale(F), key=lambda each: cost(each)[0].sum())
        softening = max(softening / _SOFTENING_STEP, last)


def fit_gains(band: Band, F: Complex, is_free: bool) -> Fit:
    """Chooses a factor on each F [subcarrier, stream, ap_antenna]; 1 unless the gain `is_free`."""
    if not band.is_pooled:
        fits = [refit(problem, each, is_free) for problem, each in zip(band, F, strict=True)]
        return Fit(np.array([gain for gain, _ in fits]), np.array([d.precoders for _, d in fits]))
    gains = np.ones(len(F))
    if is_free:
        before, after = (np.linalg.norm(each, axis=(1, 2)) for each in (F, _pooled(band, F, False)))
        np.divide(after, before, gains, where=before > 0)
    return Fit(gains, BandCost(band).precoders(gains[:, None, None] * F))


def fit_matrices(band: Band, F: Complex) -> Fit:
    """Chooses any F [subcarrier, stream, ap_antenna], from these starts."""
    if band.is_pooled:
        F = _pooled(band, F, True)
        return Fit(F, BandCost(band).precoders(F))
    pairs = zip(band, F, strict=True)
    designs = [fast.digital(p, Options(*fast.LIMITS, start=start)) for p, start in pairs]
    F, W = np.array([d.aggregation for d in designs]), np.array([d.precoders for d in designs])
    return Fit(F, W, all(each.converged for each in designs))
