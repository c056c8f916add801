"""A result with an NMSE above 0 dB draws a warning, and the remedy in it works."""

import pickle
import re
import warnings

import numpy as np
import pytest
from support import CHEAP, db, length, run, scenario, sizes

import aircomp_sim as ac

NEARLY_RANK_ONE = sizes(8, 2, 16, 2) | {"channel.model": "rician", "channel.k_factor": 1e4}
NEARLY_RANK_ONE |= {"system.snr_db": 0}
X = np.random.default_rng(0).normal(5, 1, (8, 800))


def test_a_link_warns():
    link = ac.Link(scenario(NEARLY_RANK_ONE))
    with warnings.catch_warnings(action="error"):
        before = pickle.dumps(link)
        with pytest.raises(ac.InputWarning):
            link.aggregate(X)
        assert pickle.dumps(link) == before
    with pytest.warns(ac.InputWarning, match="less than half its size"):
        mended = link.aggregate(X, unbiased=False)
    advice = "NMSE above 0 dB.*more power.*unbiased=False.*not federated learning"
    with pytest.warns(ac.InputWarning, match=advice):
        out = link.aggregate(X)
    assert mended.mse < np.var(out.exact) < out.mse


def test_a_run_warns_and_knows_the_mse_of_a_zero_estimate():
    np.save("x.npy", X)
    data = {"data.path": "x.npy", "data.axes": ["device", "sample"], "run.blocks": None}
    with pytest.warns(ac.InputWarning, match="NMSE above 0 dB.*data.unbiased = false") as caught:
        results = run(NEARLY_RANK_ONE | data)
    assert str(caught[0].message) in results.validate().notes
    silence = results["mse_silence"][:].mean() * results.attributes("points/0")["data_unit"] ** 2
    assert silence / 2 == pytest.approx(np.var(X.mean(0)))
    with warnings.catch_warnings(action="error"):
        mended = run(NEARLY_RANK_ONE | data | {"data.unbiased": False})
    assert "NMSE above 0 dB" not in " ".join(mended.validate().notes)


def test_zero_forcing_at_low_snr_gets_the_note_for_gaussian_symbols():
    results = run(CHEAP | {"sweep.system.snr_db": [-20, 30]})
    np.testing.assert_allclose(results["mse_silence"], 2 / 3)
    assert "1 of 2 points the result has an NMSE above 0 dB" in " ".join(results.validate().notes)


def test_a_truncation_that_silences_all_is_named():
    settings = {"receivers.milac.solver": "inversion", "receivers.milac.truncation": 1e9}
    (note,) = (each for each in run(settings).validate().notes if "near L/K" in each)
    assert "receivers.milac.truncation" in note
    assert "snr_db" not in note


def test_converters_of_one_bit_are_named_and_not_the_snr():
    results = run({"system.snr_db": -30, "sweep.receivers.*.adc_bits": [1, "ideal"]})
    coarse, ideal = (each for each in results.validate().notes if "near L/K" in each)
    assert ("adc_bits" in coarse, "snr_db" in coarse) == (True, False)
    assert ("adc_bits" in ideal, "snr_db" in ideal) == (False, True)


def test_a_run_that_is_all_outage_names_the_cause():
    away = {"devices.dropout_probability": 0.999, "devices.mean_absence_slots": 1e6}
    verdict = run(away | length(1, 5)).validate()
    assert not verdict
    assert "devices.dropout_probability" in str(verdict)
    assert "0 of 0" not in str(verdict)


@pytest.mark.parametrize(("snr_db", "is_too_small"), [(-20, True), (10, False)])
def test_a_link_warns_exactly_if_the_mean_arrives_much_too_small(snr_db, is_too_small):
    common = np.random.default_rng(1).normal(size=4000)
    link = ac.Link(scenario(sizes(8, 2, 16, 1) | {"system.snr_db": snr_db}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        out = link.aggregate(np.tile(common, (8, 1)), unbiased=False)
    assert (np.polyfit(common, out.value, 1)[0] < 0.5) == is_too_small
    assert ["Use unbiased=True" in str(each.message) for each in caught] == [True] * is_too_small


def note_on(settings, words):
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        return " ".join(each for each in run(settings).validate().notes if words in each)


def test_a_passive_milac_in_a_cell_is_told_of_the_gain_alone():
    cell = {"channel.cell_radius_m": 100, "system.power_dbm": 20, "system.bandwidth_hz": 1e6}
    note = note_on(cell, "near L/K")
    assert 'receivers.milac.gain = "auto"' in note
    assert not re.search("snr_db|noise_variance", note)
    assert not note_on(cell | {"receivers.milac.gain": "auto"}, "near L/K")
    weak = note_on(cell | {"receivers.milac.gain": "auto", "system.power_dbm": -60}, "near L/K")
    assert re.findall(r"\w+\.\w+", weak) == ["system.power_dbm"]


def test_path_loss_is_blamed_only_where_there_is_some():
    assert "noise_variance" in note_on({"channel.cell_radius_m": 100}, "near L/K")
    assert "path loss" not in note_on({"system.snr_db": -30}, "near L/K")


@pytest.mark.parametrize(
    ("errors", "named"),
    [
        ({"frequency_error_hz": 500}, ["frequency_error_hz"]),
        ({"frequency_error_hz": 500, "phase_error_deg": 2}, ["frequency_error_hz"]),
        (
            {"frequency_error_hz": 500, "phase_error_deg": 50},
            ["frequency_error_hz", "phase_error_deg"],
        ),
        (
            {"frequency_error_hz": 60, "phase_error_deg": 200},
            ["phase_error_deg", "frequency_error_hz"],
        ),
    ],
)
def test_errors_of_synchronisation_are_named_with_the_largest_first(errors, named):
    note = note_on({"devices": errors} | CHEAP | sizes(3, 2, 8, 1), "NMSE above 0 dB")
    assert re.findall(r"devices\.(\w+)", note) == named
    assert "weak" not in note


def test_a_note_says_where_the_wiener_filter_expects_an_mse_that_is_over_1_db_off():
    """The filter does not know of the line of sight in CDL-D."""
    link = {"csi.estimator": "wiener", "csi.rounds": 18, "channel.doppler_hz": 10}
    link |= sizes(3, 2, 16, 1) | length(12, 200) | {"receivers": {"digital": {}}}
    results = run(link | {"channel.model": "cdl", "channel.profile": "D"})
    gap = db(results.mse_analytic.mean() / results["mse_expected"][:].mean())
    assert gap > 1
    assert f"it is {gap:.1f} dB too low" in " ".join(results.validate().notes)
    assert not note_on(link, "expected MSE")
