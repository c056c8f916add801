"""The manual says what the package does."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli, run

import aircomp_sim as ac
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.link.catalog import TABLES, keys_in
from docs import make_key_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page):
    code = "\n".join(blocks(page, "python"))
    if "quickstart.h5" in code:
        ac.simulate(ac.Scenario("quickstart", {"run.blocks": 2}), "quickstart.h5")
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=len)
def test_the_scenario_examples_run(text):
    Path("s.toml").write_text(text)
    assert ac.simulate(ac.Scenario("s.toml", {"run.blocks": 1})).validate()


@pytest.mark.parametrize("table", TABLES)
def test_every_key_is_listed_with_its_default(table):
    text = (ROOT / "docs/scenarios.md").read_text("utf-8")
    section = text.split(f"\n## [{table}")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-2] for line in section.splitlines() if line.startswith("| `")]
    listed = {row[0].strip(" `"): row[-1].strip() for row in rows}
    fields = keys_in(table)
    assert list(listed) == list(fields)
    for key, field in fields.items():
        if isinstance(field.default, bool | int | float | str):
            literal = re.search("`(.*)`", listed[key])[1]
            assert tomllib.loads(f"value = {literal}")["value"] == field.default, key


def test_the_key_tables_are_not_stale():
    text = make_key_tables.PAGE.read_text("utf-8")
    assert make_key_tables.updated(text) == text, "run python docs/make_key_tables.py"
    assert make_key_tables.updated(text.replace("| `200` |", "| `201` |")) == text


def test_the_contributors_model_needs_one_file_and_one_line():
    exec(blocks(ROOT / "docs/contributing.md", "python")[0], module := {})
    CHANNEL_MODELS["keyhole"] = module["Keyhole"]
    settings = {"channel.model": "keyhole", "record.channels": True}
    results = run(settings | {"sweep.channel.holes": [1, 2]})
    for point, rank in enumerate((1, 2)):
        assert (np.linalg.matrix_rank(results[f"points/{point}/channel"][:]) == rank).all()
    assert results.validate()
    assert "For keyhole. The rank of each" in cli("keys", "channel").out
    with pytest.raises(ac.InputError, match="holes = 0: must be a whole number from 1 to 64"):
        run(settings | {"channel.holes": 0})
    with pytest.raises(ac.InputError, match='holes = 2 has no effect with model = "rayleigh"'):
        run({"channel.holes": 2})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readmes_commands_each_make_a_virtual_environment():
    for command in blocks(ROOT / "README.md", "sh")[0].splitlines():
        assert re.match(r"python3 -m venv (\S+) && \. \1/bin/activate && pip install ", command)


def test_ci_runs_the_readmes_test_command():
    command = blocks(ROOT / "README.md", "sh")[0].splitlines()[1]
    assert command in (ROOT / ".ci/run").read_text()
