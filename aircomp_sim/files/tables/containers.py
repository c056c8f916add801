"""Opens the files that hold tables: plain or compressed text, Excel workbooks and Parquet.

`files/formats.py` picks one of the four readers here. Each takes a path, and the arguments `header`
and `keeps_rows` of `layout.guess_layout`. Each refuses a file that would not fit in memory.
"""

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
from aircomp_sim.files.faults import OutOfMemoryError, check_fits_in_memory, translate_parser_errors
from aircomp_sim.files.readers.octave_text_files import is_octave_text
from aircomp_sim.files.tables.table import Table
from aircomp_sim.files.tables.text import MEMORY_PER_TEXT_BYTE, is_text, read_text_table
from aircomp_sim.host import interrupts
from aircomp_sim.host.memory import available_memory

Tables = dict[str, Table | InputError]
"""A file's tables by name. An unreadable sheet maps to its error, so the others stay usable."""

_UNPACK_BYTES = 2**22  # bytes that are unpacked at a time
_BYTES_BEFORE_EXTRAPOLATING = 2**26  # unpacked bytes, after which the compression ratio is trusted
_BYTES_PER_XML_BYTE = 10  # memory needed to read a workbook, for each byte of its unpacked XML
_BYTES_PER_PARQUET_BYTE = 4  # memory allowed for reading, for each byte of the unpacked table
_DAMAGE_ERRORS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


def find_only_member(archive: zipfile.ZipFile) -> str | None:
    """Returns the name of an archive's only file, or None. The folder macOS adds is ignored."""
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    return names[0] if len(names) == 1 else None


def _open_zip_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    return archive.open(str(find_only_member(archive)))


COMPRESSIONS: dict[bytes, tuple[Callable[[IO[bytes]], Any], str]] = {
    b"\x1f\x8b": (gzip.open, "gzip. Unpack it: gunzip -c FILE > H"),
    b"BZh": (bz2.open, "bzip2. Unpack it: bunzip2 -c FILE > H"),
    b"\xfd7zXZ": (lzma.open, "xz. Unpack it: unxz -c FILE > H"),
    b"PK\x03": (_open_zip_member, "ZIP. Unpack it: unzip FILE"),
}
"""Maps a compressed file's first bytes to its opener, and to advice in case it holds no table."""


def _make_size_error(size: float, max_size: float) -> OutOfMemoryError:
    """Returns the error for a table that is too large. Both sizes are in bytes."""
    return OutOfMemoryError(
        f"unpacks to {size / 1e9:.2g} GB or more, but the memory that is free holds a table of "
        f"{max_size / 1e9:.2g} GB. Save the part that you need, or an array as .npy or HDF5"
    )


def read_plain_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Reads the one table in a text file."""
    check_fits_in_memory(MEMORY_PER_TEXT_BYTE * path.stat().st_size // 2)
    return {"table": read_text_table(path.read_bytes(), header, keeps_rows, path=path)}


def read_compressed_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Reads the one table in a text file that is compressed in one of the `COMPRESSIONS`."""
    max_size = available_memory() / MEMORY_PER_TEXT_BYTE
    content = io.BytesIO()
    with path.open("rb") as file, translate_parser_errors(*_DAMAGE_ERRORS, RuntimeError):
        head = file.peek(8)
        unpack, advice = next(
            entry for magic, entry in COMPRESSIONS.items() if head.startswith(magic)
        )
        with unpack(file) as inner:
            head = inner.read(4096)
            if not may_be_text_table(head):
                raise InputError(f"holds no table of text, and is compressed with {advice}")
            foreign.refuse_by_head(Path(path.stem), head)
            content.write(head)
            while content.write(inner.read(_UNPACK_BYTES)):
                interrupts.checkpoint()
                size = content.tell()
                least_size: float = size
                if size >= _BYTES_BEFORE_EXTRAPOLATING:
                    extrapolated_size = size * path.stat().st_size / file.tell()
                    least_size = max(size, extrapolated_size / 2)  # the rest may compress less
                if least_size > max_size:
                    raise _make_size_error(least_size, max_size)
    return {"table": read_text_table(content.getvalue(), header, keeps_rows)}


def read_workbook_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Reads each sheet of an Excel workbook that is not empty.

    A sheet can have titles and remarks just as a text table can, so it is parsed as CSV text.
    """
    import pandas as pd

    import_extra("openpyxl", "tables")
    with translate_parser_errors(*_DAMAGE_ERRORS), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    max_size = available_memory() / _BYTES_PER_XML_BYTE
    if size > max_size:
        raise _make_size_error(size, max_size)
    with (
        translate_parser_errors(*_DAMAGE_ERRORS, ValueError, LookupError, SyntaxError, TypeError),
        path.open("rb") as file,
    ):
        sheets = pd.read_excel(file, None, header=None, dtype=object, engine="openpyxl")
    tables: Tables = {}
    for name, sheet in sheets.items():
        if not sheet.empty:
            text = sheet.to_csv(sep=";", header=False, index=False, lineterminator="\n")
            try:
                tables[str(name)] = read_text_table(text.encode(), header, keeps_rows, ";")
            except InputError as error:
                tables[str(name)] = error
    return tables


def read_parquet_tables(path: Path, header: bool | None, keeps_rows: bool) -> Tables:
    """Reads the one table in a Parquet file.

    Its columns always have names, so `header` and `keeps_rows` are not used. A named index becomes
    the first column, as pandas shows it.
    """
    arrow = import_extra("pyarrow", "tables")
    parquet = import_extra("pyarrow.parquet", "tables")
    with (
        translate_parser_errors(arrow.ArrowException, ValueError, LookupError),
        parquet.ParquetFile(path) as file,
    ):
        metadata = file.metadata
        stored_size = sum(
            metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups)
        )
        size = max(stored_size, 8 * metadata.num_rows * metadata.num_columns)
        max_size = available_memory() / _BYTES_PER_PARQUET_BYTE
        if size > max_size:
            raise _make_size_error(size, max_size)
        frame = file.read().to_pandas()
    with suppress(ValueError):  # a column has the index's name already
        frame = frame.reset_index(drop=not any(frame.index.names))
    if frame.empty:
        raise InputError("is a Parquet table without rows")
    return {"table": Table(frame, list(map(str, frame.columns)), has_header=True)}


def may_be_text_table(head: bytes) -> bool:
    """Returns whether a file that begins with `head` is text, and not Octave's or MATLAB's."""
    return is_text(head) and not is_octave_text(head) and not head.startswith(b"MATLAB")
