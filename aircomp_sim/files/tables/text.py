"""Reads a text table, such as a CSV file, from its bytes.

The text is converted to UTF-8 and cleared of comments, `layout.py` guesses how it is written, and
pandas parses the rows. Lines that are dropped are made blank and not removed, so that messages can
give the line numbers of the original file.
"""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import check_fits_in_memory, translate_parser_errors
from aircomp_sim.files.tables.cells import MISSING, SPREADSHEET_ERROR, is_missing, is_reading
from aircomp_sim.files.tables.layout import Line, TextLayout, guess_layout, split_lines, take_sample
from aircomp_sim.files.tables.table import Table

MEMORY_PER_TEXT_BYTE = 20
"""The bytes of memory that reading needs per byte of text, in the worst case of 1-digit numbers."""

_POSSIBLE_COMMENT = re.compile(rb"\n[ \t]*+[#%][^\n]*")
_EMPTY_ROW_BYTES = b',;|\t" \r\n\x1a'  # \x1a is the end-of-file mark of DOS


def _detect_utf_16(head: bytes) -> str | None:
    """Returns the codec's name if a file that begins with `head` is in UTF-16, or else None.

    Without a byte-order mark, UTF-16 is recognised by a zero in every other byte.
    """
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for order, character in (("le", rb"[\t\r\n -~]\0"), ("be", rb"\0[\t\r\n -~]")):
        if re.fullmatch(b"(%s)+" % character, head[:128]):
            return f"utf-16-{order}"
    return None


def is_text(head: bytes) -> bool:
    """Returns whether a file that begins with `head` can be text."""
    return bool(_detect_utf_16(head)) or not re.search(rb"[\0-\x08\x0e-\x19]", head[:128])


def _convert_to_utf_8(content: bytes) -> bytes:
    """Returns the text in UTF-8, without a byte-order mark or the line ends of classic Mac OS."""
    if encoding := _detect_utf_16(content):
        with translate_parser_errors(UnicodeError):
            content = content.decode(encoding).encode()
    elif not content.isascii():
        try:
            content.decode()
            content = content.removeprefix(codecs.BOM_UTF8)
        except UnicodeError:  # if Windows-1252 is the wrong guess, only labels are affected
            content = content.decode("cp1252", "replace").encode()
    if b"\0" in content:  # pandas would silently end the cell there
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(f"line {line} has a zero byte, as a logger leaves when it loses power")
    is_old_mac = re.search(rb"\r[^\n]", take_sample(content))
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if is_old_mac else content


def _extract_comments(content: bytes) -> tuple[bytes, list[bytes]]:
    """Returns the text with its comment lines made blank, and the comments.

    A comment starts with # or %. A row that starts with a spreadsheet's #N/A or #DIV/0! is kept.
    """
    comments = []

    def blank_if_comment(match: re.Match[bytes]) -> bytes:
        first, *others = re.split(r"[,;|\s]+", match[0].decode().strip())
        is_row = bool(SPREADSHEET_ERROR.fullmatch(first))
        if is_row and first.endswith("#"):  # ### starts a row only if numbers follow it
            is_row = bool(others) and all(is_reading(cell) or is_missing(cell) for cell in others)
        if is_row or is_missing(first):
            return match[0]
        comments.append(match[0].strip().lstrip(b"#% \t"))
        return b"\n"

    last_mark = max(content.rfind(b"#"), content.rfind(b"%"))
    if last_mark < 0:
        return content, comments
    # Most comments stand at the top, so the search stops after the last line that can be one.
    stop = content.find(b"\n", last_mark)
    if stop < 0:
        stop = len(content)
    head = _POSSIBLE_COMMENT.sub(blank_if_comment, b"\n" + content[:stop])[1:]
    if comments:
        content = b"".join([head, memoryview(content)[stop:]])
    return content, comments


