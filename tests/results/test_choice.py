"""`Results.choose` and `aircomp-sim choose`."""

import numpy as np
import pytest
from scipy.stats import t
from support import CHEAP, ROOT, cli, db, length, run, sizes

import aircomp_sim as ac

BLOCKS = 12


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("choice") / "study.h5"
    study = sizes(3, 4, 8, 1) | length(BLOCKS, 200) | {"receivers": {"digital": {}}}
    study |= {"sweep.system.ap_antennas": [64, 4, 32], "consumption": {}}
    run(study | {"references": {"analog_tdma": {}}}, path)
    return path


@pytest.fixture(scope="module")
def study(path):
    return ac.load(path)


def antennas(rows):
    return [row["system.ap_antennas"] for row in rows]


def test_the_upper_limit_of_students_interval_decides(study):
    blocks = study.mse_empirical[2, 0]
    error = blocks.std(ddof=1) / blocks.mean() / np.sqrt(BLOCKS)
    limit_db = db(blocks.mean()) + 10 / np.log(10) * t.ppf(0.975, BLOCKS - 1) * error
    assert antennas(study.choose(mse_db=limit_db + 1e-6)) == [64, 32]
    assert antennas(study.choose(mse_db=limit_db - 1e-6)) == [64]
    assert antennas(study.choose(nmse_db=limit_db + db(3) + 1e-6)) == [64, 32]
    assert antennas(study.choose(nmse_db=limit_db + db(3) - 1e-6)) == [64]
    assert study.choose(mse_db=-90) == []


@pytest.mark.parametrize("least", ["receiver_watts", "ap_antennas", "system.ap_antennas"])
def test_the_cheapest_comes_first_and_references_never(study, least):
    rows = study.choose(mse_db=0, least=least)
    assert antennas(rows) == [4, 32, 64]
    assert rows[0] == study.summary()[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one target"),
        ({"mse_db": 0, "nmse_db": 0}, "exactly one target"),
        ({"mse_db": np.nan}, "mse_db = nan: must be a number"),
        ({"data_rmse": -1}, "must be a number from 0"),
        ({"data_rmse": 1}, r"the table \[data\]"),
        ({"mse_db": 0, "least": "reciever_watts"}, "did you mean receiver_watts"),
        ({"mse_db": 0, "least": ["rf_chains"]}, "is unknown"),
        ({"mse_db": -90, "least": "solver"}, "must be a column of numbers"),
        ({"mse_db": 0, "least": "device_watts"}, r"system\.power_dbm"),
    ],
)
def test_bad_arguments_are_named(study, arguments, message):
    with pytest.raises(ac.InputError, match=message):
        study.choose(**arguments)


def test_the_command_prints_the_rows_or_else_the_nearest(path, study):
    status, out, _ = cli("choose", path, "--mse-db", 0, "--least", "receiver_watts")
    best = study.choose(mse_db=0, least="receiver_watts")[0]
    mse_db = best["empirical_per_stream_db"]
    numbers = [f"{mse_db:.2f}", f"{mse_db + best['interval_db']:.2f}"]
    numbers.append(f"{best['receiver_watts']:g}")
    assert status == 0
    assert out.splitlines()[4].split() == ["1", "4", "digital", *numbers]
    assert "analog_tdma: a reference is no receiver" in out
    assert "Air time" not in out

    status, out, _ = cli("choose", path, "--nmse-db", -90)
    assert (status, out.splitlines()[1]) == (1, "No row meets it. This is the nearest:")
    assert out.splitlines()[4].split()[:2] == ["0", "64"]
    assert cli("choose", path).status == 2


def test_an_old_file_says_what_it_lacks():
    old = ROOT / "tests/results/version-1.h5"
    status, out, _ = cli("choose", old, "--mse-db", 10)
    assert status == 1
    assert "6 of 6 rows were left out, because there are too few independent blocks" in out
    assert "before version 0.6" in cli("choose", old, "--nmse-db", 10).err
    assert "[consumption]" in cli("choose", old, "--mse-db", 0, "--least", "receiver_watts").err


@pytest.mark.slow
def test_rows_without_data_or_an_interval_are_counted():
    with pytest.warns(ac.InputWarning, match="1 of 2 rows was left out.*raise run.blocks"):
        (row,) = run(CHEAP | {"sweep.run.blocks": [1, 8]}).choose(mse_db=99)
    assert row["blocks"] == 8
    away = {"devices.dropout_probability": 0.999, "devices.mean_absence_slots": 1e6}
    with pytest.warns(ac.InputWarning, match="no slot carried data"):
        assert run(CHEAP | away | length(1, 5)).choose(nmse_db=99) == []


@pytest.mark.slow
def test_an_ideal_part_costs_most_and_the_notes_are_on_the_rows_shown():
    results = run({"sweep.receivers.milac.adc_bits": ["ideal", 8, 4], "system.power": 1}, "a.h5")
    rows = results.choose(mse_db=99, least="adc_bits")
    assert [row["receivers.milac.adc_bits"] for row in rows] == [4, 8, "ideal"]
    assert "a passive MiLAC cannot amplify" in cli("choose", "a.h5", "--mse-db", -99).out


@pytest.mark.slow
def test_the_rms_errors_limit_is_the_root_of_the_mses():
    np.save("x.npy", np.random.default_rng(0).normal(20, 5, (3, 8000)))
    data = {"data.path": "x.npy", "data.axes": ["device", "sample"], "run.blocks": None}
    results = run(data | {"receivers": {"digital": {}}}, "a.h5")
    (row,) = results.summary()
    limit = np.sqrt(row["data_rmse"] ** 2 * 10 ** (row["interval_db"] / 10))
    assert results.choose(data_rmse=1.001 * limit) == [row]
    assert results.choose(data_rmse=0.999 * limit) == []
    assert f"{limit:.4g}" in cli("choose", "a.h5", "--data-rmse", 9).out


@pytest.mark.slow
def test_a_summary_column_does_not_hide_a_swept_key_of_the_same_name():
    run(length(30, 10) | {"receivers": {"digital": {}}, "sweep.run.data_slots": [3, 1]}, "s.h5")
    lines = cli("choose", "s.h5", "--mse-db", 0, "--least", "data_slots").out.splitlines()
    assert [(line.split()[1], line.split()[-1]) for line in lines[4:6]] == [
        ("1", "30"),
        ("3", "90"),
    ]
