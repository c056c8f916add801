"""Reads MATLAB v5 to v7 files, following MathWorks' "MAT-File Format".

A file is a sequence of data elements, each of which is a tag (its data type and its length) and
then its data. A variable is a matrix element, perhaps compressed, which holds further elements: its
flags, shape and name, and then its numbers, cells or fields. Listing a file parses this structure.
The numbers of a variable are loaded whole, but only when it is read.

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

from aircomp_sim.files.cache import LruCache
from aircomp_sim.files.faults import DamageError, build_damage_error, check_fits_in_memory
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    FUNCTION,
    SPARSE,
    TEXT,
    Box,
    BoxReader,
    StoredArray,
    UnusableVariable,
    Variable,
    as_complex,
    build_damaged_variable,
    build_object_variable,
)

# The data types in an element's tag, which the specification calls miMATRIX and so on.
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_DTYPE_BY_TYPE = {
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

# The array classes in a matrix's flags, which the specification calls mxCELL_CLASS and so on.
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_OBJECT_CLASS = 3
_CHAR_CLASS = 4
_SPARSE_CLASS = 5
_NUMERIC_CLASSES = range(6, 16)
_FUNCTION_CLASS = 16
_OPAQUE_CLASS = 17
_UNUSABLE_BY_CLASS = {_CHAR_CLASS: TEXT, _SPARSE_CLASS: SPARSE, _FUNCTION_CLASS: FUNCTION}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200

_FILE_HEADER_BYTES = 128  # The last two show the byte order.
_TAG_BYTES = 8
_MAX_AXES = 32  # More are taken for damage.
_MAX_ELEMENT_BYTES = 2**33  # No element reaches this, since its length is a 32-bit number.
_MAX_METADATA_BYTES = 2**20  # in an element of flags, lengths or names
_INFLATE_STEP_BYTES = 2**20  # decompressed at a time
_READ_AHEAD_BYTES = 2**14


@dataclass(frozen=True)
class _Entry:
    """The location of one top-level variable in the file.

    Attributes:
        path: The file.
        byte_order: "<" for little-endian or ">" for big-endian.
        offset: The first byte of the matrix element, or of the zlib data that hold it.
        size: The number of bytes in the file from there on that belong to the variable.
        is_compressed: Whether those bytes are zlib data.
    """

    path: Path
    byte_order: str
    offset: int
    size: int
    is_compressed: bool


class _EntryReader:
    """Reads an entry's bytes, and inflates (decompresses) them if need be.

    Reading forwards is cheap. Going back in a compressed entry inflates it again from its start.

    Attributes:
        has_failed: Whether some bytes could not be read, because of damage.
    """

    def __init__(self, entry: _Entry) -> None:
        self.entry = entry
        self.has_failed = False
        self._buffer = b""
        self._buffer_offset = 0
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj()
        self._raw_position = 0
        self._inflated_position = 0

    def _read_raw(self, offset: int, count: int) -> bytes:
        """Returns up to `count` of the entry's bytes as they are in the file, through a buffer."""
        count = max(0, min(count, self.entry.size - offset))
        start = offset - self._buffer_offset
        if 0 <= start <= len(self._buffer) - count:
            return self._buffer[start : start + count]
        with self.entry.path.open("rb") as file:
            file.seek(self.entry.offset + offset)
            data = file.read(max(count, _READ_AHEAD_BYTES))
        if count <= _READ_AHEAD_BYTES:
            self._buffer = data
            self._buffer_offset = offset
        return data[:count]

    def _inflate(self, max_bytes: int) -> bytes:
        """Returns the next inflated bytes, at most `max_bytes` of them, or none at the end."""
        while not self._inflater.eof:
            data = self._inflater.unconsumed_tail
            if not data:
                data = self._read_raw(self._raw_position, _READ_AHEAD_BYTES)
                self._raw_position += len(data)
            try:
                inflated = self._inflater.decompress(data, min(max_bytes, _INFLATE_STEP_BYTES))
            except zlib.error as error:
                self.has_failed = True
                raise build_damage_error(error) from error
            if inflated or not data:
                self._inflated_position += len(inflated)
                return inflated
        return b""

    def read(self, offset: int, count: int) -> bytes | bytearray:
        """Returns `count` bytes from `offset` in the inflated entry, or raises DamageError."""
        if self.entry.is_compressed:
            if offset < self._inflated_position:
                self._rewind()
            while self._inflated_position < offset:
                if not self._inflate(offset - self._inflated_position):
                    break
            data: bytes | bytearray = bytearray()
            while len(data) < count and (part := self._inflate(count - len(data))):
                data += part
        else:
            data = self._read_raw(offset, count)
        if len(data) < count:
            self.has_failed = True
            raise build_damage_error("a variable ends early")
        return data

    def verify_checksum(self) -> None:
        """Inflates a compressed entry to its end, where zlib checks the checksum."""
        while self.entry.is_compressed and self._inflate(_INFLATE_STEP_BYTES):
            pass


