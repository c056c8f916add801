"""A model's arrays through one call, against plain NumPy and against one call for each."""

import pickle
import subprocess
import sys
from collections import OrderedDict
from fractions import Fraction

import numpy as np
import pytest
from support import CHEAP, SMALL, assert_mean, length, run, scenario, sizes

import aircomp_sim as ac

pytestmark = [
    pytest.mark.filterwarnings("ignore:this result has an NMSE above 0 dB"),
    pytest.mark.filterwarnings("ignore:.*those means carry most of the answer"),
]

QUIET = {"system.snr_db": 160, "receivers.milac.gain": "auto"}
WEIGHTS = [1, 2, 5]
SCALES = {"fc.weight": 1e-3, "fc.bias": 1.0, "bn.running_mean": 1e4}
EFFECTS = [
    {"ofdm.subcarriers": 3, "channel.model": "tdl"},
    {"csi.estimator": "lmmse", "channel.doppler_hz": 5, "timing.design_latency_slots": 9},
    {"devices.dropout_probability": 0.3, "devices.mean_absence_slots": 6},
    {"devices.phase_error_deg": 10},
    {"system.streams": 1},
]


def link(overrides=None):
    return ac.Link(scenario(overrides))


def models(entries=200, seed=0):
    rng = np.random.default_rng(seed)
    return [
        {
            name: scale * rng.normal(3 * k, 1 + k, entries + n)
            for n, (name, scale) in enumerate(SCALES.items())
        }
        for k in range(3)
    ]


def mean_of(devices, name, weights=None):
    return np.average([each[name] for each in devices], 0, weights)


def mixed(k):
    rng = np.random.default_rng(k)
    return OrderedDict(
        w=rng.normal(size=(4, 5)).astype(np.float32).T,
        half=rng.normal(size=7).astype(np.float16),
        taps=rng.normal(size=(3, 2)) @ [1, 1j],
        huge=1e140 * rng.normal(size=6),
        tiny=1e-250 * rng.normal(size=6),
        flat=np.full(4, k + 0.5),
        scalar=np.array(k / 3),
        empty=np.zeros((0, 3)),
    )


