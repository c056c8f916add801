"""Improves each subcarrier's F by a gain or freely, and gives it precoders."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, Real, energy

_FIRST_SHARE, _LAST_SHARE = 0.01, 1e-4  # each device's share of K² MSE at the SNRs that are passed
_SOFTENING_STEP = 5.0
_FIRST_STEP = 0.05  # of a descent, as a share of ‖F‖
_STEPS = 40


class Fit(NamedTuple):
    """The chosen gains [subcarrier] or matrices [subcarrier, stream, ·], and their precoders."""

    chosen: Complex
    precoders: Complex
    converged: bool = True


def _descend(cost: BandCost, F: Complex, softening: float, is_free: bool) -> Complex:
    """Moves all entries of F, or only each subcarrier's gain."""
    unit = _FIRST_STEP * (energy(F) if is_free else len(F)) ** 0.5

    def moved(x: Real) -> Complex:
        if is_free:
            return F + unit * x.view(complex).reshape(F.shape)
        return F * np.exp(unit * x)[:, None, None]

    def objective(x: Real) -> tuple[float, Real]:
        costs, slope = cost(at := moved(x), softening)
        slope = slope.ravel().view(float) if is_free else (slope * at.conj()).real.sum((1, 2))
        return np.log(costs.sum()), slope * (2 * unit / costs.sum())

    return moved(minimise(objective, 2 * F.size if is_free else len(F), _STEPS)[0])


def _scaled(cost: BandCost, F: Complex, softening: float = 1.0) -> Complex:
    return F * cost.best_scales(F, softening)[:, None, None]


def _pooled(band: Band, F: Complex, is_free: bool) -> Complex:
    """The budgets are stiff at a high SNR, so the descent comes to that from lower ones."""
    if not F.any():
        return F
    cost = BandCost(band)
    start = F = _scaled(cost, F)
    share = float(cost(F)[0].mean()) / F.shape[1] / band.H.shape[1]
    softening, last = (max(each / share, 1.0) for each in (_FIRST_SHARE, _LAST_SHARE))
    while True:
        F = _descend(cost, _scaled(cost, F, softening), softening, is_free)
        if softening <= last:
            return min(start, _scaled(cost, F), key=lambda each: cost(each)[0].sum())
        softening = max(softening / _SOFTENING_STEP, last)


def fit_gains(band: Band, F: Complex, is_free: bool) -> Fit:
    """Chooses a factor on each F [subcarrier, stream, ap_antenna]; 1 unless the gain `is_free`."""
    cost = BandCost(band)
    gains = np.ones(len(F))
    if is_free and band.is_pooled:
        before, after = (np.linalg.norm(each, axis=(1, 2)) for each in (F, _pooled(band, F, False)))
        np.divide(after, before, gains, where=before > 0)
    elif is_free:
        gains = cost.best_scales(F)
    return Fit(gains, cost.precoders(gains[:, None, None] * F))


def fit_matrices(band: Band, F: Complex) -> Fit:
    """Chooses any F [subcarrier, stream, ap_antenna], from these starts."""
    cost = BandCost(band)
    if band.is_pooled:
        F = _pooled(band, F, True)
        return Fit(F, cost.precoders(F))
    found = map(fast.improved, band, _scaled(cost, F), repeat(Options(*fast.LIMITS)))
    F, converged = map(np.array, zip(*found, strict=True))
    return Fit(F, cost.precoders(F), bool(converged.all()))
