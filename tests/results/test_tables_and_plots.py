import csv
from pathlib import Path

import numpy as np
import pytest
from support import THREE, cli, db, length, run, sizes

import aircomp_sim as ac
from aircomp_sim.results.report import Report

SWEEP = {"sweep.system.snr_db": [20, 0, 10]}


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_csv_has_a_row_for_each_point_and_receiver():
    results = run(THREE | SWEEP, "out.h5")
    assert cli("export", "out.h5", "-o", "t.csv").status == 0
    rows = rows_of("t.csv")
    assert [(row["system.snr_db"], row["receiver"]) for row in rows] == [
        (snr, name) for snr in ("20.0", "0.0", "10.0") for name in results.receivers
    ]
    per_stream = [float(row["empirical_per_stream_db"]) for row in rows]
    np.testing.assert_allclose(per_stream, db(results.mse_empirical.mean(2) / 2).ravel())
    assert [rows[0][key] for key in ("rf_chains", "tunable_components")] == ["2", "36"]


def test_the_csv_can_have_a_row_for_each_block():
    results = run(THREE | SWEEP)
    results.export("t.csv", receiver="hybrid", per_block=True)
    found = [float(row["mse_analytic"]) for row in rows_of("t.csv")]
    assert found == results.mse_analytic[:, 2].ravel().tolist()


def test_info_gives_the_sweep_and_the_cost():
    run(THREE | SWEEP, "out.h5")
    status, out, _ = cli("info", "out.h5")
    assert status == 0
    assert "system.snr_db = 20, 0, 10" in out
    assert "RF chains  tunable components" in out


def test_a_name_stays_text_in_a_cell_and_in_a_title():
    name = '=SUM(A1), "$x_{ and $5_'
    results = run({"name": name})
    results.export("t.csv")
    assert rows_of("t.csv")[0]["scenario"] == f"'{name}"
    figure = results.plot("f.png")
    assert figure.get_suptitle() == name
    figure.savefig("again.png")  # outside the package's style, where $x_{ is faulty mathtext


def test_markers_with_intervals_stand_on_analytic_lines():
    results = run(SWEEP)
    (axes,) = results.plot().axes
    rows = sorted(results.summary(), key=lambda row: row["system.snr_db"])
    markers, _, (bars,) = axes.containers[0]
    for line, kind in ((axes.lines[0], "analytic"), (markers, "empirical")):
        expected = [(row["system.snr_db"], row[f"{kind}_per_stream_db"]) for row in rows]
        np.testing.assert_allclose(line.get_xydata(), expected)
    halves = [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()]
    np.testing.assert_allclose(halves, [row["interval_db"] for row in rows])
    assert "MSE / L" in axes.get_ylabel()


def test_the_rate_plot_joins_the_points_that_trade_pilots_for_accuracy():
    sweep = {"sweep.csi.pilot_repeats": [1, 2], "sweep.system.snr_db": [0, 10, 20]}
    link = {"csi.estimator": "ls", "run.slot_seconds": 1e-3, "receivers": {"digital": {}}}
    results = run(link | sweep | sizes(3, 2, 8, 1) | length(2, 60))
    (axes,) = results.plot(kind="rate").axes
    mse = db(results.mse_analytic[:, 0].mean(1)).reshape(2, 3)
    for line, (once, twice) in zip(axes.lines[:3], mse.T, strict=True):
        np.testing.assert_allclose(line.get_xydata(), [(800, twice), (900, once)])
    assert [text.get_text() for text in axes.texts] == [
        f"Nominal SNR = {x} dB" for x in (0, 10, 20)
    ]


def test_a_missing_interval_has_no_bar():
    (axes,) = run({"sweep.run.blocks": [1, 4]}).plot().axes
    _, caps, (bars,) = axes.containers[0]
    assert [len(bar) for bar in bars.get_segments()] == [0, 2]
    assert all(np.isnan(np.asarray(cap.get_ydata(), float)[0]) for cap in caps)


@pytest.mark.parametrize(("blocks", "slots"), [(4, 50), (300, 2)])
def test_the_time_plot_shows_the_stored_errors(blocks, slots):
    results = run(length(blocks, slots) | {"receivers": {"digital": {"solver": "centroid"}}})
    (axes,) = results.plot(kind="time").axes
    dots, steps = axes.lines[0].get_ydata(), axes.patches[0].get_data().values
    errors = results["points/0/receivers/digital/squared_error"][:]
    np.testing.assert_allclose(dots, db(errors.reshape(len(dots), -1).mean(1) / 2))
    np.testing.assert_allclose(steps[:: len(steps) // blocks], db(results.mse_analytic[0, 0] / 2))


def test_the_convergence_plot_ends_at_the_analytic_mse():
    results = run({"record.history": True})
    curve = results.plot().axes[0].lines[0].get_ydata()
    assert curve[-1] == pytest.approx(results.summary()[0]["analytic_per_stream_db"])


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_each_file_type(suffix, mark):
    run(output="out.h5")
    assert cli("plot", "out.h5", "-o", f"f.{suffix}", "--kind", "cost").status == 0
    assert mark in Path(f"f.{suffix}").read_bytes()[:400]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "timeline"}, "record.events = true"),
        ({"kind": "convergence"}, "record.history = true"),
        ({"kind": "cots"}, "did you mean cost"),
        ({"x": "snr"}, "Allowed: system.snr_db"),
        ({"x": "snr_db", "kind": "cost"}, "needs a sweep, and the kind"),
        ({"output": "f.bmp"}, ".png, .pdf, .svg, .eps"),
        ({"output": "missing/f.png"}, "cannot be written"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why(arguments, message):
    with pytest.raises(ac.InputError, match=message):
        run(SWEEP).plot(**arguments)


def test_a_table_looks_at_each_cell_a_fixed_number_of_times():
    class Cell(str):
        looks = 0

        def __str__(self):
            return self

        def __len__(self):
            Cell.looks += 1
            return super().__len__()

    lines = str(
        Report("", {"a": [Cell("x")] * 999 + [Cell("xyz")], "b": [1.5] * 1000}, [])
    ).splitlines()[2:]
    assert (lines[0], lines[1], lines[-1]) == ("  a    b", "  x  1.5", "xyz  1.5")
    assert Cell.looks <= 2000


def test_exporting_hdf5_points_to_save():
    with pytest.raises(ac.InputError, match=r"save\(\)"):
        run().export("x.h5")


def test_one_slot_is_not_called_slots():
    results = run({"run.blocks": 1, "run.slots_per_block": 1})
    figure = results.plot("t.png", "time")
    said = [text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text"))]
    assert any("in each slot" in text for text in said)
    assert "1 block of 1 slot." in results.info()
