"""Guesses how a text table is written: its separator, its decimal sign and its header.

Exported tables often have other lines above their data rows:

    Customer,Lab,       <- the preamble: a title or metadata
    Meter,5512,
    time,north,south    <- the headings: the header, which names the columns,
    s,K,K                  and further lines such as units
    0,291.5,290.2       <- the data rows

The guesses are heuristics on a sample from the start of the file. The last rows of that sample show
what a data row looks like, and the lines at the top are compared with them. `text.py` then has
pandas read the file with the resulting `TextLayout`.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import translate_parser_errors
from aircomp_sim.files.tables.cells import DATE, is_label, is_missing, is_reading, parse_number

# The sample has at least this many bytes and this many lines, unless the file is shorter.
_SAMPLE_BYTES = 2**15
_SAMPLE_LINES = 12

_TYPICAL_ROWS = 20  # rows at the end of the sample that show what a data row looks like
_MAX_CELLS = 2000  # cells that a guess examines, which keeps very wide tables fast
_COMPARED_ROWS = 200  # rows with which a possible header is compared
_MIN_ROWS_FOR_RANGE = 3  # rows needed to estimate the range of a column's values
_MIN_CLOCK_STEPS = 8  # uneven steps in one direction that make a column look like a time

_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")  # such as 1,234
# A comma that cannot be a thousands separator, as in 0,125 or 1234,567 or 1,5.
_DECIMAL_COMMA = re.compile(rb"(?<![\d,])(?:0|\d{4,}),\d|\d,(?:\d\d?|\d{4,})(?!\d)")


class Line(NamedTuple):
    """One line of a table, split into cells. A quoted cell may span several lines of the file.

    Attributes:
        first: The number of the file's line on which it starts, counted from 1.
        last: The number of the file's line on which it ends.
        cells: The text of each cell, without surrounding spaces.
    """

    first: int
    last: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, not counting empty ones at the end."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True)
class TextLayout:
    """How a text table is written.

    Attributes:
        separator: The character between cells. A space stands for any run of spaces and tabs.
        decimal: The decimal sign, "." or ",".
        names: The column names, or an empty list if there is no header.
        skipped_lines: The number of the file's lines above the first data row.
        width: The number of cells in a row.
        header_warning: A warning if the guess about the header is uncertain, or else empty.
            `TableReader` appends the name of the key that overrides the guess.
        header_line: The number of the header's line, counted from 1, or 0 if there is none.
    """

    separator: str
    decimal: str
    names: list[str]
    skipped_lines: int
    width: int
    header_warning: str = ""
    header_line: int = 0


class _HeaderGuess(NamedTuple):
    """Whether the first row is taken as a header, and whether the user should check that."""

    is_header: bool
    is_uncertain: bool


_SURELY_DATA = _HeaderGuess(is_header=False, is_uncertain=False)


def split_lines(content: bytes, separator: str) -> Iterator[Line]:
    """Yields each line of UTF-8 text that is not blank, split into cells."""
    text: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace")
    if separator == " ":
        text = (line.replace("\t", " ").strip() + "\n" for line in text)
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    last = 0
    with translate_parser_errors(csv.Error):
        for cells in reader:
            first = last + 1
            last = reader.line_num
            if len(cells) > 1 or "".join(cells).strip():
                yield Line(first, last, [cell.strip() for cell in cells])


def take_sample(content: bytes) -> bytes:
    """Returns whole lines from the start of a file, enough to get past any preamble."""
    end = 0
    for count, line in enumerate(re.finditer(rb"[^\n]+\n?", content)):
        end = line.end()
        if end > _SAMPLE_BYTES and count >= _SAMPLE_LINES:
            break
    return content[:end]


def _pick_typical_rows(lines: list[Line]) -> list[Line]:
    """Returns the last few lines that have digits, last one first. They lie below any preamble."""
    with_digits = (line for line in reversed(lines) if re.search(r"\d", "".join(line.cells)))
    rows = list(islice(with_digits, _TYPICAL_ROWS))
    return rows[: max(3, _MAX_CELLS // len(rows[0].cells))] if rows else []


def _guess_separator(sample: bytes) -> str:
    """Returns the separator that splits the typical rows into the most numbers.

    A candidate must split most of those rows, or the last one. In a tie, the order of preference is
    semicolon, tab, comma, bar and space.
    """
    tail_lines = 4 * _TYPICAL_ROWS
    head_and_tail = sample.rsplit(b"\n", tail_lines)
    if len(head_and_tail) > tail_lines:
        sample = b"\n".join(head_and_tail[1:])
    scores: dict[str, int] = {}
    for separator in ";\t,| ":
        if separator != " " and separator.encode() not in sample:
            continue
        rows = _pick_typical_rows(list(split_lines(sample, separator)))
        split_rows = [line for line in rows if len(line.cells) > 1]
        if not split_rows:
            continue
        splits_most_rows = 2 * len(split_rows) > len(rows)
        splits_last_row = split_rows[0] is rows[0]
        if not (splits_most_rows or splits_last_row):
            continue
        cells = [cell for line in split_rows for cell in line.cells if not is_missing(cell)]
        numbers = sum(parse_number(cell) is not None and not cell.endswith(",") for cell in cells)
        # Spaces also occur within cells, so they compete only if they yield nothing but numbers,
        # or if no other separator yields any.
        if separator != " " or numbers == len(cells) or not any(scores.values()):
            scores[separator] = numbers
        if separator in ";\t|":  # 1.234,5 must outweigh the parts into which commas split it
            grouped = (cell for cell in cells if parse_number(cell) is None and is_reading(cell))
            scores[separator] += sum(1 + cell.count(",") for cell in grouped)
    return max(scores, key=scores.__getitem__, default=" ")


def _guess_decimal_sign(content: bytes, rows: list[Line], separator: str) -> str:
    """Returns "," if the numbers have commas that are not thousands separators, or else ".".

    The given `rows` decide if they can. Otherwise the whole `content` is searched for a decimal
    comma. Between semicolons, a comma that could be either is taken as a decimal sign.
    """
    punctuated = (cell for line in rows for cell in line.cells if "." in cell or "," in cell)
    numbers = list(islice(filter(is_reading, punctuated), _MAX_CELLS))
    with_comma = [cell for cell in numbers if cell.rfind(",") > cell.rfind(".")]
    if 2 * len(with_comma) < len(numbers):
        return "."
    may_be_thousands = separator != ";" and all(map(_COMMA_THOUSANDS.fullmatch, with_comma))
    if with_comma and not may_be_thousands:
        return ","
    if separator == ",":  # only a cell in quotes can hold a decimal comma
        return "," if b'"' in content and re.search(rb'"[-+]?\d+,\d\d?"', content) else "."
    pattern = rb"\d,\d" if separator == ";" else _DECIMAL_COMMA
    return "," if b"," in content and re.search(pattern, content) else "."


def _has_number(line: Line) -> bool:
    return any(map(is_reading, line.cells))


def _is_date(cell: str) -> bool:
    return bool(re.search(DATE, cell)) and cell[:1].isdigit() and is_label(cell)


def _is_default_header(line: Line) -> bool:
    """Returns whether a line is the header 0, 1, 2, … that pandas writes for unnamed columns."""
    numbers = [cell for cell in line.cells if re.search(r"\d", cell)]
    return len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))


class _RowPattern:
    """What a data row looks like, as learnt from the typical rows among some lines.

    Attributes:
        cell_count: The usual number of cells in a row, including empty ones at the end.
        width: The largest `Line.width` among the typical rows with that many cells.
        has_only_integers: Whether the last row's numbers are all unsigned integers.
    """

    def __init__(self, lines: list[Line]) -> None:
        rows = list(filter(_has_number, _pick_typical_rows(lines)))
        rows = rows or _pick_typical_rows(list(filter(_has_number, lines)))
        if not rows:
            raise InputError("is text, but in no known format: it holds no rows of numbers")
        counts = Counter(len(line.cells) for line in rows)
        self.cell_count = max(counts, key=counts.__getitem__)  # the last row's count wins a tie
        rows = [line for line in rows if len(line.cells) == self.cell_count]
        self.width = max(line.width for line in rows)
        self._lower_quartile_width = sorted(line.width for line in rows)[len(rows) // 4]

        columns = list(zip(*(line.cells for line in rows), strict=True))
        # A column is numeric if the last row has a number in it, or if over a third of its cells
        # that are not missing are numbers.
        self._numeric_columns = [
            index
            for index, cells in enumerate(columns)
            if is_reading(cells[0]) or 2 * sum(map(is_reading, cells)) > sum(map(is_label, cells))
        ]
        # Text with digits to the left of the numbers is likely a timestamp, in whatever format.
        self._timestamp_columns = [
            index
            for index, cells in enumerate(columns[: min(self._numeric_columns, default=0)])
            if re.search(r"\d", cells[0])
        ]
        # These columns mostly hold recognisable dates, and may stand anywhere.
        self._date_columns = [
            index
            for index, cells in enumerate(columns)
            if index not in self._numeric_columns and 2 * sum(map(_is_date, cells)) > len(cells)
        ]
        self.has_only_integers = all(cell.isdigit() for cell in self.numeric_cells(rows[0]))

    def numeric_cells(self, line: Line) -> list[str]:
        """Returns a line's cells in the columns in which the data rows have numbers."""
        return [line.cells[index] for index in self._numeric_columns if index < len(line.cells)]

    def fits(self, line: Line) -> bool:
        """Returns whether a line is as long as a data row, apart from empty cells at the end."""
        return self.width <= len(line.cells) and line.width <= self.cell_count

    def has_date(self, line: Line) -> bool:
        """Returns whether a line's cell starts with a digit where the data rows have dates."""
        columns = self._timestamp_columns[:1] + self._date_columns[:1]
        return any(line.cells[index][:1].isdigit() for index in columns if index < len(line.cells))

    def is_surely_data(self, line: Line) -> bool:
        """Returns whether a line is certainly a data row.

        It must fit and have a number. If the table has dates, it must have one too. Otherwise it
        must have no words, or be a well-filled row whose words are outside the numeric columns.
        """
        cells = self.numeric_cells(line)
        numbers = sum(map(is_reading, cells))
        if not self.fits(line) or not numbers:
            return False
        if self._date_columns:
            return _is_date(line.cells[self._date_columns[0]])
        if not any(map(is_label, line.cells)):
            return True
        is_filled = line.width >= self._lower_quartile_width and 2 * numbers > len(cells)
        return is_filled and not any(map(is_label, cells))

    def is_heading(self, line: Line) -> bool:
        """Returns whether a line's text shows that it is not a data row."""
        filled = [cell for cell in self.numeric_cells(line) if not is_missing(cell)]
        stamps = [line.cells[index] for index in self._timestamp_columns if index < len(line.cells)]
        has_words_for_numbers = 2 * sum(map(is_label, filled)) > len(filled)
        is_blank = set(line.cells) <= {"", "-"}  # a dash is the unit of a dimensionless number
        lacks_timestamp = bool(stamps) and not re.search(r"\d", stamps[0])
        has_only_words = not filled and not stamps and any(map(is_label, line.cells))
        return has_words_for_numbers or is_blank or lacks_timestamp or has_only_words


