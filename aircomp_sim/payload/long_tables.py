"""Pivots a long table, which has one reading in each line, into samples `[sample, device]`.

Each line is assigned to a device by its id, and to a sample by its time. `logs.py` combines these
steps. Here a "line" is a data row of the table, counted from 0.
"""

import re
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.files.patterns import natural_sort_key
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table
from aircomp_sim.payload.dates import are_times_of_day, parse_dates


class Categories(NamedTuple):
    """The devices or the samples of a long table in order, and the one that each line belongs to.

    Attributes:
        codes: Each line's index into `names`, or -1 if its cell is missing. The shape is `[line]`.
        names: The distinct ids or times, as a pandas Index.
        seconds: The time of each name in seconds, if the names are dates, times or numbers. Dates
            count from 1970.
        warnings: Warnings about guesses that affect the order.
        are_dates: Whether each name is a date, with or without a time of day.
        is_local: Whether the names are dates without a time zone.
    """

    codes: Integers
    names: Any
    seconds: Real | None = None
    warnings: tuple[str, ...] = ()
    are_dates: bool = False
    is_local: bool = False


def sort_and_merge(codes: Integers, sort_keys: Any, names: Any) -> tuple[Integers, Any, Any]:
    """Sorts categories by a key for each name, and merges those whose keys are equal.

    Returns:
        The new codes, the first name of each merged category, and the sorted distinct keys.
    """
    distinct, first, new_codes = np.unique(sort_keys, return_index=True, return_inverse=True)
    return np.append(new_codes, -1)[codes], names[first], distinct  # the code -1 stays -1


def _join_texts(table: Table, columns: Sequence[Column]) -> tuple[Integers, Any]:
    """Joins each line's cells in several columns with spaces, such as a date and a time of day.

    Returns the codes and the distinct joined texts. A line that lacks any cell has the code -1.
    """
    import pandas as pd

    codes, names = table.factorize_text(columns[0])
    for column in columns[1:]:
        next_codes, next_names = table.factorize_text(column)
        has_both = (codes >= 0) & (next_codes >= 0)
        pair_codes, pairs = pd.factorize((codes * len(next_names) + next_codes)[has_both])
        codes = np.full(len(table), -1)
        codes[has_both] = pair_codes
        left, right = np.divmod(pairs, len(next_names) or 1)
        names = names[left] + " " + next_names[right]
    return codes, names


def _sort_naturally(codes: Integers, names: Any) -> Categories:
    """Sorts labels in natural order, in which s2 comes before s10."""
    ranks = {name: rank for rank, name in enumerate(sorted(set(names), key=natural_sort_key))}
    codes, names, _ = sort_and_merge(codes, [ranks[name] for name in names], names)
    return Categories(codes, names)


def _sort_as_numbers(table: Table, columns: Sequence[Column]) -> Categories | None:
    """Returns the samples sorted by value, or None unless they are one column of numbers."""
    import pandas as pd

    if len(columns) > 1 or columns[0].is_text:
        return None
    codes, distinct = columns[0].series.factorize()
    if distinct.dtype.kind in "iu":  # integers may have too many digits for a float
        numbers = distinct.to_numpy()
    elif columns[0].is_parsed or all(
        cells.parse_number(str(each).strip()) is not None for each in distinct
    ):
        codes, numbers = pd.factorize(table.parse_column(columns[0]).real)
    else:
        return None
    codes, names, numbers = sort_and_merge(codes, numbers, pd.Index(numbers))
    if numbers.dtype.kind == "f" and (numbers % 1 == 0).all() and (np.abs(numbers) < 2**53).all():
        names = names.astype(int)  # so that messages show 7 and not 7.0
    return Categories(codes, names, numbers.astype(float))


def identify_devices(table: Table, column: Column) -> Categories:
    """Returns the devices that a column of ids names. Each spelling of an id is one device.

    Ids that are all different numbers are sorted by value, and any others in natural order.
    """
    codes, names = table.factorize_text(column)
    numbers = np.array([cells.parse_number(name) for name in names], complex).real  # text is NaN
    if np.isfinite(numbers).all() and len(set(numbers)) == len(set(names)):
        codes, names, _ = sort_and_merge(codes, numbers, names)
        return Categories(codes, names)
    return _sort_naturally(codes, names)


def find_respelled_id(devices: Categories, readings: NDArray[Any]) -> tuple[str, str] | None:
    """Returns two ids that seem to be one device, such as 7 and 007 or Roof and roof, or None.

    No sample in `readings`, which is `[sample, device]`, may have a reading of both.
    """
    first_device_by_id: dict[str, int] = {}
    for device, name in enumerate(devices.names):
        normalised_id = unicodedata.normalize("NFKC", name).casefold()
        # Drops leading zeros, a closing .0, spaces and underscores.
        normalised_id = re.sub(r"(?<!\d)0+(?=\d)|\.0*$|[\s_]", "", normalised_id)
        other = first_device_by_id.setdefault(normalised_id, device)
        if other != device and np.isnan(readings[:, [other, device]]).any(1).all():
            return devices.names[other], name
    return None


