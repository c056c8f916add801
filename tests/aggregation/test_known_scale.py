"""`center` and `scale`: the whole reading crosses the air, and nothing else is exchanged."""

import warnings

import numpy as np
import pytest
from support import (
    CHEAP,
    RECORD,
    assert_mean,
    assert_positive_mean,
    gaussian,
    length,
    run,
    scenario,
    sizes,
    slow_except,
)

import aircomp_sim as ac

pytestmark = pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")


@pytest.fixture
def _no_other_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ac.InputWarning)
        yield


QUIET = CHEAP | {"system.snr_db": 140}
BAND = {"ofdm.subcarriers": 4, "channel.model": "tdl"}
EFFECTS = {
    "plain": CHEAP,
    "milac": {"system.snr_db": -15},
    "band": BAND,
    "pooled": BAND | {"ofdm.power_budget": "band"},
    "rare scans": {"csi.estimator": "ls", "channel.doppler_hz": 5, "csi.scan_every_blocks": 2},
    "dropouts": {"devices.dropout_probability": 0.3, "devices.mean_absence_slots": 8},
    "phases": {"devices.phase_error_deg": 20},
}
NONLINEAR = {"adc": {"receivers.milac.adc_bits": 4}, "pa": {"devices.amplifier": "rapp"}}
FILE = {"data.path": "x.npy", "data.axes": ["sample", "device"], "run.blocks": None}
FILE |= {"data.center": 20, "data.scale": 2}


def link(overrides=CHEAP):
    return ac.Link(scenario(overrides))


def unit_channels(devices, snr_db):
    """Every h is 1, so channel inversion gives every device its full power."""
    system = {"streams": 1, "snr_db": snr_db}
    channel = {"values": np.ones((1, devices, 1, 1), complex), "cycle": True}
    receivers = {"digital": {"solver": "inversion"}}
    return ac.Link({"system": system, "channel": channel, "receivers": receivers})


def readings(count, seed=0):
    """One device is near the center, one far beyond the scale, and one at the center."""
    return 20 + np.random.default_rng(seed).normal(1, 1, (3, count)) * [[1], [9], [0]]


def run_file(X, settings):
    np.save("x.npy", X.T)
    return run(FILE | settings)


@pytest.mark.parametrize("distances", [[2, -2j, 2j], [0, 0, 0.1j], [2j, -8, 1]])
def test_the_noise_is_set_by_the_scale_and_a_far_reading_is_clipped_to_it(distances):
    """With P / σ² = 40 dB, the mean of three has the noise 4 σ² scale² / (9 P)."""
    center = 20 + 5j
    out = unit_channels(3, 40).aggregate(center + np.array(distances), center=center, scale=2)
    gains = 2 / np.maximum(np.abs(distances), 2)
    assert out.noise_mse == pytest.approx(4e-4 * 2**2 / 9)
    assert out.misalignment_mse == pytest.approx(abs(np.mean((gains - 1) * distances)) ** 2)
    np.testing.assert_allclose(out.device_weights, gains)
    assert out.exact == pytest.approx(center + np.mean(distances))


