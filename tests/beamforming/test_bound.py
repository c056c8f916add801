import cvxpy as cp
import numpy as np
import pytest
from support import db, gaussian

import aircomp_sim as ac


@pytest.mark.parametrize("receiver", ["milac", "digital"])
@pytest.mark.parametrize(("N", "L"), [(1, 1), (3, 1), (2, 2), (3, 2)])
@pytest.mark.parametrize("noise", [10.0, 0.05])
def test_no_design_beats_the_bound_at_any_effort(receiver, N, L, noise):
    case = (gaussian(N + L, 4, 8, N), L, np.linspace(2, 20, 4), noise, receiver)
    best = ac.design(*case, restarts=3, tolerance=1e-7).mse
    for effort in (1, 25):
        assert 0 < ac.lower_bound(*case, max_iterations=effort) <= best * (1 + 1e-9)


def test_the_bound_is_exact_for_one_device():
    H = gaussian(0, 1, 6, 2)
    optimum = 1 / (1 + 10.0 * np.linalg.norm(H[0], 2) ** 2 / 4)
    assert ac.lower_bound(H, 1, 10.0, 1.0) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_for_one_stream_it_reaches_the_semidefinite_relaxation():
    K, M, power, noise = 8, 4, 10.0, 1.0
    H = gaussian(1, K, M, 1)
    G = cp.Variable((M, M), hermitian=True)
    arrived = cp.hstack([cp.real(cp.trace(h.conj().T @ G @ h)) * power / 16 for h in H])
    cost = cp.sum_squares(cp.pos(1 - cp.sqrt(arrived))) + noise / 4 * cp.real(cp.trace(G))
    relaxed = cp.Problem(cp.Minimize(cost), [G >> 0]).solve(cp.CLARABEL) / K**2
    assert -1e-5 < db(relaxed / ac.lower_bound(H, 1, power, noise)) < 0.02


def test_a_blocked_device_counts_its_full_error():
    H = gaussian(2, 3, 8, 2)
    H[0] = 0
    assert 1 / 9 <= ac.lower_bound(H, 1, 10.0, 0.1) <= ac.design(H, 1, 10.0, 0.1, "digital").mse
