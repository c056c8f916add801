"""The package has the shape that the contributors' page gives it."""

import ast
import pkgutil
import re

import pytest
from support import ROOT

from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.settings.catalog import declared

MODULES = {
    path.relative_to(ROOT / "aircomp_sim"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "aircomp_sim").rglob("*.py")
}


def test_imports_point_down_the_table():
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    order = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", page, re.M)
    for path, tree in MODULES.items():
        if (own := path.parts[0].removesuffix(".py")) in ("__init__", "__main__"):
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("aircomp_sim."):
                assert order.index(node.module.split(".")[1]) >= order.index(own), path


@pytest.mark.parametrize("kind", RECEIVER_TYPES.values())
def test_no_receiver_is_more_than_three_classes_deep(kind):
    own = [each for each in kind.__mro__ if each.__module__.startswith("aircomp_sim.")]
    assert 1 <= len(own) <= 3


def test_the_scenario_package_names_no_models_key():
    keys = {each.name for t in ("channel", "receivers") for each in declared(t) if each.users}
    assert {"k_factor", "bits", "restarts"} < keys
    for path, tree in MODULES.items():
        if path.parts[0] == "scenario":
            texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            assert not {str(text).rpartition(".")[2] for text in texts} & keys, path


@pytest.mark.parametrize(
    "name",
    [
        "beamforming.solvers:SOLVERS",
        "channels.base:Channel",
        "channels.base:GivenChannel",
        "channels.models:CHANNEL_MODELS",
        "channels.models.base:ChannelModel",
        "channels.models.base:Scene",
        "channels.models.base:StoredBlocks",
        "core.arrays:Complex",
        "core.arrays:Real",
        "core.arrays:complex_normal",
        "core.arrays:stream",
        "core.keys:Need",
        "core.keys:key",
        "core.values:count",
        "receivers:RECEIVER_TYPES",
        "receivers.base:Hardware",
    ],
)
def test_what_a_releases_docs_import_is_still_there(name):
    assert pkgutil.resolve_name(f"aircomp_sim.{name}")
