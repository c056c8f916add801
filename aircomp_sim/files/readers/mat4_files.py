"""MATLAB v4. SciPy loads a variable whole, once its header is known to fit the file."""

import io
import struct
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from aircomp_sim.files.cache import Cache
from aircomp_sim.files.faults import check_fits_in_memory, damaged, parsing
from aircomp_sim.files.stored import EMPTY, SPARSE, TEXT, Stored, Variable

_HEADER = 20
_LONGEST_NAME = 256
_WIDTHS = (8, 4, 4, 2, 2, 1)  # bytes, by the type's tens
_OTHER_KINDS = {1: TEXT, 2: SPARSE}  # by its ones


@dataclass(frozen=True)
class _Header:
    name: str
    kind: int
    shape: tuple[int, int]
    is_complex: bool
    size: int  # of the whole variable, in bytes


def _header(head: bytes) -> _Header | None:
    """That of the variable which begins with these bytes, if one can."""
    for order, thousands in (("<", 0), (">", 1000)) if len(head) > _HEADER else ():
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", head)
        precision, kind = divmod(code - thousands, 10)
        name, is_ended, _ = head[_HEADER : _HEADER + length].partition(b"\0")
        if 0 <= precision < len(_WIDTHS) and kind <= 2 and imaginary <= 1 and name and is_ended:
            parts = 1 + (imaginary and kind != 2)  # a sparse matrix has a column for that
            size = _HEADER + length + rows * columns * parts * _WIDTHS[precision]
            return _Header(name.decode("latin-1"), kind, (rows, columns), bool(imaginary), size)
    return None


def is_mat4(head: bytes) -> bool:
    """The format has no signature, so this asks for a plausible first variable."""
    return _header(head) is not None


def _headers(path: Path) -> Iterator[tuple[int, _Header]]:
    at = 0
    size = path.stat().st_size
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            header = _header(file.read(_HEADER + _LONGEST_NAME))
            if header is None or at + header.size > size:
                raise damaged(f"no whole variable begins at byte {at}")
            yield at, header
            at += header.size


def _load(path: Path, at: int, header: _Header) -> NDArray[Any]:
    from scipy.io.matlab import MatReadError, loadmat

    check_fits_in_memory(2 * header.size)
    with path.open("rb") as file, parsing(ValueError, TypeError, KeyError, MatReadError):
        file.seek(at)
        # SciPy tells the version from 128 bytes, and stops at the variable that it is asked for.
        alone = io.BytesIO(file.read(header.size).ljust(128, b"\0"))
        values: NDArray[Any] = loadmat(alone, variable_names=[header.name])[header.name]
    return values


def mat4_variables(path: Path) -> dict[str, Variable]:
    """Each is a matrix."""
    loaded = Cache[NDArray[Any]]()

    def opened(at: int, header: _Header) -> nullcontext[Any]:
        return nullcontext(
            loaded.get(at, header.size, partial(_load, path, at, header)).__getitem__
        )

    def variable(at: int, header: _Header) -> Variable:
        if header.kind or 0 in header.shape:
            return _OTHER_KINDS.get(header.kind, EMPTY)
        return Stored(header.shape, header.is_complex, partial(opened, at, header))

    return {header.name: variable(at, header) for at, header in _headers(path)}
