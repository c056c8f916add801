"""Edits a scenario's nested tables by dotted key, and applies overrides to them and to the sweep.

Two keys are *alternatives* if they set the same quantity, as system.snr_db and
system.noise_variance do. A *wildcard*, receivers.*.KEY, stands for that key in every receiver.
"""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from os import PathLike, fspath
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError, describe_choices, short_repr
from aircomp_sim.core.held import ARRAY, InlineArray
from aircomp_sim.core.plugins import NAME
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.scenario.sweep import Sweep, split_keys
from aircomp_sim.scenario.unshared import list_unshared_keys
from aircomp_sim.settings.catalog import dotted_keys, keys_in, list_declarations

Tables = dict[str, Any]
"""A scenario as nested dicts, in the form that a TOML parser returns."""

MAX_DEPTH = 16  # of tables and lists within each other
MAX_RECEIVERS = 64
WILDCARD_PREFIX = "receivers.*."

_DEFAULT_TYPE = keys_in("receivers")["type"].default


def copy_as_toml(value: Any, depth: int = 0) -> Any:
    """Returns a deep copy in TOML's own types. A table's entries that are None are left out."""
    if depth > MAX_DEPTH:
        raise InputError("the scenario's tables or lists are nested too deeply")
    if isinstance(value, Mapping):
        return {str(k): copy_as_toml(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [copy_as_toml(each, depth + 1) for each in value]
    return fspath(value) if isinstance(value, PathLike) else value


def flatten_tables(tables: Tables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields (dotted key, value) for every value that is not a table."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from flatten_tables(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@cache
def _groups_of_alternatives() -> list[list[str]]:
    """Returns the groups of dotted keys that set the same quantity."""
    groups: dict[str, list[str]] = {}
    for dotted, key in dotted_keys():
        if key.replaces:
            replaced_key = f"{dotted.rpartition('.')[0]}.{key.replaces}"
            groups.setdefault(replaced_key, [replaced_key]).append(dotted)
    return list(groups.values())


def alternatives_to(key: str) -> list[str]:
    """Returns the other dotted keys that set the same quantity as this one."""
    groups = _groups_of_alternatives()
    return [other for group in groups if key in group for other in group if other != key]


def assign(tables: Tables, key: str, value: Any) -> None:
    """Sets a dotted key, or removes it if the value is None. Always removes its alternatives."""
    *parents, name = key.split(".")
    if len(parents) >= MAX_DEPTH:
        raise InputError(f"{short_repr(key)}: a dotted key may have at most {MAX_DEPTH} parts")
    table = tables
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"{key} cannot be set: {parent} = {short_repr(table)} is not a table")
    for alternative in alternatives_to(key):
        table.pop(alternative.split(".")[-1], None)
    if value is None:
        table.pop(name, None)
    else:
        table[name] = value


def _key_in_each_receiver(receivers: Tables, wildcard: str) -> list[str]:
    return [wildcard.replace("*", name, 1) for name in receivers]


def expand_wildcards(tables: Tables, swept_values: Tables) -> dict[str, list[str]]:
    """Returns, for each swept key, the dotted keys that it sets.

    An ordinary key sets only itself. A wildcard sets the key in each receiver that does not set or
    sweep that key itself.
    """
    explicit_keys = {*dict(flatten_tables(tables)), *swept_values}
    targets = {}
    for key in swept_values:
        targets[key] = [key]
        if key.startswith(WILDCARD_PREFIX):
            candidates = _key_in_each_receiver(tables["receivers"], key)
            targets[key] = [each for each in candidates if each not in explicit_keys]
        if not targets[key]:
            raise InputError(f"{key} has no effect, because every receiver sets that key itself")
    return targets


def _check_subtables(table: str, subtables: Tables) -> None:
    """Raises InputError unless each entry of [receivers] or [references] is a well-named table."""
    for name, subtable in subtables.items():
        if not NAME.fullmatch(name):
            raise InputError(
                f"{table}.{short_repr(name)}: a name is a letter, then at most 63 letters, "
                "digits, - or _"
            )
        if not isinstance(subtable, dict):
            raise InputError(
                f"{table}.{name} = {short_repr(subtable)}: belongs in a [{table}.NAME]"
            )


def _check_receivers(tables: Tables) -> None:
    """Checks the shape of [receivers], and fills in what it implies.

    A scenario without receivers gets the default one. A receiver that is named after a type, and
    gives no type, gets that type.
    """
    receivers = tables.get("receivers") or {_DEFAULT_TYPE: {}}
    tables["receivers"] = receivers
    if not isinstance(receivers, dict) or len(receivers) > MAX_RECEIVERS:
        raise InputError(f"receivers must be 1 to {MAX_RECEIVERS} tables, each [receivers.NAME]")
    _check_subtables("receivers", receivers)
    for name, receiver in receivers.items():
        if name.lower() in map(str.lower, RECEIVER_TYPES):
            receiver.setdefault("type", name)


def check_references(tables: Tables) -> None:
    """Checks the shape of [references], and makes each reference's name its default type.

    No reference may have a receiver's name, since both appear in the same tables and legends.
    """
    references = tables.get("references", {})
    if not isinstance(references, dict) or len(references) > MAX_RECEIVERS:
        raise InputError(f"references must be up to {MAX_RECEIVERS} tables, each [references.NAME]")
    _check_subtables("references", references)
    for name, reference in references.items():
        if name in tables["receivers"]:
            raise InputError(f"references.{name} has the name of a receiver; rename one of them")
        reference.setdefault("type", name)


def _reject_misleading_names(receivers: Tables, swept_values: Tables) -> None:
    """Raises InputError if a receiver gives no type, but its name suggests one.

    Otherwise a receiver named hybrid_4bit would silently get the default type, a MiLAC.
    """
    other_types = [kind for kind in RECEIVER_TYPES if kind != _DEFAULT_TYPE]
    for name, receiver in receivers.items():
        type_keys = (f"receivers.{name}.type", f"{WILDCARD_PREFIX}type")
        if "type" in receiver or any(key in swept_values for key in type_keys):
            continue
        suggested = [kind for kind in other_types if kind.lower() in name.lower()]
        suggested += get_close_matches(name.lower(), other_types, cutoff=0.8)
        if suggested:
            raise InputError(
                f'receivers.{name}.type is required: the name suggests "{suggested[0]}", '
                f'but the default is "{_DEFAULT_TYPE}"'
            )


def _check_receiver_exists(key: str, receivers: Tables) -> None:
    """Raises InputError if a dotted key belongs to a receiver that the scenario does not have."""
    table, name, *_ = [*key.split("."), ""]
    if table == "receivers" and name not in (*receivers, "*"):
        raise InputError(
            f"{key} names no receiver of this scenario: {describe_choices(name, receivers)}"
        )


def _check_sweep(swept_values: Tables, receivers: Tables) -> None:
    """Raises InputError if the sweep has a key of an unknown receiver, or two alternatives."""
    for key in swept_values:
        _check_receiver_exists(key, receivers)
        for other in set(alternatives_to(key)) & set(swept_values):
            raise InputError(f"the sweep has {key} and {other}, which set the same thing")


def _reached_by(wildcard: str, receivers: Tables, sweep: Sweep) -> Tables:
    """Returns the receivers without those whose fixed type takes no value from this wildcard."""
    key = wildcard.removeprefix(WILDCARD_PREFIX)
    return {
        name: table
        for name, table in receivers.items()
        if {f"receivers.{name}.type", f"{WILDCARD_PREFIX}type"} & sweep.values.keys()
        or not isinstance(table, dict)
        or key not in list_unshared_keys(table.get("type", name))
    }


def _remove_conflicts(tables: Tables, sweep: Sweep, key: str, overrides: Mapping[str, Any]) -> None:
    """Removes the other keys that would overrule or contradict an override of `key`."""
    # A new wildcard replaces the receivers' own values. If the scenario has the wildcard already,
    # those values are deliberate exceptions to it, and they stay.
    if key.startswith(WILDCARD_PREFIX) and key not in sweep.values:
        receivers = tables.get("receivers", {})
        for receiver_key in _key_in_each_receiver(_reached_by(key, receivers, sweep), key):
            if receiver_key not in overrides and f"sweep.{receiver_key}" not in overrides:
                assign(tables, receiver_key, None)
                sweep.remove(receiver_key)
    for alternative in alternatives_to(key):
        sweep.remove(alternative)
        # A key that needs the alternative goes too, as noise_figure_db does with bandwidth_hz.
        for dotted, declaration in dotted_keys():
            needs_alternative = alternative in (need.what for need in declaration.needs)
            if needs_alternative and dotted not in overrides:
                assign(tables, dotted, None)


def _apply_override(
    tables: Tables, sweep: Sweep, key: str, value: Any, overrides: Mapping[str, Any]
) -> None:
    """Applies one of the `overrides` to the tables and the sweep, in place."""
    entry_name = key.removeprefix("sweep.")
    is_sweep = entry_name != key
    is_wildcard = entry_name.startswith(WILDCARD_PREFIX)
    for target in split_keys(entry_name) if is_sweep else [key]:
        if value is not None or not target.startswith(WILDCARD_PREFIX):
            _remove_conflicts(tables, sweep, target, overrides)
        if value is None or not is_sweep:
            sweep.remove(target)

    if is_sweep or is_wildcard:
        if value is not None:  # a wildcard with one value becomes a sweep of one step
            sweep.set_entry(entry_name, copy_as_toml(value if is_sweep else [value]))
        return
    if key.count(".") > 1:
        name = key.split(".")[1]
        may_add_receiver = name in RECEIVER_TYPES or f"receivers.{name}.type" in overrides
        if not may_add_receiver:
            _check_receiver_exists(key, tables.get("receivers", {}))
    assign(tables, key, copy_as_toml(value))


@cache
def _array_keys() -> dict[str, str]:
    """Returns the keys of [channel] that take an array, each with the model that reads it."""
    return {
        each.name: each.users[0]
        for each in list_declarations("channel")
        if each.key.values is ARRAY
    }


def _wrap_arrays(tables_or_overrides: Mapping[str, Any]) -> Tables:
    """Returns a copy with any channel array as an `InlineArray`, so it is not turned into lists.

    The array also selects the channel model that reads it, unless a model is named.
    """
    wrapped = dict(tables_or_overrides)
    channel = tables_or_overrides.get("channel")
    if not isinstance(channel, Mapping):
        channel = {}
    for name, model in _array_keys().items():
        dotted = f"channel.{name}"
        if wrapped.get(dotted) is not None:
            wrapped[dotted] = InlineArray.from_value(dotted, wrapped[dotted])
            if "model" not in channel:
                wrapped.setdefault("channel.model", model)
        if channel.get(name) is not None:
            array = InlineArray.from_value(dotted, channel[name])
            wrapped["channel"] = {"model": model, **channel, name: array}
    return wrapped


def apply_overrides(
    source_tables: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Tables, Sweep]:
    """Returns a copy of the tables with the overrides applied, and the sweep separately.

    An override of a swept key ends that sweep. An override of `sweep.KEY` starts or replaces it,
    and one of `sweep` replaces the whole [sweep] table.
    """
    tables = copy_as_toml(_wrap_arrays(source_tables))
    overrides = _wrap_arrays(overrides)
    for key in [key for key in tables if "." in key]:  # a dict may have dotted keys at the top
        assign(tables, key, tables.pop(key))
    sweep_table = tables.pop("sweep", {})
    if "sweep" in overrides:
        sweep_table = {} if overrides["sweep"] is None else copy_as_toml(overrides["sweep"])
    sweep = Sweep(sweep_table)
    explicit_keys = {key for key, _ in flatten_tables(tables)}
    for key in sorted(explicit_keys):
        for other in explicit_keys.intersection(alternatives_to(key)):
            raise InputError(f"{key} and {other} set the same thing: give only one of them")
    _check_receivers(tables)

    for key, value in overrides.items():
        if key != "sweep":
            _apply_override(tables, sweep, key, value, overrides)
    _check_receivers(tables)
    _check_sweep(sweep.values, tables["receivers"])
    _reject_misleading_names(tables["receivers"], sweep.values)
    return tables, sweep
