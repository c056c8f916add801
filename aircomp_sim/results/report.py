"""Renders a table with its heading and notes, as text for a terminal or as HTML for a notebook."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

_MAX_HTML_ROWS = 60  # a notebook shows only this many rows


def format_value(value: Any) -> str:
    """Returns a cell or a swept value as short text for people to read."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _html_elements(tag: str, texts: Iterable[str]) -> str:
    """Escapes each text and wraps it in the tag. Empty paragraphs are left out."""
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts if text or tag != "p")


@dataclass(frozen=True)
class Report:
    """A table with the text around it. All of that is plain text, and some may come from users.

    Attributes:
        heading: The lines above the table.
        columns: The values in each column, by its title.
        notes: The notes below the table.
        conclusion: The last line, if there is one.
    """

    heading: str
    columns: Mapping[str, Sequence[Any]]
    notes: Sequence[str]
    conclusion: str = ""

    def _text_rows(self) -> list[tuple[str, ...]]:
        """Returns the cells row by row, beginning with the titles."""
        columns = [[title, *map(format_value, values)] for title, values in self.columns.items()]
        return list(zip(*columns, strict=True))

    def __str__(self) -> str:
        """Returns aligned text. The table is never cut to the terminal's width."""
        rows = self._text_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes]
        footer = ["", *notes, self.conclusion] if self.conclusion else notes
        return "\n".join([self.heading, "", *table, *footer])

    def html(self) -> str:
        """Returns HTML, whose classes keep a notebook from reading dollar signs as mathematics."""
        titles, *rows = self._text_rows()
        footer = [f"Note: {note}" for note in self.notes]
        if len(rows) > _MAX_HTML_ROWS:
            footer.insert(
                0, f"The first {_MAX_HTML_ROWS} of {len(rows)} rows; to_pandas() has all."
            )
        heading = _html_elements("p", self.heading.splitlines())
        head = f"<tr>{_html_elements('th', titles)}</tr>"
        body = "".join(f"<tr>{_html_elements('td', row)}</tr>" for row in rows[:_MAX_HTML_ROWS])
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{heading}'
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
            f"{_html_elements('p', footer)}<strong>{escape(self.conclusion)}</strong></div>"
        )
