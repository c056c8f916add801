"""The starting points of the iterative solvers.

"Directions" are the orthonormal rows of an F `[stream, ap_antenna]` whose scale is yet to be
chosen. "Factors" are the pair (baseband, analog) of a hybrid receiver, with F = baseband @ analog:
the baseband matrix `[stream, rf_chain]` and the phase shifts `[rf_chain, ap_antenna]`.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from aircomp_sim.beamforming.modes import decompose, orthonormalise
from aircomp_sim.beamforming.precoders import mode_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arithmetic import count_macs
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

# The ε of each step of `balanced_directions`, in units of the mean eigenvalue of the S_k.
_SMOOTHING_SCHEDULE = np.geomspace(3.0, 0.5, 18).tolist()
_STARTS_PER_DIRECTIONS = 2  # the starts for subarrays that are made from one set of directions


def warm_start_matrix(options: Options) -> Complex | None:
    """Returns the F of the warm start, or None if the options have no warm start."""
    start = options.start
    if isinstance(start, str):
        return None
    return start.aggregation if isinstance(start, Design) else start


def nonzero_warm_start(options: Options) -> Complex | None:
    """Returns the F of the warm start, or None if there is none or it is zero.

    F = 0 is a stationary point, which a descent cannot leave.
    """
    F = warm_start_matrix(options)
    return F if F is not None and F.any() else None


def strongest_directions(problem: Problem) -> Complex:
    """Returns the L dominant left singular vectors of [H_1 ... H_K], as conjugated rows."""
    H = hstack_matrices(problem.H)
    return herm(np.linalg.svd(H, full_matrices=False)[0][:, : problem.streams])


@lru_cache(maxsize=16)
def _random_rows(shape: tuple[int, int], seed: int, attempt: int) -> Complex:
    return orthonormalise(complex_normal(keyed_rng(seed, "start", attempt), shape))


def random_directions(problem: Problem, seed: int, attempt: int = 0) -> Complex:
    """Returns L random orthonormal rows, which differ for each `seed` and `attempt`."""
    return _random_rows((problem.streams, problem.H.shape[1]), seed, attempt).copy()


def balanced_directions(problem: Problem, F: Complex) -> Complex:
    """Returns directions in which every stream of every device arrives strongly, starting from F.

    With each H_k scaled to norm 1 and S_k = F H_k H_kᴴ Fᴴ, this descends on Σ tr (S_k + ε I)⁻¹ over
    orthonormal rows, by fixed-point steps with momentum. For a large ε, the step is a power
    iteration for the strongest directions. A shrinking ε then steers clear of nearly singular S_k,
    which are what makes the MSE itself slow to minimise. A step takes a third of the time of a
    solver iteration.

    With interference, the directions are those for the whitened channels, behind the whitening
    filter.
    """
    if problem.interference is not None:
        directions = balanced_directions(problem.with_white_noise(), F)
        return orthonormalise(problem.noise.behind_filter(directions))
    K, _, N = problem.H.shape
    L = problem.streams
    entries = problem.H.reshape(K, -1)
    norms = np.sqrt(np.vecdot(entries, entries).real)
    H = hstack_matrices(problem.H) * (1 / np.where(norms > 0, norms, 1.0)).repeat(N)
    Hh = herm(H)
    count_macs(8 * L * H.size * (3 + len(_SMOOTHING_SCHEDULE)))
    previous = F = orthonormalise(F @ H @ Hh @ H @ Hh @ H @ Hh)  # three plain power iterations
    for smoothing in _SMOOTHING_SCHEDULE:
        A = (1.8 * F - 0.8 * previous).dot(H)  # a momentum of 0.8
        modes = decompose(A.reshape(L, K, N).transpose(1, 0, 2))
        # The next F is along the negative gradient, Σ (S_k + ε I)⁻² A_k H_kᴴ.
        weighted = modes.apply_inverse_gram(smoothing * energy(A) / (K * L), exponent=2.0)
        previous = F
        F = orthonormalise(hstack_matrices(weighted).dot(Hh))
    return F


def full_power_scale(problem: Problem, F: Complex) -> float:
    """Returns the largest factor on F at which every device still transmits at full power.

    With a larger F the devices invert their channels at once, and alternating optimisation then
    converges very slowly. With a far smaller F they put all their power into one stream. So that a
    few strong devices cannot cause that, the factor is at least a third of the one at which the
    median device inverts its channel.
    """
    gains = mode_gains(problem, F)
    inversion_scales = np.sqrt((1 / np.where(gains > 0, gains, np.inf)).sum(1))
    inversion_scales = inversion_scales[inversion_scales > 0]  # without the blocked devices
    if not inversion_scales.size:
        return 1.0
    return float(max(inversion_scales.min(), np.median(inversion_scales) / 3))


def _unit_modulus(A: Complex) -> Complex:
    """Returns each entry divided by its modulus, and 1 for an entry that is zero."""
    return np.sign(A) + (A == 0)


def nearest_hybrid(
    F: Complex, rows: Complex | None = None, iterations: int = 10
) -> tuple[Complex, Complex]:
    """Returns factors (baseband, analog) whose product is close to F.

    Alternating projections look for the basis of F's row space whose entries are nearest to a
    constant modulus. They begin at the orthonormal `rows`, by default F's right singular vectors.
    The baseband matrix is then the least-squares fit.
    """
    rows = row_space(F) if rows is None else rows
    analog = _unit_modulus(rows)
    count_macs(8 * iterations * len(rows) * rows.size)
    for _ in range(iterations if len(F) > 1 else 0):
        analog = _unit_modulus(orthonormalise(analog @ herm(rows)) @ rows)
    pseudo_inverse = herm(decompose(analog[None]).apply_inverse_gram()[0])
    return F @ pseudo_inverse, analog


def warm_start_factors(options: Options, chains: int) -> tuple[Complex, Complex] | None:
    """Returns the factors (baseband, analog) of the warm start, or None if they do not fit.

    They fit if they are those of a fully connected hybrid receiver with `chains` RF chains.
    """
    start = options.start
    if not isinstance(start, Design) or start.baseband is None or start.analog is None:
        return None
    is_same_hardware = len(start.analog) == chains and start.analog.all()
    return (start.baseband, start.analog) if is_same_hardware else None


def hybrid_start(options: Options, F: Complex) -> tuple[Complex, Complex]:
    """Returns the factors (baseband, analog) of a hybrid warm start, or else those nearest to F."""
    if factors := warm_start_factors(options, len(F)):
        return factors
    # Orthonormal rows have equal singular values, so rounding would decide their singular vectors.
    is_orthonormal = np.allclose(F @ herm(F), np.eye(len(F)), rtol=0, atol=1e-9)
    return nearest_hybrid(F, F if is_orthonormal else None)


def subarray_mask(chains: int, antennas: int) -> Mask:
    """Returns `[rf_chain, ap_antenna]`, which is True where an antenna is in a chain's subarray.

    A subarray consists of adjacent antennas. If the sizes differ, the larger subarrays come first.
    """
    sizes = [len(subarray) for subarray in np.array_split(np.arange(antennas), chains)]
    return np.eye(chains, dtype=bool).repeat(sizes, 1)


def subarray_factors(F: Complex, chains: int) -> tuple[Complex, Complex]:
    """Returns (baseband, analog) for subarrays, whose product is F if subarrays can realise F.

    The columns of F that belong to one subarray then have rank 1, and give its phase shifts.
    """
    mask = subarray_mask(chains, F.shape[1])
    analog = np.array([subarray * _unit_modulus(row_space(F * subarray)[0]) for subarray in mask])
    return F @ herm(analog) / mask.sum(1), analog


def nearest_subarrays(
    rows: Complex, chains: int, attempt: int, iterations: int = 20
) -> tuple[Complex, Complex]:
    """Returns (baseband, analog) for subarrays, whose product is close to the orthonormal `rows`.

    Alternating projections begin at a random combination of the rows for each RF chain, which
    differs for each `attempt`.
    """
    mask = subarray_mask(chains, rows.shape[1])
    mixing = complex_normal(keyed_rng(0, "subarrays", attempt), (len(rows), chains))
    count_macs(8 * iterations * chains * rows.size)
    for _ in range(iterations):
        analog = mask * _unit_modulus(herm(orthonormalise(mixing)) @ rows)
        mixing = rows @ herm(analog)
    return mixing / mask.sum(1), analog


def subarray_starts(
    problem: Problem, chains: int, seed: int, attempt: int, count: int
) -> Iterator[tuple[Complex, Complex]]:
    """Yields `count` starts (baseband, analog) for subarrays, which differ for each `attempt`.

    Each is close to a set of balanced directions. `count` must be a multiple of
    `_STARTS_PER_DIRECTIONS`.
    """
    for index in range(attempt * count, (attempt + 1) * count):
        if index % _STARTS_PER_DIRECTIONS == 0:
            rows = balanced_directions(problem, random_directions(problem, seed, index))
        yield nearest_subarrays(rows, chains, index)