def test_a_lone_real_reading_has_the_power_of_a_whole_symbol():
    with pytest.warns(ac.InputWarning, match="Raise scale"):
        out = unit_channels(2, 140).aggregate([1.4, 5], center=0, scale=1)
    assert out.value == pytest.approx((1.4 + np.sqrt(2)) / 2, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("unbiased", [True, False])
@pytest.mark.parametrize("effect", EFFECTS)
def test_the_prediction_is_the_mean_error(effect, unbiased):
    air = link(EFFECTS[effect])
    options = {"unbiased": unbiased, "center": 20, "scale": 6}
    outs = [air.aggregate(readings(91), [1, 2, 3], **options) for _ in range(30)]
    assert min(out.device_weights[1] for out in outs) < 0.7
    assert_mean([out.mse / out.predicted_mse for out in outs], 1)


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS | NONLINEAR)
def test_the_design_knows_no_data_and_each_device_keeps_its_own_budget(effect):
    settings = (EFFECTS | NONLINEAR)[effect] | RECORD | length(None, 30)
    settings |= {"data.weights": [1, 2, 3], "system.power": 10}
    calm, wild = (run_file(X, settings) for X in (np.full((3, 201), 20.0), readings(201)))
    path = f"points/0/receivers/{calm.receivers[0]}/"
    for name in ("aggregation", "equaliser"):
        np.testing.assert_array_equal(calm[path + name][:], wild[path + name][:])
    np.testing.assert_array_equal(calm["mse_expected"][:], wild["mse_expected"][:])
    assert wild.validate()
    if effect in ("rare scans", "dropouts"):  # whose stored symbols have gaps
        return

    planned, used = calm[path + "precoders"][:], wild[path + "precoders"][:]
    symbols = wild["points/0/symbols"][:]
    if "ofdm.subcarriers" not in settings:
        planned, used, symbols = planned[:, None], used[:, None], symbols[:, :, None]
    signals = np.einsum("bfknl,btfkl->btfkn", planned, symbols)
    powers = np.nanmean((np.abs(signals) ** 2).sum(-1), 1)
    if effect == "pooled":
        powers = powers.mean(1, keepdims=True)
    back_off = np.sqrt(10 / np.maximum(powers, 10))
    assert back_off.min() < 0.5
    np.testing.assert_allclose(used, planned * back_off[..., None, None], atol=1e-12)


@pytest.mark.parametrize("count", slow_except([1, 201], 0))
@pytest.mark.parametrize("is_real", slow_except([True, False], 0))
def test_a_file_gives_what_a_link_gives(count, is_real):
    X = readings(count) if is_real else readings(count) + 1j * readings(count, 1)
    center = 20 if is_real else 20 + 19j
    results = run_file(X, CHEAP | ({} if is_real else {"data.center": [20, 19]}))
    out = link().aggregate(X, center=center, scale=2)
    about, (row,) = results.attributes("points/0"), results.summary()
    assert (about["data_mean"], about["data_unit"]) == (center, 2)
    assert row["data_rmse"] ** 2 == pytest.approx(np.mean(np.abs(out.value - X.mean(0)) ** 2))
    assert row["mse_analytic"] * 2**2 / 2 == pytest.approx(out.predicted_mse)


@pytest.mark.slow
def test_data_of_the_nominal_variance_has_the_expected_mse():
    """Symbols of constant modulus take exactly the planned power, so no device backs off."""
    X = 20 + 2 * np.exp(1j * np.angle(gaussian(0, 3, 40_000)))
    settings = CHEAP | sizes(3, 1, 4, 1) | length(None, 10_000) | {"data.weights": [1, 2, 3]}
    results = run_file(X, settings | {"system.snr_db": 0})
    np.testing.assert_allclose(results.mse_analytic, results["mse_expected"][:], rtol=0.045)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("function", "before", "after"),
    [
        ("norm", np.square, lambda mean: np.sqrt(3 * mean)),
        ("sum", np.positive, lambda mean: 3 * mean),
        ("geometric_mean", np.log, np.exp),
        ("majority", np.sign, np.sign),
        ((np.sqrt, np.square), np.sqrt, np.square),
    ],
)
def test_center_and_scale_refer_to_the_values_that_are_sent(function, before, after):
    X = np.random.default_rng(0).uniform(2, 4, (3, 9))
    out = link().aggregate(X, function=function, center=1.5, scale=0.7)
    mean = link().aggregate(before(X), center=1.5, scale=0.7)
    np.testing.assert_allclose(out.value, after(mean.value))
    np.testing.assert_allclose(out.exact, after(before(X).mean(0)))


@pytest.mark.usefixtures("_no_other_warnings")
def test_a_scale_far_too_small_or_too_large_is_named():
    X = np.random.default_rng(0).normal(20, 1, (3, 20))
    link(CHEAP | {"system.snr_db": 30}).aggregate(X, center=20, scale=2)
    with pytest.warns(ac.InputWarning, match="scaled their signals down.* Raise scale"):
        link(QUIET).aggregate(X, center=20, scale=0.4)
    with pytest.warns(ac.InputWarning, match="NMSE above 0 dB.* center and scale suit"):
        link().aggregate(X, center=20, scale=100)
    link(QUIET).aggregate([19, 20, 21], center=20, scale=2)  # a mean at the center is no fault


