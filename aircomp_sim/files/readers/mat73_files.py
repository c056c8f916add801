"""Reads MATLAB v7.3 files, which are HDF5 files with the axes stored in reverse order."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.conventions import decode_text
from aircomp_sim.files.readers.hdf5_arrays import ObjectWalker, build_dataset_variable
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    EMPTY,
    FUNCTION,
    SPARSE,
    UnusableVariable,
    Variable,
    build_object_variable,
)

_INTEGER_CLASSES = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NUMERIC_CLASSES = {"double", "single"} | _INTEGER_CLASSES
_BYTES_PER_CELL = 1000  # roughly the memory that listing one cell takes


def _build_tree(path: Path, walker: ObjectWalker, item: Any) -> Tree:
    """Returns the variables within the HDF5 group or dataset that holds one MATLAB value."""
    attrs = item.attrs
    class_name = decode_text(attrs.get("MATLAB_class", ""))
    if class_name == "function_handle":
        return {"": FUNCTION}
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in attrs:
            return {"": SPARSE}
        return nesting.build_struct_tree(walker.visit_members(item))
    is_marked_empty = "MATLAB_empty" in attrs and np.any(attrs["MATLAB_empty"])
    if is_marked_empty or not isinstance(item, h5py.Dataset):
        return {"": EMPTY}
    if h5py.check_ref_dtype(item.dtype):  # a cell array, or one field of a struct array
        check_fits_in_memory(_BYTES_PER_CELL * (item.size or 0))
        references = np.asarray(hdf5.read(item))
        file = item.file
        trees = [walker.visit(file, reference) for reference in references.ravel()]
        return nesting.build_cell_tree(references.shape[::-1], trees)
    if class_name in ("char", "logical"):
        return {"": UnusableVariable(f"holds {class_name}, not numbers")}
    if class_name and class_name not in _NUMERIC_CLASSES:
        return {"": build_object_variable(class_name)}
    return {"": build_dataset_variable(path, item, reverse_axes=True)}


def list_mat73_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in a MATLAB v7.3 file by name, with MATLAB's order of axes."""
    with hdf5.open_file(path) as file:
        walker = ObjectWalker(partial(_build_tree, path))
        return nesting.flatten_trees(walker.visit_members(file))
