"""Reads a sensor log into samples `[sample, device]`, and warns of every guess that this takes.

In a *wide* table, each row is a sample and each column of readings is a device. In a *long* table,
each line holds one reading, with its device and its time. A *marker* is a number such as -9999 that
a logger writes when it has no reading.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import format_number
from aircomp_sim.files.decoding import is_missing_marker
from aircomp_sim.files.stored import StoredArray
from aircomp_sim.files.tables.arrays import TableReader, wrap_array
from aircomp_sim.files.tables.cells import DATE, SPREADSHEET_ERROR
from aircomp_sim.files.tables.table import Column, Table
from aircomp_sim.payload import long_tables, suspects, time_order, time_zones
from aircomp_sim.payload.long_tables import Categories

ColumnRef = str | int
"""A column's name, or its index from 0."""

LOG_AXES = ("sample", "device")
"""The axes of the array that a log becomes."""
LONG_KEY_NAMES = "data.device_column, data.sample_column and data.value_column"
"""The keys that a long table requires, as messages list them."""

_MAX_LISTED = 12  # columns that a message names


@dataclass(frozen=True)
class LongKeys:
    """The keys of [data] that describe a long table.

    Attributes:
        device: The column that names each line's device.
        sample: The columns that together give each line's time or sample number.
        value: The column of readings.
        period_s: The length of the periods over which readings are averaged, in seconds.
        date_format: The format of the dates, as for `strptime`, or None to guess.
        time_zone: The IANA name of the time zone of local times.
    """

    device: ColumnRef
    sample: Sequence[ColumnRef]
    value: ColumnRef
    period_s: float | None = None
    date_format: str | None = None
    time_zone: str | None = None


def join_names(columns: Sequence[object], limit: int = _MAX_LISTED) -> str:
    """Joins up to `limit` names with commas for a message, and says how many more there are."""
    more = f" and {len(columns) - limit} more" if len(columns) > limit else ""
    return ", ".join(map(str, columns[:limit])) + more


