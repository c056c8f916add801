"""The paper's setting, recomputed from the recorded signals."""

import numpy as np
import pytest
from scipy import stats
from support import (
    CHEAP,
    RECORD,
    THREE,
    assert_audit_passes,
    assert_mean,
    length,
    mse,
    run,
    sizes,
    transfer,
)

from aircomp_sim.beamforming import starts
from aircomp_sim.circuit.network import Network
from aircomp_sim.tuning import tuners


def test_the_estimate_follows_from_the_signals_and_the_component_values():
    results = run(RECORD | {"system.power": [1, 10, 30]} | length(2, 1500))
    H, s, n = (results[f"points/0/{name}"][:] for name in ("channel", "symbols", "noise"))
    group = "points/0/receivers/milac"
    W, Y = results[f"{group}/precoders"][:], results[f"{group}/admittance"][:]
    F = transfer(Y, 50.0, 2)

    y = np.einsum("bkmn,bknl,bskl->bsm", H, W, s) / 2 + n
    estimate = np.einsum("blm,bsm->bsl", F, y) / 6
    error = (np.abs(estimate - s.mean(2)) ** 2).sum(2)
    np.testing.assert_allclose(results[f"{group}/estimate"], estimate, atol=1e-10)
    np.testing.assert_allclose(results[f"{group}/squared_error"], error, atol=1e-10)
    np.testing.assert_allclose(results.mse_empirical[0, 0], error.mean(1))
    formula = [mse(*each, 41 / 30) for each in zip(F, W, H, strict=True)]
    np.testing.assert_allclose(results.mse_analytic[0, 0], formula)


def test_symbols_and_noise_are_fresh_circular_gaussians():
    results = run(RECORD | {"system.noise_variance": 0.3} | length(2, 1500))
    for name, variance in (("symbols", 1.0), ("noise", 0.3)):
        draws = results[f"points/0/{name}"][:].ravel()
        assert len(np.unique(draws)) == len(draws)
        assert (
            stats.kstest(draws.view(float), stats.norm(0, np.sqrt(variance / 2)).cdf).pvalue > 1e-5
        )
        assert_mean(draws**2, 0)


def test_a_wrong_component_shows_as_a_disagreement(monkeypatch):
    def sabotaged(F, wiring, array):
        found = realise(F, wiring, array)
        wrong = Network.from_values(wiring, found.network.values() * 1.5)
        return type(found)(wrong, found.rotation, wrong.response())

    realise = tuners.realise
    assert run(length(4, 500)).validate()
    monkeypatch.setattr(tuners, "realise", sabotaged)
    assert not run(length(4, 500)).validate()


def test_the_seed_decides_the_numbers():
    first, again, other = (run({"seed": seed}).mse_empirical for seed in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()


def test_points_and_receivers_share_their_draws():
    swept = run(RECORD | THREE | {"sweep.system.snr_db": [0, 20]})
    for name, factor in (("channel", 1), ("symbols", 1), ("noise", 10)):
        np.testing.assert_allclose(swept[f"points/0/{name}"], factor * swept[f"points/1/{name}"][:])
    alone = run({"system.snr_db": 20, "receivers": {"hybrid": {}}})
    np.testing.assert_array_equal(alone.mse_empirical[0, 0], swept.mse_empirical[1, 2])


def test_every_solver_runs_and_validates():
    solvers = {
        "milac": ["fast", "ao-pgd", "ao-sdp"],
        "digital": ["fast", "ao", "centroid"],
        "hybrid": ["fast", "ao"],
    }
    receivers = {
        f"{kind}-{solver}": {"type": kind, "solver": solver}
        | ({"max_iterations": 3} if "ao" in solver else {})
        for kind, names in solvers.items()
        for solver in names
    }
    verdict = run({"receivers": receivers} | length(2, 2000)).validate()
    assert [row["verdict"] for row in verdict.rows] == ["agrees"] * 8
    assert "milac-ao-pgd: 2 of 2 designs hit an iteration limit" in str(verdict)


def test_with_raw_path_loss_the_mse_is_near_l_over_k_and_the_output_says_why():
    results = run({"channel.gain_db": -100})
    np.testing.assert_allclose(results.mse_analytic, 2 / 3, rtol=1e-3)
    notes = " ".join(results.validate().notes)
    assert all(words in notes for words in ("near L/K", "noise_variance", 'gain = "auto"'))


def real_parts(**keys):
    return {
        "receivers": {
            "full": keys | {"type": "milac"},
            "stem": keys | {"topology": "stem", "gain": "auto"},
        }
    }


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "overrides",
    [
        sizes(20, 4, 64, 2) | THREE,
        sizes(4, 4, 12, 1) | {"system.power": [1, 5, 10, 40], "sweep.system.streams": [1, 2, 4]},
        real_parts(),
        real_parts(bits=5),
        real_parts(quality_factor=40, component_tolerance=0.05, stuck_open=0.02),
    ],
    ids=["paper", "unequal powers", "stem", "quantised", "lossy"],
)
def test_the_independent_audit_passes(overrides):
    run(RECORD | overrides, "out.h5")
    assert_audit_passes("out.h5")


def test_receivers_solve_a_common_problem_once_and_get_what_they_would_get_alone(monkeypatch):
    receivers = {name: {} for name in ("hybrid", "milac", "digital")} | {
        "noisy": {"type": "digital", "rf_noise_db": 0},
        "loose": {"type": "digital", "tolerance": 0.1},
    }
    alone = [run({"receivers": {name: keys}}).mse_empirical for name, keys in receivers.items()]
    calls, start = [], starts.balanced_directions
    monkeypatch.setattr(starts, "balanced_directions", lambda *a: calls.append(1) or start(*a))
    np.testing.assert_array_equal(run({"receivers": receivers}).mse_empirical, np.hstack(alone))
    assert len(calls) == 3 * 4  # different problems or options, times blocks


@pytest.mark.parametrize("doppler_hz", [3, 200])
def test_a_large_moving_link_follows_from_each_slots_channel(doppler_hz):
    """It is interpolated between nodes. Shorter blocks record the channel at their starts."""
    link = sizes(6, 2, 40, 2) | CHEAP | RECORD | {"channel.doppler_hz": doppler_hz}
    H = run(link | length(12, 100))["points/0/channel"][:]
    results = run(link | length(1, 1200))
    s, n = (results[f"points/0/{name}"][0, ::100] for name in ("symbols", "noise"))
    own = {k: results[f"points/0/receivers/digital/{k}"][0] for k in ("aggregation", "precoders")}
    F, W = own.values()
    y = np.einsum("skmn,knl,skl->sm", H, W, s) / 2 + n
    found = results["points/0/receivers/digital/estimate"][0, ::100]
    np.testing.assert_allclose(found, y @ F.T / 12, atol=1e-9)
    formula = results["points/0/receivers/digital/analytic_error"][0, ::100]
    np.testing.assert_allclose(formula, [mse(F, W, each, 1.0) for each in H], rtol=1e-8)
