import csv
from pathlib import Path

import numpy as np
import pytest
from support import CHEAP, SMALL, cli, length, run, scenario, write_scenario

import aircomp_sim as ac

TOGETHER = "sweep.system.device_antennas, system.streams"


def test_keys_that_move_together_give_the_points_of_separate_runs():
    results = run({TOGETHER: [[1, 1], [3, 3]], "sweep.system.snr_db": [0, 10]})
    assert results.sweep["system.device_antennas"].tolist() == [1, 1, 3, 3]
    assert results.sweep["system.streams"].tolist() == [1, 1, 3, 3]
    alone = run({"system.device_antennas": 3, "system.streams": 3, "system.snr_db": 0})
    np.testing.assert_array_equal(results.mse_empirical[2], alone.mse_empirical[0])
    Path("again.toml").write_text(results.scenario)
    assert ac.Scenario("again.toml").to_toml() == results.scenario


def test_an_override_takes_one_key_out_of_its_group():
    swept = scenario({TOGETHER: [[2, 1], [3, 2]]})
    assert ac.Scenario(swept, {"system.streams": 1}).sweep == {"system.device_antennas": [2, 3]}
    assert "4 sweep points" in repr(ac.Scenario(swept, {"sweep.system.streams": [1, 2]}))
    for removal in ({TOGETHER: None}, {"sweep": None}):
        assert ac.Scenario(swept, removal).sweep == {}
    assert ac.Scenario(swept, {"sweep": {"seed": [4]}}).sweep == {"seed": [4]}


def test_a_run_is_not_extended_with_its_keys_grouped_otherwise():
    run(CHEAP | {"sweep.seed, system.snr_db": [[1, 0], [2, 10]]}, "out.h5")
    apart = {"sweep.seed": [1, 2], "sweep.system.snr_db": [0, 10], "run.blocks": 5}
    with pytest.raises(ac.InputError, match="holds another run"):
        run(CHEAP | apart, "out.h5")


@pytest.mark.parametrize(
    ("key", "bounds", "expected"),
    [
        ("system.snr_db", (0, 30, 10), [0, 10, 20, 30]),
        ("system.snr_db", (10, -10, -10), [10, 0, -10]),
        ("system.snr_db", (0, 25, 10), [0, 10, 20]),
        ("system.snr_db", (5, 5, 1), [5]),
        ("system.snr_db", (0, 0.4, 0.1), [0, 0.1, 0.2, 0.3, 0.4]),
        ("system.snr_db", (0, 0.6, 3 * 0.1), [0, 3 * 0.1, 0.6]),
        ("seed", (2**62, 2**62 + 1, 1), [2**62, 2**62 + 1]),
    ],
)
def test_a_range_includes_its_end_and_never_passes_it(key, bounds, expected):
    given = dict(zip(("from", "to", "step"), bounds, strict=True))
    assert scenario({f"sweep.{key}": given}).sweep == {key: expected}


def test_all_forms_work_in_a_file_and_after_a_shell():
    text = Path(write_scenario()).read_text()
    Path("s.toml").write_text(f"{text}[sweep]\nsystem.snr_db = {{ from = 0, to = 5, step = 5 }}")
    sets = ["sweep.receivers.milac.bits,receivers.milac.topology=[[ideal,full],[8,stem]]"]
    sets += ["sweep.seed={from=1,to=2,step=1}", "run.blocks=1"]
    assert cli("run", "s.toml", "--no-plot", *(f"--set={each}" for each in sets)).status == 0
    sweep = ac.load("s.h5").sweep
    assert sweep["receivers.milac.bits"].tolist() == ["ideal", "ideal", 8, 8] * 2
    assert sweep["system.snr_db"].tolist() == [0] * 4 + [5] * 4


@pytest.mark.parametrize(("key", "value"), [("bits", 3), ("quality_factor", 50.0)])
def test_ideal_is_the_same_as_leaving_the_key_out(key, value):
    link = length(2, 20) | {"receivers": {"digital": {}, "milac": {}, "hybrid": {}}}
    results = run(link | {f"sweep.receivers.*.{key}": [value, "Ideal"]})
    np.testing.assert_array_equal(results.mse_empirical[1], run(link).mse_empirical[0])
    assert (results.mse_analytic[0, 1] != results.mse_analytic[1, 1]).all()
    results.export("t.csv", receiver="milac")
    with open("t.csv") as file:
        assert [row[f"receivers.*.{key}"] for row in csv.DictReader(file)] == [str(value), "ideal"]


def test_an_ideal_exception_to_a_wildcard_survives_in_the_stored_scenario():
    receivers = {"milac": {}, "best": {"type": "milac", "bits": "ideal"}}
    tables = {"system": SMALL["system"]}
    tables |= {"receivers": receivers, "sweep": {"receivers.*.bits": [2, 3]}, "run": {"blocks": 1}}
    Path("again.toml").write_text(ac.Scenario(tables).to_toml())
    mse = ac.simulate("again.toml").mse_analytic
    assert mse[0, 1] == mse[1, 1]
    assert mse[0, 0] != mse[1, 0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sweep.receivers.milac.bits": [2, None]}, 'None cannot be swept; .* write "ideal"'),
        ({"sweep.receivers.milac.bits": ["idael"]}, 'from 1 to 32, or "ideal"'),
        ({"sweep.system.streams": ["ideal"]}, "must be a whole number"),
        ({TOGETHER: [1, 2]}, "take a list of 2 values for each step"),
        ({TOGETHER: [[1, 1], [2]]}, "take a list of 2 values for each step"),
        ({TOGETHER: [[1, 2]]}, "system.streams = 2"),
        ({"sweep.seed, seed": [[1, 1]]}, "must be distinct"),
        ({"sweep.seed, system.snr": [[1, 1]]}, "did you mean snr_db"),
        ({"sweep": {"seed": [1], "seed, system.snr_db": [[1, 1]]}}, "one key twice: seed"),
        ({"sweep.seed": {"from": 1, "to": 3}}, "a range has the form"),
        ({"sweep.seed": {"from": 1, "to": 3, "step": 0}}, "must lead from"),
        ({"sweep.seed": {"from": 3, "to": 1, "step": 1}}, "must lead from"),
        ({"sweep.seed": {"from": 1, "to": np.inf, "step": 1}}, "`to` must be a finite number"),
        ({"sweep.seed": {"from": 1, "to": 1e300, "step": 1e-300}}, "at most 10000 values"),
    ],
)
def test_a_faulty_sweep_names_its_cause(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(overrides)
