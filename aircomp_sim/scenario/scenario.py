"""`Scenario`: the public face of a plan."""

from __future__ import annotations  # which keeps the signature short

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from aircomp_sim.core.errors import InputError, brief, choices, counted, nearest
from aircomp_sim.host.interrupts import unmissable
from aircomp_sim.scenario import text
from aircomp_sim.scenario.bundled import scenarios
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.stored import EarlierRun


def _located(name: str | PathLike[str]) -> Path:
    path = Path(name).expanduser()
    known = scenarios()
    try:
        if path.is_file():
            return path.resolve()
        problem = "is a folder" if path.is_dir() else "does not exist"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    if str(name) in known:
        return known[str(name)]
    raise InputError(
        f"scenario {brief(str(name), 300)} {problem}, and no bundled one has that name: "
        f"{choices(str(name), known)}"
    )


@runtime_checkable
class Results(Protocol):
    """Those of a run, which a higher layer defines."""

    def _earlier_run_(self) -> EarlierRun: ...


class Scenario:
    """A checked description of a run. Every fault shows here, as an `InputError`.

    Args:
        source: The path of a TOML file or of a results file, the name of a bundled scenario, the
            tables as a dict or as TOML text of several lines, `Results`, or another scenario.
        overrides: Values by dotted key, as `--set` takes them. None removes a key.

    >>> Scenario("quickstart", {"sweep.system.snr_db": [0, 30]}).sweep
    {'system.snr_db': [0.0, 30.0]}

    A dotted key gives its value, defaults included; a swept one gives all of its values.

    >>> Scenario("quickstart")["system.devices"], Scenario("quickstart")["system.snr_db"]
    (20, [0.0, 10.0, 20.0, 30.0])
    """

    @unmissable
    def __init__(
        self,
        source: str | PathLike[str] | Mapping[str, Any] | Scenario | Results,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        path = None
        earlier = None
        if isinstance(source, Scenario):
            tables = source._plan.given
            path = source._plan.path
            earlier = source._plan.earlier
        elif isinstance(source, Mapping):
            tables = dict(source)
        elif isinstance(source, Results):
            tables = (earlier := source._earlier_run_()).tables
        elif isinstance(source, str) and "\n" in source and not os.path.exists(source):
            tables = text.parse(source)
        elif isinstance(source, str | PathLike):
            path = _located(source)
            earlier = EarlierRun.in_file(path)
            name = path.stem.encode(errors="replace").decode()
            tables = {"name": name, **(earlier.tables if earlier else text.read(path))}
        else:
            raise InputError(
                f"{brief(source)} is no scenario: give a path, a name, a dict or results"
            )
        self._plan: Plan = Plan(tables, overrides or {}, path, earlier)

    @property
    def name(self) -> str:
        """The scenario's `name`."""
        return self._plan.points[0].name

    @property
    def sweep(self) -> dict[str, list[Any]]:
        """The values of each swept key. Keys that move together have as many as each other."""
        return deepcopy(self._plan.sweep)

    def to_toml(self) -> str:
        """The scenario with its defaults filled in, which repeats the run."""
        return self._plan.toml

    def keys(self) -> list[str]:
        """The dotted keys that have a value and an effect."""
        return list(self._plan.values())

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def __getitem__(self, key: str) -> Any:
        values = self._plan.values()
        prefix = f"{key}."
        table = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
        if key not in values and not table:
            hint = nearest(str(key), values)
            raise KeyError(f"{key} has no value in this scenario: {hint}keys() has those that do")
        return deepcopy(values.get(key, table))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r} with {counted(len(self._plan.points), 'sweep point')}>"


def plan_of(scenario: Scenario) -> Plan:
    """What the rest of the package works from."""
    return scenario._plan
