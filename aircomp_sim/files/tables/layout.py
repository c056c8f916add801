"""Guesses how a table is written: its separator, its decimal sign, its title and its header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import parsing
from aircomp_sim.files.tables.cells import DATE, is_label, is_missing, is_reading, number

_SAMPLE_BYTES = 2**15  # the guesses rest on this much of the start, and on at least these lines:
_SAMPLE_LINES = 12
_TYPICAL_LINES = 20
_MOST_CELLS = 2000
_FEWEST_FOR_A_RANGE = 3
_FEWEST_FOR_A_CLOCK = 8
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_DECIMAL_COMMA = re.compile(rb"(?<![\d,])(?:0|\d{4,}),\d|\d,(?:\d\d?|\d{4,})(?!\d)")


class Line(NamedTuple):
    """The cells of one row, and the file's lines that it fills, counted from 1."""

    first: int
    last: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Without any empty cells at its end."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True)
class TextLayout:
    """How a table is written.

    Attributes:
        separator: A space stands for any run of spaces and tabs.
        names: Those of the columns; empty without a header.
        skipped: The file's lines above the first row.
        width: The cells in a row.
        doubt: What may be wrong about the header. It reads on with the key that settles it.
        header_line: The line that has the names, counted from 1; 0 if there is none.
    """

    separator: str
    decimal: str
    names: list[str]
    skipped: int
    width: int
    doubt: str = ""
    header_line: int = 0


def lines_of(content: bytes, separator: str) -> Iterator[Line]:
    """All rows that are not blank."""
    text: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace")
    if separator == " ":
        text = (line.replace("\t", " ").strip() + "\n" for line in text)
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    last = 0
    with parsing(csv.Error):
        for cells in reader:
            first = last + 1
            last = reader.line_num
            if len(cells) > 1 or "".join(cells).strip():
                yield Line(first, last, [cell.strip() for cell in cells])


def sample_of(content: bytes) -> bytes:
    """Whole lines from the start, enough to get past any title."""
    end = 0
    for count, line in enumerate(re.finditer(rb"[^\n]+\n?", content)):
        if (end := line.end()) > _SAMPLE_BYTES and count >= _SAMPLE_LINES:
            break
    return content[:end]


