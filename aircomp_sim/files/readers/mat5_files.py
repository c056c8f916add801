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

from aircomp_sim.files.cache import Cache
from aircomp_sim.files.faults import DamageError, check_fits_in_memory, damaged
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    FUNCTION,
    SPARSE,
    TEXT,
    Box,
    Reader,
    Stored,
    Unusable,
    Variable,
    as_numbers,
    matlab_object,
    unreadable,
)

_MATRIX = 14
_COMPRESSED = 15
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
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_CHAR = 4
_OPAQUE = 17
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {_CHAR: TEXT, 5: SPARSE, 16: FUNCTION}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
_MOST_AXES = 32
_LONGEST = 2**33  # no element reaches this many bytes
_STEP = 2**20  # bytes that are inflated at a time
_WINDOW = 2**14  # bytes that are read ahead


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
        self.is_broken = False  # whether it has failed to give some bytes
        self._window = b""
        self._window_at = 0
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj()
        self._consumed = 0
        self._position = 0

    def _stored(self, at: int, count: int) -> bytes:
        count = max(0, min(count, self.entry.size - at))
        if 0 <= (start := at - self._window_at) <= len(self._window) - count:
            return self._window[start : start + count]
        with self.entry.path.open("rb") as file:
            file.seek(self.entry.offset + at)
            data = file.read(max(count, _WINDOW))
        if count <= _WINDOW:
            self._window = data
            self._window_at = at
        return data[:count]

    def _inflate(self, most: int) -> bytes:
        """The next bytes; none at the end."""
        while not self._inflater.eof:
            data = self._inflater.unconsumed_tail
            if not data:
                data = self._stored(self._consumed, _WINDOW)
                self._consumed += len(data)
            try:
                inflated = self._inflater.decompress(data, min(most, _STEP))
            except zlib.error as error:
                self.is_broken = True
                raise damaged(error) from error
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
            self.is_broken = True
            raise damaged("a variable ends early")
        return data

    def verify(self) -> None:
        """Goes on to the end, where a compressed entry has its checksum."""
        while self.entry.is_compressed and self._inflate(_STEP):
            pass


_Read = Callable[[int, int], Any]


def _element(read: _Read, order: str, at: int, stop: int) -> tuple[int, range, int]:
    """The type of the element at this place, the span of its data, and the next one's place.

    An array's span can be too long; see `_Matrix.overstated`.
    """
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
        refusal: Why it cannot be used, if that is so.
        overstated: The bytes that its tag counts and that it does not have. Octave counts four too
            many for each text matrix of three or four letters.
    """

    name: str = ""
    kind: int = _NUMERIC[0]
    is_complex: bool = False
    shape: tuple[int, ...] = (0, 0)
    data: range = range(0)
    members: dict[str, list["_Matrix"]] = field(default_factory=dict)
    refusal: Unusable | None = None
    overstated: int = 0


class _Elements:
    """Takes the elements within a span in turn."""

    def __init__(self, stream: _Stream, span: range) -> None:
        self._stream = stream
        self.rest = span

    def take(self) -> tuple[int, range]:
        stream = self._stream
        rest = self.rest
        kind, data, at = _element(stream.read, stream.entry.order, rest.start, rest.stop)
        self.rest = range(at, rest.stop)
        return kind, data

    def numbers(self, dtype: str, least: int) -> NDArray[Any]:
        data = self.take()[1]
        width = np.dtype(dtype).itemsize
        if len(data) % width or not least * width <= len(data) <= _STEP:
            raise damaged("a variable's tags do not fit together")
        stream = self._stream
        return np.frombuffer(stream.read(data.start, len(data)), stream.entry.order + dtype)

    def text(self) -> str:
        return self.numbers("u1", 0).tobytes().decode("latin-1")


def _members(stream: _Stream, elements: _Elements, matrix: _Matrix, depth: int) -> None:
    names = [""]
    if matrix.kind == _STRUCT:
        width = max(int(elements.numbers("u4", 1)[0]), 1)
        text = elements.text()
        names = [text[i : i + width].partition("\0")[0] for i in range(0, len(text), width)]
    found = []
    for _ in range(len(names) * prod(matrix.shape)):
        code, data = elements.take()
        if code != _MATRIX:
            raise damaged("a cell or field is no array")
        found.append(member := _matrix(stream, data, depth + 1))
        if member.overstated:
            elements.rest = range(data.stop - member.overstated, elements.rest.stop)
            matrix.overstated += member.overstated
    matrix.members = {name: found[i :: len(names)] for i, name in enumerate(names)}


def _refusal(elements: _Elements, matrix: _Matrix, flags: int) -> Unusable | None:
    kind = matrix.kind
    count = prod(matrix.shape)
    if kind in (_OBJECT, _OPAQUE):
        name = elements.text()  # for the second, that of the type system comes first
        return matlab_object(elements.text() if kind == _OPAQUE else name)
    if kind not in _NUMERIC:
        return _OTHER_CLASSES.get(kind, Unusable(f"has the unknown class {kind}"))
    if flags & _LOGICAL_FLAG and count and not count <= len(matrix.data) < count + 16:
        return SPARSE  # Octave gives a sparse mask the class of a full one
    if count > len(matrix.data):
        raise damaged("a variable's numbers do not fit its shape")
    return None


def _matrix(stream: _Stream, span: range, depth: int = 0) -> _Matrix:
    """A fault in it is kept as its `refusal`, since its length says where the next one begins."""
    matrix = _Matrix()
    elements = _Elements(stream, span)
    if not span or depth > nesting.DEEPEST:
        return _Matrix(refusal=nesting.TOO_DEEP if span else None)
    try:
        flags = int(elements.numbers("u4", 2)[0])
        matrix.kind = flags & 0xFF
        matrix.is_complex = bool(flags & _COMPLEX_FLAG)
        matrix.shape = () if matrix.kind == _OPAQUE else tuple(elements.numbers("u4", 2).tolist())
        matrix.name = elements.text()
        matrix.data = elements.rest
        if len(matrix.shape) > _MOST_AXES:
            raise damaged(f"a variable has {len(matrix.shape)} axes")
        if matrix.kind in (_CELL, _STRUCT):
            _members(stream, elements, matrix, depth)
        else:
            matrix.overstated = 4 * (matrix.kind == _CHAR and len(matrix.data) == 12)
            matrix.refusal = _refusal(elements, matrix, flags)
        matrix.data = range(matrix.data.start, matrix.data.stop - matrix.overstated)
    except DamageError as error:
        if stream.is_broken:
            raise
        matrix.refusal = unreadable(error)
    return matrix


@dataclass(frozen=True)
class _Whole:
    """The span of an entry that is loaded in one go, and kept while it is in use."""

    load: Callable[[], Any]
    start: int
    order: str

    def parts(self, matrix: _Matrix) -> Iterator[NDArray[Any]]:
        """The real and any imaginary part, in the type that they are stored in."""
        data = memoryview(self.load())
        at = matrix.data.start - self.start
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


def _array(matrix: _Matrix, whole: _Whole) -> Variable:
    if not prod(matrix.shape):
        return Unusable(f"is empty, with shape {matrix.shape}", is_empty=True)

    @contextmanager
    def open() -> Iterator[Reader]:
        real, *imaginary = whole.parts(matrix)

        def read(box: Box) -> NDArray[Any]:
            numbers = as_numbers(real[box])
            numbers.imag = imaginary[0][box] if imaginary else 0
            return numbers

        yield read

    return Stored(matrix.shape, matrix.is_complex, open)


def _tree(matrix: _Matrix, whole_of: Callable[[_Matrix], _Whole]) -> Tree:
    """A lone struct's fields are loaded one by one, and all else in one go."""
    if matrix.refusal:
        return {"": matrix.refusal}
    if matrix.kind in _NUMERIC:
        return {"": _array(matrix, whole_of(matrix))}
    if matrix.kind == _STRUCT and prod(matrix.shape) == 1:
        return nesting.struct({k: _tree(each, whole_of) for k, (each,) in matrix.members.items()})
    whole = whole_of(matrix)
    fields = {
        name: nesting.cells(matrix.shape, [_tree(each, lambda _: whole) for each in members])
        for name, members in matrix.members.items()
    }
    return fields[""] if matrix.kind == _CELL else nesting.struct(fields)


