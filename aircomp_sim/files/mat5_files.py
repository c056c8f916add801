"""MATLAB v5 to v7, which SciPy loads whole."""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import (
    Unusable,
    Variable,
    cell_array,
    check_fits_in_memory,
    in_memory,
)

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        if at + 8 > len(data):
            raise InputError("is truncated: it ends inside a tag")
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element keeps its data inside the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise InputError(f"is truncated: a variable lacks {at + 8 + size - len(data)} bytes")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, order: str) -> None:
    """Refuses damaged type codes and counts, on which SciPy's reader crashes the interpreter."""
    parts = list(_elements(body, order))
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, values = flags & 0xFF, 2 if flags & 0x800 else 1
    plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _SPARSE: 5 + values, _FUNCTION: 3}
    count = 4 if kind == _OPAQUE else plain.get(kind, 3 + values)
    nested = 1 if kind in (_FUNCTION, _OPAQUE) else 0
    if kind in (_CELL, _STRUCT, _OBJECT):
        nested = prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
        if kind != _CELL:
            name_length = struct.unpack_from(f"{order}i", parts[count - 2][1])[0]
            nested *= len(parts[count - 1][1]) // max(name_length, 1)
    if (
        len(parts) != count + nested
        or len(parts[0][1]) != 8
        or len(parts[1][1]) < (0 if kind == _OPAQUE else 8)
        or any(code not in _DATA_TYPES for code, _ in parts[:count])
        or any(code != _MATRIX for code, _ in parts[count:])
    ):
        raise InputError("is damaged: a variable's tags do not fit together")
    for _, inner in parts[count:]:
        _check_matrix(inner, order)


def _check(data: bytes) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            inflate = zlib.decompressobj()
            tag = inflate.decompress(body, 8)
            size = struct.unpack(f"{order}II", tag)[1]
            check_fits_in_memory(size)
            _check_matrix(
                memoryview(inflate.decompress(inflate.unconsumed_tail, size + 1))[:size], order
            )
        else:
            _check_matrix(body, order)


def _value(item: Any) -> Variable:
    if not isinstance(item, np.ndarray):
        return Unusable("is sparse; save it with full()")
    if item.dtype.names:
        return Unusable("is a struct")
    if item.dtype.hasobject:
        return cell_array(item.shape, [_value(cell) for cell in item.ravel()])
    return in_memory(item)


def _walk(name: str, item: Any) -> Iterator[tuple[str, Variable]]:
    if type(item) is not np.ndarray or not item.dtype.names:
        yield name, _value(item)
        return
    for field in item.dtype.names:  # one field of a struct array counts as a cell array
        yield from _walk(f"{name}.{field}", item[field].flat[0] if item.size == 1 else item[field])


def mat5_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order; a struct's fields are named as in MATLAB, s.field."""
    from scipy.io import loadmat  # slow to import

    check_fits_in_memory(path.stat().st_size)
    _check(path.read_bytes())
    with path.open("rb") as file:
        loaded = loadmat(file)
    return dict(
        pair
        for name, item in loaded.items()
        if not name.startswith("__")
        for pair in _walk(name, item)
    )
