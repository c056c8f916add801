"""Orders the samples of a long table by the order of its lines, where their labels do not suffice.

That is needed for the hour that repeats when daylight saving time ends, and for labels such as
"Q4 2030" that do not sort chronologically. Here a "line" is a data row, counted from 0.
"""

import re
from itertools import dropwhile

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.tables.table import Table
from aircomp_sim.payload import time_zones
from aircomp_sim.payload.long_tables import Categories, sort_and_merge

DAYLIGHT_SAVING_HINT = f"If daylight saving time ended there, give {time_zones.ZONE_KEY_HINT}"

_MAX_OUT_OF_ORDER = 0.2  # share of lines that may be out of order in a file sorted by time
_MIN_STEP_BACK_S = 60  # a smaller step back is a delayed line, and not a clock change


def _pair_lines(devices: Categories, is_wanted: Mask) -> tuple[Integers, Integers]:
    """Pairs each wanted line with its device's next wanted line, and returns both as arrays."""
    lines = np.flatnonzero(is_wanted & (devices.codes >= 0))
    device_codes = devices.codes[lines].astype(np.min_scalar_type(len(devices.names)))
    order = np.argsort(device_codes, kind="stable")
    is_same_device = np.diff(device_codes[order]) == 0
    return lines[order[:-1][is_same_device]], lines[order[1:][is_same_device]]


def _find_direction(samples: Categories, devices: Categories) -> int:
    """Returns 1 if each device's lines mostly rise in time, -1 if they fall, and otherwise 0."""
    before, after = _pair_lines(devices, samples.codes >= 0)
    steps = samples.codes[after] - samples.codes[before]
    rising = np.count_nonzero(steps > 0)
    falling = np.count_nonzero(steps < 0)
    if min(rising, falling) > max(len(devices.names), _MAX_OUT_OF_ORDER * (rising + falling)):
        return 0
    return 1 if rising >= falling else -1


def _find_second_pass(seconds: Real) -> Mask | None:
    """Returns which of a device's times in the repeated hour come after the clocks went back.

    `seconds` are local times in the order of the lines. The second pass starts where the time goes
    back, or failing that where it repeats. If that happens more than once, the result is None,
    unless every time occurs exactly twice in a row.
    """
    steps = np.diff(seconds, prepend=-np.inf)
    goes_back = steps < 0 if (steps < 0).any() else steps == 0
    if np.count_nonzero(goes_back) <= 1:
        return np.cumsum(goes_back) > 0
    is_in_pairs = len(steps) % 2 == 0 and not steps[1::2].any() and (steps[::2] > 0).all()
    return goes_back if is_in_pairs else None  # as in a file that is sorted by local time


def apply_time_zone(
    table: Table, samples: Categories, devices: Categories, time_zone: str
) -> Categories:
    """Converts the samples from local time to UTC.

    When daylight saving time ends, one hour of local times occurs twice. The order of each device's
    lines tells which of the two passes a line belongs to.

    Raises:
        InputError: If a time is one that the clocks skip in spring, or if the lines of a repeated
            hour are not in chronological order.
    """
    assert samples.seconds is not None
    early, late = time_zones.convert_to_utc(samples.seconds, time_zone)
    if np.isnan(early).any():
        skipped = int(np.isnan(early).argmax())
        raise InputError(
            f"{table.locate_row(int(np.argmax(samples.codes == skipped)))} has the time "
            f"{samples.names[skipped]}, which the clocks skip in {time_zone}. If the logger keeps "
            "one offset from UTC all year, leave out data.time_zone"
        )
    is_ambiguous = np.append(early != late, False)  # the extra entry is for the code -1
    lines = np.flatnonzero(is_ambiguous[samples.codes] & (devices.codes >= 0))
    direction = _find_direction(samples, devices) if len(lines) else 1
    lines = lines[:: direction or 1]  # oldest first
    days = samples.seconds[samples.codes[lines]] // 86_400
    groups = days * len(devices.names) + devices.codes[lines]  # one for each device and night
    order = np.argsort(groups, kind="stable")
    starts = np.unique(groups[order], return_index=True)[1]
    codes = samples.codes.copy()
    warnings: list[str] = []
    for group in np.split(lines[order], starts)[1:]:
        local_seconds = samples.seconds[samples.codes[group]]
        is_second = _find_second_pass(local_seconds) if direction else None
        if is_second is None:
            raise InputError(
                f"{table.locate_row(group[0])} lies in an hour that daylight saving repeats, and "
                "the lines are not in the order of time. Save them in that order, or in UTC"
            )
        if not is_second.any() and not warnings:
            warnings.append(
                f"{table.locate_row(group[0])} lies in an hour that daylight saving repeats, but "
                "the times of its device do not go back there. It is taken as the first of the two"
            )
        codes[group[is_second]] += len(early)

    # The codes now index the early times followed by the late ones. Unused times are dropped.
    is_used = np.bincount(codes[codes >= 0], minlength=2 * len(early)) > 0
    codes = np.append(is_used.cumsum() - 1, -1)[codes]
    names = samples.names.append(samples.names)[is_used]
    codes, names, seconds = sort_and_merge(codes, np.append(early, late)[is_used], names)
    return Categories(codes, names, seconds, (*samples.warnings, *warnings))


