"""The low-level writing of HDF5 files, on which `writer` builds the results format.

It adds three things to h5py. Errors and signals never pass through the HDF5 library. Every axis
gets a dimension scale, in a time that is linear in the number of arrays. And a large array can be
allocated without being written, so that several processes can fill it (see `pieces`).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.host import interrupts
from aircomp_sim.results.pieces import CHECKSUM_BYTES, Hdf5ChunkWriter, Placement, Segment
from aircomp_sim.results.reader import bounded_slices

_STORAGE_CHUNK_BYTES = 2**17  # the largest size of an HDF5 chunk
_MAX_UNCOMPRESSED_SCALE = 4096  # a dimension scale that counts further than this is compressed

_PLACEHOLDER = b"\xffroom"
"""Starts the dummy content of an HDF5 chunk that is only being allocated.

No HDF5 structure starts with these bytes, and no HDF5 chunk with its checksum is shorter.
"""

_REFERENCE_LIST_DTYPE = np.dtype(
    [("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True
)


class _GuardedFile:
    """The file object that HDF5 writes to. It keeps exceptions away from the HDF5 library.

    HDF5 calls these methods from C. It may lose an exception of theirs and go on, or be left unable
    to close the file and crash the interpreter. So the first exception is stored, all later calls
    do nothing, and `checkpoint` raises the exception.
    """

    def __init__(self, target: IO[bytes]) -> None:
        self._target = target
        self._position = 0
        self._reserved_addresses: list[int] | None = None  # a list only during `reserve`
        self.failure: BaseException | None = None

    def _call(self, method: str, *arguments: Any) -> Any:
        """Calls a method of the real file. Returns 0 if this call fails or an earlier one did."""
        try:
            if self.failure is None:
                return getattr(self._target, method)(*arguments)
        except BaseException as error:
            self.failure = error
        return 0

    def write(self, data: Any) -> int:
        """Writes the data. For a placeholder from `reserve`, it only notes the address."""
        addresses = self._reserved_addresses
        if addresses is not None and bytes(memoryview(data)[: len(_PLACEHOLDER)]) == _PLACEHOLDER:
            addresses.append(self._position)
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
        """Makes HDF5 allocate chunks of a dataset, and returns their addresses in the file.

        HDF5 writes a placeholder to each chunk, which `write` intercepts.

        Args:
            dataset: The dataset that gets the HDF5 chunks.
            corners: The index of each chunk's first entry.
            size: The bytes in one chunk, including its checksum.
        """
        placeholder = _PLACEHOLDER.ljust(size)
        write = dataset.id.write_direct_chunk
        addresses: list[int] = []
        self._reserved_addresses = addresses
        try:
            for corner in corners:
                write(corner, placeholder)
        finally:
            self._reserved_addresses = None
        self.checkpoint()
        if len(addresses) != len(corners):
            raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} did not write each chunk at once")
        return addresses

    def checkpoint(self) -> None:
        """Raises the stored exception, if any, and acts on any signal that is waiting."""
        if self.failure is not None:
            raise self.failure
        interrupts.checkpoint()


def hdf5_chunk_shape(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Returns the shape of the HDF5 chunks for an array whose entries have `itemsize` bytes.

    A chunk spans the last axes fully, as many as fit. The next axis is split evenly, and along any
    earlier axes the chunk has one entry. So each chunk is contiguous in C order.
    """
    capacity = _STORAGE_CHUNK_BYTES // itemsize
    sides = []
    for length in reversed(shape):
        parts = -(-length // max(capacity, 1))
        sides.append(-(-length // parts))
        capacity //= length
    return tuple(reversed(sides))


class PreallocatedArray:
    """A dataset for which HDF5 only allocates space, and which a `Hdf5ChunkWriter` fills.

    `shape` is that of the part to be written, which may have fewer rows than the dataset. The
    dataset's HDF5 chunks must have the `hdf5_chunk_shape` of that part.
    """

    def __init__(self, dataset: h5py.Dataset, shape: tuple[int, ...], file: _GuardedFile) -> None:
        self._dataset = dataset
        self._shape = shape
        self._file = file
        self._fill = np.array(dataset.fillvalue, dataset.dtype)
        sides = dataset.chunks
        # A *line* is all entries that share their indices before the axis that the chunks split.
        # Each line starts a new chunk, so the last chunk of a line may need padding.
        split_axis = max((axis for axis, side in enumerate(sides) if side < shape[axis]), default=0)
        self._line_entries = prod(shape[split_axis:])
        self._chunk_entries = prod(sides)
        self._allocated_entries = 0
        self._last_address = 0

    def allocate(self, entries: int) -> Placement:
        """Returns where in the file the next `entries` entries go, in C order."""
        extents = []
        new_chunk_starts = []
        stop = self._allocated_entries + entries
        while self._allocated_entries < stop:
            index_in_line = self._allocated_entries % self._line_entries
            start = index_in_line % self._chunk_entries
            free = min(self._chunk_entries - start, self._line_entries - index_in_line)
            length = min(free, stop - self._allocated_entries)
            padding = self._chunk_entries - start - free if length == free else 0
            extents.append((start, length, padding))
            if start == 0:
                new_chunk_starts.append(self._allocated_entries)
            self._allocated_entries += length
        chunk_bytes = self._chunk_entries * self._fill.itemsize
        # The first entries may continue the chunk that the previous call began.
        addresses = [self._last_address] * (len(extents) - len(new_chunk_starts))
        if new_chunk_starts:
            corners = np.transpose(np.unravel_index(new_chunk_starts, self._shape)).tolist()
            addresses += self._file.reserve(self._dataset, corners, chunk_bytes + CHECKSUM_BYTES)
            self._last_address = addresses[-1]
        segments: list[Segment] = [
            (address, *extent) for address, extent in zip(addresses, extents, strict=True)
        ]
        return Placement(self._fill, chunk_bytes, segments)


class _DimensionScale:
    """An HDF5 dimension scale, which labels an axis and lists all the arrays that use it.

    HDF5's own call rewrites that list for each new array, so its time is quadratic in their number.
    Here the attributes of HDF5's "Dimension Scale Specification" are each written once.

    Attributes:
        reference: The HDF5 reference to the scale, as an array of one entry.
        attached_axes: For each axis that uses the scale, its dataset and its index there.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        dataset.make_scale(dataset.name.rpartition("/")[2])
        self._dataset = dataset
        self.length = len(dataset)
        self.reference = np.array([dataset.ref], h5py.ref_dtype)
        self.attached_axes: list[tuple[h5py.Reference, int]] = []

    def finish(self) -> None:
        """Writes the list of the attached axes."""
        if self.attached_axes:
            references = np.array(self.attached_axes, _REFERENCE_LIST_DTYPE)
            self._dataset.attrs["REFERENCE_LIST"] = references


class Group:
    """An HDF5 group that gives every axis of its arrays a dimension scale.

    Attributes:
        h5: The h5py group.
        checkpoint: Raises any error or signal that came while HDF5 was writing.
    """

    def __init__(
        self, group: h5py.Group, file: _GuardedFile, parent: "Group | None" = None
    ) -> None:
        self.h5 = group
        self._file = file
        self._parent = parent
        self.checkpoint = file.checkpoint
        self._scales: dict[str, _DimensionScale] = {}
        self._children: list[Group] = []

    def create_group(self, name: str) -> "Group":
        """Creates a subgroup, whose arrays may also use this group's dimension scales."""
        child = Group(self.h5.create_group(name, track_order=True), self._file, self)
        self._children.append(child)
        return child

    def finish(self) -> None:
        """Completes this group and its subgroups, which can then take no more arrays."""
        for child in self._children[:]:
            child.finish()
        for scale in self._scales.values():
            scale.finish()
        if self._parent:
            self._parent._children.remove(self)

    def create_scale(self, name: str, values: int | NDArray[Any], **options: Any) -> None:
        """Creates the dimension scale of an axis. An integer n stands for the values 0 to n - 1."""
        if isinstance(values, int):
            length = values
            if length > _MAX_UNCOMPRESSED_SCALE:  # it shrinks to a few thousandths of its size
                chunks = hdf5_chunk_shape((length,), 8)
                options |= {"chunks": chunks, "shuffle": True, "compression": "gzip"}
            dataset = self.h5.create_dataset(name, (length,), np.int64, **options)
            for (part,) in bounded_slices((length,)):
                self.checkpoint()
                dataset[part] = np.arange(part.start, part.stop)
        else:
            dataset = self.h5.create_dataset(name, data=values)
        self._scales[name] = _DimensionScale(dataset)

    def _find_scale(self, axis: str) -> _DimensionScale:
        """Returns an axis's scale, from this group or from the nearest ancestor that has it."""
        if axis in self._scales or self._parent is None:
            return self._scales[axis]
        return self._parent._find_scale(axis)

    def create_array(
        self, name: str, axes: Sequence[str], dtype: Any, **options: Any
    ) -> h5py.Dataset:
        """Creates a dataset with the named axes, whose scales give its shape.

        Numbers get a checksum. The `options` go to h5py's `create_dataset`.
        """
        self.checkpoint()
        scales = [self._find_scale(axis) for axis in axes]
        shape = tuple(scale.length for scale in scales)
        if np.dtype(dtype).kind != "O":
            if "chunks" not in options:
                options["chunks"] = hdf5_chunk_shape(shape, np.dtype(dtype).itemsize)
            options["fletcher32"] = True
        dataset = self.h5.create_dataset(name, shape, dtype, **options)
        references = np.empty(len(axes), h5py.vlen_dtype(h5py.ref_dtype))
        for index, scale in enumerate(scales):
            references[index] = scale.reference
            scale.attached_axes.append((dataset.ref, index))
        dataset.attrs["DIMENSION_LIST"] = references
        dataset.attrs["DIMENSION_LABELS"] = np.array(axes, h5py.string_dtype("ascii"))
        return dataset

    def create_preallocated_array(
        self, name: str, axes: Sequence[str], dtype: Any, fill: Any, rows: int
    ) -> PreallocatedArray:
        """Creates an array whose first `rows` rows will be written. The others read as `fill`."""
        shape = (rows, *(self._find_scale(axis).length for axis in axes[1:]))
        chunks = hdf5_chunk_shape(shape, np.dtype(dtype).itemsize)
        dataset = self.create_array(name, axes, dtype, fillvalue=fill, chunks=chunks)
        return PreallocatedArray(dataset, shape, self._file)


@contextmanager
def create_hdf5_file(target: IO[bytes]) -> Iterator[tuple[Group, Hdf5ChunkWriter]]:
    """Creates an empty HDF5 file in `target`, and yields its root and a writer of its HDF5 chunks.

    HDF5 1.10, and so MATLAB, can read the file. If the `with` block ends without an exception, then
    every write succeeded and no signal is waiting.
    """
    guarded_file = _GuardedFile(target)
    with interrupts.defer_signals():
        try:
            options = {"libver": ("v108", "v110"), "rdcc_nbytes": 2 * _STORAGE_CHUNK_BYTES}
            with h5py.File(guarded_file, "w", **options) as file:
                root = Group(file, guarded_file)
                yield root, Hdf5ChunkWriter(target)
                root.finish()
        finally:
            guarded_file.checkpoint()
