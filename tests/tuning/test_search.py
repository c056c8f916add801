import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from support import RECORD, assert_mean, db, length, run, shared, sizes

import aircomp_sim as ac

REAL = {"bits": 3, "quality_factor": 50, "thermal_noise": True}
STEM = REAL | {"topology": "stem", "gain": "auto"}
LINK = sizes(4, 2, 12, 2) | length(2, 200)
CASES = {
    "no gain": (REAL, {}),
    "no gain at high SNR": (STEM | {"gain": "none", "bits": 5}, {"system.snr_db": 60}),
    "matrix": (STEM | {"gain": "matrix", "rf_noise_db": 0}, {}),
    "low SNR": (STEM, {"system.snr_db": -20}),
    "high SNR": (STEM, {"system.snr_db": 80}),
    "unequal powers": (STEM, {"system.power": [0.1, 1, 10, 100]}),
    "weak channels": (STEM, {"channel.gain_db": -100, "system.snr_db": 110}),
    "known faults": (STEM | {"stuck_open": 0.2, "calibrated": True}, {}),
    "varactor": ({"part": "varactor", "bits": 4, "gain": "auto"}, {}),
    "hybrid": ({"type": "hybrid", "bits": 2, "thermal_noise": True}, {}),
}


def mses(receivers, overrides=None):
    results = run(LINK | {"receivers": receivers} | (overrides or {}))
    assert results.validate()
    return results.mse_analytic[0]


def converged(keys, overrides=None):
    results = run(LINK | {"receivers": {"rx": keys}} | (overrides or {}))
    return results["points/0/receivers/rx/converged"][:]


@pytest.mark.parametrize("case", CASES)
def test_the_search_beats_rounding_in_every_block_and_converges(case):
    keys, overrides = CASES[case]
    receivers = {"aware": keys, "rounded": keys | {"tuning": "round"}}
    results = run(LINK | overrides | {"receivers": receivers})
    aware, rounded = results.mse_analytic[0]
    assert (aware < rounded).all()
    np.testing.assert_allclose(results["mse_expected"][0, 0], aware)
    assert results["points/0/receivers/aware/converged"][:].all()
    assert results.validate()


def test_a_search_that_hits_its_limit_says_so():
    limited = {"max_iterations": 24, "tolerance": 0.001}
    assert converged(limited | {"gain": "auto"}).all()
    assert not converged(limited | STEM).any()


def test_a_missing_gain_costs_little_at_any_snr_while_the_norm_limit_is_far():
    keys = STEM | {"bits": 6}
    fixed, free = mses(
        {"fixed": keys | {"gain": "none"}, "free": keys},
        {"system.snr_db": 70, "system.ap_antennas": 24},
    )
    assert (db(fixed / free) < 0.5).all()


def test_one_device_reaches_the_best_of_all_settings():
    """With one antenna and one stream, the MSE is 1 / (1 + SNR), and there are 8³ circuits."""
    levels = np.arange(-4, 4) / 2
    y1, y2, y3 = (1j * b + abs(b) / 5 for b in np.array(list(product(levels, repeat=3))).T)
    determinant = (1 + y1 + y3) * (1 + y2 + y3) - y3**2
    passed, reflected = 2 * y3 / determinant, 2 * (1 + y1 + y3) / determinant - 1
    best = (abs(passed) ** 2 / (1 - abs(reflected) ** 2 + 1e-300)).max()

    keys = STEM | {"quality_factor": 5, "max_susceptance": 2 / 50, "restarts": 8}
    results = run(sizes(1, 1, 1, 1) | RECORD | length(3, 1) | {"receivers": {"milac": keys}})
    snr = 10 / 4 * abs(results["points/0/channel"][:].ravel()) ** 2
    np.testing.assert_allclose(results.mse_analytic[0, 0], 1 / (1 + best * snr), rtol=1e-3)