def _strip_empty_rows(content: bytes) -> bytes:
    """Removes the rows of nothing but separators with which spreadsheets end a table."""
    end = len(content)
    while end:  # goes backwards in small steps, to avoid copying a large file
        start = max(0, end - 4096)
        tail = content[start:end].rstrip(_EMPTY_ROW_BYTES)
        if tail:
            end = content.find(b"\n", start + len(tail))
            break
        end = start
    has_no_empty_rows = end in (-1, len(content) - 1)
    return content.rstrip(b"\x1a") if has_no_empty_rows else content[: end + 1]


def _find_names_in_comments(comments: list[bytes], layout: TextLayout) -> list[str]:
    """Returns column names from a comment, as NumPy and many loggers write them, or []."""
    for comment in comments[: layout.skipped_lines]:
        for line in split_lines(comment, layout.separator):
            names_each_column = line.width == layout.width == len(set(line.cells))
            if names_each_column and not any(map(is_reading, line.cells)):
                return line.cells
    return []


def _split_rows(content: bytes, layout: TextLayout) -> Iterator[Line]:
    """Yields the data rows, split into cells."""
    lines = split_lines(content, layout.separator)
    return (line for line in lines if line.first > layout.skipped_lines)


def _find_ragged_rows(
    content: bytes, layout: TextLayout, too_long: bool
) -> Iterator[tuple[int, str]]:
    """Yields the index of each row with too many cells (or too few), and an error message.

    This splits the whole file in Python. It is slow, so call it only if such a row is suspected.
    """
    ragged = []  # the row's index, its line number and its number of cells
    first_row = (0, 0)  # the line number and the number of cells
    last_row = (0, 0)
    for row, line in enumerate(_split_rows(content, layout)):
        last_row = (line.first, len(line.cells))
        if row == 0:
            first_row = last_row
        is_ragged = line.width > layout.width if too_long else len(line.cells) < layout.width
        if is_ragged:
            ragged.append((row, last_row))

    def describe(ragged_row: tuple[int, int]) -> str:
        """Compares a row with the last one. The last row itself is compared with the first."""
        line_number, cells = first_row if ragged_row == last_row else ragged_row
        return f"is no table: line {line_number} has {cells} cells, and the last {last_row[1]}"

    return ((row, describe(ragged_row)) for row, ragged_row in ragged)


def _skip_lines(content: bytes, count: int) -> io.BytesIO:
    """Returns the text as a file object that is positioned after `count` lines."""
    file = io.BytesIO(content)
    for _ in range(count):
        file.readline()
    return file


def _can_read_original(content: bytes, original: bytes, layout: TextLayout) -> bool:
    """Returns whether pandas would find the same rows in the original file as in `content`.

    Reading from the file is faster, because pandas then uses several cores.
    """
    content_start = _skip_lines(content, layout.skipped_lines).tell()
    original_start = _skip_lines(original, layout.skipped_lines).tell()
    preamble = original[:original_start]
    has_unclosed_quote = any(line.count(b'"') % 2 for line in preamble.split(b"\n"))
    if has_unclosed_quote:
        return False
    if content is original:
        return True
    is_as_long = len(content) - content_start == len(original) - original_start
    has_same_rows = is_as_long and original.endswith(memoryview(content)[content_start:])
    return has_same_rows and preamble.removeprefix(codecs.BOM_UTF8).isascii()


def _remove_repeated_headers(content: bytes, layout: TextLayout) -> bytes:
    """Blanks the header where it occurs again, as after a logger's restart or in joined files."""
    if not layout.header_line:
        return content
    header = _skip_lines(content, layout.header_line - 1).readline().rstrip(b"\r\n")
    start = _skip_lines(content, layout.skipped_lines).tell()
    if not re.search(rb"[A-Za-z]", header) or content.find(b"\n" + header, start) < 0:
        return content
    repeated_header = re.compile(rb"\n" + re.escape(header) + rb"(?=\r?\n|\r?\Z)")
    return content[:start] + repeated_header.sub(b"\n", memoryview(content)[start:])


