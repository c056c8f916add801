"""A search among the steps of coarse phase shifters.

With few bits and few antennas, the best steps lie far from the best free phases. Rounding those
can even give two RF chains the same row, up to a factor, which loses a stream.
"""

from collections.abc import Callable, Iterator
from itertools import islice, product

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.hardware.rf_chains import OwnNoise

_COARSE_BITS = 12  # in one chain's row; with more, the search in free phases does as well
_MOST_LISTED = 2048  # networks; if there are no more, a move may lead to any of them
_TRIED = 8  # moves in each round, which are designed for in full
_ROUNDS = 12
_LEAST_GAIN = 1.001
_SCREENED_SUBCARRIERS = 4


def _row_bits(shifters: PhaseShifters, settings: Real) -> int:
    """A row's common phase changes nothing, so its first shifter does not count."""
    return (shifters.bits or 0) * (len(settings) // shifters.chains - 1)


def needs_search(shifters: PhaseShifters, settings: Real, streams: int) -> bool:
    """Whether the shifters are that coarse, or these settings have lost a stream."""
    if not shifters.bits:
        return False
    return _row_bits(shifters, settings) <= _COARSE_BITS or shifters.rank(settings) < streams


def _moves(shifters: PhaseShifters, settings: Real, antennas: int) -> Iterator[Real]:
    """The settings that differ from these in one shifter, or all of a tiny network."""
    assert shifters.dial.step
    if (every := shifters.all_steps(antennas, _MOST_LISTED)) is not None:
        yield from every
        return
    for part, sign in product(range(len(settings)), (1, -1)[: shifters.bits]):
        moved = settings.copy()
        moved[part] += sign * shifters.dial.step
        yield moved


def _rough_costs(band: Band, shifters: PhaseShifters, noise: OwnNoise, moves: Real) -> Real:
    """For each move, the error of the streams if each device had the network to itself."""
    A = shifters.moduli * shifters.shifts(moves)
    values, vectors = np.linalg.eigh(A @ herm(A) + noise.covariance(A))
    values = np.where(values > NULL_GAIN * values[:, -1:], values, np.inf)
    seen = herm(vectors / np.sqrt(values)[:, None]) @ A
    costs = np.zeros(len(moves))
    for problem in islice(band, 0, None, -(-len(band) // _SCREENED_SUBCARRIERS)):
        links = seen[:, None] @ problem.H
        gains = np.linalg.eigvalsh(links @ herm(links))[..., -problem.streams :].clip(min=0)
        snr = gains * (problem.power / (4 * problem.streams * problem.noise_variance))[:, None]
        costs += (problem.symbol_variance * (1 / (1 + snr)).sum(2)).sum(1)
    return costs


def best_steps(
    band: Band,
    shifters: PhaseShifters,
    noise: OwnNoise,
    best: Configuration,
    fit: Callable[[Real], Configuration],
) -> Configuration:
    """Moves on from `best` while the MSE falls. `fit` gives settings their stages and precoders."""
    tried = set[float]()
    for _ in range(_ROUNDS):
        moves = np.array(list(_moves(shifters, best.settings, band.H.shape[2])))
        # Settings that span the same rows have the same cost, up to rounding.
        costs = np.log(_rough_costs(band, shifters, noise, moves)).round(7)
        distinct = zip(*np.unique(costs, return_index=True), strict=True)
        fresh = [index for cost, index in distinct if cost not in tried][:_TRIED]
        tried.update(costs[fresh])
        before = best
        for found in map(fit, moves[fresh]):
            best = found if found.mse * _LEAST_GAIN < best.mse else best
        if best is before:
            break
    return best