_ReadBytes = Callable[[int, int], Any]
"""A function that takes an offset and a count, and returns those bytes."""


def _parse_tag(read: _ReadBytes, byte_order: str, offset: int, stop: int) -> tuple[int, range, int]:
    """Parses the tag of the element that begins at `offset`, and must end by `stop`.

    Returns:
        The element's data type, the byte range of its data, and the offset of the next element.
        For a matrix, that range can be too long; see `_Matrix.overstated_bytes`.
    """
    data_start = offset + _TAG_BYTES
    if data_start > stop:
        raise build_damage_error("a variable ends inside a tag")
    (data_type,) = struct.unpack(f"{byte_order}I", read(offset, 4))
    if small_size := data_type >> 16:  # A small element keeps up to four bytes inside its tag.
        return data_type & 0xFFFF, range(offset + 4, offset + 4 + min(small_size, 4)), data_start
    (size,) = struct.unpack(f"{byte_order}I", read(offset + 4, 4))
    data_stop = data_start + size
    if data_stop > stop:
        raise build_damage_error(f"a variable lacks {data_stop - stop} bytes")
    padding = 0 if data_type == _COMPRESSED_TYPE else -size % 8
    return data_type, range(data_start, data_stop), data_stop + padding


@dataclass
class _Matrix:
    """The structure of a MATLAB array of any class, without its numbers.

    Attributes:
        data_span: The byte range that follows its name, within the inflated entry.
        members: Its cells under the name "", or the values of each of its structs' fields under
            the field's name. Each list is in column-major order.
        unusable: The reason why the array cannot be used, or None if it can.
        overstated_bytes: The number of bytes that its tag counts but that it does not have. Octave
            counts four too many for each text matrix of three or four letters.
    """

    name: str = ""
    array_class: int = _NUMERIC_CLASSES[0]
    is_complex: bool = False
    shape: tuple[int, ...] = (0, 0)
    data_span: range = range(0)
    members: dict[str, list["_Matrix"]] = field(default_factory=dict)
    unusable: UnusableVariable | None = None
    overstated_bytes: int = 0


class _ElementCursor:
    """Steps through the elements within a byte range, of which `remaining` is still to be read."""

    def __init__(self, reader: _EntryReader, span: range) -> None:
        self._reader = reader
        self.remaining = span

    def take_element(self) -> tuple[int, range]:
        """Moves past the next element, and returns its data type and the byte range of its data."""
        reader = self._reader
        remaining = self.remaining
        data_type, data_span, next_offset = _parse_tag(
            reader.read, reader.entry.byte_order, remaining.start, remaining.stop
        )
        self.remaining = range(next_offset, remaining.stop)
        return data_type, data_span

    def take_numbers(self, dtype: str, min_count: int) -> NDArray[Any]:
        """Returns the next element, which must be short, as at least `min_count` numbers."""
        _, span = self.take_element()
        itemsize = np.dtype(dtype).itemsize
        if len(span) % itemsize or not min_count * itemsize <= len(span) <= _MAX_METADATA_BYTES:
            raise build_damage_error("a variable's tags do not fit together")
        reader = self._reader
        return np.frombuffer(reader.read(span.start, len(span)), reader.entry.byte_order + dtype)

    def take_text(self) -> str:
        """Returns the next element as text."""
        return self.take_numbers("u1", 0).tobytes().decode("latin-1")


def _parse_members(
    reader: _EntryReader, cursor: _ElementCursor, matrix: _Matrix, depth: int
) -> None:
    """Parses the cells or fields at the cursor, and stores them in `matrix.members`."""
    names = [""]
    if matrix.array_class == _STRUCT_CLASS:
        width = max(int(cursor.take_numbers("u4", 1)[0]), 1)  # of each zero-padded field name
        text = cursor.take_text()
        names = [text[i : i + width].partition("\0")[0] for i in range(0, len(text), width)]
    members = []
    for _ in range(len(names) * prod(matrix.shape)):
        data_type, span = cursor.take_element()
        if data_type != _MATRIX_TYPE:
            raise build_damage_error("a cell or field is not stored as an array")
        member = _parse_matrix(reader, span, depth + 1)
        members.append(member)
        if member.overstated_bytes:
            cursor.remaining = range(span.stop - member.overstated_bytes, cursor.remaining.stop)
            matrix.overstated_bytes += member.overstated_bytes
    matrix.members = {name: members[i :: len(names)] for i, name in enumerate(names)}


