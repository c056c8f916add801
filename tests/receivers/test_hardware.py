import tracemalloc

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
    mse,
    run,
    sizes,
    transfer,
)

import aircomp_sim as ac

IMPERFECT = {
    "stem": {"topology": "stem"},
    "bits": {"bits": 4},
    "plain rounding": {"bits": 6, "tuning": "round"},
    "range": {"topology": "stem", "max_susceptance": 0.05, "gain": "auto"},
    "loss": {"quality_factor": 20},
    "faults": {"component_tolerance": 0.1, "stuck_open": 0.1},
    "all": {
        "topology": "stem",
        "bits": 5,
        "quality_factor": 40,
        "stuck_open": 0.05,
        "gain": "auto",
    },
}
NOISY = {
    "thermal": {"type": "milac", "quality_factor": 3, "thermal_noise": True, "gain": "auto"},
    "stem": {
        "type": "milac",
        "topology": "stem",
        "quality_factor": 3,
        "thermal_noise": True,
        "gain": "auto",
    },
    "milac": {"rf_noise_db": 3, "gain": "auto"},
    "digital": {"rf_noise_db": 3},
    "hybrid": {"rf_noise_db": 0, "insertion_loss_db": 3, "bits": 3, "thermal_noise": True},
}
MEDIUM = sizes(4, 2, 16, 2)


def analytic(receivers, overrides=None):
    """[receiver, block] on common channels."""
    settings = MEDIUM | length(12, 1) | {"receivers": receivers} | (overrides or {})
    return run(settings).mse_analytic[0]


@pytest.mark.parametrize("case", IMPERFECT)
def test_the_stored_f_is_the_one_that_the_circuit_has(case):
    results = run(RECORD | {"receivers": {"milac": IMPERFECT[case]}})
    group = "points/0/receivers/milac"
    F, W, Y = (results[f"{group}/{n}"][:] for n in ("aggregation", "precoders", "admittance"))
    gain = results[f"{group}/gain"][:][:, None, None] if f"{group}/gain" in results else 1
    np.testing.assert_allclose(gain * transfer(Y, 50.0, 2), F, atol=1e-9)
    formula = [mse(*each, 1.0) for each in zip(F, W, results["points/0/channel"][:], strict=True)]
    np.testing.assert_allclose(results.mse_analytic[0, 0], formula)
    assert results.validate()


def test_the_formula_includes_the_hardwares_own_noise():
    results = run(MEDIUM | RECORD | length(2, 5000) | {"receivers": NOISY})
    assert results.validate()
    for index, name in enumerate(NOISY):
        F, W = (results[f"points/0/receivers/{name}/{n}"][0] for n in ("aggregation", "precoders"))
        without = mse(F, W, results["points/0/channel"][0], 1.0)
        assert results.mse_analytic[0, index, 0] > 1.1 * without, "too weak a test of that noise"


def test_both_ideal_topologies_have_the_same_mse():
    full, stem = analytic({"full": {"topology": "full"}, "stem": {"topology": "stem"}})
    np.testing.assert_allclose(stem, full, rtol=1e-9)


@pytest.mark.parametrize(
    "keys", [{"topology": "full"}, {"topology": "stem"}, {"type": "hybrid"}], ids=str
)
def test_tuning_for_the_parts_beats_plain_rounding(keys):
    parts = keys | {"bits": 3}
    aware, rounded = analytic({"aware": parts, "rounded": parts | {"tuning": "round"}})
    assert_positive_mean(db(rounded / aware))


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_very_fine_parts_are_as_good_as_ideal_ones(topology):
    fine = {"topology": topology, "gain": "auto", "bits": 24, "quality_factor": 1e9}
    real, ideal = analytic({"real": fine, "digital": {}}, length(3, 1))
    np.testing.assert_allclose(real, ideal, rtol=5e-3)


def test_only_a_calibrated_controller_knows_the_faults():
    faults = {"component_tolerance": 0.2, "gain": "auto"}
    receivers = {"blind": faults, "calibrated": faults | {"calibrated": True}}
    results = run(MEDIUM | length(12, 1) | {"receivers": receivers})
    (blind, calibrated), expected = results.mse_analytic[0], results["mse_expected"][0]
    np.testing.assert_allclose(expected[1], calibrated)
    assert_positive_mean(db(blind / expected[0]))
    assert_positive_mean(db(blind / calibrated))


