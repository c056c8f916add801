"""A rare scan for F, and one round of pilots through it in every block."""

import numpy as np
import pytest
from support import (
    RECORD,
    THREE,
    assert_mean,
    assert_same_bits,
    db,
    gaussian,
    length,
    mse,
    run,
    scenario,
    sizes,
    transfer,
)

import aircomp_sim as ac

GROUP = "points/0/receivers/milac"
RARE = {"csi.estimator": "ls", "csi.scan_every_blocks": 3, "channel.doppler_hz": 5}
ROUND, SCAN = 6, 18  # K N slots, and M / L times that


def from_file(H):
    np.save("h.npy", H)
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    channel = {"model": "file", "path": "h.npy", "axes": axes, "normalize": "none"}
    return {"channel": channel, "run.blocks": len(H), "csi.estimator": "ls"}


def test_only_analog_receivers_scan_and_only_in_every_nth_block():
    results = run(THREE | RARE | length(7, 50))
    analog = [SCAN + ROUND, ROUND, ROUND] * 2 + [SCAN + ROUND]
    assert results["pilot_slots"][0].tolist() == [analog, [ROUND] * 7, analog]
    always = run(THREE | RARE | length(7, 50) | {"csi.scan_every_blocks": None})
    np.testing.assert_array_equal(results.mse_empirical[0, 1], always.mse_empirical[0, 1])


def test_the_circuit_stays_between_scans_and_the_precoders_invert_what_is_behind_it():
    H = gaussian(0, 6, 3, 6, 2)
    clean = {"csi.scan_every_blocks": 3, "system.snr_db": 120, "receivers.milac.gain": "auto"}
    results = run(RECORD | from_file(H) | clean | {"system.streams": 1})
    Y, F, W = (results[f"{GROUP}/{name}"][:] for name in ("admittance", "aggregation", "precoders"))
    assert [(Y[b] == Y[b - 1]).all() for b in range(1, 6)] == [True, True, False, True, True]
    np.testing.assert_allclose(F[:, None] @ H @ W, 4, atol=1e-3)
    formula = [
        mse(*each, results.attributes("points/0")["noise_variance"])
        for each in zip(F, W, H, strict=True)
    ]
    np.testing.assert_allclose(results.mse_analytic[0, 0], formula, rtol=1e-6)


def test_a_round_has_the_error_of_least_squares():
    """One device inverts a channel g that it knows to within e, so it misses by e / |g|^2."""
    H = np.tile(gaussian(1, 1, 1, 4, 1), (400, 1, 1, 1))
    link = sizes(1, 1, 4, 1) | {"system.snr_db": 50, "receivers.milac.gain": "auto"}
    with pytest.warns(ac.InputWarning, match="identical repeats"):
        results = run(RECORD | from_file(H) | link | {"csi.scan_every_blocks": 400})
    F, W = (results[f"{GROUP}/{name}"][:] for name in ("aggregation", "precoders"))
    error = 4 * results.attributes("points/0")["noise_variance"] / results["points/0/power"][0]
    missed = np.abs((F @ H[0, 0] @ W[:, 0]).ravel() / 4 - 1) ** 2
    assert_mean(missed, error / np.linalg.norm(H[0]) ** 2)


def test_a_round_takes_out_the_floor_of_uncalibrated_parts():
    faulty = {"receivers.milac.component_tolerance": 0.1, "receivers.milac.gain": "auto"}
    settings = faulty | sizes(3, 2, 8, 1) | length(12, 60) | {"csi.estimator": "ls"}
    settings |= {"sweep.system.snr_db": [40, 60]}
    scan_alone, with_round = (
        db(np.median(run(settings | {"csi.scan_every_blocks": n}).mse_analytic[:, 0], 1))
        for n in (None, 1)
    )
    assert scan_alone[0] - scan_alone[1] < 1
    assert with_round[0] - with_round[1] > 18  # of the 20 dB, where noise alone is left
    assert with_round[0] < scan_alone[0] - 10


@pytest.mark.slow_after_first
@pytest.mark.parametrize("latency", [0, 40, 130])
@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
def test_it_validates_with_real_parts(estimator, latency):
    parts = {
        "receivers.*.bits": 5,
        "receivers.*.thermal_noise": True,
        "receivers.*.rf_noise_db": -3,
    }
    parts |= {"receivers.milac.quality_factor": 50, "receivers.milac.stuck_open": 0.05}
    timing = {"csi.estimator": estimator, "timing.design_latency_slots": latency}
    assert run(THREE | RARE | parts | timing | length(7, 100)).validate()


def test_a_round_waits_for_the_first_circuit():
    results = run(RARE | {"timing.design_latency_slots": 60} | length(5, 50))
    assert results["pilot_slots"][0, 0].tolist() == [SCAN, 0, ROUND, SCAN + ROUND, ROUND]


@pytest.mark.slow
@pytest.mark.parametrize("latency", [0, 45, 70, 100])
@pytest.mark.parametrize("on_file", [False, True])
def test_a_run_that_is_extended_between_two_scans_has_the_same_bits(on_file, latency):
    channel = from_file(gaussian(2, 8, 3, 6, 2)) if on_file else RARE
    timing = {"csi.scan_every_blocks": 3, "timing.design_latency_slots": latency}
    settings = THREE | RECORD | channel | timing
    run(settings | length(8, 50), "whole.h5")
    for blocks in (3, 4, 5, 8):
        run(settings | length(blocks, 50), "parts.h5")
    assert_same_bits("whole.h5", "parts.h5")


def test_a_block_must_hold_a_scan_and_a_round():
    with pytest.raises(ac.InputError, match=r"needs 24 slots for pilots.*at least 25"):
        scenario(RARE | length(2, 24))


def test_with_data_the_controller_does_not_learn_uncalibrated_faults():
    """At this SNR it expects only noise, through the circuit that its settings should give."""
    np.save("x.npy", gaussian(0, 150, 3))
    data = {"data.path": "x.npy", "data.axes": ["sample", "device"], "run.blocks": None}
    faults = {"receivers.milac.component_tolerance": 0.2, "receivers.milac.gain": "auto"}
    results = run(RARE | RECORD | data | faults | {"system.noise_variance": 1e-5})
    parts, gain, E = (results[f"{GROUP}/{name}"][:] for name in ("setting", "gain", "equaliser"))
    Y = 1j * (np.eye(8) * parts.sum(2, keepdims=True) - parts * (1 - np.eye(8)))
    believed = gain[:, None, None] * E @ transfer(Y, 50, 2)
    noise = 1e-5 * (np.abs(believed) ** 2).sum((1, 2)) / 36
    np.testing.assert_allclose(results["mse_expected"][0, 0], noise, rtol=0.01)
