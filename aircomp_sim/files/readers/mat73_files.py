"""MATLAB v7.3, which is HDF5 with the axes in reverse."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.files.readers import nesting
from aircomp_sim.files.readers.conventions import text_of
from aircomp_sim.files.readers.hdf5_arrays import Walk, array
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import EMPTY, FUNCTION, SPARSE, Unusable, Variable, matlab_object

_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_BYTES_PER_CELL = 1000


def _describe(path: Path, walk: Walk, item: Any) -> Tree:
    attributes = item.attrs
    kind = text_of(attributes.get("MATLAB_class", ""))
    if kind == "function_handle":
        return {"": FUNCTION}
    if isinstance(item, h5py.Group):
        return {"": SPARSE} if "MATLAB_sparse" in attributes else nesting.struct(walk.members(item))
    is_marked = "MATLAB_empty" in attributes and np.any(attributes["MATLAB_empty"])
    if is_marked or not isinstance(item, h5py.Dataset):
        return {"": EMPTY}
    if h5py.check_ref_dtype(item.dtype):  # a cell array, or one field of a struct array
        check_fits_in_memory(_BYTES_PER_CELL * (item.size or 0))
        references = np.asarray(hdf5.read(item))
        file = item.file
        trees = [walk.tree(file, each) for each in references.ravel()]
        return nesting.cells(references.shape[::-1], trees)
    if kind in ("char", "logical"):
        return {"": Unusable(f"holds {kind}, not numbers")}
    return {"": matlab_object(kind) if kind and kind not in _NUMBERS else array(path, item, True)}


def mat73_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order."""
    with hdf5.opened(path) as file:
        return nesting.variables(Walk(partial(_describe, path)).members(file))
