"""Interferers in whole runs: their signals, and what receivers and references make of them."""

import numpy as np
import pytest
from scipy.special import j0
from support import (
    RECORD,
    assert_mean,
    assert_positive_mean,
    db,
    gaussian,
    length,
    run,
    scenario,
    sizes,
    slow_except,
)

import aircomp_sim as ac

pytestmark = pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")

K, M, L = 3, 8, 2
LINK = sizes(K, 2, M, L) | {"interference": {"sources": 2, "inr_db": 25}}
UNAWARE = {"type": "digital", "rejects_interference": False}
DIGITAL = {"receivers": {"digital": {}}}
BAND = {"ofdm.subcarriers": 8, "ofdm.spacing_hz": 5e5, "ofdm.cyclic_prefix_s": 5e-6}


def whitened_channels(results):
    H = results["points/0/channel"][:]
    G = results["points/0/interferer_channel"][:].swapaxes(1, 2)
    covariance = np.eye(M) + G @ G.conj().swapaxes(1, 2)
    return np.linalg.inv(np.linalg.cholesky(covariance))[:, None] @ H


def test_the_recorded_signals_add_up_and_the_designs_have_the_textbook_mse():
    results = run(LINK | RECORD | length(2, 100) | {"receivers": {"digital": {}, "u": UNAWARE}})
    assert results.validate()
    names = ("channel", "interferer_channel", "symbols", "interferer_symbols", "noise")
    H, g, s, u, n = (results[f"points/0/{name}"][:] for name in names)
    F, W, estimate = (
        results[f"points/0/receivers/u/{name}"][:]
        for name in ("aggregation", "precoders", "estimate")
    )
    y = np.einsum("bkml,btkl->btm", H @ W, s) / 2 + u @ g + n
    np.testing.assert_allclose(estimate, y @ F.swapaxes(1, 2) / (2 * K), atol=1e-9)

    aware = ac.design(whitened_channels(results), L, 10.0, 1.0, "digital").mse
    leak = (np.abs(F @ g.swapaxes(1, 2)) ** 2).sum((1, 2)) / (2 * K) ** 2
    unaware = ac.design(H, L, 10.0, 1.0, "digital").mse + leak
    np.testing.assert_allclose(
        db(results.mse_analytic[0]), db(np.array([aware, unaware])), atol=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"channel": {"cell_radius_m": 100, "gain_db": [0, 10, 20]}, "system.snr_db": 30},
        {"channel": {"model": "rician", "k_factor": 3}},
        {"channel": {"model": "tdl", "profile": "D"}} | BAND,
        {"channel": {"model": "cdl"}, "array": {"coupling": "dipoles", "efficiency": 0.5}},
    ],
)
def test_the_inr_holds_at_the_antennas_whatever_the_path_loss_and_the_elements(settings):
    cheap = {"receivers": {"digital": {"solver": "centroid"}}, "record.channels": True}
    results = run(LINK | length(300, 1) | cheap | settings)
    noise = 10 / 10 ** (settings.get("system.snr_db", 10) / 10)
    powers = np.abs(results["points/0/interferer_channel"][:].reshape(300, -1)) ** 2
    assert_mean(powers.mean(1), noise * 10**2.5)


@pytest.mark.slow
def test_interferers_leave_the_devices_channels_and_the_noise_as_they_are():
    with_them = run(LINK | RECORD | DIGITAL)
    without = run(sizes(K, 2, M, L) | RECORD | DIGITAL)
    for name in ("channel", "noise", "symbols"):
        np.testing.assert_array_equal(
            with_them[f"points/0/{name}"][:], without[f"points/0/{name}"][:]
        )


