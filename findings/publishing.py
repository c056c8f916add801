"""Runs the scenarios of the findings, and writes their tables and figures into the manual.

Each script in this folder gets a `Publisher` from `__main__.py`. The functions here pick sweep
points and format table cells. A gap is the difference between two receivers' MSEs, in dB.
"""

import ast
import hashlib
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import t as student

import aircomp_sim as ac
from aircomp_sim.campaign.resuming import package_versions
from aircomp_sim.core.arrays import Real

ROOT = Path(__file__).resolve().parents[1]


def code_digest(package: Path) -> str:
    """Returns a hash of the source code and the library versions that decide a run's numbers.

    Comments, docstrings and the folders `plots` and `cli` are left out: they change no number.
    """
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
    """Creates and returns the folder in `runs` for the results of the package's current code.

    The results of every other version of the code are deleted, whether they are finished or not.
    """
    folder = runs / f"code-{code_digest(package)}"
    for old in set(runs.glob("code-" + "[0-9a-f]" * 16)) - {folder}:
        print(f"The code has changed, so the runs in {old} are made anew", flush=True)
        shutil.rmtree(old)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def signed(value: float, style: str = ".2f") -> str:
    """Formats a number with a typographic minus sign, which is dropped if it rounds to zero."""
    sign, digits = ("+", style[1:]) if style.startswith("+") else ("", style)
    return format(value, f"{sign}z{digits}").replace("-", "−")


def for_each(names: Iterable[str], **keys: Any) -> dict[str, Any]:
    """Returns the scenario overrides that set the given keys on each of the named receivers."""
    return {f"receivers.{name}.{key}": value for name in names for key, value in keys.items()}


def gap(results: ac.Results, receiver: str, point: int, against: str = "digital") -> dict[str, Any]:
    """Returns the row of `Results.compare` for one receiver at one sweep point."""
    (row,) = (
        r for r in results.compare(against) if (r["receiver"], r["point"]) == (receiver, point)
    )
    return row


def gap_cell(results: ac.Results, receiver: str, point: int, against: str = "digital") -> str:
    """Formats a receiver's gap in the empirical MSE, in dB, with its 95% confidence interval."""
    row = gap(results, receiver, point, against)
    return f"{signed(row['difference_db'])} ± {row['interval_db']:.2f}"


def ratio_cell(mse: Real, baseline: Real) -> str:
    """Formats the ratio of two MSEs in dB, with its 95% interval over their paired draws."""
    ratio = mse.mean() / baseline.mean()
    standard_error = np.std(mse / mse.mean() - baseline / baseline.mean(), ddof=1) / len(mse) ** 0.5
    interval_db = 10 / np.log(10) * student.ppf(0.975, len(mse) - 1) * standard_error
    return f"{signed(10 * np.log10(ratio))} ± {interval_db:.2f}"


def analytic_gap(results: ac.Results, receiver: str, point: int) -> float:
    """Returns a receiver's analytic MSE over that of the receiver "digital", in dB.

    Unlike the empirical MSE, the analytic one does not vary with the drawn symbols and noise.
    """
    means = results.mse_analytic[point].mean(-1)
    receiver_mse = means[results.receivers.index(receiver)]
    digital_mse = means[results.receivers.index("digital")]
    return float(10 * np.log10(receiver_mse / digital_mse))


def points_with(results: ac.Results, **values: Any) -> list[int]:
    """Returns the sweep points at which the swept keys have the given values.

    A key is named by what follows its last dot, such as `snr_db` for `system.snr_db`.
    """
    columns = {key.rpartition(".")[2]: column for key, column in results.sweep.items()}
    matches = np.ones(len(results.mse_analytic), bool)
    for name, value in values.items():
        matches &= columns[name] == value
    return np.flatnonzero(matches).tolist()


def point_with(results: ac.Results, **values: Any) -> int:
    """Returns the only sweep point that `points_with` finds, or raises ValueError."""
    (point,) = points_with(results, **values)
    return point


@dataclass(frozen=True)
class Publisher:
    """Runs the scenarios of one page of findings, and updates its tables, figures and data.

    Attributes:
        root: The source folder, which holds `docs` and `data`.
        runs: The folder for the results files.
        topic: The name of the page, as in docs/findings/TOPIC.md.
        workers: The number of processes for each run. By default all cores are used.
    """

    root: Path
    runs: Path
    topic: str
    workers: int | None = None

    def run(self, name: str, base: str, overrides: Mapping[str, Any] | None = None) -> ac.Results:
        """Returns the results of the bundled scenario `base` with overrides, kept in NAME.h5.

        A finished run of the same scenario is reused, and an unfinished one is resumed.

        Raises:
            SystemExit: If the empirical and the analytic MSE disagree.
        """
        scenario = ac.Scenario(base, overrides)
        path = self.runs / f"{name}.h5"
        results = ac.load(path) if path.exists() else None
        if results is None or results.scenario != scenario.to_toml():
            print(f"Running {name}", flush=True)
            results = ac.simulate(scenario, path, workers=self.workers, force=results is not None)
        if not (verdict := results.validate()):
            raise SystemExit(f"{path} is not published:\n{verdict}")
        return results

    def exported(
        self, name: str, base: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> ac.Results:
        """Returns the results of `run`, and exports their summary table to data/NAME.csv.

        Without `base`, it runs the bundled scenario called `name`.
        """
        results = self.run(name, base or name, overrides)
        results.export(self.root / "data" / f"{name}.csv")
        return results

    def figure(self, name: str) -> Path:
        """Returns the path of the manual's figure with this name."""
        return self.root / "docs" / "figures" / f"{name}.png"

    def table(self, name: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        """Replaces the table below the comment `<!-- table: NAME -->` on the topic's page."""
        page = self.root / "docs" / "findings" / f"{self.topic}.md"
        lines = [header, ["---"] * len(header), *rows]
        table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        pattern = rf"(?<=<!-- table: {name} -->\n)(\|.*\n)*"
        text, count = re.subn(pattern, lambda _: table, page.read_text("utf-8"), count=1)
        if not count:
            raise SystemExit(f"{page} has no place for the table {name}")
        page.write_text(text, "utf-8")