def _names_every_column(line: Line, rows: list[Line], pattern: _RowPattern) -> bool:
    """Returns whether a line could be a complete header for these data rows.

    It must fill every column except perhaps the first, with at least two different names and no
    date. None of its words may occur again in the same column of a data row.
    """
    if not (pattern.fits(line) and all(line.cells[1 : pattern.width])):
        return False
    if len(set(line.cells) - {""}) < 2 or any(map(_is_date, line.cells)):
        return False
    words = {(index, cell) for index, cell in enumerate(line.cells) if is_label(cell)}
    other_rows = (row for row in rows[:_COMPARED_ROWS] if row.cells != line.cells)
    return all(words.isdisjoint(enumerate(row.cells)) for row in other_rows)


def _skip_preamble(lines: list[Line], pattern: _RowPattern) -> list[Line]:
    """Drops the lines above the header, even if they are padded to the table's width.

    Several lines above the data may name every column: metadata, the header, and units. The header
    is the last one that directly ends a stretch of preamble. Such a stretch begins at the top of
    the file, at a line with a number, at a line of empty cells, or where a blank line sets a new
    block of lines apart. A line that names every column anywhere else holds units.
    """
    top = list(takewhile(lambda line: not pattern.is_surely_data(line), lines))
    rows = lines[len(top) :]
    if not rows or len(top) < 2:
        return lines
    rows_start_with_digit = rows[0].cells[0][:1].isdigit()
    header_index = 0
    is_in_preamble = True
    for index, line in enumerate(top):
        follows_a_block = index > header_index + 1 and line.first > top[index - 1].last + 1
        if follows_a_block and lines[index + 1].first == line.last + 1:
            is_in_preamble = True  # a blank line lies above this line, and none below it
        repeats_header = index > header_index and line.cells == lines[header_index].cells
        may_be_header = (
            is_in_preamble and not repeats_header and _names_every_column(line, rows, pattern)
        )
        if _has_number(line) and not _is_default_header(line):
            # This is metadata, or a header such as time,1,2,3. A later line of words overrules it.
            all_start_with_words = all(
                is_label(each.cells[0]) for each in top[: index + 1] if each.width
            )
            if may_be_header and all_start_with_words and rows_start_with_digit:
                header_index = index
            is_in_preamble = True
        elif may_be_header:
            header_index = index
            is_in_preamble = False
        elif not line.width:
            is_in_preamble = True
    return lines[header_index:]


