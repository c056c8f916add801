"""A receiver that has only a part of the array, and one that needs fewer RF chains."""

from pathlib import Path

import numpy as np
import pytest
from support import RECORD, THREE, assert_mean, length, mse, run, scenario, transfer

import aircomp_sim as ac


def test_a_smaller_receiver_designs_for_the_first_antennas():
    results = run(THREE | RECORD | {"receivers.*.antennas": 4, "receivers.milac.gain": "auto"})
    H = results["points/0/channel"][:]
    best = ac.design(H[:, :, :4], 2, 10.0, 1.0, "digital").mse
    np.testing.assert_allclose(results.mse_analytic[0, :2], [best, best], rtol=0.01)
    for index, name in enumerate(results.receivers):
        F, W = (
            results[f"points/0/receivers/{name}/{each}"][0] for each in ("aggregation", "precoders")
        )
        assert not F[:, 4:].any()
        assert results.mse_analytic[0, index, 0] == pytest.approx(mse(F, W, H[0], 1.0))
    assert [row["rf_chains"] for row in results.summary()] == [2, 4, 2]
    assert results.validate()

    Y, gain, F = (
        results[f"points/0/receivers/milac/{n}"][0] for n in ("admittance", "gain", "aggregation")
    )
    np.testing.assert_allclose(gain * transfer(Y, 50, 2), F[:, :4], atol=1e-9)
    results.export("milac.s6p")
    assert "Antennas on 1 to 4" in Path("milac.s6p").read_text()


@pytest.mark.parametrize("estimator", ["lmmse", "wiener", "noisy"])
def test_its_estimator_has_the_law_of_those_antennas(estimator):
    channel = {"model": "rician", "ap_correlation": 0.9}
    link = {"channel": channel, "csi.estimator": estimator, "receivers.milac.antennas": 4}
    results = run(RECORD | link | {"receivers.milac.max_iterations": 1} | length(60, 20))
    own = "points/0/receivers/milac/"
    missed = (results[own + "channel_estimate"][:] - results["points/0/channel"])[:, :, :4]
    assert_mean((np.abs(missed) ** 2).mean((2, 3)) / results[own + "estimate_error_variance"], 1)


@pytest.mark.parametrize("antennas", [1, 7])
def test_too_few_or_too_many_are_refused(antennas):
    with pytest.raises(ac.InputError, match=r"from system.streams = 2 to system.ap_antennas = 6"):
        scenario({"receivers.milac.antennas": antennas})


def first_two(H, streams, power, noise_variance):
    found = ac.design(H[:, :2], streams, power, noise_variance, "digital")
    return found.aggregation @ np.eye(2, H.shape[1]), found.precoders


def test_a_registered_selector_reports_the_chains_that_it_states():
    ac.register_receiver("two", first_two, rf_chains=2)
    results = run({"receivers": {"two": {}, "digital": {}}, "csi.estimator": "ls"})
    assert [row["rf_chains"] for row in results.summary()] == [2, 6]
    assert "which its 2 RF chains could not do" in str(results.validate().notes)
    ac.register_receiver("one", first_two, rf_chains=1)
    with pytest.raises(ac.InputError, match=r"too few for system\.streams = 2"):
        scenario({"receivers": {"one": {}}})
    for hardware, chains, words in (
        ("milac", 2, "for digital hardware"),
        ("digital", 0.5, "whole"),
    ):
        with pytest.raises(ac.InputError, match=words):
            ac.register_receiver("bad", first_two, hardware, chains)
