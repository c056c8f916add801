"""The public class `Scenario`, which reads a scenario from any source and wraps its `Plan`."""

from __future__ import annotations  # keeps the signature short in help()

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from aircomp_sim.core.errors import (
    InputError,
    describe_choices,
    format_count,
    short_repr,
    suggest_name,
)
from aircomp_sim.host.interrupts import never_lose_signals
from aircomp_sim.scenario import text
from aircomp_sim.scenario.bundled import scenarios
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.stored import EarlierRun


def _find_file(name: str | PathLike[str]) -> Path:
    """Returns the file with this path, or else the bundled scenario with this name."""
    path = Path(name).expanduser()
    bundled = scenarios()
    try:
        if path.is_file():
            return path.resolve()
        problem = "is a folder" if path.is_dir() else "does not exist"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    if str(name) in bundled:
        return bundled[str(name)]
    raise InputError(
        f"scenario {short_repr(str(name), 300)} {problem}, and no bundled one has that name: "
        f"{describe_choices(str(name), bundled)}"
    )


@runtime_checkable
class Results(Protocol):
    """Stands for `aircomp_sim.Results`, which is in a higher layer and cannot be imported here.

    `isinstance` looks only for this method, whose underscores keep it out of the public API.
    """

    def _earlier_run_(self) -> EarlierRun: ...