def _read_csv(
    content: bytes, layout: TextLayout, path: Path | None, column_count: int, **options: Any
) -> Any:
    """Reads the data rows into a pandas DataFrame, from `path` if given or else from `content`."""
    import pandas as pd

    # Before version 3.1, pandas' fast parser can get the last bit of a float wrong.
    is_exact = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
    return pd.read_csv(
        path or _skip_lines(content, layout.skipped_lines),
        skiprows=layout.skipped_lines if path else 0,
        compression=None,
        sep=r"\s+" if layout.separator == " " else layout.separator,
        decimal=layout.decimal,
        header=None,
        names=range(column_count),
        index_col=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=sorted(MISSING),
        **({} if is_exact else {"float_precision": "round_trip"}),
        **options,
    )


def _read_as_text(content: bytes, layout: TextLayout, column_count: int, index: int) -> Any:
    """Reads one column into a pandas Series of text, without parsing its numbers."""
    import pandas as pd

    read = partial(_read_csv, content, layout, None, column_count, dtype={index: object})
    try:
        return read(usecols=[index])[index]
    except pd.errors.ParserError:  # pandas does not pad short rows if it reads only some columns
        return read()[index]


def _read_frame(content: bytes, layout: TextLayout, path: Path | None) -> Any:
    """Reads the data rows into a pandas DataFrame that is wide enough for the longest of them."""
    import pandas as pd

    read = partial(_read_csv, content, layout, path)
    sampled_lengths = (len(line.cells) for line in _split_rows(take_sample(content), layout))
    with translate_parser_errors(ValueError, OverflowError):
        try:
            return read(max(layout.width, *sampled_lengths))
        except pd.errors.ParserError:  # some row is longer than those in the sample
            for _, message in _find_ragged_rows(content, layout, too_long=True):
                raise InputError(message) from None
            all_lengths = (len(line.cells) for line in _split_rows(content, layout))
            return read(max(layout.width, *all_lengths))


def read_text_table(
    original: bytes,
    header: bool | None,
    keeps_rows: bool,
    separator: str = "",
    path: Path | None = None,
) -> Table:
    """Parses a text table.

    Args:
        original: The text as it is stored, in UTF-8, UTF-16 or Windows-1252.
        header: Whether the table has a header, or None to guess.
        keeps_rows: Whether a first row that only seems to be a header must stay a row.
        separator: The separator if it is known, or "" to guess.
        path: The file that holds exactly these bytes, if there is one.

    Raises:
        InputError: If the text has no rows of numbers, or a row has too many cells.
    """
    check_fits_in_memory(MEMORY_PER_TEXT_BYTE * len(original) // 2)
    content, comments = _extract_comments(_convert_to_utf_8(original))
    content = _strip_empty_rows(content)
    layout = guess_layout(content, header, keeps_rows, separator)
    content = _remove_repeated_headers(content, layout)
    if not _can_read_original(content, original, layout):
        path = None
    frame = _read_frame(content, layout, path)
    has_surplus_cells = frame.iloc[:, layout.width :].notna().to_numpy().any()
    if has_surplus_cells:
        for _, message in _find_ragged_rows(content, layout, too_long=True):
            raise InputError(message)
    names = layout.names
    if not names and header is not False:
        names = _find_names_in_comments(comments, layout)
    padded_names = [*names, *[""] * layout.width]

    def locate_row(row: int) -> str:
        lines = islice(_split_rows(content, layout), row, None)
        return next((f"line {line.first}" for line in lines), f"row {row}")

    return Table(
        frame=frame.iloc[:, : layout.width],
        names=padded_names[: layout.width],
        has_header=bool(layout.names),
        decimal=layout.decimal,
        locate_row=locate_row,
        find_short_rows=partial(_find_ragged_rows, content, layout, too_long=False),
        is_aligned=layout.separator != " ",
        header_warning=layout.header_warning,
        read_as_text=partial(_read_as_text, content, layout, frame.shape[1]),
    )
