"""Logs in the styles of public data sets, with readings that are made up."""

import bz2
import gzip
import hashlib
import lzma
import subprocess
import sys
import tomllib
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from payload.log_support import LONG_KEYS, assert_read, scenario
from support import cli, shared

import aircomp_sim as ac
from aircomp_sim.files.tables import containers
from aircomp_sim.scenario.scenario import plan_of

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2029-12-30", periods=96, freq="h", name="time")
X = pd.DataFrame(RNG.normal(19, 2, (96, 3)).round(2), TIMES, ["s2", "s10", "t"])
HOLES = X.mask(RNG.random(X.shape) < 0.1)
HOLES.iloc[0, 1] = HOLES.iloc[7, 0] = np.nan
HELD, SKIPPED = HOLES.ffill().dropna(), HOLES.dropna()
LONG = HOLES.melt(var_name="site", ignore_index=False).dropna().reset_index()
LONG = LONG.sample(frac=1, random_state=1)


def with_columns(**columns):
    return pd.concat([pd.DataFrame(columns, TIMES), X], axis=1)


CLOCK = {"No": range(1, 97), "year": TIMES.year, "month": TIMES.month, "day": TIMES.day}
BARE = {"header": False, "index": False}
WIDE = {
    "letters among the numbers": X.assign(wind="NW")[["s2", "wind", "s10", "t"]].to_csv(),
    "dates among the numbers": X.reset_index()[["s2", "time", "s10", "t"]].to_csv(**BARE),
    "flags": X.assign(ok=True).to_csv(),
    "closing separators": X.to_csv(sep=";", decimal=",").replace("\n", ";;\n") + ";;;;;\n" * 3,
    "remarks": X.assign(note=["", 'a, "b"\nc; 4'] * 48).to_csv(),
    "a remark in one row": X.to_csv().replace("t\n", "t,note\n", 1).strip() + ",done\n",
    "numbers in the title": "Hilltop\n 12.5 40.25 830 m\n\n" + X.to_csv(sep=" ", index=False),
    "a logger's four lines": '"TOA5","hut","CR1000","4711"\n'
    + X.to_csv().replace("\n", '\n"TS","C","C","C"\n"","Avg","Avg","Avg"\n', 1),
    "R's row names": "s2 s10 t\n" + X.set_axis(range(1, 97)).to_csv(sep=" ", header=False),
    "an empty row": X.to_csv().replace("\n2029-12-31 00", "\n,,,\n2029-12-31 00"),
    "bars": X.to_csv(sep="|"),
    "gzip": gzip.compress(X.to_csv().encode("utf-16")),
    "bzip2": bz2.compress(X.to_csv().encode()),
    "xz": lzma.compress(X.to_csv().encode()),
    "parquet": X.to_parquet(),
}


@pytest.mark.parametrize("name", WIDE)
def test_a_wide_table_is_read_as_it_is(name):
    assert_read(X, WIDE[name])


def test_a_zip_of_one_table_and_each_sheet_of_a_workbook():
    with zipfile.ZipFile("log", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("logs/a.csv", X.to_csv())
    assert_read(X)
    with pd.ExcelWriter("w.xlsx") as workbook:
        pd.DataFrame(["About this log"]).to_excel(workbook, sheet_name="About", **BARE)
        X.to_excel(workbook, sheet_name="May", startrow=2, startcol=1)
        LONG.to_excel(workbook, sheet_name="Long", index=False)
    assert_read(X, path="w.xlsx", variable="May")
    assert_read(HELD, path="w.xlsx", variable="Long", gaps="hold", **LONG_KEYS)
    with pytest.raises(ac.InputError, match=r"(?s)data\.variable must name.*May"):
        scenario("w.xlsx")


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (with_columns(**CLOCK, hour=TIMES.hour).to_csv(index=False), "'year'"),
        (X.assign(timestamp=1e9 - 60 * np.arange(96)).to_csv(index=False), "'timestamp'"),
        (with_columns(**{"Time (s)": np.arange(96) / 8}).to_csv(index=False), "Time (s)"),
        ("#" + with_columns(YY=2029, hh=TIMES.hour).to_csv(sep=" ", index=False), "'hh'"),
        (X.assign(dead=np.nan).to_csv(), "no reading"),
        (X.assign(load="45%").to_csv(), "'45%'"),
    ],
    ids=range(6),
)
def test_a_column_that_is_surely_no_device_is_left_out_and_named(content, word):
    assert_read(X, content, [word, "data.columns"])
    assert_read(X[["t", "s2"]], columns=["t", "s2"])


