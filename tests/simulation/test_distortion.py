"""Whole runs with converters and with the devices' amplifiers."""

import numpy as np
import pytest
from support import (
    RECORD,
    THREE,
    assert_mean,
    assert_same_bits,
    cli,
    db,
    gaussian,
    length,
    run,
    scenario,
    sizes,
    write_scenario,
)

import aircomp_sim as ac
from aircomp_sim.campaign import chunks

OWN = "points/0/receivers/digital/"
DIGITAL = {"receivers": {"digital": {"adc_bits": 2}}}
RAPP = {"devices.amplifier": "rapp", "devices.backoff_db": 0}
BAND = {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 1e6, "ofdm.cyclic_prefix_s": 2e-6}
BAND |= {"channel.model": "tdl"}
DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"]}


def signals(results):
    names = ("points/0/channel", OWN + "aggregation", OWN + "precoders")
    return [
        results[name][0]
        for name in (*names, "points/0/symbols", "points/0/noise", OWN + "estimate")
    ]


def test_the_time_samples_of_each_chain_are_quantised():
    H, F, W, symbols, noise, estimate = signals(run(DIGITAL | BAND | RECORD | length(1, 20)))
    y = (H @ W @ symbols[..., None])[..., 0].sum(2) / 2 + noise
    step = 0.99568669 * np.sqrt(((np.abs(H @ W / 2) ** 2).sum((1, 3)).mean(0) + 1) / 2)
    samples = np.fft.ifft(y, axis=1, norm="ortho") / step
    levels = [np.clip(np.floor(x), -2, 1) + 0.5 for x in (samples.real, samples.imag)]
    q = np.fft.fft(step * (levels[0] + 1j * levels[1]), axis=1, norm="ortho")
    np.testing.assert_allclose(estimate, (F @ q[..., None])[..., 0] / 6, atol=1e-5)


def test_the_time_samples_of_each_device_antenna_are_limited():
    link = {"receivers": {"digital": {}}, "devices.amplifier": "limiter", "devices.backoff_db": -3}
    H, F, W, symbols, noise, estimate = signals(run(link | BAND | RECORD | length(1, 20)))
    x = np.fft.ifft((W @ symbols[..., None]), axis=1, norm="ortho")
    x = np.fft.fft(x * np.minimum(1, np.sqrt(5 * 10**-0.3) / np.abs(x)), axis=1, norm="ortho")
    y = (H @ x).sum(2) / 2 + noise[..., None]
    np.testing.assert_allclose(estimate, (F @ y)[..., 0] / 6, atol=1e-10)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("stage", [{"receivers.*.adc_bits": 1}, {"receivers.*.adc_bits": 5}, RAPP])
@pytest.mark.parametrize(
    "link",
    [
        {"receivers.*.rf_noise_db": 0, "receivers.milac.rf_chains": 3},
        BAND | {"devices.timing_error_s": 2e-8, "devices.frequency_error_hz": 50},
        {"channel.doppler_hz": 20, "devices.dropout_probability": 0.2},
    ],
)
def test_the_formula_is_exact(stage, link):
    results = run(THREE | stage | link | length(1, 3000))
    assert [row["verdict"] for row in results.validate().rows] == ["agrees"] * 3
    for name, analytic in zip(results.receivers, results.mse_analytic[0, :, 0], strict=True):
        errors = results[f"points/0/receivers/{name}/squared_error"][0]
        assert_mean(errors[np.isfinite(errors)], analytic)


def test_one_chain_for_each_stream_loses_what_its_quantiser_loses():
    results = run(
        {"receivers.milac.gain": "auto", "sweep.receivers.milac.adc_bits": ["ideal", 3]}
        | {"system.streams": 1}
    )
    ideal, coarse = results.mse_analytic[:, 0]
    np.testing.assert_allclose(coarse, ideal + 0.03744 * (1 / 3 - ideal), rtol=1e-3)


@pytest.mark.parametrize("band", [{}, BAND])
def test_the_stage_allows_for_the_converters_and_knows_its_mse(band):
    ac.register_receiver("unaware", lambda *problem: ac.design(*problem, "digital"))
    link = {"receivers": {"digital": {}, "unaware": {}}, "receivers.*.adc_bits": 1}
    results = run(link | band | sizes(6, 2, 24, 2) | length(2, 2))
    aware, unaware = results.mse_analytic[0]
    assert (db(unaware / aware) > 0.2).all()
    np.testing.assert_allclose(results["mse_expected"], results.mse_analytic, rtol=1e-6)


