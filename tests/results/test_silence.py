"""A result that is worse than answering zero draws a warning, and the remedy in it works."""

import pickle
import warnings

import numpy as np
import pytest
from support import CHEAP, length, run, scenario, sizes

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
        mended = link.aggregate(X, unbiased=False)
    with pytest.warns(ac.InputWarning, match="worse than silence.*unbiased=False"):
        out = link.aggregate(X)
    assert mended.mse < np.var(out.exact) < out.mse


def test_a_run_warns_and_knows_the_error_of_silence():
    np.save("x.npy", X)
    data = {"data.path": "x.npy", "data.axes": ["device", "sample"], "run.blocks": None}
    with pytest.warns(ac.InputWarning, match="worse than silence.*data.unbiased = false") as caught:
        results = run(NEARLY_RANK_ONE | data)
    assert str(caught[0].message) in results.validate().notes
    silence = results["mse_silence"][:].mean() * results.attributes("points/0")["data_unit"] ** 2
    assert silence / 2 == pytest.approx(np.var(X.mean(0)))
    with warnings.catch_warnings(action="error"):
        mended = run(NEARLY_RANK_ONE | data | {"data.unbiased": False})
    assert "worse than silence" not in " ".join(mended.validate().notes)


def test_zero_forcing_at_low_snr_gets_the_note_for_gaussian_symbols():
    results = run(CHEAP | {"sweep.system.snr_db": [-20, 30]})
    np.testing.assert_allclose(results["mse_silence"], 2 / 3)
    assert "1 of 2 points the result is worse than silence" in " ".join(results.validate().notes)


def test_a_truncation_that_silences_all_is_named():
    settings = {"receivers.milac.solver": "inversion", "receivers.milac.truncation": 1e9}
    (note,) = (each for each in run(settings).validate().notes if "near L/K" in each)
    assert "receivers.milac.truncation" in note
    assert "snr_db" not in note


def test_converters_of_one_bit_are_named_and_not_the_path_loss():
    results = run({"system.snr_db": -30, "sweep.receivers.*.adc_bits": [1, "ideal"]})
    coarse, ideal = (each for each in results.validate().notes if "near L/K" in each)
    assert ("adc_bits" in coarse, "path loss" in coarse) == (True, False)
    assert ("adc_bits" in ideal, "path loss" in ideal) == (False, True)


def test_a_run_that_is_all_outage_names_the_cause():
    away = {"devices.dropout_probability": 0.999, "devices.mean_absence_slots": 1e6}
    verdict = run(away | length(1, 5)).validate()
    assert not verdict
    assert "devices.dropout_probability" in str(verdict)
    assert "0 of 0" not in str(verdict)
