"""Describes a table to someone who has yet to write its [data] table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError, brief, counted
from aircomp_sim.core.values import compact, quoted
from aircomp_sim.files.faults import reading
from aircomp_sim.files.formats import format_of
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table
from aircomp_sim.payload import long_tables, suspects
from aircomp_sim.payload.logs import AXES, LogReading, LongKeys, names_of

_MOST_SHOWN = 60
_MOST_WORDS = 5  # of text among the numbers that may stand for no reading
_VALUE_NAME = re.compile(r"(?i)(value|val|reading|measurement|wert|messwert)s?")
_ROUND_PERIODS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 86_400)


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        return quoted(value)
    return str(value).lower() if isinstance(value, bool) else compact(value)


def _stray_words(table: Table) -> list[str]:
    """Text in the columns of numbers."""
    mixed = (c.series for c in table.columns if not c.is_text and c.series.dtype.kind not in "iufc")
    texts = {str(cell).strip() for series in mixed for cell in series.dropna().unique()}
    words = sorted(filter(cells.is_label, texts))
    return words if len(words) <= _MOST_WORDS else []


def _described(table: Table, column: Column, log: LogReading) -> str:
    if column.is_empty:
        return "empty"
    if column.is_text:
        kind = "dates or times" if suspects.is_dated(column) else "text"
        return f"{kind}, such as {brief(column.examples[0], 40)}"
    values = log.numbers(table, column)
    marked = {marker: int(np.sum(values == marker)) for marker in log.markers}
    good = values[~np.isnan(values) & ~np.isin(values, log.markers)].real
    parts = [f"{good.min():.6g} to {good.max():.6g}"] if good.size else []
    parts.append(counted(int(np.isnan(values).sum()), "gap"))
    parts += [f"{compact(m)} in {counted(n, 'row')}, a marker?" for m, n in marked.items() if n]
    return ", ".join(parts)


def _period(samples: long_tables.Levels, devices: long_tables.Levels) -> float | None:
    """The usual time between a device's readings, rounded."""
    if samples.seconds is None:
        return None
    order = np.lexsort((samples.codes, devices.codes))
    steps = np.diff(samples.seconds[samples.codes[order]])[np.diff(devices.codes[order]) == 0]
    if not (steps > 0).any():
        return None
    usual = float(np.median(steps[steps > 0]))
    nearest = min(_ROUND_PERIODS, key=lambda each: abs(each / usual - 1))
    return nearest if abs(nearest / usual - 1) < 0.1 else float(f"{usual:.2g}")


def _long_keys(table: Table, ids: Column, readings: Sequence[Column]) -> dict[str, Any]:
    """Empty if no column can tell the samples."""
    others = [each for each in table.columns if each is not ids]
    clocks = [c for c in readings if c is not ids and suspects.is_whole(table.numbers(c))]
    times = [c for c in others if suspects.is_dated(c)][:2]
    times = times or [c for c in others if suspects.has_time_name(c)][:4] or clocks[:1]
    values = [c for c in readings if c is not ids and c not in times]
    if not (times and values):
        return {}
    value = min(values, key=lambda c: (not _VALUE_NAME.fullmatch(c.name), c in clocks))
    device_name, value_name, *time_names = names_of(table, [ids, value, *times])
    keys: dict[str, Any] = {"device_column": device_name, "value_column": value_name}
    keys["sample_column"] = time_names if time_names[1:] else time_names[0]
    samples = long_tables.samples_of(table, times, None)
    devices = long_tables.devices_of(table, ids)
    is_sparse = 2 * len(table) <= 1.1 * len(samples.names) * len(devices.names)
    if is_sparse and (period := _period(samples, devices)):
        keys["period_s"] = period
    return keys


def _fitting_keys(table: Table, log: LogReading) -> dict[str, Any]:
    """The keys that choose the devices, and those for any gaps."""
    numeric = log.numeric_columns(table)
    ids = suspects.device_column(table, numeric)
    if ids and (keys := _long_keys(table, ids, numeric)):
        when = keys["sample_column"]
        when = when if isinstance(when, list) else [when]
        long = LongKeys(keys["device_column"], when, keys["value_column"], keys.get("period_s"))
        log = replace(log, long=long)
        with log.array(table).open() as read:
            values = read((slice(None), slice(None)))
    else:
        columns = log.guessed_columns(table)[0]
        values = log.matrix(table, columns)
        odd = list(suspects.label_doubts(columns, values))
        keys = {"axes": AXES, "columns": names_of(table, [c for c in columns if c not in odd])}
        values = values[:, [each not in odd for each in columns]]
    if missing := [*log.markers, *log.words]:
        keys["missing"] = missing
    if missing or np.isnan(values).any():
        keys["gaps"] = "hold"
    return keys


def _lines(table: Table, where: dict[str, str]) -> Iterator[str]:
    log = LogReading(words=_stray_words(table), mends_gaps=True)
    readings = [log.numbers(table, each) for each in log.guessed_columns(table)[0]]
    log = replace(log, markers=suspects.markers(readings))
    header = "under a header" if table.has_header else "without a header"
    yield f"{counted(len(table), 'row')} of {counted(len(table.columns), 'column')}, {header}:"
    width = min(max(len(each.name) for each in table.columns), 30)
    for column in table.columns[:_MOST_SHOWN]:
        yield f"{column.index:4}  {column.name:{width}}  {_described(table, column, log)}"
    if (more := len(table.columns) - _MOST_SHOWN) > 0:
        yield f"      and {more} more"
    yield from ("", *(f"# Check: {doubt}." for doubt in log.header_doubts(table)))
    yield '# If it holds a channel, give its path and axes in [channel], with model = "file".'
    yield "# Otherwise start from this. The path is relative to the scenario."
    keys: dict[str, Any] = where | ({"header": table.has_header} if table.doubt else {})
    yield "[data]"
    for key, value in (keys | _fitting_keys(table, log)).items():
        yield f"{key} = {_toml(value)}" + '  # or "skip"' * (key == "gaps")


def survey_table(path: Path) -> str | None:
    """Its columns, and a [data] table that fits. None unless it is a table of real numbers."""
    with reading(f"{path}:"):
        if not path.is_file() or not (found := format_of(path)).tables:
            return None
        tables = found.tables(path, None, False)
        usable = {name: each for name, each in tables.items() if not isinstance(each, InputError)}
        if not usable:
            return None
        name, table = max(usable.items(), key=lambda each: len(each[1]))
        if any(re.search(r"\d[ij]\)?$", c) for each in table.columns for c in each.examples[:3]):
            return None
        where = {"path": str(path)} | ({"variable": name} if len(tables) > 1 else {})
        sheets = [f"Its sheets are {', '.join(tables)}. The longest is {name}."] * (len(tables) > 1)
        return "\n".join([f"{path}: {found.name}", *sheets, "", *_lines(table, where)])