def _typical(lines: list[Line]) -> list[Line]:
    """The last rows with digits, which lie below any title."""
    with_digits = (line for line in reversed(lines) if re.search(r"\d", "".join(line.cells)))
    rows = list(islice(with_digits, _TYPICAL_LINES))
    return rows[: max(3, _MOST_CELLS // len(rows[0].cells))] if rows else []


def _separator(sample: bytes) -> str:
    """The one that splits most rows, and into the most numbers. The earlier one wins a tie."""
    scores: dict[str, int] = {}
    if len(end := sample.rsplit(b"\n", 4 * _TYPICAL_LINES)) > 4 * _TYPICAL_LINES:
        sample = b"\n".join(end[1:])
    for separator in ";\t,| ":
        if separator != " " and separator.encode() not in sample:
            continue
        rows = _typical(list(lines_of(sample, separator)))
        split = [line for line in rows if len(line.cells) > 1]
        if not split or (2 * len(split) <= len(rows) and split[0] is not rows[0]):
            continue
        cells = [cell for line in split for cell in line.cells if not is_missing(cell)]
        numbers = sum(number(cell) is not None and not cell.endswith(",") for cell in cells)
        if separator != " " or numbers == len(cells) or not any(scores.values()):
            scores[separator] = numbers
        if separator in ";\t|":  # 1.234,5 must outweigh the pieces into which commas split it
            grouped = (cell for cell in cells if number(cell) is None and is_reading(cell))
            scores[separator] += sum(1 + cell.count(",") for cell in grouped)
    return max(scores, key=scores.__getitem__, default=" ")


def _decimal(content: bytes, rows: list[Line], separator: str) -> str:
    """A comma within a number is a decimal one, unless it may group thousands."""
    with_sign = (cell for line in rows for cell in line.cells if "." in cell or "," in cell)
    numbers = list(islice(filter(is_reading, with_sign), _MOST_CELLS))
    with_comma = [cell for cell in numbers if cell.rfind(",") > cell.rfind(".")]
    if 2 * len(with_comma) < len(numbers):
        return "."
    if with_comma and (separator == ";" or not all(map(_THOUSANDS.fullmatch, with_comma))):
        return ","
    if separator == ",":  # only a cell in quotes can hold one
        return "," if b'"' in content and re.search(rb'"[-+]?\d+,\d\d?"', content) else "."
    pattern = rb"\d,\d" if separator == ";" else _DECIMAL_COMMA
    return "," if b"," in content and re.search(pattern, content) else "."


def _has_number(line: Line) -> bool:
    return any(map(is_reading, line.cells))


def _is_date(cell: str) -> bool:
    return bool(re.search(DATE, cell)) and cell[:1].isdigit() and is_label(cell)


class _Shape:
    """What the rows of numbers look like."""

    def __init__(self, lines: list[Line]) -> None:
        rows = list(filter(_has_number, _typical(lines)))
        rows = rows or _typical(list(filter(_has_number, lines)))
        if not rows:
            raise InputError("is text, but in no known format: it holds no rows of numbers")
        counts = Counter(len(line.cells) for line in rows)
        self.cells = max(counts, key=counts.__getitem__)  # the last row's wins a tie
        rows = [line for line in rows if len(line.cells) == self.cells]
        self.width = max(line.width for line in rows)
        self._least_width = sorted(line.width for line in rows)[len(rows) // 4]
        columns = list(zip(*(line.cells for line in rows), strict=True))
        self._numeric = [
            index
            for index, cells in enumerate(columns)
            if is_reading(cells[0]) or 2 * sum(map(is_reading, cells)) > sum(map(is_label, cells))
        ]
        self._dated = [
            index
            for index, cells in enumerate(columns[: min(self._numeric, default=0)])
            if re.search(r"\d", cells[0])
        ]
        self._dates = [
            index
            for index, cells in enumerate(columns)
            if index not in self._numeric and 2 * sum(map(_is_date, cells)) > len(cells)
        ]
        self.are_whole = all(cell.isdigit() for cell in self.readings(rows[0]))

    def readings(self, line: Line) -> list[str]:
        """Its cells in the columns of numbers."""
        return [line.cells[index] for index in self._numeric if index < len(line.cells)]

    def fits(self, line: Line) -> bool:
        return self.width <= len(line.cells) and line.width <= self.cells

    def has_date(self, line: Line) -> bool:
        """Whether it begins with a digit where the rows have their dates."""
        places = self._dated[:1] + self._dates[:1]
        return any(line.cells[n][:1].isdigit() for n in places if n < len(line.cells))

    def is_surely_a_row(self, line: Line) -> bool:
        """Whether the line has a reading and a date, or else has no word out of place."""
        cells = self.readings(line)
        numbers = sum(map(is_reading, cells))
        if not self.fits(line) or not numbers:
            return False
        if self._dates:
            return _is_date(line.cells[self._dates[0]])
        if not any(map(is_label, line.cells)):
            return True
        is_filled = line.width >= self._least_width and 2 * numbers > len(cells)
        return is_filled and not any(map(is_label, cells))

    def is_heading(self, line: Line) -> bool:
        """Whether its text shows it to be no row."""
        filled = [cell for cell in self.readings(line) if not is_missing(cell)]
        dates = [line.cells[index] for index in self._dated if index < len(line.cells)]
        return bool(
            2 * sum(map(is_label, filled)) > len(filled)
            or set(line.cells) <= {"", "-"}  # empty, or the units of numbers that have none
            or (dates and not re.search(r"\d", dates[0]))
            or (not filled and not dates and any(map(is_label, line.cells)))
        )


def _names_every_column(line: Line, below: list[Line], shape: _Shape) -> bool:
    """Whether the line fills the table's width, with no date and no word that a row has too."""
    if not (shape.fits(line) and all(line.cells[1 : shape.width])):
        return False
    if len(set(line.cells) - {""}) < 2 or any(map(_is_date, line.cells)):
        return False
    words = {(index, cell) for index, cell in enumerate(line.cells) if is_label(cell)}
    rows = (row for row in below[:200] if row.cells != line.cells)
    return all(words.isdisjoint(enumerate(row.cells)) for row in rows)


def _skip_preamble(lines: list[Line], shape: _Shape) -> list[Line]:
    """Drops the lines above the header, which may be padded to the table's width.

    The header is the last line above the rows that names every column, and that follows a number,
    a block of lines or only shorter lines. Any other such line holds units.
    """
    top = list(takewhile(lambda line: not shape.is_surely_a_row(line), lines))
    rows = lines[len(top) :]
    if not rows or len(top) < 2:
        return lines
    start = 0
    is_in_preamble = True
    for index, line in enumerate(top):
        is_below_a_block = index > start + 1 and line.first > top[index - 1].last + 1
        is_in_preamble |= is_below_a_block and lines[index + 1].first == line.last + 1
        is_repeated = index > start and line.cells == lines[start].cells
        may_be_header = (
            is_in_preamble and not is_repeated and _names_every_column(line, rows, shape)
        )
        if _has_number(line) and not _counts_columns(line):
            begin_with_words = all(
                is_label(each.cells[0]) for each in top[: index + 1] if each.width
            )
            if may_be_header and begin_with_words and rows[0].cells[0][:1].isdigit():
                start = index  # as for time,1,2,3, unless a line of words follows
            is_in_preamble = True
        elif may_be_header:
            start = index
            is_in_preamble = False
        elif not line.width:
            is_in_preamble = True
    return lines[start:]


def _below_headings(lines: list[Line], shape: _Shape) -> tuple[list[Line], list[Line]]:
    """The headings and the rows. Below the columns' names, no number is skipped."""
    has_names = False
    for index, line in enumerate(lines):
        has_number = _has_number(line)
        if has_names and (has_number or shape.has_date(line)):
            return lines[:index], lines[index:]
        if shape.is_heading(line):
            has_names |= _may_name(line, shape) and shape.fits(line) and not has_number
            continue
        below = lines[index + 1 : index + 2]
        is_over_words = any(shape.is_heading(b) and not _has_number(b) for b in below)
        if shape.fits(line) and not (is_over_words and (_counts_columns(line) or not has_number)):
            return lines[:index], lines[index:]
    raise InputError("is text, but in no known format: it holds no rows of numbers")


def _may_name(line: Line, shape: _Shape) -> bool:
    """R gives its index no name, and a last column of remarks may be absent from most rows."""
    is_filled = any(line.cells[1:]) or shape.width == 1
    return is_filled and shape.width - 1 <= len(line.cells) and line.width <= shape.cells + 1


def _names(headings: list[Line], rows: list[Line], shape: _Shape) -> list[str]:
    """The first of the fullest headings. One with numbers among its words is likely a title."""
    longest = max(len(line.cells) for line in rows)

    def merit(line: Line) -> tuple[bool, bool, int]:
        is_plain = _counts_columns(line) or not _has_number(line)
        return shape.width <= len(line.cells), is_plain, sum(map(bool, line.cells[1 : shape.width]))

    candidates = [each for each in headings if _may_name(each, shape) and each.width <= longest]
    names = max(candidates, key=merit).cells if candidates else []
    if len(names) == shape.width - 1:
        is_counted = all(row.cells[0] == str(at) for at, row in enumerate(rows[:3], 1))
        is_labelled = all(is_label(row.cells[0]) for row in rows[:3])
        return ["", *names] if names and (is_counted or is_labelled) else []
    return names


def _counts_columns(line: Line) -> bool:
    """Whether it is the header that pandas writes for columns without names."""
    counted = [cell for cell in line.cells if re.search(r"\d", cell)]
    return len(counted) > 1 and counted == list(map(str, range(len(counted))))


def _numbers_as_names(rows: list[Line], shape: _Shape) -> tuple[bool, bool]:
    """Whether a first row of whole numbers is a header, and whether that guess is doubtful."""
    cells = shape.readings(rows[0])
    are_ids = all(cell.isdigit() for cell in cells) and 1 < len(set(cells)) == len(cells)
    if not (are_ids or cells == ["0"]):
        return False, False
    below = (list(map(number, shape.readings(line))) for line in rows[1:200] if shape.fits(line))
    values = np.array([each for each in below if None not in each], complex).real
    values = values[np.isfinite(values).all(1)] if len(values) else values
    if len(values) < _FEWEST_FOR_A_RANGE:
        return False, False
    first = np.array(cells, float)
    low = values.min(0)
    high = values.max(0)
    is_apart = 2 * (np.maximum(low - first, first - high) > 2 * (high - low) + 1).sum() > len(first)
    if are_ids and (first == np.arange(len(first))).all():
        goes_on = (np.diff([first, *values[:3]], 2, axis=0) == 0).all()  # as a table of counts does
        is_apart = is_apart or 2 * ((first < low) & (len(values) > 50)).sum() > len(first)
        return bool(
            is_apart or (len(first) > 2 and not goes_on and _counts_columns(rows[0]))
        ), not (is_apart or goes_on)
    is_only_whole = (values == values.round()).all(1).mean() <= (0 if are_ids else 0.2)
    is_sure = are_ids and is_apart and len(values) > 2 * _FEWEST_FOR_A_RANGE
    return bool(is_sure), bool((are_ids and is_apart) or is_only_whole)


def _words_as_names(rows: list[Line], shape: _Shape) -> tuple[bool, bool]:
    """Whether a first row such as `time,1,2,3` is a header, and whether that guess is doubtful.

    One sign is a word above a column that runs one way, as a time does. The other is that its
    numbers are whole and either count up or stand above fractions. The guess needs both to be sure.
    """
    first = shape.readings(rows[0])
    below = [shape.readings(line) for line in rows[1:200] if shape.fits(line)]
    columns = list(zip(*below, strict=False))
    places = [index for index, cell in enumerate(first) if is_label(cell)]
    is_repeated = any(first[index] in column for index in places for column in columns)
    if is_repeated or shape.has_date(rows[0]):
        return False, False  # the word stands for no reading
    is_above_a_clock = False
    for column in (each for index, each in enumerate(columns) if index in places):
        steps = np.diff([value.real for value in map(number, column) if value is not None])
        is_one_way = (steps >= 0).all() or (steps <= 0).all()
        is_even = len(steps) > 1 and steps[0] != 0 and (steps == steps[0]).all()
        if is_even or (is_one_way and np.count_nonzero(steps) >= _FEWEST_FOR_A_CLOCK):
            is_above_a_clock = True
    ids = [cell for cell in first if not is_label(cell)]
    are_ids = all(cell.isdecimal() for cell in ids) and len(set(ids)) == len(ids)
    if are_ids:
        counts_up = len(ids) > 1 and (np.diff(np.array(ids, float)) == 1).all()
        under_ids = [each for index, each in enumerate(columns) if index not in places]
        has_fractions = [bool(re.search(r"[.,]\d", " ".join(each))) for each in under_ids]
        are_ids = bool(counts_up) or (any(has_fractions) and all(has_fractions))
    return bool(is_above_a_clock or are_ids), not (is_above_a_clock and are_ids)


def guess_layout(
    content: bytes, header: bool | None, keeps_rows: bool, separator: str
) -> TextLayout:
    """For text in UTF-8 whose comments are blanked.

    Args:
        content: The whole file.
        header: Whether it has one, if that is known.
        keeps_rows: Whether the caller counts rows, so that a doubtful header must stay a row.
        separator: Empty unless it is known.
    """
    sample = sample_of(content)
    separator = separator or _separator(sample)
    lines = list(lines_of(sample, separator))
    shape = _Shape(lines)
    headings, rows = _below_headings(_skip_preamble(lines, shape), shape)
    names = [] if header is False else _names(headings, rows, shape)
    doubt = ""
    if header is None and not names:
        are_digits = all(cell.isdigit() for cell in shape.readings(rows[0]))
        header = _counts_columns(rows[0]) and not (shape.are_whole and are_digits)
        if not header:
            has_word = any(map(is_label, shape.readings(rows[0])))
            header, is_doubtful = (_words_as_names if has_word else _numbers_as_names)(rows, shape)
            is_doubtful = is_doubtful or (header and keeps_rows)
            header = header and not keeps_rows
            how = "names the columns" if header else "is read as a row, but may be a header"
            what = "has both words and numbers" if has_word else "is whole numbers"
            doubt = f"line {rows[0].first}, which {what}, {how}" * is_doubtful
    header_line = next((line.first for line in headings if line.cells == names), 0)
    if header and not names:
        header_line = rows[0].first
        names = rows[0].cells
        rows = rows[1:]
    if not rows:
        raise InputError("has a header, but no rows below it")
    for line in headings:
        if not (doubt or names) and all(map(is_reading, line.cells)):
            doubt = f"line {line.first} has another length than the rows, and is read as a title"
    width = max(shape.cells, Line(0, 0, names).width)
    decimal = _decimal(content, rows[:_TYPICAL_LINES] + rows[-_TYPICAL_LINES:], separator)
    return TextLayout(separator, decimal, names, rows[0].first - 1, width, doubt, header_line)
