"""CSV and other tables of numbers in text, which are loaded whole."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.files.faults import check_fits_in_memory, parsing
from aircomp_sim.files.stored import Stored, Variable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
_BYTES_PER_BYTE = 16  # of memory, while each cell is a string of its own
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's error
_DECORATED = re.compile(r"\(?[-+]?\d{1,3}([.,'\s]\d{3})*([.,]\d+)?[-)]?")  # as 1,234.5 or (2.5)
_INDEX = re.compile(r"(?i)index|idx|id|row|n[or]\.?|sample|unnamed: 0")
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average)s?:?")


@dataclass(frozen=True)
class _Line:
    number: int  # in the file, from 1
    cells: list[str]


def _utf_16(head: bytes) -> str | None:
    """The encoding, if it is UTF-16. Without a byte-order mark, every other byte is zero."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for order, character in (("le", rb"[\t\r\n -~]\0"), ("be", rb"\0[\t\r\n -~]")):
        if re.fullmatch(b"(%s)+" % character, head[:128]):
            return f"utf-16-{order}"
    return None


def is_text(head: bytes) -> bool:
    """Whether a file that begins like this can be text."""
    return bool(_utf_16(head)) or not re.search(rb"[\0-\x08\x0e-\x19]", head)


def _decoded(content: bytes) -> str:
    if encoding := _utf_16(content):
        with parsing(UnicodeError):
            return content.decode(encoding)
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        return content.decode("latin-1")  # only labels can need more than ASCII


def _number(cell: str) -> complex | None:
    """The cell's value, NaN if it is marked as missing, or None if it is text."""
    if cell.lower() in _MISSING:
        return np.nan
    text = re.sub(r"\s*([-+])\s*", r"\1", cell.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    text = re.sub(r"(?<=[\d.])[iI](?=\)?$)", "j", text.replace("+-", "-"))
    if "_" in text or text.lower() == "j" or ("(" in text and "j" not in text):
        return None  # which Python would take for a number
    try:
        return complex(text)
    except ValueError:
        return None


def _split(text: str) -> tuple[list[_Line], str]:
    """The lines that hold something, and the delimiter, which the last of them shows."""
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
        if line.strip() and not _COMMENT.match(line)
    ]
    while lines and not lines[-1][1].strip(',;\t" \x1a'):
        lines.pop()
    unquoted = re.sub('"[^"]*"', "", lines[-1][1]).strip(" ") if lines else ""
    delimiter = next((each for each in ";,\t" if each in unquoted), " ")
    if delimiter == "," and re.search(r"\d\t[-+]?\d", unquoted):
        delimiter = "\t"  # the commas are decimal ones

    def cells(line: str) -> list[str]:
        with parsing(csv.Error):
            row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in row]

    return [_Line(number, cells(line)) for number, line in lines], delimiter


def _is_label(cell: str) -> bool:
    return _number(cell) is None and not _DECORATED.fullmatch(cell)


def _label_columns(last: _Line) -> int:
    """How many columns of text, such as dates, come before the numbers."""
    return next((i for i, cell in enumerate(last.cells) if not _is_label(cell)), 0)


def _is_heading(line: _Line, last: _Line) -> bool:
    """Whether it is a title or holds the columns' names, which may be numbers."""
    labels = _label_columns(last)
    are_labels = [_is_label(cell) for cell in line.cells[labels:] if cell.lower() not in _MISSING]
    filled = [cell for cell in line.cells if cell]
    counted = filled[1:] if filled and not labels and _is_label(filled[0]) else filled
    is_pandas = len(counted) > 1 and counted == list(map(str, range(len(counted))))
    is_over_dates = (
        labels and re.search(r"\d", last.cells[0]) and not re.search(r"\d", line.cells[0])
    )
    return bool(
        2 * sum(are_labels) > len(are_labels)
        or not line.cells[labels:]
        or set(filled) <= {"-"}  # empty, or the units of numbers that have none
        or is_over_dates
        or (is_pandas and not all(cell.isdigit() for cell in last.cells))
    )


def _below_headings(lines: list[_Line]) -> tuple[list[str], list[_Line]]:
    """The columns' names, if there are any, and the rows. Below the names, no number is skipped."""
    names: list[str] = []
    for index, line in enumerate(lines):
        has_number = any(
            cell.lower() not in _MISSING and not _is_label(cell) for cell in line.cells
        )
        if not _is_heading(line, lines[-1]) or (names and has_number):
            return names, lines[index:]
        if not names and len(line.cells) == len(lines[-1].cells) and any(line.cells[1:]):
            names = line.cells
    raise InputError("is text, but in no known format: it holds no rows of numbers")


