"""HDF5 and MATLAB v7.3, both read box by box."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files.stored import (
    Reader,
    Stored,
    Unusable,
    Variable,
    cell_array,
    numeric,
)

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def _dataset(path: Path, dataset: h5py.Dataset, reverse: bool) -> Variable:
    name = dataset.name
    if dataset.shape is None:
        return Unusable("is empty")
    if dataset.is_virtual or dataset.external:
        return Unusable("keeps its data in other files, which the checksum would not cover")
    if dataset.size and dataset.id.get_storage_size() == 0:
        return Unusable("was created but never written")

    @contextmanager
    def open() -> Iterator[Reader]:
        with h5py.File(path, "r") as file:
            data = file[name]
            yield (
                (lambda box: data[box[::-1]].T) if reverse else (lambda box: np.asarray(data[box]))
            )

    return numeric(dataset.shape[::-1] if reverse else dataset.shape, dataset.dtype, open)


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Every dataset but the dimension scales, by its path."""
    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.is_scale:
            return
        variable = _dataset(path, item, reverse=False)
        if isinstance(variable, Stored) and all(labels := tuple(dim.label for dim in item.dims)):
            variable = replace(variable, axes=labels)
            # In a results file, a point that stopped early has only NaN after its last block.
            if labels[:1] == ("block",) and (run := item.parent.attrs.get("blocks_run")):
                variable = replace(variable, shape=(int(run), *variable.shape[1:]))
        variables[name] = variable

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def _matlab_value(path: Path, item: Any) -> Variable:
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if isinstance(item, h5py.Group):
        return Unusable(
            "is sparse; save it with full()" if "MATLAB_sparse" in item.attrs else "is a struct"
        )
    if item.attrs.get("MATLAB_empty", 0):
        return Unusable("is empty")
    if h5py.check_ref_dtype(item.dtype):  # a cell array, or one field of a struct array
        references = item[()].T
        cells = [_matlab_value(path, item.file[each]) for each in references.ravel()]
        return cell_array(references.shape, cells)
    if kind and kind not in _MATLAB_NUMBERS:
        return Unusable(f"holds {kind}, not numbers")
    return _dataset(path, item, reverse=True)


def mat73_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order; a struct's fields are named as in MATLAB, s.field."""

    def walk(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Variable]]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Group) and "MATLAB_sparse" not in item.attrs:
                yield from walk(item, f"{prefix}{name}.")
            else:
                yield prefix + name, _matlab_value(path, item)

    with h5py.File(path, "r") as file:
        return dict(walk(file, ""))