def _split_off_headings(lines: list[Line], pattern: _RowPattern) -> tuple[list[Line], list[Line]]:
    """Returns the headings and the data rows.

    Once a header has been seen, the first line with a number or a date starts the data. A faulty
    first row is thus reported later, and not silently skipped.
    """
    has_header = False
    for index, line in enumerate(lines):
        has_number = _has_number(line)
        if has_header and (has_number or pattern.has_date(line)):
            return lines[:index], lines[index:]
        if pattern.is_heading(line):
            has_header |= _may_hold_names(line, pattern) and pattern.fits(line) and not has_number
            continue
        next_lines = lines[index + 1 : index + 2]
        is_above_words = any(
            pattern.is_heading(each) and not _has_number(each) for each in next_lines
        )
        is_upper_heading = is_above_words and (_is_default_header(line) or not has_number)
        if pattern.fits(line) and not is_upper_heading:
            return lines[:index], lines[index:]
    raise InputError("is text, but in no known format: it holds no rows of numbers")


def _may_hold_names(line: Line, pattern: _RowPattern) -> bool:
    """Returns whether a heading has about the right number of cells to name the columns.

    It may be one cell short, because R writes no name for its index. It may be one cell too long,
    because a last column of remarks may be absent from most rows.
    """
    is_filled = any(line.cells[1:]) or pattern.width == 1
    is_long_enough = len(line.cells) >= pattern.width - 1
    return is_filled and is_long_enough and line.width <= pattern.cell_count + 1


