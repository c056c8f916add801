"""The summary's column `nmse_db`, and the figures that draw it."""

import csv
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import CHEAP, ROOT, cli, db, length, run

import aircomp_sim as ac

DIGITAL = {"receivers": {"digital": {}}}
DATA = {"data.path": "x.npy", "data.axes": ["device", "sample"], "run.blocks": None}
DROPOUTS = {"devices.dropout_probability": 0.4, "devices.mean_absence_slots": 10}


@pytest.fixture(autouse=True)
def _no_open_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    records = {"record.history": True, "record.events": True, "consumption": {}}
    return run(DIGITAL | records | {"ofdm.subcarriers": 2, "sweep.system.snr_db": [0, 10]})


def test_it_is_k_times_the_mse_per_stream_in_every_row_and_export():
    results = run(CHEAP | {"references": {"analog_tdma": {}}})
    wanted = db(np.array([results.mse_empirical.mean(), results.mse_reference.mean()]) * 3 / 2)
    results.export("a.csv")
    lines = csv.DictReader(Path("a.csv").read_text().splitlines())
    np.testing.assert_allclose([float(line["nmse_db"]) for line in lines], wanted)


@pytest.mark.slow
def test_with_dropouts_zero_misses_the_mean_of_the_devices_that_are_present():
    results = run(CHEAP | DROPOUTS | {"record.signals": True})
    present = results["points/0/transmitting"][:].sum(-1)
    errors = results["points/0/receivers/digital/squared_error"][:]
    wanted = db(errors[present > 0].sum() / (2 / present[present > 0]).sum())
    assert results.summary()[0]["nmse_db"] == pytest.approx(wanted)


@pytest.mark.slow
def test_with_data_zero_is_the_mean_that_travels_free():
    rng = np.random.default_rng(0)
    X = rng.normal(20, 1, (3, 803)) + rng.normal(0, 3, 803)  # correlated, and the last slot padded
    np.save("x.npy", X)
    results = run(DIGITAL | DATA | {"record.history": True})
    (row,) = results.summary()
    assert row["nmse_db"] == pytest.approx(db(row["data_rmse"] ** 2 / X.mean(0).var()))
    with pytest.raises(ac.InputError, match="independent symbols"):
        results.plot(kind="convergence", nmse=True)


def test_an_old_file_has_it_only_if_the_denominator_is_known():
    (new,) = run(CHEAP | length(2, 5), "a.h5").summary()
    with h5py.File("a.h5", "r+") as file:
        del file["mse_silence"]
    assert ac.load("a.h5").summary()[0]["nmse_db"] == pytest.approx(new["nmse_db"])
    with_dropouts = ac.load(ROOT / "tests/results/version-1.h5")
    assert np.isnan([row["nmse_db"] for row in with_dropouts.summary()]).all()
    with pytest.raises(ac.InputError, match=r"no NMSE at point 0.*before version 0\.6"):
        with_dropouts.plot(nmse=True)


def drawn_errors(figure, label):
    """All values that the figure draws along the axes that have this label."""
    values = []
    for axes in figure.axes:
        for index, text in enumerate((axes.get_xlabel(), axes.get_ylabel())):
            if text == label:
                values += [line.get_xydata()[:, index] for line in axes.lines]
                values += [patch.get_data().values for patch in axes.patches]
    return np.concatenate(values)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "mse",
        "throughput",
        "cdf",
        "frequency",
        "convergence",
        "rate",
        "cost",
        "power",
        "time",
        "timeline",
    ],
)
def test_a_figure_moves_up_by_the_number_of_devices(study, kind):
    mse_db = drawn_errors(study.plot(kind=kind), "MSE per stream, MSE / L (dB)")
    nmse_db = drawn_errors(study.plot(kind=kind, nmse=True), "Normalised MSE, NMSE (dB)")
    assert len(mse_db) > 1
    np.testing.assert_allclose(nmse_db, mse_db + db(3))


@pytest.mark.slow
def test_the_command_draws_it_under_its_own_name_or_says_why_not(study):
    study.save("a.h5")
    assert cli("plot", "a.h5", "--nmse").err == "Wrote a-nmse.png\n"
    assert "a ratio of two MSEs" in cli("plot", "a.h5", "--nmse", "--kind", "difference").err
    assert "no MSE" in cli("plot", "a.h5", "--nmse", "--kind", "data").err
