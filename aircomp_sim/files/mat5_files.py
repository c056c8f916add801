"""MATLAB v5 to v7, after MathWorks' "MAT-File Format". A variable is loaded whole, when it is read.

SciPy's reader does not serve here. It cannot list a struct without loading it, it widens complex
numbers that MATLAB stored as bytes to eight times their size, and damage can crash it.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.faults import FileError, check_fits_in_memory, damaged, parsing
from aircomp_sim.files.stored import Box, Reader, Stored, Unusable, Variable, as_numbers, cell_array

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _OPAQUE, _NUMERIC = 1, 2, 17, range(6, 16)
_OTHER_CLASSES = {
    3: "is an object",
    4: "holds text, not numbers",
    5: "is sparse; save it with full()",
    16: "is a function",
    _OPAQUE: "is an object",
}
_COMPLEX_FLAG = 0x800
_STEP = 2**20  # bytes that are inflated at a time
_WINDOW = 2**14  # bytes that are read ahead
_DEEPEST = 64


@dataclass(frozen=True)
class _Entry:
    """Where one top-level variable lies in the file."""

    path: Path
    order: str
    offset: int
    size: int
    is_compressed: bool


class _Stream:
    """An entry's bytes, inflated if need be. Reading forwards is cheap, and backwards is not."""

    def __init__(self, entry: _Entry) -> None:
        self.entry = entry
        self._window, self._window_at = b"", 0
        self._rewind()

    def _rewind(self) -> None:
        self._inflater, self._consumed, self._position = zlib.decompressobj(), 0, 0

    def _stored(self, at: int, count: int) -> bytes:
        count = max(0, min(count, self.entry.size - at))
        if 0 <= (start := at - self._window_at) <= len(self._window) - count:
            return self._window[start : start + count]
        with self.entry.path.open("rb") as file:
            file.seek(self.entry.offset + at)
            data = file.read(max(count, _WINDOW))
        if count <= _WINDOW:
            self._window, self._window_at = data, at
        return data[:count]

    def _inflate(self, most: int) -> bytes:
        """The next bytes; none at the end."""
        while not self._inflater.eof:
            data = self._inflater.unconsumed_tail
            if not data:
                data = self._stored(self._consumed, _WINDOW)
                self._consumed += len(data)
            with parsing(zlib.error):
                inflated = self._inflater.decompress(data, min(most, _STEP))
            if inflated or not data:
                self._position += len(inflated)
                return inflated
        return b""

    def read(self, at: int, count: int) -> bytes | bytearray:
        if self.entry.is_compressed:
            if at < self._position:
                self._rewind()
            while self._position < at and self._inflate(at - self._position):
                pass
            data: bytes | bytearray = bytearray()
            while len(data) < count and (part := self._inflate(count - len(data))):
                data += part
        else:
            data = self._stored(at, count)
        if len(data) < count:
            raise damaged("a variable ends early")
        return data

    def verify(self) -> None:
        """Goes on to the end, where a compressed entry has its checksum."""
        while self.entry.is_compressed and self._inflate(_STEP):
            pass


_Read = Callable[[int, int], Any]


def _element(read: _Read, order: str, at: int, stop: int) -> tuple[int, range, int]:
    """The type of the element at this place, the span of its data, and the next one's place."""
    if at + 8 > stop:
        raise damaged("a variable ends inside a tag")
    (kind,) = struct.unpack(f"{order}I", read(at, 4))
    if kind >> 16:  # a small element keeps its data inside the tag
        return kind & 0xFFFF, range(at + 4, at + 4 + min(kind >> 16, 4)), at + 8
    (size,) = struct.unpack(f"{order}I", read(at + 4, 4))
    if at + 8 + size > stop:
        raise damaged(f"a variable lacks {at + 8 + size - stop} bytes")
    return kind, range(at + 8, at + 8 + size), at + 8 + size + (kind != _COMPRESSED) * (-size % 8)


@dataclass
class _Matrix:
    """A MATLAB array without its numbers.

    Attributes:
        data: The span after its name.
        members: In column-major order, its cells under "", or its structs' fields by name.
    """

    name: str = ""
    kind: int = _NUMERIC[0]
    is_complex: bool = False
    shape: tuple[int, ...] = (0, 0)
    data: range = range(0)
    members: dict[str, list["_Matrix"]] = field(default_factory=dict)


