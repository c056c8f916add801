"""Reads plain HDF5 and NetCDF-4 files, including this simulator's own results files.

Every dataset becomes a variable, under each name that a link gives it.
"""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex
from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import FileError
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.conventions import PACKING_ATTRIBUTES, build_unpacker
from aircomp_sim.files.readers.hdf5_arrays import build_dataset_variable, contain_damage
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    Box,
    BoxReader,
    StoredArray,
    UnusableVariable,
    Variable,
    as_complex,
    box_shape,
)

_ObjectId = tuple[Path, int]
"""The file that holds an HDF5 object, and the object's address in it."""


def _read_packing_attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    """Returns the attributes of a dataset that NetCDF's conventions use.

    NetCDF stores its default fill value only as HDF5's own fill value, so that stands in for an
    absent `_FillValue`, unless it is zero. Bytes are exempt: their range is too small to reserve a
    value.
    """
    attributes = {name: dataset.attrs[name] for name in dataset.attrs if name in PACKING_ATTRIBUTES}
    is_byte = dataset.dtype.itemsize == 1
    if dataset.dtype.kind in "iuf" and not is_byte and abs(float(dataset.fillvalue)) > 0:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    return attributes


def _restore_unused_subcarriers(
    stored: StoredArray, used: NDArray[Any], subcarriers: int
) -> StoredArray:
    """Returns a results file's channels, with zeros on the subcarriers that the run left out.

    Args:
        stored: The recorded channels, [block, subcarrier, ...].
        used: The index of each recorded subcarrier among all of them, in rising order.
        subcarriers: The number of all subcarriers.
    """

    def read(read_used: BoxReader, box: Box) -> Complex:
        numbers = np.zeros(box_shape(box), complex)
        first, stop = np.searchsorted(used, [box[1].start, box[1].stop]).tolist()
        if first < stop:
            part = read_used((box[0], slice(first, stop), *box[2:]))
            numbers[:, used[first:stop] - box[1].start] = as_complex(part)
        return numbers

    return stored.view((stored.shape[0], subcarriers, *stored.shape[2:]), read)


def _apply_results_layout(stored: StoredArray, parent: h5py.Group) -> StoredArray:
    """Returns an array of a results file as the run saw it, and any other array unchanged.

    The blocks after an early stop hold NaN, and are cut off. Unused subcarriers are put back.
    """
    axes = stored.axes or ()
    blocks_run = parent.attrs.get("blocks_run") if axes[:1] == ("block",) else None
    if isinstance(blocks_run, np.integer) and 0 < blocks_run <= stored.shape[0]:
        stored = replace(stored, shape=(int(blocks_run), *stored.shape[1:]))
    if axes[1:2] == ("subcarrier",) and (unused_count := parent.attrs.get("unused_subcarriers")):
        used = hdf5.read(parent["subcarrier"])
        return _restore_unused_subcarriers(stored, used, len(used) + int(unused_count))
    return stored


def _mark_as_indirect(tree: Tree) -> Tree:
    """Returns a copy of a tree in which every array counts as reached through a link."""
    return {
        name: replace(variable, is_indirect=True) if isinstance(variable, StoredArray) else variable
        for name, variable in tree.items()
    }


