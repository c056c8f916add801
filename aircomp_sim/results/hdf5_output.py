"""Writing HDF5 safely, and in a time that grows only as the number of arrays does."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.host import interrupts
from aircomp_sim.results.pieces import CHECKSUM_BYTES, PieceWriter, Placement
from aircomp_sim.results.reader import boxes

_STORAGE_CHUNK_BYTES = 2**17
_LONGEST_PLAIN_SCALE = 4096
_BLANK = b"\xffroom"  # no structure of HDF5 starts so, and no piece with its checksum is shorter
_REFERENCE = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True)


class _Shield:
    """Stands between HDF5 and a file: keeps the first exception, and drops all that follows.

    HDF5 calls these methods from C. It may lose an exception of theirs and go on, or be left unable
    to close the file and crash the interpreter.
    """

    def __init__(self, target: IO[bytes]) -> None:
        self._target = target
        self._position = 0
        self._reserved: list[int] | None = None
        self.failure: BaseException | None = None

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            if self.failure is None:
                return getattr(self._target, method)(*arguments)
        except BaseException as error:
            self.failure = error
        return 0

    def write(self, data: Any) -> int:
        if self._reserved is not None and bytes(memoryview(data)[: len(_BLANK)]) == _BLANK:
            self._reserved.append(self._position)
        else:
            self._call("write", data)
        return len(data)

    def read(self, size: int) -> bytes:
        return self._call("read", size) or b""

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = self._call("seek", offset, whence)
        return self._position

    def tell(self) -> int:
        return self._call("tell")

    def truncate(self, size: int) -> int:
        return self._call("truncate", size)

    def flush(self) -> None:
        self._call("flush")

    def reserve(self, dataset: h5py.Dataset, corners: list[list[int]], size: int) -> list[int]:
        """The addresses of new pieces. HDF5 writes a blank to each, which goes no further."""
        blank = _BLANK.ljust(size)
        write = dataset.id.write_direct_chunk
        addresses = self._reserved = []
        try:
            for corner in corners:
                write(corner, blank)
        finally:
            self._reserved = None
        self.checkpoint()
        if len(addresses) != len(corners):
            raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} did not write each piece at once")
        return addresses

    def checkpoint(self) -> None:
        if self.failure is not None:
            raise self.failure
        interrupts.checkpoint()


def storage_chunks(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """The shape of the pieces in which HDF5 should store an array."""
    room = _STORAGE_CHUNK_BYTES // itemsize
    sides = []
    for length in reversed(shape):
        parts = -(-length // max(room, 1))
        sides.append(-(-length // parts))
        room //= length
    return tuple(reversed(sides))


class PlacedArray:
    """An array whose first `shape[0]` rows a `PieceWriter` fills. HDF5 only finds them room."""

    def __init__(self, dataset: h5py.Dataset, shape: tuple[int, ...], shield: _Shield) -> None:
        self._dataset = dataset
        self._shape = shape
        self._shield = shield
        self._fill = np.array(dataset.fillvalue, dataset.dtype)
        sides = dataset.chunks
        # Pieces are whole along the axes after one, and a single entry thick along those before.
        split = max((axis for axis, side in enumerate(sides) if side < shape[axis]), default=0)
        self._line = prod(shape[split:])
        self._piece = prod(sides)
        self._placed = self._last_address = 0

    def place(self, entries: int) -> Placement:
        """Where the next entries go, in C order."""
        spans = []
        firsts = []
        stop = self._placed + entries
        while self._placed < stop:
            in_line = self._placed % self._line
            start = in_line % self._piece
            left = min(self._piece - start, self._line - in_line)
            length = min(left, stop - self._placed)
            spans.append((start, length, self._piece - start - left if length == left else 0))
            if not start:
                firsts.append(self._placed)
            self._placed += length
        size = self._piece * self._fill.itemsize
        addresses = [self._last_address] * (len(spans) - len(firsts))
        if firsts:
            corners = np.transpose(np.unravel_index(firsts, self._shape)).tolist()
            addresses += self._shield.reserve(self._dataset, corners, size + CHECKSUM_BYTES)
            self._last_address = addresses[-1]
        portions = [(at, *span) for at, span in zip(addresses, spans, strict=True)]
        return Placement(self._fill, size, portions)


class _Scale:
    """A dimension scale, which lists the axes that use it.

    HDF5's own call rewrites that list for each new axis, so its time is quadratic in their number.
    The attributes here are those of its "Dimension Scale Specification", each written once.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        dataset.make_scale(dataset.name.rpartition("/")[2])
        self._dataset = dataset
        self.length = len(dataset)
        self.reference = np.array([dataset.ref], h5py.ref_dtype)
        self.users: list[tuple[h5py.Reference, int]] = []

    def finish(self) -> None:
        if self.users:
            self._dataset.attrs["REFERENCE_LIST"] = np.array(self.users, _REFERENCE)


