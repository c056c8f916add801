"""The package has the shape that the contributors' page gives it."""

import ast
import pkgutil
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import ROOT

from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.settings.catalog import list_declarations

MODULES = {
    path.relative_to(ROOT / "aircomp_sim"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "aircomp_sim").rglob("*.py")
}
ORDER = re.findall(
    r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M
)
PUBLIC_API = ORDER.index("flower")  # only the entries up to here may import the package itself


def imported_names(path, tree):
    """The full dotted name of all that a module imports, in any form of the statement."""
    package = ".".join(["aircomp_sim", *path.parent.parts])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def upward_imports(path, tree):
    own_row = ORDER.index(path.parts[0].removesuffix(".py"))
    for name in imported_names(path, tree):
        top, part, *_ = [*name.split("."), ""]
        row = ORDER.index(part) if part in ORDER else PUBLIC_API
        if top == "aircomp_sim" and row < own_row:
            yield name


def test_imports_point_down_the_table():
    for path, tree in MODULES.items():
        if path.parts[0] not in ("__init__.py", "__main__.py"):
            assert list(upward_imports(path, tree)) == [], path


@pytest.mark.parametrize(
    "statement",
    [
        "from aircomp_sim import results",
        "from aircomp_sim import simulate",
        "from aircomp_sim.results.api import load",
        "import aircomp_sim.results",
        "import aircomp_sim as ac",
        "from .. import results",
        "def late():\n    from ..results import api",
    ],
)
def test_every_form_of_an_upward_import_is_found(statement):
    assert list(upward_imports(Path("core/arrays.py"), ast.parse(statement)))


@pytest.mark.slow
def test_importing_the_package_leaves_the_slow_libraries_for_later():
    code = "import sys, aircomp_sim; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "aircomp_sim.simulation" in loaded
    assert not {"scipy.linalg", "scipy.special", "matplotlib", "pandas"} & set(loaded)


@pytest.mark.parametrize("kind", RECEIVER_TYPES.values())
def test_no_receiver_is_more_than_three_classes_deep(kind):
    own = [each for each in kind.__mro__ if each.__module__.startswith("aircomp_sim.")]
    assert 1 <= len(own) <= 3


def test_the_scenario_package_names_no_models_key():
    keys = {
        each.name for t in ("channel", "receivers") for each in list_declarations(t) if each.users
    }
    assert {"k_factor", "bits", "restarts"} < keys
    for path, tree in MODULES.items():
        if path.parts[0] == "scenario":
            texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            assert not {str(text).rpartition(".")[2] for text in texts} & keys, path


@pytest.mark.parametrize(
    "name",
    [
        "beamforming.solvers:SOLVERS",
        "beamforming.problem:Band",
        "beamforming.problem:Options",
        "beamforming.solvers:Solver",
        "channels.base:Channel",
        "channels.base:GivenChannel",
        "channels.models:CHANNEL_MODELS",
        "channels.models.base:ChannelModel",
        "channels.models.base:Scene",
        "channels.models.base:StoredBlocks",
        "circuit.parts:Dial",
        "core.arrays:Complex",
        "core.arrays:Real",
        "core.arrays:complex_normal",
        "core.arrays:stream",
        "core.keys:Need",
        "core.keys:key",
        "core.outputs:output",
        "core.values:count",
        "core.values:number",
        "hardware.combiners:Combiner",
        "hardware.configuration:Configuration",
        "hardware.networks:PullBack",
        "hardware.rf_chains:Baseband",
        "receivers:RECEIVER_TYPES",
        "receivers.base:Hardware",
    ],
)
def test_what_a_releases_docs_import_is_still_there(name):
    assert pkgutil.resolve_name(f"aircomp_sim.{name}")