@pytest.mark.parametrize(
    "labels", [TIMES.hour, [2029] * 96, 1e9 + 60 * np.arange(96)], ids=range(3)
)
def test_a_column_without_a_name_that_looks_like_a_time_is_sent_with_a_warning(labels):
    table = X.assign(label=labels)
    assert_read(table, table.to_csv(**BARE), ["column 3 is sent", "data.columns"])
    assert_read(X, columns=[0, 1, 2])


def test_what_select_or_weights_left_out_stays_where_they_expect_it():
    table = with_columns(hour=TIMES.hour)
    assert_read(X, table.to_csv(index=False), select={"1": "1:"})
    assert_read(X, select={"device": [1, 2, 3]})
    assert_read(table, says=["'hour' is sent"], weights=[0, 1, 1, 1])
    assert_read(X, X.to_csv(index=False, header=[4102, 4108, 4099]), select={"sample": "1:"})


@pytest.mark.parametrize("values", [X, X.round().astype(int)], ids=["decimals", "whole"])
def test_a_header_of_numbers(values):
    content = values.to_csv(index=False, header=[410233, 410871, 409952])
    assert_read(values, content, ["line 1", "data.header"])
    assert_read(values[["s10"]], header=True, columns=[410871])
    assert_read(np.vstack([[410233, 410871, 409952], values]), header=False)
    assert_read(values, values.to_csv(index=False, header=[0, 1, 2]))


def test_a_first_row_that_counts_may_be_a_row_or_a_header():
    counts = pd.DataFrame(np.arange(30).reshape(10, 3))
    assert_read(counts, counts.to_csv(**BARE))
    small = pd.DataFrame(RNG.integers(0, 9, (30, 3)))
    assert_read(small, small.to_csv(index=False), ["data.header"])
    assert_read(None, X["t"].to_csv(index=False, header=[0]), ["data.header"])


@pytest.mark.parametrize("marker", [-200, -7999, 999.9, -9999.9, 65535, 0])
def test_a_marker_draws_a_warning_until_it_is_listed(marker):
    table = HOLES.fillna(marker)
    assert_read(table, table.to_csv(), [f"data.missing = {marker}"])
    assert_read(SKIPPED, missing=marker, gaps="skip")
    assert_read(HELD - 1, missing=[7, marker], gaps="hold", offset=1)
    with pytest.raises(ac.InputError, match=r"device 0 \('s2'\).*data\.gaps"):
        scenario(missing=marker)


@pytest.mark.parametrize("law", ["normal", "exponential", "standard_cauchy", "counts", "switch"])
def test_ordinary_readings_draw_no_warning(law):
    rng = np.random.default_rng(1)
    draws = {
        "counts": lambda size: rng.poisson(3, size),
        "switch": lambda size: 100 * rng.integers(0, 2, size),
    }
    table = pd.DataFrame((draws.get(law) or getattr(rng, law))(size=(500, 20)).round(1))
    assert_read(table, table.to_csv(index=False, header=[f"sensor_{k}" for k in range(20)]))


@pytest.mark.parametrize("mark", ["", "#NV", "#N/A", "#DIV/0!", "?", "NaN", "ERR"])
def test_gaps_in_any_spelling_and_in_the_first_column(mark):
    content = HOLES.to_csv(sep=";", decimal=",", na_rep=mark, index=False)
    listed = {"missing": "ERR"} if mark == "ERR" else {}
    assert_read(HELD, content, gaps="hold", **listed)
    assert_read(SKIPPED, gaps="skip", **listed)
    with pytest.raises(ac.InputError, match=r"data\.gaps"):
        scenario()


def test_between_spaces_a_short_row_is_a_gap_as_a_whole():
    assert_read([[1, 2.5], [1, 2.5], [4, 5.5]], "1 2.5\n3\n4 5.5\n", gaps="hold")
    assert_read([[1, 2.5], [3, 2.5], [4, 5.5]], "1,2.5\n3\n4,5.5\n", gaps="hold")
    with pytest.raises(ac.InputError, match=r"line 2 has 1 cells.*data\.gaps"):
        scenario()


