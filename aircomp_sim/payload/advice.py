"""Suggests the keys of [data] for a table, and gives a reason for each column that they leave out.

`survey.py` prints the result for `aircomp-sim info`. The keys are tried with the code that a run
uses, so that whatever is suggested can be sent. `logs.py` explains wide tables, long tables and
markers.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, format_count
from aircomp_sim.core.values import MARKERS, format_number
from aircomp_sim.files.decoding import is_missing_marker
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.arrays import rises_steadily
from aircomp_sim.files.tables.table import Column, Table
from aircomp_sim.payload import long_tables, suspects
from aircomp_sim.payload.gaps import remove_gaps
from aircomp_sim.payload.logs import (
    LOG_AXES,
    LONG_KEY_NAMES,
    LogReader,
    LongKeys,
    identify_columns,
    join_names,
)
from aircomp_sim.payload.long_tables import Categories
from aircomp_sim.payload.samples import MAX_MAGNITUDE

_MAX_GAP_WORDS = 20  # different words in a column of numbers that may all mark missing readings
_MAX_ID_COLUMNS = 20  # columns that are searched for ids that come in consecutive runs
_VALUE_NAME = re.compile(r"(?i)_?(value|val|reading|measurement|state|wert|messwert)s?")
_ROUND_PERIODS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 86_400)
_UNIX_TIME_RANGE_S = (9e8, 2.5e9)  # from 1998 to 2049


@dataclass
class Advice:
    """A suggested [data] table, and what a user should know about it.

    Attributes:
        keys: The suggested keys and their values. There are none if the table has nothing to send.
        left_out: The reason for each column that the keys do not use, such as "as text".
        warnings: The guesses that the user should check, each with the key that overrides it.
    """

    keys: dict[str, Any] = field(default_factory=dict)
    left_out: dict[Column, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _may_be_gap_word(text: str) -> bool:
    """Returns whether a text is not a number, and `data.missing` would accept it unchanged."""
    try:
        return cells.is_label(text) and MARKERS.check(text) == [text]
    except ValueError:
        return False


def _estimate_period(samples: Categories, devices: Categories) -> float | None:
    """Returns the median time between a device's readings in seconds, or None if it is unknown.

    The result is a round period if one lies within 10%, and otherwise has two significant digits.
    """
    if samples.seconds is None or not np.isfinite(samples.seconds).all():
        return None
    order = np.lexsort((samples.codes, devices.codes))
    is_same_device = np.diff(devices.codes[order]) == 0
    steps = np.diff(samples.seconds[samples.codes[order]])[is_same_device]
    if not (steps > 0).any():
        return None
    median = float(np.median(steps[steps > 0]))
    nearest = min(_ROUND_PERIODS_S, key=lambda period: abs(period / median - 1))
    return nearest if abs(nearest / median - 1) < 0.1 else float(f"{median:.2g}")


def _is_time_or_index(values: Real, may_be_counter: bool) -> bool:
    """Returns whether a column is a time or an index, and not a reading.

    A meter's counter also rises, but in uneven steps. Set `may_be_counter` if another column gives
    the time or rises too. The column must then have even steps, or lie in the range of Unix times.
    """
    if not suspects.is_clock_like(values):
        return False
    steps = np.diff(values)
    median = np.median(steps)
    has_even_steps = median != 0 and np.mean(np.abs(steps - median) <= 0.02 * abs(median)) >= 0.8
    low, high = _UNIX_TIME_RANGE_S
    is_unix_time = any(low <= values[0] / 1000**power <= high for power in range(4))  # s to ns
    return bool(has_even_steps or is_unix_time or not may_be_counter)


class Adviser:
    """Parses each column of a table as numbers where it can, and then finds the columns' roles.

    Attributes:
        numbers: The values `[row]` of each column that could be parsed. A few different words
            among the numbers are taken as gaps, and become NaN.
    """

    def __init__(self, table: Table) -> None:
        self.numbers: dict[Column, Real] = {}
        self._table = table
        self._gap_words: dict[Column, list[str]] = {}
        self._errors: dict[Column, InputError] = {}
        for column in table.columns:
            if not column.is_empty and not suspects.holds_times(column):
                self._parse_column(column)

    def _parse_column(self, column: Column) -> None:
        """Records a column's numbers and gap words, or the error if it should have been numbers."""
        gap_words = []
        if not column.is_parsed:
            if column.is_text and not any(map(cells.is_reading, column.examples)):
                return
            texts = {str(cell).strip() for cell in column.series.dropna().unique()}
            gap_words = sorted(islice(filter(_may_be_gap_word, texts), _MAX_GAP_WORDS + 1))
        self._gap_words[column] = gap_words if len(gap_words) <= _MAX_GAP_WORDS else []
        reader = LogReader(device_columns=(), gap_words=self._gap_words[column], allows_gaps=True)
        try:
            self.numbers[column] = reader.parse_column(self._table, column)
        except InputError as error:
            if not column.is_text:
                self._errors[column] = error

    def advise(self) -> Advice:
        """Returns the advice for a long table if this seems to be one, or else for a wide table.

        Raises:
            InputError: If the readings cannot be read with any keys.
        """
        numeric_columns = [
            column
            for column in self._table.columns
            if column in self.numbers or column in self._errors
            if not column.is_text or _VALUE_NAME.fullmatch(column.name)
        ]
        id_column, time_columns = suspects.find_long_columns(self._table, numeric_columns)
        advice = self._advise_if_long(id_column, time_columns, numeric_columns)
        advice = advice or self._advise_wide(id_column)
        if not advice.keys and self._errors:
            raise next(iter(self._errors.values()))
        return advice

    def _advise_if_long(
        self, id_column: Column | None, time_columns: list[Column], numeric_columns: list[Column]
    ) -> Advice | None:
        """Returns the advice for a long table, or None if the evidence for one is too weak.

        Shared times, times that restart for each id, or telling column names confirm a long table.
        Without any of these, the ids must be text or an unnamed column, and a warning is added.
        """
        is_confirmed = False
        if id_column and time_columns:
            is_confirmed = suspects.are_times_shared(self._table, time_columns)
        if not is_confirmed and (restarting := self._find_restarting_times()):
            id_column, time_columns = restarting
            is_confirmed = True
        value_columns = [c for c in numeric_columns if c is not id_column and c not in time_columns]
        if not (id_column and time_columns and value_columns):
            return None
        has_value_name = any(_VALUE_NAME.fullmatch(column.name) for column in value_columns)
        is_confirmed = is_confirmed or has_value_name or suspects.has_id_name(id_column)
        if not is_confirmed and id_column.name and not id_column.is_text:
            return None
        advice = self._advise_long(id_column, time_columns, value_columns)
        has_times = suspects.holds_times(time_columns[0]) or suspects.has_time_name(time_columns[0])
        if advice and not (has_times and is_confirmed):
            advice.warnings.append(
                f"the column {id_column} is taken to name the devices, and "
                f"{join_names(time_columns)} the samples. If each column is a device instead, give "
                "only data.columns"
            )
        return advice

    def _find_restarting_times(self) -> tuple[Column, list[Column]] | None:
        """Returns the id and time columns of a table that lists one device after another.

        In such a table each id fills one run of lines, and the time jumps back at most new ids.
        """
        table = self._table
        for column in sorted(table.columns[:_MAX_ID_COLUMNS], key=lambda each: not each.is_text):
            if not suspects.may_be_ids(column):
                continue
            codes, distinct = column.series.factorize()
            is_new_id = np.diff(codes) != 0
            if np.count_nonzero(is_new_id) >= len(distinct):  # some id has several runs
                continue
            for time_columns in suspects.list_time_columns(table)[:1]:
                with suppress(InputError):
                    samples = long_tables.identify_samples(table, time_columns, None, None)
                    steps = np.diff(samples.codes)
                    steps *= 1 if np.median(steps) > 0 else -1  # the newest line may come first
                    restarts = is_new_id.any() and np.mean(steps[is_new_id] < 0) > 0.5
                    if restarts and column not in time_columns:
                        return column, time_columns
        return None

    def _explain_exclusion(self, column: Column) -> str:
        """Returns why a column cannot hold readings, to follow "Left out, ", or "" if it can."""
        if column.is_empty:
            return "as empty"
        if column in self._errors:
            cause = str(self._errors[column]).partition(". If ")[0]  # without the remedy
            return f"as unreadable ({cause})"
        if suspects.holds_times(column) or suspects.has_time_name(column):
            return "as a date or time"
        if column not in self.numbers:
            return "as text"
        if suspects.is_constant(self._blank_markers(column, [np.inf, -np.inf])):
            return "as constant"
        is_index = column.index == 0 and self._table.has_header and not column.name
        return "as an index or id" if is_index or suspects.has_id_name(column) else ""

    def _blank_markers(self, column: Column, markers: Sequence[float]) -> Real:
        """Returns a copy of a column's numbers `[row]`, with NaN in place of these markers."""
        values = np.array(self.numbers[column])
        values[is_missing_marker(values, markers)] = np.nan
        return values

    def _make_reader(self, columns: Sequence[Column]) -> LogReader:
        """Returns a reader that takes the likely markers and words in these columns as gaps."""
        readings = [self.numbers[column] for column in columns]
        too_large = {float(x) for each in readings for x in each[np.abs(each) > MAX_MAGNITUDE].real}
        markers = [*sorted(too_large), *suspects.find_markers(readings, list(too_large))]
        gap_words = sorted({word for column in columns for word in self._gap_words[column]})
        return LogReader(markers=markers, gap_words=gap_words, allows_gaps=True)

    def _advise_wide(self, id_column: Column | None) -> Advice:
        """Returns the advice for a wide table, in which each column of readings is a device.

        Args:
            id_column: A column that might instead name the devices of a long table, for a warning.
        """
        table = self._table
        reasons = {
            column: self._explain_exclusion(column) or ("as text" if column.is_text else "")
            for column in table.columns
        }
        usable = [column for column in table.columns if not reasons[column]]

        # Times and indices are left out, unless nothing else would remain.
        clock_like = [each for each in usable if suspects.is_clock_like(self.numbers[each].real)]
        rising = [each for each in clock_like if rises_steadily(self.numbers[each].real)]
        time_groups = suspects.list_time_columns(table)
        may_have_counters = bool(time_groups) or len(rising) > 1
        clocks = [
            column
            for column in clock_like
            if _is_time_or_index(self.numbers[column].real, may_have_counters)
        ]
        if len(clocks) < len(usable):
            reasons |= dict.fromkeys(clocks, "as running like a clock or an index")
        columns = [column for column in usable if not reasons[column]]

        # A column may turn out to be constant once its markers are taken out.
        reader = self._make_reader(columns)
        for column in columns:
            if reader.markers and suspects.is_constant(self._blank_markers(column, reader.markers)):
                reasons[column] = "as constant"
        columns = [column for column in usable if not reasons[column]]

        advice = Advice(left_out={column: reason for column, reason in reasons.items() if reason})
        if not columns:
            return advice
        advice.keys = {"axes": LOG_AXES, "columns": identify_columns(table, columns)}
        if counters := [column for column in clock_like if column in columns]:
            advice.warnings.append(
                f"the numbers in {join_names(counters)} change in one direction, like a meter's "
                "counter. If they are times, take them out of data.columns"
            )
        if time_groups and suspects.are_times_shared(table, time_groups[0]):
            advice.warnings.append(
                f"many lines share a time. If each is one reading, give {LONG_KEY_NAMES}"
            )
        elif len(columns) == 1 and not id_column:
            id_column = next(filter(suspects.may_be_ids, advice.left_out), None)
        if id_column:
            advice.warnings.append(
                f"if {id_column} names each line's device, give {LONG_KEY_NAMES}"
            )
        reader = replace(reader, device_columns=advice.keys["columns"])
        values, _ = self._try_reader(reader, advice)
        self._add_gap_keys(advice, reader, values, list(map(str, columns)), has_gaps=False)
        return advice

    def _rank_value_column(self, column: Column) -> tuple[bool, bool, bool]:
        """Returns a sort key that puts a long table's likeliest column of readings first.

        A name such as "value" comes first, then fractions, then integers, and last an index.
        """
        has_integers = column in self.numbers and suspects.has_only_integers(self.numbers[column])
        is_index = has_integers and _is_time_or_index(
            self.numbers[column].real, may_be_counter=True
        )
        return not _VALUE_NAME.fullmatch(column.name), has_integers, is_index

    def _advise_long(
        self, id_column: Column, time_columns: list[Column], value_columns: list[Column]
    ) -> Advice | None:
        """Returns the advice for the likeliest value column in which a device's readings vary.

        The result is None if there is no such column.
        """
        table = self._table
        devices = long_tables.identify_devices(table, id_column)
        samples = long_tables.identify_samples(table, time_columns, None, None)
        for value_column in sorted(value_columns, key=self._rank_value_column):
            if value_column in self._errors:
                raise self._errors[value_column]
            if self._explain_exclusion(value_column):
                continue
            used_columns = [id_column, value_column, *time_columns]
            reader = self._make_reader([value_column])
            line_values = self._blank_markers(value_column, reader.markers)
            period_s = self._choose_period(samples, devices, line_values, used_columns)
            id_name, value_name, *time_names = identify_columns(table, used_columns)
            advice = Advice({"device_column": id_name, "value_column": value_name})
            advice.keys["sample_column"] = time_names if len(time_names) > 1 else time_names[0]
            if period_s:
                advice.keys["period_s"] = period_s
            reader = replace(reader, long_keys=LongKeys(id_name, time_names, value_name, period_s))
            readings, names = self._try_reader(reader, advice)

            # A device without a reading before the last sample would leave fewer than two samples.
            is_usable = ~np.isnan(readings[:-1]).all(0)
            filled = remove_gaps(readings.T[is_usable], "hold").values
            if not filled.size or np.allclose(filled, filled[:, :1], rtol=1e-12, atol=0):
                continue
            if not is_usable.all():
                advice.keys["select.device"] = np.flatnonzero(is_usable).tolist()
                advice.warnings.append(
                    f"data.select leaves out {', '.join(np.array(names)[~is_usable])}, for lack "
                    "of a reading before the last sample"
                )
            has_unassigned_lines = min(samples.codes.min(), devices.codes.min()) < 0
            has_gaps = bool(np.isnan(line_values).any() or has_unassigned_lines)
            usable_names = np.array(names)[is_usable].tolist()
            self._add_gap_keys(advice, reader, readings[:, is_usable], usable_names, has_gaps)
            for column in (each for each in table.columns if each not in used_columns):
                reason = self._explain_exclusion(column)
                advice.left_out[column] = reason or "as data.value_column takes only one column"
            advice.warnings += self._describe_mixed_quantities(id_column, advice)
            return advice
        return None

    def _describe_mixed_quantities(self, id_column: Column, advice: Advice) -> Iterator[str]:
        """Yields a warning if an unused column of labels suggests several measured quantities."""
        labels = [each for each in advice.left_out if each.is_text and suspects.may_be_ids(each)]
        labels = [each for each in labels if each.series.nunique() != id_column.series.nunique()]
        if labels:
            yield (
                f"{id_column} is taken to name the devices, but the lines also differ in "
                f"{join_names(labels)}. All lines must measure the same quantity. If another "
                "column names the devices, give it as data.device_column"
            )

    def _choose_period(
        self,
        samples: Categories,
        devices: Categories,
        line_values: Real,
        used_columns: Sequence[Column],
    ) -> float | None:
        """Returns `data.period_s` for a long table, or None if its readings need no averaging.

        They need it if the devices have their own clocks, or a device has two readings for one
        time. `used_columns` are the id column, the value column and the time columns, in order.

        Raises:
            InputError: If a column of labels shows that such readings are of different quantities.
        """
        table = self._table
        if long_tables.find_conflicting_line(samples, devices, line_values) is None:
            # With their own clocks, the devices fill about half of [sample, device] or less.
            is_sparse = 2 * len(table) <= 1.1 * len(samples.names) * len(devices.names)
            return _estimate_period(samples, devices) if is_sparse else None
        id_column, _, *time_columns = used_columns
        unused = [column for column in table.columns if column not in used_columns]
        labels = [column for column in unused if suspects.may_be_ids(column) and column.is_text]
        if quantity := suspects.find_separating_column(table, [id_column, *time_columns], labels):
            raise InputError(
                f"has several lines for one device and time, which differ in the column "
                f"{quantity}. Keep the lines of one quantity"
            )
        return _estimate_period(samples, devices)

    def _try_reader(self, reader: LogReader, advice: Advice) -> tuple[Real, Sequence[str]]:
        """Reads the table as a run would, and adds any warnings to `advice`.

        Returns:
            The samples `[sample, device]` with NaN in the gaps, and the devices' names.
        """
        stored = reader.read_array(self._table)
        assert stored.values is not None
        advice.warnings += stored.guess_warnings
        values = stored.values
        if reader.markers:
            values = np.where(is_missing_marker(values, reader.markers), np.nan, values)
        return values, stored.columns

    def _add_gap_keys(
        self, advice: Advice, reader: LogReader, values: Real, names: list[str], has_gaps: bool
    ) -> None:
        """Adds the keys `missing` and `gaps` to the advice if they are needed, with warnings.

        Args:
            advice: The advice to extend.
            reader: The reader that gave `values`.
            values: The samples `[sample, device]`, with NaN in the gaps.
            names: The devices' names.
            has_gaps: Whether the table has incomplete lines, which `values` may not show.
        """
        is_gap = np.isnan(values)
        missing = [*reader.markers, *reader.gap_words]
        if missing:
            advice.keys["missing"] = missing
            shown = [*map(format_number, reader.markers), *map(repr, reader.gap_words)]
            advice.warnings.append(f"data.missing takes {', '.join(shown)} to mean no reading")
        if missing or has_gaps or is_gap.any():
            advice.keys["gaps"] = "hold"
        gap_shares = is_gap.mean(0)
        if gap_shares.max() > 0.5:
            rare = [name for name, share in zip(names, gap_shares, strict=True) if share > 0.5]
            advice.warnings.append(f"most samples have no reading of {join_names(rare)}")
        first_readings = is_gap.argmin(0)
        if first_readings.any():
            dropped = format_count(int(first_readings.max()), "sample")
            advice.warnings.append(
                f"data.gaps leaves out the first {dropped} of {len(values)}, until "
                f"{names[first_readings.argmax()]} has a reading"
            )