class _GroupWalker:
    """Walks through a file's groups and links, and visits each object once.

    In the trees that it returns, the name is "" for the object itself, or a path below the object
    such as "/site/H". An argument `path` is the file that holds the object, which an external link
    can change.
    """

    def __init__(self, path: Path) -> None:
        self._root_path = Path(os.path.abspath(path))
        self._depth = 0
        self._trees: dict[_ObjectId, Tree] = {}
        self._dimension_names: dict[tuple[Path, int], str] = {}  # by file and NetCDF's number
        self._hard_linked: set[_ObjectId] = set()  # the objects whose first hard link was met

    def _find_axis_names(self, path: Path, dataset: h5py.Dataset) -> tuple[str, ...] | None:
        """Returns a dataset's NetCDF dimensions or HDF5 labels, or None if an axis has no name."""
        numbers = np.ravel(dataset.attrs.get("_Netcdf4Coordinates", ())).tolist()
        names = tuple(self._dimension_names.get((path, number), "") for number in numbers)
        if len(names) != dataset.ndim:
            names = hdf5.read_axis_labels(dataset)
        return names if all(names) else None

    def _build_variable(self, path: Path, dataset: h5py.Dataset, parent: h5py.Group) -> Variable:
        """Returns the variable for a dataset, with its axis names and NetCDF's conventions."""
        unpack = build_unpacker(_read_packing_attributes(dataset))
        if isinstance(unpack, UnusableVariable):
            return unpack
        variable = build_dataset_variable(path, dataset, reverse_axes=False, unpack=unpack)
        if isinstance(variable, UnusableVariable):
            return variable
        variable = replace(
            variable,
            axes=self._find_axis_names(path, dataset),
            linked_files=frozenset({path} - {self._root_path}),
        )
        return _apply_results_layout(variable, parent)

    def _record_dimension(self, path: Path, parent: h5py.Group, name: str) -> Tree:
        """Records a member's name if it is a NetCDF dimension, and returns an empty tree."""
        if type(parent.get(name, getlink=True)) is h5py.HardLink:
            for number in np.ravel(parent[name].attrs.get("_Netcdf4Dimid", ())).tolist():
                is_dimension_scale = getattr(parent[name], "is_scale", False)
                self._dimension_names[path, number] = name if is_dimension_scale else ""
        return {}

    def _visit_group(self, path: Path, group: h5py.Group) -> Tree:
        """Returns the variables in a group and in all groups below it."""
        names = [name for name in group if isinstance(name, str)]
        is_netcdf = "_NCProperties" in group.file.attrs
        if is_netcdf:
            for name in names:
                contain_damage(partial(self._record_dimension, path, group, name))
        tree: Tree = {}
        for name in names:
            member_tree = contain_damage(partial(self._visit_member, path, group, name))
            tree |= {f"/{name}{suffix}": variable for suffix, variable in member_tree.items()}
            if len(tree) > nesting.MAX_NAMES:
                raise FileError(f"has more than {nesting.MAX_NAMES} names, with its links")
        return tree

    def _visit_object(self, path: Path, item: Any, parent: h5py.Group) -> Tree:
        """Returns the variables in a dataset or group. A dimension scale gives none."""
        if isinstance(item, h5py.Dataset):
            return {} if item.is_scale else {"": self._build_variable(path, item, parent)}
        if self._depth >= nesting.MAX_DEPTH:
            return {"": UnusableVariable(f"has groups nested more than {nesting.MAX_DEPTH} deep")}
        self._depth += 1
        try:
            return self._visit_group(path, item) if isinstance(item, h5py.Group) else {}
        finally:
            self._depth -= 1

    def _visit_member(self, path: Path, parent: h5py.Group, name: str) -> Tree:
        """Follows one link of a group, and returns the variables that it leads to.

        They count as indirect, unless this is the first hard link to the object.
        """
        link = parent.get(name, getlink=True)
        is_hard_link = isinstance(link, h5py.HardLink)
        try:
            item = parent[name]
        except (KeyError, RuntimeError, OSError):
            if is_hard_link or link is None:
                raise
            in_file = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            reason = f"is a link to {link.path}{in_file}, which is not there or cannot be opened"
            return {"": UnusableVariable(reason, may_hold_numbers=True)}
        if not is_hard_link:
            path = Path(os.path.abspath(item.file.filename))
        object_id = path, h5py.h5o.get_info(item.id).addr
        if object_id not in self._trees:
            self._trees[object_id] = {}  # what a link back to an enclosing group finds
            self._trees[object_id] = contain_damage(partial(self._visit_object, path, item, parent))
        if is_hard_link and object_id not in self._hard_linked:
            self._hard_linked.add(object_id)
            return self._trees[object_id]
        return _mark_as_indirect(self._trees[object_id])

    def visit_root(self, file: h5py.File) -> Tree:
        """Returns all the variables in the file."""
        self._trees[self._root_path, h5py.h5o.get_info(file["/"].id).addr] = {}
        return self._visit_group(self._root_path, file)


def list_hdf5_variables(path: Path) -> dict[str, Variable]:
    """Returns every dataset but the dimension scales, under each of its paths, such as "site/H"."""
    with hdf5.open_file(path) as file:
        tree = _GroupWalker(path).visit_root(file)
        return {name.removeprefix("/"): variable for name, variable in tree.items()}
