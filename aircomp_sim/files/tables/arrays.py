"""Turns a table into an array `[row, column]`, leaving out columns of text and any row index.

These rules apply to channel files. `payload/logs.py` extends them for sensor logs.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.files.selections import Selection, parse_selection
from aircomp_sim.files.stored import StoredArray
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table

_INDEX_NAME = re.compile(r"(?i)index|idx|id|row|n[or]\.?|sample|unnamed: 0")
_SUMMARY_LABEL = re.compile(r"(?i)(grand )?(total|sum|mean|average)s?:?")
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d+([.,]\d+)? ?[^\d\s:/.,_-][^\d]{0,7}")  # such as 45% or 3 K


def rises_steadily(values: Real) -> bool:
    """Returns whether the values rise strictly, for too long or too evenly to be chance.

    That takes ten values, or four whose steps are equal to within 0.1%.
    """
    if len(values) < 4:
        return False
    head = values[:9]
    if not (head[1:] > head[:-1]).all():  # rules out most columns without a pass over all rows
        return False
    steps = np.diff(values.astype(float, copy=False))
    return bool((steps > 0).all() and (len(steps) > 8 or np.allclose(steps, steps[0], 1e-3, 0)))


def _is_selected(selection: Selection | None, index: int, length: int) -> bool:
    """Returns whether a selection keeps this index of an axis. None keeps every index."""
    try:
        return selection is None or index in parse_selection("", selection, length)
    except InputError:
        return False  # an invalid selection is reported later, when the axes are arranged


@dataclass(frozen=True)
class TableReader:
    """Converts tables to arrays, as a scenario's keys ask.

    A subclass may choose and arrange the columns in another way.

    Attributes:
        scenario_table: The scenario's table that holds those keys, for messages.
        header: Whether the tables have a header, or None to guess.
        rows: The rows that the key `select` keeps, or None for all. With a selection, no row is
            left out on a guess, because that would shift the row numbers.
        columns: The columns of numbers that `select` keeps, or None for all. Likewise, a column
            that the selection may be counting is not left out on a guess.
    """

    scenario_table: str = "channel"
    header: bool | None = None
    rows: Selection | None = None
    columns: Selection | None = None

    def parse_column(self, table: Table, column: Column) -> NDArray[Any]:
        """Returns a column's numbers `[row]`, with NaN for missing cells."""
        return table.parse_column(column)

    def selects_column(self, index: int, count: int) -> bool:
        """Returns whether `select` keeps this index among `count` columns of numbers."""
        return _is_selected(self.columns, index, count)

    def _is_index(self, table: Table, first: Column, others: Sequence[Column]) -> bool:
        """Returns whether the first column is a row index and not data.

        It is if the header gives it no name. It also is if it counts the rows from 0 or 1, and
        either has a name such as "index" or stands beside columns that are all complex.
        """
        if table.has_header and not first.name:
            return True
        head = first.series.iloc[:2].tolist()
        if head not in ([0, 1], [1, 2]) or (np.diff(self.parse_column(table, first)) != 1).any():
            return False
        if _INDEX_NAME.fullmatch(first.name) and (table.has_header or self.columns is None):
            return True
        return not any(column.is_parsed for column in others) and all(
            self.parse_column(table, column).imag.any() for column in others
        )

    def find_numeric_columns(self, table: Table) -> list[Column]:
        """Returns all columns except text, a row index, and empty ones from trailing separators."""
        columns = [column for column in table.columns if not column.is_text]
        while columns and columns[-1].is_empty and not columns[-1].name:
            columns.pop()
        if not columns:
            raise InputError("is in no known format: it holds no column of numbers")
        first, *others = columns
        if others and first.index == 0 and self._is_index(table, first, others):
            return others
        return columns

    def list_text_warnings(self, table: Table) -> Iterator[str]:
        """Yields a warning for each column of text that may have been meant as numbers."""
        for column in (each for each in table.columns if each.is_text):
            examples = column.examples
            with_unit = [cell for cell in examples if _NUMBER_WITH_UNIT.fullmatch(cell)]
            if 2 * len(with_unit) > len(examples) or any(map(cells.is_reading, examples)):
                example = next(filter(cells.is_label, examples))
                yield (
                    f"the column {column} is left out, since it has text such as "
                    f"{short_repr(example)}"
                )

    def list_header_warnings(self, table: Table) -> Iterator[str]:
        """Yields any warning about the header, unless `select` drops the row in question."""
        warning = table.header_warning
        is_row_dropped = "as a row" in warning and not _is_selected(self.rows, 0, len(table))
        if warning and not is_row_dropped:
            yield f"{warning}; {self.scenario_table}.header = true or false settles it"

    def handle_short_rows(self, table: Table, values: NDArray[Any]) -> NDArray[Any]:
        """Returns `values`, or raises InputError if a row is too short to supply all of them.

        pandas has padded such a row with NaN. `values` has the axes `[row, column]`.
        """
        for row, message in table.find_short_rows():
            if np.isnan(values[row]).any():
                raise InputError(message)
        return values

    def read_columns(self, table: Table, columns: Sequence[Column]) -> NDArray[Any]:
        """Returns the numbers in some columns, as an array `[row, column]`.

        Raises:
            InputError: If a cell is not a number, a row is too short, or the last row is a summary
                such as "Total".
        """
        for column in (each for each in table.columns if not each.is_parsed):
            last = str(column.series.iloc[-1]).strip()
            if _SUMMARY_LABEL.fullmatch(last):
                location = table.locate_row(len(table) - 1)
                if len(table) == 1 or str(column.series.iloc[-2]).strip() != last:
                    raise InputError(f"{location} is a row of {last!r}, not of samples; delete it")
        values = table.get_parsed_values(columns)
        if values is None:
            values = np.array([self.parse_column(table, column) for column in columns]).T
        rightmost = np.argmax([column.index for column in columns])
        may_have_short_rows = np.isnan(values[:, rightmost]).any()
        return self.handle_short_rows(table, values) if may_have_short_rows else values

    def read_array(self, table: Table) -> StoredArray:
        """Returns the table's numbers `[row, column]`, with warnings about any guesses."""
        columns = self.find_numeric_columns(table)
        values = self.read_columns(table, columns)
        warnings = [*self.list_header_warnings(table), *self.list_text_warnings(table)]
        uses_first_of_several = len(columns) > 1 and self.selects_column(0, len(columns))
        if uses_first_of_several and rises_steadily(values[:, 0].real):
            remedy = 'give select = { 1 = "1:" }'
            warnings.append(f"the first column only rises; if it is an index or a time, {remedy}")
        return wrap_array(values, warnings, columns)


def wrap_array(
    values: NDArray[Any], warnings: Sequence[str], columns: Sequence[object]
) -> StoredArray:
    """Gives an array in memory the interface of an array in a file.

    Args:
        values: The numbers, `[row, column]`.
        warnings: The warnings about guesses that were made in reading them.
        columns: An object for each column, whose `str` names the column in messages.
    """
    read: Callable[[Any], NDArray[Any]] = values.__getitem__
    return StoredArray(
        values.shape,
        np.iscomplexobj(values),
        lambda: nullcontext(read),
        guess_warnings=tuple(warnings),
        values=values,
        columns=tuple(map(str, columns)),
    )
