import json

import h5py
import pytest
from scipy import stats
from support import CHEAP, cli, length, run

import aircomp_sim as ac
from aircomp_sim import model
from aircomp_sim.simulation import medium


@pytest.mark.slow
def test_whole_runs_raise_false_alarms_at_the_stated_rate():
    rows = run(CHEAP | length(2, 4) | {"sweep.seed": range(200)}).validate().rows
    assert stats.kstest([row["p_value"] for row in rows], "uniform").pvalue > 1e-5


def test_the_rate_holds_for_the_whole_file():
    results = run(CHEAP | {"sweep.seed": range(10)})
    least = min(row["p_value"] for row in results.validate().rows)
    assert results.validate(10 * least * 0.99)
    assert not results.validate(10 * least * 1.01)


@pytest.mark.parametrize(("bias", "passes"), [(1.0, True), (1.025, False), (0.975, False)])
def test_a_bias_of_two_and_a_half_percent_is_caught_over_100_000_slots(monkeypatch, bias, passes):
    exact = model.error_covariance
    monkeypatch.setattr(model, "error_covariance", lambda *given: exact(*given) / bias)
    assert run(length(20, 5000)).validate().passed == passes


def test_a_dropped_factor_of_one_half_is_caught(monkeypatch):
    halved = medium._symbol_transfer
    monkeypatch.setattr(medium, "_symbol_transfer", lambda *given: 2 * halved(*given))
    run(output="out.h5")
    status, out, _ = cli("validate", "out.h5")
    assert status == 1
    assert "disagrees" in out
    assert "FAIL" in out


def test_block_means_must_be_those_of_the_stored_errors():
    run(output="out.h5")
    with h5py.File("out.h5", "r+") as file:
        file["mse_empirical"][...] = file["mse_analytic"]
    verdict = ac.load("out.h5").validate()
    assert (verdict.passed, verdict.rows[0]["verdict"]) == (False, "inconsistent")


def test_json_is_strict_also_without_an_interval():
    run(length(1, 50), "out.h5")
    status, out, _ = cli("validate", "out.h5", "--json")
    parsed = json.loads(out, parse_constant=pytest.fail)
    assert (status, parsed["passed"], parsed["rows"][0]["interval_db"]) == (0, True, None)


def test_strict_fails_a_run_in_which_nothing_was_tested():
    both_nonlinear = CHEAP | {"devices.amplifier": "rapp", "receivers.digital.adc_bits": 4}
    untested = run(both_nonlinear, "untested.h5").validate()
    assert (untested.passed, untested.tested_rows) == (True, 0)
    assert json.loads(untested.to_json())["tested_rows"] == 0
    assert cli("validate", "untested.h5").status == 0
    assert cli("validate", "untested.h5", "--strict").status == 1
    assert (
        run(both_nonlinear | {"receivers.milac.type": "milac"}, "one.h5").validate().tested_rows
        == 1
    )
    assert cli("validate", "one.h5", "--strict").status == 0
