"""A candidate moves between a band and a sample of its subcarriers."""

import numpy as np
import pytest

from aircomp_sim.tuning.candidate import Candidate


@pytest.mark.parametrize(
    ("count", "nearest"),
    [(1, [0, 0, 0]), (2, [0, 0, 0, 1, 1, 1]), (3, [0, 1, 2]), (9, [1, 4, 7])],
)
def test_resampling_takes_the_baseband_matrix_of_the_nearest_subcarrier(count, nearest):
    candidate = Candidate(np.arange(5.0), np.arange(count).reshape(-1, 1, 1), converged=False)
    resampled = candidate.resample(len(nearest))
    np.testing.assert_array_equal(resampled.baseband.ravel(), nearest)
    np.testing.assert_array_equal(resampled.settings, candidate.settings)
    assert not resampled.converged
