"""A table with what its numbers rest on, for a terminal or a notebook."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

_MOST_ROWS = 60  # in a notebook


def shown(value: Any) -> str:
    """A swept value for people to read."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts if text or tag != "p")


@dataclass(frozen=True)
class Report:
    """All of it is plain text, which may hold users' own."""

    heading: str
    columns: Mapping[str, Sequence[Any]]
    notes: Sequence[str]
    conclusion: str = ""

    def _lines(self) -> list[tuple[str, ...]]:
        cells = [[title, *map(shown, values)] for title, values in self.columns.items()]
        return list(zip(*cells, strict=True))

    def __str__(self) -> str:
        """Aligned text, which no terminal's width cuts short."""
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.rjust, line, widths)) for line in lines]
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self.notes]
        below = ["", *notes, self.conclusion] if self.conclusion else notes
        return "\n".join([self.heading, "", *table, *below])

    def html(self) -> str:
        """Its classes keep a notebook from taking dollar signs for mathematics."""
        titles, *rows = self._lines()
        body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in rows[:_MOST_ROWS])
        cut = [f"The first {_MOST_ROWS} of {len(rows)} rows; to_pandas() has all."]
        below = cut * (len(rows) > _MOST_ROWS) + [f"Note: {note}" for note in self.notes]
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{_tagged("p", self.heading.splitlines())}'
            f"<table><thead><tr>{_tagged('th', titles)}</tr></thead><tbody>{body}</tbody></table>"
            f"{_tagged('p', below)}<strong>{escape(self.conclusion)}</strong></div>"
        )
