"""Describes the declared scenario keys, for `aircomp-sim keys` and for the tables in the docs."""

import re
import textwrap
from dataclasses import dataclass

from aircomp_sim.core.errors import parse_choice
from aircomp_sim.core.keys import REQUIRED, Key
from aircomp_sim.core.values import format_number
from aircomp_sim.settings.catalog import (
    NAMED_TABLES,
    TABLES,
    USER_DEFINED,
    KeyDeclaration,
    choices_in,
    list_declarations,
)


@dataclass(frozen=True)
class KeyText:
    """The description of one scenario key, in Markdown.

    Attributes:
        name: The key's name within its table.
        values: The range or the choices that it accepts.
        unit: Its unit, or empty.
        default: Its default, or "required".
        meaning: What it does, where it applies, and what it needs in order to have an effect.
    """

    name: str
    values: str
    unit: str
    default: str
    meaning: str


def _format_as_toml(value: object) -> str:
    """Returns a value as a user would type it in a scenario file."""
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float) and value and not 1e-4 <= abs(value) < 1e6:
        return format_number(value)
    return str(value).lower()


def _describe_default(key: Key) -> str:
    if key.otherwise:
        return key.otherwise
    if key.default is REQUIRED:
        return "required"
    return "none" if key.default in (None, {}) else f"`{_format_as_toml(key.default)}`"


def _describe_meaning(declaration: KeyDeclaration) -> str:
    """Returns the key's description, with the models or types that use it and what it needs."""
    key = declaration.key
    sentences = []
    if declaration.users:
        users = ", ".join(
            user if user == USER_DEFINED else f"`{user}`" for user in declaration.users
        )
        sentences.append(f"For {users}")
    sentences.append(key.meaning)
    if key.replaces:
        sentences.append(f"In place of `{key.replaces}`")
    if key.needs:
        sentences.append(f"Needs {' and '.join(need.what for need in key.needs)}")
    return ". ".join(filter(None, sentences))


def entries(table: str) -> list[KeyText]:
    """Returns the descriptions of a table's keys. The table "" is the top level."""
    # The key that selects a model or a type lists the names that exist now, registered ones too.
    selector_values = {
        selector: ", ".join(f"`{name}`" for name in names)
        for selector, names in choices_in(table).items()
    }
    return [
        KeyText(
            name=declaration.name,
            values=selector_values.get(declaration.name, declaration.key.values.text),
            unit=declaration.key.unit,
            default=_describe_default(declaration.key),
            meaning=_describe_meaning(declaration),
        )
        for declaration in list_declarations(table)
    ]


def _format_for_terminal(entry: KeyText) -> str:
    """Returns a key's description as indented, wrapped text without Markdown."""

    def to_plain_text(markdown: str, indent: str) -> str:
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown).replace("`", "")
        return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent="      ")

    unit = f" ({entry.unit})" if entry.unit else ""
    default = entry.default if entry.default == "required" else f"default {entry.default}"
    heading = to_plain_text(f"{entry.name}{unit}: {entry.values}; {default}", "  ")
    return f"{heading}\n{to_plain_text(entry.meaning, '      ')}"


def describe_keys(table: str | None = None) -> str:
    """Returns the keys of one table, or of all tables, as text for a terminal.

    The table may be typed as in a scenario file, such as "[receivers.milac]".
    """
    tables = ["", *TABLES]
    if table is not None:
        tables = [parse_choice("the table", table.strip("[] ").partition(".")[0], TABLES)]
    titles = {"": "At the top, before the first table"} | {
        name: f"[{name}.NAME]" for name in NAMED_TABLES
    }
    sections = []
    for name in tables:
        title = titles.get(name, f"[{name}]")
        sections.append("\n".join([title, *map(_format_for_terminal, entries(name))]))
    return "\n\n".join(sections)
