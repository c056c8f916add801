"""Nested tables addressed by dotted keys: overrides and sweeps."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from os import PathLike, fspath
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError, brief, choices
from aircomp_sim.core.held import ARRAY, HeldArray
from aircomp_sim.core.plugins import NAME
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.scenario.sweep import Sweep, keys_named
from aircomp_sim.settings.catalog import declared, dotted_keys, keys_in

Tables = dict[str, Any]

DEEPEST = 16  # of tables and lists within each other
MAX_RECEIVERS = 64
EVERY_RECEIVER = "receivers.*."

_DEFAULT_TYPE = keys_in("receivers")["type"].default


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in TOML's own types; entries that are None are left out."""
    if depth > DEEPEST:
        raise InputError("the scenario's tables or lists are nested too deeply")
    if isinstance(value, Mapping):
        return {str(k): plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(each, depth + 1) for each in value]
    return fspath(value) if isinstance(value, PathLike) else value


def flattened(tables: Tables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """(dotted key, value) for every value that is not a table."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@cache
def _groups_of_rivals() -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for dotted, key in dotted_keys():
        if key.replaces:
            first = f"{dotted.rpartition('.')[0]}.{key.replaces}"
            groups.setdefault(first, [first]).append(dotted)
    return list(groups.values())


def rivals(key: str) -> list[str]:
    """The other dotted keys that set the same thing."""
    groups = _groups_of_rivals()
    return [other for group in groups if key in group for other in group if other != key]


def assign(tables: Tables, key: str, value: Any) -> None:
    """Sets a dotted key, in place of any rival. None removes it."""
    *parents, last = key.split(".")
    if len(parents) >= DEEPEST:
        raise InputError(f"{brief(key)}: a dotted key may have at most {DEEPEST} parts")
    table = tables
    for name in parents:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{key} cannot be set: {name} = {brief(table)} is not a table")
    for name in (last, *(other.split(".")[-1] for other in rivals(key))):
        if name != last or value is None:
            table.pop(name, None)
    if value is not None:
        table[last] = value


def _for_each(receivers: Tables, wildcard: str) -> list[str]:
    return [wildcard.replace("*", name, 1) for name in receivers]


def targets(tables: Tables, sweep: Tables) -> dict[str, list[str]]:
    """The keys that each swept key stands for. A receiver's own key wins over receivers.*.KEY."""
    own = {*dict(flattened(tables)), *sweep}
    found = {}
    for key in sweep:
        found[key] = [key]
        if key.startswith(EVERY_RECEIVER):
            found[key] = [each for each in _for_each(tables["receivers"], key) if each not in own]
        if not found[key]:
            raise InputError(f"{key} has no effect, for every receiver sets that key itself")
    return found


def _check_names(table: str, named: Tables) -> None:
    for name, entries in named.items():
        if not NAME.fullmatch(name):
            raise InputError(
                f"{table}.{brief(name)}: a name is a letter, then at most 63 letters, "
                "digits, - or _"
            )
        if not isinstance(entries, dict):
            raise InputError(f"{table}.{name} = {brief(entries)}: belongs in a [{table}.NAME]")


def _check_receivers(tables: Tables) -> None:
    receivers = tables["receivers"] = tables.get("receivers") or {_DEFAULT_TYPE: {}}
    if not isinstance(receivers, dict) or len(receivers) > MAX_RECEIVERS:
        raise InputError(f"receivers must be 1 to {MAX_RECEIVERS} tables, each [receivers.NAME]")
    _check_names("receivers", receivers)
    for name, receiver in receivers.items():
        if name.lower() in map(str.lower, RECEIVER_TYPES):
            receiver.setdefault("type", name)


def check_references(tables: Tables) -> None:
    """They share the tables' rows and the figures' legends with the receivers."""
    references = tables.get("references", {})
    if not isinstance(references, dict) or len(references) > MAX_RECEIVERS:
        raise InputError(f"references must be up to {MAX_RECEIVERS} tables, each [references.NAME]")
    _check_names("references", references)
    for name, reference in references.items():
        if name in tables["receivers"]:
            raise InputError(f"references.{name} has the name of a receiver; rename one of them")
        reference.setdefault("type", name)


def _check_types_are_meant(receivers: Tables, sweep: Tables) -> None:
    """A receiver named hybrid_4bit must not quietly be the default, a MiLAC."""
    for name, receiver in receivers.items():
        if "type" in receiver or {f"receivers.{name}.type", f"{EVERY_RECEIVER}type"} & set(sweep):
            continue
        others = [kind for kind in RECEIVER_TYPES if kind != _DEFAULT_TYPE]
        alike = [kind for kind in others if kind.lower() in name.lower()]
        for kind in alike + get_close_matches(name.lower(), others, cutoff=0.8):
            raise InputError(
                f'receivers.{name}.type is required: the name suggests "{kind}", '
                f'but the default is "{_DEFAULT_TYPE}"'
            )


def _check_receiver_named(key: str, receivers: Tables) -> None:
    table, name, *_ = [*key.split("."), ""]
    if table == "receivers" and name not in (*receivers, "*"):
        raise InputError(f"{key} names no receiver of this scenario: {choices(name, receivers)}")


def _check_sweep(swept: Tables, receivers: Tables) -> None:
    for key in swept:
        _check_receiver_named(key, receivers)
        for other in set(rivals(key)) & set(swept):
            raise InputError(f"the sweep has {key} and {other}, which set the same thing")


def _make_way(tables: Tables, sweep: Sweep, key: str, overrides: Mapping[str, Any]) -> None:
    """Removes the other keys that would overrule or contradict a new value of this one."""
    if key.startswith(EVERY_RECEIVER) and key not in sweep.values:
        # Beside a wildcard of the scenario's own, a receiver's key is a deliberate exception.
        for named in _for_each(tables.get("receivers", {}), key):
            if named not in overrides and f"sweep.{named}" not in overrides:
                assign(tables, named, None)
                sweep.remove(named)
    for name in rivals(key):
        sweep.remove(name)
        for dotted, other in dotted_keys():  # what needs the rival goes with it
            if name in (need.what for need in other.needs) and dotted not in overrides:
                assign(tables, dotted, None)


def _override(
    tables: Tables, sweep: Sweep, key: str, value: Any, overrides: Mapping[str, Any]
) -> None:
    entry = key.removeprefix("sweep.")
    is_sweep = entry != key
    is_wildcard = entry.startswith(EVERY_RECEIVER)
    for target in keys_named(entry) if is_sweep else [key]:
        if value is not None or not target.startswith(EVERY_RECEIVER):
            _make_way(tables, sweep, target, overrides)
        if value is None or not is_sweep:
            sweep.remove(target)

    if is_sweep or is_wildcard:
        if value is not None:
            sweep.put(entry, plain(value if is_sweep else [value]))
        return
    name = [*key.split("."), ""][1]
    if key.count(".") > 1 and not (name in RECEIVER_TYPES or f"receivers.{name}.type" in overrides):
        _check_receiver_named(key, tables.get("receivers", {}))
    assign(tables, key, plain(value))


@cache
def _array_keys() -> dict[str, str]:
    """The keys of [channel] that take an array, each with the model that reads it."""
    return {each.name: each.users[0] for each in declared("channel") if each.key.values is ARRAY}


def _holding(given: Mapping[str, Any]) -> Tables:
    """Tables or overrides with any array held as it is. It chooses its model if they name none."""
    found = dict(given)
    table = given.get("channel")
    for name, model in _array_keys().items():
        if found.get(dotted := f"channel.{name}") is not None:
            found[dotted] = HeldArray.of(dotted, found[dotted])
            if not (isinstance(table, Mapping) and "model" in table):
                found.setdefault("channel.model", model)
        if isinstance(table, Mapping) and table.get(name) is not None:
            found["channel"] = {"model": model, **table, name: HeldArray.of(dotted, table[name])}
    return found


def prepared(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> tuple[Tables, Sweep]:
    """The tables with the overrides applied, and the sweep.

    An override of a swept key ends that sweep; one of `sweep.KEY` starts or replaces it, and
    one of `sweep` replaces the whole table.
    """
    tables = plain(_holding(given))
    overrides = _holding(overrides)
    for key in [key for key in tables if "." in key]:
        assign(tables, key, tables.pop(key))
    swept = tables.pop("sweep", {})
    if "sweep" in overrides:
        swept = {} if overrides["sweep"] is None else plain(overrides["sweep"])
    sweep = Sweep(swept)
    stated = {key for key, _ in flattened(tables)}
    for key in sorted(stated):
        for other in stated.intersection(rivals(key)):
            raise InputError(f"{key} and {other} set the same thing: give only one of them")
    _check_receivers(tables)

    for key, value in overrides.items():
        if key != "sweep":
            _override(tables, sweep, key, value, overrides)
    _check_receivers(tables)
    _check_sweep(sweep.values, tables["receivers"])
    _check_types_are_meant(tables["receivers"], sweep.values)
    return tables, sweep
