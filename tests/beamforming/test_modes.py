import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power, polar
from support import gaussian

from aircomp_sim.beamforming.fast.curvature import InverseHessian
from aircomp_sim.beamforming.modes import decompose, orthonormalise


@pytest.mark.parametrize("scale", [1e-70, 1.0, 1e70])
@pytest.mark.parametrize(("L", "N", "rank"), [(1, 3, 1), (2, 4, 2), (4, 4, 2), (12, 16, 12)])
def test_the_modes_are_lapacks_singular_values(L, N, rank, scale):
    A = scale * gaussian(0, 5, L, rank) @ gaussian(1, 5, rank, N)
    U, rows, gains = decompose(A)
    expected = np.linalg.svd(A, compute_uv=False)[:, :rank] ** 2
    np.testing.assert_allclose(-np.sort(-gains)[:, :rank], expected, rtol=1e-10)
    assert np.count_nonzero(gains) == 5 * rank
    np.testing.assert_allclose(U @ rows, A, atol=1e-13 * scale)
    np.testing.assert_allclose(U @ U.conj().swapaxes(1, 2) - np.eye(L), 0, atol=1e-13)


def test_powers_and_the_nearest_orthonormal_rows_are_scipys():
    A = gaussian(2, 3, 7)
    expected = fractional_matrix_power(A @ A.conj().T + 0.3 * np.eye(3), -2) @ A
    np.testing.assert_allclose(
        decompose(A[None]).apply_inverse_gram(0.3, 2.0)[0], expected, atol=1e-13
    )
    np.testing.assert_allclose(orthonormalise(A), polar(A)[0], atol=1e-13)
    rows = orthonormalise(A[[0, 0, 1]])
    np.testing.assert_allclose(rows @ rows.conj().T, np.eye(3), atol=1e-13)


@pytest.mark.parametrize("count", [1, 4, 14])
def test_the_compact_hessian_is_that_of_the_last_ten_bfgs_updates(count):
    rng = np.random.default_rng(count)
    steps, rows = rng.standard_normal((count, 30)), rng.standard_normal((5, 30))
    changes, compact = steps * rng.uniform(1, 4, 30), InverseHessian(1.0, 30)
    for s, y in zip(steps, changes, strict=True):
        compact.update(s, y, y)
    dense = np.eye(30) * (s @ y) / (y @ y)
    for s, y in zip(steps[-10:], changes[-10:], strict=True):
        V = np.eye(30) - np.outer(y, s) / (s @ y)
        dense = V.T @ dense @ V + np.outer(s, s) / (s @ y)
    np.testing.assert_allclose(compact.apply(rows[0]), dense @ rows[0], atol=1e-12)
    np.testing.assert_allclose(compact.gram(rows), rows @ dense @ rows.T, atol=1e-11)