def _choose_names(headings: list[Line], rows: list[Line], pattern: _RowPattern) -> list[str]:
    """Returns the column names from the likeliest heading, or an empty list if none will do."""
    longest_row = max(len(line.cells) for line in rows)

    def score(line: Line) -> tuple[bool, bool, int]:
        is_full_length = len(line.cells) >= pattern.width
        # A heading with numbers among its words is more likely a title.
        is_unlike_title = _is_default_header(line) or not _has_number(line)
        filled_cells = sum(map(bool, line.cells[1 : pattern.width]))
        return is_full_length, is_unlike_title, filled_cells

    candidates = [
        line for line in headings if _may_hold_names(line, pattern) and line.width <= longest_row
    ]
    names = max(candidates, key=score).cells if candidates else []  # the first one wins a tie
    if len(names) == pattern.width - 1:  # valid only if the first column is an index, as R writes
        has_row_numbers = all(row.cells[0] == str(n) for n, row in enumerate(rows[:3], 1))
        has_row_names = all(is_label(row.cells[0]) for row in rows[:3])
        return ["", *names] if names and (has_row_numbers or has_row_names) else []
    return names


def _guess_numeric_header(rows: list[Line], pattern: _RowPattern) -> _HeaderGuess:
    """Guesses whether a first row of integers is a header, such as a row of sensor ids.

    The main evidence is that most of its numbers lie far outside the range of their columns. A row
    that counts 0, 1, 2, … needs less evidence, since pandas writes such a header.
    """
    cells = pattern.numeric_cells(rows[0])
    are_ids = all(cell.isdigit() for cell in cells) and 1 < len(set(cells)) == len(cells)
    if not (are_ids or cells == ["0"]):  # pandas writes 0 above a single unnamed column
        return _SURELY_DATA
    parsed_rows = (
        list(map(parse_number, pattern.numeric_cells(line)))
        for line in rows[1:_COMPARED_ROWS]
        if pattern.fits(line)
    )
    values = np.array([row for row in parsed_rows if None not in row], complex).real
    values = values[np.isfinite(values).all(1)] if len(values) else values
    if len(values) < _MIN_ROWS_FOR_RANGE:
        return _SURELY_DATA

    first = np.array(cells, float)
    low = values.min(0)
    high = values.max(0)
    distance_from_range = np.maximum(low - first, first - high)
    is_far = distance_from_range > 2 * (high - low) + 1
    is_outlier = bool(2 * is_far.sum() > len(first))

    if are_ids and (first == np.arange(len(first))).all():
        # In a table of counts, the next rows continue from the first one in equal steps.
        is_continued = (np.diff([first, *values[:3]], 2, axis=0) == 0).all()
        is_below_many_rows = len(values) > 50 and 2 * (first < low).sum() > len(first)
        if is_outlier or is_below_many_rows:
            return _HeaderGuess(is_header=True, is_uncertain=False)
        if is_continued:
            return _SURELY_DATA
        return _HeaderGuess(len(first) > 2 and _is_default_header(rows[0]), is_uncertain=True)

    are_outlying_ids = are_ids and is_outlier
    share_of_integer_rows = (values == values.round()).all(1).mean()
    is_above_fractions = bool(share_of_integer_rows <= (0 if are_ids else 0.2))
    return _HeaderGuess(
        is_header=are_outlying_ids and len(values) > 2 * _MIN_ROWS_FOR_RANGE,
        is_uncertain=are_outlying_ids or is_above_fractions,
    )


