"""From a table to an array [row, column]: which columns are numbers, and which only label them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.files.selections import Selection, selected
from aircomp_sim.files.stored import Stored
from aircomp_sim.files.tables import cells
from aircomp_sim.files.tables.table import Column, Table

_INDEX = re.compile(r"(?i)index|idx|id|row|n[or]\.?|sample|unnamed: 0")
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average)s?:?")
_WITH_A_UNIT = re.compile(r"[-+]?\d+([.,]\d+)? ?[^\d\s:/.,_-][^\d]{0,7}")


def only_rises(values: Real) -> bool:
    """Whether it does so for long enough, or evenly enough, to be no chance."""
    if len(values) < 4 or not (values[1:9] > values[:8][: len(values) - 1]).all():
        return False
    steps = np.diff(values.astype(float, copy=False))
    return bool((steps > 0).all() and (len(steps) > 8 or np.allclose(steps, steps[0], 1e-3, 0)))


def _is_selected(selection: Selection | None, index: int, length: int) -> bool:
    try:
        return selection is None or index in selected("", selection, length)
    except InputError:
        return False  # the arrangement reports it


@dataclass(frozen=True)
class TableReading:
    """How tables are to be read. A subclass may choose and arrange their columns otherwise.

    Attributes:
        keys: The scenario's table, for messages.
        header: Whether they have one, if that is known.
        rows: What `select` takes of them. A row that it may count is never left out on a guess.
        columns: The same for the columns.
    """

    keys: str = "channel"
    header: bool | None = None
    rows: Selection | None = None
    columns: Selection | None = None

    def numbers(self, table: Table, column: Column) -> NDArray[Any]:
        """One column's."""
        return table.numbers(column)

    def takes(self, index: int, count: int) -> bool:
        """Whether `select` keeps this one of so many columns."""
        return _is_selected(self.columns, index, count)

    def _is_index(self, table: Table, first: Column, others: Sequence[Column]) -> bool:
        """Whether it has no name in a header, or counts the rows and something confirms that."""
        if table.has_header and not first.name:
            return True
        head = first.series.iloc[:2].tolist()
        if head not in ([0, 1], [1, 2]) or (np.diff(self.numbers(table, first)) != 1).any():
            return False
        if _INDEX.fullmatch(first.name) and (table.has_header or self.columns is None):
            return True
        return not any(each.is_parsed for each in others) and all(
            self.numbers(table, each).imag.any() for each in others
        )

    def numeric_columns(self, table: Table) -> list[Column]:
        """All but text, an index, and the empty ones that a closing separator makes."""
        found = [each for each in table.columns if not each.is_text]
        while found and found[-1].is_empty and not found[-1].name:
            found.pop()
        if not found:
            raise InputError("is in no known format: it holds no column of numbers")
        if found[1:] and found[0].index == 0 and self._is_index(table, found[0], found[1:]):
            return found[1:]
        return found

    def text_doubts(self, table: Table) -> Iterator[str]:
        """About columns of text that may have been meant as numbers."""
        for column in (each for each in table.columns if each.is_text):
            examples = column.examples
            with_unit = [cell for cell in examples if _WITH_A_UNIT.fullmatch(cell)]
            if 2 * len(with_unit) > len(examples) or any(map(cells.is_reading, examples)):
                example = next(filter(cells.is_label, examples))
                yield f"the column {column} is left out, since it has text such as {brief(example)}"

    def header_doubts(self, table: Table) -> Iterator[str]:
        """About a guess that `header` would settle."""
        is_mended = "as a row" in table.doubt and not _is_selected(self.rows, 0, len(table))
        if table.doubt and not is_mended:
            yield f"{table.doubt}; {self.keys}.header = true or false settles it"

    def without_short_rows(self, table: Table, values: NDArray[Any]) -> NDArray[Any]:
        """Refuses a row that lacks a cell of these. pandas has filled it up with NaN."""
        for row, fault in table.short_rows():
            if np.isnan(values[row]).any():
                raise InputError(fault)
        return values

    def matrix(self, table: Table, columns: Sequence[Column]) -> NDArray[Any]:
        """[row, column]."""
        for column in (each for each in table.columns if not each.is_parsed):
            if _SUMMARY.fullmatch(last := str(column.series.iloc[-1]).strip()):
                place = table.place(len(table) - 1)
                if len(table) == 1 or str(column.series.iloc[-2]).strip() != last:
                    raise InputError(f"{place} is a row of {last!r}, not of samples; delete it")
        if (values := table.parsed(columns)) is None:
            values = np.array([self.numbers(table, each) for each in columns]).T
        has_gaps = np.isnan(values[:, np.argmax([each.index for each in columns])]).any()
        return self.without_short_rows(table, values) if has_gaps else values

    def array(self, table: Table) -> Stored:
        """The table's numbers."""
        columns = self.numeric_columns(table)
        values = self.matrix(table, columns)
        doubts = [*self.header_doubts(table), *self.text_doubts(table)]
        if columns[1:] and self.takes(0, len(columns)) and only_rises(values[:, 0].real):
            mend = 'give select = { 1 = "1:" }'
            doubts.append(f"the first column only rises; if it is an index or a time, {mend}")
        return in_memory(values, doubts, columns)


def in_memory(values: NDArray[Any], doubts: Sequence[str], columns: Sequence[object]) -> Stored:
    """The array of a table. `columns` say in a message what each is."""
    read: Callable[[Any], NDArray[Any]] = values.__getitem__
    return Stored(
        values.shape,
        np.iscomplexobj(values),
        lambda: nullcontext(read),
        doubts=tuple(doubts),
        values=values,
        columns=tuple(map(str, columns)),
    )
