"""The parts that the readers of plain HDF5, MATLAB v7.3 and Octave's HDF5 format share."""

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
from aircomp_sim.files.cache import SharedOpener
from aircomp_sim.files.faults import DamageError, build_damage_error
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.conventions import Unpacker
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    EMPTY,
    Box,
    BoxReader,
    Shape,
    UnusableVariable,
    Variable,
    as_complex,
    build_array_variable,
    build_damaged_variable,
)
from aircomp_sim.host import interrupts

open_shared_hdf5 = SharedOpener(hdf5.open_file)


def _find_written_chunks(dataset: h5py.Dataset) -> set[Shape] | None:
    """Returns the first index of each HDF5 chunk that was written, or None if none is missing."""
    chunk_shape = dataset.chunks
    if not chunk_shape:
        return None
    pairs = zip(dataset.shape, chunk_shape, strict=True)
    chunk_count = prod(-(-length // chunk_length) for length, chunk_length in pairs)  # rounds up
    if dataset.id.get_num_chunks() >= chunk_count:
        return None
    corners: set[Shape] = set()
    dataset.id.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset))
    return corners


def _mark_unwritten_chunks(
    values: NDArray[Any], box: Box, chunk_shape: Shape, written_corners: set[Shape]
) -> Complex:
    """Returns the values of a box, with NaN in the HDF5 chunks that were never written."""
    numbers = as_complex(values)
    chunk_starts_by_axis = (
        range(span.start - span.start % length, span.stop, length)
        for span, length in zip(box, chunk_shape, strict=True)
    )
    for corner in product(*chunk_starts_by_axis):
        if corner not in written_corners:
            chunk_in_box = tuple(
                slice(max(start - span.start, 0), start + length - span.start)
                for start, span, length in zip(corner, box, chunk_shape, strict=True)
            )
            numbers[chunk_in_box] = np.nan
    return numbers


def _has_overlapping_fields(dtype: np.dtype[Any]) -> bool:
    """Returns whether the fields of a compound type overlap.

    That can happen to a damaged type of complex numbers. Reading such a dataset crashes h5py.
    """
    fields = (dtype.fields or {}).values()
    extents = sorted((offset, offset + field_type.itemsize) for field_type, offset, *_ in fields)
    return any(stop > next_start for (_, stop), (next_start, _) in pairwise(extents))


def build_dataset_variable(
    path: Path, dataset: h5py.Dataset, reverse_axes: bool, unpack: Unpacker = np.asarray
) -> Variable:
    """Returns the variable for an HDF5 dataset, which is read box by box.

    Args:
        path: The file that holds the dataset.
        dataset: The dataset. It need not stay open.
        reverse_axes: Whether the axes are stored in reverse order, as by MATLAB and Octave.
        unpack: Turns the stored numbers into values.
    """
    shape = dataset.shape
    if shape is None:
        return EMPTY
    dtype = dataset.dtype
    if _has_overlapping_fields(dtype):
        raise build_damage_error("the parts of its numbers overlap")
    if dataset.is_virtual or dataset.external:
        return UnusableVariable("keeps its data in other files, which the checksum would not cover")
    if prod(shape) and dataset.id.get_storage_size() == 0:
        return UnusableVariable("was created but never written, so every entry is missing")
    # It is reopened by reference, since HDF5 may have to search the whole file for its name.
    reference = dataset.ref
    written_corners = _find_written_chunks(dataset)

    def read(open_dataset: h5py.Dataset, box: Box) -> NDArray[Any]:
        box = box[::-1] if reverse_axes else box
        values = unpack(np.asarray(hdf5.read(open_dataset, box)))
        if written_corners is not None:
            values = _mark_unwritten_chunks(values, box, open_dataset.chunks, written_corners)
        return values.T if reverse_axes else values

    @contextmanager
    def open() -> Iterator[BoxReader]:
        with open_shared_hdf5(path) as file:
            yield partial(read, file[reference])

    return build_array_variable(shape[::-1] if reverse_axes else shape, dtype, open)


def contain_damage(build_tree: Callable[[], Tree]) -> Tree:
    """Returns `build_tree()` for one object of a file. Damage makes only that object unusable."""
    interrupts.checkpoint()
    try:
        with hdf5.translate_errors():
            return build_tree()
    except DamageError as error:
        return {"": build_damaged_variable(error)}


class ObjectWalker:
    """Walks through the cells and structs of an HDF5 file from MATLAB or Octave.

    It visits each object once, however many cells refer to it, and breaks any cycle of references.

    Args:
        build_tree: Takes this walker and an HDF5 object, and returns the variables in the object.
    """

    def __init__(self, build_tree: Callable[["ObjectWalker", Any], Tree]) -> None:
        self._build_tree = build_tree
        self._depth = 0
        self._trees_by_address: dict[int, Tree] = {}

    def visit(self, parent: h5py.Group, key: Any) -> Tree:
        """Returns the variables in `parent[key]`, where `key` is a name or an object reference."""
        return contain_damage(lambda: self._visit_object(parent[key]))

    def _visit_object(self, item: Any) -> Tree:
        """Returns the variables in an HDF5 object, and remembers them for any later visit."""
        if self._depth > nesting.MAX_DEPTH:
            return {"": nesting.TOO_DEEP}
        trees = self._trees_by_address
        address = h5py.h5o.get_info(item.id).addr
        if address not in trees:
            trees[address] = {"": UnusableVariable("holds itself")}  # what a cycle comes back to
            self._depth += 1
            try:
                trees[address] = contain_damage(lambda: self._build_tree(self, item))
            finally:
                self._depth -= 1
        return trees[address]

    def visit_members(self, group: h5py.Group) -> dict[str, Tree]:
        """Returns the variables in each member of a group, by the member's name.

        Soft and external links are skipped, since neither MATLAB nor Octave makes them. So are the
        names that begin with #, which are MATLAB's internal groups.
        """
        names = (name for name in group if isinstance(name, str) and not name.startswith("#"))
        return {
            name: self.visit(group, name)
            for name in names
            if isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
