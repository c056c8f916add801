"""[oscillators] in whole runs: data, pilots, robust designs and the Wiener filter."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from support import (
    CHEAP,
    RECORD,
    SMALL,
    assert_mean,
    assert_positive_mean,
    assert_same_bits,
    db,
    length,
    mse,
    run,
    scenario,
    sizes,
)

import aircomp_sim as ac

NOISY = {"oscillators": {"cfo_hz": 3, "linewidth_hz": 2, "jitter_deg": 3}}
TRACKED = NOISY | {"oscillators.cfo_hz": 350, "oscillators.sync_every_slots": 7}
DIGITAL = "points/0/receivers/digital/"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("oscillators", [NOISY, TRACKED])
def test_each_slot_has_the_mse_of_the_recorded_phases(oscillators):
    results = run(CHEAP | RECORD | oscillators | length(3, 20))
    H = results["points/0/channel"][2]
    F, W = (results[DIGITAL + name][2] for name in ("aggregation", "precoders"))
    rotations = np.exp(1j * results["points/0/oscillator_phase"][2])[..., None, None]
    expected = [mse(F, rotation * W, H, 1.0) for rotation in rotations]
    np.testing.assert_allclose(results[DIGITAL + "analytic_error"][2], expected, rtol=1e-9)
    assert results.validate()

    # Perfect CSI includes the phase at the block's start, so the design is right for that phase.
    at_start = np.exp(1j * results["points/0/oscillator_start_phase"][2])[:, None, None]
    assert mse(F, at_start * W, H, 1.0) == pytest.approx(results["mse_expected"][0, 0, 2])


@pytest.mark.slow
def test_the_keys_have_their_units_and_the_phase_goes_on_across_blocks():
    settings = CHEAP | sizes(1000, 1, 1, 1) | length(3, 5) | {"record.signals": True}
    settings |= {"system.carrier_hz": 2e9, "run.slot_seconds": 1e-3, "system.snr_db": 60}

    def phases(**keys):
        return run(settings | {"oscillators": keys})["points/0/oscillator_phase"][:].reshape(15, -1)

    seconds = 1e-3 * np.arange(15)
    assert_mean(phases(linewidth_hz=0.5).T ** 2, 2 * np.pi * 0.5 * seconds)
    assert_mean(phases(jitter_deg=4).T ** 2, np.radians(4) ** 2)
    by_cfo = phases(cfo_hz=2)
    assert_mean(by_cfo.T**2, (2 * np.pi * 2 * seconds) ** 2)
    np.testing.assert_allclose(by_cfo, np.outer(np.arange(15), by_cfo[1]))
    np.testing.assert_allclose(phases(cfo_ppm=1e-3), by_cfo)
    # With this much phase noise, only the latest measurement counts.
    measured = phases(linewidth_hz=100, sync_every_slots=1, sync_snr_db=40)
    assert_mean(measured.T**2, 1 / (2 * 1e4))


def test_the_pilots_are_rotated_too():
    settings = CHEAP | RECORD | NOISY | sizes(1, 1, 2, 1) | {"system.snr_db": 200}
    results = run(settings | {"csi.estimator": "ls", "csi.pilot_repeats": 5})
    rotation = np.exp(1j * results["points/0/oscillator_phase"][:, :5]).mean(1)
    expected = results["points/0/channel"][:] * rotation[..., None, None]
    np.testing.assert_allclose(results[DIGITAL + "channel_estimate"][:], expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("oscillators", [NOISY, TRACKED])
def test_workers_chunks_and_extending_change_nothing(oscillators, monkeypatch):
    settings = RECORD | oscillators | length(4, 2100) | {"run.slot_seconds": 1e-6}
    settings |= {"csi.estimator": "wiener", "channel.doppler_hz": 5, "receivers.milac.gain": "auto"}
    run(settings, "whole.h5")
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 1)
    run(settings | {"run.blocks": 2}, "parts.h5", workers=2)
    run(settings, "parts.h5", workers=2)
    assert_same_bits("whole.h5", "parts.h5")


@pytest.mark.slow
def test_a_link_keeps_its_oscillators_from_call_to_call():
    settings = {"system.snr_db": 80, "oscillators.cfo_hz": 2, "run.slots_per_block": 1000}
    link = ac.Link(scenario(CHEAP | settings))
    X = np.random.default_rng(0).normal(size=(3, 40))
    errors = np.array([link.aggregate(X).predicted_mse for _ in range(4)])
    # The calls take ten slots each, and the squared phase grows as the square of the time.
    squared_times = (np.arange(40).reshape(4, 10) ** 2).mean(1)
    np.testing.assert_allclose(db(errors[1:] / errors[3]), db(squared_times[1:] / 1198.5), atol=0.5)


def test_robust_needs_an_error_to_allow_for():
    with pytest.raises(ac.InputError, match="robust = True has no effect without imperfect CSI"):
        ac.Scenario(SMALL, {"receivers.milac.robust": True})


@pytest.mark.slow
@pytest.mark.parametrize("receiver", [{"type": "digital"}, {"type": "milac"}])
def test_a_robust_design_is_the_best_one_for_the_mean_mse_over_the_phases(receiver):
    """Another optimiser cannot improve on it, also where a passive MiLAC is at its limit."""
    settings = RECORD | sizes(2, 1, 2, 1) | length(1, 1) | {"system.power": 1.0}
    settings |= {"devices.phase_error_deg": 50, "receivers": {"a": receiver | {"robust": True}}}
    results = run(settings | {"receivers.a.tolerance": 1e-10})
    H = results["points/0/channel"][0]
    F, W = (results[f"points/0/receivers/a/{name}"][0] for name in ("aggregation", "precoders"))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def mean_mse(F, W):
        rotations = np.exp(1j * np.radians(50) * nodes)
        return np.average([mse(F, each * W, H, 0.1) for each in rotations], weights=weights)

    def feasible_mse(x):
        F, W = x.view(complex).reshape(2, 1, 2)
        if receiver["type"] == "milac":
            F = F / max(np.linalg.norm(F), 1)
        return mean_mse(F, (W / np.maximum(np.abs(W), 1)).reshape(2, 1, 1))

    assert results["mse_expected"][0, 0, 0] == pytest.approx(mean_mse(F, W), rel=1e-9)
    start = np.concatenate([F.ravel(), W.ravel()]).view(float)
    assert minimize(feasible_mse, start, method="Powell").fun > mean_mse(F, W) * (1 - 1e-4)


BAND = {"ofdm.subcarriers": 4, "channel.model": "tdl", "channel.delay_spread_s": 1e-8}
PHASE_ERRORS = {
    "released phase error": {"devices.phase_error_deg": 40},
    "released CFO": {"devices.frequency_error_hz": 100},
    "timing error": BAND | {"devices.timing_error_s": 1e-6, "ofdm.cyclic_prefix_s": 1e-5},
    "jitter and ADCs": {"oscillators.jitter_deg": 40, "receivers.*.adc_bits": 3},
    "phase noise": {"oscillators.linewidth_hz": 80},
    "tracked": {"oscillators": {"cfo_hz": 350, "linewidth_hz": 150, "sync_every_slots": 13}},
    "feedback": {"oscillators.jitter_deg": 40, "downlink.precoders": "feedback"}
    | {"downlink.feedback_bits": 3, "downlink.bits_per_symbol": 20},
    "jitter and reciprocity": {"oscillators.jitter_deg": 15}
    | {"downlink": {"precoders": "reciprocity", "power_db": 60}},
    "reciprocity": {"oscillators": {"linewidth_hz": 100, "sync_every_slots": 13}}
    | {"downlink": {"precoders": "reciprocity", "power_db": 60, "pilot_slots": 1}},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
@pytest.mark.parametrize("name", PHASE_ERRORS)
def test_a_robust_design_expects_its_mse_and_beats_the_plain_one(name):
    receivers = {"plain": {"type": "digital"}, "robust": {"type": "digital", "robust": True}}
    settings = sizes(3, 2, 4, 1) | length(300, 20) | {"receivers": receivers}
    results = run(settings | PHASE_ERRORS[name])
    plain, robust = results.mse_analytic[0]
    assert results.validate()
    assert_mean(robust - results["mse_expected"][0, 1], 0)
    assert_positive_mean(plain - robust)


@pytest.mark.slow
@pytest.mark.parametrize("doppler_hz", [0, 2])
@pytest.mark.parametrize("oscillators", [{"linewidth_hz": 10}, {"jitter_deg": 8}])
def test_the_wiener_filter_predicts_its_mse_and_is_no_worse_than_lmmse(doppler_hz, oscillators):
    """The filter's error model is approximate, so it is held to the 1 dB at which a note warns."""
    settings = sizes(6, 2, 16, 2) | length(80, 300) | {"run.slot_seconds": 2e-5}
    settings |= {"oscillators": oscillators, "channel.doppler_hz": doppler_hz}
    pair = {"digital": {}, "milac": {"gain": "auto"}}
    wiener = run(settings | {"receivers": pair, "csi": {"estimator": "wiener", "rounds": 12}})
    for row in wiener.summary():
        assert abs(row["expected_per_stream_db"] - row["analytic_per_stream_db"]) < 1
    if "linewidth_hz" in oscillators:  # Old pilots must count for less than new ones.
        csi = {"estimator": "lmmse", "pilot_repeats": 12}
        lmmse = run(settings | {"receivers": {"digital": {"robust": True}}, "csi": csi})
        assert_positive_mean(lmmse.mse_analytic[0, 0] - wiener.mse_analytic[0, 0])


