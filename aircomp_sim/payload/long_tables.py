"""A table with one reading in each line, turned into samples [sample, device]."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.files.patterns import natural
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table


class Levels(NamedTuple):
    """The distinct values of a column in their order, and each line's place among them.

    Attributes:
        codes: [line]; -1 where it has none.
        names: A pandas Index.
        seconds: The values as times, if they are dates or numbers.
        doubt: What may be wrong about the order.
    """

    codes: Integers
    names: Any
    seconds: Real | None = None
    doubt: str = ""


def _levels(codes: Integers, keys: Any, names: Any) -> tuple[Integers, Any, Any]:
    """Joins values whose keys are equal, and sorts them by those."""
    distinct, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return np.append(places, -1)[codes], names[first], distinct


def _texts(columns: Sequence[Column]) -> tuple[Integers, Any]:
    """Several columns are joined, as a date and a time of day are."""
    series = columns[0].series
    for column in columns[1:]:
        series = series.astype("string") + " " + column.series.astype("string")
    codes, distinct = series.factorize()
    return codes, distinct.astype(str).str.strip()


def _in_natural_order(codes: Integers, names: Any) -> Levels:
    ranks = {name: rank for rank, name in enumerate(sorted(set(names), key=natural))}
    return Levels(*_levels(codes, [ranks[name] for name in names], names)[:2])


def _as_numbers(table: Table, columns: Sequence[Column]) -> Levels | None:
    import pandas as pd

    if len(columns) > 1 or columns[0].is_text:
        return None
    codes, distinct = columns[0].series.factorize()
    if distinct.dtype.kind in "iu":  # which may be too long for a float
        keys = distinct.to_numpy()
    elif columns[0].is_parsed or all(
        cells.number(str(each).strip()) is not None for each in distinct
    ):
        codes, keys = pd.factorize(table.numbers(columns[0]).real)
    else:
        return None
    codes, names, keys = _levels(codes, keys, pd.Index(keys))
    is_whole = keys.dtype.kind == "f" and (keys % 1 == 0).all() and (np.abs(keys) < 2**53).all()
    return Levels(codes, names.astype(int) if is_whole else names, keys.astype(float))


def devices_of(table: Table, column: Column) -> Levels:
    """In natural order: 2 before 10."""
    return _as_numbers(table, [column]) or _in_natural_order(*_texts([column]))


def _readings_as_dates(names: Any, date_format: str | None) -> list[Any]:
    """Each way in which all of them can be read, as a pandas DatetimeIndex in UTC."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    def parsed(pattern: str | None, texts: Any = names) -> list[Any]:
        with suppress(ValueError, OverflowError):
            return [pd.to_datetime(texts, format=pattern, utc=True, cache=False)] if pattern else []
        return []

    if date_format:
        return parsed(date_format)
    if all(":" in name[:3] for name in names):  # times of the day
        clock = "1970-01-01 " + names
        return parsed("ISO8601", clock) or parsed("mixed", clock)
    if found := parsed("ISO8601"):
        return found
    patterns = dict.fromkeys(
        guess_datetime_format(name, dayfirst=is_first)
        for name in (names[0], names[-1])
        for is_first in (True, False)
    )
    usable = [p for p in patterns if p and not p.startswith(("%m.%d", "%Y-%d", "%Y/%d", "%Y.%d"))]
    found = [each for pattern in usable for each in parsed(pattern)]
    if found or not all(name[:1].isdigit() and name[:3].strip("0123456789") for name in names):
        return found
    with suppress(ValueError, OverflowError):  # as with years of two digits, or with AM and PM
        for is_first in (True, False)[: 2 - ("." in names[0][:3])]:
            dates = pd.to_datetime(names, format="mixed", dayfirst=is_first, utc=True)
            leading = [int(name[:2].strip("./- ")) for name in names]
            found += [dates] * bool(((dates.day if is_first else dates.month) == leading).all())
    return found


