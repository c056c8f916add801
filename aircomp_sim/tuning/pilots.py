"""The settings through which L RF chains see all M antennas, L directions at a time."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from aircomp_sim.beamforming.problem import Options
from aircomp_sim.core.arrays import Complex, Real, herm, row_space, stream, whitener
from aircomp_sim.tuning.geometry import Chain
from aircomp_sim.tuning.networks import Tunable
from aircomp_sim.tuning.search import optimise
from aircomp_sim.tuning.targets import problem_solved_by

_STARTS = 4
_PRIOR = 1e-3  # keeps the inverse finite where the parts cannot see some direction at all
_LIMITS = Options(50, 4e-3)  # a scan has many settings, and each matters little


def _scanning_rows(antennas: int, streams: int) -> list[Complex]:
    """The rows of an M-point DFT, L at a time, with entries of modulus 1.

    A fixed random phase at each antenna keeps the rows distinct under coarse phase shifters,
    and keeps the stem-connected circuit away from its singular cases.
    """
    count = -(-antennas // streams)
    rows = np.arange(count * streams)[:, None]
    turns = rows * np.arange(antennas) / antennas + stream(0, "scan").random(antennas)
    return np.split(np.exp(2j * np.pi * turns), count)


def _error(chain: Chain[Tunable], rows: Complex, settings: Real) -> float:
    """The noise in a measurement of the channel along these rows."""
    S = chain.network.at(settings)[0]
    A = S[:, : chain.antennas]
    seen = whitener(A @ herm(A) + chain.noise.covariance(S)) @ A @ herm(rows)
    return float((1 / (np.linalg.svd(seen, compute_uv=False) ** 2 + 1e-150)).sum())


def _inverse_after(inverse: Complex, added: Complex, removed: Complex) -> Complex:
    """(ΦᴴΦ)⁻¹ once some rows of Φ are replaced, by Woodbury's identity."""
    rows, signs = np.vstack([added, removed]), np.repeat([1.0, -1.0], len(added))
    left = inverse @ herm(rows)
    return inverse - left @ np.linalg.solve(np.diag(signs) + rows @ left, herm(left))


def _optimised(chain: Chain[Tunable], groups: list[Complex]) -> Iterator[Real]:
    """Real parts miss their rows, so each setting aims at what the others then leave unseen."""
    scan = np.vstack(groups)
    inverse = np.linalg.inv(herm(scan) @ scan + _PRIOR * np.eye(chain.antennas))
    for ideal in groups:
        rows = row_space(ideal @ inverse)
        plain = chain.network.rounded(ideal)
        starts = [plain, *chain.network.starts(rows, _STARTS)]
        (found,) = optimise(problem_solved_by(rows), chain, starts, rows, _LIMITS)
        best = min(found.settings, plain, key=partial(_error, chain, rows))
        reached = row_space(chain.network.at(best)[0][:, : chain.antennas])
        inverse = _inverse_after(inverse, reached, ideal)
        yield best


@lru_cache(maxsize=64)
def scan_settings(chain: Chain[Tunable], streams: int, optimised: bool) -> list[Real]:
    """The settings for each group of rows. A worker makes them once for all its chunks."""
    groups = [rows / np.sqrt(chain.antennas) for rows in _scanning_rows(chain.antennas, streams)]
    return list(_optimised(chain, groups) if optimised else map(chain.network.rounded, groups))