def leak_over_noise(results):
    """Each block's ‖F g‖² / ‖F‖², which is the interference at the outputs over the noise there."""
    F = results["points/0/receivers/digital/aggregation"][:]
    g = results["points/0/interferer_channel"][:].swapaxes(1, 2)
    return (np.abs(F @ g) ** 2).sum((1, 2)) / (np.abs(F) ** 2).sum((1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("error", [1e-3, 0.1, 1])
def test_an_error_in_the_told_channel_leaks_that_share_of_the_interference(error):
    """With so many antennas, the null is deep enough to leave nothing else."""
    interference = {"sources": 1, "inr_db": 40, "channel_error": error}
    settings = sizes(K, 2, 32, L) | RECORD | DIGITAL | length(200, 5)
    results = run(settings | {"interference": interference})
    assert results.validate()
    assert_mean(leak_over_noise(results), error * 1e4)
    assert_mean(results.mse_analytic[0, 0] - results["mse_expected"][0, 0], 0)


@pytest.mark.slow
def test_interferers_move_as_the_devices_do():
    settings = sizes(1, 2, 64, L) | length(2, 1) | {"record.channels": True}
    settings |= {"channel.doppler_hz": 200, "run.slot_seconds": 1e-3, "interference.sources": 32}
    g = run(settings | DIGITAL)["points/0/interferer_channel"][:].reshape(2, -1) / 10
    assert_mean((g[0] * g[1].conj()).real, j0(2 * np.pi * 0.2))


@pytest.mark.slow
def test_the_controller_expects_the_leak_of_an_interferer_that_moves_out_of_its_null():
    """The leak is some ten times the noise, and far above the ageing of the devices' channels."""
    settings = sizes(K, 2, 32, L) | DIGITAL | length(1, 100) | {"channel.doppler_hz": 0.4}
    settings |= {"run.slot_seconds": 1e-4, "interference": {"sources": 1, "inr_db": 50}}
    runs = [run(settings | {"seed": seed}) for seed in range(60)]
    assert all(results.validate() for results in runs[:5])
    analytic, expected = (
        np.array([results[name][0, 0, 0] for results in runs])
        for name in ("mse_analytic", "mse_expected")
    )
    assert_mean(analytic - expected, 0)
    assert expected.mean() > 5 * run(settings | {"interference": {}}).mse_analytic.mean()


ESTIMATORS = [
    {"csi.estimator": "ls"},
    {"csi.estimator": "lmmse"},
    {"csi.estimator": "lmmse", "channel.ap_correlation": 0.8, "interference.channel_error": 0.01},
    {"csi.estimator": "wiener"},
    {"csi.estimator": "wiener", "csi.rounds": 4, "channel.gain_db": [0, -10, 10]},
]


@pytest.mark.slow
@pytest.mark.parametrize("receiver", [{"type": "digital"}, {"rf_chains": 4}])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_knows_its_error(estimator, receiver):
    settings = LINK | length(150, 40) | {"record.channels": True, "receivers.milac": receiver}
    if estimator["csi.estimator"] == "wiener":  # Its claim rests on one random test signal.
        runs = [run(settings | estimator | length(3, 40) | {"seed": seed}) for seed in range(40)]
    else:
        runs = [run(settings | estimator)]
    differences = []
    for results in runs:
        assert results.validate()
        group = "points/0/receivers/milac"
        errors = np.abs(results[f"{group}/channel_estimate"][:] - results["points/0/channel"][:])
        claimed = results[f"{group}/estimate_error_variance"][:]
        difference = (errors**2).mean((1, 2, 3)) - claimed.mean(1)
        differences += list(difference) if len(runs) == 1 else [difference.mean()]
    assert_mean(differences, 0)


@pytest.mark.slow
def test_on_one_block_the_wiener_filter_equals_the_whitening_lmmse_estimator():
    """Cancelling and whitening are two forms of one estimator, up to the SNR's rounding."""
    settings = LINK | DIGITAL | length(3, 20) | {"record.channels": True}
    lmmse, wiener = (
        run(settings | csi)["points/0/receivers/digital/channel_estimate"][:]
        for csi in ({"csi.estimator": "lmmse"}, {"csi.estimator": "wiener", "csi.rounds": 1})
    )
    np.testing.assert_allclose(wiener, lmmse, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"csi.estimator": "lmmse"},
        {"csi.estimator": "wiener", "channel.doppler_hz": 2},
        {"csi.estimator": "wiener", "csi.comb": 2, "channel.model": "tdl"} | BAND,
        {"csi.estimator": "wiener", "channel.model": "cdl", "channel.doppler_hz": 2} | BAND,
    ],
)
def test_with_pilots_a_digital_receiver_loses_one_antenna_and_an_unaware_one_everything(settings):
    settings = sizes(K, 2, 32, L) | length(8, 60) | {"run.slot_seconds": 1e-5} | settings
    interfered = {"interference": {"sources": 1, "inr_db": 25}}
    results = run(settings | interfered | {"receivers": {"digital": {}, "u": UNAWARE}})
    assert results.validate()
    aware, unaware = db(
        results.mse_analytic[0].mean(1) / run(settings | DIGITAL).mse_analytic.mean()
    )
    assert aware < 1
    assert unaware > 10