@pytest.mark.slow
def test_the_wiener_filter_is_continuous_as_the_oscillators_become_perfect():
    settings = length(10, 100) | {"csi.estimator": "wiener", "channel.doppler_hz": 1}
    settings["receivers"] = {"digital": {}}
    perfect = run(settings).mse_analytic.mean()
    almost = run(settings | {"oscillators.linewidth_hz": 1e-9}).mse_analytic.mean()
    assert almost == pytest.approx(perfect, rel=1e-3)


@pytest.mark.slow
def test_a_still_line_of_sight_is_estimated_with_its_rotation():
    settings = {"channel": {"model": "rician", "k_factor": 100}, "csi.estimator": "lmmse"}
    settings |= {"receivers": {"digital": {}}, "run.slot_seconds": 1e-6} | length(20, 10**6)
    settings |= {"run.data_slots": 5, "channel.doppler_hz": 1e-6, "channel.line_of_sight": "still"}
    perfect = run(settings).mse_analytic.mean()
    # The phase turns freely from block to block, and hardly at all within the first few slots.
    assert db(run(settings | {"oscillators.cfo_hz": 1}).mse_analytic.mean() / perfect) < 3


def test_phase_noise_counts_towards_the_warning_on_ici():
    band = BAND | {"ofdm.spacing_hz": 15e3, "oscillators.linewidth_hz": 150 / np.pi * 3}
    with pytest.warns(ac.InputWarning, match=r"\[oscillators\].* at -20 dB"):
        ac.Link(scenario(band))


