"""Octave's save -hdf5: a group for each value, with its `type` and, in reverse, its `value`."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import damaged
from aircomp_sim.files.readers import nesting, octave_types
from aircomp_sim.files.readers.conventions import text_of
from aircomp_sim.files.readers.hdf5_arrays import Walk, array
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import EMPTY, Stored, Variable

_MARK = "OCTAVE_NEW_FORMAT"


def is_octave_hdf5(path: Path) -> bool:
    """Whether the HDF5 file's first entry is one that Octave wrote."""
    with hdf5.opened(path) as file:
        first = next(iter(file), None)
        is_plain = isinstance(first, str) and type(file.get(first, getlink=True)) is h5py.HardLink
        return is_plain and _MARK in getattr(file.get(first), "attrs", ())


def _as_matrix(scalar: Variable) -> Variable:
    if not isinstance(scalar, Stored) or scalar.shape:
        return scalar
    return scalar.view((1, 1), lambda read, _: read(()).reshape(1, 1))


def _small(group: Any, name: str) -> Any:
    """The content of one of the datasets that describe a value."""
    item = group.get(name) if isinstance(group, h5py.Group) else None
    if not isinstance(item, h5py.Dataset) or not item.size or item.size > 64:
        raise damaged(f"a value lacks its {name}")
    return hdf5.read(item)


def _cells(walk: Walk, value: Any) -> Tree:
    lengths = np.ravel(_small(value, "dims"))
    members = list(value)
    if lengths.dtype.kind not in "iu" or lengths.min() < 0:
        raise damaged("a cell array's shape is none")
    numbered = sorted(n for n in members if isinstance(n, str) and n.startswith("_"))  # _01 to _12
    return nesting.cells(tuple(lengths[::-1].tolist()), [walk.tree(value, n) for n in numbered])


def _describe(path: Path, walk: Walk, group: Any) -> Tree:
    kind = text_of(_small(group, "type"))
    value = group["value"]
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return {"": EMPTY}
    if kind == "cell":
        return _cells(walk, value)
    if kind in octave_types.STRUCTS and isinstance(value, h5py.Group):
        return nesting.struct(walk.members(value))
    if octave_types.is_numeric(kind) and isinstance(value, h5py.Dataset):
        return {"": _as_matrix(array(path, value, reverse=True))}
    return {"": octave_types.other(kind)}


def octave_hdf5_variables(path: Path) -> dict[str, Variable]:
    """Variables in Octave's axis order, by Octave's names and by the paths of their datasets."""
    with hdf5.opened(path) as file:
        walk = Walk(partial(_describe, path))
        variables = nesting.variables(walk.members(file))
        names: list[Any] = []
        file.visit(names.append)
        for name in names:
            if isinstance(name, str) and name.endswith("/value"):
                itself = walk.tree(file, name.removesuffix("/value")).get("")
                variables |= {name: itself} if itself else {}
    return variables
