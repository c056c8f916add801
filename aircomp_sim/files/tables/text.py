"""A table in text, from its bytes."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import check_fits_in_memory, parsing
from aircomp_sim.files.tables.cells import MISSING, SPREADSHEET_ERROR, is_missing, is_reading
from aircomp_sim.files.tables.layout import Line, TextLayout, guess_layout, lines_of, sample_of
from aircomp_sim.files.tables.table import Table

BYTES_PER_BYTE = 20
"""The most memory that reading takes, for each byte of text. That is for numbers of one digit."""

_MARKED_LINE = re.compile(rb"\n[ \t]*+[#%][^\n]*")
_BLANK = b',;|\t" \r\n\x1a'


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
    return bool(_utf_16(head)) or not re.search(rb"[\0-\x08\x0e-\x19]", head[:128])


def _in_utf_8(content: bytes) -> bytes:
    if encoding := _utf_16(content):
        with parsing(UnicodeError):
            content = content.decode(encoding).encode()
    elif not content.isascii():
        try:
            content.decode()
            content = content.removeprefix(codecs.BOM_UTF8)
        except UnicodeError:
            content = content.decode("cp1252", "replace").encode()  # only labels can need it
    if b"\0" in content:  # at which pandas would end the cell
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(f"line {line} has a zero byte, as a logger leaves when it loses power")
    is_old_mac = re.search(rb"\r[^\n]", sample_of(content))
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if is_old_mac else content


def _without_comments(content: bytes) -> tuple[bytes, list[bytes]]:
    """The text line for line, and the comments. A row may begin with a spreadsheet's #N/A."""
    comments = []

    def blanked(match: re.Match[bytes]) -> bytes:
        first, *rest = re.split(r"[,;|\s]+", match[0].decode().strip())
        is_error = SPREADSHEET_ERROR.fullmatch(first) and (first[-1] != "#" or rest)
        is_row = first[-1] != "#" or all(is_reading(c) or is_missing(c) for c in rest)
        if is_missing(first) or (is_error and is_row):
            return match[0]
        comments.append(match[0].strip().lstrip(b"#% \t"))
        return b"\n"

    last = max(content.rfind(b"#"), content.rfind(b"%"))
    if last < 0:
        return content, comments
    stop = content.find(b"\n", last) % (len(content) + 1)  # most comments stand at the top
    start = _MARKED_LINE.sub(blanked, b"\n" + content[:stop])[1:]
    return b"".join([start, memoryview(content)[stop:]]) if comments else content, comments


def _without_empty_end(content: bytes) -> bytes:
    """Spreadsheets end a table with rows of separators alone."""
    end = len(content)
    while end and not (tail := content[max(0, end - 4096) : end].rstrip(_BLANK)):
        end = max(0, end - 4096)
    stop = content.find(b"\n", max(0, end - 4096) + len(tail)) if end else 0
    return content.rstrip(b"\x1a") if stop in (-1, len(content) - 1) else content[: stop + 1]


def _commented_names(comments: list[bytes], layout: TextLayout) -> list[str]:
    """NumPy writes its header as a comment, and so do many loggers."""
    for comment in comments[: layout.skipped]:
        for line in lines_of(comment, layout.separator):
            is_whole = line.width == layout.width == len(set(line.cells))
            if is_whole and not any(map(is_reading, line.cells)):
                return line.cells
    return []


def _rows(content: bytes, layout: TextLayout) -> Iterator[Line]:
    return (line for line in lines_of(content, layout.separator) if line.first > layout.skipped)


def _misfit(line: Line, rows: list[tuple[int, int]]) -> str:
    """`rows` are the first row and the last, each as its line and its cells."""
    (first, cells), (last, in_last) = rows
    if line.first == last and first != last:
        return f"is no table: line {first} has {cells} cells, and the last {in_last}"
    return f"is no table: line {line.first} has {len(line.cells)} cells, and the last {in_last}"


def _misfits(content: bytes, layout: TextLayout, are_long: bool) -> Iterator[tuple[int, str]]:
    """The rows with too many cells, or with too few. It is slow, and so only called on a sign."""
    found = []
    ends = list[tuple[int, int]]()
    for row, line in enumerate(_rows(content, layout)):
        ends[min(row, 1) :] = [(line.first, len(line.cells))]
        if line.width > layout.width if are_long else len(line.cells) < layout.width:
            found.append((row, line._replace(cells=[""] * len(line.cells))))
    return ((row, _misfit(line, [ends[0], ends[-1]])) for row, line in found)