def _matrix(stream: _Stream, span: range, depth: int = 0) -> _Matrix:
    order, at = stream.entry.order, span.start

    def take() -> tuple[int, range]:
        nonlocal at
        kind, data, at = _element(stream.read, order, at, span.stop)
        return kind, data

    def header(dtype: str, least: int) -> NDArray[Any]:
        data, width = take()[1], np.dtype(dtype).itemsize
        if len(data) % width or not least * width <= len(data) <= _STEP:
            raise damaged("a variable's tags do not fit together")
        return np.frombuffer(stream.read(data.start, len(data)), order + dtype)

    if not span:
        return _Matrix()
    if depth > _DEEPEST:
        raise FileError(f"has cells or structs nested more than {_DEEPEST} deep")
    flags = int(header("u4", 2)[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(header("u4", 2).tolist())
    name = header("u1", 0).tobytes().decode("latin-1")
    matrix = _Matrix(name, kind, bool(flags & _COMPLEX_FLAG), shape, range(at, span.stop))
    names = [""] * (kind == _CELL)
    if kind == _STRUCT:
        width, text = max(int(header("u4", 1)[0]), 1), header("u1", 0).tobytes().decode("latin-1")
        names = [text[i : i + width].partition("\0")[0] for i in range(0, len(text), width)]
    found = []
    for _ in range(len(names) * prod(shape)):
        code, data = take()
        if code != _MATRIX:
            raise damaged("a cell or field is no array")
        found.append(_matrix(stream, data, depth + 1))
    matrix.members = {name: found[i :: len(names)] for i, name in enumerate(names)}
    return matrix


@dataclass(frozen=True)
class _Whole:
    """The span of an entry that is loaded in one go, and kept while it is in use."""

    load: Callable[[], Any]
    start: int
    order: str

    def parts(self, matrix: _Matrix) -> Iterator[NDArray[Any]]:
        """The real and any imaginary part, in the type that they are stored in."""
        data, at = memoryview(self.load()), matrix.data.start - self.start
        for _ in range(1 + matrix.is_complex):
            kind, span, at = _element(
                lambda at, count: data[at : at + count],
                self.order,
                at,
                matrix.data.stop - self.start,
            )
            dtype = np.dtype(self.order + _NUMBERS.get(kind, "V1"))
            if kind not in _NUMBERS or len(span) != prod(matrix.shape) * dtype.itemsize:
                raise damaged("a variable's numbers do not fit its shape")
            yield np.frombuffer(data[span.start : span.stop], dtype).reshape(
                matrix.shape, order="F"
            )


def _cells(shape: tuple[int, ...], cells: list[_Matrix], whole: _Whole) -> Variable:
    by_row = np.arange(len(cells)).reshape(shape if cells else 0, order="F").ravel()
    return cell_array(shape, [_value(cells[index], whole) for index in by_row])


def _value(matrix: _Matrix, whole: _Whole) -> Variable:
    if matrix.kind == _CELL:
        return _cells(matrix.shape, matrix.members[""], whole)
    if matrix.kind == _STRUCT:
        return Unusable("is a struct")
    if matrix.kind not in _NUMERIC:
        return Unusable(_OTHER_CLASSES.get(matrix.kind, f"has the unknown class {matrix.kind}"))
    if not prod(matrix.shape):
        return Unusable(f"is empty, with shape {matrix.shape}")
    if prod(matrix.shape) > len(matrix.data):
        raise damaged("a variable's numbers do not fit its shape")

    @contextmanager
    def open() -> Iterator[Reader]:
        real, *imaginary = whole.parts(matrix)

        def read(box: Box) -> NDArray[Any]:
            numbers = as_numbers(real[box])
            numbers.imag = imaginary[0][box] if imaginary else 0
            return numbers

        yield read

    return Stored(matrix.shape, matrix.is_complex, open)


def _entries(path: Path) -> Iterator[_Entry]:
    size = path.stat().st_size
    read = _Stream(_Entry(path, "", 0, size, False)).read
    order, at = "<" if read(126, 2) == b"IM" else ">", 128
    while at < size:
        start = at
        kind, data, at = _element(read, order, at, size)
        start = data.start if kind == _COMPRESSED else start
        yield _Entry(path, order, start, data.stop - start, kind == _COMPRESSED)


def mat5_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order; a struct's fields are named as in MATLAB, s.field."""
    stream_of = lru_cache(maxsize=1)(_Stream)

    @lru_cache(maxsize=2)  # a real and an imaginary part
    def load(entry: _Entry, span: range, is_last: bool) -> Any:
        check_fits_in_memory(len(span))
        data = stream_of(entry).read(span.start, len(span))
        if is_last:
            stream_of(entry).verify()
        return data

    def walk(
        name: str, matrix: _Matrix, entry: _Entry, top: _Matrix
    ) -> Iterator[tuple[str, Variable]]:
        whole = _Whole(
            partial(load, entry, matrix.data, matrix is top), matrix.data.start, entry.order
        )
        if matrix.kind != _STRUCT:
            yield name, _value(matrix, whole)
            return
        for key, members in matrix.members.items():
            if len(members) == 1:
                yield from walk(f"{name}.{key}", members[0], entry, top)
            else:  # one field of a struct array counts as a cell array
                yield f"{name}.{key}", _cells(matrix.shape, members, whole)

    variables: dict[str, Variable] = {}
    for entry in _entries(path):
        stream = stream_of(entry)
        kind, span, _ = _element(stream.read, entry.order, 0, 2**33)
        if kind != _MATRIX:
            raise damaged("a variable is no array")
        top = _matrix(stream, span)
        if top.members:
            stream.verify()
        if top.name:  # the one without a name is the workspace of function handles
            variables.update(walk(top.name, top, entry, top))
    return variables