@pytest.mark.slow
def test_interference_loads_the_adcs_unless_it_is_nulled_ahead_of_them():
    receivers = {"digital": {"adc_bits": 4}, "milac": {"gain": "matrix", "adc_bits": 4}}
    settings = sizes(K, 2, 32, L) | length(12, 500) | {"receivers": receivers}
    quiet = run(settings)
    loud = run(settings | {"interference": {"sources": 1, "inr_db": 40}})
    assert loud.validate()
    digital, milac = db(loud.mse_analytic[0] / quiet.mse_analytic[0])
    assert_positive_mean(digital - 10)
    assert_positive_mean(1 - milac)


def test_a_registered_method_gets_the_covariance_if_it_names_it():
    seen = []

    def whitening(H, streams, power, noise_variance, noise_covariance):
        seen.append(noise_covariance)
        T = np.linalg.inv(np.linalg.cholesky(noise_covariance))
        design = ac.design(T @ H, streams, power, 1.0, "digital")
        return design.aggregation @ T, design.precoders

    ac.register_receiver("whitening", whitening)
    ac.register_receiver("blind", lambda *problem: ac.design(*problem, "digital"))
    receivers = {"digital": {}, "whitening": {}, "blind": {}}
    results = run(LINK | length(1, 5) | {"record.channels": True, "receivers": receivers})
    g = results["points/0/interferer_channel"][0]
    np.testing.assert_allclose(seen[0], np.eye(M) + g.T @ g.conj())
    built_in, whitened, blind = db(results.mse_analytic[0, :, 0])
    assert abs(whitened - built_in) < 0.1
    assert blind > built_in + 10
    assert "blind: its method ignores the interference" in results.attributes()["warnings"]
    assert "whitening: its method ignores" not in results.attributes()["warnings"]


@pytest.mark.slow
def test_the_references_are_those_of_the_whitened_channel():
    names = ("lower_bound", "analog_tdma", "coded_tdma", "coded_multiplexing")
    settings = DIGITAL | length(2, 5) | {"references": {name: {} for name in names}}
    results = run(LINK | settings | {"record.channels": True})
    np.save("H.npy", whitened_channels(results))
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    channel = {"model": "file", "path": "H.npy", "axes": axes, "normalize": "none"}
    expected = run(sizes(K, 2, M, L) | settings | {"channel": channel}).mse_reference
    np.testing.assert_allclose(results.mse_reference, expected, rtol=0.02)


@pytest.mark.parametrize("channel", slow_except([{}, {"doppler_hz": 1e-3}], 0))
def test_a_link_predicts_its_error_under_interference(channel):
    link = ac.Link(scenario(LINK | length(1, 10**5) | {"receivers.u": UNAWARE, "channel": channel}))
    out = link.aggregate(gaussian(0, K, 4000))
    assert_mean((np.abs(out.value - out.exact) ** 2).reshape(-1, L).mean(1), out.predicted_mse)


def test_a_note_names_the_interference_that_ruins_a_result():
    notes = " ".join(run(LINK | length(1, 5) | {"receivers": {"u": UNAWARE}}).validate().notes)
    assert "receivers.u.rejects_interference = false" in notes


@pytest.mark.parametrize("key", ["interference.inr_db", "receivers.milac.rejects_interference"])
def test_its_keys_need_an_interferer(key):
    with pytest.raises(ac.InputError, match=r"no effect without interference\.sources"):
        scenario({key: 30 if "inr" in key else False})