def _check_commas(body: list[_Line], first: int, delimiter: str) -> None:
    """A comma within a number is a decimal one, unless it may group thousands."""
    cells = [cell for line in body for cell in line.cells[first:]]
    with_comma = [
        cell for cell in cells if "," in cell and _number(cell.replace(",", "")) is not None
    ]
    may_group = delimiter != ";" and all(map(_THOUSANDS.fullmatch, with_comma))
    if with_comma and (may_group or any("." in cell for cell in cells)):
        raise InputError(
            f"has the cell {brief(with_comma[0])}, whose comma may be a decimal one or group "
            "thousands. Save the numbers with decimal points and without groups"
        )


def _check_labels(body: list[_Line], columns: int) -> None:
    """Only the last line says which columns are labels, and its text may be a fault."""
    last = body[-1]
    for column, cell in enumerate(last.cells[:columns]):
        if _SUMMARY.fullmatch(cell):
            raise InputError(f"line {last.number} is a row of {cell!r}, not of samples; delete it")
        others = (line.cells[column] for line in body if column < len(line.cells))
        if any(not _is_label(each) and each.lower() not in _MISSING for each in others):
            raise InputError(f"line {last.number}, column {column + 1}: {brief(cell)} is no number")


def _remark_columns(body: list[_Line], width: int) -> int:
    """How many columns at the end have words and no digit. A spreadsheet's #REF! is no word."""
    for count in range(width - 1):
        cells = {line.cells[-1 - count] for line in body if len(line.cells) == width}
        words = [cell for cell in cells if cell.lower() not in _MISSING]
        if not words or any(re.search(r"^#|\d", cell) or not _is_label(cell) for cell in words):
            return count
    return width - 1


def _values(line: _Line, first: int, stop: int, width: int) -> list[complex]:
    if len(line.cells) != width:
        raise InputError(
            f"is no table: line {line.number} has {len(line.cells)} cells, and the last {width}"
        )
    values = []
    for column, cell in enumerate(line.cells[first:stop], first + 1):
        if (value := _number(cell)) is None:
            raise InputError(f"line {line.number}, column {column}: {brief(cell)} is no number")
        values.append(value)
    return values


def _is_index(table: NDArray[Any], name: str) -> bool:
    """Whether the first column counts the rows, and its name or complex neighbours confirm it."""
    first, others = table[:, 0], table[:, 1:]
    counts = len(table) > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    is_confirmed = _INDEX.fullmatch(name) or others.imag.any(0).all()
    return bool(others.size and counts and is_confirmed)


def _doubts(table: NDArray[Any], has_heading: bool) -> Iterator[str]:
    """Numbers that were kept, though they look like labels."""
    if len(table) < 4 or table.shape[1] < 2 or not np.isfinite(table).all():
        return
    steps = np.diff(table[:, 0].real)
    if (steps > 0).all() and (len(steps) > 8 or np.allclose(steps, steps[0], rtol=1e-3, atol=0)):
        yield 'the first column only rises; if it is an index or a time, give select = { 1 = "1:" }'
    is_whole = (table == table.round()).all(1)
    if not has_heading and is_whole[0] and not is_whole[1:].any():
        yield 'only the first row is whole numbers; if it is a header, give select = { 0 = "1:" }'


def text_variables(path: Path) -> dict[str, Variable]:
    """The file's numbers [row, column] under the name "table", without headings and labels."""
    check_fits_in_memory(_BYTES_PER_BYTE * path.stat().st_size // 2)
    lines, delimiter = _split(_decoded(path.read_bytes()))
    names, body = _below_headings(lines)
    width, first = len(body[-1].cells), _label_columns(body[-1])
    _check_labels(body, first)
    if not first and width > 1 and names and not names[0]:
        first = 1  # the index of pandas and R
    _check_commas(body, first, delimiter)
    stop = max(width - _remark_columns(body, width), first + 1)
    with np.errstate(all="ignore"):
        table = np.array([_values(line, first, stop, width) for line in body], complex)
        if table.shape[1] > 1 and stop == width and not any(line.cells[-1] for line in lines):
            table = table[:, :-1]  # each line ends in a delimiter
        if not first and _is_index(table, names[0] if names else "?"):
            table = table[:, 1:]
        is_complex, doubts = bool(table.imag.any()), tuple(_doubts(table, bool(names)))
    stored = Stored(table.shape, is_complex, lambda: nullcontext(table.__getitem__), doubts=doubts)
    return {"table": stored}