def _is_time_like(cells: Sequence[str]) -> bool:
    """Returns whether a column's numbers take equal steps, or many steps in one direction."""
    steps = np.diff([value.real for value in map(parse_number, cells) if value is not None])
    is_monotonic = (steps >= 0).all() or (steps <= 0).all()
    has_equal_steps = len(steps) > 1 and steps[0] != 0 and (steps == steps[0]).all()
    return bool(has_equal_steps or (is_monotonic and np.count_nonzero(steps) >= _MIN_CLOCK_STEPS))


def _guess_mixed_header(rows: list[Line], pattern: _RowPattern) -> _HeaderGuess:
    """Guesses whether a first row of words and numbers, such as `time,1,2,3`, is a header.

    One sign is a word above a column that looks like a time. The other is that the numbers look
    like ids: different integers that either count up or stand above fractions. One sign makes the
    row a header, and both make that certain.
    """
    first = pattern.numeric_cells(rows[0])
    below = [pattern.numeric_cells(line) for line in rows[1:_COMPARED_ROWS] if pattern.fits(line)]
    columns = list(zip(*below, strict=False))
    word_indices = [index for index, cell in enumerate(first) if is_label(cell)]
    is_word_repeated = any(first[index] in column for index in word_indices for column in columns)
    if is_word_repeated or pattern.has_date(rows[0]):
        return _SURELY_DATA  # the word marks a missing reading

    under_words = [column for index, column in enumerate(columns) if index in word_indices]
    has_word_above_time = any(map(_is_time_like, under_words))

    numbers = [cell for cell in first if not is_label(cell)]
    are_ids = False
    if all(cell.isdecimal() for cell in numbers) and len(set(numbers)) == len(numbers):
        counts_up = len(numbers) > 1 and (np.diff(np.array(numbers, float)) == 1).all()
        under_ids = [column for index, column in enumerate(columns) if index not in word_indices]
        has_fractions = [bool(re.search(r"[.,]\d", " ".join(column))) for column in under_ids]
        are_ids = bool(counts_up) or (any(has_fractions) and all(has_fractions))
    return _HeaderGuess(
        is_header=has_word_above_time or are_ids,
        is_uncertain=not (has_word_above_time and are_ids),
    )


