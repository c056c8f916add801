"""Heuristics that recognise what in a sensor log is not a reading: markers, times and device ids.

A marker is a number such as -9999 that a logger writes when it has no reading. `logs.py` uses these
heuristics to guess columns and to warn, and `advice.py` uses them to suggest keys. For speed, most
of them examine only some of the rows.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.files.tables.arrays import rises_steadily
from aircomp_sim.files.tables.cells import DATE, MONTH
from aircomp_sim.files.tables.table import Column, Table

# The words in the name of a column of times or ids, and the suffixes that may go with them.
_TIME_WORD = re.compile(
    "time|timestamp|datetime|date|epoch|unixtime|weekday|(year|month|week|day|hour|minute|second)s?"
    "|yyyy|yy|yr|mo|mm|dd|dy|doy|hh|hr|hhmm|zeit|datum|jahr|monat|tag|stunde"
)
_TIME_SUFFIX = re.compile("[mun]?s|sec|min|h|utc|gmt|unix|local|stamp|of|the|elapsed")
_ID_WORD = re.compile(
    "(sensor|site|station|node|mote|device|location|entity)(s?id)?|stations|id|address|mac|serial"
)
_ID_SUFFIX = re.compile("no|nr|number|code|name")

# A cell that starts with a date such as 2031-05-20, 20.5.2031, 5/20/31 or 20310520, or with a month
# name near its start.
_CALENDAR_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?([-/.]\d\d?)?|(\d\d?[-/.])?\d\d?[-/.]\d{{4}}|(\d\d?[-/.]){{2}}\d\d"
    rf"|\d{{8}})($|[ ,T_])|.{{0,12}}{MONTH}"
)
_TIME_OF_DAY = re.compile(r"(?<![\d:])\d\d?:\d\d(:\d\d)?(?![\d:])")
# Markers that loggers often use: runs of nines, limits of integer types, and round numbers.
_COMMON_MARKER = re.compile(r"-?[6-9]?9{2,}(\.9+)?|-?3276[78]|65535|-127|-1?[12]00+|-?1e\+\d+")

_EXAMINED_ROWS = 2000
_MAX_ID_COLUMNS = 50  # columns that are searched for the devices' ids
_MIN_READINGS = 6  # readings needed to judge a column's spread, or that it is constant
_MAX_MARKERS = 3  # a column is searched for markers in twice this many passes
_MIN_SHARED_TIMES = 0.3  # in a long table, more than this share of lines repeats an earlier time
_MIN_SERIAL_NUMBER = 1000  # a constant this large is more likely a serial number than a reading


def _name_consists_of(name: str, word: re.Pattern[str], suffix: re.Pattern[str]) -> bool:
    """Returns whether a name has at least one such `word`, and otherwise only such suffixes.

    The name is split at punctuation and in camelCase. Anything from a bracket on, such as a unit,
    is ignored.
    """
    before_bracket = re.sub(r"[(\[].*", "", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", before_bracket)
    words = [
        each for each in re.findall(r"[a-z]+|\d+", spaced.lower()) if not suffix.fullmatch(each)
    ]
    return bool(words) and all(map(word.fullmatch, words))


def has_time_name(column: Column) -> bool:
    """Returns whether a column's name says that it is a time, and says nothing else."""
    return _name_consists_of(column.name, _TIME_WORD, _TIME_SUFFIX)


def has_id_name(column: Column) -> bool:
    """Returns whether a column is named like a column of ids: sensor_id is, and sensor_7 is not."""
    return _name_consists_of(column.name, _ID_WORD, _ID_SUFFIX)


def _take_head_and_tail(values: Real) -> Real:
    """Returns the first and the last values of a long column, or all of a short one."""
    if len(values) <= 2 * _EXAMINED_ROWS:
        return values
    return np.concatenate([values[:_EXAMINED_ROWS], values[-_EXAMINED_ROWS:]])


def has_only_integers(values: Real) -> bool:
    """Returns whether the values at both ends of a column are whole numbers, ignoring NaN."""
    parts = (values[:20].real, _take_head_and_tail(values).real)  # the first is a quick check
    return not any((part % 1 > 0).any() for part in parts)


