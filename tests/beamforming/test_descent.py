import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import db, gaussian

import aircomp_sim as ac
from aircomp_sim.beamforming.fast import crowd
from aircomp_sim.beamforming.fast.descent import minimise


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_minimum_within_bounds_that_scipy_does(seed):
    A, y = gaussian(seed, 30, 12).real, gaussian(seed + 10, 30).real
    bounds = np.full(12, -0.1), np.full(12, 0.2)

    def objective(x):
        miss = A @ x - y
        return np.log(miss @ miss), 2 * miss @ A / (miss @ miss)

    best = lsq_linear(A, y, bounds, "bvls")
    assert best.active_mask.any()
    np.testing.assert_allclose(minimise(objective, 12, 100, bounds)[0], best.x, atol=2e-3)


def test_a_passive_crowd_does_as_well_without_the_quadratic_program(monkeypatch):
    case = gaussian(0, 400, 12, 3), 2, 10.0, 1.0
    found, short = ac.design(*case), ac.design(*case, max_iterations=20)
    assert found.converged
    assert (len(short.history), short.converged) == (20, False)
    assert np.linalg.norm(found.aggregation, 2) <= 1 + 1e-12
    monkeypatch.setattr(crowd, "_MIN_ACTIVE_CONSTRAINTS", np.inf)
    assert 0 != db(found.mse / ac.design(*case).mse) < 0.05