def test_a_tracker_that_would_slip_cycles_draws_a_warning():
    oscillators = {"linewidth_hz": 100, "sync_every_slots": 20}  # 1.26 rad² between measurements
    with pytest.warns(ac.InputWarning, match="would slip whole cycles"):
        ac.Link(scenario({"oscillators": oscillators}))
    with warnings.catch_warnings(action="error"):
        ac.Link(scenario({"oscillators": oscillators | {"sync_every_slots": 15}}))


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("oscillators", [{"linewidth_hz": 20}, {"jitter_deg": 10}])
def test_ls_expects_the_leakage_of_a_near_devices_pilots_into_a_far_ones(oscillators, repeats):
    settings = CHEAP | RECORD | sizes(4, 1, 2, 1) | length(400, 13) | {"system.snr_db": 60}
    settings |= {"channel.gain_db": [0, 0, -10, -40], "oscillators": oscillators}
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        results = run(settings | {"csi": {"estimator": "ls", "pilot_repeats": repeats}})
    rotation = np.exp(1j * results["points/0/oscillator_phase"][:, : 4 * repeats]).mean(1)
    errors = results[DIGITAL + "channel_estimate"][:]
    errors -= results["points/0/channel"][:] * rotation[..., None, None]
    claimed = results[DIGITAL + "estimate_error_variance"][0]
    assert_mean((np.abs(errors) ** 2).mean((2, 3)) / claimed, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
@pytest.mark.parametrize("oscillators", [{"cfo_ppm": 0.1}, {"linewidth_hz": 1e5}])
def test_csi_that_shows_nothing_gives_a_valid_run_with_unbiased_data(oscillators):
    np.save("x.npy", np.random.default_rng(0).normal(3, 1, (8000, 6)))
    settings = {"data.path": "x.npy", "data.axes": ["sample", "device"], "oscillators": oscillators}
    settings |= {"csi.estimator": "wiener", "receivers": {"milac": {}, "digital": {}}}
    assert run(settings | sizes(6, 2, 12, 2) | length(8, 200)).validate()