def is_clock_like(values: Real, may_be_constant: bool = False) -> bool:
    """Returns whether a column behaves like a time or a counter.

    It does if it rises or falls steadily, or if it holds integers that take the same step at least
    80% of the time, as the hour of the day does. That step may be zero if `may_be_constant` is set.
    Otherwise a constant column counts only if it could be the year.
    """
    if rises_steadily(values) or rises_steadily(values[::-1]):
        return True
    if len(values) < 4 or not has_only_integers(values):
        return False
    steps = np.diff(_take_head_and_tail(values))
    if not may_be_constant:
        changes = steps[steps != 0]
        if changes.size < 2:
            return bool(1900 <= values[0] <= 2100 and changes.size == 0)
        if len(changes) > 8:  # a slow clock, such as the day in hourly data, pauses between steps
            steps = changes
    usual_step = np.median(steps)
    return bool(np.mean(steps == usual_step) >= 0.8 and (may_be_constant or usual_step != 0))


def _is_likely_marker(values: Real, extreme: float) -> bool:
    """Returns whether the lowest or the highest value of a column seems to be a marker.

    It must be far from all other values. A common marker must be a quarter of their spread away.
    Any other number must be twice the spread away, be whole or huge, and occur more than once.
    """
    is_common = bool(_COMMON_MARKER.fullmatch(f"{extreme:g}"))
    if not is_common and extreme % 1 and abs(extreme) < 1e9:
        return False
    subset = values[:: max(1, len(values) // _EXAMINED_ROWS)]
    others = np.sort(subset[(subset != extreme) & ~np.isnan(subset)])
    if not len(others):
        return False
    if np.count_nonzero(np.diff(others)) < _MIN_READINGS:  # too few levels for a spread
        return bool(is_common and -extreme > 10 * np.abs(others).max())
    tail = len(others) // 20
    spread = others[-1 - tail] - others[tail]  # from the 5th to the 95th percentile
    min_distance = (0.25 if is_common else 2) * spread
    if np.abs(others - extreme).min() <= min_distance:
        return False
    nearby_count = np.count_nonzero(np.abs(values - extreme) <= min_distance)
    is_isolated = nearby_count == np.count_nonzero(values == extreme)
    return bool(is_isolated and (is_common or nearby_count > 1))


def find_markers(columns: Iterable[Real], known: Sequence[float] = ()) -> list[float]:
    """Returns the likely markers in some columns of readings, apart from the `known` ones.

    Only a column's extremes are tested. Once a marker is removed, the new extremes are tested too.
    """
    markers: list[float] = []
    for values in (each for each in columns if not np.iscomplexobj(each)):
        for _ in range(2 * _MAX_MARKERS):  # one pass finds a marker, and the next one removes it
            extremes = {float(pick.reduce(values)) for pick in (np.fmin, np.fmax) if values.size}
            if extremes.intersection([*known, *markers]):
                values = values[~np.isin(values, [*known, *markers])]
                continue
            new = [
                each for each in extremes if np.isfinite(each) and _is_likely_marker(values, each)
            ]
            if not new:
                break
            markers += sorted(new)
    return markers


def find_grouped_number(values: Real) -> float | None:
    """Returns a reading whose thousands separator seems to have been read as a decimal sign.

    An example is 1.234 among readings such as 987. The readings from 100 up must be integers below
    1000, and most of the fractional ones must have exactly three decimals. Otherwise the result is
    None.
    """
    subset = _take_head_and_tail(values).real
    hundreds = subset[subset >= 100]
    if len(set(hundreds[:50])) < 3 or (hundreds % 1).any() or hundreds.max() >= 1000:
        return None
    fractions = subset[subset % 1 > 0]
    if not len(fractions) or fractions.min() < 1 or (fractions.round(3) != fractions).any():
        return None
    return float(fractions[0]) if (fractions.round(2) != fractions).mean() > 0.5 else None


def _pick_cells(column: Column) -> Any:
    """Returns cells from all over a column, at the same rows for every column of a table.

    The stride is a large prime, because a small one might meet the same device every time.
    """
    count = len(column.series)
    prime = 15_485_863
    return column.series.iloc[np.arange(min(count, _EXAMINED_ROWS)) * prime % count]


def may_be_ids(column: Column) -> bool:
    """Returns whether a column repeats a few values again and again, as device ids do."""
    series = column.series
    is_time_or_flag = series.dtype.kind in "Mmb" or has_time_name(column) or holds_times(column)
    if is_time_or_flag:
        return False
    if has_id_name(column):
        return bool(2 <= series.nunique() <= series.count() / 2)
    if column.is_parsed and not has_only_integers(series.to_numpy(float, na_value=np.nan)):
        head = series.iloc[:_EXAMINED_ROWS]
        if head.nunique() > len(head) / 4:  # fractions must repeat more often to count as ids
            return False
    counts = _pick_cells(column).value_counts()  # the most frequent value comes first
    return bool(2 <= len(counts) <= counts.sum() / 2 and counts.iloc[0] <= 0.75 * counts.sum())


def may_hold_times(column: Column) -> bool:
    """Returns whether most of a column's cells loosely resemble dates or times of day."""
    if not column.is_text:
        return False
    examples = column.examples[:20]
    return 2 * sum(bool(re.search(DATE, each)) for each in examples) > len(examples)


class _TimeParts(NamedTuple):
    """The parts of a timestamp that a column's cells have."""

    has_date: bool
    has_time_of_day: bool


def _find_time_parts(column: Column) -> _TimeParts:
    """Returns whether a column holds calendar dates, and whether it holds times of day."""
    if not may_hold_times(column) or has_id_name(column):
        return _TimeParts(has_date=False, has_time_of_day=False)
    example = next(each for each in column.examples if re.search(DATE, each))
    has_date = bool(_CALENDAR_DATE.match(example))
    time_of_day = _TIME_OF_DAY.search(example) if has_date else _TIME_OF_DAY.match(example)
    return _TimeParts(has_date, bool(time_of_day))


def holds_times(column: Column) -> bool:
    """Returns whether a column holds dates or times of day, more strictly than `may_hold_times`."""
    return any(_find_time_parts(column))


def _varies(column: Column) -> bool:
    return bool(_pick_cells(column).nunique() > 1)


def list_time_columns(table: Table) -> list[list[Column]]:
    """Lists the groups of columns that may together give each line's time, likeliest first.

    The order is: a full timestamp, a day with a time of day, a date alone, and columns with names
    such as year and month. A group that is the same in every line, such as the start time of a
    database query, tells no samples apart and is left out.
    """
    parts = {column: _find_time_parts(column) for column in table.columns if column.is_text}

    def find_columns(has_date: bool, has_time_of_day: bool) -> list[Column]:
        matches = [column for column in parts if parts[column] == (has_date, has_time_of_day)]
        return sorted(matches, key=lambda column: not has_time_name(column))

    timestamps = find_columns(has_date=True, has_time_of_day=True)
    dates = find_columns(has_date=True, has_time_of_day=False)
    times_of_day = find_columns(has_date=False, has_time_of_day=True)
    named = [each for each in table.columns if has_time_name(each) and each not in timestamps]

    groups = [[column] for column in timestamps]
    if times_of_day:  # the day is one date, or up to three columns for year, month and day
        day = dates[:1] or [column for column in named if column not in times_of_day][:3]
        groups.append([*day, times_of_day[0]])
    groups += [[column] for column in dates]
    named_parts = [*dates[:1], *(column for column in named if column not in dates)]
    groups.append(named_parts[:6])  # at most from the year down to the second
    return [group for group in groups if any(map(_varies, group))]


def _group_by_time(table: Table, time_columns: Sequence[Column]) -> Any:
    """Returns a pandas Series that maps rows to group numbers, which are equal for equal times.

    For a large table it covers only some of the times, but all of the rows that have them.
    """
    frame = table.frame.iloc[:, [column.index for column in time_columns]].reset_index(drop=True)
    if len(frame) > _EXAMINED_ROWS:
        last = time_columns[-1]
        frame = frame[last.series.isin(_pick_cells(last)).to_numpy()]
    return frame.groupby(list(frame.columns), sort=False, dropna=False).ngroup()


def are_times_shared(table: Table, time_columns: Sequence[Column]) -> bool:
    """Returns whether many lines have the same time as another line, as in a long table."""
    return bool(_group_by_time(table, time_columns).duplicated().mean() > _MIN_SHARED_TIMES)


def find_separating_column(
    table: Table, time_columns: Sequence[Column], candidates: Sequence[Column]
) -> Column | None:
    """Returns the first candidate that tells apart the lines that share a time, as an id does.

    A candidate is preferred if it is named like an id, or is dense: at least a third of all pairs
    of its values and the times occur, which is not so for readings. Failing that, a column of text
    will do. The result is None if there is no such column, or if few lines share a time.
    """
    times = _group_by_time(table, time_columns)
    if times.duplicated().mean() <= _MIN_SHARED_TIMES:
        return None
    fallback = None
    for column in candidates:
        pairs = times.to_frame("time").assign(id=column.series.iloc[times.index].to_numpy())
        is_dense = pairs["id"].nunique() * times.nunique() <= 3 * len(times)
        if not (column.is_text or has_id_name(column) or is_dense):
            continue
        if column.kind == "f" and pairs.duplicated().mean() <= 0.5:  # 1.1 and 1.10 may be two ids
            codes, _ = table.factorize_text(column)
            pairs["id"] = codes[times.index]
        if pairs.duplicated().mean() < 0.05:
            if is_dense or has_id_name(column):
                return column
            fallback = fallback or column
    return fallback


def _determines(column: Column, other: Column) -> bool:
    """Returns whether lines that agree in `column` also agree in `other`."""
    pairs = set(zip(map(str, _pick_cells(column)), map(str, _pick_cells(other)), strict=True))
    return len(pairs) == len(dict(pairs))


def _list_id_columns(table: Table, may_be_numeric: bool) -> list[Column]:
    """Lists the columns that may hold device ids: first those named so, then text, then numbers.

    A column of numbers that is not named like an id counts only if `may_be_numeric` is set. If one
    column is named like an id, the others must tell apart at least the same devices.
    """
    columns = [
        column
        for column in table.columns[:_MAX_ID_COLUMNS]
        if (has_id_name(column) or column.is_text or may_be_numeric) and may_be_ids(column)
    ]
    columns.sort(key=lambda column: (not has_id_name(column), not column.is_text))
    if columns and has_id_name(columns[0]):
        return [column for column in columns if _determines(column, columns[0])]
    return columns


def find_long_columns(
    table: Table, numeric_columns: Sequence[Column]
) -> tuple[Column | None, list[Column]]:
    """Returns the column of device ids and the time columns, if a table seems to be a long one.

    Otherwise it returns None and an empty list. The list may also be empty if only ids are found.
    """
    time_groups = list_time_columns(table)
    value_columns = [column for column in numeric_columns if not has_time_name(column)]
    integer_columns = [
        column
        for column in value_columns[:_MAX_ID_COLUMNS]
        if not any(re.search(r"[.,]\d*[1-9]", str(cell)) for cell in column.series.iloc[:20])
    ]
    has_fractions = len(integer_columns) < len(value_columns[:_MAX_ID_COLUMNS])
    id_columns = _list_id_columns(table, may_be_numeric=has_fractions or bool(time_groups))

    # Without times, a column of integers may number the samples, which usually outnumber devices.
    counters: list[Column] = []
    if id_columns and not time_groups:
        counters = [column for column in integer_columns if not has_id_name(column)][:2]
        counters.sort(key=lambda column: -column.series.nunique())

    # The best evidence is a column that tells apart the lines with the same time.
    for time_columns in time_groups or [[column] for column in counters]:
        candidates = [column for column in id_columns if column not in time_columns]
        if candidates and (id_column := find_separating_column(table, time_columns, candidates)):
            return id_column, time_columns

    # Devices with their own clocks share no times, so only a column's name or position can tell.
    for column in id_columns:
        others = [each for each in value_columns if each is not column]
        precedes_only_reading = len(others) == 1 and column.index < others[0].index
        is_label = column.is_text or (time_groups and has_fractions and column in integer_columns)
        if has_id_name(column) or (precedes_only_reading and is_label):
            if time_groups:
                return column, time_groups[0]
            return column, [each for each in counters if each is not column][:1]
    return None, []


def is_constant(values: Real) -> bool:
    """Returns whether the real parts of all values are equal, ignoring NaN."""
    parts = (values[:20], values)  # the first is a quick check
    return not any(np.fmax.reduce(part.real) > np.fmin.reduce(part.real) for part in parts)


def find_label_columns(columns: Sequence[Column], values: Real) -> Iterator[Column]:
    """Yields the columns that seem to label the rows, and not to hold readings.

    Those are constant serial numbers, and columns that look like a time, an index or an id, unless
    all columns look so. `values` holds the columns' numbers, `[row, column]`.
    """
    looks_like_label = [
        has_time_name(column) or has_id_name(column) or is_clock_like(numbers.real)
        for column, numbers in zip(columns, values.T, strict=True)
    ]
    has_readings = not all(looks_like_label)
    for column, numbers, is_label in zip(columns, values.T, looks_like_label, strict=True):
        is_serial_number = (
            len(numbers) >= _MIN_READINGS
            and numbers[0].real >= _MIN_SERIAL_NUMBER
            and is_constant(numbers)
        )
        if is_serial_number or (is_label and has_readings):
            yield column
