"""`devices=` against the same call with the weight 0 for the other devices."""

import tracemalloc

import numpy as np
import pytest
from support import CHEAP, length, scenario, sizes, slow_except

import aircomp_sim as ac

pytestmark = pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")

X = np.random.default_rng(0).normal(size=(5, 45)) * np.c_[1:6]
EFFECTS = [
    CHEAP,
    {"csi.estimator": "ls", "channel.doppler_hz": 5, "csi.scan_every_blocks": 2},
    {"devices.dropout_probability": 0.4, "devices.mean_absence_slots": 3},
    {"ofdm.subcarriers": 3, "channel.model": "tdl", "ofdm.power_budget": "band"},
    {"devices.amplifier": "rapp", "receivers.milac.adc_bits": 5},
]


def link(overrides=CHEAP):
    return ac.Link(scenario(sizes(5, 2, 6, 2) | {"channel.gain_db": [0, -9, 3, 6, -3]} | overrides))


@pytest.mark.parametrize("effects", slow_except(EFFECTS, 0))
@pytest.mark.parametrize("devices", slow_except([[4, 0, 1], [3], [4, 3, 2, 1, 0]], 0))
@pytest.mark.parametrize("form", ["array", "scaled", "model"])
def test_it_is_the_call_with_zero_weights_for_the_others(form, devices, effects):
    options = {"center": 0.5, "scale": 2} if form == "scaled" else {}
    weights = np.zeros(5)
    weights[devices] = np.arange(len(devices)) + 2

    def call(X, weights, **more):
        out = link(effects).aggregate(
            {"a": X} if form == "model" else X, weights, **options, **more
        )
        return out, out.value["a"] if form == "model" else out.value

    some, value = call(X[devices], weights[devices], devices=devices)
    every, expected = call(X, weights)
    np.testing.assert_allclose(value, expected, atol=1e-5)
    assert some.predicted_mse == pytest.approx(every.predicted_mse, rel=1e-5)
    assert (some.slots, some.seconds) == (every.slots, every.seconds)
    np.testing.assert_allclose(some.device_weights, every.device_weights[devices], rtol=1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("devices", [np.array([1, 3], "u1"), (np.int64(1), 3), range(1, 4, 2)])
def test_any_sequence_of_integers_will_do(devices):
    out = link().aggregate(X[:2], function="sum", devices=devices)
    np.testing.assert_allclose(out.exact, X[0] + X[1])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": [1, 1]}, "lists device 1 more than once"),
        ({"devices": [0, 5]}, "holds 5: must hold integers from 0 to 4"),
        ({"devices": [0, -1]}, "holds -1"),
        ({"devices": [0, 1.0]}, "holds 1.0"),
        ({"devices": np.array([[0, 1]])}, r"holds \[0, 1\]"),
        ({"devices": [True, 2]}, "np.flatnonzero"),
        ({"devices": np.arange(5) < 2}, "np.flatnonzero"),
        ({"devices": []}, "at least one"),
        ({"devices": 2}, "must be a list"),
        ({"devices": {0, 1}}, "in X's order"),
        ({"devices": [0, 1, 2]}, r"shape \(2, 45\).* each of 3 devices"),
        ({"devices": [0, 1], "weights": np.ones(5)}, "each of 2 devices"),
    ],
)
def test_bad_devices_are_named(options, message):
    with pytest.raises(ac.InputError, match=message):
        link().aggregate(X[:2], **options)


@pytest.mark.slow
def test_the_absent_devices_take_no_memory_that_grows_with_the_data():
    data = np.random.default_rng(0).normal(size=(2, 400_000))
    air = link(CHEAP | sizes(50, 1, 2, 1) | length(1, 50_000) | {"channel.gain_db": 0})
    tracemalloc.start()
    air.aggregate(data, devices=[7, 3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * data.nbytes  # all 50 rows would be 25 times the data
