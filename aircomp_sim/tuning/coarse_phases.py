"""A discrete local search over the quantised phases of coarse phase shifters.

With few bits and few antennas, the best quantised phases lie far from the best continuous ones.
Rounding those can even give two RF chains the same row of weights, up to a factor, which loses a
stream. So this search ranks the neighbours of the present settings by a cheap approximation of the
MSE, makes full designs for the most promising ones, and moves to the best.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.hardware.rf_chains import OwnNoise
from aircomp_sim.hardware.varactor_shifters import VaractorShifters

_Shifters = PhaseShifters | VaractorShifters

_MAX_ROW_BITS = 12  # for one RF chain; with more, the search in continuous phases does as well
_MAX_ENUMERATED = 2048  # if there are no more distinct networks, all of them are neighbours
_DESIGNS_PER_ITERATION = 8  # the neighbours that get a full design
_MAX_ITERATIONS = 12
_MIN_IMPROVEMENT = 1.001  # the factor by which a neighbour must lower the MSE
_SCREENED_SUBCARRIERS = 4  # the most on which the neighbours are ranked


def _count_row_bits(network: _Shifters, settings: Real) -> int:
    """Returns the bits that set one RF chain's row of phase shifters.

    A row's common phase does not change the MSE, so its first phase shifter does not count.
    """
    return (network.bits or 0) * (len(settings) // network.chains - 1)


def needs_discrete_search(network: _Shifters, settings: Real, streams: int) -> bool:
    """Returns whether the phase shifters are coarse, or their quantisation has lost a stream."""
    if not network.bits:
        return False
    return _count_row_bits(network, settings) <= _MAX_ROW_BITS or network.rank(settings) < streams


def _approximate_costs(band: Band, network: _Shifters, noise: OwnNoise, neighbours: Real) -> Real:
    """Returns a cost by which to rank each of the settings in `neighbours` [neighbour, component].

    The cost is Σ 1 / (1 + SNR) over the devices and streams, weighted by the symbol variances. That
    is the error if each device had the network to itself, with a linear MMSE receiver and equal
    power on its L strongest eigenmodes. Any interference counts as noise, and the network is taken
    at the carrier.
    """
    A = network.transfer(neighbours)
    values, vectors = np.linalg.eigh(A @ herm(A) + noise.covariance(A))
    values = np.where(values > NULL_GAIN * values[:, -1:], values, np.inf)
    whitened_A = herm(vectors / np.sqrt(values)[:, None]) @ A
    costs = np.zeros(len(neighbours))
    stride = -(-len(band) // _SCREENED_SUBCARRIERS)
    for problem in islice(band, 0, None, stride):
        count_macs(4 * A.size * (problem.H.size // A.shape[2]))
        H = whitened_A[:, None] @ problem.H
        if problem.interference is not None:
            U = whitened_A @ problem.interference / np.sqrt(problem.noise_variance)
            inr, directions = np.linalg.eigh(U @ herm(U))
            H = herm(directions / np.sqrt(1 + inr.clip(min=0))[:, None])[:, None] @ H
        eigenvalues = np.linalg.eigvalsh(H @ herm(H))[..., -problem.streams :].clip(min=0)
        stream_snr = problem.power / (4 * problem.streams * problem.noise_variance)
        snr = eigenvalues * stream_snr[:, None]
        costs += (problem.symbol_variance * (1 / (1 + snr)).sum(2)).sum(1)
    return costs


def search_discrete_phases(
    band: Band,
    network: _Shifters,
    noise: OwnNoise,
    start: Configuration,
    complete: Callable[[Real], Configuration],
) -> Configuration:
    """Moves from neighbour to neighbour while the MSE falls, and returns the best configuration.

    Args:
        band: The design problem.
        network: The phase shifters.
        noise: The noise that the receiver itself adds.
        start: The configuration to improve on.
        complete: Returns the configuration, with baseband matrices and precoders, for any settings.
    """
    best = start
    tried_costs = set[float]()
    for _ in range(_MAX_ITERATIONS):
        all_settings = network.enumerate_settings(band.H.shape[2], _MAX_ENUMERATED)
        neighbours = np.array(list(all_settings or network.list_neighbours(best.settings)))
        # Settings with the same row space have the same cost, so only one of them is tried.
        costs = np.log(_approximate_costs(band, network, noise, neighbours)).round(7)
        ranking = zip(*np.unique(costs, return_index=True), strict=True)
        untried = [index for cost, index in ranking if cost not in tried_costs]
        shortlist = untried[:_DESIGNS_PER_ITERATION]
        tried_costs.update(costs[shortlist])
        previous = best
        for config in map(complete, neighbours[shortlist]):
            if config.mse * _MIN_IMPROVEMENT < best.mse:
                best = config
        if best is previous:
            break
    return best
