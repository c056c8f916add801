"""Parses the dates and times of a long table from their text, guessing the format if need be.

pandas does the parsing. This module adds time zone abbreviations such as CEST, the time 24:00, and
a warning if either the day or the month could come first.
"""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.tables.cells import MONTH
from aircomp_sim.payload.time_zones import find_offsets

_MICROSECONDS_PER_SECOND = 10**6
_TIME = r"\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?"  # the end of a time of day
# A time and an abbreviation such as CEST, which only a year may follow.
_ZONE_NAME = re.compile(rf"({_TIME}) ?(?![AP]M\b)([A-Z]{{3,5}})(?=(?: \d{{4}})?$)")
# An ending such as UTC+1 or GMT-0800 (Pacific Standard Time).
_UTC_WITH_OFFSET = re.compile(r" ?(?:UTC|GMT)([-+])(\d\d?):?(\d\d)?(?: \(.*\))?$")
# A time and a zone that pandas can read: Z, +02:00 or Europe/Berlin.
_TIME_WITH_ZONE = rf"{_TIME} ?(?:Z|[-+]\d\d(?::?\d\d)?|\w+/\w+)(?: \d{{4}})?$"
# Midnight written as 24:00, 24:00:00 or 2400.
_HOUR_24 = re.compile(r"(?<![\d:])24(:00(?::00(?:\.0+)?)?(?![\d:.]))|(?<= )24(00)$")


class Dates(NamedTuple):
    """The result of parsing some dates.

    Attributes:
        times_us: The time of each text, in microseconds since 1970.
        is_local: Whether the texts have no time zone, so that the times are those of a local clock.
        warnings: Warnings about guesses at the format or the time zone.
    """

    times_us: Integers
    is_local: bool
    warnings: list[str]


def are_times_of_day(texts: Any) -> bool:
    """Returns whether all texts are times without a date."""
    return all(":" in text[:3] for text in texts)


def _parse_with_format(texts: Any, pattern: str | None) -> list[Any]:
    """Returns a list with one pandas DatetimeIndex in UTC, or [] if the format does not fit."""
    import pandas as pd

    with suppress(ValueError, OverflowError, re.error):
        return [pd.to_datetime(texts, format=pattern, utc=True, cache=False)] if pattern else []
    return []


def _parse_with_guessed_formats(texts: Any) -> list[Any]:
    """Returns a pandas DatetimeIndex in UTC for each format in which all texts can be read.

    The strictest formats are tried first, and looser ones only if those fail.
    """
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    if are_times_of_day(texts):
        dated = "1970-01-01 " + texts
        return _parse_with_format(dated, "ISO8601") or _parse_with_format(dated, "mixed")
    if candidates := _parse_with_format(texts, "ISO8601"):
        return candidates
    patterns = dict.fromkeys(
        guess_datetime_format(text, dayfirst=is_day_first)
        for text in (texts[0], texts[-1])
        for is_day_first in (True, False)
    )
    # Nobody writes month.day with a point, or the day directly after the year.
    usable = [each for each in patterns if each and not re.match(r"%m\.%d|%Y.?%d", each)]
    if candidates := [
        each for pattern in [*usable, "%m/%Y"] for each in _parse_with_format(texts, pattern)
    ]:
        return candidates
    have_month_name_and_year = all(
        re.search(MONTH, text) and re.search(r"(?<![-+\d])\d{4}|-\d{4}", text) for text in texts
    )
    if have_month_name_and_year:
        return _parse_with_format(texts, "mixed")

    # Two-digit years, and AM or PM, are left. Such dates must start with one or two digits.
    if not all(text[:1].isdigit() and text[:3].strip("0123456789") for text in texts):
        return []
    day_first_options = (True,) if "." in texts[0][:3] else (True, False)
    with suppress(ValueError, OverflowError):
        for is_day_first in day_first_options:
            dates = pd.to_datetime(texts, format="mixed", dayfirst=is_day_first, utc=True)
            leading = [int(text[:2].strip("./- ")) for text in texts]
            # pandas silently swaps the day and the month where the requested order is impossible.
            if ((dates.day if is_day_first else dates.month) == leading).all():
                candidates.append(dates)
    return candidates


def _split_zone_name(text: str) -> tuple[str, str]:
    """Splits off a zone abbreviation such as CEST, or "" for none. UTC+1 becomes +01:00."""
    if match := _UTC_WITH_OFFSET.search(text):
        return f"{text[: match.start()]} {match[1]}{match[2]:0>2}:{match[3] or '00'}", ""
    if match := _ZONE_NAME.search(text):
        return text[: match.end(1)] + text[match.end() :], match[2]
    return text, ""


def parse_dates(texts: Any, date_format: str | None, time_zone: str | None) -> Dates | None:
    """Parses dates, or returns None unless all texts are dates in one format.

    pandas reads neither zone abbreviations nor 24:00, so both are removed first and applied as
    offsets afterwards. If several formats fit, the one that gives the shortest log is taken.

    Args:
        texts: The distinct texts, as a pandas Index.
        date_format: The format as for `strptime`, or None to guess.
        time_zone: The IANA zone that decides what an abbreviation means. Local times are not
            converted here, but by `time_order.apply_time_zone`.

    Raises:
        InputError: If an abbreviation is unknown and matters, or if `time_zone` is given and only
            some of the texts have a zone.
    """
    import pandas as pd

    without_zone_names = texts
    zone_names: tuple[str, ...] = ()
    is_name_in_format = bool(date_format and re.search("[A-Z]{3}", date_format))
    if not is_name_in_format and re.search("[A-Z]{3}", texts[0] + texts[-1]):
        stripped, zone_names = zip(*map(_split_zone_name, texts), strict=True)
        without_zone_names = pd.Index(stripped)
        if date_format and any(zone_names):
            date_format = re.sub(" ?%Z", "", date_format)

    def parse(texts: Any) -> list[Any]:
        return (
            _parse_with_format(texts, date_format)
            if date_format
            else _parse_with_guessed_formats(texts)
        )

    shifts_s = np.zeros(len(texts), np.int64)
    candidates = parse(without_zone_names)
    if not candidates:
        replaced, counts = zip(
            *(_HOUR_24.subn(r"00\1\2", text) for text in without_zone_names), strict=True
        )
        candidates = parse(pd.Index(replaced)) if any(counts) else []
        if not candidates:
            return None
        shifts_s += 86_400 * np.array(counts)
    dates = min(candidates, key=lambda each: each.max() - each.min())
    warnings = []
    if any((each != dates).any() for each in candidates):
        warnings.append(
            f"the dates can be read with the day or the month first. {texts[-1]!r} is taken as "
            f"{dates[-1]:%Y-%m-%d}, which makes the log shortest; data.date_format settles it"
        )
    examined = without_zone_names if time_zone else without_zone_names[:1]
    has_zone = np.asarray(examined.str.contains(_TIME_WITH_ZONE), bool)
    if any(zone_names):
        offsets, zone_warnings = find_offsets(set(zone_names) - {""}, dates[0].year, time_zone)
        shifts_s -= [offsets.get(name, 0) for name in zone_names]
        has_zone = has_zone | [name in offsets for name in zone_names]
        warnings += zone_warnings
    if time_zone and has_zone.any() and not has_zone.all():
        raise InputError(
            f"{texts[has_zone.argmax()]!r} has a time zone and {texts[has_zone.argmin()]!r} has "
            "none. With data.time_zone, all dates must have one form"
        )
    times_us = dates.as_unit("us").asi8 + _MICROSECONDS_PER_SECOND * shifts_s
    return Dates(times_us, not has_zone.any(), warnings)