def test_an_array_can_have_markers_and_gaps_too():
    np.save("x.npy", HOLES.fillna(-9999.9).to_numpy(np.float32))
    assert_read(HELD.astype(np.float32), path="x.npy", missing=-9999.9, gaps="hold")
    with pytest.raises(ac.InputError, match=r"is no table, so data\.columns has no effect"):
        scenario("x.npy", columns=[0])


@pytest.mark.parametrize(
    "dates",
    ["%Y-%m-%dT%H:%M:%S+01:00", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M", "%s"],
)
def test_a_long_table_has_its_devices_in_natural_order_and_its_dates_in_time(dates):
    content = LONG.assign(time=LONG["time"].dt.strftime(dates), unit="C").to_csv(index=False)
    assert_read(HELD, content, gaps="hold", **LONG_KEYS)
    assert_read(None, says=["'site'", "data.device_column"])


def test_dates_that_can_be_read_two_ways_draw_a_warning():
    table = LONG.assign(time=(LONG["time"] + pd.Timedelta(days=3)).dt.strftime("%d/%m/%Y %H:%M"))
    assert_read(SKIPPED, table.to_csv(), ["data.date_format"], gaps="skip", **LONG_KEYS)
    assert_read(SKIPPED, gaps="skip", date_format="%d/%m/%Y %H:%M", **LONG_KEYS)


MOTES = LONG.assign(
    site=LONG["site"].map({"s2": 2, "s10": 10, "t": 31}),
    time=LONG["time"] + pd.to_timedelta(RNG.integers(0, 1800, len(LONG)), "s"),
)


def test_sensors_with_their_own_clocks_are_averaged_over_periods():
    early = MOTES.assign(value=MOTES["value"] - 1)
    late = MOTES.assign(value=MOTES["value"] + 1, time=MOTES["time"] + pd.Timedelta(minutes=20))
    lost = MOTES.assign(value=-999, time=MOTES["time"] + pd.Timedelta(minutes=9))
    content = pd.concat([early, late, lost]).to_csv(sep=" ", **BARE).replace('"', "")
    keys = {"sample_column": [0, 1], "device_column": 2, "value_column": 3, "missing": -999}
    assert_read(HELD, content, period_s=3600, gaps="hold", **keys)
    with pytest.raises(ac.InputError, match=r"data\.period_s"):
        scenario(**keys)


@pytest.mark.parametrize(
    "content",
    [
        MOTES.to_csv(index=False),
        MOTES.to_csv(**BARE),
        MOTES.assign(time=MOTES["time"].dt.floor("h")).sort_values("site").to_csv(**BARE),
    ],
    ids=range(3),
)
def test_a_long_table_with_numbers_as_ids_draws_a_warning(content):
    assert_read(None, content, ["data.device_column"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": ["vlaue"]}, "no column 'vlaue'.*did you mean value"),
        ({"columns": [3]}, "numbers run from 0 to 2"),
        ({"columns": ["site"]}, "line 2, column 2: '.*' is no number"),
        ({"columns": [2, 2]}, "none of them twice"),
        ({"device_column": "site"}, r"data\.sample_column is required"),
        ({"period_s": 60}, r"has no effect without data\.sample_column"),
        (LONG_KEYS | {"columns": [1]}, r"leave out data\.columns"),
        (LONG_KEYS | {"device_column": 0}, "different columns"),
        (LONG_KEYS | {"date_format": "%d.%m"}, "dates of one form"),
        (LONG_KEYS, r"line \d+ gives the device \w+ a second reading"),
    ],
)
def test_a_fault_is_named(keys, message):
    pd.concat([LONG, LONG[:1].assign(value=3)]).to_csv("log", index=False)
    with pytest.raises(ac.InputError, match=message):
        scenario(**keys)


def test_a_device_without_readings_is_named():
    X.assign(dead=np.nan).to_csv("log")
    with pytest.raises(ac.InputError, match=r"leaves 0 of 96.*device 1 \('dead'\)"):
        scenario(columns=["t", "dead"], gaps="hold")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (with_columns(**CLOCK).to_csv(index=False), X),
        (X.assign(label=TIMES.hour).to_csv(**BARE), X),
        (X.to_csv(index=False, header=[4102, 4108, 4099]), X),
        (HOLES.fillna(-200).to_csv(sep=";", decimal=","), HELD),
        (HOLES.to_csv(na_rep="ERR"), HELD),
        (LONG.to_csv(index=False), HELD),
        (MOTES.to_csv(index=False), HELD),
        (HOLES.to_parquet(), HELD),
    ],
    ids=range(8),
)
def test_info_prints_a_table_that_fits(content, expected):
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    text = cli("info", "log").out
    assert_read(expected, **tomllib.loads(text[text.index("[data]") :])["data"])


