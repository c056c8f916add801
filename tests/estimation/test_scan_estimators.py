import numpy as np
import pytest
from support import (
    RECORD,
    THREE,
    assert_mean,
    assert_positive_mean,
    db,
    gaussian,
    length,
    run,
    scenario,
    sizes,
)

import aircomp_sim as ac
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.geometry import correlation_root
from aircomp_sim.estimation.spatial import SpatialEstimator

K, N, M, L = 3, 2, 7, 2
POWER, GAIN, NOISE = np.array([1.0, 4, 10]), np.array([1, 0.1, 10]), 2.0
LINK = sizes(K, N, M, L) | {
    "system.power": POWER,
    "system.noise_variance": NOISE,
    "channel.gain_db": db(GAIN),
    "receivers.*.max_iterations": 1,
}


def errors(results, name):
    """[entry, device]: the squared error of each entry of the estimate."""
    error = results[f"points/0/receivers/{name}/channel_estimate"][:] - results["points/0/channel"]
    return (np.abs(error) ** 2).mean((2, 3))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("estimator", "repeats"), [("ls", 1), ("ls", 3), ("lmmse", 1)])
def test_each_estimator_has_its_closed_form_error(estimator, repeats):
    csi = {"csi.estimator": estimator, "csi.pilot_repeats": repeats}
    results = run(THREE | LINK | RECORD | csi | length(60, 80))
    least_squares = 4 * NOISE / (POWER * K * repeats)
    expected = least_squares if estimator == "ls" else 1 / (1 / GAIN + 1 / least_squares)
    for name in results.receivers:
        assert_mean(errors(results, name), expected)
        claimed = results[f"points/0/receivers/{name}/estimate_error_variance"][0]
        np.testing.assert_allclose(claimed, expected, rtol=1e-6)
    assert results.validate()


@pytest.mark.parametrize("is_phase_known", [True, False])
@pytest.mark.parametrize("turn", [0, 0.8])
def test_lmmse_is_the_textbook_estimator_for_a_correlated_prior(is_phase_known, turn):
    combiner, noise = gaussian(0, 5, 4), np.diag([1.0, 2, 3, 1, 2])
    roots = correlation_root(Panel(1, 4), 0.9), correlation_root(Panel(1, 2), 0.6)
    roots = [root * np.exp(1j * turn * np.subtract(*np.indices(root.shape))) for root in roots]
    prior = Statistics(np.array([0.7]), gaussian(1, 1, 4, 2), *roots, is_phase_known)
    Z, energy = gaussian(2, 1, 5, 2), 1.5
    estimate = SpatialEstimator(combiner, noise).lmmse(Z, np.array([energy]), prior)

    R = 0.7 * np.kron(prior.ap_root @ prior.ap_root, (prior.device_root @ prior.device_root).T)
    mean = prior.mean.ravel()
    if not is_phase_known:
        R, mean = R + np.outer(mean, mean.conj()), 0 * mean
    A = np.kron(combiner, np.eye(2))
    gain = R @ A.conj().T @ np.linalg.inv(A @ R @ A.conj().T + np.kron(noise, np.eye(2)) / energy)
    np.testing.assert_allclose(estimate.H.ravel(), mean + gain @ (Z.ravel() - A @ mean))
    assert estimate.error_variance[0] == pytest.approx(np.trace(R - gain @ A @ R).real / 8)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "cause", [{"channel.doppler_hz": 1e-3}, {"channel.redraw_positions": True}]
)
def test_lmmse_must_measure_the_phase_of_a_line_of_sight_that_changes(cause):
    direct = {"channel.model": "rician", "channel.k_factor": 1e12, "csi.estimator": "lmmse"}
    settings = LINK | RECORD | direct | cause | length(150, 30)
    one_amplitude = 1 / (1 / GAIN + M * N * POWER * K / (4 * NOISE))
    assert_mean(errors(run(settings), "milac"), one_amplitude)
    told = run(settings | {"channel.line_of_sight": "still"} | length(2, 30))
    assert errors(told, "milac").max() < 1e-9


@pytest.mark.slow
def test_a_receiver_can_have_its_own_repeats():
    own = {"csi.estimator": "ls", "csi.pilot_repeats": 2, "receivers.digital.pilot_repeats": 8}
    results = run(THREE | LINK | RECORD | own | length(60, 80))
    for name, repeats in zip(results.receivers, (2, 8, 2), strict=True):
        assert_mean(errors(results, name), 4 * NOISE / (POWER * K * repeats))
    assert {row["pilot_share"] for row in results.summary()} == {48 / 80}
    assert results.validate()


def test_analog_receivers_pay_for_pilots_at_each_setting():
    results = run(THREE | LINK | {"csi.estimator": "ls", "run.slot_seconds": 1e-3} | length(2, 50))
    for row, pilots in zip(results.summary(), (K * N * 4, K * N, K * N * 4), strict=True):
        assert row["pilot_share"] == pilots / 50
        assert row["aggregations_per_second"] == pytest.approx((50 - pilots) / 50e-3)
        errors = results[f"points/0/receivers/{row['receiver']}/squared_error"][:]
        assert (np.isnan(errors) == (np.arange(50) < pilots)).all()


def test_a_frame_too_short_for_its_pilots_is_refused():
    with pytest.raises(ac.InputError, match=r"needs 24 slots for pilots.*at least 25"):
        scenario(LINK | {"csi.estimator": "ls"} | length(2, 24))


@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
def test_the_robust_design_beats_trusting_the_estimate_and_knows_its_mse(estimator):
    receivers = {"digital": {}, "robust": {"type": "digital", "robust": True}}
    settings = {"receivers": receivers, "csi.estimator": estimator, "system.snr_db": 0}
    results = run(sizes(3, 2, 16, 1) | length(80, 10) | settings)
    (naive, robust), expected = results.mse_analytic[0], results["mse_expected"][0]
    assert_positive_mean(naive - robust)
    assert_positive_mean(naive - expected[0])
    assert_mean(robust - expected[1], 0)
