"""Array types, linear algebra and random generators that all numerical modules share."""

import zlib
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aircomp_sim.core.errors import InputError

# These aliases tell the reader what an array holds. NumPy's type stubs cannot follow a dtype
# through ordinary arithmetic, so the type checker sees them all as the same type.
Complex = NDArray[Any]
Real = NDArray[Any]
Integers = NDArray[Any]
Mask = NDArray[Any]

_RANK_TOLERANCE = 1e-12  # an eigenvalue below this fraction of the largest one counts as zero


def herm(a: Complex) -> Complex:
    """Returns the Hermitian (conjugate) transpose over the last two axes."""
    return a.conj().swapaxes(-1, -2)


def energy(a: Complex) -> float:
    """Returns the sum of the squared magnitudes of all entries."""
    return float(np.vdot(a, a).real)


def energies(a: Complex) -> Real:
    """Returns the sum of the squared magnitudes of a[i], for each index i of the first axis."""
    flat = a.reshape(len(a), -1)
    return np.vecdot(flat, flat).real


def squared_norms(a: Complex) -> Real:
    """Returns the squared Frobenius norm of each matrix in [..., row, column]."""
    return np.vecdot(a, a).real.sum(-1)


def hstack_matrices(a: Complex) -> Complex:
    """Joins K matrices [..., K, M, N] side by side into one matrix [..., M, K N]."""
    return a.swapaxes(-3, -2).reshape(*a.shape[:-3], a.shape[-2], -1)


def apply_per_subcarrier(matrices: Complex, vectors: Complex) -> Complex:
    """Multiplies the vectors on each subcarrier by that subcarrier's matrix.

    Args:
        matrices: The matrices [subcarrier, row, column].
        vectors: The vectors [slot, subcarrier, column].

    Returns:
        The products [slot, subcarrier, row].
    """
    return (vectors.swapaxes(0, 1) @ matrices.swapaxes(-1, -2)).swapaxes(0, 1)


def spectral_norm(a: Complex) -> float:
    """Returns ‖a‖₂, the largest singular value of a matrix."""
    return float(np.linalg.svd(a, compute_uv=False)[0])


def row_space(a: Complex) -> Complex:
    """Returns orthonormal rows that span the row space of a wide matrix, the strongest first."""
    return np.linalg.svd(a, full_matrices=False)[2]


def clip_spectral_norm(a: Complex, limit: float = 1.0) -> Complex:
    """Returns the matrix nearest to `a` whose spectral norm is at most `limit`."""
    if np.abs(a @ herm(a)).sum(1).max() <= limit**2:  # Gershgorin's bound saves most SVDs
        return a
    U, s, Vh = np.linalg.svd(a, full_matrices=False)
    return a if s[0] <= limit else (U * np.minimum(s, limit)) @ Vh


def whitening_matrix(covariance: Complex) -> Complex:
    """Returns a whitening matrix T for the covariance matrix C, such that T C Tᴴ = I.

    A direction that has almost no noise is scaled by a large but finite factor.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    floor = _RANK_TOLERANCE * eigenvalues[-1] or 1.0
    return herm(eigenvectors / np.sqrt(np.maximum(eigenvalues, floor)))


def inverse_sqrt(covariances: Complex) -> Complex:
    """Returns C^(-1/2) for each covariance matrix C in [..., n, n].

    As in a pseudo-inverse, the null space of C maps to zero. The result is a smooth function of C,
    because it does not depend on the choice of eigenvectors.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    is_nonzero = eigenvalues > _RANK_TOLERANCE * eigenvalues[..., -1:]
    eigenvalues = np.where(is_nonzero, eigenvalues, np.inf)
    return (eigenvectors / np.sqrt(eigenvalues)[..., None, :]) @ herm(eigenvectors)


def matrix_power(matrices: Complex, power: float) -> Complex:
    """Raises positive semidefinite Hermitian matrices [..., n, n] to a real power.

    Negative eigenvalues are taken to be rounding errors, and are set to zero.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    return (eigenvectors * np.maximum(eigenvalues, 0)[..., None, :] ** power) @ herm(eigenvectors)


def keyed_rng(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """Returns a new random generator whose numbers depend only on these arguments.

    Every random draw of a run comes from such a generator, so no draw depends on what was drawn
    before it, or on how the run is split into chunks.

    Args:
        seed: The scenario's seed.
        purpose: What the numbers are for, such as "fading".
        *index: Where they are used, such as the number of a coherence block. An index may be
            negative, for what happened before the run began.
    """
    spawn_key = (zlib.crc32(purpose.encode()), *(int(each) % 2**64 for each in index))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=spawn_key)))


stream = keyed_rng
"""The name under which released docs import `keyed_rng`."""


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0
) -> Complex:
    """Draws CN(0, variance) samples, whose real and imaginary parts each have half the variance."""
    samples = np.empty(shape, complex)
    real_and_imag = samples.reshape(-1).view(float)
    rng.standard_normal(out=real_and_imag)
    real_and_imag *= (variance / 2) ** 0.5
    return samples


def masked_to_nan(value: Any) -> Any:
    """Returns an array or a nested sequence with each masked entry replaced by NaN.

    Sequences are searched recursively, because NumPy drops the masks of arrays inside a list.
    """
    if np.ma.is_masked(value):
        return np.ma.filled(value * 1.0, np.nan)
    is_nested = isinstance(value, Sequence) or getattr(value, "dtype", None) == np.dtype(object)
    if not is_nested or isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0:
        return value
    if all(issubclass(kind, Number | np.generic) for kind in set(map(type, value))):
        return value
    return list(map(masked_to_nan, value))


def to_complex_array(name: str, value: ArrayLike, axes: tuple[str, ...]) -> Complex:
    """Converts a caller's array to a contiguous complex array, and validates it.

    Args:
        name: What error messages call the array.
        value: The caller's array.
        axes: The names of the expected axes. A first name "..." stands for any number of axes.

    Raises:
        InputError: If the array is not numeric, has the wrong number of axes, is empty, or has an
            entry that is masked or not finite.
    """
    try:
        array = np.ascontiguousarray(masked_to_nan(value), dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    has_axes = array.ndim >= len(axes) - 1 if axes[0] == "..." else array.ndim == len(axes)
    if not has_axes or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}: must be [{', '.join(axes)}], with no empty axis"
        )
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} must be finite, but holds NaN or infinity at {index}")
    return array
