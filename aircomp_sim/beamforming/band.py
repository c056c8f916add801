"""Many subcarriers: their digital designs, and a sample that stands for all."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.modes import modes
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.core.arrays import Complex, Integers, herm

_ALIKE = 0.99  # the correlation from which a neighbour's design is a better start than a fresh one
_MOMENTUM = 0.8
_LOOSER = 2.0  # on the tolerance, for a descent that the next subcarrier's goes on with
_LEAST_STREAM = 1e-3
_SAMPLED_ALIKE = 0.92
_POOLED_ALIKE = 0.98
_WEAKEST_ALIKE = 0.85
_LEAST_SAMPLED = 64


def _correlation(first: Complex, second: Complex) -> float:
    """The least over the devices, each of whose channels may differ by a factor."""
    a, b = (each.reshape(len(each), -1) for each in (first, second))
    norms = np.sqrt(np.vecdot(a, a).real * np.vecdot(b, b).real)
    return float((np.abs(np.vecdot(a, b))[norms > 0] / norms[norms > 0]).min(initial=1))


def _weakest_correlation(first: Problem, second: Problem) -> float:
    """The same for what is left to the last stream, which a line of sight would hide."""
    U = np.linalg.svd(first.H, full_matrices=False)[0][..., :-1][..., : first.streams - 1]
    return _correlation(*(H - U @ (herm(U) @ H) for H in (first.H, second.H)))


def _has_all_streams(F: Complex) -> bool:
    """A stream that F has given up is a saddle, from which no descent leads back."""
    gains = modes(F[None]).gains
    return bool(gains.min() > _LEAST_STREAM * gains.max())


def _followed(band: Band, options: Options) -> Iterator[Design]:
    following = replace(options, tolerance=_LOOSER * options.tolerance)
    design = fast.digital(band[0], options)
    earlier = design.aggregation
    yield design
    for before, problem in pairwise(band):
        F = design.aggregation
        is_near = not options.restarts and _correlation(before.H, problem.H) > _ALIKE
        if is_near and _has_all_streams(F):
            design = fast.from_nearby(problem, following, F + _MOMENTUM * (F - earlier))
            earlier = F
        else:
            design = fast.digital(problem, replace(options, solved=None))
            earlier = design.aggregation
        yield design


def digital_designs(band: Band, options: Options) -> list[Design]:
    """The fast solver's. Where neighbours are alike, each starts where the last two point to."""
    known = options.solved.designs_for(*band) if options.solved else {}
    name = ("digital band", options.cache_key())
    if name not in known:
        known[name] = list(_followed(band, options))
    return list(known[name])


def spread(band: Band, most: int) -> Integers:
    """Up to so many subcarriers, each in the middle of an equal stretch."""
    count = min(most, len(band))
    return ((np.arange(count) + 0.5) * len(band) / count).astype(int)


def sample(band: Band) -> Integers:
    """Subcarriers that stand for all, each in the middle of a stretch of alike channels.

    One budget for the band is spent mostly in its fades, which a sparse sample would miss.
    """
    count = len(band)
    alike = _POOLED_ALIKE if band.is_pooled else _SAMPLED_ALIKE
    while count >= 2 * _LEAST_SAMPLED:
        step = 2 * len(band) // count
        firsts = np.linspace(0, len(band) - 1 - step, 4).astype(int)
        pairs = [(band[s], band[s + step]) for s in firsts]
        if np.mean([_correlation(first.H, second.H) for first, second in pairs]) < alike:
            break
        if np.mean([_weakest_correlation(*pair) for pair in pairs]) < _WEAKEST_ALIKE:
            break
        count //= 2
    return spread(band, count)
