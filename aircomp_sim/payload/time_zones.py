"""Converts local times and abbreviations such as CEST to UTC, with the IANA time zone database."""

from collections import Counter
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from aircomp_sim.core.arrays import Mask, Real
from aircomp_sim.core.errors import InputError, suggest_name

ZONE_KEY_HINT = 'data.time_zone, such as "Europe/Berlin"'
"""The words with which messages ask for a time zone."""

_UTC_NAMES = {"UTC": 0, "GMT": 0}


@cache
def _list_zones() -> dict[str, str]:
    """Maps each zone's lower-case name to its IANA name, without the machine's own localtime."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime"})}


def check_zone(value: object) -> str:
    """Returns the IANA name that `value` spells in any letter case, or raises a ValueError."""
    zones = _list_zones()
    if str(value).lower() not in zones:
        hint = suggest_name(str(value), zones.values())
        raise ValueError(f'is unknown: {hint}It must be an IANA name, such as "Europe/Berlin"')
    return zones[str(value).lower()]


def _list_offsets(zone: str, year: int) -> dict[str, int]:
    """Maps the zone's abbreviations for winter and summer to their offsets, in seconds."""
    days = (datetime(year, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {
        str(day.tzname()): int(offset.total_seconds())
        for day in days
        if (offset := day.utcoffset()) is not None
    }


def find_offsets(
    names: set[str], year: int, time_zone: str | None
) -> tuple[dict[str, int], list[str]]:
    """Returns the offsets in seconds of abbreviations such as CEST, and any warnings.

    An abbreviation can have several meanings. Its meaning in `time_zone` is preferred. Otherwise
    the zones that use the most of these `names` in this `year` vote. An unknown name gets no
    offset.

    Raises:
        InputError: If one of several names is unknown, and no `time_zone` is given.
    """
    offsets = _UTC_NAMES | (_list_offsets(time_zone, year) if time_zone else {})
    if names <= set(offsets):
        return offsets, []
    zones = [_list_offsets(zone, year) for zone in _list_zones().values()]
    warnings = []
    for name in sorted(names - set(offsets)):
        matching_zones = [zone for zone in zones if name in zone]
        if not matching_zones and len(names) > 1 and not time_zone:
            raise InputError(f"the time zone {name} in its dates is unknown. Give {ZONE_KEY_HINT}")
        max_shared = max((len(names & set(zone)) for zone in matching_zones), default=0)
        meanings = Counter(
            zone[name] for zone in matching_zones if len(names & set(zone)) == max_shared
        )
        if meanings:
            offsets[name] = meanings.most_common(1)[0][0]
        if len(meanings) > 1:
            warnings.append(
                f"{name} names several time zones, and is taken as UTC{offsets[name] / 3600:+g} h; "
                "data.time_zone settles it"
            )
    return offsets, warnings


def convert_to_utc(local_seconds: Real, time_zone: str) -> tuple[Real, Real]:
    """Returns the earlier and the later meaning of each local time, in seconds since 1970.

    The two differ only in the hour that comes twice. Both are NaN for a time that the clocks skip.
    """
    import pandas as pd

    whole_seconds = np.floor(local_seconds)
    local = pd.to_datetime(whole_seconds.astype(np.int64), unit="s")
    meanings = []
    for is_summer in (True, False):
        flags = np.full(len(local), is_summer)
        dates = local.tz_localize(ZoneInfo(time_zone), ambiguous=flags, nonexistent="NaT")
        seconds = np.where(dates.isna(), np.nan, dates.as_unit("s").asi8)
        meanings.append(seconds + (local_seconds - whole_seconds))
    return np.minimum(*meanings), np.maximum(*meanings)


def may_be_repeated(local_seconds: Real) -> Mask:
    """Returns whether each time lies in a month and hour in which clocks go back somewhere."""
    months = local_seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    hours = local_seconds // 3600 % 24
    is_repeated: Mask = np.isin(months, (3, 4, 9, 10, 11)) & ((hours <= 4) | (hours == 23))
    return is_repeated
