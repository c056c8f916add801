import cvxpy as cp
import numpy as np
import pytest
from support import RECORD, db, gaussian, length, powers, run, scenario

import aircomp_sim as ac
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.problem import Band, Problem

S, K, M, N, L = 3, 2, 4, 2, 2
WIDE = {"ofdm.subcarriers": 6, "ofdm.spacing_hz": 2e6, "ofdm.cyclic_prefix_s": 2e-6}
WIDE |= {"channel.model": "tdl", "system.power": [10, 3, 20]} | RECORD | length(2, 40)
BOTH = {"sweep.ofdm.power_budget": ["subcarrier", "band"]}


def some_band():
    variances = np.random.default_rng(0).uniform(0.2, 1, (S, K))
    errors = np.full((S, K), 0.05)
    return Band(
        gaussian(1, S, K, M, N), L, [0.5, 30] / variances, np.ones(S), errors, variances, True
    )


def test_the_precoders_are_those_of_a_convex_solver():
    band, F = some_band(), 2 * gaussian(2, S, L, M)
    W, cost = {at: cp.Variable((N, L), complex=True) for at in np.ndindex(S, K)}, 0
    for (s, k), w in W.items():
        ridge = band.error_variance[s, k] * np.linalg.norm(F[s]) ** 2 / 16
        missed = cp.sum_squares(F[s] @ band.H[s, k] @ w / 4 - np.eye(L))
        cost += band.symbol_variance[s, k] * (missed + ridge * cp.sum_squares(w))
    budgets = [
        sum(cp.sum_squares(W[s, k]) / band.power[s, k] for s in range(S)) <= S for k in range(K)
    ]
    least = cp.Problem(cp.Minimize(cost), budgets).solve() + np.linalg.norm(F) ** 2 / 4

    ours = BandCost(band).precoders(F)
    assert (powers(ours) / band.power).mean(0).max() == pytest.approx(1)
    assert K**2 * sum(map(Problem.mse, band, F, ours)) == pytest.approx(least, rel=1e-5)
    assert BandCost(band)(F)[0].sum() == pytest.approx(least, rel=1e-5)


def test_the_gradient_agrees_with_finite_differences():
    cost, F, step = BandCost(some_band()), 2 * gaussian(2, S, L, M), 1e-5 * gaussian(3, S, L, M)
    change = (cost(F + step)[0] - cost(F - step)[0]).sum() / 2
    assert change == pytest.approx(2 * np.vdot(cost(F)[1], step).real, rel=1e-4)


def test_one_antenna_reaches_the_closed_form():
    """With one device the MSE is the mean of 1 / (1 + SNR), which a water-filling makes least."""
    link = {"system": {"devices": 1, "device_antennas": 1, "ap_antennas": 1, "streams": 1}}
    settings = {
        "receivers": {"digital": {}, "milac": {"gain": "auto"}},
        "ofdm.power_budget": "band",
    }
    results = run(WIDE | link | settings | {"system.snr_db": 30})
    gains = np.abs(results["points/0/channel"][:].reshape(2, 6)) ** 2 * 1000 / 4
    level = (1 + (1 / gains).mean(1)) / (gains**-0.5).mean(1)
    assert (level[:, None] * gains**0.5 > 1).all()
    least = (gains**-0.5).mean(1) / level
    np.testing.assert_allclose(results.mse_analytic[0], [least, least], rtol=0.005)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "receiver",
    [
        {"type": "digital"},
        {"type": "digital", "solver": "inversion"},
        {"type": "mine"},
        {},
        {"gain": "auto", "topology": "stem", "part": "varactor", "bits": 6},
        {"rf_chains": 3},
        {"type": "hybrid", "bits": 4},
        {"type": "hybrid", "topology": "subarrays"},
    ],
    ids=str,
)
def test_every_receiver_keeps_the_budget_and_gains_by_it(receiver):
    ac.register_receiver("mine", ac.design)
    results = run(WIDE | BOTH | {"receivers": {"milac": receiver}})
    used = powers(results["points/1/receivers/milac/precoders"][:])
    assert (used.mean(1) / [10, 3, 20]).max(1) == pytest.approx([1, 1], abs=1e-9)
    np.testing.assert_allclose(results["points/1/receivers/milac/peak_power"], used.max(1))
    alone, shared = results.summary()
    assert shared["peak_power_db"] == pytest.approx(db((used / [10, 3, 20]).max((1, 2)).mean()))
    assert shared["mse_analytic"] < alone["mse_analytic"]
    assert shared["mse_expected"] == pytest.approx(shared["mse_analytic"])
    assert results.validate()


@pytest.mark.parametrize("snr_db", [0, 20])
def test_data_keeps_the_budget_on_the_symbols_that_it_really_sends(snr_db):
    """The samples' size follows the subcarrier, so one unit for each would waste the power."""
    X = np.random.default_rng(0).normal(size=(40 * 2 * 24, 3))
    np.save("x.npy", X * np.tile(np.repeat([1, 3, 1, 0.3, 1, 2], 4), 80)[:, None])
    data = {"data.path": "x.npy", "data.axes": ["sample", "device"], "system.snr_db": snr_db}
    results = run(WIDE | BOTH | data | {"receivers.milac.gain": "auto"})
    W, symbols = results["points/1/receivers/milac/precoders"][:], results["points/1/symbols"][:]
    sent = (np.abs(W[:, None] @ symbols[..., None]) ** 2).sum((-1, -2)).mean(1) / [10, 3, 20]
    assert sent.mean(1).max(1) == pytest.approx([1, 1], abs=0.1)
    assert sent.mean(1).max() < 1 + 1e-9
    alone, shared = results.summary()
    assert shared["mse_analytic"] < alone["mse_analytic"]
    assert results.validate()


def test_it_needs_a_band():
    with pytest.raises(ac.InputError, match=r"no effect without ofdm\.subcarriers"):
        scenario({"ofdm.power_budget": "band"})
