"""Files, pilots, users' data, campaigns and plots on a link with subcarriers."""

import numpy as np
import pytest
from scipy.special import j0
from support import (
    CHEAP,
    RECORD,
    SIGMAS,
    assert_mean,
    assert_same_bits,
    cli,
    db,
    gaussian,
    length,
    run,
    scenario,
    shared,
    sizes,
    write_scenario,
)
from wideband_support import BAND, OFFSETS, QUICK, SLOT, arrays, from_file, of_receiver

import aircomp_sim as ac
from aircomp_sim.campaign import chunks
from aircomp_sim.channels.tr38901.profiles import tdl_profile

K, N, M, L, S = 3, 2, 6, 2, 4
ALL = BAND | {"receivers": QUICK}
ONE = BAND | CHEAP
FILE = RECORD | CHEAP | {"ofdm.spacing_hz": 30e3, "run.blocks": None}


def test_a_files_subcarrier_axis_may_stand_anywhere_and_be_selected():
    H = gaussian(0, M, 8, K, 2, N)
    axes = ("ap_antenna", "subcarrier", "device", "block", "device_antenna")
    results = run(FILE | from_file(H, *axes) | {"channel.select": {"subcarrier": "1:8:2"}})
    np.testing.assert_allclose(*arrays(results, "channel"), H[:, 1::2].transpose(3, 1, 2, 0, 4))
    assert results.attributes("points/0")["subcarriers"] == 4
    assert results.validate()


def test_a_file_without_that_axis_is_the_same_on_all_subcarriers():
    H = gaussian(0, 2, K, M, N)
    keys = from_file(H, "block", "device", "ap_antenna", "device_antenna")
    results = run(FILE | keys | {"ofdm.subcarriers": 3})
    np.testing.assert_allclose(*arrays(results, "channel"), np.stack([H] * 3, 1))


def test_a_file_refuses_another_number_of_subcarriers():
    with pytest.raises(ac.InputError, match=r"ofdm\.subcarriers = 5"):
        run(FILE | from_file(gaussian(0, 2, S, K, M, N)) | {"ofdm.subcarriers": 5})


def test_a_wideband_results_file_replays():
    first = run(ONE, "first.h5")
    again = run(FILE | {"channel": {"model": "file", "path": "first.h5"}})
    np.testing.assert_allclose(again.mse_analytic, first.mse_analytic)


def test_sionnas_uplink_runs_and_validates_as_it_is():
    axes = ["block", "ap_antenna", "device", "device_antenna", "block", "subcarrier"]
    path = shared("channels/sionna_uplink.npy")
    channel = {"model": "file", "path": str(path), "axes": axes, "normalize": "device"}
    tables = {"system": {"streams": 1}, "channel": channel, "record": {"channels": True}}
    results = ac.simulate(ac.Scenario(tables, {"receivers": QUICK} | length(2, 20)), workers=1)
    ratio = arrays(results, "channel")[0][1] / np.load(path)[0, 0, ..., 1, :].transpose(3, 1, 0, 2)
    scale = arrays(results, "channel_scale")[0]
    np.testing.assert_allclose(ratio / scale[:, None, None], 1, rtol=1e-5)
    assert results.validate()


@pytest.mark.parametrize(("name", "rounds"), [("digital", 1), ("milac", 3), ("hybrid", 2)])
def test_each_subcarrier_has_the_pilots_and_the_error_of_a_narrowband_link(name, rounds):
    """A MiLAC scans with the settings of the carrier, so its band must be narrow for this."""
    narrow = {"ofdm.spacing_hz": 3e3, "ofdm.cyclic_prefix_s": 1e-4, "channel.delay_spread_s": 1e-5}
    keys = {"csi.estimator": "ls", "system.noise_variance": 0.5, "receivers": {name: QUICK[name]}}
    results = run(BAND | narrow | keys | length(6, 30))
    assert (results["pilot_slots"][:] == rounds * K * N).all()
    error = of_receiver(results, name, "channel_estimate")[0] - arrays(results, "channel")[0]
    by_subcarrier = np.moveaxis(error, 1, -1).reshape(-1, S) / np.sqrt(4 * 0.5 / (10 * K))
    assert_mean(by_subcarrier[:, :, None] * by_subcarrier[:, None].conj(), np.eye(S))
    assert results.validate()


def test_the_estimator_knows_how_the_circuit_drifts():
    results = run(ALL | {"csi.estimator": "ls", "system.snr_db": 120})
    for name in QUICK:
        (estimate,) = of_receiver(results, name, "channel_estimate")
        np.testing.assert_allclose(estimate, *arrays(results, "channel"), atol=1e-4)


def test_a_data_file_fills_the_streams_then_the_subcarriers_then_the_slots():
    np.save("x.npy", X := gaussian(1, 2 * 20 * S * L, K))
    data = {"data.path": "x.npy", "data.axes": ["sample", "device"], "run.blocks": None}
    results = run(ALL | data)
    sent = np.moveaxis(*arrays(results, "symbols"), 3, -1).reshape(-1, K)
    for k in range(K):
        assert abs(np.corrcoef(sent[:, k], X[:, k])[0, 1]) == pytest.approx(1)
    assert results.validate()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", QUICK)
