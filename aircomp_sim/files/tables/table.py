"""A table as pandas has read it, whatever the file format, with access to its columns.

pandas leaves a column as text if any cell in it is not a plain number. `Table` parses such columns
cell by cell, and reports the line and the column of a cell that it cannot parse.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError, describe_choices, short_repr
from aircomp_sim.files.tables import cells

_EXAMPLE_CELLS = 200  # cells that are examined to tell a column of text from one of numbers


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes:
        index: The position among all of the file's columns, counted from 0.
        name: The column's name, or "" if it has none.
        kind: The NumPy kind code of its dtype, such as "f" for floats or "O" for objects.
        frame: The whole table's pandas DataFrame.
    """

    index: int
    name: str
    kind: str
    frame: Any

    @cached_property
    def series(self) -> Any:
        """The column's cells, as a pandas Series."""
        return self.frame.iloc[:, self.index]

    @property
    def is_parsed(self) -> bool:
        """Whether pandas has found a real number in every cell that is not missing."""
        return self.kind in "iuf"

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.index)

    @cached_property
    def examples(self) -> list[str]:
        """The text of some cells from all over the column, without missing ones."""
        import pandas as pd

        series = self.series
        rows = range(0, len(series), max(1, len(series) // _EXAMPLE_CELLS))
        # The cells are fetched one by one, because a slice would make Arrow copy them all.
        picked = [cell for cell in map(series.array.__getitem__, rows) if pd.isna(cell) is not True]
        if len(picked) < _EXAMPLE_CELLS // 4 < len(series):  # the column is mostly empty
            picked = series.dropna().iloc[:_EXAMPLE_CELLS]
        texts = (str(cell).strip() for cell in picked)
        return [text for text in texts if not cells.is_missing(text)]

    @cached_property
    def is_empty(self) -> bool:
        """Whether all cells are missing. The first two tests only save time."""
        return (
            self.kind not in "iu" and bool(self.series.iloc[:1].isna().all()) and not self.examples
        )

    @cached_property
    def is_text(self) -> bool:
        """Whether most cells are dates, names or remarks. A few may look like numbers."""
        if self.kind in "iufc":
            return False
        return 2 * sum(map(cells.is_label, self.examples)) > len(self.examples)


@dataclass(frozen=True)
class Table:
    """The data rows of a table, with what is known about how they were written.

    Attributes:
        frame: The cells, as a pandas DataFrame.
        names: The name of each column, or "" where it has none.
        has_header: Whether the table has a header. Names from a comment above it do not count.
        decimal: The decimal sign in cells that are still text.
        locate_row: Takes a row's index and returns its position for a message, such as "line 7".
        find_short_rows: Yields the index of each row that lacks cells, with an error message.
        is_aligned: Whether the cells of a short row are surely in their own columns. They need not
            be if spaces separate them.
        header_warning: A warning if the guess about the header is uncertain, or else empty.
        read_as_text: Takes a column's index and reads it again, as a pandas Series of unparsed
            text. It is None for a Parquet file.
    """

    frame: Any
    names: Sequence[str]
    has_header: bool
    decimal: str = "."
    locate_row: Callable[[int], str] = "row {}".format
    find_short_rows: Callable[[], Iterator[tuple[int, str]]] = lambda: iter(())
    is_aligned: bool = True
    header_warning: str = ""
    read_as_text: Callable[[int], Any] | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def columns(self) -> list[Column]:
        """All columns, in the file's order."""
        kinds = (dtype.kind for dtype in self.frame.dtypes)
        return [Column(n, self.names[n], kind, self.frame) for n, kind in enumerate(kinds)]

    def get_parsed_values(self, columns: Sequence[Column]) -> NDArray[Any] | None:
        """Returns the columns as an array `[row, column]`, or None unless pandas parsed them all.

        Adjacent columns are taken as a slice, so that pandas can avoid a copy.
        """
        if not all(column.is_parsed for column in columns):
            return None
        indices = [column.index for column in columns]
        are_adjacent = indices == list(range(indices[0], indices[-1] + 1))
        selection = slice(indices[0], indices[-1] + 1) if are_adjacent else indices
        values = self.frame.iloc[:, selection].to_numpy()
        return None if values.dtype.hasobject else values

    def find_column(self, dotted_key: str, wanted: str | int) -> Column:
        """Returns the column that a scenario key refers to.

        Args:
            dotted_key: The key, such as "data.columns", for messages.
            wanted: A column's name or its index. An exact name is tried before one in another
                letter case. A string of digits is first tried as a name, and an integer as an
                index.

        Raises:
            InputError: If no column matches, or several do.
        """
        is_index = str(wanted).isdigit() and int(wanted) < len(self.columns)
        prefers_index = is_index and isinstance(wanted, int)
        for normalise in (str, str.casefold):
            name = normalise(str(wanted).strip())
            matches = [column for column in self.columns if normalise(column.name) == name]
            if len(matches) == 1 and not prefers_index:
                return matches[0]
            if len(matches) > 1 and not is_index:
                indices = [column.index for column in matches]
                raise InputError(f"{dotted_key}: the columns {indices} are all named {wanted!r}")
        if is_index:
            return self.columns[int(wanted)]
        names = [column.name for column in self.columns if column.name]
        table = dotted_key.partition(".")[0]
        hint = (
            describe_choices(str(wanted), names)[:600]
            if names
            else f"For names, give {table}.header"
        )
        raise InputError(
            f"{dotted_key}: it has no column {short_repr(wanted)}. The numbers run from 0 to "
            f"{len(self.columns) - 1}. {hint}"
        )

    def factorize_text(self, column: Column) -> tuple[Integers, Any]:
        """Lists a column's distinct cells as the file spells them, so that 1.1 and 1.10 differ.

        Returns:
            Each row's index into the distinct texts, or -1 for a missing cell, and those texts as a
            pandas Index.
        """
        if column.kind == "O" or not self.read_as_text:
            codes, distinct = column.series.factorize()
            if distinct.inferred_type == "string" or not self.read_as_text:
                return codes, distinct.astype(str).str.strip()
        codes, distinct = self.read_as_text(column.index).factorize()
        return codes, distinct.astype(str).str.strip()

    def _parse_cell(self, cell: Any, is_gap: Callable[[str], bool]) -> complex | str:
        """Returns a cell's value, or a message that says why it is not a number."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell) if abs(cell) < 1e308 else np.inf
        text = str(cell).strip()
        if is_gap(text):
            return np.nan
        text = cells.remove_digit_groups(text, self.decimal)
        value = cells.parse_number(text)
        other_sign = "," if self.decimal == "." else "."
        if other_sign in text and cells.parse_number(text.replace(",", "")) is not None:
            return (
                f"{short_repr(text)} and the other numbers leave it open whether a comma may be a "
                "decimal one or group thousands. Save them with decimal points and without groups"
            )
        if value is None and cells.has_digit_groups(text):
            return (
                f"{short_repr(text)} may have thousands separators. Save the numbers without them"
            )
        return f"{short_repr(text)} is no number" if value is None else value

    def parse_column(
        self, column: Column, is_gap: Callable[[str], bool] = lambda _: False, advice: str = ""
    ) -> NDArray[Any]:
        """Returns a column's real or complex numbers `[row]`, with NaN for missing cells.

        Args:
            column: The column to parse.
            is_gap: Takes a cell's text and returns whether it also counts as missing.
            advice: Text to append to the error message.

        Raises:
            InputError: If a cell is not a number.
        """
        series = column.series
        if series.dtype.kind in "iufc":
            return series.to_numpy(complex if series.dtype.kind == "c" else float, na_value=np.nan)
        codes, distinct = series.factorize()
        values = [self._parse_cell(cell, is_gap) for cell in distinct]
        for code, value in enumerate(values):
            if isinstance(value, str):
                row = int(np.argmax(codes == code))
                if row == 0 and not self.has_header:
                    advice += ". If the line names the columns, give header = true"
                location = f"{self.locate_row(row)}, column {column.index + 1}"
                raise InputError(f"{location}: {value}{advice}")
        by_code = np.array([*values, np.nan], complex)  # a missing cell has the code -1
        return (by_code if by_code.imag.any() else by_code.real)[codes]