def test_sixteen_bits_are_as_good_as_ideal():
    results = run(THREE | {"sweep.receivers.*.adc_bits": ["ideal", 16]} | length(1, 50))
    np.testing.assert_allclose(*results.mse_analytic, rtol=1e-3)


@pytest.mark.parametrize(
    "csi",
    [
        {"csi.estimator": "lmmse", "csi.pilot_repeats": 3},
        {"csi.estimator": "wiener", "csi.rounds": 8},
        {"csi.estimator": "wiener", "csi.comb": 2} | BAND | {"channel.model": "rayleigh"},
    ],
)
def test_the_estimators_count_the_distortion_of_their_pilots(csi):
    """They take the pilots' sum as Gaussian, and each chain's power as the mean: hence 25%."""
    link = RECORD | csi | sizes(8, 2, 4, 1) | {"system.snr_db": 40, "receivers.*.max_iterations": 1}
    results = run(
        link
        | {"receivers": {"digital": {}, "hybrid": {}}, "receivers.*.adc_bits": 2}
        | length(12, 200)
    )
    for name in results.receivers:
        own = f"points/0/receivers/{name}/"
        measured = np.mean(
            np.abs(results[own + "channel_estimate"][:] - results["points/0/channel"]) ** 2
        )
        assert measured > 30 * 4 / (1e4 * 8 * 8)  # of the noise alone, in eight rounds
        assert measured == pytest.approx(
            results[own + "estimate_error_variance"][:].mean(), rel=0.25
        )


@pytest.mark.parametrize("band", [{}, BAND])
def test_pilots_pass_through_the_amplifiers_with_a_constant_envelope(band):
    link = RECORD | RAPP | band | {"csi.estimator": "ls", "system.snr_db": 150} | length(1, 20)
    results = run(link | {"receivers": {"digital": {}}})
    wanted = results["points/0/channel"][:] * 2**-0.25
    np.testing.assert_allclose(results[OWN + "channel_estimate"], wanted, atol=1e-6)


@pytest.mark.parametrize("link", [DIGITAL | RAPP, DIGITAL | DATA, RAPP | DATA])
def test_a_row_without_an_exact_formula_says_so_and_never_agrees(link):
    np.save("x.npy", gaussian(0, 4000, 3) + gaussian(1, 4000, 1))
    results = run(link | length(4, 500))
    verdict = results.validate()
    (row,) = verdict.rows
    assert (row["verdict"], row["formula"]) == ("approximate", "approximate")
    assert str(verdict).splitlines()[-1].startswith("NOT TESTED")
    assert "quote the empirical one" in str(verdict.notes)
    assert abs(row["empirical_per_stream_db"] - row["analytic_per_stream_db"]) < 0.5


def test_the_other_rows_are_still_tested():
    outcome = cli(
        "run", write_scenario(THREE | RAPP | {"receivers.digital.adc_bits": 2}), "--no-plot"
    )
    assert outcome.status == 0
    assert "agree in 2 of 2 rows with data and an exact formula" in outcome.out


def test_the_gain_control_follows_data_that_is_alike_on_all_devices():
    """Such a sum is K times as strong as that of independent symbols, and must not be clipped."""
    X = np.tile(np.random.default_rng(0).normal(size=4000), (16, 1))
    link = (
        sizes(16, 1, 32, 1) | {"system.snr_db": 60, "receivers.milac.gain": "auto"} | length(1, 500)
    )
    out = ac.Link(scenario(link | {"receivers.milac.adc_bits": 4})).aggregate(X)
    assert out.mse == pytest.approx(0.01154, rel=0.25)  # 4000 samples, and heavy tails
    assert out.predicted_mse == pytest.approx(out.mse, rel=0.25)


def test_chunks_change_no_bit(monkeypatch):
    link = (
        THREE
        | RAPP
        | {"receivers.*.adc_bits": 3, "csi.estimator": "wiener", "channel.doppler_hz": 3}
    )
    run(link | length(2, 1100), "whole.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(link | length(2, 1100), "parts.h5")
    assert_same_bits("whole.h5", "parts.h5")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"receivers.milac.adc_bits": 17}, "1 to 16"),
        ({"receivers.milac.adc_full_scale": 3}, "no effect without adc_bits"),
        ({"devices.backoff_db": 3}, "no effect without devices.amplifier"),
    ],
)
def test_bad_keys_are_refused(settings, words):
    with pytest.raises(ac.InputError, match=words):
        scenario(settings)
