"""Reads the files that Octave writes with `save -hdf5`.

Each of Octave's values is an HDF5 group with the members "type" and "value". The axes are stored in
reverse order.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import build_damage_error
from aircomp_sim.files.readers import nesting, octave_types
from aircomp_sim.files.readers.conventions import decode_text
from aircomp_sim.files.readers.hdf5_arrays import ObjectWalker, build_dataset_variable
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import EMPTY, StoredArray, Variable

_OCTAVE_ATTRIBUTE = "OCTAVE_NEW_FORMAT"  # Octave gives it to the group of each value.
_MAX_METADATA_ENTRIES = 64  # in a dataset that holds a value's type or shape


def is_octave_hdf5(path: Path) -> bool:
    """Returns whether Octave wrote the first member of an HDF5 file."""
    with hdf5.open_file(path) as file:
        name = next(iter(file), None)
        is_hard_link = isinstance(name, str) and type(file.get(name, getlink=True)) is h5py.HardLink
        return is_hard_link and _OCTAVE_ATTRIBUTE in getattr(file.get(name), "attrs", ())


def _view_scalar_as_matrix(variable: Variable) -> Variable:
    """Returns a scalar as the 1 × 1 matrix that Octave shows, and any other variable unchanged."""
    if not isinstance(variable, StoredArray) or variable.shape:
        return variable
    return variable.view((1, 1), lambda read, _: read(()).reshape(1, 1))


def _read_metadata(group: Any, name: str) -> Any:
    """Returns the content of a small dataset that describes a value, such as "type" or "dims"."""
    item = group.get(name) if isinstance(group, h5py.Group) else None
    if not isinstance(item, h5py.Dataset) or not item.size or item.size > _MAX_METADATA_ENTRIES:
        raise build_damage_error(f"a value lacks its {name}")
    return hdf5.read(item)


def _build_cell_tree(walker: ObjectWalker, value: Any) -> Tree:
    """Returns the variables within a cell array, whose cells have names such as _01 to _12."""
    lengths = np.ravel(_read_metadata(value, "dims"))
    members = list(value)
    if lengths.dtype.kind not in "iu" or lengths.min() < 0:
        raise build_damage_error("a cell array has an invalid shape")
    cell_names = sorted(name for name in members if isinstance(name, str) and name.startswith("_"))
    trees = [walker.visit(value, name) for name in cell_names]
    return nesting.build_cell_tree(tuple(lengths[::-1].tolist()), trees)


def _build_tree(path: Path, walker: ObjectWalker, group: Any) -> Tree:
    """Returns the variables within the HDF5 group that holds one of Octave's values."""
    type_name = decode_text(_read_metadata(group, "type"))
    value = group["value"]
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return {"": EMPTY}
    if type_name == "cell":
        return _build_cell_tree(walker, value)
    if type_name in octave_types.STRUCT_TYPES and isinstance(value, h5py.Group):
        return nesting.build_struct_tree(walker.visit_members(value))
    if octave_types.is_numeric(type_name) and isinstance(value, h5py.Dataset):
        return {"": _view_scalar_as_matrix(build_dataset_variable(path, value, reverse_axes=True))}
    return {"": octave_types.build_unusable_variable(type_name)}


def list_octave_hdf5_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in one of Octave's HDF5 files, with Octave's order of axes.

    They appear under Octave's names, such as "H", and under their HDF5 paths, such as "H/value".
    """
    with hdf5.open_file(path) as file:
        walker = ObjectWalker(partial(_build_tree, path))
        variables = nesting.flatten_trees(walker.visit_members(file))
        hdf5_paths: list[Any] = []
        file.visit(hdf5_paths.append)
        for hdf5_path in hdf5_paths:
            if isinstance(hdf5_path, str) and hdf5_path.endswith("/value"):
                tree = walker.visit(file, hdf5_path.removesuffix("/value"))
                if "" in tree:
                    variables[hdf5_path] = tree[""]
    return variables
