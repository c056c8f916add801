"""Runs scenarios, and puts what they show into the manual."""

import ast
import hashlib
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.campaign.resuming import package_versions

ROOT = Path(__file__).resolve().parents[1]


def code_digest(package: Path) -> str:
    """Of all that decides a run's numbers. Comments, docstrings, plots and commands do not."""
    digest = hashlib.sha256(repr(package_versions()).encode())
    for path in sorted(package.rglob("*.py")):
        if not {"plots", "cli"} & set(path.relative_to(package).parts):
            tree = ast.parse(path.read_text("utf-8"))
            for node in ast.walk(tree):
                if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                    node.value.value = ""
            digest.update(ast.dump(tree).encode())
    return digest.hexdigest()[:16]


def folder_for(runs: Path, package: Path) -> Path:
    """Where this code's runs are. Those of any other code are deleted, finished or not."""
    folder = runs / f"code-{code_digest(package)}"
    for old in set(runs.glob("code-" + "[0-9a-f]" * 16)) - {folder}:
        print(f"The code has changed, so the runs in {old} are made anew", flush=True)
        shutil.rmtree(old)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def signed(value: float, style: str = ".2f") -> str:
    """With a typographic minus sign, and none before a zero."""
    sign, digits = ("+", style[1:]) if style.startswith("+") else ("", style)
    return format(value, f"{sign}z{digits}").replace("-", "−")


def for_each(names: Iterable[str], **keys: Any) -> dict[str, Any]:
    """The overrides that give these receivers these keys."""
    return {f"receivers.{name}.{key}": value for name in names for key, value in keys.items()}


def gap(results: ac.Results, receiver: str, point: int, against: str = "digital") -> dict[str, Any]:
    """The row of `compare` for one receiver and point."""
    (row,) = (
        r for r in results.compare(against) if (r["receiver"], r["point"]) == (receiver, point)
    )
    return row


def gap_cell(results: ac.Results, receiver: str, point: int, against: str = "digital") -> str:
    """That paired difference in dB, with its 95% interval."""
    row = gap(results, receiver, point, against)
    return f"{signed(row['difference_db'])} ± {row['interval_db']:.2f}"


def analytic_gap(results: ac.Results, receiver: str, point: int) -> float:
    """How many dB it is behind the digital receiver, without the noise of the symbols."""
    means = results.mse_analytic[point].mean(-1)
    own, digital = (means[results.receivers.index(name)] for name in (receiver, "digital"))
    return float(10 * np.log10(own / digital))


def points_with(results: ac.Results, **values: Any) -> list[int]:
    """The points at which swept keys, named by their last parts, have these values."""
    columns = {key.rpartition(".")[2]: column for key, column in results.sweep.items()}
    matches = np.ones(len(results.mse_analytic), bool)
    for name, value in values.items():
        matches &= columns[name] == value
    return np.flatnonzero(matches).tolist()


def point_with(results: ac.Results, **values: Any) -> int:
    (point,) = points_with(results, **values)
    return point


@dataclass(frozen=True)
class Publisher:
    """For one topic, whose page is docs/findings/TOPIC.md."""

    root: Path
    runs: Path
    topic: str

    def run(self, name: str, base: str, overrides: Mapping[str, Any] | None = None) -> ac.Results:
        """A bundled scenario with overrides. An unfinished run is resumed."""
        scenario = ac.Scenario(base, overrides)
        path = self.runs / f"{name}.h5"
        results = ac.load(path) if path.exists() else None
        if results is None or results.scenario != scenario.to_toml():
            print(f"Running {name}", flush=True)
            results = ac.simulate(scenario, path, force=results is not None)
        if not (verdict := results.validate()):
            raise SystemExit(f"{path} is not published:\n{verdict}")
        return results

    def exported(
        self, name: str, base: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> ac.Results:
        """A run whose whole table goes to data/; by default the bundled scenario of that name."""
        results = self.run(name, base or name, overrides)
        results.export(self.root / "data" / f"{name}.csv")
        return results

    def figure(self, name: str) -> Path:
        return self.root / "docs" / "figures" / f"{name}.png"

    def table(self, name: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        """Replaces the table below the comment `<!-- table: NAME -->`."""
        page = self.root / "docs" / "findings" / f"{self.topic}.md"
        lines = [header, ["---"] * len(header), *rows]
        table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        place = rf"(?<=<!-- table: {name} -->\n)(\|.*\n)*"
        text, count = re.subn(place, lambda _: table, page.read_text("utf-8"), count=1)
        if not count:
            raise SystemExit(f"{page} has no place for the table {name}")
        page.write_text(text, "utf-8")
