"""Saves work on a wideband link by using the correlation between nearby subcarriers.

`digital_designs` starts each subcarrier's design from its neighbour's. The wideband searches for an
analog network use only the subcarriers that `sample_subcarriers` selects.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.modes import decompose
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.core.arithmetic import reuse_or_compute
from aircomp_sim.core.arrays import Complex, Integers, herm

_WARM_START_CORRELATION = 0.99  # above this, a neighbour's design is a better start than a new one
_EXTRAPOLATION = 0.8  # the fraction of the last change of F that is added to the warm start
_TOLERANCE_FACTOR = 2.0  # a warm descent may stop earlier, since the next subcarrier's continues it
_MIN_STREAM_GAIN = 1e-3  # a stream with less power gain, relative to the strongest, is switched off

# The channel correlation that adjacent subcarriers of a sample must keep: with a power budget for
# each subcarrier, with a shared budget, and in the subspace that is left to the weakest stream.
_SAMPLE_CORRELATION = 0.92
_POOLED_SAMPLE_CORRELATION = 0.98
_WEAKEST_STREAM_CORRELATION = 0.85
_MIN_SAMPLED_SUBCARRIERS = 64  # no band is thinned to fewer subcarriers than this


def _correlation(first: Complex, second: Complex) -> float:
    """Returns the smallest correlation |⟨a, b⟩| / (‖a‖ ‖b‖) of any device's two channels a and b.

    Both arguments are `[device, ap_antenna, device_antenna]`. Blocked devices are left out.
    """
    a = first.reshape(len(first), -1)
    b = second.reshape(len(second), -1)
    norms = np.sqrt(np.vecdot(a, a).real * np.vecdot(b, b).real)
    return float((np.abs(np.vecdot(a, b))[norms > 0] / norms[norms > 0]).min(initial=1))


def _weakest_stream_correlation(first: Problem, second: Problem) -> float:
    """Returns the correlation of two channels without each device's L - 1 strongest directions.

    A strong line of sight would otherwise hide a change in the part that the last stream uses.
    """
    U = np.linalg.svd(first.H, full_matrices=False)[0][..., :-1][..., : first.streams - 1]
    return _correlation(*(H - U @ (herm(U) @ H) for H in (first.H, second.H)))


def _has_all_streams(F: Complex) -> bool:
    """Returns whether F is far from losing rank.

    An F that has switched off a stream is at a saddle point, which a descent does not leave.
    """
    gains = decompose(F[None]).gains
    return bool(gains.min() > _MIN_STREAM_GAIN * gains.max())


def _design_in_sequence(band: Band, options: Options) -> Iterator[Design]:
    """Yields the digital design of each subcarrier, with a warm start where that is safe."""
    warm_options = replace(options, tolerance=_TOLERANCE_FACTOR * options.tolerance)
    design = fast.design_digital(band[0], options)
    earlier_F = design.aggregation
    yield design
    for neighbour, problem in pairwise(band):
        F = design.aggregation
        can_warm_start = (
            not options.restarts
            and _correlation(neighbour.H, problem.H) > _WARM_START_CORRELATION
            and _has_all_streams(F)
        )
        if can_warm_start:
            start = F + _EXTRAPOLATION * (F - earlier_F)
            design = fast.design_from_nearby(problem, warm_options, start)
            earlier_F = F
        else:
            design = fast.design_digital(problem, replace(options, design_cache=None))
            earlier_F = design.aggregation
        yield design


def digital_designs(band: Band, options: Options) -> list[Design]:
    """Returns the fast solver's digital design for each subcarrier.

    Where adjacent channels are highly correlated, the solver starts from an extrapolation of the
    last two subcarriers' F.
    """
    white = band.with_white_noise()
    cache = options.design_cache.designs_for(*white) if options.design_cache else {}
    key = ("digital band", options.cache_key())
    designs = reuse_or_compute(cache, key, lambda: list(_design_in_sequence(white, options)))
    return list(map(Problem.unwhiten, band, designs))


def evenly_spaced_subcarriers(band: Band, max_count: int) -> Integers:
    """Returns the indices of up to `max_count` subcarriers, at the centres of equal subbands."""
    count = min(max_count, len(band))
    return ((np.arange(count) + 0.5) * len(band) / count).astype(int)


def sample_subcarriers(band: Band) -> Integers:
    """Returns the indices of evenly spaced subcarriers that represent the whole band.

    Their number is halved as long as adjacent ones stay highly correlated, which is tested on four
    pairs across the band. A shared power budget needs a denser sample, because it is spent mostly
    in the fades, which a sparse sample would miss.
    """
    count = len(band)
    min_correlation = _POOLED_SAMPLE_CORRELATION if band.is_pooled else _SAMPLE_CORRELATION
    while count >= 2 * _MIN_SAMPLED_SUBCARRIERS:
        spacing = 2 * len(band) // count  # after the next halving
        probes = np.linspace(0, len(band) - 1 - spacing, 4).astype(int)
        pairs = [(band[s], band[s + spacing]) for s in probes]
        if np.mean([_correlation(first.H, second.H) for first, second in pairs]) < min_correlation:
            break
        weakest = np.mean([_weakest_stream_correlation(*pair) for pair in pairs])
        if weakest < _WEAKEST_STREAM_CORRELATION:
            break
        count //= 2
    return evenly_spaced_subcarriers(band, count)