def test_a_link_fills_its_subcarriers_and_predicts_its_error(name):
    keys = {"receivers": {name: QUICK[name]}, "devices.timing_error_s": 1e-9} | length(2, 1000)
    air = ac.Link(scenario(BAND | keys))
    X = np.random.default_rng(0).standard_normal((K, 150)) + np.array([[5], [-2], [0]])
    outs = [air.aggregate(X) for _ in range(30)]
    np.testing.assert_allclose(outs[0].exact, X.mean(0))
    assert (outs[0].slots, outs[0].seconds) == (10, pytest.approx(10 * SLOT))
    assert_mean([out.mse / out.predicted_mse for out in outs], 1)


@pytest.mark.slow
def test_chunks_workers_and_an_extension_give_the_same_bits(monkeypatch):
    in_time = {"channel.doppler_hz": 2e4, "timing.design_latency_slots": 25, "csi.estimator": "ls"}
    in_time |= {"devices.dropout_probability": 0.2, "devices.timing_error_s": 1e-10}
    keys = ALL | in_time | {"receivers.digital.solver": "fast"} | length(4, 30)
    run(keys, "whole.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(keys | {"run.blocks": 2}, "cut.h5")
    run(keys, "cut.h5", workers=2)
    assert_same_bits("whole.h5", "cut.h5")


def test_a_scenarios_tdl_has_the_profiles_correlation_in_frequency():
    keys = ONE | {"channel.profile": "C", "channel.delay_spread_s": 4e-9} | sizes(8, 4, 32, 1)
    results = run(keys | length(2, 1) | {"ofdm.cyclic_prefix_s": 4e-8})
    H = np.moveaxis(*arrays(results, "channel"), 1, -1).reshape(-1, S)
    taps = tdl_profile("C")
    lags = np.subtract.outer(OFFSETS, OFFSETS)
    expected = (
        np.exp(-2j * np.pi * np.multiply.outer(lags, taps.delays * 4e-9)) @ taps.scattered_powers
    )
    assert_mean(H[:, :, None] * H[:, None].conj(), expected)


@pytest.mark.slow
def test_a_moving_tdl_has_the_jakes_autocorrelation():
    """Its sums of sinusoids may be off by the 0.03 that the manual states."""
    keys = ONE | {"channel.doppler_hz": 0.125 / SLOT, "ofdm.subcarriers": 2} | sizes(32, 4, 64, 1)
    with pytest.warns(ac.InputWarning, match="interference between subcarriers"):
        H = arrays(run(keys | length(12, 1)), "channel")[0][:, 0].reshape(12, -1)
    found = (H * H[0].conj()).mean(1)
    assert abs(found - j0(np.pi / 4 * np.arange(12))).max() < 0.03 + SIGMAS / H.shape[1] ** 0.5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"ofdm.spacing_hz": 15e3}, "has no effect without ofdm.subcarriers"),
        ({"devices.timing_error_s": 1e-9}, "has no effect without ofdm.subcarriers"),
        (BAND | {"ofdm.subcarriers": 200}, "reach below 0 Hz"),
        (BAND | {"run.slot_seconds": 1e-9}, "a slot is one OFDM symbol"),
        (BAND | {"channel.profile": "F"}, "channel.profile"),
        ({"receivers.milac.rf_chains": 1}, "must be from system.streams = 2 to"),
        ({"receivers.hybrid.rf_chains": 7}, "to its 6 antennas"),
    ],
)
def test_a_band_that_cannot_be_is_refused(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({}, None),
        ({"ofdm.cyclic_prefix_s": 1e-9}, "exceed the cyclic prefix"),
        ({"devices.timing_error_s": 1e-8}, "exceed the cyclic prefix"),
        ({"channel.doppler_hz": 1e6}, "interference between subcarriers"),
        ({"devices.frequency_error_hz": 1e6}, "interference between subcarriers"),
    ],
)
def test_a_run_warns_of_what_it_does_not_model(overrides, message):
    status, _, err = cli("run", write_scenario(ONE | overrides), "--no-plot", "--workers", 1)
    assert status == 0
    assert message in " ".join(err.split()) if message else "not modelled" not in err


def test_the_history_ends_at_the_mse_of_the_whole_band():
    results = run(BAND | {"receivers": QUICK | {"digital": {}}, "record.history": True})
    for index, name in enumerate(results.receivers):
        history, iterations = of_receiver(results, name, "history", "iterations")
        np.testing.assert_allclose(history[[0, 1], iterations - 1], results.mse_analytic[0, index])
    assert "4 subcarriers, 3e+07 Hz apart" in results.info()


def test_the_frequency_plot_shows_each_subcarriers_mean_over_the_data_slots():
    results = run(ALL | {"timing.design_latency_slots": 15})
    (axes,) = results.plot("band.png").axes
    assert axes.get_xlabel() == "Offset from 2.4 GHz (MHz)"
    for index, name in enumerate(QUICK):
        s, estimate = arrays(results, "symbols", f"receivers/{name}/estimate")
        errors = (abs(estimate - s.mean(3)) ** 2).mean(3).reshape(-1, S)[15:]
        markers = axes.lines[2 * index + 1]
        np.testing.assert_allclose(markers.get_xydata().T, [OFFSETS / 1e6, db(errors.mean(0))])


def test_the_frequency_plot_needs_subcarriers():
    with pytest.raises(ac.InputError, match=r"needs a run with ofdm\.subcarriers"):
        run(CHEAP).plot(kind="frequency")
