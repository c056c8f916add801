"""Checks the keys with which the power consumption of a finished run is computed anew.

Only the keys of [consumption] can change after a run, because no other result depends on them.
`results/consumption.py` applies them.
"""

import copy
from collections.abc import Mapping
from typing import Any

from aircomp_sim.core.errors import InputError, describe_choices, short_repr
from aircomp_sim.core.keys import keys_of
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.tables import flatten_tables
from aircomp_sim.settings.effects import KEYS_THAT_NEED

Overrides = Mapping[str, Any] | None
"""New values for keys of [consumption], by dotted key or as a table. None restores a default."""

_KEYS = {f"consumption.{name}": key for name, key in keys_of(Consumption).items()}


def _check_value(dotted: str, value: Any) -> Any:
    """Returns a key's new value in its checked form, or its default for None."""
    if dotted not in _KEYS:
        raise InputError(
            f"{short_repr(dotted)} cannot be set for a finished run, whose results allow only "
            f"other keys of [consumption]: {describe_choices(dotted, _KEYS)}"
        )
    key = _KEYS[dotted]
    try:
        return key.default if value is None else key.values.check(value)
    except ValueError as error:
        raise InputError(f"{dotted} = {short_repr(value)}: {error}") from None


def _check_has_effect(reader: ResultsReader, dotted: str) -> None:
    """Raises InputError if the run sweeps the key, or lacks another key that it needs."""
    if dotted in reader.sweep:
        raise InputError(f"{dotted} cannot be set, because {reader.label} sweeps it")
    points = range(len(reader.points))
    for required_key, dependent_keys in KEYS_THAT_NEED.items():
        is_set = any(reader.value(point, required_key) is not None for point in points)
        if dotted in dependent_keys and not is_set:
            raise InputError(f"{dotted} has no effect, because {reader.label} lacks {required_key}")


def _all_points_have(reader: ResultsReader, array: str) -> bool:
    """Tells whether the receivers have this optional array at every sweep point."""
    points = range(len(reader.points))
    return all(reader.has(layout.receiver_path(i, reader.receivers[0], array)) for i in points)


def with_overrides(reader: ResultsReader, overrides: Overrides) -> ResultsReader:
    """Returns a reader of the same file whose summary has the watts for these keys.

    Raises:
        InputError: If a key or a value is invalid, or if the run did not store what it needs.
    """
    if overrides is not None and not isinstance(overrides, Mapping):
        raise InputError(
            f"overrides = {short_repr(overrides)}: must be a dict, such as "
            '{"consumption.chain_mw": 20}'
        )
    tables = {str(name): value for name, value in (overrides or {}).items()}
    values = {dotted: _check_value(dotted, value) for dotted, value in flatten_tables(tables)}
    if not values:
        return reader
    if not _all_points_have(reader, "transmit_power"):
        raise InputError(
            f"{reader.label} has no power consumption to compute anew. Run its scenario again with "
            "the table [consumption], which may be empty"
        )
    for dotted in values:
        _check_has_effect(reader, dotted)
    if values.get("consumption.controller") and not _all_points_have(reader, "controller_macs"):
        raise InputError(
            f"consumption.controller = true needs the controller's arithmetic, which {reader.label}"
            " did not count. Run its scenario again with that key"
        )
    changed = copy.copy(reader)
    changed.overrides = values
    return changed
