"""Checks one sweep point's tables against the declared keys, and fills in the defaults."""

from collections.abc import Iterator, Mapping
from typing import Any

from aircomp_sim.core.errors import InputError, describe_choices, short_repr, suggest_name
from aircomp_sim.core.keys import REQUIRED, Key
from aircomp_sim.core.values import ValueRange
from aircomp_sim.settings.catalog import NAMED_TABLES, TABLES, dotted_keys, keys_in, usable_keys

_MAX_ERRORS = 5  # in one message
_MAX_KEY_CHARACTERS = 200  # a message cuts a longer key short

_KeyPath = tuple[str, ...]
"""The parts of a dotted key, such as ("receivers", "milac", "bits")."""


def _format_assignment(path: _KeyPath, value: Any) -> str:
    """Returns "KEY = VALUE" for a message, with either side cut short if it is long."""
    dotted = ".".join(path)
    if len(dotted) > _MAX_KEY_CHARACTERS:
        dotted = f"{dotted[:_MAX_KEY_CHARACTERS]}..."
    return f"{dotted} = {short_repr(value)}"


def _unknown_key_hint(path: _KeyPath, table_values: Mapping[str, Any]) -> str:
    """Returns the end of the message about an unknown key, which says what it may have meant.

    The key may be one of the paper's letters, belong in another table, or be misspelt. For a
    misspelling, only keys that the model, type or solver in `table_values` reads are suggested.
    """
    name = path[-1]
    table = path[0] if len(path) > 1 else ""
    keys_with_letter = [dotted for dotted, key in dotted_keys() if key.letter == name.upper()]
    if name and keys_with_letter:
        usual_key, *other_keys = keys_with_letter
        in_this_table = [dotted for dotted in other_keys if dotted.startswith(f"{table}.")]
        return f": {name.upper()} is written {' or '.join([usual_key, *in_this_table])}"
    allowed = usable_keys(table, table_values) if table else [*keys_in(""), *TABLES, "sweep"]
    has_close_match = bool(suggest_name(name, allowed))
    right_table = next((each for each in TABLES if name in keys_in(each)), None)
    if right_table and not (table and has_close_match):
        return f": it belongs in [{right_table}{'.NAME' if right_table in NAMED_TABLES else ''}]"
    if table and name in keys_in(""):
        return ": it belongs at the top, before the first table"
    return f"{':' if has_close_match else '.'} {describe_choices(name, allowed)}"


class _Checker:
    """Checks tables and collects their errors, so that one message can name several."""

    def __init__(self) -> None:
        self._invalid: list[str] = []
        self._missing: list[str] = []

    def _require_table(self, path: _KeyPath, value: Any) -> Mapping[str, Any]:
        """Returns the value if it is a table. Otherwise records an error and returns no entries."""
        if isinstance(value, dict):
            return value
        assignment = _format_assignment(path, value)
        self._invalid.append(f"{assignment}: must be a table, [{'.'.join(path)}]")
        return {}

    def _check_value(self, path: _KeyPath, allowed: ValueRange, value: Any) -> Any:
        """Returns the value in its checked form, or records an error and returns None."""
        try:
            return allowed.check(value)
        except ValueError as error:
            may_mean_sweep = isinstance(value, list) and not allowed.takes_lists
            hint = f". To try several values, give sweep.{'.'.join(path)}" if may_mean_sweep else ""
            self._invalid.append(f"{_format_assignment(path, value)}: {error}{hint}")

    def _check_key(self, path: _KeyPath, key: Key, value: Any) -> Any:
        """Returns a key's checked value. If the key takes a table, each entry is checked."""
        if not key.values.is_table:
            return self._check_value(path, key.values, value)
        return {
            name: self._check_value((*path, name), key.values, entry)
            for name, entry in self._require_table(path, value).items()
        }

    def check_table(self, path: _KeyPath, table: Any) -> dict[str, Any]:
        """Returns every key that the table may hold, with its checked value or its default."""
        table_values = self._require_table(path, table)
        keys = keys_in(path[0] if path else "", table_values)
        values = {name: key.value_if_omitted for name, key in keys.items()}
        for name, value in table_values.items():
            if name in keys:
                values[name] = self._check_key((*path, name), keys[name], value)
            elif len(self._invalid) < _MAX_ERRORS:
                assignment = _format_assignment((*path, name), value)
                hint = _unknown_key_hint((*path, name), table_values)
                self._invalid.append(f"{assignment} is an unknown key{hint}")
        if isinstance(table, dict):  # anything else has its error already
            self._missing += [
                f"{'.'.join((*path, name))} is required"
                for name, key in keys.items()
                if key.default is REQUIRED and name not in table_values
            ]
        return values

    def raise_errors(self) -> None:
        """Raises InputError with a line for each of the first few errors, if there are any."""
        errors = self._invalid + self._missing
        if errors:
            raise InputError("\n".join(errors[:_MAX_ERRORS]))


def check_table(name: str, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Returns one table with every key filled in, or raises InputError with its errors."""
    checker = _Checker()
    values = checker.check_table((name,), tables.get(name, {}))
    checker.raise_errors()
    return values


def check_all_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Returns all tables with every key filled in, or raises InputError with their errors."""
    checker = _Checker()
    top_level = {name: value for name, value in tables.items() if name not in TABLES}
    values = checker.check_table((), top_level)
    for name in TABLES:
        table = tables.get(name, {})
        if name in NAMED_TABLES:
            values[name] = {
                subtable_name: checker.check_table((name, subtable_name), subtable)
                for subtable_name, subtable in table.items()
            }
        else:
            values[name] = checker.check_table((name,), table)
    checker.raise_errors()
    return values


def iterate_keys(checked_tables: Mapping[str, Any]) -> Iterator[tuple[str, Key, Any]]:
    """Yields (dotted key, declaration, value) for every key in the result of `check_all_tables`."""
    for name, key in keys_in("").items():
        yield name, key, checked_tables[name]
    for table in TABLES:
        subtables = checked_tables[table] if table in NAMED_TABLES else {"": checked_tables[table]}
        for subtable_name, values in subtables.items():
            prefix = f"{table}.{subtable_name}." if subtable_name else f"{table}."
            for name, key in keys_in(table, values).items():
                yield prefix + name, key, values[name]
