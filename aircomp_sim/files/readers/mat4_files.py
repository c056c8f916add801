"""Reads MATLAB v4 files, in which every variable is a matrix.

The headers are parsed here. SciPy loads a variable whole, once its header is known to fit the file.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from aircomp_sim.files.cache import LruCache
from aircomp_sim.files.faults import (
    build_damage_error,
    check_fits_in_memory,
    translate_parser_errors,
)
from aircomp_sim.files.stored import EMPTY, SPARSE, TEXT, StoredArray, Variable

_HEADER_BYTES = 20  # five 32-bit integers, which the variable's name follows
_MAX_NAME_BYTES = 256

# The decimal digits of a header's type code give the byte order (thousands), the precision (tens)
# and the matrix type (ones).
_BYTES_BY_PRECISION = (8, 4, 4, 2, 2, 1)
_NUMERIC_TYPE = 0
_TEXT_TYPE = 1
_SPARSE_TYPE = 2
_UNUSABLE_BY_TYPE = {_TEXT_TYPE: TEXT, _SPARSE_TYPE: SPARSE}


@dataclass(frozen=True)
class _Header:
    """The header of one variable. `size` counts the bytes of the header, name and data."""

    name: str
    matrix_type: int
    shape: tuple[int, int]
    is_complex: bool
    size: int


def _parse_header(head: bytes) -> _Header | None:
    """Returns the header with which these bytes begin, or None if they hold no plausible one."""
    if len(head) <= _HEADER_BYTES:
        return None
    for byte_order, thousands in (("<", 0), (">", 1000)):
        code, rows, columns, imag_flag, name_bytes = struct.unpack_from(f"{byte_order}5I", head)
        precision, matrix_type = divmod(code - thousands, 10)
        name, terminator, _ = head[_HEADER_BYTES : _HEADER_BYTES + name_bytes].partition(b"\0")
        is_known_type = 0 <= precision < len(_BYTES_BY_PRECISION) and matrix_type <= _SPARSE_TYPE
        if is_known_type and imag_flag <= 1 and name and terminator:
            # A sparse matrix keeps its imaginary part in one of its columns.
            parts = 2 if imag_flag and matrix_type != _SPARSE_TYPE else 1
            data_bytes = rows * columns * parts * _BYTES_BY_PRECISION[precision]
            size = _HEADER_BYTES + name_bytes + data_bytes
            shape = rows, columns
            return _Header(name.decode("latin-1"), matrix_type, shape, bool(imag_flag), size)
    return None


def is_mat4(head: bytes) -> bool:
    """Returns whether a file begins with a plausible variable, as the format has no signature."""
    return _parse_header(head) is not None


def _read_headers(path: Path) -> Iterator[tuple[int, _Header]]:
    """Yields each variable's offset in the file, in bytes, and its header."""
    offset = 0
    file_size = path.stat().st_size
    with path.open("rb") as file:
        while offset < file_size:
            file.seek(offset)
            header = _parse_header(file.read(_HEADER_BYTES + _MAX_NAME_BYTES))
            if header is None or offset + header.size > file_size:
                raise build_damage_error(f"no whole variable begins at byte {offset}")
            yield offset, header
            offset += header.size


def _load_matrix(path: Path, offset: int, header: _Header) -> NDArray[Any]:
    """Loads one variable, by giving SciPy its bytes as a file of their own."""
    from scipy.io.matlab import MatReadError, loadmat

    check_fits_in_memory(2 * header.size)
    with (
        path.open("rb") as file,
        translate_parser_errors(ValueError, TypeError, KeyError, MatReadError),
    ):
        file.seek(offset)
        # SciPy needs 128 bytes to detect the version. It never parses the padding, because it stops
        # at the variable that it is asked for.
        buffer = io.BytesIO(file.read(header.size).ljust(128, b"\0"))
        values: NDArray[Any] = loadmat(buffer, variable_names=[header.name])[header.name]
    return values


def list_mat4_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in a MATLAB v4 file by name."""
    cache = LruCache[NDArray[Any]]()

    def open_matrix(offset: int, header: _Header) -> nullcontext[Any]:
        matrix = cache.get(offset, header.size, partial(_load_matrix, path, offset, header))
        return nullcontext(matrix.__getitem__)

    def build_variable(offset: int, header: _Header) -> Variable:
        if header.matrix_type != _NUMERIC_TYPE:
            return _UNUSABLE_BY_TYPE[header.matrix_type]
        if 0 in header.shape:
            return EMPTY
        return StoredArray(header.shape, header.is_complex, partial(open_matrix, offset, header))

    return {header.name: build_variable(offset, header) for offset, header in _read_headers(path)}
