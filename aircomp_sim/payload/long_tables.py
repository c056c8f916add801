"""A table with one reading in each line, turned into samples [sample, device]."""

import re
import sys
import unicodedata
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
from aircomp_sim.payload.dates import are_times_of_day, parse_dates


class Levels(NamedTuple):
    """The distinct values of a column in their order, and each line's place among them.

    Attributes:
        codes: [line]; -1 where it has none.
        names: A pandas Index.
        seconds: The values as times, if they are dates or numbers.
        doubts: What may be wrong about the order.
        are_dates: Whether each is a date, with or without a time of day.
        is_local: Whether they are dates without a time zone.
    """

    codes: Integers
    names: Any
    seconds: Real | None = None
    doubts: tuple[str, ...] = ()
    are_dates: bool = False
    is_local: bool = False


def merge_levels(codes: Integers, keys: Any, names: Any) -> tuple[Integers, Any, Any]:
    """Joins values whose keys are equal, and sorts them by those."""
    distinct, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return np.append(places, -1)[codes], names[first], distinct


def _join_texts(table: Table, columns: Sequence[Column]) -> tuple[Integers, Any]:
    """Joins the cells of several columns with spaces, as a date and a time of day are."""
    import pandas as pd

    codes, names = table.texts(columns[0])
    for column in columns[1:]:
        more_codes, more_names = table.texts(column)
        is_there = (codes >= 0) & (more_codes >= 0)
        places, pairs = pd.factorize((codes * len(more_names) + more_codes)[is_there])
        codes = np.full(len(table), -1)
        codes[is_there] = places
        left, right = np.divmod(pairs, len(more_names) or 1)
        names = names[left] + " " + more_names[right]
    return codes, names


def _in_natural_order(codes: Integers, names: Any) -> Levels:
    ranks = {name: rank for rank, name in enumerate(sorted(set(names), key=natural))}
    return Levels(*merge_levels(codes, [ranks[name] for name in names], names)[:2])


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
    codes, names, keys = merge_levels(codes, keys, pd.Index(keys))
    is_whole = keys.dtype.kind == "f" and (keys % 1 == 0).all() and (np.abs(keys) < 2**53).all()
    return Levels(codes, names.astype(int) if is_whole else names, keys.astype(float))


def devices_of(table: Table, column: Column) -> Levels:
    """Each spelling of an id is one device.

    Ids that are all different numbers are sorted by value, and others in natural order.
    """
    codes, names = table.texts(column)
    numbers = np.array([cells.number(name) for name in names], complex).real  # text becomes NaN
    if np.isfinite(numbers).all() and len(set(numbers)) == len(set(names)):
        return Levels(*merge_levels(codes, numbers, names)[:2])
    return _in_natural_order(codes, names)


def find_respelled_id(devices: Levels, found: NDArray[Any]) -> tuple[str, str] | None:
    """Returns two ids such as 7 and 007, or Roof and roof, if no sample in `found` has both."""
    first_alike: dict[str, int] = {}
    for device, name in enumerate(devices.names):
        plain = unicodedata.normalize("NFKC", name).casefold()
        plain = re.sub(r"(?<!\d)0+(?=\d)|\.0*$|[\s_]", "", plain)
        other = first_alike.setdefault(plain, device)
        if other != device and np.isnan(found[:, [other, device]]).any(1).all():
            return devices.names[other], name
    return None


def _as_instants(column: Column) -> Levels | None:
    """The quick way for real dates, and for ISO dates in Arrow's strings."""
    import pandas as pd

    series = column.series
    if getattr(series.dtype, "storage", "") == "pyarrow" and column.is_text:
        with suppress(ValueError):
            series = sys.modules["pyarrow"].array(series).cast("timestamp[us]").to_pandas()
    if series.dtype.kind != "M":
        return None
    is_local = series.dt.tz is None
    ticks = pd.DatetimeIndex(series).as_unit("us").asi8
    first = ticks.min()
    step = np.gcd.reduce(ticks[:999] - ticks[0]) or 1
    is_regular = not series.hasnans and (ticks.max() - first) // step < 4 * len(ticks)
    if is_regular and ((places := (ticks - first) // step) * step + first == ticks).all():
        is_taken = np.zeros(places.max() + 1, bool)
        is_taken[places] = True
        codes = (is_taken.cumsum() - 1)[places]
        distinct = first + step * np.flatnonzero(is_taken)
        dates = pd.to_datetime(distinct, unit="us")
    else:
        codes, dates = series.factorize(sort=True)
        distinct = pd.DatetimeIndex(dates).as_unit("us").asi8
    return Levels(codes, dates, distinct / 1e6, are_dates=True, is_local=is_local)


def samples_of(
    table: Table, columns: Sequence[Column], date_format: str | None, time_zone: str | None
) -> Levels:
    """In rising order, dates as dates."""
    if len(columns) == 1 and not date_format and (instants := _as_instants(columns[0])):
        return instants
    if not date_format and (numbers := _as_numbers(table, columns)):
        return numbers
    codes, names = _join_texts(table, columns)
    if not len(names):
        return Levels(codes, names)
    if not (dates := parse_dates(names, date_format, time_zone)):
        if date_format or any(":" in name or "/" in name for name in names[:9]):
            odd = next((name for name in names if not name[:1].isdigit()), names[0])
            raise InputError(
                f"the column {columns[0]}, with {brief(odd)}, does not hold dates of one "
                'form. Give it as data.date_format, such as "%d/%m/%Y %H:%M"'
            )
        return _in_natural_order(codes, names)
    are_dates = not are_times_of_day(names) or bool(date_format and "%d" in date_format)
    codes, names, ticks = merge_levels(codes, dates.ticks, names)
    is_local = are_dates and dates.is_local
    return Levels(codes, names, ticks / 1e6, tuple(dates.doubts), are_dates, is_local)


def in_periods(samples: Levels, period_s: float) -> Levels:
    """Periods count from zero, or from the start of 1970. One without any line is no sample."""
    if samples.seconds is None:
        raise InputError("data.period_s needs a data.sample_column of dates, or of seconds")
    periods = np.floor(np.round(samples.seconds / period_s, 9))
    codes, names, _ = merge_levels(samples.codes, periods, samples.names)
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