def find_repeated_hour(samples: Categories, devices: Categories) -> int | None:
    """Returns the first line at which a device's local time goes back as in autumn, or None."""
    if not samples.is_local or samples.seconds is None:
        return None
    may_be_repeated = np.append(time_zones.may_be_repeated(samples.seconds), False)
    if not may_be_repeated.any():
        return None
    before, after = _pair_lines(devices, may_be_repeated[samples.codes])
    steps = samples.seconds[samples.codes[after]] - samples.seconds[samples.codes[before]]
    if (steps >= 0).all() or (steps <= 0).all():
        return None
    steps_back = steps * -_find_direction(samples, devices)
    lines = after[(steps_back > _MIN_STEP_BACK_S) & (steps_back <= 3600)]
    return int(lines.min()) if len(lines) else None


def _sorts_safely(labels: list[str]) -> bool:
    """Returns whether the natural order of some labels can be trusted to be chronological.

    The labels must differ only in their numbers, and no year may follow a number that varies, as it
    does in "Q4 2030".
    """
    if len({re.sub(r"\d+", "0", label) for label in labels}) > 1:
        return False
    fields = zip(*(re.findall(r"\d+", label) for label in labels), strict=True)
    from_first_varying = list(dropwhile(lambda field: len(set(field)) == 1, fields))
    later = from_first_varying[1:]
    return not any(all(re.fullmatch(r"(19|20)\d\d", each) for each in field) for field in later)


def reconcile_with_line_order(samples: Categories, devices: Categories) -> Categories:
    """Compares the sorted order of samples that are not dates with the order of the lines.

    Labels such as "Okt 2029" do not sort by time, so they take the order in which every device
    lists them, if the devices agree on one. Numbers and times of day stay sorted. If the two orders
    differ, labels always get a warning. Numbers and times get one if the devices share their
    samples and agree on the other order.
    """
    import pandas as pd

    are_labels = samples.seconds is None
    if are_labels and _sorts_safely(samples.names.tolist()):
        return samples
    has_sample = samples.codes >= 0
    before, after = _pair_lines(devices, has_sample)
    steps = samples.codes[after] - samples.codes[before]
    if (steps >= 0).all() or (steps <= 0).all():
        return samples
    ranks = np.argsort(pd.unique(samples.codes[has_sample]))  # by first appearance in the file
    devices_agree = (ranks[samples.codes[after]] >= ranks[samples.codes[before]]).all()
    are_shared = len(samples.codes) > 1.5 * len(samples.names)
    if not are_labels and not (devices_agree and are_shared):
        return samples
    decision = "are sorted, which is not the order of the lines"
    if are_labels and devices_agree:
        decision = "are not recognised as dates, and are taken in the order of the lines"
        codes, names, _ = sort_and_merge(samples.codes, ranks, samples.names)
        samples = samples._replace(codes=codes, names=names)
    warning = (
        f"the samples {', '.join(map(str, samples.names[:3]))} and so on {decision}. If that is "
        "not their order in time, give data.date_format, or a data.sample_column with whole dates"
    )
    return samples._replace(warnings=(*samples.warnings, warning))
