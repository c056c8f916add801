"""Plain HDF5 and NetCDF-4: every dataset, under each name that a link gives it."""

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
from aircomp_sim.files.readers.conventions import ATTRIBUTES, unpacking
from aircomp_sim.files.readers.hdf5_arrays import array, isolated
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import Box, Reader, Stored, Unusable, Variable, as_numbers, sides


def _attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    """Those of the conventions. NetCDF keeps its default fill value only as HDF5's own."""
    found = {name: dataset.attrs[name] for name in dataset.attrs if name in ATTRIBUTES}
    is_byte = dataset.dtype.itemsize == 1  # whose range is too small to give a value up
    if dataset.dtype.kind in "iuf" and not is_byte and abs(float(dataset.fillvalue)) > 0:
        found.setdefault("_FillValue", dataset.fillvalue)
    return found


def _on_whole_grid(stored: Stored, used: NDArray[Any], count: int) -> Stored:
    """A results file's channels, with zeros again for the subcarriers that the run left out."""

    def read(read_used: Reader, box: Box) -> Complex:
        numbers = np.zeros(sides(box), complex)
        first, stop = np.searchsorted(used, [box[1].start, box[1].stop]).tolist()
        if first < stop:
            part = read_used((box[0], slice(first, stop), *box[2:]))
            numbers[:, used[first:stop] - box[1].start] = as_numbers(part)
        return numbers

    return stored.view((stored.shape[0], count, *stored.shape[2:]), read)


def _as_in_results(stored: Stored, home: h5py.Group) -> Stored:
    axes = stored.axes or ()
    run = home.attrs.get("blocks_run") if axes[:1] == ("block",) else None
    if isinstance(run, np.integer) and 0 < run <= stored.shape[0]:  # after an early stop comes NaN
        stored = replace(stored, shape=(int(run), *stored.shape[1:]))
    if axes[1:2] == ("subcarrier",) and (unused := home.attrs.get("unused_subcarriers")):
        used = hdf5.read(home["subcarrier"])
        return _on_whole_grid(stored, used, len(used) + int(unused))
    return stored


def _renamed(tree: Tree, prefix: str, is_indirect: bool) -> Tree:
    return {
        prefix + name: replace(v, is_indirect=True) if is_indirect and isinstance(v, Stored) else v
        for name, v in tree.items()
    }


class _Listing:
    """Goes through a file's groups and links, and describes each object once.

    A tree's names are "" for the object itself, or such as "/site/H".
    """

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.abspath(path))
        self._depth = 0
        self._known: dict[tuple[Path, int], Tree] = {}
        self._dimensions: dict[tuple[Path, int], str] = {}  # NetCDF's, by their numbers
        self._with_own_name: set[tuple[Path, int]] = set()

    def _axes(self, path: Path, dataset: h5py.Dataset) -> tuple[str, ...] | None:
        numbers = np.ravel(dataset.attrs.get("_Netcdf4Coordinates", ())).tolist()
        names = tuple(self._dimensions.get((path, number), "") for number in numbers)
        names = names if len(names) == dataset.ndim else hdf5.labels(dataset)
        return names if all(names) else None

    def _dataset(self, path: Path, dataset: h5py.Dataset, home: h5py.Group) -> Variable:
        unpack = unpacking(_attributes(dataset))
        found = unpack if isinstance(unpack, Unusable) else array(path, dataset, False, unpack)
        if isinstance(found, Unusable):
            return found
        linked = frozenset({path} - {self._path})
        return _as_in_results(replace(found, axes=self._axes(path, dataset), linked=linked), home)

    def _note_dimension(self, path: Path, home: h5py.Group, name: str) -> Tree:
        if type(home.get(name, getlink=True)) is h5py.HardLink:
            for number in np.ravel(home[name].attrs.get("_Netcdf4Dimid", ())).tolist():
                self._dimensions[path, number] = name * getattr(home[name], "is_scale", False)
        return {}

    def group(self, path: Path, group: h5py.Group) -> Tree:
        names = [name for name in group if isinstance(name, str)]
        for name in names if "_NCProperties" in group.file.attrs else ():
            isolated(partial(self._note_dimension, path, group, name))
        found: Tree = {}
        for name in names:
            found |= _renamed(isolated(partial(self._member, path, group, name)), f"/{name}", False)
            if len(found) > nesting.MOST_NAMES:
                raise FileError(f"has more than {nesting.MOST_NAMES} names, with its links")
        return found

    def _described(self, path: Path, item: Any, home: h5py.Group) -> Tree:
        if isinstance(item, h5py.Dataset):
            return {} if item.is_scale else {"": self._dataset(path, item, home)}
        if self._depth >= nesting.DEEPEST:
            return {"": Unusable(f"has groups nested more than {nesting.DEEPEST} deep")}
        self._depth += 1
        try:
            return self.group(path, item) if isinstance(item, h5py.Group) else {}
        finally:
            self._depth -= 1

    def _member(self, path: Path, home: h5py.Group, name: str) -> Tree:
        link = home.get(name, getlink=True)
        is_hard = isinstance(link, h5py.HardLink)
        try:
            item = home[name]
        except (KeyError, RuntimeError, OSError):
            if is_hard or link is None:
                raise
            file = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            reason = f"is a link to {link.path}{file}, which is not there or cannot be opened"
            return {"": Unusable(reason, may_be_meant=True)}
        path = path if is_hard else Path(os.path.abspath(item.file.filename))
        place = path, h5py.h5o.get_info(item.id).addr
        if place not in self._known:
            self._known[place] = {}  # for a link back to a group that holds it
            self._known[place] = isolated(partial(self._described, path, item, home))
        is_first_name = is_hard and place not in self._with_own_name
        self._with_own_name |= {place} if is_hard else set()
        return _renamed(self._known[place], "", is_indirect=not is_first_name)

    def root(self, file: h5py.File) -> Tree:
        self._known[self._path, h5py.h5o.get_info(file["/"].id).addr] = {}
        return self.group(self._path, file)


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Every dataset but the dimension scales, by its paths."""
    with hdf5.opened(path) as file:
        return {name[1:]: each for name, each in _Listing(path).root(file).items()}