def test_info_shows_columns_gaps_and_markers():
    HOLES.fillna({"t": -7999}).to_csv("log")
    lines = [" ".join(line.split()) for line in ac.info("log").splitlines()]
    low, high, gaps = HOLES.min(), HOLES.max(), HOLES.isna().sum()
    assert f"1 s2 {low['s2']} to {high['s2']}, {gaps['s2']} gaps" in lines
    assert f"3 t {low['t']} to {high['t']}, 0 gaps, -7999 in {gaps['t']} rows, a marker?" in lines


def test_a_run_says_what_it_took_and_its_file_repeats_it():
    HOLES.to_csv("log")
    with warnings.catch_warnings(action="error"):
        results = ac.simulate(scenario(gaps="hold", missing=[-1, "ERR"]), "out.h5")
    skipped = 96 - len(HELD)
    held = int(HOLES.isna().any(axis=1).sum()) - skipped
    notes = " ".join(results.validate().notes)
    assert "took the columns 's2', 's10', 't'" in notes
    assert (
        f"skipped {skipped} of 96 samples for gaps, and held an earlier reading in {held}" in notes
    )
    about = results.attributes("points/0")
    assert (about["data_skipped"], about["data_held"]) == (skipped, held)
    np.testing.assert_array_equal(ac.simulate("out.h5").mse_empirical, results.mse_empirical)


def test_a_packed_file_that_would_not_fit_is_refused_before_it_is_unpacked(monkeypatch):
    """It would unpack to 10 GB."""
    monkeypatch.setattr(containers, "available_memory", lambda: 20 * 10**9)
    monkeypatch.setattr(containers, "_BYTES_BEFORE_EXTRAPOLATING", 2**24)
    Path("log").write_bytes(gzip.compress(b"1.5,2\n" * 2**20) * 1600)
    with pytest.raises(ac.InputError, match=r"unpacks to .* GB or more"):
        scenario()


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "parquet"])
def test_a_truncated_file_is_called_so(name):
    Path("log").write_bytes(WIDE[name][:-40])
    with pytest.raises(ac.InputError, match="truncated or damaged"):
        scenario()


@pytest.mark.slow
def test_pandas_is_imported_on_use_and_a_missing_extra_is_named(monkeypatch):
    code = "import sys, aircomp_sim.cli; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    Path("log").write_bytes(WIDE["parquet"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ac.InputError, match=r"needs pyarrow.*\[tables\]"):
        scenario()


@pytest.mark.slow
def test_the_independent_check_of_sensor_logs_passes():
    done = subprocess.run(
        [sys.executable, "-B", shared("reference/tables.py")], capture_output=True
    )
    assert done.returncode == 0, done.stdout


def test_a_long_table_in_parquet_and_one_with_a_column_for_each_part_of_the_date():
    assert_read(HELD, LONG.set_index("time").to_parquet(), gaps="hold", **LONG_KEYS)
    parts = {name: getattr(LONG["time"].dt, name) for name in ("year", "month", "day", "hour")}
    content = LONG.drop(columns="time").assign(**parts).to_csv(index=False)
    assert_read(HELD, content, gaps="hold", **LONG_KEYS | {"sample_column": list(parts)})


@pytest.mark.parametrize("title", ["", "# é\n\nA title\n", "% made here\r\nA title\r\n"])
def test_a_large_table_has_the_same_numbers_and_its_files_checksum(title):
    """From some size on, pandas reads on several cores, and the checksum is taken meanwhile."""
    rows = np.random.default_rng(0).normal(size=(100, 20))
    np.savetxt("rows", rows, delimiter=",")
    content = title.encode() + Path("rows").read_bytes() * 170
    assert_read(np.tile(rows, (170, 1)), content)
    assert plan_of(scenario()).data_files[0].sha256 == hashlib.sha256(content).hexdigest()


def test_a_footnote_is_no_sample_and_a_first_row_with_a_word_is_no_heading():
    assert_read(HELD, HOLES.to_csv() + "Source: our lab\n", gaps="hold")
    Path("log").write_text("time,a\n2031-05-01,about 3\n2031-05-02,4\n2031-05-03,5\n")
    with pytest.raises(ac.InputError, match="line 2, column 2: 'about 3' is no number"):
        scenario()
