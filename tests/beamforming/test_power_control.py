"""One antenna everywhere has closed forms (Cao, Zhu, Xu and Huang, 2020)."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import exp1
from support import THREE, assert_mean, db, gaussian, length, powers, run, sizes

import aircomp_sim as ac
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.beamforming.solvers import SOLVERS

AMPLITUDES = np.array([0.2, 0.5, 1.0, 2.0])
H = (AMPLITUDES * np.exp(1j * np.arange(4)))[:, None, None]  # with power = 4, G_k = |h_k|²
RECEIVERS = ["digital", "hybrid", "milac"]


def optimal_mse(G, noise, variances=1.0):
    """With symbols of these variances, where G is what unit symbols would bring at full power."""
    order = np.argsort(G / variances)
    G, wanted = G[order], np.sqrt(variances * np.ones(len(G)))[order]
    level = (((noise + np.cumsum(G)) / np.cumsum(wanted * np.sqrt(G))) ** 2).min()
    missed = wanted - np.minimum(np.sqrt(G / level), wanted)
    return (missed @ missed + noise / level) / len(G) ** 2


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(("noise", "known"), [(1, 0.108624454), (0.1, 0.046474359), (0.01, 0.0125)])
def test_the_fast_solver_finds_the_optimal_power_control(receiver, noise, known):
    assert optimal_mse(AMPLITUDES**2, noise) == pytest.approx(known, rel=1e-8)
    found = ac.design(H, 1, 4.0, noise, receiver, gain="auto", tolerance=1e-10)
    assert found.mse == pytest.approx(known, rel=1e-7)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(("truncation", "silent"), [(None, 0), (0.03, 0), (0.05, 1), (1.5, 3)])
def test_inversion_has_its_closed_form(receiver, truncation, silent):
    found = ac.design(H, 1, 4.0, 0.1, receiver, "inversion", gain="auto", truncation=truncation)
    level = AMPLITUDES[silent] ** 2
    assert found.mse == pytest.approx((silent + 0.1 / level) / 16)
    expected = 4 * level / AMPLITUDES**2 * (np.arange(4) >= silent)
    np.testing.assert_allclose(powers(found.precoders), expected)
    assert found.mse >= optimal_mse(AMPLITUDES**2, 0.1)


@pytest.mark.slow
def test_the_share_of_silent_devices_and_the_noise_follow_rayleighs_law():
    """One device: it is silent with probability 1 - exp(-t), and else the MSE is σ² / |h|²."""
    receivers = {"digital": {"solver": "inversion", "truncation": 0.2}}
    settings = {"receivers": receivers, "system.power": 4, "system.noise_variance": 0.1}
    results = run(sizes(1, 1, 1, 1) | length(400, 10) | settings)
    assert_mean(results.mse_analytic[0, 0], 1 - np.exp(-0.2) + 0.1 * exp1(0.2))
    assert results.validate()


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_inversion_aligns_several_streams_and_skips_a_blocked_device(receiver):
    channel = gaussian(0, 5, 8, 3) * np.array([1, 1, 0, 1, 0.3])[:, None, None]
    found = ac.design(channel, 2, 1.0, 0.1, receiver, "inversion")
    arrived = np.delete(found.aggregation @ channel @ found.precoders / 4, 2, 0)
    level = arrived[0, 0, 0].real
    np.testing.assert_allclose(arrived, level * np.tile(np.eye(2), (4, 1, 1)), atol=1e-9)
    assert level < 0.9 if receiver == "milac" else level == pytest.approx(1)
    assert powers(found.precoders).max() == pytest.approx(1)
    assert found.mse > ac.design(channel, 2, 1.0, 0.1, receiver).mse


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_a_run_in_which_every_device_is_truncated_answers_zero(topology):
    keys = {"receivers.*.solver": "inversion", "sweep.receivers.*.truncation": [0, 1e6]}
    results = run(THREE | keys | {"receivers.milac.topology": topology})
    np.testing.assert_allclose(results.mse_analytic[1], 2 / 3)
    assert results.validate()


def test_truncation_is_refused_where_it_does_nothing():
    with pytest.raises(ac.InputError, match='truncation has no effect with solver = "fast"'):
        ac.design(H, 1, 4.0, 0.1, truncation=0.1)
    with pytest.raises(ac.InputError, match="truncation = -1: must be finite and at least 0"):
        ac.design(H, 1, 4.0, 0.1, solver="inversion", truncation=-1)


@pytest.mark.parametrize("solver", ["fast", "ao"])
@pytest.mark.parametrize("noise", [1, 0.03])
def test_unequal_symbols_get_their_own_optimal_power_control(solver, noise):
    variances = np.array([0.3, 1, 1e-12, 0.1])
    problem = Problem(H, 1, 4 / variances, noise, np.zeros(4), variances)
    method = SOLVERS["digital"][solver]
    found = method.solve(problem, method.options(tolerance=1e-12, max_iterations=2000))
    assert found.mse == pytest.approx(optimal_mse(AMPLITUDES**2, noise, variances), rel=1e-6)


@pytest.mark.parametrize("error", [0.0, 0.2])
def test_a_general_optimiser_does_not_improve_a_design_for_unequal_symbols(error):
    channel, spreads = gaussian(1, 4, 3, 2), np.array([1, 0.5, 0.1, 0.02])
    problem = Problem(channel, 2, 2 / spreads**2, 0.5, np.full(4, error), spreads**2)
    method = SOLVERS["digital"]["fast"]
    found = method.solve(problem, method.options(tolerance=1e-8))

    def cost(x):
        F, sent = x.view(complex)[:6].reshape(2, 3), x.view(complex)[6:].reshape(4, 2, 2)
        sent = sent * np.sqrt(2 / np.maximum(powers(sent), 2))[:, None, None]
        missed = F @ channel @ sent / 4 - spreads[:, None, None] * np.eye(2)
        noise = 0.5 + error * powers(sent).sum() / 4
        return (powers(missed).sum() + noise / 4 * powers(F)) / 16

    parts = found.aggregation, found.precoders * spreads[:, None, None]
    start = np.concatenate([part.ravel() for part in parts]).view(float)
    assert cost(start) == pytest.approx(found.mse)
    assert db(found.mse / minimize(cost, start, method="SLSQP", tol=1e-12).fun) < 1e-3