@dataclass(frozen=True, kw_only=True)
class LogReader(TableReader):
    """Converts a wide or a long table to samples, as the keys of [data] ask.

    Attributes:
        device_columns: A wide table's devices, from `data.columns`, or None to guess.
        long_keys: The keys of a long table, or None for a wide one.
        markers: The numbers in `data.missing`.
        gap_words: The texts in `data.missing`.
        allows_gaps: Whether `data.gaps` permits missing readings.
        devices: The number of devices, if `data.weights` lists a weight for each.
    """

    scenario_table: str = "data"
    device_columns: Sequence[ColumnRef] | None = None
    long_keys: LongKeys | None = None
    markers: Sequence[float] = ()
    gap_words: Sequence[str] = ()
    allows_gaps: bool = False
    devices: int | None = None

    def parse_column(self, table: Table, column: Column) -> NDArray[Any]:
        """Returns a column's numbers `[row]`, with NaN for missing cells and words for gaps.

        If gaps are permitted, a spreadsheet error such as #DIV/0! is a gap too.
        """

        def is_gap(text: str) -> bool:
            return text in self.gap_words or bool(
                self.allows_gaps and SPREADSHEET_ERROR.fullmatch(text)
            )

        advice = ". If that marks a missing reading, list it in data.missing and give data.gaps"
        if self.device_columns is None and self.long_keys is None:
            advice += ". If the column is not a device, list the devices' columns in data.columns"
        return table.parse_column(column, is_gap, advice)

    def handle_short_rows(self, table: Table, values: NDArray[Any]) -> NDArray[Any]:
        """Treats the cells that a short row lacks as gaps, or raises InputError if none may occur.

        If spaces separate the cells, nothing tells which one is absent, so the whole row is a gap.
        """
        if not self.allows_gaps:
            try:
                return super().handle_short_rows(table, values)
            except InputError as error:
                raise InputError(f"{error}. To take that as a gap, give data.gaps") from None
        if not table.is_aligned:
            values = values.copy(order="K")
            incomplete = [row for row, _ in table.find_short_rows() if np.isnan(values[row]).any()]
            values[incomplete] = np.nan
        return values

    def _list_value_warnings(self, columns: Sequence[NDArray[Any]]) -> Iterator[str]:
        """Yields warnings about likely thousands separators, and markers that are not declared."""
        grouped = next(filter(None, map(suspects.find_grouped_number, columns)), None)
        if grouped:
            yield (
                f"readings such as {grouped:.3f} stand among whole numbers in the hundreds. If "
                f"{grouped * 1000:.0f} is meant, save the numbers without thousands separators"
            )
        for marker in suspects.find_markers(columns, self.markers):
            count = sum(int(np.count_nonzero(each == marker)) for each in columns)
            yield (
                f"{format_number(marker)} is sent as a reading in {count} places, far from all "
                "others. If it marks a missing reading, give data.missing = "
                f"{format_number(marker)} and data.gaps"
            )

    def _is_time(self, table: Table, column: Column) -> bool:
        """Returns whether both a column's name and its numbers show that it is a time."""
        if not suspects.has_time_name(column):
            return False
        values = self.parse_column(table, column).real
        return suspects.is_clock_like(values, may_be_constant=True)

    def _guess_device_columns(self, table: Table) -> tuple[list[Column], list[str]]:
        """Returns the devices' columns in a wide table, and warnings about those left out.

        Times and empty columns are left out, unless `select` or `weights` counts the columns.
        """
        columns = self.find_numeric_columns(table)
        if self.columns is not None or self.devices == len(columns):
            return columns, []
        times = [column for column in columns if self._is_time(table, column)]
        empty = [column for column in columns if column.is_empty]
        kept = [column for column in columns if column not in times and column not in empty]
        warnings = [
            f"the column {column} is left out, which is right if it is an index or a time"
            for column in times
        ]
        warnings += [
            f"the column {column} is left out, since it has no reading"
            for column in empty
            if column.name
        ]
        return (kept, warnings) if kept else (columns, [])

    def _list_column_warnings(
        self, table: Table, columns: list[Column], values: Any
    ) -> Iterator[str]:
        """Yields warnings if the table seems to be long, or a column seems not to be a device."""
        selected = [n for n in range(len(columns)) if self.selects_column(n, len(columns))]
        id_column, _ = suspects.find_long_columns(table, self.find_numeric_columns(table))
        if id_column and self.columns is None:
            yield (
                f"the column {id_column} repeats a few values, as the devices' names do in a long "
                f"table. If each line is one reading, give {LONG_KEY_NAMES}"
            )
        for column in suspects.find_label_columns(columns, values):
            if column is not id_column and columns.index(column) in selected:
                yield (
                    f"the column {column} is sent as a device; if it is an index, a time or an id, "
                    "leave it out of data.columns, or give data.device_column for a long table"
                )

    def _read_wide(self, table: Table) -> StoredArray:
        """Returns the samples of a wide table. Markers are left in them for the caller."""
        if self.device_columns is not None:
            columns = [table.find_column("data.columns", name) for name in self.device_columns]
            values = self.read_columns(table, columns)
            warnings = [
                f"no column is named {name!r}, so data.columns takes the column of that number, "
                f"{column}; a number without quotes settles it"
                for name, column in zip(self.device_columns, columns, strict=True)
                if isinstance(name, str) and name.isdigit() and column.name not in ("", name)
            ]
        else:
            columns, left_out = self._guess_device_columns(table)
            values = self.read_columns(table, columns)
            remedy = "data.columns"
            if len(columns) <= _MAX_LISTED:
                remedy += f" = {json.dumps(identify_columns(table, columns))}"
            left_out += self.list_text_warnings(table)
            warnings = [f"{warning}; {remedy} settles it" for warning in left_out]
            warnings += self._list_column_warnings(table, columns, values)
        is_filler = _find_filler_rows(table, values)
        if is_filler.any() and self.rows is None:
            values = values[~is_filler]
        selected = [each for n, each in enumerate(values.T) if self.selects_column(n, len(columns))]
        warnings = [
            *self.list_header_warnings(table),
            *warnings,
            *self._list_value_warnings(selected),
        ]
        are_axes_known = table.has_header or self.device_columns is not None
        return replace(
            wrap_array(values, warnings, columns), axes=LOG_AXES if are_axes_known else None
        )

    def _read_long(self, table: Table, keys: LongKeys) -> StoredArray:
        """Returns the samples of a long table, with NaN where a device has no reading."""
        id_column = table.find_column("data.device_column", keys.device)
        value_column = table.find_column("data.value_column", keys.value)
        time_columns = [table.find_column("data.sample_column", name) for name in keys.sample]
        used_columns = [id_column, value_column, *time_columns]
        if len({column.index for column in used_columns}) < len(used_columns):
            raise InputError(f"{LONG_KEY_NAMES} must name different columns")
        values = self.parse_column(table, value_column)
        if self.markers:
            values = np.where(is_missing_marker(values, self.markers), np.nan, values)
        devices = long_tables.identify_devices(table, id_column)
        samples = _order_samples(table, time_columns, devices, keys)
        warnings = [
            *self.list_header_warnings(table),
            *self._list_value_warnings([values]),
            *samples.warnings,
        ]

        is_unassigned = ((devices.codes < 0) | (samples.codes < 0)) & ~np.isnan(values)
        if is_unassigned.any():
            location = table.locate_row(int(is_unassigned.argmax()))
            problem = f"{location} has a reading without a device or a sample"
            if not self.allows_gaps or is_unassigned.all():
                raise InputError(f"{problem}. With data.gaps, such lines are left out")
            warnings.append(f"{problem}; {is_unassigned.sum()} such lines are left out")
        warnings += _check_repeats(table, samples, devices, values, keys)

        if keys.period_s:
            samples = long_tables.group_into_periods(samples, keys.period_s)
        readings = long_tables.pivot(samples, devices, values, average=bool(keys.period_s))
        if not readings.size:
            raise InputError(f"has no line with all of {LONG_KEY_NAMES}")
        if pair := long_tables.find_respelled_id(devices, readings):
            warnings.append(
                f"the ids {pair[0]} and {pair[1]} are read as two devices, but never share a "
                "sample. If they are one device, spell them alike"
            )
        gap_share = np.isnan(readings).mean()
        if gap_share >= 0.5 and not keys.period_s:
            problem = (
                f"{gap_share:.0%} of the readings are gaps. If the devices have clocks of their "
                "own, give data.period_s"
            )
            if not self.allows_gaps:
                raise InputError(f"{problem}; otherwise give data.gaps")
            warnings.append(problem)
        stored = wrap_array(readings, warnings, devices.names.tolist())
        return replace(stored, axes=LOG_AXES, origin=f"the column {value_column}, for the devices")

    def read_array(self, table: Table) -> StoredArray:
        """Returns the log's samples `[sample, device]`, with warnings about any guesses."""
        return self._read_long(table, self.long_keys) if self.long_keys else self._read_wide(table)


