"""Writes the report of `aircomp-sim info` on a table: its columns, and a suggested [data] table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError, format_count, short_repr
from aircomp_sim.core.values import format_number, to_toml_string
from aircomp_sim.files.faults import label_input_errors
from aircomp_sim.files.formats import detect_format
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table
from aircomp_sim.payload import suspects
from aircomp_sim.payload.advice import Advice, Adviser

_MAX_COLUMNS_SHOWN = 60


def _format_toml(value: Any) -> str:
    """Returns a string, flag, number or list as TOML writes it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_format_toml, value))}]"
    if isinstance(value, str):
        return to_toml_string(value)
    return str(value).lower() if isinstance(value, bool) else format_number(value)


def _describe_column(column: Column, adviser: Adviser, advice: Advice) -> str:
    """Returns a column's range, gaps and likely markers, or an example if it is not numbers."""
    if column.is_empty:
        return "empty"
    values = adviser.numbers.get(column)
    if values is None:
        kind = "dates or times" if suspects.holds_times(column) else "text"
        return f"{kind}, such as {short_repr(column.examples[0], 40)}"
    markers = [each for each in advice.keys.get("missing", ()) if not isinstance(each, str)]
    marker_counts = {marker: int(np.sum(values == marker)) for marker in markers}
    valid = values[~np.isnan(values) & ~np.isin(values, markers)].real
    phrases = [f"{valid.min():.6g} to {valid.max():.6g}"] if valid.size else []
    phrases.append(format_count(int(np.isnan(values).sum()), "gap"))
    for marker, count in marker_counts.items():
        if count:
            phrases.append(f"{format_number(marker)} in {format_count(count, 'row')}, a marker?")
    return ", ".join(phrases)


def _write_report(table: Table, file_keys: dict[str, Any]) -> Iterator[str]:
    """Yields the report's lines. `file_keys`, such as `path`, open the suggested [data] table."""
    adviser = Adviser(table)
    advice = adviser.advise()
    header = "under a header" if table.has_header else "without a header"
    size = f"{format_count(len(table), 'row')} of {format_count(len(table.columns), 'column')}"
    yield f"{size}, {header}, from {table.locate_row(0)}:"
    width = min(max(len(column.name) for column in table.columns), 30)
    for column in table.columns[:_MAX_COLUMNS_SHOWN]:
        description = _describe_column(column, adviser, advice)
        yield f"{column.index:4}  {column.name:{width}}  {description}"
    if len(table.columns) > _MAX_COLUMNS_SHOWN:
        yield f"      and {len(table.columns) - _MAX_COLUMNS_SHOWN} more"
    yield ""
    for reason in dict.fromkeys(advice.left_out.values()):
        columns = [str(column) for column, why in advice.left_out.items() if why == reason]
        yield f"# Left out, {reason}: {', '.join(columns)}."
    yield from (f"# Check: {' '.join(warning.split())}." for warning in advice.warnings)
    yield '# If it holds a channel, give its path and axes in [channel], with model = "file".'
    if not advice.keys:
        yield "# No keys are suggested for data, since no column has readings that vary."
        yield "# Constant readings can be sent with data.center and data.scale."
        return
    yield "# Otherwise start from this. The path is relative to the scenario."
    yield "[data]"
    for key, value in (file_keys | advice.keys).items():
        comment = '  # or "skip"' if key == "gaps" else ""
        yield f"{key} = {_format_toml(value)}{comment}"


def _is_complex(column: Column) -> bool:
    """Returns whether a column of numbers has a complex one among its first examples."""
    are_complex = (
        cell.endswith(("i", "j", "j)", "i)")) and cells.parse_number(cell) is not None
        for cell in column.examples[:3]
    )
    return not column.is_parsed and not column.is_text and any(are_complex)


def survey_table(path: Path) -> str | None:
    """Returns the report on a file, or None unless it is a table of real numbers.

    For a workbook, the report covers the longest sheet.
    """
    with label_input_errors(f"{path}:"):
        if not path.is_file():
            return None
        file_format = detect_format(path)
        if not file_format.tables:
            return None
        tables = file_format.tables(path, None, False)
        usable = {name: each for name, each in tables.items() if not isinstance(each, InputError)}
        if not usable:
            return None
        name, table = max(usable.items(), key=lambda item: len(item[1]))
        if any(map(_is_complex, table.columns)):
            return None
        lines = [f"{path}: {file_format.name}"]
        file_keys: dict[str, Any] = {"path": str(path)}
        if len(tables) > 1:
            lines.append(f"Its sheets are {', '.join(tables)}. The longest is {name}.")
            file_keys["variable"] = name
        # An uncertain guess is written out, unless header = false would drop names from a comment.
        if table.header_warning and table.has_header == any(table.names):
            file_keys["header"] = table.has_header
        return "\n".join([*lines, "", *_write_report(table, file_keys)])