def _sort_as_timestamps(column: Column) -> Categories | None:
    """Returns the samples of a column with a date type, or of ISO dates in Arrow strings.

    This is a fast path that avoids parsing text in pandas. It returns None for any other column.
    """
    import pandas as pd

    series = column.series
    if getattr(series.dtype, "storage", "") == "pyarrow" and column.is_text:
        with suppress(ValueError):
            series = sys.modules["pyarrow"].array(series).cast("timestamp[us]").to_pandas()
    if series.dtype.kind != "M":
        return None
    is_local = series.dt.tz is None
    times_us = pd.DatetimeIndex(series).as_unit("us").asi8

    # Times that fill much of a regular grid can be ranked without sorting them.
    first_us = times_us.min()
    step_us = np.gcd.reduce(times_us[:999] - times_us[0]) or 1
    if not series.hasnans and (times_us.max() - first_us) // step_us < 4 * len(times_us):
        grid_indices = (times_us - first_us) // step_us
        if (grid_indices * step_us + first_us == times_us).all():
            is_used = np.zeros(grid_indices.max() + 1, bool)
            is_used[grid_indices] = True
            codes = (is_used.cumsum() - 1)[grid_indices]
            distinct_us = first_us + step_us * np.flatnonzero(is_used)
            dates = pd.to_datetime(distinct_us, unit="us")
            return Categories(codes, dates, distinct_us / 1e6, are_dates=True, is_local=is_local)

    codes, dates = series.factorize(sort=True)
    distinct_us = pd.DatetimeIndex(dates).as_unit("us").asi8
    return Categories(codes, dates, distinct_us / 1e6, are_dates=True, is_local=is_local)


def identify_samples(
    table: Table, columns: Sequence[Column], date_format: str | None, time_zone: str | None
) -> Categories:
    """Returns the samples that the time columns define, in rising order.

    Dates are sorted by time, numbers by value, and any other labels in natural order.

    Raises:
        InputError: If the cells should be dates, but cannot all be read in one format.
    """
    if not date_format:
        if len(columns) == 1 and (timestamps := _sort_as_timestamps(columns[0])):
            return timestamps
        if numbers := _sort_as_numbers(table, columns):
            return numbers
    codes, names = _join_texts(table, columns)
    if not len(names):
        return Categories(codes, names)
    dates = parse_dates(names, date_format, time_zone)
    if dates is None:
        if date_format or any(":" in name or "/" in name for name in names[:9]):
            example = next((name for name in names if not name[:1].isdigit()), names[0])
            raise InputError(
                f"the column {columns[0]}, with {short_repr(example)}, does not hold dates of one "
                'form. Give it as data.date_format, such as "%d/%m/%Y %H:%M"'
            )
        return _sort_naturally(codes, names)
    are_dates = not are_times_of_day(names) or bool(date_format and "%d" in date_format)
    codes, names, times_us = sort_and_merge(codes, dates.times_us, names)
    is_local = are_dates and dates.is_local
    return Categories(codes, names, times_us / 1e6, tuple(dates.warnings), are_dates, is_local)


def group_into_periods(samples: Categories, period_s: float) -> Categories:
    """Merges the samples within each period of `period_s` seconds into one.

    Periods count from zero, which for dates is the start of 1970. An empty period gives no sample.
    """
    if samples.seconds is None:
        raise InputError("data.period_s needs a data.sample_column of dates, or of seconds")
    periods = np.floor(np.round(samples.seconds / period_s, 9))
    codes, names, _ = sort_and_merge(samples.codes, periods, samples.names)
    return samples._replace(codes=codes, names=names, seconds=None)


def _locate_readings(
    samples: Categories, devices: Categories, values: NDArray[Any]
) -> tuple[Any, Integers]:
    """Finds the lines that have a sample, a device and a reading.

    Returns:
        A mask or slice that selects those lines, and the flat index of each one in an array
        `[device, sample]`.
    """
    is_complete = (samples.codes >= 0) & (devices.codes >= 0) & ~np.isnan(values)
    lines = slice(None) if is_complete.all() else is_complete
    flat_indices = devices.codes * len(samples.names)
    flat_indices += samples.codes
    return lines, flat_indices[lines]


def find_conflicting_line(
    samples: Categories, devices: Categories, values: NDArray[Any]
) -> int | None:
    """Returns the first line that gives a device a second, different reading for one sample."""
    lines, flat_indices = _locate_readings(samples, devices, values)
    size = len(samples.names) * len(devices.names)
    if size < 8 * len(values):  # in a dense table, a mask rules out repeats faster than sorting
        is_used = np.zeros(size, bool)
        is_used[flat_indices] = True
        if np.count_nonzero(is_used) == len(flat_indices):
            return None
    lines = np.arange(len(values))[lines]
    order = np.argsort(flat_indices, kind="stable")
    is_conflict = (np.diff(flat_indices[order]) == 0) & (np.diff(values[lines[order]]) != 0)
    return int(lines[order[1:][is_conflict]].min()) if is_conflict.any() else None


def pivot(
    samples: Categories, devices: Categories, values: NDArray[Any], average: bool
) -> NDArray[Any]:
    """Arranges the lines' `values` as `[sample, device]`, with NaN where no line gives a reading.

    Several lines for one device and sample are averaged if `average` is set, and must otherwise
    agree.
    """
    size = len(samples.names) * len(devices.names)
    check_fits_in_memory(16 * size)
    lines, flat_indices = _locate_readings(samples, devices, values)
    readings = np.full(size, 0 if average else np.nan, values.dtype)
    if average:
        np.add.at(readings, flat_indices, values[lines])
        with np.errstate(invalid="ignore"):
            readings /= np.bincount(flat_indices, minlength=size)
    else:
        readings[flat_indices] = values[lines]
    return readings.reshape(len(devices.names), len(samples.names)).T