def _order_samples(
    table: Table, time_columns: list[Column], devices: Categories, keys: LongKeys
) -> Categories:
    """Returns the samples of a long table in chronological order."""
    samples = long_tables.identify_samples(table, time_columns, keys.date_format, keys.time_zone)
    if not samples.are_dates:
        if keys.time_zone:
            raise InputError("data.time_zone needs a data.sample_column of dates")
        is_integer_column = len(time_columns) == 1 and time_columns[0].kind in "iu"
        if is_integer_column and not keys.date_format:
            return samples
        return time_order.reconcile_with_line_order(samples, devices)
    if keys.time_zone and samples.is_local:
        return time_order.apply_time_zone(table, samples, devices, keys.time_zone)
    return samples


def _check_repeats(
    table: Table, samples: Categories, devices: Categories, values: NDArray[Any], keys: LongKeys
) -> Iterator[str]:
    """Yields warnings about times that repeat or go back, as when daylight saving time ends.

    Raises:
        InputError: If a device has two different readings for one time, and there is no
            `data.period_s` to average them.
    """
    may_be_clock_change = False
    line = long_tables.find_conflicting_line(samples, devices, values)
    if line is not None:
        sample = samples.codes[line]
        if samples.is_local and samples.seconds is not None:
            may_be_clock_change = time_zones.may_be_repeated(samples.seconds[[sample]])[0]
        problem = (
            f"{table.locate_row(line)} gives the device {devices.names[devices.codes[line]]} a "
            f"second reading for {samples.names[sample]}"
        )
        hint = f". {time_order.DAYLIGHT_SAVING_HINT}" if may_be_clock_change else ""
        if not keys.period_s:
            raise InputError(
                f"{problem}. Keep the lines of one quantity, or average with data.period_s{hint}"
            )
        yield f"{problem}; the two are averaged, even if they measure different quantities{hint}"
    if may_be_clock_change:
        return
    line = time_order.find_repeated_hour(samples, devices)
    if line is not None:
        yield (
            f"the time goes back at {table.locate_row(line)}, and the readings around it are "
            f"sorted by the local time. {time_order.DAYLIGHT_SAVING_HINT}"
        )


def identify_columns(table: Table, columns: Sequence[Column]) -> list[ColumnRef]:
    """Returns how a key can refer to each column: by its name if that is unique, else by index."""
    names = [column.name for column in table.columns]
    return [c.name if c.name and names.count(c.name) == 1 else c.index for c in columns]


def _find_filler_rows(table: Table, values: NDArray[Any]) -> NDArray[Any]:
    """Returns a mask `[row]` of spacing and footnotes, which have neither a date nor a reading.

    In a table without dates, such a row may be a gap, so no row is marked.
    """
    is_filler = np.isnan(values[:, 0])
    if not is_filler.any():
        return is_filler
    date_column = next(filter(suspects.may_hold_times, table.columns), None)
    if date_column is None:
        return np.zeros(len(values), bool)
    rows = np.flatnonzero(is_filler)
    has_date = date_column.series.iloc[rows].astype("string").str.contains(DATE, na=False)
    is_filler[rows] = np.isnan(values[rows]).all(1) & ~has_date.to_numpy(bool)
    return is_filler
