"""Reads NumPy's files. An array in a .npz file is loaded whole, and a .npy file only in parts.

Such a part is a `Box`: one slice for each axis, without a step.
"""

import tokenize
import zipfile
import zlib
from contextlib import nullcontext
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.cache import LruCache, SharedOpener
from aircomp_sim.files.faults import (
    DamageError,
    build_damage_error,
    check_fits_in_memory,
    translate_parser_errors,
)
from aircomp_sim.files.stored import (
    Box,
    Shape,
    UnusableVariable,
    Variable,
    build_array_variable,
    build_damaged_variable,
)

try:
    from lzma import LZMAError
except ImportError:  # In a Python that was built without lzma, zipfile raises RuntimeError instead.
    LZMAError = RuntimeError  # type: ignore[assignment,misc]

# The header is a Python literal, so a damaged one can also raise the errors of Python's parser.
_NPY_ERRORS = (ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError)
ZIP_ERRORS = (*_NPY_ERRORS, zipfile.BadZipFile, zlib.error, LZMAError, RuntimeError)
"""The exceptions that NumPy and zipfile raise on a damaged .npz file."""

_KNOWN_COMPRESSIONS = (
    zipfile.ZIP_STORED,
    zipfile.ZIP_DEFLATED,
    zipfile.ZIP_BZIP2,
    zipfile.ZIP_LZMA,
)
_ENCRYPTED_FLAG = 0x1  # among the flag bits of a ZIP archive's member
_UNREADABLE_MEMBER = UnusableVariable(
    "is encrypted, or compressed in a way that Python cannot read; unpack it, and use the .npy "
    "file inside",
    may_hold_numbers=True,  # so it counts as a likely candidate for the wanted array
)


def _read_header(file: IO[bytes], file_size: int) -> tuple[Shape, np.dtype[Any], bool]:
    """Returns a .npy file's shape, its type, and whether its first axis runs fastest.

    Raises:
        DamageError: If the header is damaged, or the array does not fit into `file_size` bytes.
    """
    with translate_parser_errors(*_NPY_ERRORS):
        major_version, _ = np.lib.format.read_magic(file)
        if major_version == 1:
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:  # Version 3 differs from version 2 only in the encoding of field names.
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
    needed_bytes = file.tell() + prod(shape) * dtype.itemsize
    is_truncated = file_size < needed_bytes and not dtype.hasobject
    if min(shape, default=0) < 0 or is_truncated:
        raise build_damage_error(
            f"an array of shape {shape} needs {needed_bytes} bytes, not {file_size}"
        )
    return shape, dtype, is_fortran


def list_npy_variables(path: Path) -> dict[str, Variable]:
    """Returns the one array in a .npy file, under the name "array"."""
    with path.open("rb") as file:
        shape, dtype, is_fortran = _read_header(file, path.stat().st_size)
        data_offset = file.tell()

    def read_row_major(lengths: Shape, box: Box) -> NDArray[Any]:
        # Only these rows are mapped, and afresh for each read. So pages that were read do not stay
        # resident, and a large file does not count against `ulimit -v`.
        rows, *inner_box = box or (slice(0, 1),)  # A scalar's box is empty.
        offset = data_offset + rows.start * prod(lengths[1:]) * dtype.itemsize
        mapped = np.memmap(path, dtype, "r", offset, (rows.stop - rows.start, *lengths[1:]))
        return np.array(mapped[:, *inner_box] if box else mapped[0])

    def read(box: Box) -> NDArray[Any]:
        if is_fortran:
            return read_row_major(shape[::-1], box[::-1]).T
        return read_row_major(shape, box)

    return {"array": build_array_variable(shape, dtype, lambda: nullcontext(read))}


def _open_archive(path: Path) -> zipfile.ZipFile:
    with translate_parser_errors(*ZIP_ERRORS):
        return zipfile.ZipFile(path)


open_shared_archive = SharedOpener(_open_archive)
"""Opens an archive, or reuses it if it is open already, so that its directory is read only once."""


def list_npz_variables(path: Path) -> dict[str, Variable]:
    """Returns the arrays in a .npz file by name."""
    cache = LruCache[NDArray[Any]]()

    def load_member(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_fits_in_memory(member.file_size)
        with (
            open_shared_archive(path) as archive,
            translate_parser_errors(*ZIP_ERRORS),
            archive.open(member) as file,
        ):
            return np.lib.format.read_array(file, allow_pickle=False)

    def open_member(member: zipfile.ZipInfo) -> nullcontext[Any]:
        array = cache.get(member.filename, member.file_size, partial(load_member, member))
        return nullcontext(array.__getitem__)

    def build_variable(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
        if member.flag_bits & _ENCRYPTED_FLAG or member.compress_type not in _KNOWN_COMPRESSIONS:
            return _UNREADABLE_MEMBER
        try:
            with translate_parser_errors(*ZIP_ERRORS), archive.open(member) as file:
                shape, dtype, _ = _read_header(file, member.file_size)
                return build_array_variable(shape, dtype, partial(open_member, member))
        except DamageError as error:
            return build_damaged_variable(error)

    with _open_archive(path) as archive:
        return {
            member.filename.removesuffix(".npy"): build_variable(archive, member)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