@pytest.mark.usefixtures("_no_other_warnings")
def test_free_means_that_carry_the_answer_are_named():
    noise = np.random.default_rng(0).normal(size=(3, 40))
    offsets = np.array([[-3], [0], [3]])
    air = link(QUIET)
    for X in (noise[:, 0], noise + offsets, {"a": noise + offsets}, {"a": noise[:, 0]}):
        with pytest.warns(ac.InputWarning, match="error is too low.* center and scale"):
            air.aggregate(X)
    air.aggregate(noise + 280)
    air.aggregate(noise + offsets * [[0], [0], [100]], [1, 1, 0])
    air.aggregate({"weight": noise, "bias": noise[:, :5] + offsets, "gain": noise[:, 0]})
    air.aggregate([{"weight": noise[0], "gain": 1.5}], devices=[1])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("offsets", "keys", "message"),
    [
        (3, {"data.center": None, "data.scale": None}, "Give data.center and data.scale"),
        (0, {"data.center": 0}, "Raise data.scale"),
        (0, {"data.scale": 0.5}, "Raise data.scale"),
        (0, {"data.center": None, "data.scale": None}, None),
        (3, {"data.scale": 4}, None),
    ],
)
@pytest.mark.usefixtures("_no_other_warnings")
def test_a_file_gets_its_warning_before_the_run(offsets, keys, message):
    np.save("x.npy", np.random.default_rng(0).normal(20, 1, (40, 3)) + offsets * np.arange(-1, 2))
    if message:
        with pytest.warns(ac.InputWarning, match=message):
            link(FILE | keys)
    else:
        link(FILE | keys)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": None}, "scale needs center too"),
        ({"scale": None}, "center needs scale too"),
        ({"scale": 0}, "scale = 0: must be real, and at least"),
        ({"scale": 1j}, "must be real"),
        ({"scale": True}, "must be one number"),
        ({"scale": np.inf}, "must be one number"),
        ({"center": np.nan}, "must be one number"),
        ({"center": "20"}, "must be one number"),
        ({"center": [1, 2, 3]}, "must be one number for all devices"),
        ({"center": 1j}, "center is complex, but the values that are sent are real"),
        ({"scale": 1e-40}, r"X\[1, \d\] is .*: must be within 1e\+30 times scale of center"),
        ({"X": {"a": readings(4)}}, "need one plain array"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ac.InputError, match=message):
        link().aggregate(**{"X": readings(4), "center": 20, "scale": 2} | options)


def test_bad_keys_are_named():
    np.save("x.npy", np.ones((4, 3)))
    for keys, message in [
        ({"data.scale": None}, "data.center needs data.scale too"),
        ({"data.center": [1, 2]}, "data.center is complex"),
        ({"data.center": None, "data.scale": None}, "give data.center and data.scale"),
        ({"data.path": None, "data.axes": None}, "has no effect without data.path"),
    ]:
        with pytest.raises(ac.InputError, match=message):
            scenario(FILE | keys)


@pytest.mark.slow
def test_the_gain_control_of_an_adc_is_not_told_how_small_the_readings_are():
    """With two readings for each design, the ADC's range follows `scale`, and so does its error."""
    settings = QUIET | sizes(8, 1, 1, 1) | {"run.slots_per_block": 1}
    settings["receivers.digital.adc_bits"] = 4
    draws = np.random.default_rng(0).normal(size=(40, 8, 2))

    def errors(scale):
        each_link = link(settings)
        return np.array([each_link.aggregate(X, center=0, scale=scale).mse for X in draws])

    # A range that is three times as wide has nine times the error power, so it has over a third.
    assert_positive_mean(errors(9) / 3 - errors(3))