def _find_why_unusable(
    cursor: _ElementCursor, matrix: _Matrix, flags: int
) -> UnusableVariable | None:
    """Returns why a matrix that is no cell array or struct cannot be used, or None if it can."""
    array_class = matrix.array_class
    count = prod(matrix.shape)
    if array_class in (_OBJECT_CLASS, _OPAQUE_CLASS):
        if array_class == _OPAQUE_CLASS:
            cursor.take_text()  # The name of the type system comes before that of the class.
        return build_object_variable(cursor.take_text())
    if array_class not in _NUMERIC_CLASSES:
        unknown = UnusableVariable(f"has the unknown class {array_class}")
        return _UNUSABLE_BY_CLASS.get(array_class, unknown)
    # Octave gives a sparse logical matrix the class of a full one, so only its size reveals it.
    has_one_byte_per_entry = count <= len(matrix.data_span) < count + 16  # with a tag and padding
    if flags & _LOGICAL_FLAG and count and not has_one_byte_per_entry:
        return SPARSE
    if count > len(matrix.data_span):
        raise build_damage_error("a variable's numbers do not fit its shape")
    return None


def _parse_matrix(reader: _EntryReader, span: range, depth: int = 0) -> _Matrix:
    """Parses the structure of the matrix element whose data lie in `span`.

    Damage within the matrix only makes it unusable, since its length still says where the next one
    begins. DamageError is raised only if the entry's bytes cannot be read at all.
    """
    if not span:
        return _Matrix()
    if depth > nesting.MAX_DEPTH:
        return _Matrix(unusable=nesting.TOO_DEEP)
    matrix = _Matrix()
    cursor = _ElementCursor(reader, span)
    try:
        flags = int(cursor.take_numbers("u4", 2)[0])
        matrix.array_class = flags & 0xFF
        matrix.is_complex = bool(flags & _COMPLEX_FLAG)
        has_shape = matrix.array_class != _OPAQUE_CLASS
        matrix.shape = tuple(cursor.take_numbers("u4", 2).tolist()) if has_shape else ()
        matrix.name = cursor.take_text()
        data_span = cursor.remaining
        matrix.data_span = data_span
        if len(matrix.shape) > _MAX_AXES:
            raise build_damage_error(f"a variable has {len(matrix.shape)} axes")
        if matrix.array_class in (_CELL_CLASS, _STRUCT_CLASS):
            _parse_members(reader, cursor, matrix, depth)
        else:
            if matrix.array_class == _CHAR_CLASS and len(data_span) == _TAG_BYTES + 4:
                matrix.overstated_bytes = 4
            matrix.unusable = _find_why_unusable(cursor, matrix, flags)
        matrix.data_span = range(data_span.start, data_span.stop - matrix.overstated_bytes)
    except DamageError as error:
        if reader.has_failed:
            raise
        matrix.unusable = build_damaged_variable(error)
    return matrix


@dataclass(frozen=True)
class _Segment:
    """A byte range of an entry that is loaded in one go, and cached while it is in use.

    Attributes:
        load: Returns the segment's bytes.
        start: The segment's offset within the inflated entry.
        byte_order: "<" for little-endian or ">" for big-endian.
    """

    load: Callable[[], Any]
    start: int
    byte_order: str

    def read_parts(self, matrix: _Matrix) -> Iterator[NDArray[Any]]:
        """Yields the real and any imaginary part of a matrix in the segment, in the stored type."""
        data = memoryview(self.load())

        def read(offset: int, count: int) -> memoryview:
            return data[offset : offset + count]

        offset = matrix.data_span.start - self.start
        stop = matrix.data_span.stop - self.start
        for _ in range(2 if matrix.is_complex else 1):
            data_type, span, offset = _parse_tag(read, self.byte_order, offset, stop)
            dtype = np.dtype(self.byte_order + _DTYPE_BY_TYPE.get(data_type, "V1"))
            if data_type not in _DTYPE_BY_TYPE or len(span) != prod(matrix.shape) * dtype.itemsize:
                raise build_damage_error("a variable's numbers do not fit its shape")
            numbers = np.frombuffer(data[span.start : span.stop], dtype)
            yield numbers.reshape(matrix.shape, order="F")


def _build_variable(matrix: _Matrix, segment: _Segment) -> Variable:
    """Returns the variable for a numeric matrix whose numbers lie in this segment."""
    if not prod(matrix.shape):
        return UnusableVariable(f"is empty, with shape {matrix.shape}", is_empty=True)

    @contextmanager
    def open() -> Iterator[BoxReader]:
        real, *imaginary = segment.read_parts(matrix)

        def read(box: Box) -> NDArray[Any]:
            numbers = as_complex(real[box])
            numbers.imag = imaginary[0][box] if imaginary else 0
            return numbers

        yield read

    return StoredArray(matrix.shape, matrix.is_complex, open)