@pytest.mark.parametrize("form", ["mappings", "lists", "tuples", "stacks", "nested"])
def test_each_form_comes_back_as_it_went_in(form):
    devices = list(map(mixed, range(3)))
    X = {
        "mappings": devices,
        "lists": [list(each.values()) for each in devices],
        "tuples": tuple(tuple(each.values()) for each in devices),
        "stacks": {name: np.array([each[name] for each in devices]) for name in devices[0]},
        "nested": [{"params": each} for each in devices],
    }[form]
    out = link(QUIET).aggregate(X, WEIGHTS)
    for result in (out.value, out.exact):
        assert type(result) is type(X if form == "stacks" else X[0])
        result = result["params"] if form == "nested" else result
        named = result if isinstance(result, dict) else dict(zip(devices[0], result, strict=True))
        assert list(named) == list(devices[0])
        for name, array in named.items():
            like, expected = devices[0][name], mean_of(devices, name, WEIGHTS)
            assert (type(array), array.dtype, array.shape) == (np.ndarray, like.dtype, like.shape)
            tolerance = max(1e-6, np.finfo(like.dtype).eps) * np.abs(expected).max(initial=0)
            np.testing.assert_allclose(array, expected, rtol=0, atol=tolerance)
    assert (out.slots, out.error_free_entries) == (-(-(20 + 7 + 6 + 12) // 4), 1)


def test_each_array_has_the_relative_error_of_a_call_of_its_own():
    """On one still channel. With one scale for all, the weights' error would be 1e13 times that."""
    still, devices = length(1, 10**6), models(4000)
    together = link(still).aggregate(devices, WEIGHTS)
    assert together.slots == -(-12_003 // 4)
    for name in SCALES:
        alone = link(still).aggregate([each[name] for each in devices], WEIGHTS)
        errors = (together.value[name] - together.exact[name]) ** 2
        assert_mean(errors / alone.predicted_mse, 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_the_prediction_is_the_mean_error_under_random_effects(seed):
    chosen = np.random.default_rng(seed).choice(EFFECTS, 3, replace=False)
    air, devices = link(CHEAP | {k: v for each in chosen for k, v in each.items()}), models(40)
    outs = [air.aggregate(devices, WEIGHTS, unbiased=bool(seed % 2)) for _ in range(25)]
    assert_mean([out.mse / out.predicted_mse for out in outs], 1)
    errors = np.concatenate(
        [outs[0].value[name] - mean_of(devices, name, WEIGHTS) for name in SCALES]
    )
    assert outs[0].mse == pytest.approx(np.mean(errors**2))


def test_what_is_equal_on_all_devices_comes_back_unchanged_and_takes_no_air_time():
    same = {
        "mask": np.triu(np.full((9, 9), -np.inf), 1),
        "frozen": np.linspace(0, 1, 90, dtype="f4"),
    }
    devices = models()
    out, bare = (
        link().aggregate([each | same for each in devices], WEIGHTS),
        link().aggregate(devices, WEIGHTS),
    )
    np.testing.assert_equal(out.value, bare.value | same)
    assert (out.slots, out.mse) == (bare.slots, bare.mse)
    assert not np.shares_memory(out.value["frozen"], same["frozen"])

    air = link()
    before, nothing = pickle.dumps(air), air.aggregate([same] * 3)
    assert (nothing.slots, nothing.seconds, nothing.mse, pickle.dumps(air)) == (0, 0, 0, before)


@pytest.mark.parametrize("weights", [[1, 1, 1], [0.1, 0.7, 1e-9], [3, 0, 1]])
@pytest.mark.parametrize("dtype", [np.int64, np.uint64, np.int8, bool])
def test_integers_are_averaged_exactly(dtype, weights):
    low, high = (0, 1) if dtype is bool else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    X = np.random.default_rng(0).integers(low, high, (3, 40), dtype, endpoint=True)
    X[:, 0] = high
    value = link().aggregate({"count": X}, weights).value["count"]
    shares = list(map(Fraction, weights))
    means = (sum(map(Fraction.__mul__, shares, column)) / sum(shares) for column in X.T.tolist())
    assert (value.tolist(), value.dtype) == (list(map(round, means)), dtype)


def test_integers_on_one_device_do_not_round_the_others_floats():
    X = [{"b": np.zeros(2, int)}, {"b": np.float32([1, 0])}, {"b": np.float32([0, 1])}]
    value = link(QUIET).aggregate(X).value["b"]
    np.testing.assert_allclose(value, np.float32([1 / 3] * 2), rtol=1e-6, strict=True)


def test_error_free_exempts_running_variances_or_what_it_names():
    variances = ("bn.running_var", "norm/moving_variance:0")
    devices = [
        each | {name: n + each["fc.bias"] ** 2 for n, name in enumerate(variances)}
        for each in models()
    ]

    def exact_ones(**options):
        out = link().aggregate(devices, WEIGHTS, **options)
        names = [
            n
            for n, v in out.value.items()
            if np.allclose(v, mean_of(devices, n, WEIGHTS), 1e-12, 0)
        ]
        return names, out.error_free_entries, out.slots

    assert exact_ones() == (list(variances), 402, 151)
    assert exact_ones(error_free=["fc.*"]) == (["fc.weight", "fc.bias"], 401, 151)
    assert exact_ones(error_free=[]) == ([], 0, 252)
    with pytest.warns(ac.InputWarning, match=r"matches no array. did you mean fc\.bias"):
        exact_ones(error_free="fc.bais")


def test_device_weights_are_the_gains_that_the_results_file_gives():
    weak = sizes(3, 2, 6, 2) | {"channel.gain_db": [0, -10, -25]} | length(1, 500)
    X = np.random.default_rng(0).normal(size=(3, 2000))
    np.save("x.npy", X)
    data = {"data.path": "x.npy", "data.axes": ["device", "sample"]}
    results = run(
        weak | data | {f"record.{name}": True for name in ("channels", "designs", "signals")}
    )
    E, F, W = (
        results[f"points/0/receivers/milac/{n}"][0]
        for n in ("equaliser", "aggregation", "precoders")
    )
    gains = (E @ F @ results["points/0/channel"][0] @ W / 4).diagonal(0, 1, 2).real
    energies = (np.abs(results["points/0/symbols"][0]) ** 2).sum(0)
    found = link(weak).aggregate(X).device_weights
    np.testing.assert_allclose(found, np.average(gains, 1, energies))
    assert found[2] < 0.8 < 1.1 < found[0]


def test_a_device_that_is_often_away_counts_less_and_one_without_data_counts_right():
    away = QUIET | {"devices.dropout_probability": 0.4, "devices.mean_absence_slots": 30}
    X = np.random.default_rng(0).normal(size=(3, 1200))
    out = link(away).aggregate(X)
    centred = X - X.mean(1, keepdims=True)
    own = np.linalg.lstsq(centred.T / 3, out.value - X.mean())[0]
    np.testing.assert_allclose(out.device_weights, own, atol=4.5 * np.sqrt(9 * out.mse / 1200))
    assert np.ptp(out.device_weights) > 0.3
    np.testing.assert_allclose(link(QUIET).aggregate(X, [1, 0, 1]).device_weights, 1, atol=1e-6)


A, B = np.arange(4.0), np.ones((2, 2))


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([{"a": A}] * 2, {}, "2 models: must have one for each of 3"),
        (
            [{"a": A}, {"a": A}, {"a": A, "b": B}],
            {},
            "device 2 has the array 'b', but not device 0",
        ),
        ([{"a": A}, {"a": B}, {"a": A}], {}, r"'a' has the shape \(4,\) on device 0, but \(2, 2\)"),
        ([{"a": A}, [A], {"a": A}], {}, r"X\[1\] = .* same form"),
        ([[A, B], [A, B], [A]], {}, "device 0 has the array '1', but not device 2"),
        (
            [{"a": A}, {"a": np.where(A == 2, np.inf, A)}, {"a": A}],
            {},
            r"'a' of device 1 is inf at \[2\]",
        ),
        ([{"a": A * np.nan}] * 3, {}, "'a' of device 0 is nan"),
        ([{"a": np.ma.masked_equal(A + k, 5)} for k in range(3)], {}, "'a' of device 2 is nan"),
        ([{"running_var": A * np.nan}] * 3, {}, "'running_var' of device 0 is nan"),
        ([{"a": "text"}] * 3, {}, "'a' of device 0 must be one array of numbers"),
        ({"a": A}, {}, r"X\['a'\] has the shape \(4,\)"),
        ([{}] * 3, {}, "holds no arrays"),
        ([{"a": A}] * 3, {"function": "norm"}, "a model can only be averaged"),
        ([{"a": A}] * 3, {"error_free": True}, "must be patterns"),
        ([A] * 3, {"error_free": ["a"]}, "X is one plain array"),
    ],
    ids=range(15),
)
def test_a_fault_is_named_and_the_link_stays_as_it_was(X, options, message):
    air = link()
    before = pickle.dumps(air)
    with pytest.raises(ac.InputError, match=message):
        air.aggregate(X, **options)
    assert pickle.dumps(air) == before


@pytest.mark.slow
def test_pytorch_is_never_imported():
    code = f"""
import sys, aircomp_sim as ac
sys.meta_path.insert(0, type("Spy", (), {{"find_spec": lambda name, *_: print(name)}}))
ac.Link({SMALL}).aggregate([{{"a": [1.0, k]}} for k in range(3)])
assert "torch" not in sys.modules
"""
    assert b"torch" not in subprocess.check_output([sys.executable, "-c", code])


def test_the_mse_is_that_of_the_arrays_as_they_are_returned():
    given = [{"w": each["fc.bias"].astype(np.float16)} for each in models(4000)]
    out = link(QUIET | {"system.snr_db": 80}).aggregate(given)
    errors = out.value["w"].astype(float) - out.exact["w"].astype(float)
    assert out.mse == pytest.approx(np.mean(errors**2))
    assert out.mse > 2 * out.predicted_mse, "too weak a test of the rounding"


def test_noise_does_not_take_a_mean_beyond_the_largest_float():
    rng = np.random.default_rng(0)
    given = [{"w": (65504 - 32 * rng.poisson(0.5, 500)).astype(np.float16)} for _ in range(3)]
    out = link({"system.snr_db": -5}).aggregate(given)
    assert out.value["w"].max() == 65504
    assert np.isfinite(out.mse)


def test_tied_weights_are_sent_once_and_stay_tied():
    plain = models()
    tied = [each | {"head.weight": each["fc.weight"].copy()} for each in plain]
    once, out = link().aggregate(plain), link().aggregate(tied)
    np.testing.assert_array_equal(out.value["head.weight"], once.value["fc.weight"])
    np.testing.assert_array_equal(out.value["fc.weight"], once.value["fc.weight"])
    assert (out.slots, out.mse) == (once.slots, once.mse)
    exempt = link().aggregate(tied, error_free="head.*")
    np.testing.assert_array_equal(exempt.value["fc.weight"], exempt.exact["head.weight"])
    tied[1]["head.weight"][0] += 1
    assert link().aggregate(tied).slots > once.slots
