"""The manual says what the package does."""

import inspect
import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import RECORD, ROOT, cli, run

import aircomp_sim as ac
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.settings.catalog import TABLES, dotted_keys, keys_in
from docs import make_key_tables
from findings.manual import tutorial_steps

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
EXAMPLES = [page for page in PAGES if not page.name.endswith("tutorial.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in EXAMPLES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page):
    code = "\n".join(blocks(page, "python"))
    if "quickstart.h5" in code:
        ac.simulate(ac.Scenario("quickstart", {"run.blocks": 2}), "quickstart.h5")
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize(
    "text", [text for page in EXAMPLES for text in blocks(page, "toml")], ids=len
)
def test_the_scenario_examples_run(text):
    Path("s.toml").write_text(text)
    assert ac.simulate(ac.Scenario("s.toml", {"run.blocks": 1})).validate()


def words_and_numbers(line):
    return [float(each) if re.fullmatch(r"[-+]?[\d.]*\d", each) else each for each in line.split()]


def follow_tutorial(name):
    """Runs a tutorial's steps, and returns how many of the lines that it shows were printed.

    Another processor may round otherwise, and a search in 2-bit parts then ends elsewhere.
    """
    shown_lines = 0
    for step in tutorial_steps(Path(), name):
        if isinstance(step, Path):
            runpy.run_path(str(step))
            continue
        status, out, err = cli(*step.arguments)
        assert (status, "warning" in err) == (0, False), err
        printed = list(map(words_and_numbers, out.splitlines()))
        for line in filter(lambda each: each not in ("", "..."), step.output.splitlines()):
            assert pytest.approx(words_and_numbers(line), abs=0.2) in printed
            shown_lines += 1
    return shown_lines


def test_the_tutorial_runs_and_prints_what_it_shows():
    assert follow_tutorial("tutorial.md") > 15
    assert {"figure.png", "parts.csv", "parts.mat"} <= {path.name for path in Path().iterdir()}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::aircomp_sim.InputWarning")
def test_the_sensor_tutorial_runs_and_its_table_is_that_of_the_run(capsys):
    assert follow_tutorial("sensor-tutorial.md") == 2
    page = ROOT / "docs/sensor-tutorial.md"
    shown = blocks(page, "text")[-1].splitlines()
    for line, printed in zip(shown, capsys.readouterr().out.splitlines(), strict=True):
        assert words_and_numbers(printed) == pytest.approx(words_and_numbers(line), abs=0.11)

    table = re.findall(r"^\| \d \| (?:Yes|No) \|.*", page.read_text("utf-8"), re.M)
    results = ac.load("sensor-network.h5")
    assert len(table) == 4
    for point, line in enumerate(table):
        _, _, *levels, microwatts = map(float, re.findall(r"-?[\d.]+", line.replace("−", "-")))
        rows = [row for row in results.summary() if row["point"] == point][:3]
        assert levels == pytest.approx([row["analytic_per_stream_db"] for row in rows], abs=0.2)
        assert microwatts == pytest.approx(1e6 * rows[0]["device_watts"], abs=0.6)


@pytest.mark.slow
def test_the_h5py_example_skips_blocks_that_were_not_run_and_weighs_the_others():
    stop = {"run.target_interval_db": 9, "run.min_blocks": 15, "run.blocks": 400}
    uneven = {"run.slots_per_block": 20, "devices.dropout_probability": 0.6}
    uneven |= {"devices.mean_absence_slots": 3, "sweep.system.snr_db": [0, 10]}
    results = run(stop | uneven | {"receivers.milac.solver": "inversion"}, "quickstart.h5")
    assert np.isnan(results.mse_empirical).any()
    exec(blocks(ROOT / "docs/results.md", "python")[-1], found := {})
    errors = [results[f"points/{point}/receivers/milac/squared_error"][:] for point in (0, 1)]
    np.testing.assert_allclose(found["mse"], list(map(np.nanmean, errors)))


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_matlab_example_runs_in_octave():
    results = run(RECORD | {"sweep.system.snr_db": [0, 10]})
    results.export("out.mat")
    (code,) = blocks(ROOT / "docs/results.md", "matlab")
    command = ["octave-cli", "--norc", "--eval", f"{code} disp([size(H); size(F), 0, 0])"]
    out = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    table = [(row["system.snr_db"], row["empirical_per_stream_db"]) for row in results.summary()]
    expected = [*np.ravel(table), 4, 3, 6, 2, 2, 6, 0, 0]
    assert list(map(float, out.split())) == pytest.approx(expected, abs=1e-3)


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
    text = re.sub(r'src="([^"]*)"', r"](\1)", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_shows_the_tutorials_first_lines_of_output():
    (shown,) = blocks(ROOT / "README.md", "text")
    assert shown.removesuffix("...\n") in blocks(TUTORIAL, "text")[0]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"<!-- api: (\S+) -->", (ROOT / "docs/api.md").read_text("utf-8"))
    assert sorted([*listed, "__version__"]) == sorted([*ac.__all__, "flower.AirCompFedAvg"])


@pytest.mark.parametrize("name", [name for name in ac.__all__ if name != "__version__"])
def test_a_public_name_documents_its_arguments_and_has_an_example(name):
    """The examples themselves run as doctests."""
    public = getattr(ac, name)
    members = vars(public).items() if inspect.isclass(public) else ()
    methods = [each for key, each in members if key[0] != "_" and inspect.isfunction(each)]
    for each in (public, *methods):
        text = inspect.getdoc(each)
        assert ">>>" in text, each
        if each is public and inspect.isclass(each):
            if "__init__" not in vars(each) or each is ac.Results:  # which only `load` makes
                continue
            text += each.__init__.__doc__ or ""
        for argument in inspect.signature(each).parameters.keys() - {"self"}:
            assert argument[0] == "_" or re.search(rf"\b{argument}:", text), (each, argument)


def test_the_glossary_names_keys_that_exist():
    text = (ROOT / "docs/glossary.md").read_text("utf-8")
    named = set(re.findall(rf"`((?:{'|'.join(TABLES)})\.[\w.]+)`", text))
    assert len(named) > 30
    assert named - dict(dotted_keys()).keys() == set()


def test_the_citation_has_this_version():
    assert f"\nversion: {ac.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_readmes_commands_each_make_a_virtual_environment():
    for command in blocks(ROOT / "README.md", "sh")[0].splitlines():
        assert re.match(r"python3 -m venv (\S+) && \. \1/bin/activate && pip install ", command)


def test_ci_runs_the_readmes_test_command():
    command = blocks(ROOT / "README.md", "sh")[0].splitlines()[1]
    assert command in (ROOT / ".ci/run").read_text()


def test_nothing_has_pip_look_for_this_project_by_name():
    """It is not on PyPI, where a stranger could take the name."""
    sources = [*PAGES, ROOT / "pyproject.toml", *(ROOT / "aircomp_sim").rglob("*.py")]
    advice = re.compile(r"aircomp.sim\[|pip install [\"']?aircomp")
    assert [path.name for path in sources if advice.search(path.read_text("utf-8"))] == []


def test_the_test_extra_has_the_packages_of_the_other_extras():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for name in extras.keys() - {"docs", "flower", "lint"}:
        assert set(extras[name]) <= set(extras["test"]), name


def test_the_headline_agrees_with_the_data_of_the_first_map():
    cells = pd.read_csv(ROOT / "data/does-it-pay-map.csv")
    cells = cells.query("condition == 'CDL-C, 1 m/s' and chain_and_lna_mw == 68")
    cells = cells.assign(kind=cells["receiver"].str.partition("-")[0])
    leaders = cells[cells["wins_or_ties"]].groupby("range_m")["kind"].agg(" ".join)
    band_m = leaders.index[leaders == "milac"]
    watts = cells.pivot_table("total_watts", "range_m", "kind").loc[band_m]
    savings = watts.div(watts["milac"], axis=0).max()
    readme, page = (
        " ".join((ROOT / name).read_text("utf-8").split())
        for name in ("README.md", "docs/findings/does-it-pay.md")
    )
    for text in (readme, page):
        assert f"{band_m.min()} to {band_m.max()} m" in text
        assert f"up to {savings['shifters']:.1f} times" in text
    assert f"up to {savings['digital']:.1f} times" in readme