def _as_instants(column: Column) -> Levels | None:
    """The quick way for real dates, and for ISO dates in Arrow's strings."""
    import pandas as pd

    series = column.series
    if getattr(series.dtype, "storage", "") == "pyarrow" and column.is_text:
        with suppress(ValueError):
            series = sys.modules["pyarrow"].array(series).cast("timestamp[us]").to_pandas()
    if series.dtype.kind != "M":
        return None
    ticks = pd.DatetimeIndex(series).as_unit("us").asi8
    first, step = ticks.min(), np.gcd.reduce(ticks[:999] - ticks[0]) or 1
    is_regular = not series.hasnans and (ticks.max() - first) // step < 4 * len(ticks)
    if is_regular and ((places := (ticks - first) // step) * step + first == ticks).all():
        is_taken = np.zeros(places.max() + 1, bool)
        is_taken[places] = True
        codes, distinct = (is_taken.cumsum() - 1)[places], first + step * np.flatnonzero(is_taken)
        return Levels(codes, pd.to_datetime(distinct, unit="us"), distinct / 1e6)
    codes, dates = series.factorize(sort=True)
    return Levels(codes, dates, pd.DatetimeIndex(dates).as_unit("us").asi8 / 1e6)


def samples_of(table: Table, columns: Sequence[Column], date_format: str | None) -> Levels:
    """In rising order, dates as dates."""
    if len(columns) == 1 and not date_format and (instants := _as_instants(columns[0])):
        return instants
    if not date_format and (numbers := _as_numbers(table, columns)):
        return numbers
    codes, names = _texts(columns)
    if not len(names):
        return Levels(codes, names)
    if not (readings := _readings_as_dates(names, date_format)):
        if date_format or any(":" in name or "/" in name for name in names[:9]):
            odd = next((name for name in names if not name[:1].isdigit()), names[0])
            raise InputError(
                f"the column {columns[0]}, with {brief(odd)}, does not hold dates of one "
                'form. Give it as data.date_format, such as "%d/%m/%Y %H:%M"'
            )
        return _in_natural_order(codes, names)
    dates, doubt = min(readings, key=lambda each: each.max() - each.min()), ""
    if any((each != dates).any() for each in readings):
        doubt = (
            f"the dates can be read with the day or the month first. {names[-1]!r} is taken as "
            f"{dates[-1]:%Y-%m-%d}, which makes the log shortest; data.date_format settles it"
        )
    codes, names, ticks = _levels(codes, dates.as_unit("us").asi8, names)
    return Levels(codes, names, ticks / 1e6, doubt)


def in_periods(samples: Levels, period_s: float) -> Levels:
    """Periods count from zero, or from the start of 1970. One without any line is no sample."""
    if samples.seconds is None:
        raise InputError("data.period_s needs a data.sample_column of dates, or of seconds")
    periods = np.floor(np.round(samples.seconds / period_s, 9))
    codes, names, _ = _levels(samples.codes, periods, samples.names)
    return samples._replace(codes=codes, names=names, seconds=None)


def _places(samples: Levels, devices: Levels, values: NDArray[Any]) -> tuple[Any, Integers]:
    """Selects the lines that are whole, and gives each one's place in [device, sample]."""
    is_there = (samples.codes >= 0) & (devices.codes >= 0) & ~np.isnan(values)
    lines = slice(None) if is_there.all() else is_there
    places = devices.codes * len(samples.names)
    return lines, np.add(places, samples.codes, out=places)[lines]


def contradiction(samples: Levels, devices: Levels, values: NDArray[Any]) -> int | None:
    """A line that gives a device another reading for the same sample than an earlier one does."""
    lines, places = _places(samples, devices, values)
    if len(samples.names) * len(devices.names) < 8 * len(values):  # spares the sorting
        is_taken = np.zeros(len(samples.names) * len(devices.names), bool)
        is_taken[places] = True
        if np.count_nonzero(is_taken) == len(places):
            return None
    lines = np.arange(len(values))[lines]
    order = np.argsort(places, kind="stable")
    differs = (np.diff(places[order]) == 0) & (np.diff(values[lines[order]]) != 0)
    return int(lines[order[1:][differs]].min()) if differs.any() else None


def readings(samples: Levels, devices: Levels, values: NDArray[Any], average: bool) -> NDArray[Any]:
    """[sample, device], with NaN where no line gives one. Without `average`, lines must agree."""
    shape = len(samples.names), len(devices.names)
    check_fits_in_memory(16 * shape[0] * shape[1])
    lines, places = _places(samples, devices, values)
    found = np.full(shape[0] * shape[1], 0 if average else np.nan, values.dtype)
    if average:
        np.add.at(found, places, values[lines])
        with np.errstate(invalid="ignore"):
            found /= np.bincount(places, minlength=len(found))
    else:
        found[places] = values[lines]
    return found.reshape(shape[::-1]).T
