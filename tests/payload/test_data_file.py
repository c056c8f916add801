"""[data] through whole campaigns."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import (
    RECORD,
    SIGMAS,
    SMALL,
    THREE,
    assert_same_bits,
    cli,
    gaussian,
    length,
    run,
    scenario,
    shared,
)

import aircomp_sim as ac
from aircomp_sim.campaign import chunks
from aircomp_sim.estimation.frame import Frame

DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"], "run.blocks": None}
PILOTS = {"csi.estimator": "lmmse", "channel.doppler_hz": 10}
IN_TIME = [
    {},
    PILOTS | {"timing.design_latency_slots": 60},
    PILOTS | {"timing.design_latency_slots": 9, "csi.scan_every_blocks": 3},
    {"devices.dropout_probability": 0.4, "devices.mean_absence_slots": 5},
]


@pytest.fixture(autouse=True)
def readings(_own_folder):
    """Correlated between devices and in time, with a burst and an offset."""
    rng = np.random.default_rng(0)
    X = 280 + (rng.standard_normal((801, 1)) + 0.4 * rng.standard_normal((801, 3))).cumsum(0)
    X[300:320:4, 1] += 200
    np.save("x.npy", X)
    return X


@pytest.mark.slow_after_first
@pytest.mark.parametrize("effects", IN_TIME, ids=range(4))
@pytest.mark.parametrize("unbiased", [True, False])
def test_every_receiver_validates_and_gets_every_sample(effects, unbiased):
    results = run(THREE | DATA | effects | {"data.unbiased": unbiased, "data.weights": [1, 0, 2]})
    assert results.validate()
    slots, outages = (results[name][0].sum(1) for name in ("data_slots", "outage_slots"))
    assert (slots <= 201).all()
    assert (slots + outages >= 201).all()
    assert len(results.compare()) == 2


def test_the_file_can_be_recomputed_and_its_error_is_in_the_datas_unit(readings):
    weights = np.array([1, 2, 5]) / 8
    results = run(DATA | RECORD | {"data.weights": [1, 2, 5], "data.select.sample": "0:800"})
    about, milac = results.attributes("points/0"), "points/0/receivers/milac/"
    s, n, H = (results[f"points/0/{name}"][:] for name in ("symbols", "noise", "channel"))
    F, W, E, estimate = (
        results[milac + name][:] for name in ("aggregation", "precoders", "equaliser", "estimate")
    )
    clean = np.einsum("bij,bkjl,bskl->bsi", E @ F, H @ W, s) / 12
    np.testing.assert_allclose(estimate, clean + np.einsum("bij,bsj->bsi", E @ F, n) / 6, atol=1e-8)
    noise = about["noise_variance"] * (np.abs(E @ F) ** 2).sum((1, 2)) / 36
    expectation = (np.abs(clean - s.mean(2)) ** 2).sum(2).mean(1) + noise
    np.testing.assert_allclose(results.mse_analytic[0, 0], expectation)

    value = about["data_mean"] + np.sqrt(2) * about["data_unit"] * estimate.ravel().view(float)
    rmse = np.sqrt(np.mean((value - readings[:800] @ weights) ** 2))
    assert results.summary()[0]["data_rmse"] == pytest.approx(rmse)
    assert f"{rmse:.3g}" in str(results.validate())
    assert np.mean(np.abs(s) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("effects", IN_TIME[:3], ids=range(3))
def test_no_device_exceeds_its_budget_under_any_design(effects):
    power = np.array([10, 3, 20])
    results = run(THREE | DATA | RECORD | effects | {"system.power": power})
    latency, shares = effects.get("timing.design_latency_slots", 0), []
    for index, name in enumerate(results.receivers):
        home = f"points/0/receivers/{name}/"
        s = results[home + "symbols" if effects else "points/0/symbols"][:].reshape(-1, 3, 2)
        pilots = results["pilot_slots"][0, index]
        arrivals = 50 * np.arange(len(pilots)) + pilots + latency
        for W, part in zip(results[home + "precoders"][:], np.split(s, arrivals)[1:], strict=True):
            if len(part := part[np.isfinite(part).all((1, 2))]):
                sent = np.einsum("knl,skl->skn", W, part)
                shares.append(((np.abs(sent) ** 2).sum(2).mean(0) / power).max())
    assert max(shares) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("effects", IN_TIME[:2], ids=range(2))
def test_a_link_and_a_campaign_are_the_same_simulation(effects, readings):
    results = run(DATA | effects | {"data.select.sample": "0:800"})
    out = ac.Link(scenario(effects)).aggregate(readings[:800].T)
    assert results.summary()[0]["data_rmse"] ** 2 == pytest.approx(out.mse, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("effects", IN_TIME, ids=range(4))
def test_chunks_and_extension_change_no_bit(effects, monkeypatch):
    settings = THREE | DATA | RECORD | effects | {"data.cycle": True}
    run(settings | {"run.blocks": 7}, "whole.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(settings | {"run.blocks": 3}, "parts.h5")
    run(settings | {"run.blocks": 7}, "parts.h5")
    assert_same_bits("whole.h5", "parts.h5")


@pytest.mark.slow
def test_workers_share_a_long_block_and_a_sweep(monkeypatch):
    settings = DATA | length(2, 2500) | {"data.cycle": True, "sweep.data.unbiased": [True, False]}
    assert run(settings, "one.h5").validate()
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(settings, "two.h5", workers=2)
    assert_same_bits("one.h5", "two.h5")


def test_cycling_repeats_complex_samples_in_order():
    X = gaussian(0, 3, 7)
    np.save("x.npy", X)
    settings = {"data.axes": ["device", "sample"], "data.cycle": True, "record.signals": True}
    results = run(DATA | settings | {"run.blocks": 2})
    sent = results["points/0/symbols"][:].transpose(2, 0, 1, 3).reshape(3, -1)
    centred = X - X.mean(1, keepdims=True)
    np.testing.assert_allclose(sent, np.tile(centred, 29)[:, :200] / np.sqrt(np.var(centred)))


@pytest.mark.parametrize("unbiased", [True, False])
def test_the_controller_expects_what_independent_data_gets(unbiased):
    np.save("x.npy", gaussian(0, 40_000, 3) * [1, 2, 0.5])
    results = run(THREE | DATA | {"run.slots_per_block": 20_000, "data.unbiased": unbiased})
    expected = results["mse_expected"][:]
    np.testing.assert_allclose(results.mse_analytic, expected, rtol=SIGMAS / np.sqrt(20_000))


def test_a_receiver_that_finishes_early_keeps_its_rate():
    """201 slots of data. A block of 50 has 6 pilots for the digital receiver, and 18 otherwise."""
    rows = run(THREE | DATA | {"csi.estimator": "ls"}, "out.h5").summary()
    shares = [201 / (201 + 7 * 18), 201 / (201 + 5 * 6)]
    np.testing.assert_allclose([row["data_share"] for row in rows[:2]], shares)
    assert f"{shares[0] / shares[1]:.1%}" in cli("compare", "out.h5").out
    with pytest.raises(ac.InputError, match=r"finished\. Choose"):
        run(THREE | DATA | {"csi.estimator": "ls", "run.blocks": 2}, "out.h5")


def test_a_saved_link_does_not_need_the_data_file(readings):
    saved = pickle.dumps(link := ac.Link(scenario(DATA)))
    Path("x.npy").unlink()
    assert pickle.loads(saved).aggregate(readings.T).mse == link.aggregate(readings.T).mse


def test_a_block_in_which_nothing_deviates_is_exact():
    X = np.zeros((600, 3))
    X[:200] = np.tile([[1, 2, 3], [-1, -2, -3]], (100, 1))
    np.save("x.npy", X)
    results = run(DATA)
    assert (results.mse_empirical[0, 0] > 0).tolist() == [True, False, False]
    assert results.validate()


def test_the_stored_scenario_repeats_the_run_and_other_data_is_not_mixed_in(readings):
    first = run(DATA | {"run.blocks": 2}, "out.h5")
    assert "ends the run before the data, which fills 5" in first.validate().notes[0]
    Path("again.toml").write_text(first.scenario)
    np.testing.assert_array_equal(ac.simulate("again.toml").mse_empirical, first.mse_empirical)
    np.save("x.npy", readings + 1)
    with pytest.raises(ac.InputError, match="the data file's SHA-256 was"):
        run(DATA, "out.h5")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"run.blocks": 6}, "at most the 5 that the data file's 801 samples fill"),
        ({"system.devices": 4}, "the data file has 3"),
        ({"data.weights": [1, 2]}, "data.weights = .* has 2 entries"),
        ({"data.weights": 0}, "all 0"),
        ({"data.axes": None}, "data.axes must name the axes"),
        ({"data.path": None}, "data.axes = .* has no effect without data.path"),
        ({"data.path": "nan.npy"}, r"sample 1 of device 2, at the index \[1, 2\] .* is nan"),
        ({"data.path": "still.npy"}, "nothing would be sent"),
    ],
)
def test_faults_are_named_before_the_run(settings, message):
    np.save("nan.npy", [[1, 2, 3], [4, 5, np.nan]])
    np.save("still.npy", [[1, 2, 3]] * 2)
    with pytest.raises(ac.InputError, match=message):
        scenario(DATA | settings)


@pytest.mark.parametrize("scan_every", [None, 1, 3])
@pytest.mark.parametrize("latency", [0, 4, 17, 45])
def test_data_slots_are_counted_as_one_would_by_hand(scan_every, latency):
    frame = Frame(3, 4, scan_every, 20, latency)
    is_free = np.concatenate([np.arange(20) >= frame.pilot_slots(b) for b in range(12)])
    counts = np.cumsum(is_free & (np.arange(240) >= frame.pilot_slots(0) + latency))
    assert [frame.data_slots_before(slot + 1) for slot in range(240)] == counts.tolist()
    for wanted in range(1, 40):
        assert frame.blocks_needed_for(wanted) == np.searchsorted(counts, wanted) // 20 + 1


def test_real_temperatures_run_as_they_are():
    path = shared("data/molene_temperature.csv")
    tables = SMALL | {"data": {"path": str(path), "axes": ["sample", "device"]}, "run": {}}
    Path("s.toml").write_text(ac.Scenario(tables, {"system.devices": None}).to_toml())
    outcome = cli("run", "s.toml", "--no-plot")
    assert (outcome.status, outcome.err.count("arning")) == (0, 0)
    assert "744 samples from each of 37 devices" in outcome.out