class Scenario:
    """A checked description of a simulation: the link, the receivers, and the keys to sweep.

    Creating a scenario checks every key at every sweep point and opens the input files, so mistakes
    show before any simulation starts. A scenario does not change afterwards. To vary one, create
    another from it with `overrides`.

    Its values are read by dotted key, as in `scenario["system.devices"]`. `aircomp-sim keys` lists
    all keys with their units and defaults.

    Args:
        source: One of the following.

            - The path of a TOML file. Relative paths in it start at its folder.
            - The name of a bundled scenario, as `scenarios()` lists them.
            - The tables as a dict, or as TOML text of several lines.
            - `Results`, or the path of a results file, to repeat that run.
            - Another `Scenario`.
        overrides: Values by dotted key that replace those of `source`, as `--set` does on the
            command line. None removes a key. Setting a swept key ends its sweep, `"sweep.KEY"`
            starts or replaces a sweep, and `"receivers.*.KEY"` sets a key in every receiver.

    Raises:
        InputError: If the source or an input file cannot be read, or if a key is unknown, missing,
            out of range, in conflict with another key, or without effect.

    Examples:
        Start from a bundled scenario, and change its sweep:

        >>> import aircomp_sim as ac
        >>> ac.Scenario("quickstart", {"sweep.system.snr_db": [0, 30]})
        <Scenario 'Quickstart: K = 20, N = 4, M = 64, L = 2' with 2 sweep points>

        A scenario of your own needs only the four sizes K, N, M and L:

        >>> sizes = {"devices": 4, "device_antennas": 2, "ap_antennas": 8, "streams": 2}
        >>> scenario = ac.Scenario({"system": sizes})
        >>> scenario["channel.model"]
        'rayleigh'
        >>> ac.Scenario(scenario, {"system.streams": 1})["system.streams"]
        1
    """

    @never_lose_signals  # such as Ctrl-C, while input files are read
    def __init__(
        self,
        source: str | PathLike[str] | Mapping[str, Any] | Scenario | Results,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        path = None
        earlier = None
        if isinstance(source, Scenario):
            tables = source._plan.given  # with its overrides, but without defaults
            path = source._plan.path
            earlier = source._plan.earlier
        elif isinstance(source, Mapping):
            tables = dict(source)
        elif isinstance(source, Results):
            earlier = source._earlier_run_()
            tables = earlier.tables
        elif isinstance(source, str) and "\n" in source and not os.path.exists(source):
            tables = text.parse(source)
        elif isinstance(source, str | PathLike):
            path = _find_file(source)
            earlier = EarlierRun.from_path(path)  # None unless this is a results file
            default_name = path.stem.encode(errors="replace").decode()  # a stem may not be UTF-8
            tables = {"name": default_name, **(earlier.tables if earlier else text.read(path))}
        else:
            raise InputError(
                f"{short_repr(source)} is not a scenario: give a path, the name of a bundled "
                "scenario, a dict or Results"
            )
        self._plan: Plan = Plan(tables, overrides or {}, path, earlier)

    @property
    def name(self) -> str:
        """The scenario's key `name`, which titles its tables and figures.

        A scenario file that does not set it is named after the file, without the ending.

        Examples:
            >>> import aircomp_sim as ac
            >>> ac.Scenario("quickstart").name
            'Quickstart: K = 20, N = 4, M = 64, L = 2'
        """
        return self._plan.points[0].name  # which all sweep points share

    @property
    def sweep(self) -> dict[str, list[Any]]:
        """The list of values of each swept key, by dotted key. It is empty without a sweep.

        By default the run has a sweep point for every combination of the values, and the last key
        varies fastest. A scenario can also link keys, so that they step through their lists at
        once. This dict does not show such links; `Results.sweep` has the values at every point.

        Examples:
            >>> import aircomp_sim as ac
            >>> ac.Scenario("quickstart", {"sweep.system.streams": [1, 2]}).sweep
            {'system.snr_db': [0.0, 10.0, 20.0, 30.0], 'system.streams': [1, 2]}
        """
        return deepcopy(self._plan.sweep)

    def to_toml(self) -> str:
        """Returns the scenario as TOML text, with the overrides applied and the defaults filled in.

        Running this text repeats the run. It names input files without holding their contents, and
        it has only the checksum of an array that was given as `channel.values`, so that array has
        to be given again.

        Examples:
            >>> import aircomp_sim as ac
            >>> toml = ac.Scenario("quickstart", {"seed": 7}).to_toml()
            >>> toml.splitlines()[:2]
            ['name = "Quickstart: K = 20, N = 4, M = 64, L = 2"', 'seed = 7']
            >>> ac.Scenario(toml)["seed"]
            7
        """
        return self._plan.toml

    def keys(self) -> list[str]:
        """Returns the dotted keys that have a value and an effect in this scenario.

        Keys that keep their defaults are included. Iterating over the scenario gives the same keys,
        and `dict(scenario)` gives them with their values.

        Examples:
            >>> import aircomp_sim as ac
            >>> keys = ac.Scenario("quickstart").keys()
            >>> "system.snr_db" in keys
            True
            >>> "channel.k_factor" in keys  # a Rayleigh channel has no Rician K-factor
            False
        """
        return list(self._plan.values_by_key())

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def __getitem__(self, key: str) -> Any:
        """Returns a copy of a key's value, which may be its default.

        Args:
            key: A dotted key such as `"system.devices"`, or a table such as `"system"`.

        Returns:
            The value, in the key's own unit. A swept key gives the list of its values, and a table
                gives a dict of its keys.

        Raises:
            KeyError: If the key has no value or no effect in this scenario.

        Examples:
            >>> import aircomp_sim as ac
            >>> scenario = ac.Scenario("quickstart")
            >>> scenario["system.devices"]
            20
            >>> scenario["system.snr_db"]
            [0.0, 10.0, 20.0, 30.0]
            >>> scenario["receivers.hybrid"]["type"]
            'hybrid'
        """
        values = self._plan.values_by_key()
        prefix = f"{key}."
        table = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
        if key not in values and not table:
            hint = suggest_name(str(key), values)
            raise KeyError(f"{key} has no value in this scenario: {hint}keys() lists those that do")
        return deepcopy(values.get(key, table))

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r} with {format_count(len(self._plan.points), 'sweep point')}>"
        )


def plan_of(scenario: Scenario) -> Plan:
    """Returns the scenario's plan, which the package uses but does not show to users."""
    return scenario._plan