class Group:
    """An HDF5 group that gives every axis of its arrays a dimension scale.

    Attributes:
        checkpoint: Raises any error or signal that came while HDF5 was writing.
    """

    def __init__(self, group: h5py.Group, shield: _Shield, parent: "Group | None" = None) -> None:
        self.h5 = group
        self._shield = shield
        self._parent = parent
        self.checkpoint = shield.checkpoint
        self._scales: dict[str, _Scale] = {}
        self._children: list[Group] = []

    def child(self, name: str) -> "Group":
        self._children.append(
            Group(self.h5.create_group(name, track_order=True), self._shield, self)
        )
        return self._children[-1]

    def finish(self) -> None:
        """Completes this group and those in it, which can then take no more arrays."""
        for child in self._children[:]:
            child.finish()
        for scale in self._scales.values():
            scale.finish()
        if self._parent:
            self._parent._children.remove(self)

    def scale(self, name: str, values: int | NDArray[Any], **options: Any) -> None:
        """A scale with these values, or one that counts from 0 up to this length."""
        if isinstance(values, int):
            if values > _LONGEST_PLAIN_SCALE:  # a count shrinks to a few thousandths
                chunks = storage_chunks((values,), 8)
                options |= {"chunks": chunks, "shuffle": True, "compression": "gzip"}
            dataset = self.h5.create_dataset(name, (values,), np.int64, **options)
            for (part,) in boxes((values,)):
                self.checkpoint()
                dataset[part] = np.arange(part.start, part.stop)
        else:
            dataset = self.h5.create_dataset(name, data=values)
        self._scales[name] = _Scale(dataset)

    def _find(self, axis: str) -> _Scale:
        if axis in self._scales or self._parent is None:
            return self._scales[axis]
        return self._parent._find(axis)

    def array(self, name: str, axes: Sequence[str], dtype: Any, **options: Any) -> h5py.Dataset:
        self.checkpoint()
        scales = [self._find(axis) for axis in axes]
        shape = tuple(scale.length for scale in scales)
        if np.dtype(dtype).kind != "O":
            if "chunks" not in options:
                options["chunks"] = storage_chunks(shape, np.dtype(dtype).itemsize)
            options["fletcher32"] = True
        dataset = self.h5.create_dataset(name, shape, dtype, **options)
        references = np.empty(len(axes), h5py.vlen_dtype(h5py.ref_dtype))
        for index, scale in enumerate(scales):
            references[index] = scale.reference
            scale.users.append((dataset.ref, index))
        dataset.attrs["DIMENSION_LIST"] = references
        dataset.attrs["DIMENSION_LABELS"] = np.array(axes, h5py.string_dtype("ascii"))
        return dataset

    def placed_array(
        self, name: str, axes: Sequence[str], dtype: Any, fill: Any, rows: int
    ) -> PlacedArray:
        """An array of which only the first `rows` rows will be written."""
        shape = (rows, *(self._find(axis).length for axis in axes[1:]))
        chunks = storage_chunks(shape, np.dtype(dtype).itemsize)
        dataset = self.array(name, axes, dtype, fillvalue=fill, chunks=chunks)
        return PlacedArray(dataset, shape, self._shield)


@contextmanager
def created(target: IO[bytes]) -> Iterator[tuple[Group, PieceWriter]]:
    """The root of an empty file that HDF5 1.10, and so MATLAB, can read, and its pieces' writer.

    If the block ends without an exception, then so did every write, and no signal is waiting.
    """
    shield = _Shield(target)
    with interrupts.held():
        try:
            options = {"libver": ("v108", "v110"), "rdcc_nbytes": 2 * _STORAGE_CHUNK_BYTES}
            with h5py.File(shield, "w", **options) as file:
                root = Group(file, shield)
                yield root, PieceWriter(target)
                root.finish()
        finally:
            shield.checkpoint()
