"""The declared keys, in words."""

import re
import textwrap
from dataclasses import dataclass

from aircomp_sim.core.errors import checked_choice
from aircomp_sim.core.keys import REQUIRED, Key
from aircomp_sim.core.values import compact
from aircomp_sim.settings.catalog import NAMED, OWN, TABLES, Declared, choices_in, declared


@dataclass(frozen=True)
class KeyText:
    """One key, in Markdown."""

    name: str
    values: str
    unit: str
    default: str
    meaning: str


def _literal(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float) and value and not 1e-4 <= abs(value) < 1e6:
        return compact(value)
    return str(value).lower()


def _default(key: Key) -> str:
    if key.otherwise or key.default is REQUIRED:
        return key.otherwise or "required"
    return "none" if key.default in (None, {}) else f"`{_literal(key.default)}`"


def _meaning(each: Declared) -> str:
    users = ", ".join(user if user == OWN else f"`{user}`" for user in each.users)
    sentences = [f"For {users}" * bool(users), each.key.meaning]
    if each.key.replaces:
        sentences.append(f"In place of `{each.key.replaces}`")
    if each.key.needs:
        sentences.append(f"Needs {' and '.join(need.what for need in each.key.needs)}")
    return ". ".join(filter(None, sentences))


def entries(table: str) -> list[KeyText]:
    """The keys of a table; "" is the top level."""
    names = {key: ", ".join(f"`{n}`" for n in each) for key, each in choices_in(table).items()}
    return [
        KeyText(
            each.name,
            names.get(each.name, each.key.values.text),
            each.key.unit,
            _default(each.key),
            _meaning(each),
        )
        for each in declared(table)
    ]


def _as_text(entry: KeyText) -> str:
    def plain(markdown: str, indent: str) -> str:
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown).replace("`", "")
        return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent="      ")

    unit = f" ({entry.unit})" * bool(entry.unit)
    default = entry.default if entry.default == "required" else f"default {entry.default}"
    head = plain(f"{entry.name}{unit}: {entry.values}; {default}", "  ")
    return f"{head}\n{plain(entry.meaning, '      ')}"


def describe_keys(table: str | None = None) -> str:
    """The keys of one table or of all, for a terminal. The table may be typed as in a scenario."""
    tables = ["", *TABLES]
    if table is not None:
        tables = [checked_choice("the table", table.strip("[] ").partition(".")[0], TABLES)]
    titles = {"": "At the top, before the first table"} | {t: f"[{t}.NAME]" for t in NAMED}
    return "\n\n".join(
        "\n".join([titles.get(name, f"[{name}]"), *map(_as_text, entries(name))]) for name in tables
    )