def _judge_first_row(rows: list[Line], pattern: _RowPattern, keeps_rows: bool) -> tuple[bool, str]:
    """Returns whether the first of the data rows is in fact a header, and a warning or ""."""
    cells = pattern.numeric_cells(rows[0])
    resembles_data = pattern.has_only_integers and all(cell.isdigit() for cell in cells)
    if _is_default_header(rows[0]) and not resembles_data:
        return True, ""
    has_word = any(map(is_label, cells))
    guess = _guess_mixed_header if has_word else _guess_numeric_header
    is_header, is_uncertain = guess(rows, pattern)
    if is_header and keeps_rows:
        is_header = False
        is_uncertain = True
    if not is_uncertain:
        return is_header, ""
    contents = "has both words and numbers" if has_word else "holds only whole numbers"
    decision = "is read as the header" if is_header else "is read as a row, but may be a header"
    return is_header, f"line {rows[0].first}, which {contents}, {decision}"


def guess_layout(
    content: bytes, header: bool | None, keeps_rows: bool, separator: str
) -> TextLayout:
    """Returns the layout of a text table.

    Args:
        content: The whole file in UTF-8, with its comment lines made blank.
        header: Whether the table has a header, or None to guess.
        keeps_rows: Whether the user selects rows by their numbers. A first row that only seems to
            be a header then stays a row, so that the numbers do not shift.
        separator: The separator if it is known, or "" to guess.

    Raises:
        InputError: If the text has no rows of numbers.
    """
    sample = take_sample(content)
    separator = separator or _guess_separator(sample)
    lines = list(split_lines(sample, separator))
    pattern = _RowPattern(lines)
    headings, rows = _split_off_headings(_skip_preamble(lines, pattern), pattern)
    names = [] if header is False else _choose_names(headings, rows, pattern)
    warning = ""
    if header is None and not names:
        header, warning = _judge_first_row(rows, pattern, keeps_rows)
    header_line = next((line.first for line in headings if line.cells == names), 0)
    if header and not names:
        header_line = rows[0].first
        names = rows[0].cells
        rows = rows[1:]
    if not rows:
        raise InputError("has a header, but no rows below it")
    for line in headings:
        if not (warning or names) and all(map(is_reading, line.cells)):
            warning = f"line {line.first} has another length than the rows, and is read as a title"
    first_and_last_rows = rows[:_TYPICAL_ROWS] + rows[-_TYPICAL_ROWS:]
    return TextLayout(
        separator=separator,
        decimal=_guess_decimal_sign(content, first_and_last_rows, separator),
        names=names,
        skipped_lines=rows[0].first - 1,
        width=max(pattern.cell_count, Line(0, 0, names).width),
        header_warning=warning,
        header_line=header_line,
    )
