import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL, THREE, gaussian, length, run, scenario

import aircomp_sim as ac
from aircomp_sim.settings.catalog import keys_in


def test_only_the_four_sizes_are_required():
    tables = tomllib.loads(ac.Scenario({"system": SMALL["system"]}).to_toml())
    assert (tables["seed"], tables["system"]["power"], tables["system"]["snr_db"]) == (1, 10, 10)
    assert tables["run"] == {"blocks": 200, "slots_per_block": 100, "slot_seconds": 1e-4}
    assert [(r["type"], r["solver"]) for r in tables["receivers"].values()] == [("milac", "fast")]
    assert not any(tables["record"].values())


def test_the_last_swept_key_varies_fastest():
    results = run({"sweep.system.snr_db": [0, 10], "sweep.system.streams": [1, 2]})
    assert results.sweep["system.snr_db"].tolist() == [0, 0, 10, 10]
    assert results.sweep["system.streams"].tolist() == [1, 2, 1, 2]
    assert [results.attributes(f"points/{i}")["noise_variance"] for i in (1, 2)] == [10, 1]


def test_setting_a_swept_key_or_its_rival_ends_the_sweep():
    swept = scenario({"sweep.system.snr_db": [0, 10]})
    assert ac.Scenario(swept, {"system.snr_db": 3}).sweep == {}
    assert "snr_db" not in ac.Scenario(swept, {"system.noise_variance": 3}).to_toml()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "own", [{"receivers.milac.bits": 8}, {"sweep.receivers.milac.bits": [8]}], ids=str
)
@pytest.mark.parametrize("first", [True, False])
def test_a_receivers_own_key_wins_over_the_wildcard(own, first):
    both = {"receivers.milac.type": "milac", "receivers.hybrid.type": "hybrid"} | length(1, 5)
    wildcard = {"sweep.receivers.*.bits": [2, 6]}
    results = run(both | (own | wildcard if first else wildcard | own))
    assert results.sweep["receivers.*.bits"].tolist() == [2, 6]
    for point, bits in enumerate((2, 6)):
        plain = run(both | {"receivers.milac.bits": 8, "receivers.hybrid.bits": bits})
        np.testing.assert_array_equal(results.mse_analytic[point], plain.mse_analytic[0])
    assert ac.Scenario(tomllib.loads(results.scenario)).to_toml() == results.scenario


def test_a_new_wildcard_overrides_what_the_scenario_gives_each_receiver():
    coarse = scenario(length(1, 5) | {"receivers.milac.bits": 2})
    overridden = ac.simulate(ac.Scenario(coarse, {"receivers.*.bits": 8}))
    fine = run(length(1, 5) | {"receivers.milac.bits": 8})
    np.testing.assert_array_equal(overridden.mse_analytic, fine.mse_analytic)


def test_a_new_noise_setting_replaces_the_whole_thermal_one():
    assert "noise_figure_db" not in ac.Scenario("cell", {"system.snr_db": 110}).to_toml()


