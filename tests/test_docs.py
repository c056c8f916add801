"""The manual says what the package does."""

import re
import tomllib
from pathlib import Path

import pytest
from support import ROOT

import aircomp_sim as ac
from aircomp_sim.scenario import schema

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


@pytest.mark.parametrize(
    "table", ["System", "Channel", "Csi", "Timing", "Devices", "Run", "Receiver", "Record"]
)
def test_every_key_is_listed_with_its_default(table):
    text = (ROOT / "docs/scenarios.md").read_text("utf-8")
    section = text.split(f"\n## [{table.lower()}")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-2] for line in section.splitlines() if line.startswith("| `")]
    listed = {row[0].strip(" `"): row[-1].strip() for row in rows}
    fields = getattr(schema, table).model_fields
    assert list(listed) == list(fields)
    for key, field in fields.items():
        if isinstance(field.default, bool | int | float | str):
            literal = re.search("`(.*)`", listed[key])[1]
            assert tomllib.loads(f"value = {literal}")["value"] == field.default, key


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
