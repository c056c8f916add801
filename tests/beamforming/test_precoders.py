import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from support import contraction, gaussian, mse, powers

from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Problem


def problem(H, L, power, noise=1.0):
    return Problem(H, L, np.full(len(H), power, float), noise, np.zeros(len(H)))


@pytest.mark.parametrize("seed", range(5))
def test_precoders_meet_the_kkt_conditions(seed):
    H, F, budget = gaussian(seed, 8, 6, 3), contraction(seed, 2, 6), np.geomspace(0.01, 1e5, 8)
    W = optimal_precoders(problem(H, 2, budget), F)

    A = F @ H / 4
    gradient = A.conj().swapaxes(1, 2) @ (A @ W - np.eye(2))
    lam = -np.einsum("knl,knl->k", W.conj(), gradient).real / powers(W)
    np.testing.assert_allclose(gradient + lam[:, None, None] * W, 0, atol=1e-10)
    assert (lam > -1e-12).all()
    assert (powers(W) <= budget * (1 + 1e-10)).all()
    np.testing.assert_allclose(lam * (powers(W) - budget), 0, atol=1e-8)
    assert 0 < (lam > 1e-9).sum() < 8, "the case should have active and slack budgets"


@pytest.mark.parametrize("power", [0.5, 20.0, 1e3])
def test_a_general_optimiser_finds_the_same_precoder(power):
    H, F = gaussian(1, 1, 5, 3), contraction(2, 2, 5)
    found = minimize(
        lambda x: mse(F, x.view(complex).reshape(1, 3, 2), H, 1.0),
        np.full(12, 0.1),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: 1 - x @ x / power},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    W = optimal_precoders(problem(H, 2, power), F)
    assert mse(F, W, H, 1.0) == pytest.approx(found.fun, rel=1e-6)


def test_a_rank_one_channel_gets_the_pseudo_inverse_and_a_blocked_one_silence():
    H = np.stack([gaussian(1, 6, 1) @ gaussian(2, 1, 3), np.zeros((6, 3))])
    F = contraction(3, 2, 6)
    W = optimal_precoders(problem(H, 2, 1e9), F)
    np.testing.assert_allclose(W[0], np.linalg.pinv(F @ H[0] / 4, rcond=1e-8), atol=1e-9)
    assert not W[1].any()


@pytest.mark.parametrize("noise", [1e-3, 1.0, 1e3])
def test_best_scale_agrees_with_a_line_search(noise):
    case, F = problem(gaussian(4, 5, 8, 2), 2, 10.0, noise), contraction(5, 2, 8)

    def cost(log_scale):
        scaled = F * np.exp(log_scale)
        return mse(scaled, optimal_precoders(case, scaled), case.H, noise)

    best = minimize_scalar(cost, bounds=(-8, 6), method="bounded", options={"xatol": 1e-9})
    assert cost(np.log(best_scale(case, F, rounds=4))) == pytest.approx(best.fun, rel=1e-3)
