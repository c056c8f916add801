"""Where the iterative solvers begin."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from aircomp_sim.beamforming.modes import modes, orthonormal
from aircomp_sim.beamforming.precoders import stream_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import (
    Complex,
    Mask,
    complex_normal,
    energy,
    herm,
    hstack_matrices,
    keyed_rng,
    row_space,
)

_SMOOTHING = np.geomspace(3.0, 0.5, 18).tolist()  # ε, in units of the S_k's mean eigenvalue
_MIXTURES = 2  # the starts for subarrays that one set of directions gives


def given_start(options: Options) -> Complex | None:
    """The F of a warm start, if there is one."""
    start = options.start
    if isinstance(start, str):
        return None
    return start.aggregation if isinstance(start, Design) else start


def nonzero_start(options: Options) -> Complex | None:
    """Returns the F of a warm start, unless there is none or it is zero, where no descent leads."""
    F = given_start(options)
    return F if F is not None and F.any() else None


def strongest_directions(problem: Problem) -> Complex:
    """The L strongest left singular vectors of all channels side by side, as rows."""
    H = hstack_matrices(problem.H)
    return herm(np.linalg.svd(H, full_matrices=False)[0][:, : problem.streams])


@lru_cache(maxsize=16)
def _random_rows(shape: tuple[int, int], seed: int, attempt: int) -> Complex:
    return orthonormal(complex_normal(keyed_rng(seed, "start", attempt), shape))


def random_directions(problem: Problem, seed: int, attempt: int = 0) -> Complex:
    """Random orthonormal rows."""
    return _random_rows((problem.streams, problem.H.shape[1]), seed, attempt).copy()


def balanced_directions(problem: Problem, F: Complex) -> Complex:
    """Turns F's rows to where every stream of every device arrives strongly.

    With each channel scaled to norm 1, this descends on Σ tr (S_k + ε I)⁻¹ over orthonormal
    rows, by fixed-point steps with momentum. A large ε makes it a power iteration for the
    strongest directions; a shrinking ε then steers clear of nearly singular S_k, which are
    what makes the MSE itself slow to descend. A step costs a third of a solver iteration.
    """
    K, _, N = problem.H.shape
    L = problem.streams
    entries = problem.H.reshape(K, -1)
    norms = np.sqrt(np.vecdot(entries, entries).real)
    H = hstack_matrices(problem.H) * (1 / np.where(norms > 0, norms, 1.0)).repeat(N)
    Hh = herm(H)
    previous = F = orthonormal(F @ H @ Hh @ H @ Hh @ H @ Hh)
    for smoothing in _SMOOTHING:
        A = (1.8 * F - 0.8 * previous).dot(H)
        links = modes(A.reshape(L, K, N).transpose(1, 0, 2))
        pulls = links.inverted(smoothing * energy(A) / (K * L), 2.0)
        previous = F
        F = orthonormal(hstack_matrices(pulls).dot(Hh))
    return F


def full_power_scale(problem: Problem, F: Complex) -> float:
    """The largest factor on F at which every device still transmits at full power.

    From a larger F the devices invert their channels at once, and alternation crawls. From a far
    smaller one they put their power into one stream, so a few strong devices do not count: the
    factor is at least a third of the one at which the median device inverts its channel.
    """
    gains = stream_gains(problem, F)
    inverts = np.sqrt((1 / np.where(gains > 0, gains, np.inf)).sum(1))
    inverts = inverts[inverts > 0]
    return float(max(inverts.min(), np.median(inverts) / 3)) if inverts.size else 1.0


def _phasors(A: Complex) -> Complex:
    return np.sign(A) + (A == 0)


def nearest_hybrid(
    F: Complex, rows: Complex | None = None, sweeps: int = 10
) -> tuple[Complex, Complex]:
    """(baseband, analog) with analog of modulus 1 and baseband @ analog close to F.

    Alternating projections look for the basis of F's row space that is nearest to modulus 1. They
    begin at the orthonormal `rows`, by default F's singular vectors.
    """
    rows = row_space(F) if rows is None else rows
    analog = _phasors(rows)
    for _ in range(sweeps if len(F) > 1 else 0):
        analog = _phasors(orthonormal(analog @ herm(rows)) @ rows)
    return F @ herm(modes(analog[None]).inverted()[0]), analog


def given_factors(options: Options, chains: int) -> tuple[Complex, Complex] | None:
    """Returns (baseband, analog) of a warm start that joins so many chains to every antenna."""
    start = options.start
    if not isinstance(start, Design) or start.baseband is None or start.analog is None:
        return None
    is_same_hardware = len(start.analog) == chains and start.analog.all()
    return (start.baseband, start.analog) if is_same_hardware else None


def hybrid_start(options: Options, F: Complex) -> tuple[Complex, Complex]:
    """The factors of a hybrid warm start, or else those nearest to F."""
    if factors := given_factors(options, len(F)):
        return factors
    is_orthonormal = np.allclose(F @ herm(F), np.eye(len(F)), rtol=0, atol=1e-9)
    return nearest_hybrid(F, F if is_orthonormal else None)  # its SVD would follow the rounding


def subarray_mask(chains: int, antennas: int) -> Mask:
    """[rf_chain, ap_antenna]: each chain's run of neighbouring antennas, the longer runs first."""
    sizes = [len(run) for run in np.array_split(np.arange(antennas), chains)]
    return np.eye(chains, dtype=bool).repeat(sizes, 1)


def subarray_factors(F: Complex, chains: int) -> tuple[Complex, Complex]:
    """Returns (baseband, analog) for subarrays, whose product is F if subarrays can realise F.

    The columns of F that belong to one subarray then have rank 1, and give its phase shifts.
    """
    mask = subarray_mask(chains, F.shape[1])
    analog = np.array([own * _phasors(row_space(F * own)[0]) for own in mask])
    return F @ herm(analog) / mask.sum(1), analog


def nearest_subarrays(
    rows: Complex, chains: int, attempt: int, sweeps: int = 20
) -> tuple[Complex, Complex]:
    """(baseband, analog) with phase shifts within the mask, whose product is near orthonormal rows.

    Alternating projections begin at a random mixture of the rows for each chain.
    """
    mask = subarray_mask(chains, rows.shape[1])
    mixing = complex_normal(keyed_rng(0, "subarrays", attempt), (len(rows), chains))
    for _ in range(sweeps):
        analog = mask * _phasors(herm(orthonormal(mixing)) @ rows)
        mixing = rows @ herm(analog)
    return mixing / mask.sum(1), analog


def subarray_starts(
    problem: Problem, chains: int, seed: int, attempt: int, count: int
) -> Iterator[tuple[Complex, Complex]]:
    """Yields (baseband, analog) for subarrays, near one set of strong directions after another."""
    for index in range(attempt * count, (attempt + 1) * count):
        if index % _MIXTURES == 0:
            rows = balanced_directions(problem, random_directions(problem, seed, index))
        yield nearest_subarrays(rows, chains, index)
