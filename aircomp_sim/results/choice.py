"""Finds the rows that meet a target for the error, for `Results.choose` and `aircomp-sim choose`.

A row meets the target if the upper limit of its 95% confidence interval does. Only simulated
receivers are candidates, since nobody can build a reference.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from aircomp_sim.core.errors import InputError, InputWarning, parse_choice, short_repr
from aircomp_sim.core.values import IDEAL, number
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results.advice import collect_notes
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report, format_value
from aircomp_sim.results.summary import (
    WHY_NO_NMSE,
    Row,
    format_column,
    label_columns,
    remedy_for_missing,
    short_names,
    summarise,
)


@dataclass(frozen=True)
class _Measure:
    """A measure of the error, in which a target can be given.

    Attributes:
        column: The summary column that holds it.
        title: Its name in a table.
        is_in_db: Whether it is a power in dB. Otherwise it is an amplitude, in the data's unit.
    """

    column: str
    title: str
    is_in_db: bool

    def upper_limit(self, row: Row) -> float:
        """Returns the upper limit of a row's confidence interval, or NaN if it has none."""
        value = row.get(self.column, np.nan)
        if self.is_in_db:
            return float(value + row["interval_db"])
        return float(value * 10 ** (row["interval_db"] / 20))


_MEASURES = {
    "mse_db": _Measure("empirical_per_stream_db", "MSE per stream", is_in_db=True),
    "nmse_db": _Measure("nmse_db", "NMSE", is_in_db=True),
    "data_rmse": _Measure("data_rmse", "RMS error", is_in_db=False),
}


def _parse_target(targets: dict[str, float | None]) -> tuple[_Measure, float]:
    """Returns the measure and the value of the one target that is not None."""
    given = [name for name, value in targets.items() if value is not None]
    if len(given) != 1:
        raise InputError(
            "give exactly one target: mse_db, nmse_db or data_rmse (on the command line, --mse-db, "
            "--nmse-db or --data-rmse)"
        )
    (name,) = given
    measure = _MEASURES[name]
    allowed = number(-1000, 1000) if measure.is_in_db else number(0, 1e300)
    try:
        return measure, allowed.check(targets[name])
    except ValueError as error:
        raise InputError(f"{name} = {short_repr(targets[name])}: {error}") from None


def _resolve_cost(reader: ResultsReader, rows: Sequence[Row], least: str) -> str:
    """Returns the numeric column that `least` names. A swept key may be given by its last part."""
    columns = {column: column for row in rows for column in row}
    names = {short: key for key, short in short_names(reader.sweep).items()} | columns
    if isinstance(least, str) and least not in names and (remedy := remedy_for_missing(least)):
        raise InputError(f"least = {least!r}: {reader.label} lacks that column: {remedy}")
    column = names[parse_choice("least", least, names)]
    for value in (row[column] for row in rows if column in row):
        if not isinstance(value, Real) and value != IDEAL:
            raise InputError(
                f"least = {least!r}: must be a column of numbers, but it holds {short_repr(value)}"
            )
    return column


def _rank(row: Row, column: str) -> float:
    """Returns a row's cost for sorting. An ideal part, or an unknown cost, comes last."""
    value = row.get(column, np.nan)
    return np.inf if value == IDEAL or np.isnan(value) else float(value)


class Choice:
    """The receivers of one results file, judged against a target. `Results.choose` has more.

    Attributes:
        rows: The summary rows that meet the target, in rising order of the column `least`.
    """

    def __init__(
        self,
        reader: ResultsReader,
        *,
        mse_db: float | None,
        nmse_db: float | None,
        data_rmse: float | None,
        least: str | None,
    ) -> None:
        measure, target = _parse_target(
            {"mse_db": mse_db, "nmse_db": nmse_db, "data_rmse": data_rmse}
        )
        candidates = summarise(reader, None, reader.receivers)
        if not any(measure.column in row for row in candidates):
            remedy = remedy_for_missing(measure.column)
            raise InputError(f"{reader.label} lacks the column {measure.column}: {remedy}")
        with_data = [row for row in candidates if row["data_slots"]]
        if nmse_db is not None and with_data and np.isnan([r["nmse_db"] for r in with_data]).all():
            raise InputError(f"{reader.label} has no NMSE, {WHY_NO_NMSE}")

        self._reader = reader
        self._measure = measure
        self._target = target
        self._cost = None if least is None else _resolve_cost(reader, candidates, least)
        self._candidates = candidates
        self._judged = [row for row in candidates if not np.isnan(measure.upper_limit(row))]
        self.rows = [row for row in self._judged if measure.upper_limit(row) <= target]
        if cost := self._cost:
            self.rows.sort(key=lambda row: _rank(row, cost))

    def _left_out_notes(self) -> list[str]:
        """Returns a note for each reason why some rows could not be judged."""
        unjudged = [row for row in self._candidates if np.isnan(self._measure.upper_limit(row))]
        without_data = sum(not row["data_slots"] for row in unjudged)
        without_interval = sum(np.isnan(row["interval_db"]) for row in unjudged) - without_data
        counts = {
            "no slot carried data": without_data,
            "there are too few independent blocks for a confidence interval; raise run.blocks": (
                without_interval
            ),
            f"there is no {self._measure.title}": len(unjudged) - without_data - without_interval,
        }
        total = len(self._candidates)
        return [
            f"{count} of {total} rows {'was' if count == 1 else 'were'} left out, because {reason}."
            for reason, count in counts.items()
            if count
        ]

    def warn_of_left_out_rows(self) -> None:
        """Issues an InputWarning for each reason why some rows could not be judged."""
        for note in self._left_out_notes():
            warnings.warn(note, InputWarning, stacklevel=3)

    def _heading(self) -> str:
        """Returns the lines above the table, which state the target and the outcome."""
        unit = " dB" if self._measure.is_in_db else ""
        target = (
            f"Target: an empirical {self._measure.title} of at most {self._target:g}{unit}, "
            "at the upper limit of its 95% interval."
        )
        if not self._judged:
            return f"{target}\nNo row meets it, since none could be judged."
        if not self.rows:
            return f"{target}\nNo row meets it. This is the nearest:"
        order = f", in rising order of {self._cost}" if self._cost else ""
        return f"{target}\nIt is met by {len(self.rows)} of {len(self._candidates)} rows{order}:"

    @defer_signals()
    def report(self) -> Report:
        """Returns a table of the rows that meet the target, or else of the nearest row."""
        measure = self._measure
        rows = self.rows or sorted(self._judged, key=measure.upper_limit)[:1]
        number_format = ".2f" if measure.is_in_db else ".4g"
        columns = label_columns(rows, self._reader.sweep)
        columns[measure.title] = format_column(rows, measure.column, number_format)
        columns["upper limit"] = [format(measure.upper_limit(row), number_format) for row in rows]
        if self._cost and self._cost not in self._reader.sweep:
            # A swept key such as run.data_slots has the same short name as a summary column.
            title = f"{self._cost} (summary)" if self._cost in columns else self._cost
            columns[title] = [format_value(row.get(self._cost, "-")) for row in rows]
        notes = self._left_out_notes()
        if references := self._reader.references:
            notes.append(f"{', '.join(references)}: a reference is no receiver, and is not chosen.")
        # If no row meets the target, the notes on all of them may say why.
        notes += collect_notes(self._reader, self.rows or self._judged)
        return Report(self._heading(), columns if rows else {}, notes)
