"""Writing HDF5 safely, and in a time that grows only as the number of arrays does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.host import interrupts
from aircomp_sim.results.reader import boxes

_STORAGE_CHUNK_BYTES = 2**17
_LONGEST_PLAIN_SCALE = 4096
_REFERENCE = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True)


class _Shield:
    """Stands between HDF5 and a file: keeps the first exception, and drops all that follows.

    HDF5 calls these methods from C. It may lose an exception of theirs and go on, or be left unable
    to close the file and crash the interpreter.
    """

    def __init__(self, target: IO[bytes]) -> None:
        self._target = target
        self.failure: BaseException | None = None

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            if self.failure is None:
                return getattr(self._target, method)(*arguments)
        except BaseException as error:
            self.failure = error
        return 0

    def write(self, data: Any) -> int:
        self._call("write", data)
        return len(data)

    def read(self, size: int) -> bytes:
        return self._call("read", size) or b""

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._call("seek", offset, whence)

    def tell(self) -> int:
        return self._call("tell")

    def truncate(self, size: int) -> int:
        return self._call("truncate", size)

    def flush(self) -> None:
        self._call("flush")

    def checkpoint(self) -> None:
        if self.failure is not None:
            raise self.failure
        interrupts.checkpoint()


def storage_chunks(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """The shape of the pieces in which HDF5 should store an array."""
    room, sides = _STORAGE_CHUNK_BYTES // itemsize, []
    for length in reversed(shape):
        parts = -(-length // max(room, 1))
        sides.append(-(-length // parts))
        room //= length
    return tuple(reversed(sides))


class _Scale:
    """A dimension scale, which lists the axes that use it.

    HDF5's own call rewrites that list for each new axis, so its time is quadratic in their number.
    The attributes here are those of its "Dimension Scale Specification", each written once.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        dataset.make_scale(dataset.name.rpartition("/")[2])
        self._dataset, self.length = dataset, len(dataset)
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

    def __init__(
        self, group: h5py.Group, checkpoint: Callable[[], None], parent: "Group | None" = None
    ) -> None:
        self.h5, self.checkpoint, self._parent = group, checkpoint, parent
        self._scales: dict[str, _Scale] = {}
        self._children: list[Group] = []

    def child(self, name: str) -> "Group":
        self._children.append(
            Group(self.h5.create_group(name, track_order=True), self.checkpoint, self)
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


@contextmanager
def created(target: IO[bytes]) -> Iterator[Group]:
    """The root of an empty file that HDF5 1.10, and so MATLAB, can read.

    If the block ends without an exception, then so did every write, and no signal is waiting.
    """
    shield = _Shield(target)
    with interrupts.held():
        try:
            options = {"libver": ("v108", "v110"), "rdcc_nbytes": 2 * _STORAGE_CHUNK_BYTES}
            with h5py.File(shield, "w", **options) as file:
                root = Group(file, shield.checkpoint)
                yield root
                root.finish()
        finally:
            shield.checkpoint()
