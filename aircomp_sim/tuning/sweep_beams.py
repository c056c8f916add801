"""Chooses the network's settings for a beam sweep.

A receiver with R RF chains observes only R linear combinations of its M antennas at a time. To
estimate the whole channel, it receives pilots through ⌈M / R⌉ sets of beams, one after another.
Stacked, the beams are the rows of the measurement matrix Φ.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from aircomp_sim.beamforming.problem import Options
from aircomp_sim.beamforming.starts import subarray_mask
from aircomp_sim.core.arithmetic import MacCounter
from aircomp_sim.core.arrays import Complex, Real, herm, keyed_rng, row_space, whitening_matrix
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import PhysicalNetwork
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.tuning.component_search import Plan
from aircomp_sim.tuning.lbfgs import Stall
from aircomp_sim.tuning.search import optimise
from aircomp_sim.tuning.targets import surrogate_problem

_STARTS = 12  # for each search, besides the rounded settings
_DIAGONAL_LOADING = 1e-3  # keeps (ΦᴴΦ)⁻¹ finite if the network cannot observe some direction at all
_HARMLESS_ERROR = 1.01  # rounded beams with this times a lossless network's error need no search

# The searches are rough, since a beam sweep needs many and each matters little.
_OPTIONS = Options(50, 4e-3)
_PLAN = Plan(schedule=(0.3,), racers=1, last_stall=Stall(iterations=5, progress=4.0))


Codebook = Callable[[int, int], list[Complex]]
"""Takes M and R, and returns the sets of ideal beams, each orthonormal [rf_chain, ap_antenna]."""


def dft_beams(antennas: int, chains: int) -> list[Complex]:
    """Returns the rows of an M-point DFT, R at a time. The last set wraps round if need be.

    Each antenna also has a fixed random phase. That keeps the rows distinct under coarse phase
    shifters, and keeps a stem-connected MiLAC away from its singular cases.
    """
    sets = -(-antennas // chains)
    rows = np.arange(sets * chains)[:, None]
    cycles = rows * np.arange(antennas) / antennas + keyed_rng(0, "scan").random(antennas)
    return np.split(np.exp(2j * np.pi * cycles) / np.sqrt(antennas), sets)


def subarray_beams(antennas: int, chains: int) -> list[Complex]:
    """Returns beams with which each RF chain steps through the DFT of its own subarray.

    A subarray that is one antenna shorter than the longest repeats its first beam at the end.
    """
    mask = subarray_mask(chains, antennas)
    sets = -(-antennas // chains)
    beams = np.zeros((sets, chains, antennas), complex)
    for chain, is_connected in enumerate(mask):
        size = is_connected.sum()
        beams[:, chain, is_connected] = np.resize(dft_beams(size, 1), (sets, size))
    return list(beams)


def _estimation_error(
    combiner: Combiner[PhysicalNetwork], target: Complex, settings: Real
) -> float:
    """Returns the noise in a least-squares estimate of the channel along the target's rows.

    That is tr (BᴴB)⁻¹, where B maps those components of the channel to the whitened RF chains.
    """
    rows = combiner.network.at(settings)[0]
    A = rows[:, : combiner.antennas]
    B = whitening_matrix(A @ herm(A) + combiner.noise.covariance(rows)) @ A @ herm(target)
    return float((1 / (np.linalg.svd(B, compute_uv=False) ** 2 + 1e-150)).sum())


def _update_inverse(inverse: Complex, new_rows: Complex, old_rows: Complex) -> Complex:
    """Returns (ΦᴴΦ)⁻¹ after some rows of Φ are replaced, by the Woodbury identity."""
    rows = np.vstack([new_rows, old_rows])
    signs = np.repeat([1.0, -1.0], len(new_rows))
    left = inverse @ herm(rows)
    return inverse - left @ np.linalg.solve(np.diag(signs) + rows @ left, herm(left))


def _optimise_sets(combiner: Combiner[PhysicalNetwork], beam_sets: list[Complex]) -> Iterator[Real]:
    """Yields optimised settings for one set of beams after another.

    Non-ideal components miss their beams. So each set targets the directions that the other sets
    leave unobserved, with the earlier sets as they were realised and the later ones as ideal.
    """
    Phi = np.vstack(beam_sets)
    inverse = np.linalg.inv(herm(Phi) @ Phi + _DIAGONAL_LOADING * np.eye(combiner.antennas))
    for ideal in beam_sets:
        target = row_space(ideal @ inverse)
        error = partial(_estimation_error, combiner, target)
        best = combiner.network.quantised_settings_for(ideal)
        if error(best) > _HARMLESS_ERROR * len(target):
            starts = [best, *combiner.network.generate_starts(target, _STARTS)]
            problem = surrogate_problem(target)
            found = optimise(problem, combiner, starts, target, _OPTIONS, plan=_PLAN)
            best = min(*(candidate.settings for candidate in found), best, key=error)
        realised = row_space(combiner.network.at(best)[0][:, : combiner.antennas])
        inverse = _update_inverse(inverse, realised, ideal)
        yield best


@lru_cache(maxsize=64)
def _find_settings(
    combiner: Combiner[PhysicalNetwork], optimised: bool, codebook: Codebook
) -> list[Real]:
    beam_sets = codebook(combiner.antennas, combiner.chains.count)
    with MacCounter():  # the settings are found once and stored, so no block counts this work
        if optimised:
            return list(_optimise_sets(combiner, beam_sets))
        return list(map(combiner.network.quantised_settings_for, beam_sets))


def scan_settings(
    combiner: Combiner[PhysicalNetwork], optimised: bool, codebook: Codebook = dft_beams
) -> list[Real]:
    """Returns the network's settings for each set of beams in a beam sweep.

    The result is cached, so a worker process computes it once for all its chunks.

    Args:
        combiner: The network and its RF chains.
        optimised: Whether to search for the best settings, or only to round the ideal ones.
        codebook: The ideal beams.
    """
    # The channel estimator can undo any mixing of the RF chains, as a baseband matrix would.
    chains = RfChains(combiner.chains.count, Baseband.MATRIX)
    with_matrix = Combiner(combiner.network, combiner.antennas, chains, combiner.noise)
    return _find_settings(with_matrix, optimised, codebook)
