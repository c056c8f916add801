"""Each reference against samples, or against a convex solver that knows nothing of our methods."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from support import assert_mean, db, gaussian, length, run, sizes

import aircomp_sim as ac
from aircomp_sim.references import REFERENCE_TYPES
from aircomp_sim.references.multiplexing import CodedMultiplexing, _precode_for_sum_capacity

BAND = {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 1e6, "ofdm.cyclic_prefix_s": 2e-6}
BAND |= {"channel.model": "tdl"}
UNEQUAL = {"system.power": [0.3, 4.0, 30.0], "system.noise_variance": 1.5}
LINKS = {"narrow": {}, "band": BAND, "pooled": BAND | {"ofdm.power_budget": "band"}}
links = pytest.mark.parametrize("link", LINKS)


def reference(kind, link, more=None, **keys):
    """Its MSE on one block, and G [subcarrier, device, M, N] for a noise variance of 1."""
    own = {"references.x": {"type": kind, **keys}, "record.channels": True}
    results = run(UNEQUAL | LINKS[link] | length(1, 2) | own | (more or {}))
    H = results["points/0/channel"][0]
    return results.mse_reference.item(), H.reshape(-1, *H.shape[-3:]) / (2 * np.sqrt(1.5))


def within(spent, budget, link):
    return [sum(spent) <= budget * len(spent)] if link == "pooled" else [s <= budget for s in spent]


def optimum(objective, constraints):
    return cp.Problem(objective, constraints).solve("CLARABEL")


@links
def test_analog_tdma_has_the_error_of_its_samples(link):
    formula, G = reference("analog_tdma", link)
    S, K, M, _ = G.shape
    errors, least = np.zeros((S, 2, 40_000), complex), 0
    for k, budget in enumerate(UNEQUAL["system.power"]):
        _, amplitudes, beams = np.linalg.svd(G[:, k])
        p = cp.Variable((S, 2), nonneg=True)
        error = cp.sum(cp.inv_pos(1 + cp.multiply(amplitudes**2, p)))
        least += optimum(cp.Minimize(error), within([cp.sum(row) for row in p], budget, link))
        A = G[:, k] @ beams.conj().swapaxes(1, 2) * np.sqrt(p.value)[:, None]
        symbols = gaussian(k, *errors.shape)
        y = A @ symbols + gaussian(10 + k, S, M, errors.shape[2])
        Ah = A.conj().swapaxes(1, 2)
        errors += (np.linalg.solve(np.eye(2) + Ah @ A, Ah @ y) - symbols) / K
    assert_mean((np.abs(errors) ** 2).sum(1).mean(0), formula)
    assert formula == pytest.approx(least / S / K**2, rel=1e-5)


def covariances(G, budgets, link):
    Q = [[cp.Variable((2, 2), hermitian=True) for _ in G] for _ in budgets]
    limits = [q >> 0 for own in Q for q in own]
    for own, budget in zip(Q, budgets, strict=True):
        limits += within([cp.real(cp.trace(q)) for q in own], budget, link)
    return Q, limits


def capacity(G, Q, devices):
    heard = (sum(g[k] @ Q[k][s] @ g[k].conj().T for k in devices) for s, g in enumerate(G))
    return sum(cp.log_det(np.eye(G.shape[2]) + each) for each in heard) / len(G)


@pytest.mark.slow_after_first
@links
def test_coded_tdma_has_each_devices_capacity(link):
    formula, G = reference("coded_tdma", link, sizes(3, 2, 2, 2), slots=2)
    Q, limits = covariances(G, np.array(UNEQUAL["system.power"]) * 3 / 2, link)
    rates = [2 / 3 * optimum(cp.Maximize(capacity(G, Q, [k])), limits) for k in range(3)]
    assert formula == pytest.approx(2 * np.exp(-np.array(rates) / 2).sum() / 9, rel=1e-4)


@pytest.mark.slow_after_first
@links
def test_coded_multiplexing_has_the_sum_capacity(link):
    _, G = reference("coded_multiplexing", link, sizes(3, 2, 2, 2))
    Q, limits = covariances(G, budgets := np.array(UNEQUAL["system.power"]), link)
    rates = CodedMultiplexing(name="x").rates(G * budgets[:, None, None] ** 0.5, link == "pooled")
    total = optimum(cp.Maximize(capacity(G, Q, range(3))), limits)
    assert rates.sum() == pytest.approx(total, abs=3e-3)


@pytest.mark.slow
def test_like_devices_share_it_equally():
    link = "band"
    formula, G = reference("coded_multiplexing", link, sizes(3, 2, 2, 2) | {"system.power": 4000})
    Q, limits = covariances(G, [4000] * 3, link)
    total = optimum(cp.Maximize(capacity(G, Q, range(3))), limits)
    assert formula == pytest.approx(2 * np.exp(-total / 3 / 2) / 3, rel=2e-3)


@pytest.mark.parametrize(("K", "M"), [(3, 6), (6, 2)])
def test_a_weak_device_gets_no_more_than_it_can_carry(K, M):
    powers = np.geomspace(0.1, 300, K)
    link = sizes(K, 2, M, 2) | {"system.power": powers.tolist()}
    formula, G = reference("coded_multiplexing", "narrow", link)
    (arrived,), rates = (
        _precode_for_sum_capacity(G * np.sqrt(powers)[:, None, None], False),
        cp.Variable(K),
    )
    limits = []
    for group in (list(each) for n in range(K) for each in combinations(range(K), n + 1)):
        together = np.hstack(arrived[group])
        most = np.linalg.slogdet(np.eye(M) + together @ together.conj().T)[1]
        limits.append(cp.sum(rates[group]) <= most)
    least = optimum(cp.Minimize(2 * cp.sum(cp.exp(-rates / 2)) / K**2), limits)
    assert formula == pytest.approx(least, rel=1e-3)
    assert formula > 1.1 * 2 * np.exp(-most / K / 2) / K


def test_the_bound_is_that_of_the_python_call():
    formula, G = reference("lower_bound", "narrow", max_iterations=30)
    H, power = G[0] * 2 * np.sqrt(1.5), UNEQUAL["system.power"]
    assert formula == pytest.approx(ac.lower_bound(H, 2, power, 1.5, max_iterations=30), rel=1e-3)


def test_the_bound_for_one_budget_is_the_optimum_of_one_antenna():
    formula, G = reference("lower_bound", "pooled", sizes(3, 1, 1, 1), max_iterations=200)
    g = np.abs(G[..., 0, 0]) * np.sqrt(UNEQUAL["system.power"])

    def mse(x):
        gain, drive = x[:3, None], x[3:].reshape(3, 3)
        return (((gain * g * drive - 1) ** 2).sum() + (gain**2).sum()) / 3 / 9

    limit = {"type": "ineq", "fun": lambda x: 1 - (x[3:].reshape(3, 3) ** 2).mean(0)}
    best = minimize(mse, np.full(12, 0.5), method="SLSQP", constraints=limit, tol=1e-12).fun
    assert best * 0.99 < formula <= best * (1 + 1e-6)
    assert formula < reference("lower_bound", "band", sizes(3, 1, 1, 1))[0]


def test_coupled_antennas_count_as_matched():
    array = {"array.spacing": 0.2, "array.coupling": "dipoles", "array.efficiency": 0.9}
    receivers = {"receivers": {"digital": {"matching": True}}, "references.analog_tdma": {}}
    results = run(sizes(1, 2, 6, 2) | array | receivers)
    assert np.abs(db(results.mse_reference / results.mse_analytic)).max() < 0.01  # one device


def test_a_blocked_device_costs_its_whole_variance():
    H = gaussian(0, 2, 4, 2) * np.array([1e3, 0])[:, None, None]
    kinds = {name: {} for name in REFERENCE_TYPES}
    tables = {"system": {"streams": 2}, "channel": {"values": H}, "references": kinds}
    with pytest.warns(ac.InputWarning):
        results = ac.simulate(tables | {"run": {"blocks": 1}}, workers=1)
    np.testing.assert_allclose(results.mse_reference, 2 / 4, rtol=5e-3)
