"""`Link.aggregate` against the formula, against `simulate`, and against plain NumPy."""

import pickle
import tracemalloc
from collections import deque
from fractions import Fraction

import numpy as np
import pytest
from support import SIGMAS, assert_mean, db, gaussian, length, run, scenario, sizes, slow_except

import aircomp_sim as ac

pytestmark = pytest.mark.filterwarnings("ignore:.*those means carry most of the answer")

QUIET = {"system.snr_db": 140, "receivers.milac.gain": "auto"}
PILOTS = {"csi.estimator": "ls"}
EFFECTS = {
    "passive": {"system.power": 1},
    "digital": {"receivers": {"digital": {"rf_noise_db": 0}}},
    "hybrid": {"receivers": {"hybrid": {"bits": 3, "thermal_noise": True}}},
    "faults": {"receivers.milac.component_tolerance": 0.05, "receivers.milac.gain": "matrix"},
    "motion": PILOTS | {"channel.doppler_hz": 20, "timing.design_latency_slots": 70},
    "rare scans": PILOTS | {"channel.doppler_hz": 5, "csi.scan_every_blocks": 2},
    "dropouts": {"devices.dropout_probability": 0.5, "devices.mean_absence_slots": 8},
    "phases": {"devices.phase_error_deg": 20},
    "truncated": {"receivers": {"digital": {"solver": "inversion", "truncation": 0.9}}},
}


def link(overrides=None):
    return ac.Link(scenario(overrides))