def test_two_bit_shifters_come_near_the_best_of_all_phases():
    keys = {"hybrid": {"bits": 2, "restarts": 4}}
    results = run(sizes(1, 1, 7, 1) | RECORD | length(4, 1) | {"receivers": keys})
    phases = 1j ** np.array(list(product(range(4), repeat=7)))
    best = (abs(phases @ results["points/0/channel"][:][:, 0, :, 0].T) ** 2).max(0) / 7
    np.testing.assert_allclose(results.mse_analytic[0, 0], 1 / (1 + 10 / 4 * best), rtol=1e-3)


def test_a_blocked_device_costs_its_own_share_and_no_more():
    H = run(LINK | RECORD)["points/0/channel"][:]
    H[:, 0] = 0
    np.save("H.npy", H)
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    channel = {"channel": {"model": "file", "path": "H.npy", "axes": axes}}
    real, digital = mses({"real": STEM, "digital": {}}, channel) - 2 / 4**2
    assert (abs(db(real / digital)) < 2).all()


@pytest.mark.slow
def test_a_robust_design_expects_the_error_that_it_gets():
    pilots = {"csi.estimator": "lmmse", "system.snr_db": 0} | sizes(2, 1, 4, 1) | length(40, 20)
    results = run(pilots | {"receivers": {"milac": STEM | {"robust": True}}})
    assert_mean((results.mse_analytic - results["mse_expected"][:]).ravel(), 0)


@pytest.mark.parametrize(
    "keys", [STEM, {"part": "varactor", "bits": 4}, {"type": "hybrid", "bits": 1}], ids=str
)
def test_the_settings_for_pilots_give_better_estimates_than_rounded_ones(keys):
    receivers = {"aware": keys, "rounded": keys | {"tuning": "round"}}
    pilots = {"csi.estimator": "ls", "receivers": receivers, "system.ap_antennas": 11}
    results = run(LINK | RECORD | pilots)
    H = results["points/0/channel"][:]
    aware, rounded = (
        np.mean(abs(results[f"points/0/receivers/{name}/channel_estimate"][:] - H) ** 2)
        for name in receivers
    )
    assert aware < rounded / 2
    assert results.validate()


@pytest.mark.parametrize("gain", ["none", "auto", "matrix"])
def test_real_parts_follow_a_users_design_and_do_not_replace_it(gain):
    def half(H, streams, power, noise_variance):
        found = ac.design(H[:, :6], streams, power, noise_variance)
        return np.pad(found.aggregation, ((0, 0), (0, 6))), found.precoders

    ac.register_receiver("half", half, hardware="milac")
    own, fine = {"type": "half", "gain": gain}, {"bits": 12, "gain": gain}
    ideal, real, built_in = mses(
        {"ideal": own, "real": own | fine, "milac": fine}, {"system.power": 100}
    )
    assert (abs(db(real / ideal)) < 0.2).all()
    assert (db(real / built_in) > 2).all()


def test_another_solver_is_said_to_give_only_the_start():
    keys = STEM | {"solver": "ao-pgd", "max_iterations": 2}
    assert "gives only the start" in run({"receivers.milac": keys} | length(1, 1)).info()


@pytest.mark.slow
def test_the_best_known_circuits_are_matched():
    command = [sys.executable, "-B", shared("reference/circuits.py")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("better", [{"quality_factor": np.inf}, {"lna_gain_db": 30}], ids=str)
def test_coarse_parts_do_not_lose_by_adding_less_noise(better):
    """Whatever suits the noisier circuit suits this one too, so the search should find as much."""
    keys = STEM | {"bits": 2, "gain": "matrix", "quality_factor": 100}
    quiet = keys | better | {"thermal_noise": "lna_gain_db" in better}
    ours, noisy = mses({"quiet": quiet, "noisy": keys}, sizes(8, 2, 32, 2) | length(6, 20))
    excess = db(ours / noisy)
    assert excess.mean() < 2 * excess.std(ddof=1) / np.sqrt(len(excess))
