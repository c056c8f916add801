"""The settings through which L RF chains see all M antennas, L directions at a time."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from aircomp_sim.beamforming.problem import Options
from aircomp_sim.beamforming.starts import subarray_mask
from aircomp_sim.core.arrays import Complex, Real, herm, keyed_rng, row_space, whitening_matrix
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Tunable
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.tuning.search import optimise
from aircomp_sim.tuning.targets import problem_solved_by

_STARTS = 4
_PRIOR = 1e-3  # keeps the inverse finite where the parts cannot see some direction at all
_LIMITS = Options(50, 4e-3)  # a scan has many settings, and each matters little


Beams = Callable[[int, int], list[Complex]]
"""Takes the numbers of antennas and of RF chains, and returns each setting's orthonormal rows."""


def dft_beams(antennas: int, chains: int) -> list[Complex]:
    """Returns the rows of an M-point DFT, R at a time.

    A fixed random phase at each antenna keeps the rows distinct under coarse phase shifters,
    and keeps the stem-connected circuit away from its singular cases.
    """
    count = -(-antennas // chains)
    rows = np.arange(count * chains)[:, None]
    turns = rows * np.arange(antennas) / antennas + keyed_rng(0, "scan").random(antennas)
    return np.split(np.exp(2j * np.pi * turns) / np.sqrt(antennas), count)


def subarray_beams(antennas: int, chains: int) -> list[Complex]:
    """Lets each chain go through the DFT of its own run. A shorter run's first row comes twice."""
    mask = subarray_mask(chains, antennas)
    count = -(-antennas // chains)
    beams = np.zeros((count, chains, antennas), complex)
    for chain, own in enumerate(mask):
        beams[:, chain, own] = np.resize(dft_beams(own.sum(), 1), (count, own.sum()))
    return list(beams)


def _error(combiner: Combiner[Tunable], rows: Complex, settings: Real) -> float:
    """Returns the noise in a measurement of the channel along these rows."""
    S = combiner.network.at(settings)[0]
    A = S[:, : combiner.antennas]
    seen = whitening_matrix(A @ herm(A) + combiner.noise.covariance(S)) @ A @ herm(rows)
    return float((1 / (np.linalg.svd(seen, compute_uv=False) ** 2 + 1e-150)).sum())


def _inverse_after(inverse: Complex, added: Complex, removed: Complex) -> Complex:
    """Returns (ΦᴴΦ)⁻¹ once some rows of Φ are replaced, by Woodbury's identity."""
    rows = np.vstack([added, removed])
    signs = np.repeat([1.0, -1.0], len(added))
    left = inverse @ herm(rows)
    return inverse - left @ np.linalg.solve(np.diag(signs) + rows @ left, herm(left))


def _optimise(combiner: Combiner[Tunable], groups: list[Complex]) -> Iterator[Real]:
    """Real parts miss their rows, so each setting aims at what the others then leave unseen."""
    scan = np.vstack(groups)
    inverse = np.linalg.inv(herm(scan) @ scan + _PRIOR * np.eye(combiner.antennas))
    for ideal in groups:
        rows = row_space(ideal @ inverse)
        plain = combiner.network.rounded(ideal)
        starts = [plain, *combiner.network.starts(rows, _STARTS)]
        (found,) = optimise(problem_solved_by(rows), combiner, starts, rows, _LIMITS)
        best = min(found.settings, plain, key=partial(_error, combiner, rows))
        reached = row_space(combiner.network.at(best)[0][:, : combiner.antennas])
        inverse = _inverse_after(inverse, reached, ideal)
        yield best


@lru_cache(maxsize=64)
def _settings(combiner: Combiner[Tunable], optimised: bool, beams: Beams) -> list[Real]:
    groups = beams(combiner.antennas, combiner.chains.count)
    return list(_optimise(combiner, groups) if optimised else map(combiner.network.rounded, groups))


def scan_settings(
    combiner: Combiner[Tunable], optimised: bool, beams: Beams = dft_beams
) -> list[Real]:
    """Returns the settings for each group of rows. A worker makes them once for all its chunks.

    The estimator can undo any mixing of the chains, as a baseband stage would.
    """
    chains = RfChains(combiner.chains.count, Baseband.MATRIX)
    with_matrix = Combiner(combiner.network, combiner.antennas, chains, combiner.noise)
    return _settings(with_matrix, optimised, beams)