def test_phase_shifters_take_only_their_settings():
    results = run(RECORD | {"receivers": {"hybrid": {"bits": 2}}})
    analog, baseband, F = (
        results[f"points/0/receivers/hybrid/{n}"][:] for n in ("analog", "baseband", "aggregation")
    )
    np.testing.assert_allclose(analog**4, 1, atol=1e-12)
    np.testing.assert_allclose(baseband @ analog, F)


def test_chain_noise_at_a_digital_receiver_is_more_antenna_noise():
    noisy = analytic({"digital": {"rf_noise_db": 0}})
    np.testing.assert_allclose(noisy, analytic({"digital": {}}, {"system.noise_variance": 2.0}))


def test_insertion_loss_makes_chain_noise_stronger_by_as_much():
    lossy = {"type": "hybrid", "insertion_loss_db": 6, "rf_noise_db": -3}
    first, second = analytic({"lossy": lossy, "hybrid": {"rf_noise_db": 3}}, length(3, 1))
    np.testing.assert_allclose(first, second, rtol=1e-4)


@pytest.mark.slow
def test_chain_noise_keeps_the_gain_from_being_free():
    keys = {"rf_noise_db": 0}
    scalar = keys | {"gain": "auto"}
    receivers = {"plain": scalar | {"tuning": "round"}, "milac": scalar, "digital": keys}
    plain, milac, digital = analytic(receivers, length(80, 1))  # the search leaves a small gap
    assert_positive_mean(db(milac / digital))
    assert_positive_mean(db(plain / digital))
    assert_positive_mean(db(plain / milac))


def test_cost_counts_rf_chains_and_tunable_components():
    stem = {"receivers.stem.type": "milac", "receivers.stem.topology": "stem"}
    rows = run(sizes(2, 2, 64, 2) | length(1, 1) | THREE | stem).summary()
    costs = [(row["rf_chains"], row["tunable_components"]) for row in rows]
    assert costs == [(2, 2211), (64, 0), (2, 128), (2, 258)]


def test_a_large_stem_network_never_forms_a_dense_matrix():
    settings = sizes(2, 2, 1024, 2) | length(1, 10) | {"receivers.milac.topology": "stem"}
    tracemalloc.start()
    results = run(settings | {"receivers.milac.quality_factor": 100})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.validate()
    assert peak < 8 * 1024**2


@pytest.mark.slow
@pytest.mark.parametrize("calibrated", [False, True])
def test_redrawn_parts_fail_anew_in_each_block(calibrated):
    faulty = RECORD | {"receivers.milac.stuck_open": 0.3, "receivers.milac.calibrated": calibrated}
    one, many = (
        run(faulty | length(40, 20) | {"receivers.milac.redraw_parts": each})
        for each in (False, True)
    )
    rows, columns = np.triu_indices(8, 1)
    fixed, redrawn = (
        each["points/0/receivers/milac/admittance"][:][:, rows, columns] == 0
        for each in (one, many)
    )
    assert (fixed == fixed[0]).all()
    assert_mean(redrawn.ravel(), 0.3)
    assert_mean((redrawn[::2] & redrawn[1::2]).ravel(), 0.09)
    assert many.validate()


@pytest.mark.slow
@pytest.mark.parametrize(("streams", "dead"), [(2, [0]), (3, [1]), (3, [0, 1])])
@pytest.mark.parametrize("band", [None, 2])
def test_a_stem_with_a_dead_hub_antenna_keeps_up_with_the_full_network(streams, dead, band):
    H = gaussian(0, 2, 3, 8, 3)
    H[:, :, dead] = 0
    np.save("h.npy", H)
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    stem = {"type": "milac", "topology": "stem", "gain": "auto"}
    tables = {
        "system": {"streams": streams, "snr_db": 40},
        "channel": {"model": "file", "path": "h.npy", "axes": axes},
        "ofdm": {"subcarriers": band},
        "receivers": {"milac": {"gain": "auto"}, "stem": stem, "parts": stem | {"bits": 6}},
    }
    results = ac.simulate(tables, workers=1)
    full, ideal, real = db(results.mse_analytic[0].mean(1))
    assert abs(ideal - full) < (0.03 if band else 0.01)  # a drift of 0.02 dB is left as it is
    assert real - full < 0.3
    assert results.validate()