def correlated(*shape, seed=0):
    """Three devices, with unequal means and spreads."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape) + 0.7 * rng.standard_normal((3, *shape))
    return (X.T * [1, 3, 0.2] + [5, -2, 40]).T


@pytest.mark.slow_after_first
@pytest.mark.parametrize("unbiased", slow_except([True, False], 0))
@pytest.mark.parametrize("effect", EFFECTS)
def test_the_prediction_is_the_mean_error(effect, unbiased):
    air, X = link(EFFECTS[effect]), correlated(91)
    outs = [air.aggregate(X, [1, 2, 3], unbiased=unbiased) for _ in range(30)]
    for out in outs:
        np.testing.assert_allclose(out.exact, np.average(X, 0, [1, 2, 3]))
        assert out.mse == pytest.approx(np.mean((out.value - out.exact) ** 2))
        assert out.predicted_mse == pytest.approx(out.misalignment_mse + out.noise_mse)
    assert_mean([out.mse / out.predicted_mse for out in outs], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "X", slow_except([correlated(7), gaussian(0, 3, 7)], 0, ids=["real", "complex"])
)
def test_the_split_is_the_bias_and_the_variance_over_the_noise(X):
    """One long block keeps the channel, and so the design; the last slot is half empty."""
    air = link(length(1, 1000) | {"system.power": 1, "system.snr_db": 5} | sizes(3, 2, 2, 2))
    outs = [air.aggregate(X, function="sum", unbiased=False) for _ in range(200)]
    errors = np.array([out.value - out.exact for out in outs])
    bias = errors.mean(0)
    assert_mean((np.abs(errors - bias) ** 2).mean(1) * 200 / 199, outs[0].noise_mse)
    assert_mean((errors[::2] * errors[1::2].conj()).real.mean(1), outs[0].misalignment_mse)


def test_independent_data_meets_the_channels_and_the_formula_of_simulate():
    settings = length(3, 20_000) | {"system.snr_db": 0}
    out = link(settings).aggregate(gaussian(0, 3, 3 * 20_000 * 2), unbiased=False)
    formula = run(settings).mse_analytic.mean() / 2
    assert out.predicted_mse == pytest.approx(formula, rel=SIGMAS / np.sqrt(3 * 20_000))


@pytest.mark.parametrize("effect", ["passive", "hybrid", "dropouts", "truncated"])
def test_equal_inputs_come_back_right_apart_from_noise(effect):
    snr_db = 8 if effect == "dropouts" else 0  # a lone light device must be above the noise
    settings = EFFECTS[effect] | {"system.snr_db": snr_db}
    X = np.tile(np.random.default_rng(0).standard_normal(150), (3, 1))
    if effect == "truncated":
        settings |= {"receivers.digital.truncation": 0.6}
    out, shrunk = (link(settings).aggregate(X, [1, 2, 4], unbiased=u) for u in (True, False))
    assert out.misalignment_mse < 1e-20 < 1e-3 < shrunk.misalignment_mse


@pytest.mark.parametrize("effect", ["passive", "hybrid"])
def test_at_low_snr_no_stream_is_given_up(effect):
    """Undoing the shrinkage of such a stream would cost far more than plain inversion does."""
    settings = EFFECTS[effect] | sizes(3, 4, 32, 2) | {"system.snr_db": -25}
    X = np.tile(np.random.default_rng(0).standard_normal(1000), (3, 1))
    out = link(settings).aggregate(X)
    inverted = link(settings | {"receivers.*.solver": "inversion"}).aggregate(X)
    assert out.misalignment_mse < 1e-20
    assert db(out.noise_mse / inverted.noise_mse) < 1


@pytest.mark.slow
def test_the_controller_cannot_undo_what_it_does_not_know():
    X = np.tile(np.random.default_rng(0).standard_normal(150), (3, 1))
    faulty = {"receivers.milac.component_tolerance": 0.05}
    assert link(faulty).aggregate(X).misalignment_mse > 1e-5
    known = link(faulty | {"receivers.milac.calibrated": True})
    assert known.aggregate(X).misalignment_mse < 1e-20


def test_a_refit_behind_a_rare_scan_is_unbiased_too():
    X = np.tile(np.random.default_rng(0).standard_normal(400), (3, 1))
    settings = EFFECTS["rare scans"] | {"system.power": 0.1, "system.snr_db": 120}
    out = link(settings | {"channel.doppler_hz": 1e-6}).aggregate(X)
    assert out.mse < 1e-8


def test_the_design_spends_nothing_on_a_device_that_has_nothing_to_send():
    """Device 0 is 40 dB weaker. One antenna at high SNR: the weakest sender sets the noise."""
    settings = sizes(3, 1, 1, 1) | length(1, 1000) | QUIET | {"channel.gain_db": [-40, 0, 0]}
    X = gaussian(0, 3, 1000)
    X = (X - X.mean(1, keepdims=True)) / X.std(1, keepdims=True)
    results = run(settings | {"record.channels": True})
    gains = np.abs(results["points/0/channel"][0].ravel()) ** 2 * 10 / 4
    noise = results.attributes("points/0")["noise_variance"]
    for weights, spreads in [([1, 1, 1],) * 2, ([0, 1, 2], [1, 1, 1]), ([1, 1, 1], [0, 1, 5])]:
        out = link(settings).aggregate(7 + X * np.c_[spreads], weights)
        wanted = np.multiply(weights, spreads) / sum(weights)
        assert out.noise_mse == pytest.approx(noise * (wanted**2 / gains).max(), rel=2e-3)


@pytest.mark.parametrize("size", [1e-9, 1e-120, 1e100])
@pytest.mark.parametrize("function", ["mean", "norm"])
def test_there_is_no_absolute_floor(size, function):
    X = correlated(200)
    small, usual = (link().aggregate(X * each, function=function) for each in (size, 1))
    assert db(small.mse / size**2 / usual.mse) == pytest.approx(0, abs=1e-3)


def test_constant_devices_are_exact_and_still_take_their_time():
    out = link().aggregate(np.full((3, 9), 0.1) * [[1], [2], [6]])
    np.testing.assert_allclose(out.value, 0.3, rtol=1e-15)
    assert (out.mse, out.predicted_mse, out.slots) == (0, 0, 3)
    with pytest.warns(ac.InputWarning, match="exchanged without error"):
        assert link().aggregate([1, 2, 6]).value == pytest.approx(3)


@pytest.mark.parametrize(
    ("given", "returned", "slots"),
    [
        (np.float16, np.float32, 8),
        (np.float32, np.float32, 8),
        (np.longdouble, np.longdouble, 8),
        (np.int8, np.float64, 8),
        (bool, np.float64, 8),
        (object, np.float64, 8),
        (np.complex64, np.complex64, 15),
    ],
)
def test_any_shape_and_type(given, returned, slots):
    X = np.asfortranarray(correlated(2, 3, 5).round().astype(given))
    out = link(QUIET).aggregate(X)
    assert (out.value.dtype, out.exact.dtype, out.slots) == (returned, returned, slots)
    np.testing.assert_allclose(out.value, X.astype(complex).mean(0), atol=1e-4)


def test_anything_that_numpy_converts():
    out = link(QUIET).aggregate([range(4), (1, 1, 1, Fraction(1)), np.array([2, 1, 0, 2])])
    np.testing.assert_allclose(out.value, [1, 1, 1, 2], atol=1e-5)


W = np.array([1.0, 2.0, 4.0])
FUNCTIONS = {
    "sum": lambda X: W @ X,
    "geometric_mean": lambda X: np.prod(X ** W[:, None], 0) ** (1 / 7),
    "norm": lambda X: np.linalg.norm(np.sqrt(W)[:, None] * X, axis=0),
    "majority": lambda X: np.sign(W @ np.sign(X)),
    (np.reciprocal, np.reciprocal): lambda X: 7 / (W @ (1 / X)),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: str(each)[:14])
def test_functions_beyond_the_mean(function):
    X = np.random.default_rng(0).uniform(0.5, 3, (3, 50)) - 1.7 * (function == "majority")
    out = link(QUIET).aggregate(X, W, function)
    np.testing.assert_allclose(out.exact, FUNCTIONS[function](X))
    np.testing.assert_allclose(out.value, out.exact, rtol=1e-4)
    assert np.isnan(out.predicted_mse) == (function != "sum")


def test_a_tie_stays_a_tie_and_a_noisy_norm_stays_real():
    X = np.random.default_rng(0).integers(-1, 2, (3, 200))
    np.testing.assert_array_equal(
        link(QUIET).aggregate(X, function="majority").value, np.sign(X.sum(0))
    )
    assert link({"system.snr_db": -10}).aggregate(X * 1j, function="norm").value.min() == 0


def spoiled(value):
    X = np.ones((3, 4, 5)) + np.arange(5)
    X[1, 2, 3] = value
    return X


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([spoiled(np.nan)], r"X\[1, 2, 3\] is nan"),
        ([spoiled(-np.inf), None, "norm"], r"X\[1, 2, 3\] is -inf"),
        ([spoiled(1e200)], r"X\[1, 2, 3\] is 1e\+200: .* at most 1e\+150"),
        ([np.ma.masked_equal(spoiled(-9), -9)], r"X\[1, 2, 3\] is nan"),
        ([np.ones((4, 3))], r"shape \(4, 3\): axis 0 .* 3 devices"),
        ([np.ones((3, 0))], "nothing to send"),
        ([[[1, 2], [3, 4], [5]]], r"device 2 has \(1,\)"),
        ([[["a"], ["b"], ["c"]]], "must be one array of numbers"),
        ([spoiled(1), [1, 1, -2]], r"weights\[2\] = -2"),
        ([spoiled(1), [1, np.nan, 1]], r"weights\[1\] = nan"),
        ([spoiled(1), [1, 1]], "3 devices"),
        ([spoiled(1), [0, 0, 0]], "all 0"),
        ([spoiled(0), None, "geometric_mean"], r"X\[1, 2, 3\] is 0.0: .* above 0"),
        ([spoiled(1) * 1j, None, "majority"], "is complex"),
        ([spoiled(1) > 2, None, "majority"], "give votes as"),
        ([spoiled(-1), None, (np.sqrt, np.square)], r"before\(X\)\[1, 2, 3\] is nan"),
        ([spoiled(1), None, (np.sqrt, str)], r"after\(mean\) must be"),
        ([spoiled(1), None, "median"], "did you mean mean"),
        ([spoiled(1), None, np.log], "a pair"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) else "",
)
def test_bad_input_is_named_and_leaves_the_link_as_it_was(arguments, message):
    air = link()
    with pytest.raises(ac.InputError, match=message):
        air.aggregate(*arguments)
    assert air.aggregate(spoiled(1)).mse == link().aggregate(spoiled(1)).mse


def test_the_receiver_and_the_point_are_chosen_and_checked():
    study = scenario({"receivers": {"digital": {}, "hybrid": {}}, "sweep.system.snr_db": [0, 40]})
    X = correlated(400)
    low, high = (ac.Link(study, "hybrid", point).aggregate(X).predicted_mse for point in (0, 1))
    assert db(low / high) > 30
    with pytest.raises(ac.InputError, match=r"'milac' is not in this scenario.* digital, hybrid"):
        ac.Link(study)
    with pytest.raises(ac.InputError, match="point = 2: must be from 0 to 1"):
        ac.Link(study, "digital", 2)


def test_calls_go_on_in_time_and_wait_for_pilots_and_designs():
    """A block has 50 slots, of which 18 are pilots; a slot carries 4 real numbers."""
    air = link(PILOTS | {"timing.design_latency_slots": 5})
    outs = [air.aggregate(correlated(4 * slots)) for slots in (10, 10, 40)]
    assert [out.slots for out in outs] == [10, 10, 40]
    passed = [18 + 5 + 10, 5 + 10, 2 + 18 + 32 + 18 + 8]  # the last design is made during pilots
    np.testing.assert_allclose([out.seconds for out in outs], np.multiply(passed, 1e-4))


@pytest.mark.parametrize(
    ("weights", "gains"), [([1000, 1, 1], 0), ([1, 1, 1], [0, -60, -60])], ids=["light", "weak"]
)
def test_the_devices_that_are_left_are_not_scaled_up_into_noise(weights, gains):
    settings = EFFECTS["dropouts"] | {"channel.gain_db": gains, "system.snr_db": 20}
    out = link(settings).aggregate(correlated(2000), weights)
    assert out.predicted_mse < out.exact.var()


def test_an_unreachable_device_of_weight_zero_does_not_count():
    settings = {"receivers.milac.solver": "inversion"}
    near, far = (
        link(settings | {"channel.gain_db": [0, 0, gain]}).aggregate(correlated(100), [1, 1, 0])
        for gain in (0, -200)
    )
    assert far.mse == near.mse


def test_an_outage_is_waited_out():
    settings = EFFECTS["dropouts"] | length(8, 50)
    present = run(settings | {"record.signals": True})["points/0/transmitting"][:].reshape(-1, 3)
    for weights in ([1, 1, 1], [0, 1, 0]):
        out = link(settings).aggregate(correlated(4 * 100), weights)
        assert out.seconds == pytest.approx(1e-4 * (np.flatnonzero(present @ weights)[99] + 1))


@pytest.mark.parametrize("effect", ["motion", "rare scans", "dropouts", "hybrid"])
def test_the_same_calls_give_the_same_bits_also_across_a_checkpoint(effect):
    first, second, X = link(EFFECTS[effect]), link(EFFECTS[effect]), correlated(130)
    earlier = [each.aggregate(X).value for each in (first, second)]
    later = [each.aggregate(X).value for each in (first, pickle.loads(pickle.dumps(second)))]
    np.testing.assert_array_equal(*earlier)
    np.testing.assert_array_equal(*later)
    assert (earlier[0] != later[0]).all()


def test_a_channel_file_ends_or_cycles_and_a_checkpoint_notices_its_change():
    np.save("h.npy", gaussian(0, 2, 3, 6, 2))
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    settings = {"channel": {"model": "file", "path": "h.npy", "axes": axes}, "run.blocks": None}
    air, X = link(settings), correlated(4 * 50)
    first, second = air.aggregate(X), pickle.loads(saved := pickle.dumps(air)).aggregate(X)
    with pytest.raises(ac.InputError, match="2 blocks end before this call does"):
        air.aggregate(correlated(4 * 50 + 1))
    assert air.aggregate(X).mse == second.mse
    cycling = link(settings | {"channel.cycle": True})
    assert [cycling.aggregate(X).predicted_mse for _ in range(3)][::2] == [first.predicted_mse] * 2
    np.save("h.npy", gaussian(1, 2, 3, 6, 2))
    with pytest.raises(ac.InputError, match="has changed since the link was saved"):
        pickle.loads(saved)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("function", ["mean", "sum", "norm"])
def test_memory_stays_within_three_times_the_input(function):
    X = np.random.default_rng(0).uniform(1, 2, (3, 600_000)).astype(np.float32)
    air = link(length(1, 50_000))
    tracemalloc.start()
    air.aggregate(X, function=function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert X.nbytes + peak < 3 * X.nbytes


@pytest.mark.parametrize("nest", [list, tuple, deque, lambda rows: [[row] for row in rows]])
def test_masks_are_honoured_within_a_list(nest):
    rows = [np.ma.masked_equal(row, -9999) for row in ([1, 2, 3], [4, -9999, 6], [7, 8, 9])]
    with pytest.raises(ac.InputError, match=r"X\[1, (0, )?1\] is nan"):
        link().aggregate(nest(rows))
    with pytest.raises(ac.InputError, match=r"H must be finite.*\[1, 0, 1\]"):
        ac.design([[row] for row in rows], 1, 1, 1)


def test_a_link_whose_channels_are_an_array_goes_on_alike_after_it_was_pickled():
    first = ac.Link({"system": {"streams": 1}, "channel": {"values": gaussian(0, 4, 3, 5, 2)}})
    X = gaussian(1, 3, 20)
    first.aggregate(X)
    again = pickle.loads(pickle.dumps(first))
    np.testing.assert_array_equal(again.aggregate(X).value, first.aggregate(X).value)