def _build_tree(matrix: _Matrix, find_segment: Callable[[_Matrix], _Segment]) -> Tree:
    """Returns the variables within a matrix.

    Each field of a scalar struct gets a segment of its own, so that it can be loaded alone. A cell
    array or a struct array is one segment, with all that it holds.
    """
    if matrix.unusable:
        return {"": matrix.unusable}
    if matrix.array_class in _NUMERIC_CLASSES:
        return {"": _build_variable(matrix, find_segment(matrix))}
    if matrix.array_class == _STRUCT_CLASS and prod(matrix.shape) == 1:
        return nesting.build_struct_tree(
            {name: _build_tree(value, find_segment) for name, (value,) in matrix.members.items()}
        )
    segment = find_segment(matrix)
    fields = {}
    for name, members in matrix.members.items():
        trees = [_build_tree(member, lambda _: segment) for member in members]
        fields[name] = nesting.build_cell_tree(matrix.shape, trees)
    return fields[""] if matrix.array_class == _CELL_CLASS else nesting.build_struct_tree(fields)


def _count_overstated_bytes(entry: _Entry, stated_bytes: int) -> int:
    """Returns `_Matrix.overstated_bytes` for an uncompressed entry whose tag states this length."""
    span = range(_TAG_BYTES, _TAG_BYTES + stated_bytes)
    try:
        return _parse_matrix(_EntryReader(entry), span).overstated_bytes
    except DamageError:
        return 0


def _find_entries(path: Path) -> Iterator[_Entry]:
    """Yields the location of each top-level variable. Raises DamageError for a truncated file."""
    file_size = path.stat().st_size
    read = _EntryReader(_Entry(path, "", 0, file_size, is_compressed=False)).read
    byte_order = "<" if read(_FILE_HEADER_BYTES - 2, 2) == b"IM" else ">"
    offset = _FILE_HEADER_BYTES
    while offset < file_size:
        # An overstated length may reach past the end of the file, so it is checked only below.
        has_whole_tag = offset + _TAG_BYTES <= file_size
        limit = offset + _MAX_ELEMENT_BYTES if has_whole_tag else file_size
        data_type, span, next_offset = _parse_tag(read, byte_order, offset, limit)
        is_compressed = data_type == _COMPRESSED_TYPE
        start = span.start if is_compressed else offset
        stop = span.stop
        entry = _Entry(path, byte_order, start, min(stop, file_size) - start, is_compressed)
        if data_type == _MATRIX_TYPE and (excess := _count_overstated_bytes(entry, len(span))):
            stop -= excess
            next_offset = stop
        if stop > file_size:
            raise build_damage_error(f"a variable lacks {stop - file_size} bytes")
        yield entry
        offset = next_offset


def list_mat5_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in a MATLAB v5 to v7 file by name, with MATLAB's order of axes."""
    get_reader = lru_cache(maxsize=1)(_EntryReader)
    cache = LruCache[Any]()

    def load_span(entry: _Entry, span: range, is_whole_variable: bool) -> Any:
        check_fits_in_memory(len(span))
        data = get_reader(entry).read(span.start, len(span))
        if is_whole_variable:
            get_reader(entry).verify_checksum()
        return data

    def find_segment(entry: _Entry, top_matrix: _Matrix, matrix: _Matrix) -> _Segment:
        span = matrix.data_span
        load = partial(load_span, entry, span, is_whole_variable=matrix is top_matrix)
        load_cached = partial(cache.get, (entry, span), len(span), load)
        return _Segment(load_cached, span.start, entry.byte_order)

    def parse_entry(entry: _Entry) -> tuple[str, Tree]:
        reader = get_reader(entry)
        name = f"(at byte {entry.offset})"  # for a variable whose name is lost to damage
        try:
            data_type, span, _ = _parse_tag(reader.read, entry.byte_order, 0, _MAX_ELEMENT_BYTES)
            if data_type != _MATRIX_TYPE:
                raise build_damage_error("a variable is not stored as an array")
            top_matrix = _parse_matrix(reader, span)
            if top_matrix.name or not top_matrix.unusable:
                name = top_matrix.name
            if top_matrix.members:
                reader.verify_checksum()
        except DamageError as error:
            return name, {"": build_damaged_variable(error)}
        return name, _build_tree(top_matrix, partial(find_segment, entry, top_matrix))

    trees = dict(map(parse_entry, _find_entries(path)))
    trees.pop("", None)  # The unnamed entry is MATLAB's workspace for objects and function handles.
    return nesting.flatten_trees(trees)