def _below(content: bytes, lines: int) -> io.BytesIO:
    rest = io.BytesIO(content)
    for _ in range(lines):
        rest.readline()
    return rest


def _is_as_stored(content: bytes, stored: bytes, layout: TextLayout) -> bool:
    """Whether pandas finds the same rows in the file itself, which it reads on several cores."""
    ours, theirs = (_below(each, layout.skipped).tell() for each in (content, stored))
    if any(line.count(b'"') % 2 for line in stored[:theirs].split(b"\n")):
        return False
    is_as_long = len(content) - ours == len(stored) - theirs
    is_same = content is stored or (is_as_long and stored.endswith(memoryview(content)[ours:]))
    return is_same and (
        content is stored or stored[:theirs].removeprefix(codecs.BOM_UTF8).isascii()
    )


def _remove_repeated_headers(content: bytes, layout: TextLayout) -> bytes:
    """Blanks the header where it comes again, as after a logger's restart or in joined files."""
    if not layout.header_line:
        return content
    header = _below(content, layout.header_line - 1).readline().rstrip(b"\r\n")
    start = _below(content, layout.skipped).tell()
    if not re.search(rb"[A-Za-z]", header) or content.find(b"\n" + header, start) < 0:
        return content
    again = re.compile(rb"\n" + re.escape(header) + rb"(?=\r?\n|\r?\Z)")
    return content[:start] + again.sub(b"\n", memoryview(content)[start:])


def _read_csv(
    content: bytes, layout: TextLayout, path: Path | None, cells: int, **options: Any
) -> Any:
    """Reads rows of up to so many `cells` into a pandas DataFrame."""
    import pandas as pd

    # Before version 3.1, pandas' fast parser can miss the last bit.
    is_exact = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
    return pd.read_csv(
        path or _below(content, layout.skipped),
        skiprows=layout.skipped if path else 0,
        compression=None,
        sep=r"\s+" if layout.separator == " " else layout.separator,
        decimal=layout.decimal,
        header=None,
        names=range(cells),
        index_col=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=sorted(MISSING),
        **({} if is_exact else {"float_precision": "round_trip"}),
        **options,
    )


def _read_as_text(content: bytes, layout: TextLayout, cells: int, index: int) -> Any:
    import pandas as pd

    read = partial(_read_csv, content, layout, None, cells, dtype={index: object})
    try:
        return read(usecols=[index])[index]
    except pd.errors.ParserError:  # pandas does not pad short rows if it reads only some columns
        return read()[index]


def _frame(content: bytes, layout: TextLayout, path: Path | None) -> Any:
    import pandas as pd

    read = partial(_read_csv, content, layout, path)
    sampled = (len(line.cells) for line in _rows(sample_of(content), layout))
    with parsing(ValueError, OverflowError):
        try:
            return read(max(layout.width, *sampled))
        except pd.errors.ParserError:  # some row is longer
            for _, fault in _misfits(content, layout, are_long=True):
                raise InputError(fault) from None
            return read(max(layout.width, *(len(line.cells) for line in _rows(content, layout))))


def text_table(
    stored: bytes,
    header: bool | None,
    keeps_rows: bool,
    separator: str = "",
    path: Path | None = None,
) -> Table:
    """`path` is the file that has these bytes, if any. See `guess_layout` for the rest."""
    check_fits_in_memory(BYTES_PER_BYTE * len(stored) // 2)
    content, comments = _without_comments(_in_utf_8(stored))
    content = _without_empty_end(content)
    layout = guess_layout(content, header, keeps_rows, separator)
    content = _remove_repeated_headers(content, layout)
    frame = _frame(content, layout, path if _is_as_stored(content, stored, layout) else None)
    if frame.iloc[:, layout.width :].notna().to_numpy().any():
        for _, fault in _misfits(content, layout, are_long=True):
            raise InputError(fault)
    names = layout.names or ([] if header is False else _commented_names(comments, layout))
    names = [*names, *[""] * layout.width]

    def place(row: int) -> str:
        lines = islice(_rows(content, layout), row, None)
        return next((f"line {line.first}" for line in lines), f"row {row}")

    return Table(
        frame.iloc[:, : layout.width],
        names[: layout.width],
        bool(layout.names),
        layout.decimal,
        place,
        partial(_misfits, content, layout, are_long=False),
        layout.separator != " ",
        layout.doubt,
        partial(_read_as_text, content, layout, frame.shape[1]),
    )
