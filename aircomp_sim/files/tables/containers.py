"""The files that hold tables: plain and packed text, Excel workbooks, and Parquet."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from aircomp_sim.core.errors import InputError, import_extra
from aircomp_sim.files import foreign
from aircomp_sim.files.faults import OutOfMemoryError, check_fits_in_memory, parsing
from aircomp_sim.files.readers.octave_text_files import is_octave_text
from aircomp_sim.files.tables.table import Table
from aircomp_sim.files.tables.text import BYTES_PER_BYTE, is_text, text_table
from aircomp_sim.host import interrupts
from aircomp_sim.host.memory import available_memory

Tables = dict[str, Table | InputError]
"""A file's tables by name. One sheet's fault leaves the others usable."""

_STEP = 2**22  # bytes that are unpacked at a time
_ENOUGH_TO_JUDGE = 2**26  # bytes, after which the rest is taken to be packed as tightly
_BYTES_PER_XML_BYTE = 10
_BYTES_PER_PARQUET_CELL = 16
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


def only_member(archive: zipfile.ZipFile) -> str | None:
    """Its one file, if it has no other. macOS adds a folder of its own."""
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    return names[0] if len(names) == 1 else None


def _unzipped(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    return archive.open(str(only_member(archive)))


PACKINGS: dict[bytes, tuple[Callable[[IO[bytes]], Any], str]] = {
    b"\x1f\x8b": (gzip.open, "gzip. Unpack it: gunzip -c FILE > H"),
    b"BZh": (bz2.open, "bzip2. Unpack it: bunzip2 -c FILE > H"),
    b"\xfd7zXZ": (lzma.open, "xz. Unpack it: unxz -c FILE > H"),
    b"PK\x03": (_unzipped, "ZIP. Unpack it: unzip FILE"),
}
"""By a file's first bytes: how to open it, and what to tell a user if it holds no table."""


def _too_large(size: float, room: float) -> OutOfMemoryError:
    return OutOfMemoryError(
        f"unpacks to {size / 1e9:.2g} GB or more, but the memory that is free holds a table of "
        f"{room / 1e9:.2g} GB. Save the part that you need, or an array as .npy or HDF5"
    )


def plain_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """The table in a text file."""
    check_fits_in_memory(BYTES_PER_BYTE * path.stat().st_size // 2)
    return {"table": text_table(path.read_bytes(), header, keeps_rows, path=path)}


def packed_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """The same in one of the PACKINGS."""
    room = available_memory() / BYTES_PER_BYTE
    content = io.BytesIO()
    with path.open("rb") as file, parsing(*_DAMAGE, RuntimeError):
        head = file.peek(8)
        unpack, advice = next(v for start, v in PACKINGS.items() if head.startswith(start))
        with unpack(file) as inner:
            head = inner.read(4096)
            if not is_text(head) or is_octave_text(head) or head.startswith(b"MATLAB"):
                raise InputError(f"holds no table of text, and is compressed with {advice}")
            foreign.refuse_by_head(Path(path.stem), head)
            content.write(head)
            while content.write(inner.read(_STEP)):
                interrupts.checkpoint()
                size = content.tell()
                likely = size * path.stat().st_size / file.tell() * (size >= _ENOUGH_TO_JUDGE)
                if (least := max(size, likely / 2)) > room:
                    raise _too_large(least, room)
    return {"table": text_table(content.getvalue(), header, keeps_rows)}


def workbook_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Each sheet that is not empty. It has titles and remarks as text has, so it becomes text."""
    import pandas as pd

    import_extra("openpyxl", "tables")
    with parsing(*_DAMAGE), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > (room := available_memory() / _BYTES_PER_XML_BYTE):
        raise _too_large(size, room)
    with (
        parsing(*_DAMAGE, ValueError, LookupError, SyntaxError, TypeError),
        path.open("rb") as file,
    ):
        sheets = pd.read_excel(file, None, header=None, dtype=object, engine="openpyxl")
    tables: Tables = {}
    for name, sheet in sheets.items():
        if not sheet.empty:
            text = sheet.to_csv(sep=";", header=False, index=False, lineterminator="\n")
            try:
                tables[str(name)] = text_table(text.encode(), header, keeps_rows, ";")
            except InputError as error:
                tables[str(name)] = error
    return tables


def parquet_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Its columns always have names. An index that has one comes first, as pandas shows it."""
    arrow, parquet = (import_extra(name, "tables") for name in ("pyarrow", "pyarrow.parquet"))
    with parsing(arrow.ArrowException, ValueError, LookupError), parquet.ParquetFile(path) as file:
        about = file.metadata
        stored = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        size = max(stored, 8 * about.num_rows * about.num_columns)
        if size > (room := available_memory() * 4 / _BYTES_PER_PARQUET_CELL):
            raise _too_large(size, room)
        frame = file.read().to_pandas()
    with suppress(ValueError):  # a column has the index's name already
        frame = frame.reset_index(drop=not any(frame.index.names))
    if frame.empty:
        raise InputError("is a Parquet table without rows")
    return {"table": Table(frame, list(map(str, frame.columns)), has_header=True)}
