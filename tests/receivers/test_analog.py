"""The amplifiers ahead of the network, and the stage behind it."""

import numpy as np
import pytest
from support import RECORD, assert_mean, length, run, sizes, transfer

import aircomp_sim as ac

ONE_PATH = sizes(1, 1, 1, 1) | RECORD | length(2, 20_000)


def friis(*stages):
    """The noise factor of stages (gain, noise factor) in a row."""
    total, gain = 1.0, 1.0
    for own_gain, factor in stages:
        total, gain = total + (factor - 1) / gain, gain * own_gain
    return total


def assert_noise_factor(results, factor):
    """One device with one antenna has the MSE 1 / (1 + SNR), and an exponential error."""
    mse = 1 / (1 + 10 / 4 * abs(results["points/0/channel"][:].ravel()) ** 2 / factor)
    np.testing.assert_allclose(results.mse_analytic[0, 0], mse, rtol=1e-3)
    assert_mean(results["points/0/receivers/rx/squared_error"][:].T / mse, 1)


@pytest.mark.parametrize("lna_db", [0, 7, 20])
def test_a_hybrid_chain_has_the_noise_of_friis(lna_db):
    keys = {"insertion_loss_db": 4, "thermal_noise": True, "rf_noise_db": 5, "lna_gain_db": lna_db}
    results = run(ONE_PATH | {"receivers": {"rx": keys | {"type": "hybrid"}}})
    stages = (10 ** (lna_db / 10), 1), (10**-0.4, 10**0.4), (1, 1 + 10**0.5)
    assert_noise_factor(results, friis(*stages))


@pytest.mark.parametrize("gain", ["auto", "matrix"])
@pytest.mark.parametrize("lna_db", [0, 10])
def test_a_milac_chain_has_the_noise_of_friis(lna_db, gain):
    """A passive network's noise factor is one over its available gain, |S21|² / (1 - |S22|²).

    The chain's noise is given for a matched source, so the mismatch raises it.
    """
    keys = {"part": "varactor", "series_resistance_ohm": 20, "rf_noise_db": 2, "gain": gain}
    results = run(ONE_PATH | {"receivers": {"rx": keys | {"lna_gain_db": lna_db}}})
    S = 2 * np.linalg.inv(np.eye(2) + 50 * results["points/0/receivers/rx/admittance"][:])
    delivered = 1 - abs(S[:, 1, 1] - 1) ** 2
    available = abs(S[:, 1, 0]) ** 2 / delivered
    assert (available < 0.8).all(), "too weak a test of the loss"
    stages = (10 ** (lna_db / 10), 1), (available, 1 / available), (1, 1 + 10**0.2 / delivered)
    assert_noise_factor(results, friis(*stages))


def test_amplifiers_lift_the_passive_floor_as_stronger_channels_do():
    weak = {"channel.gain_db": -40, "system.snr_db": 60}
    amplified = run(weak | {"receivers.milac.lna_gain_db": 30})
    stronger = run({"channel.gain_db": -10, "system.snr_db": 30})
    np.testing.assert_allclose(amplified.mse_analytic, stronger.mse_analytic, rtol=1e-6)
    assert (amplified.mse_analytic < run(weak).mse_analytic).all()
    assert amplified.validate()


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_an_ideal_milac_with_a_baseband_stage_is_digital_despite_noisy_chains(topology):
    milac = {"gain": "matrix", "rf_noise_db": 3, "topology": topology}
    results = run({"receivers": {"milac": milac, "digital": {"rf_noise_db": 3}}})
    np.testing.assert_allclose(*results.mse_analytic[0], rtol=2e-3)
    assert results.validate()


@pytest.mark.parametrize("parts", [{}, {"bits": 3}, {"bits": 8, "tuning": "round"}], ids=str)
def test_the_baseband_stage_times_the_circuit_is_f(parts):
    results = run(RECORD | {"receivers.milac": parts | {"gain": "matrix", "lna_gain_db": 6}})
    D, Y, F = (
        results[f"points/0/receivers/milac/{n}"][:]
        for n in ("baseband", "admittance", "aggregation")
    )
    np.testing.assert_allclose(D @ transfer(Y, 50.0, 2), F, atol=1e-9)
    assert results.validate()


def test_the_baseband_stage_is_the_best_digital_receiver_behind_the_circuit():
    keys = {"part": "varactor", "topology": "stem", "bits": 3, "gain": "matrix"}
    results = run(RECORD | length(1, 1) | {"receivers.milac": keys})
    Y = results["points/0/receivers/milac/admittance"][0]
    reflected = 2 * np.linalg.inv(np.eye(8) + 50 * Y)[6:, 6:] - np.eye(2)
    root = np.linalg.cholesky(np.eye(2) - reflected @ reflected.conj().T)
    H = np.linalg.solve(root, transfer(Y, 50.0, 2)) @ results["points/0/channel"][0]
    best = ac.design(H, 2, 10.0, 1.0, "digital", restarts=3, tolerance=1e-8)
    np.testing.assert_allclose(results.mse_analytic[0, 0, 0], best.mse, rtol=1e-3)


@pytest.mark.parametrize("csi", [{}, {"csi.scan_every_blocks": 2}], ids=str)
def test_amplifiers_also_help_the_pilots(csi):
    noisy = {"rf_noise_db": 20, "gain": "matrix"}
    receivers = {"amplified": noisy | {"lna_gain_db": 20}, "quiet": noisy | {"rf_noise_db": 0}}
    results = run({"csi.estimator": "lmmse", "receivers": receivers} | csi)
    np.testing.assert_allclose(*results.mse_analytic[0], rtol=1e-6)
    assert results.validate()
