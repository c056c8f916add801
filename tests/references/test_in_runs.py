import csv
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.io
from support import CHEAP, ROOT, THREE, assert_same_bits, cli, db, length, run, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.references import REFERENCE_TYPES, Reference

KINDS = {"analog_tdma": {}, "twice": {"type": "coded_multiplexing", "slots": 2}}
STUDY = THREE | {"references": KINDS, "sweep.system.snr_db": [0, 10]}


def test_they_are_in_the_table_with_their_air_time_and_not_in_the_verdict():
    results, plain = run(STUDY), run(STUDY | {"references": None})
    np.testing.assert_array_equal(results.mse_empirical, plain.mse_empirical)
    assert (results.references, plain.mse_reference.shape) == (list(KINDS), (2, 0, 4))
    assert results["mse_reference"].axes == ("point", "reference", "block")
    verdict, level = results.validate(), db(results.mse_reference[1, 0].mean() / 2)
    assert verdict.passed
    assert "6 of 6 rows" in str(verdict)
    assert "a reference is a formula" in str(verdict)
    (line,) = (
        x.split() for x in str(verdict).splitlines() if x.split()[:3] == ["1", "10", "analog_tdma"]
    )
    assert line[-4:] == [f"{level:.2f}", "3", "-", "reference"]


def test_they_can_be_either_side_of_a_comparison():
    results = run(STUDY, "out.h5")
    ratio = db(results.mse_reference[0, 1].mean() / results.mse_empirical[0, 1].mean())
    assert results.compare()[3]["difference_db"] == pytest.approx(ratio)
    assert results.compare("twice")[1]["difference_db"] == pytest.approx(-ratio)
    lines = cli("compare", "out.h5").out.splitlines()
    assert next(x for x in lines if "twice" in x).split()[-2:] == ["2", "50.0%"]


def test_every_export_has_them():
    results = run(STUDY)
    results.export("a.csv")
    results.export("b.csv", per_block=True, receiver="twice")
    results.export("c.mat")
    with open("a.csv") as summary, open("b.csv") as blocks:
        row, each = list(csv.DictReader(summary))[-1], list(csv.DictReader(blocks))
    assert (row["formula"], row["air_slots"], row["mse_empirical"]) == ("reference", "2.0", "")
    assert float(row["mse_analytic"]) == pytest.approx(results.mse_reference[1, 1].mean())
    assert [float(r["mse_analytic"]) for r in each] == results.mse_reference[:, 1].ravel().tolist()
    np.testing.assert_array_equal(scipy.io.loadmat("c.mat")["mse_reference"], results.mse_reference)
    data = results.to_xarray().sel({"reference": "twice", "system.snr_db": 10})
    np.testing.assert_array_equal(data.mse_reference, results.mse_reference[1, 1])


@pytest.mark.slow
def test_plots_mark_them_as_formulas_or_have_no_place_for_them():
    results = run(STUDY)
    for kind in ("mse", "difference", "cdf", "rate"):
        lines = {line.get_label(): line for line in results.plot("a.png", kind).axes[0].lines}
        assert lines["analog_tdma (analytic, 3 slots)"].get_marker() == ""
    line = next(x for x in results.plot("a.png").axes[0].lines if "twice" in x.get_label())
    np.testing.assert_allclose(line.get_ydata(), db(results.mse_reference[:, 1].mean(1) / 2))
    assert len(results.plot("a.png", "cost").legends[0].texts) == 3
    with pytest.raises(ac.InputError, match="only receivers"):
        results.plot("a.png", "time", receiver="twice")


@pytest.mark.slow
def test_they_do_not_depend_on_how_a_run_is_cut(monkeypatch):
    moving = STUDY | {"channel.doppler_hz": 3.0, "sweep.references.twice.slots": [1, 2]}
    run(moving | length(3, 2100), "whole.h5")
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 1000)
    run(moving | length(1, 2100), "cut.h5")
    run(moving | length(3, 2100), "cut.h5")
    assert_same_bits("whole.h5", "cut.h5")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"references.tdma": {}}, "references.tdma.type = 'tdma' is unknown"),
        ({"references.analog_tdma.slots": 2}, "has no effect with type"),
        ({"references.milac.type": "coded_tdma"}, "has the name of a receiver"),
        ({"references": ["coded_tdma"]}, r"each \[references.NAME\]"),
        ({"references.coded_tdma.slot": 2}, "did you mean slots"),
        (
            {"references": KINDS, "system.devices": None}
            | {"data.path": ROOT / "data/sample-readings.csv"},
            "independent Gaussian symbols",
        ),
    ],
)
def test_a_reference_that_cannot_be_had_says_why(overrides, words):
    with pytest.raises(ac.InputError, match=words):
        scenario(overrides)


def test_a_receivers_air_time_includes_its_pilots():
    """Each block has 4 pilots x 50 repeats, and one slot of data."""
    link = sizes(2, 2, 4, 1) | length(2, 201) | {"csi.estimator": "ls", "csi.pilot_repeats": 50}
    results = run(link | CHEAP | {"references.analog_tdma": {}}, "out.h5")
    assert [row["air_slots"] for row in results.summary()] == pytest.approx([201, 2])
    for text in (str(results.validate()), cli("compare", "out.h5", "--against", "analog_tdma").out):
        (line,) = (line for line in text.splitlines() if line.split()[:2] == ["0", "digital"])
        assert "201" in line.split()


def test_a_subclass_that_knows_only_of_the_band_and_the_devices_works(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Own(Reference):
        def air_slots(self, devices):
            return devices + 0.5

        def mse(self, band):
            return replace(band, is_pooled=False).noisier(1.0)[0].noise_variance

    monkeypatch.setitem(REFERENCE_TYPES, "own", Own)
    results = run(CHEAP | length(1, 2) | {"references.own": {}, "system.noise_variance": 2})
    assert (results.mse_reference.item(), results.summary()[-1]["air_slots"]) == (3, 3.5)
