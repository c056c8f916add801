""".npy, which is read box by box, and .npz, whose arrays are loaded whole."""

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

from aircomp_sim.files.cache import Cache, Shared
from aircomp_sim.files.faults import DamageError, check_fits_in_memory, damaged, parsing
from aircomp_sim.files.stored import Box, Unusable, Variable, numeric, unreadable

try:
    from lzma import LZMAError
except ImportError:  # in a Python built without it, zipfile raises this instead
    LZMAError = RuntimeError  # type: ignore[assignment,misc]

_NPY_FAULTS = (ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError)
ZIP_FAULTS = (*_NPY_FAULTS, zipfile.BadZipFile, zlib.error, LZMAError, RuntimeError)
"""What NumPy and zipfile raise on a damaged .npz file."""

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_LOCKED = Unusable(
    "is encrypted, or compressed in a way that Python cannot read; unpack it, and use the .npy "
    "file inside",
    may_be_meant=True,
)


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any], bool]:
    """The shape, the type, and whether the first axis runs fastest."""
    with parsing(*_NPY_FAULTS):
        short = np.lib.format.read_magic(file)[0] == 1
        read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = read(file)
    needed = file.tell() + prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or (size < needed and not dtype.hasobject):
        raise damaged(f"an array of shape {shape} needs {needed} bytes, not {size}")
    return shape, dtype, is_fortran


def npy_variables(path: Path) -> dict[str, Variable]:
    """The file's one array, under the name "array"."""
    with path.open("rb") as file:
        shape, dtype, is_fortran = _header(file, path.stat().st_size)
        origin = file.tell()

    def in_stored_order(lengths: tuple[int, ...], box: Box) -> NDArray[Any]:
        # A fresh mapping of these rows alone: pages once read do not stay resident, and a large
        # file does not count against `ulimit -v`.
        rows, *rest = box or (slice(0, 1),)
        offset = origin + rows.start * prod(lengths[1:]) * dtype.itemsize
        mapped = np.memmap(path, dtype, "r", offset, (rows.stop - rows.start, *lengths[1:]))
        return np.array(mapped[:, *rest] if box else mapped[0])

    def read(box: Box) -> NDArray[Any]:
        return (
            in_stored_order(shape[::-1], box[::-1]).T if is_fortran else in_stored_order(shape, box)
        )

    return {"array": numeric(shape, dtype, lambda: nullcontext(read))}


def _archive(path: Path) -> zipfile.ZipFile:
    with parsing(*ZIP_FAULTS):
        return zipfile.ZipFile(path)


shared_archive = Shared(_archive)


def npz_variables(path: Path) -> dict[str, Variable]:
    """The archive's arrays."""

    loaded = Cache[NDArray[Any]]()

    def load(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_fits_in_memory(member.file_size)
        with shared_archive(path) as archive, parsing(*ZIP_FAULTS), archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def opened(member: zipfile.ZipInfo) -> nullcontext[Any]:
        array = loaded.get(member.filename, member.file_size, partial(load, member))
        return nullcontext(array.__getitem__)

    def variable(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
        if member.flag_bits & 1 or member.compress_type not in _METHODS:
            return _LOCKED
        try:
            with parsing(*ZIP_FAULTS), archive.open(member) as file:
                return numeric(*_header(file, member.file_size)[:2], partial(opened, member))
        except DamageError as error:
            return unreadable(error)

    with _archive(path) as archive:
        members = (each for each in archive.infolist() if each.filename.endswith(".npy"))
        return {each.filename[:-4]: variable(archive, each) for each in members}
