import re

import pytest
from support import ROOT

import aircomp_sim as ac
from findings.publishing import Publisher, signed

TINY = {"system.devices": 2, "system.ap_antennas": 4, "run.blocks": 2, "sweep": None}


def test_a_finished_run_is_used_again_only_for_the_same_scenario(tmp_path, capsys):
    publisher = Publisher(tmp_path, tmp_path, "topic")
    for seed in (1, 1, 2):
        results = publisher.run("a", "quickstart", TINY | {"seed": seed})
        assert results.scenario == ac.Scenario("quickstart", TINY | {"seed": seed}).to_toml()
    assert capsys.readouterr().out == "Running a\n" * 2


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
