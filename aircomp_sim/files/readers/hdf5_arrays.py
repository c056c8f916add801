"""What the formats that are built on HDF5 share: a dataset as a variable, read box by box."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex
from aircomp_sim.files import hdf5
from aircomp_sim.files.cache import Shared
from aircomp_sim.files.faults import DamageError, damaged
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.conventions import Unpack
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    EMPTY,
    Box,
    Reader,
    Shape,
    Unusable,
    Variable,
    as_numbers,
    numeric,
    unreadable,
)
from aircomp_sim.host import interrupts

shared_hdf5 = Shared(hdf5.opened)


def _written_chunks(dataset: h5py.Dataset) -> set[Shape] | None:
    """The corner of each; None if nothing is lacking."""
    if not (chunks := dataset.chunks):
        return None
    whole = prod(-(-length // side) for length, side in zip(dataset.shape, chunks, strict=True))
    if dataset.id.get_num_chunks() >= whole:
        return None
    corners: set[Shape] = set()
    dataset.id.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset))
    return corners


def _with_gaps(values: NDArray[Any], box: Box, chunks: Shape, written: set[Shape]) -> Complex:
    """NaN in place of the chunks that were never written."""
    numbers = as_numbers(values)
    starts = (range(s.start - s.start % n, s.stop, n) for s, n in zip(box, chunks, strict=True))
    for corner in (each for each in product(*starts) if each not in written):
        places = zip(corner, box, chunks, strict=True)
        part = tuple(slice(max(at - s.start, 0), at + n - s.start) for at, s, n in places)
        numbers[part] = np.nan
    return numbers


def _has_overlap(dtype: np.dtype[Any]) -> bool:
    """As a damaged type of complex numbers can have. Reading such a dataset crashes h5py."""
    spans = sorted((at, at + kind.itemsize) for kind, at, *_ in (dtype.fields or {}).values())
    return any(first[1] > second[0] for first, second in pairwise(spans))


def array(
    path: Path, dataset: h5py.Dataset, reverse: bool, unpack: Unpack = np.asarray
) -> Variable:
    """The dataset, which lies in this file. MATLAB and Octave store the axes in `reverse`."""
    shape = dataset.shape
    if shape is None:
        return EMPTY
    if _has_overlap(dtype := dataset.dtype):
        raise damaged("the parts of its numbers overlap")
    if dataset.is_virtual or dataset.external:
        return Unusable("keeps its data in other files, which the checksum would not cover")
    if prod(shape) and dataset.id.get_storage_size() == 0:
        return Unusable("was created but never written, so every entry is missing")
    # Not by its name, which HDF5 may have to search the whole file for.
    reference = dataset.ref
    written = _written_chunks(dataset)

    def read(found: h5py.Dataset, box: Box) -> NDArray[Any]:
        box = box[::-1] if reverse else box
        values = unpack(np.asarray(hdf5.read(found, box)))
        values = values if written is None else _with_gaps(values, box, found.chunks, written)
        return values.T if reverse else values

    @contextmanager
    def open() -> Iterator[Reader]:
        with shared_hdf5(path) as file:
            yield partial(read, file[reference])

    return numeric(shape[::-1] if reverse else shape, dtype, open)


def isolated(describe: Callable[[], Tree]) -> Tree:
    """A fault in one object of a file makes only that one unusable."""
    interrupts.checkpoint()
    try:
        with hdf5.explained():
            return describe()
    except DamageError as error:
        return {"": unreadable(error)}


class Walk:
    """Describes each object once, however many cells refer to it, and ends any loop of them."""

    def __init__(self, describe: Callable[["Walk", Any], Tree]) -> None:
        self._describe = describe
        self._depth = 0
        self._known: dict[int, Tree] = {}

    def tree(self, home: h5py.Group, key: Any) -> Tree:
        """Of the object that this name or reference leads to."""
        return isolated(lambda: self._visit(home[key]))

    def _visit(self, item: Any) -> Tree:
        if self._depth > nesting.DEEPEST:
            return {"": nesting.TOO_DEEP}
        address = h5py.h5o.get_info(item.id).addr
        if address not in self._known:
            self._known[address] = {"": Unusable("holds itself")}
            self._depth += 1
            try:
                self._known[address] = isolated(lambda: self._describe(self, item))
            finally:
                self._depth -= 1
        return self._known[address]

    def members(self, group: h5py.Group) -> dict[str, Tree]:
        """By name. Neither MATLAB nor Octave makes links, and a leading # marks MATLAB's own."""
        names = (name for name in group if isinstance(name, str) and not name.startswith("#"))
        own = (n for n in names if isinstance(group.get(n, getlink=True), h5py.HardLink))
        return {name: self.tree(group, name) for name in own}
