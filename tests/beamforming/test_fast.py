import numpy as np
import pytest
from scipy.optimize import minimize, nnls
from support import assert_mean, assert_positive_mean, contraction, db, gaussian, mse, powers

import aircomp_sim as ac
from aircomp_sim.beamforming.fast import lagrangian
from aircomp_sim.beamforming.fast.qp import nonnegative_minimum
from aircomp_sim.beamforming.precoders import optimal_precoders
from aircomp_sim.beamforming.problem import Problem

RECEIVERS = ["milac", "digital", "hybrid"]


def with_blocked_device():
    H = gaussian(4, 6, 12, 2)
    H[2] = 0
    return H


HARD = {
    "one device": gaussian(0, 1, 8, 2),
    "more devices than antennas": gaussian(1, 30, 4, 2),
    "gains over 100 dB": gaussian(2, 8, 16, 2) * np.geomspace(1, 1e-5, 8)[:, None, None],
    "a blocked device": with_blocked_device(),
    "rank one": gaussian(5, 6, 12, 1) @ gaussian(6, 6, 1, 2),
    "all blocked": np.zeros((3, 4, 2)),
    "real": gaussian(7, 5, 8, 2).real,
}


def assert_feasible(d, H, noise, receiver):
    assert d.mse == pytest.approx(mse(d.aggregation, d.precoders, H, noise), rel=1e-6)
    assert d.mse <= len(d.aggregation) / len(H) * (1 + 1e-9), "worse than answering zero"
    assert powers(d.precoders).max() <= 10.0 * (1 + 1e-8)
    assert (np.diff(d.history) <= 0).all()
    assert d.history[-1] == d.mse
    if receiver == "milac":
        assert np.linalg.norm(d.aggregation, 2) <= 1 + 1e-9
    if receiver == "hybrid":
        np.testing.assert_allclose(np.abs(d.analog), 1)
        np.testing.assert_allclose(d.baseband @ d.analog, d.aggregation, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("snr_db", [-20, 20, 60])
@pytest.mark.parametrize("case", HARD)
def test_hard_channels_give_a_finite_feasible_design(case, snr_db, receiver):
    noise = 10.0 / 10 ** (snr_db / 10)
    assert_feasible(ac.design(HARD[case], 2, 10.0, noise, receiver), HARD[case], noise, receiver)


def test_a_thousand_devices():
    H = gaussian(0, 1000, 16, 2)
    assert_feasible(ac.design(H, 1, 10.0, 1.0, max_iterations=30), H, 1.0, "milac")


@pytest.mark.parametrize("solver", ["fast", "ao-pgd"])
@pytest.mark.parametrize("gain", [0.2, 1.0, 5.0])
def test_one_device_and_one_stream_have_a_closed_form(solver, gain):
    H, power, noise = gain * gaussian(1, 1, 6, 3), 10.0, 4.0
    a = np.sqrt(power) * np.linalg.norm(H[0], 2) / 4
    f = min(a / (a**2 + noise / 4), 1.0)
    d = ac.design(H, 1, power, noise, solver=solver, tolerance=1e-10, max_iterations=5000)
    assert d.mse == pytest.approx((1 - a * f) ** 2 + noise / 4 * f**2, rel=1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_general_optimiser_does_no_better(receiver):
    H, K, M, N = gaussian(2, 3, 4, 2), 3, 4, 2

    def unpack(x):
        F, W = x[: 2 * M].view(complex)[None], x[2 * M :].view(complex).reshape(K, N, 1)
        return (x[0] * np.exp(1j * x[M : 2 * M])[None] if receiver == "hybrid" else F), W

    def slack(x):
        F, W = unpack(x)
        return np.append(2.0 - powers(W), 1 - powers(F) * (receiver == "milac"))

    found = [
        minimize(
            lambda x: np.log(mse(*unpack(x), H, 0.5)),
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 300, "ftol": 1e-10},
        )
        for start in np.random.default_rng(0).normal(0, 0.4, (4, 2 * M + 2 * K * N))
    ]
    best = np.exp(min(each.fun for each in found if each.success))
    assert ac.design(H, 1, 2.0, 0.5, receiver, restarts=3).mse == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize(
    ("receiver", "target_db"), [("milac", 0.15), ("digital", 0.15), ("hybrid", 0.25)]
)
def test_converged_means_that_a_much_tighter_tolerance_gains_little(receiver, target_db):
    for seed in range(3):
        case = (gaussian(seed, 12, 40, 3), 2, 10.0, 0.01, receiver)
        usual = ac.design(*case)
        assert usual.converged
        assert db(usual.mse / ac.design(*case, tolerance=1e-8).mse) < target_db
    assert not ac.design(*case, max_iterations=2).converged


def test_at_high_snr_it_beats_the_stalled_algorithm_1():
    case = (gaussian(0, 10, 32, 3), 1, 10.0, 0.01)
    stalled = ac.design(*case, solver="ao-pgd", max_iterations=50, start_scale=1)
    assert db(stalled.mse / ac.design(*case).mse) > 3


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_warm_start_is_never_made_worse(receiver):
    case = (gaussian(3, 8, 10, 2), 2, 10.0, 0.1, receiver)
    good = ac.design(*case, tolerance=1e-7)
    assert ac.design(*case, start=good, max_iterations=1).mse <= good.mse * (1 + 1e-12)


def test_a_matrix_is_a_warm_start_too():
    H, F = gaussian(3, 8, 10, 2), contraction(0, 2, 10)
    W = optimal_precoders(Problem(H, 2, np.full(8, 10.0), 0.1, np.zeros(8)), F)
    assert ac.design(H, 2, 10.0, 0.1, start=F).history[0] <= mse(F, W, H, 0.1) * (1 + 1e-12)


def test_restarts_escape_local_minima():
    cases = [(gaussian(seed, 12, 4, 1), 1, 10.0, 0.01, "digital") for seed in range(6)]
    gains = [db(ac.design(*case).mse / ac.design(*case, restarts=6).mse) for case in cases]
    assert min(gains) >= 0
    assert max(gains) > 0.1


def test_the_digital_mse_does_not_depend_on_the_channel_scale():
    H = gaussian(4, 10, 24, 3)
    scaled = ac.design(H * 1e-6, 2, 10.0, 0.1e-12, "digital")
    assert scaled.mse == pytest.approx(ac.design(H, 2, 10.0, 0.1, "digital").mse, rel=1e-6)


@pytest.mark.parametrize("case", HARD)
def test_a_milac_with_gain_equals_the_digital_receiver(case):
    with_gain = ac.design(HARD[case], 2, 10.0, 0.1, gain="auto")
    assert with_gain.mse == ac.design(HARD[case], 2, 10.0, 0.1, "digital").mse
    assert np.linalg.norm(with_gain.aggregation / with_gain.gain, 2) <= 1 + 1e-12


def test_the_robust_objective_is_the_mean_over_the_estimation_errors():
    H, variance = gaussian(5, 4, 8, 2), np.array([0.05, 0.1, 0.2, 0.4])
    robust = ac.design(H, 2, 10.0, 0.01, "digital", error_variance=variance)
    naive = ac.design(H, 2, 10.0, 0.01, "digital")
    truths = H + gaussian(6, 1000, *H.shape) * np.sqrt(variance)[:, None, None]
    got, trusting = (
        np.array([mse(d.aggregation, d.precoders, truth, 0.01) for truth in truths])
        for d in (robust, naive)
    )
    assert_mean(got, robust.mse)
    assert_positive_mean(trusting - got)


@pytest.mark.parametrize("seed", range(10))
def test_the_inner_program_agrees_with_nnls(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((14, 12)), rng.standard_normal(14)
    found = nonnegative_minimum(A.T @ A, A.T @ y, rng.random(12) < 0.5)
    np.testing.assert_allclose(found, nnls(A, y)[0], atol=1e-8)


def test_a_small_working_set_finds_as_good_a_design(monkeypatch):
    case = (gaussian(0, 4, 400, 12, 3), 1, 10.0, 0.1, "digital")
    some = ac.design(*case)
    monkeypatch.setattr(lagrangian, "_WORKING_SET_MARGIN", 400)
    assert some.converged.all()
    assert db(some.mse.mean() / ac.design(*case).mse.mean()) < 0.15
