import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import aircomp_sim as ac
from findings.estimates import crossing, jackknife
from findings.publishing import Publisher, folder_for, signed

TINY = {"system.devices": 2, "system.ap_antennas": 4, "run.blocks": 2, "sweep": None}


def test_a_finished_run_is_used_again_only_for_the_same_scenario(tmp_path, capsys):
    publisher = Publisher(tmp_path, tmp_path, "topic")
    for seed in (1, 1, 2):
        results = publisher.run("a", "quickstart", TINY | {"seed": seed})
        assert results.scenario == ac.Scenario("quickstart", TINY | {"seed": seed}).to_toml()
    assert capsys.readouterr().out == "Running a\n" * 2


def test_runs_are_dropped_once_code_changes_that_decides_their_numbers(tmp_path):
    (package := tmp_path / "package" / "plots").mkdir(parents=True)
    (model := package.parent / "model.py").write_text('"""Old words."""\nGAIN = 1\n')
    (stored := folder_for(tmp_path, package.parent) / "a.h5").touch()
    model.write_text('"""New words."""\n\nGAIN = 1  # a remark\n')
    (package / "style.py").write_text("COLOR = 2")
    assert (folder_for(tmp_path, package.parent), stored.exists()) == (stored.parent, True)
    model.write_text("GAIN = 2")
    assert list(folder_for(tmp_path, package.parent).iterdir()) == []
    assert not stored.exists()


def test_the_jackknife_of_a_mean_is_students_interval():
    draws = np.random.default_rng(0).gamma(3, size=9)
    mean, interval = jackknife(lambda weights: weights @ draws, len(draws))
    assert (mean - interval, mean + interval) == pytest.approx(
        stats.t.interval(0.95, 8, draws.mean(), stats.sem(draws))
    )


def test_a_crossing_is_interpolated_and_never_extrapolated():
    assert crossing([0, 10, 20], [5, 1, -3]) == 12.5
    assert np.isnan(crossing([0, 10], [-1, -2]))


def test_a_table_replaces_the_one_below_its_comment(tmp_path):
    page = tmp_path / "docs/findings/topic.md"
    page.parent.mkdir(parents=True)
    page.write_text("<!-- table: a -->\n| old |\n\n| other |\n")
    publisher = Publisher(tmp_path, tmp_path, "topic")
    publisher.table("a", ["x", "y"], [[signed(-1.234), signed(-0.001)]])
    expected = "<!-- table: a -->\n| x | y |\n| --- | --- |\n| −1.23 | 0.00 |\n\n| other |\n"
    assert page.read_text("utf-8") == expected
    with pytest.raises(SystemExit, match="no place for the table b"):
        publisher.table("b", ["x"], [])


def test_every_table_has_been_made_and_every_figure_is_shown():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "".join(page.read_text("utf-8") for page in pages)
    assert re.findall(r"^<!-- table: (\S+) -->\n(?!\|)", text, re.M) == []
    assert [f.name for f in (ROOT / "docs/figures").iterdir() if f"/{f.name}" not in text] == []
