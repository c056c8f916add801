"""Lists the supported file formats, and detects a file's format from its content."""

import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import foreign
from aircomp_sim.files.faults import translate_parser_errors
from aircomp_sim.files.hdf5 import is_hdf5
from aircomp_sim.files.readers.hdf5_arrays import open_shared_hdf5
from aircomp_sim.files.readers.hdf5_files import list_hdf5_variables
from aircomp_sim.files.readers.mat4_files import is_mat4, list_mat4_variables
from aircomp_sim.files.readers.mat5_files import list_mat5_variables
from aircomp_sim.files.readers.mat73_files import list_mat73_variables
from aircomp_sim.files.readers.netcdf_files import list_netcdf_variables
from aircomp_sim.files.readers.numpy_files import (
    list_npy_variables,
    list_npz_variables,
    open_shared_archive,
)
from aircomp_sim.files.readers.octave_hdf5_files import is_octave_hdf5, list_octave_hdf5_variables
from aircomp_sim.files.readers.octave_text_files import is_octave_text, list_octave_text_variables
from aircomp_sim.files.stored import Variable
from aircomp_sim.files.tables import containers
from aircomp_sim.files.tables.text import is_text

_HEAD_BYTES = 4096  # The format is detected from this many bytes at the start of a file.


@dataclass(frozen=True)
class Format:
    """A file format, with the functions that read it.

    Attributes:
        name: The format's name in messages.
        list_variables: Returns a file's variables by name.
        is_matlab: Whether the format follows MATLAB's conventions: it drops trailing axes of length
            1, and joins a struct's name and its fields' names with dots.
        is_read_whole: Whether reading any part of a variable loads all of it into memory.
        keep_open: Returns a context that keeps a file open, so that reading many of its arrays is
            faster.
        tables: For a format of tables, the function that takes the place of `list_variables`. Its
            arguments are the path, the key `header`, and whether the caller selects rows by their
            index, so that a line which may be a header must stay a row.
    """

    name: str
    list_variables: Callable[[Path], dict[str, Variable]] = lambda _: {}
    is_matlab: bool = False
    is_read_whole: bool = False
    keep_open: Callable[[Path], AbstractContextManager[object]] = nullcontext
    tables: Callable[[Path, bool | None, bool], containers.Tables] | None = None


_NPY = Format("NumPy .npy", list_npy_variables)
_NPZ = Format("NumPy .npz", list_npz_variables, is_read_whole=True, keep_open=open_shared_archive)
_HDF5 = Format("HDF5", list_hdf5_variables, keep_open=open_shared_hdf5)
_NETCDF = Format("classic NetCDF", list_netcdf_variables)
_MAT4 = Format("MATLAB v4", list_mat4_variables, is_matlab=True, is_read_whole=True)
_MAT5 = Format("MATLAB v5", list_mat5_variables, is_matlab=True, is_read_whole=True)
_MAT73 = Format("MATLAB v7.3", list_mat73_variables, is_matlab=True, keep_open=open_shared_hdf5)
_OCTAVE_TEXT = Format("Octave text", list_octave_text_variables, is_matlab=True, is_read_whole=True)
OCTAVE_HDF5 = Format(
    "Octave HDF5", list_octave_hdf5_variables, is_matlab=True, keep_open=open_shared_hdf5
)
_CSV = Format("CSV", is_read_whole=True, tables=containers.read_plain_tables)
_PACKED_CSV = Format("packed CSV", is_read_whole=True, tables=containers.read_compressed_tables)
_EXCEL = Format("Excel", is_read_whole=True, tables=containers.read_workbook_tables)
_PARQUET = Format("Parquet", is_read_whole=True, tables=containers.read_parquet_tables)
_ARRAY_FORMATS = (_NPY, _NPZ, _HDF5, _NETCDF, _MAT4, _MAT5, _MAT73, _OCTAVE_TEXT, OCTAVE_HDF5)
_ALL_FORMATS = (*_ARRAY_FORMATS, _CSV, _PACKED_CSV, _EXCEL, _PARQUET)


def _detect_archive_format(path: Path) -> Format:
    """Returns the format of a ZIP archive: an Excel workbook, a packed table, or NumPy's .npz."""
    with translate_parser_errors(zipfile.BadZipFile):
        if not zipfile.is_zipfile(path):
            raise InputError("is truncated: the directory at the end of the archive is missing")
    with open_shared_archive(path) as archive:
        foreign.refuse_by_members(archive.namelist())
        if "xl/workbook.xml" in archive.namelist():
            return _EXCEL
        member = containers.find_only_member(archive)
    return _PACKED_CSV if member and not member.endswith(".npy") else _NPZ


def _detect_by_signature(path: Path, head: bytes) -> Format | None:
    """Returns the format whose signature (magic bytes) the file has, or None if it has none."""
    if head.startswith(b"\x93NUMPY"):
        return _NPY
    if head.startswith((b"PK\x03", b"PK\x05")):
        return _detect_archive_format(path)
    if head.startswith(tuple(containers.COMPRESSIONS)):
        return _PACKED_CSV
    if head.startswith(b"PAR1") and not is_text(head):
        return _PARQUET
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return _NETCDF
    mat_version = head[124:128]  # A MAT-file's header ends with its version and its byte order.
    if mat_version in (b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB 7.3"):
        return _MAT73
    if mat_version in (b"\x00\x01IM", b"\x01\x00MI"):
        return _MAT5
    if head.startswith(b"\x89HDF") or is_hdf5(path):
        return OCTAVE_HDF5 if is_octave_hdf5(path) else _HDF5
    return None


def is_touchstone(path: Path) -> bool:
    """Returns whether the path is a Touchstone file, which holds no plain array and is refused."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return containers.may_be_text_table(head) and foreign.looks_like_touchstone(path, head)


def detect_format(path: Path) -> Format:
    """Returns a file's format, or raises InputError if the format is unknown or unsupported."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if file_format := _detect_by_signature(path, head):
        return file_format
    if is_octave_text(head):
        return _OCTAVE_TEXT
    foreign.refuse_by_head(path, head)
    if len(head) < 8 or (head.startswith(b"MATLAB") and len(head) < 128):
        raise InputError(f"is truncated: it has only {len(head)} bytes")
    if is_mat4(head):
        return _MAT4
    if is_text(head):
        return _CSV
    known = ", ".join(each.name for each in _ALL_FORMATS)
    raise InputError(f"is in no known format. Known: {known}")
