"""What in a sensor log looks like no reading: markers, times, and the devices' ids."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.files.tables.arrays import only_rises
from aircomp_sim.files.tables.table import Column, Table

_TIME_WORD = re.compile(
    "time|timestamp|datetime|date|epoch|unixtime|weekday|(year|month|week|day|hour|minute|second)s?"
    "|yyyy|yy|yr|mo|mm|dd|dy|doy|hh|hr|hhmm|zeit|datum|jahr|monat|tag|stunde"
)
_TIME_SUFFIX = re.compile("[mun]?s|sec|min|h|utc|gmt|unix|local|stamp|of|the|elapsed")
_ID_WORD = re.compile("(sensor|site|station|node|mote|device|location)(id)?|id|address|mac|serial")
_ID_SUFFIX = re.compile("no|nr|number|code|name")
DATE = r"\d[-/.:](?:\d|[A-Za-z]{3}[-/.])"
_USUAL_MARKER = re.compile(r"-?[6-9]?9{2,}(\.9+)?|-?3276[78]|65535|-127|-1?[12]00+|-?1e\+\d+")
_LOOKED_AT = 2000  # rows
_MOST_PAIRED = 200_000  # rows in which times and ids are matched
_FEWEST_LEVELS = 6  # of readings, beside which another value can stand out
_MOST_MARKERS = 3


def _is_named(name: str, word: re.Pattern[str], suffix: re.Pattern[str]) -> bool:
    """Whether it has such a word, and outside brackets only such words and suffixes."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    words = [
        each for each in re.findall(r"[a-z]+|\d+", spaced.lower()) if not suffix.fullmatch(each)
    ]
    return bool(words) and all(map(word.fullmatch, words))


def has_time_name(column: Column) -> bool:
    """Whether its name says that it is a time, and says nothing else."""
    return _is_named(column.name, _TIME_WORD, _TIME_SUFFIX)


def has_id_name(column: Column) -> bool:
    """Whether it is named as sensor_id is, and not as sensor_7."""
    return _is_named(column.name, _ID_WORD, _ID_SUFFIX)


def _ends(values: Real) -> Real:
    is_long = len(values) > 2 * _LOOKED_AT
    return np.concatenate([values[:_LOOKED_AT], values[-_LOOKED_AT:]]) if is_long else values


def is_whole(values: Real) -> bool:
    """Whether all numbers that are there are whole ones."""
    return not any((part % 1 > 0).any() for part in (values[:20].real, _ends(values).real))


def runs_like_a_clock(values: Real, may_stand: bool = False) -> bool:
    """Whether it goes one way, or is whole numbers that mostly take one step, as hours do.

    With `may_stand`, that step may be zero, as for the year.
    """
    if only_rises(values) or only_rises(values[::-1]):
        return True
    if len(values) < 4 or not is_whole(values):
        return False
    steps = np.diff(_ends(values))
    if not may_stand:
        if (moves := steps[steps != 0]).size < 2:
            return bool(1900 <= values[0] <= 2100 and moves.size == 0)
        steps = moves if len(moves) > 8 else steps
    usual = np.median(steps)
    return bool(np.mean(steps == usual) >= 0.8 and (may_stand or usual != 0))


def _stands_out(values: Real, value: float) -> bool:
    """Whether this lowest or highest value lies far from the others, and is round or repeated."""
    is_usual = bool(_USUAL_MARKER.fullmatch(f"{value:g}"))
    if not is_usual and value % 1 and abs(value) < 1e9:
        return False
    some = values[:: max(1, len(values) // _LOOKED_AT)]
    levels = np.sort(some[(some != value) & ~np.isnan(some)])
    if not len(levels):
        return False
    if np.count_nonzero(np.diff(levels)) < _FEWEST_LEVELS:
        return bool(is_usual and -value > 10 * np.abs(levels).max())
    least = (0.25 if is_usual else 2) * (levels[-1 - len(levels) // 20] - levels[len(levels) // 20])
    if np.abs(levels - value).min() <= least:
        return False
    near = np.count_nonzero(np.abs(values - value) <= least)
    return bool(near == np.count_nonzero(values == value) and (is_usual or near > 1))


def markers(columns: Iterable[Real], known: Sequence[float] = ()) -> list[float]:
    """Numbers that likely stand for no reading, such as -9999, apart from the `known` ones."""
    found: list[float] = []
    for values in (each for each in columns if not np.iscomplexobj(each)):
        for _ in range(2 * _MOST_MARKERS):
            ends = {float(end.reduce(values)) for end in (np.fmin, np.fmax) if values.size}
            if ends.intersection([*known, *found]):
                values = values[~np.isin(values, [*known, *found])]
                continue
            if not (new := [end for end in ends if np.isfinite(end) and _stands_out(values, end)]):
                break
            found += sorted(new)
    return found


def _may_be_ids(column: Column) -> bool:
    """Whether it has a few values, which come again and again."""
    series = column.series
    if series.dtype.kind in "Mmb" or has_time_name(column):
        return False
    if is_dated(column):
        return False
    if series.dtype.kind in "iuf" and not is_whole(series.to_numpy(float, na_value=np.nan)):
        return False
    counts = series.iloc[:: max(1, len(series) // _LOOKED_AT) | 1].value_counts()
    return bool(2 <= len(counts) <= counts.sum() / 2 and counts.iloc[0] <= 0.75 * counts.sum())


def is_dated(column: Column) -> bool:
    """Whether it holds dates, or times of the day."""
    if not column.is_text:
        return False
    examples = column.examples[:20]
    return 2 * sum(bool(re.search(DATE, each)) for each in examples) > len(examples)


def device_column(table: Table, numeric: Sequence[Column]) -> Column | None:
    """The column that names each line's device, if the table looks like a long one."""
    times = [each for each in table.columns if is_dated(each) or has_time_name(each)]
    readings = [each for each in numeric if not has_time_name(each)]
    fractional = [
        each
        for each in readings[:50]
        if any(re.search(r"[.,]\d*[1-9]", str(c)) for c in each.series.iloc[:20])
    ]
    for column in sorted(table.columns[:50], key=lambda each: not has_id_name(each)):
        is_named = has_id_name(column)
        if not (is_named or column.is_text or fractional) or not _may_be_ids(column):
            continue
        rest = [each for each in readings if each is not column]
        if is_named or (
            len(rest) == 1 and column.index < rest[0].index and (column.is_text or times)
        ):
            return column
        wholes = [each for each in numeric if each is not column and each not in fractional]
        for keys in filter(None, [times, *([each] for each in wholes[:2] if not times)]):
            frame = column.series.to_frame(-1).assign(**{str(k.index): k.series for k in keys})
            frame = frame.iloc[:: max(1, len(frame) // _MOST_PAIRED)]
            is_repeated = frame.iloc[:, 1:].duplicated().mean() > 0.3
            if is_repeated and frame.duplicated().mean() < 0.02:
                return column
    return None


def label_doubts(columns: Sequence[Column], values: Real) -> Iterator[Column]:
    """Those that look like a time, an index or an id, where the others look like readings."""
    is_odd = [
        has_time_name(column) or has_id_name(column) or runs_like_a_clock(own.real)
        for column, own in zip(columns, values.T, strict=True)
    ]
    if not all(is_odd):
        yield from (column for column, odd in zip(columns, is_odd, strict=True) if odd)
