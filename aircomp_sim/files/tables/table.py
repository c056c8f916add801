"""A table's columns as pandas has read them, and their numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError, brief, choices
from aircomp_sim.files.tables import cells

_LOOKED_AT = 200  # cells, to tell a column of text from one of numbers


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes:
        index: Its place among all of the file's columns, from 0.
        name: Empty if it has none.
        kind: That of its dtype.
        frame: The table's pandas DataFrame.
    """

    index: int
    name: str
    kind: str
    frame: Any

    @cached_property
    def series(self) -> Any:
        return self.frame.iloc[:, self.index]

    @property
    def is_parsed(self) -> bool:
        """Whether pandas has found real numbers in all of its cells that are not missing."""
        return self.kind in "iuf"

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.index)

    @cached_property
    def examples(self) -> list[str]:
        """Cells from all over it that are not missing. A slice would make Arrow copy them all."""
        import pandas as pd

        series = self.series
        array = self.series.array
        places = range(0, len(series), max(1, len(series) // _LOOKED_AT))
        picked = [each for each in map(array.__getitem__, places) if pd.isna(each) is not True]
        if len(picked) < _LOOKED_AT // 4 < len(series):
            picked = series.dropna().iloc[:_LOOKED_AT]
        return [cell for each in picked if not cells.is_missing(cell := str(each).strip())]

    @cached_property
    def is_empty(self) -> bool:
        return (
            self.kind not in "iu" and bool(self.series.iloc[:1].isna().all()) and not self.examples
        )

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds dates, names or remarks. A few of those may look like numbers."""
        if self.kind in "iufc":
            return False
        return 2 * sum(map(cells.is_label, self.examples)) > len(self.examples)


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        frame: Their cells, as a pandas DataFrame.
        has_header: Whether the names are the table's own, and not from a comment above it.
        decimal: The decimal sign in cells that are still text.
        place: Names a row for a message.
        short_rows: Gives each row that lacks cells, with the fault in words.
        is_aligned: Whether a short row's cells are surely in their own columns.
        doubt: See `TextLayout`.
        read_as_text: Reads the column with this index again, as a pandas Series of its text.
    """

    frame: Any
    names: Sequence[str]
    has_header: bool
    decimal: str = "."
    place: Callable[[int], str] = "row {}".format
    short_rows: Callable[[], Iterator[tuple[int, str]]] = lambda: iter(())
    is_aligned: bool = True
    doubt: str = ""
    read_as_text: Callable[[int], Any] | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def columns(self) -> list[Column]:
        kinds = (dtype.kind for dtype in self.frame.dtypes)
        return [Column(n, self.names[n], kind, self.frame) for n, kind in enumerate(kinds)]

    def parsed(self, columns: Sequence[Column]) -> NDArray[Any] | None:
        """[row, column] if all of them `is_parsed`, and without a copy where pandas needs none."""
        if not all(each.is_parsed for each in columns):
            return None
        places = [each.index for each in columns]
        is_run = places == list(range(places[0], places[-1] + 1))
        values = self.frame.iloc[
            :, slice(places[0], places[-1] + 1) if is_run else places
        ].to_numpy()
        return None if values.dtype.hasobject else values

    def column(self, dotted: str, wanted: str | int) -> Column:
        """The one that a key names or numbers."""
        for spelled in (str, str.casefold):
            named = [c for c in self.columns if spelled(c.name) == spelled(str(wanted).strip())]
            is_place = str(wanted).isdigit() and int(wanted) < len(self.columns)
            if len(named) == 1 and not (is_place and isinstance(wanted, int)):
                return named[0]
            if len(named) > 1 and not is_place:
                places = [each.index for each in named]
                raise InputError(f"{dotted}: the columns {places} are all named {wanted!r}")
        if is_place:
            return self.columns[int(wanted)]
        names = [each.name for each in self.columns if each.name]
        table = dotted.partition(".")[0]
        raise InputError(
            f"{dotted}: it has no column {brief(wanted)}. The numbers run from 0 to "
            f"{len(self.columns) - 1}. "
            + (choices(str(wanted), names)[:600] if names else f"For names, give {table}.header")
        )

    def texts(self, column: Column) -> tuple[Integers, Any]:
        """Returns the cells as the file spells them, so that 1.1 and 1.10 stay different.

        The result is each row's place in a pandas Index of texts, or -1 for a missing cell, and
        that Index.
        """
        if column.kind == "O" or not self.read_as_text:
            codes, distinct = column.series.factorize()
            if distinct.inferred_type == "string" or not self.read_as_text:
                return codes, distinct.astype(str).str.strip()
        codes, distinct = self.read_as_text(column.index).factorize()
        return codes, distinct.astype(str).str.strip()

    def _number(self, cell: Any, is_gap: Callable[[str], bool]) -> complex | str:
        """The value, or what is wrong with the cell."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell) if abs(cell) < 1e308 else np.inf
        if is_gap(text := str(cell).strip()):
            return np.nan
        text = cells.remove_digit_groups(text, self.decimal)
        value = cells.number(text)
        other_sign = "," if self.decimal == "." else "."
        if other_sign in text and cells.number(text.replace(",", "")) is not None:
            return (
                f"{brief(text)} and the other numbers leave it open whether a comma may be a "
                "decimal one or group thousands. Save them with decimal points and without groups"
            )
        if value is None and cells.has_digit_groups(text):
            return f"{brief(text)} may have thousands separators. Save the numbers without them"
        return f"{brief(text)} is no number" if value is None else value

    def numbers(
        self, column: Column, is_gap: Callable[[str], bool] = lambda _: False, advice: str = ""
    ) -> NDArray[Any]:
        """Real or complex, with NaN where one is missing or `is_gap` says so of its text."""
        series = column.series
        if series.dtype.kind in "iufc":
            return series.to_numpy(complex if series.dtype.kind == "c" else float, na_value=np.nan)
        codes, distinct = series.factorize()
        values = [self._number(cell, is_gap) for cell in distinct]
        for code, value in enumerate(values):
            if isinstance(value, str):
                row = int(np.argmax(codes == code))
                if row == 0 and not self.has_header:
                    advice += ". If the line names the columns, give header = true"
                raise InputError(f"{self.place(row)}, column {column.index + 1}: {value}{advice}")
        found = np.array([*values, np.nan], complex)  # a missing cell has the code -1
        return (found if found.imag.any() else found.real)[codes]