def _overstated(entry: _Entry, length: int) -> int:
    """See `_Matrix.overstated`; for an entry that is not compressed."""
    try:
        return _matrix(_Stream(entry), range(8, 8 + length)).overstated
    except DamageError:
        return 0


def _entries(path: Path) -> Iterator[_Entry]:
    size = path.stat().st_size
    read = _Stream(_Entry(path, "", 0, size, False)).read
    order = "<" if read(126, 2) == b"IM" else ">"
    at = 128
    while at < size:
        kind, data, after = _element(read, order, at, size if at + 8 > size else _LONGEST + at)
        start = data.start if kind == _COMPRESSED else at
        stop = data.stop
        entry = _Entry(path, order, start, min(stop, size) - start, kind == _COMPRESSED)
        if kind == _MATRIX and (excess := _overstated(entry, len(data))):
            after = stop = stop - excess
        if stop > size:
            raise damaged(f"a variable lacks {stop - size} bytes")
        yield entry
        at = after


def mat5_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order."""
    stream_of = lru_cache(maxsize=1)(_Stream)
    loaded = Cache[Any]()

    def load(entry: _Entry, span: range, is_last: bool) -> Any:
        check_fits_in_memory(len(span))
        data = stream_of(entry).read(span.start, len(span))
        if is_last:
            stream_of(entry).verify()
        return data

    def whole_of(entry: _Entry, top: _Matrix, matrix: _Matrix) -> _Whole:
        span = matrix.data
        fresh = partial(load, entry, span, matrix is top)
        return _Whole(partial(loaded.get, (entry, span), len(span), fresh), span.start, entry.order)

    def named(entry: _Entry) -> tuple[str, Tree]:
        stream = stream_of(entry)
        name = f"(at byte {entry.offset})"
        try:
            kind, span, _ = _element(stream.read, entry.order, 0, _LONGEST)
            if kind != _MATRIX:
                raise damaged("a variable is no array")
            top = _matrix(stream, span)
            name = top.name if top.name or not top.refusal else name
            if top.members:
                stream.verify()
        except DamageError as error:
            return name, {"": unreadable(error)}
        return name, _tree(top, partial(whole_of, entry, top))

    found = dict(map(named, _entries(path)))
    found.pop("", None)  # the workspace of objects and function handles
    return nesting.variables(found)
