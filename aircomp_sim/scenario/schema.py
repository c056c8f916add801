"""Holds one sweep point's tables against the declared keys."""

from collections.abc import Iterator, Mapping
from typing import Any

from aircomp_sim.core.errors import InputError, brief, choices, nearest
from aircomp_sim.core.keys import REQUIRED, Key
from aircomp_sim.core.values import Values
from aircomp_sim.settings.catalog import NAMED, TABLES, dotted_keys, keys_in, usable_keys

_MOST_ERRORS = 5
_LONGEST_KEY = 200

_Path = tuple[str, ...]


def _stating(path: _Path, value: Any) -> str:
    dotted = ".".join(path)
    shown = dotted if len(dotted) <= _LONGEST_KEY else f"{dotted[:_LONGEST_KEY]}..."
    return f"{shown} = {brief(value)}"


def _advice(path: _Path, entries: Mapping[str, Any]) -> str:
    """Returns the end of a message: what an unknown key may have meant.

    It offers only the keys that the table's `entries` leave in use.
    """
    name = path[-1]
    table = path[0] if len(path) > 1 else ""
    lettered = [dotted for dotted, key in dotted_keys() if key.letter == name.upper()]
    if name and lettered:
        here = [dotted for dotted in lettered[1:] if dotted.startswith(f"{table}.")]
        return f": {name.upper()} is written {' or '.join([lettered[0], *here])}"
    allowed = usable_keys(table, entries) if table else [*keys_in(""), *TABLES, "sweep"]
    homes = [each for each in TABLES if name in keys_in(each)]
    if homes and not (table and nearest(name, allowed)):
        return f": it belongs in [{homes[0]}{'.NAME' if homes[0] in NAMED else ''}]"
    if table and name in keys_in(""):
        return ": it belongs at the top, before the first table"
    return f"{':' if nearest(name, allowed) else '.'} {choices(name, allowed)}"


class _Checker:
    """Collects the faults of several tables, so that one message can name them."""

    def __init__(self) -> None:
        self._wrong: list[str] = []
        self._missing: list[str] = []

    def _entries(self, path: _Path, given: Any) -> Mapping[str, Any]:
        if isinstance(given, dict):
            return given
        self._wrong.append(f"{_stating(path, given)}: must be a table, [{'.'.join(path)}]")
        return {}

    def _value(self, path: _Path, values: Values, given: Any) -> Any:
        try:
            return values.check(given)
        except ValueError as error:
            is_series = isinstance(given, list) and not values.takes_lists
            hint = f". To try several values, give sweep.{'.'.join(path)}" if is_series else ""
            self._wrong.append(f"{_stating(path, given)}: {error}{hint}")

    def _key(self, path: _Path, key: Key, given: Any) -> Any:
        if not key.values.is_table:
            return self._value(path, key.values, given)
        entries = self._entries(path, given).items()
        return {name: self._value((*path, name), key.values, each) for name, each in entries}

    def table(self, path: _Path, given: Any) -> dict[str, Any]:
        """Every key of the table, checked or with its default."""
        entries = self._entries(path, given)
        keys = keys_in(path[0] if path else "", entries)
        values = {name: key.omitted for name, key in keys.items()}
        for name, value in entries.items():
            if name in keys:
                values[name] = self._key((*path, name), keys[name], value)
            elif len(self._wrong) < _MOST_ERRORS:
                stated = _stating((*path, name), value)
                advice = _advice((*path, name), entries)
                self._wrong.append(f"{stated} is an unknown key{advice}")
        self._missing += [
            f"{'.'.join((*path, name))} is required"
            for name, key in keys.items()
            if key.default is REQUIRED and entries is given and name not in entries
        ]
        return values

    def finish(self) -> None:
        if faults := self._wrong + self._missing:
            raise InputError("\n".join(faults[:_MOST_ERRORS]))


def checked_table(name: str, tables: Mapping[str, Any]) -> dict[str, Any]:
    """One table with every key filled in, or an InputError with a line for each fault."""
    checker = _Checker()
    values = checker.table((name,), tables.get(name, {}))
    checker.finish()
    return values


def checked(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The same for all of them."""
    checker = _Checker()
    values = checker.table((), {name: v for name, v in tables.items() if name not in TABLES})
    for name in TABLES:
        if name in NAMED:
            each = tables.get(name, {}).items()
            values[name] = {own: checker.table((name, own), table) for own, table in each}
        else:
            values[name] = checker.table((name,), tables.get(name, {}))
    checker.finish()
    return values


def declarations(values: Mapping[str, Any]) -> Iterator[tuple[str, Key, Any]]:
    """(dotted key, declaration, value) for all that `checked` gives."""
    yield from ((name, key, values[name]) for name, key in keys_in("").items())
    for table in TABLES:
        parts = values[table] if table in NAMED else {"": values[table]}
        for own, entries in parts.items():
            prefix = f"{table}.{own}." if own else f"{table}."
            keys = keys_in(table, entries).items()
            yield from ((prefix + name, key, entries[name]) for name, key in keys)