def test_a_power_sweep_at_a_fixed_snr_gets_a_warning():
    with pytest.warns(ac.InputWarning, match="the noise follows system.power"):
        run(length(1, 5) | {"sweep.system.power": [1, 10]})


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "overrides",
    [
        THREE | {"sweep.receivers.*.bits": [3, 5]},
        {"sweep.receivers.milac.solver": ["ao-pgd", "fast"], "receivers.milac.max_iterations": 2},
        {"sweep.receivers.milac.type": ["digital", "milac"]},
        {"sweep.channel.model": ["rayleigh", "rician"], "channel.k_factor": 5},
        {"sweep.csi.estimator": ["perfect", "ls"], "csi.pilot_repeats": 2},
        {"sweep.system.noise_variance": [1, 2], "sweep.record.designs": [False, True]},
        {"sweep.run.blocks": [1, 2], "system.power_dbm": [0, 3, 6]},
    ],
)
def test_the_stored_scenario_repeats_the_run(overrides):
    first = run(length(2, 50) | overrides)
    again = ac.simulate(tomllib.loads(first.scenario), workers=1)
    assert again.scenario == first.scenario
    np.testing.assert_array_equal(again.mse_empirical, first.mse_empirical)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.devcies": 3}, "system.devcies = 3 is an unknown key: did you mean devices"),
        ({"sistem.devices": 3}, "did you mean system"),
        ({"system.K": 3}, "system.K = 3 is an unknown key: K is written system.devices$"),
        ({"N": 3}, "N is written system.device_antennas"),
        ({"sweep.M": [3]}, "M is written system.ap_antennas"),
        ({"system.l": 3}, "L is written system.streams"),
        ({"devices.P": 3}, "P is written system.power"),
        ({"receivers.milac.Q": 3}, "Q is written receivers.NAME.quality_factor"),
        ({"channel.K": 3}, "K is written system.devices or channel.k_factor"),
        ({"system." + "x" * 10**5: 3}, r"^system\.x{193}\.\.\. = 3 is an unknown key"),
        ({"system.blocks": 3}, r"belongs in \[run\]"),
        ({"system.streams": None}, "system.streams is required"),
        ({"system.streams": 3}, "system.streams = 3: must be at most system.device_antennas = 2"),
        ({"system.power": [1, 2]}, r"system.power = \[1.0, 2.0\] has 2 entries.*devices = 3"),
        ({"system.snr_db": float("nan")}, "system.snr_db = nan: must be a number from"),
        ({"system.devices": 2.5}, "system.devices = 2.5: must be a whole number"),
        ({"system.devices": True}, "must be a whole number"),
        ({"system.ap_antennas": 10**9}, "ap_antennas = 1000000000: .* from 1 to 16384"),
        ({"system.bandwidth_hz": 1e6}, "needs system.power_dbm"),
        ({"channel.model": "raleigh"}, "did you mean rayleigh"),
        ({"channel.model": "file"}, "channel.path is required"),
        ({"channel.model": "file", "channel.path": "none.mat"}, "none.mat: does not exist"),
        ({"channel.k_factor": 3}, 'k_factor = 3.0 has no effect with model = "rayleigh"'),
        ({"channel.doppler_hz": 1e4}, "must be at most 5000"),
        ({"receivers.digital.bits": 4}, 'bits = 4 has no effect with type = "digital"'),
        ({"receivers.milac.solver": "centroid"}, "Allowed: fast, ao-pgd, ao-sdp"),
        ({"receivers.milak.bits": 4}, "names no receiver.*did you mean milac"),
        ({"receivers": {"a/b": {}}}, "a name is a letter"),
        ({"receivers": {"hybrid_4bit": {"bits": 4}}}, 'type is required.*suggests "hybrid"'),
        ({"receivers": {"digtal": {}}}, 'type is required.*suggests "digital"'),
        ({"receivers.milac.robust": True}, "has no effect without imperfect CSI"),
        ({"receivers.milac.thermal_noise": True}, "without a finite quality_factor"),
        ({"receivers.milac.bits": 4, "receivers.*.bits": 5}, "every receiver sets that key"),
        ({"system.snr_db": [0, 10]}, "give sweep.system.snr_db"),
        ({"timing.design_latency_slots": 200}, "first design must arrive"),
        ({"sweep.system.snr": [1]}, "did you mean snr_db"),
        ({"sweep.system.snr_db": []}, "must be a list of single values"),
        ({"sweep.system.streams": [1, 3]}, "system.streams = 3"),
        ({"sweep.seed": range(200), "sweep.run.blocks": range(1, 99)}, "19600 points: at most"),
    ],
)
def test_a_fault_names_the_key_the_value_and_what_is_allowed(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(overrides)


def test_snr_and_noise_variance_exclude_each_other():
    with pytest.raises(ac.InputError, match="set the same thing"):
        ac.Scenario({"system": SMALL["system"] | {"snr_db": 1, "noise_variance": 1}})


TABLES = ("system", "channel", "csi", "timing", "devices", "run", "receivers.milac", "receivers.*")
KEYS = [f"{name}.{key}" for name in TABLES for key in keys_in(name.partition(".")[0])]
VALUES = [0, 1, 2, -1, 0.5, 1e-12, 1e30, -200, np.inf, np.nan, True, "", [], [1, 2, 3], {"a": 1}]
VALUES += ["rician", "ls", "stem", "auto", "round", "hybrid"]


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), min_size=1, max_size=2),
    st.booleans(),
)
def test_any_values_end_in_a_valid_run_or_a_refusal(values, swept):
    overrides = {f"sweep.{key}": [value] for key, value in values.items()} if swept else values
    try:
        outcome = run(length(1, 40) | overrides).validate()
    except ac.InputError as error:
        outcome = 0 < len(str(error)) < 2000
    assert outcome


@pytest.mark.filterwarnings("ignore:run.blocks = 4 repeats")
def test_a_scenario_with_files_can_be_pickled_and_opened_in_another_folder(monkeypatch):
    np.save("h.npy", gaussian(0, 3, 6, 2))
    np.save("x.npy", X := gaussian(1, 400, 3))
    channel = {"model": "file", "path": "h.npy", "axes": ["device", "ap_antenna", "device_antenna"]}
    data = {"path": "x.npy", "axes": ["sample", "device"]}
    first = scenario({"channel": channel | {"cycle": True}, "data": data, "sweep.seed": [1, 2]})
    saved = pickle.dumps(first)
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("..")
        again = ac.simulate(pickle.loads(saved), workers=1)
    np.testing.assert_array_equal(again.mse_empirical, ac.simulate(first, workers=1).mse_empirical)
    np.save("x.npy", 2 * X)
    with pytest.raises(ac.InputError, match=r"x\.npy has changed since"):
        pickle.loads(saved)


@pytest.mark.parametrize(
    ("settings", "word", "is_offered"),
    [
        ({"receivers.digital.bit": 4}, "bits", False),
        ({"receivers.hybrid.bit": 4}, "bits", True),
        ({"receivers.milac.truncate": 4}, "truncation", False),
        ({"channel.kfactor": 4}, "k_factor", False),
        ({"channel.kfactor": 4, "channel.model": "rician"}, "k_factor", True),
    ],
)
def test_a_hint_offers_only_keys_that_would_be_taken(settings, word, is_offered):
    with pytest.raises(ac.InputError, match="unknown key") as refusal:
        scenario(settings)
    assert (word in re.findall(r"\w+", str(refusal.value))) == is_offered
