"""HDF5 and MATLAB v7.3, both read box by box."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import damaged
from aircomp_sim.files.stored import (
    Reader,
    Unusable,
    Variable,
    cell_array,
    numeric,
)
from aircomp_sim.host import interrupts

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
        with hdf5.opened(path) as file:
            read = partial(hdf5.read, file[name])
            yield (
                (lambda box: read(box[::-1]).T) if reverse else (lambda box: np.asarray(read(box)))
            )

    return numeric(dataset.shape[::-1] if reverse else dataset.shape, dataset.dtype, open)


def _labelled(variable: Variable, dataset: h5py.Dataset) -> Variable:
    if isinstance(variable, Unusable) or not all(axes := hdf5.labels(dataset)):
        return variable
    # In a results file, a point that stopped early has only NaN after its last block.
    run = dataset.parent.attrs.get("blocks_run") if axes[:1] == ("block",) else None
    if isinstance(run, np.integer) and 0 < run <= len(dataset):
        variable = replace(variable, shape=(int(run), *variable.shape[1:]))
    return replace(variable, axes=axes)


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Every dataset but the dimension scales, by its path."""
    variables: dict[str, Variable] = {}
    with hdf5.opened(path) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            interrupts.checkpoint()
            if isinstance(item := file[name], h5py.Dataset) and not item.is_scale:
                variables[name] = _labelled(_dataset(path, item, reverse=False), item)
    return variables


def _matlab_value(path: Path, item: Any) -> Variable:
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if isinstance(item, h5py.Group):
        return Unusable(
            "is sparse; save it with full()" if "MATLAB_sparse" in item.attrs else "is a struct"
        )
    if not isinstance(item, h5py.Dataset) or np.any(item.attrs.get("MATLAB_empty", 0)):
        return Unusable("is empty")
    if h5py.check_ref_dtype(item.dtype):  # a cell array, or one field of a struct array
        references = np.asarray(hdf5.read(item)).T
        cells = [_matlab_value(path, item.file[each]) for each in references.ravel()]
        return cell_array(references.shape, cells)
    if kind and kind not in _MATLAB_NUMBERS:
        return Unusable(f"holds {kind}, not numbers")
    return _dataset(path, item, reverse=True)


def mat73_variables(path: Path) -> dict[str, Variable]:
    """Variables in MATLAB's axis order; a struct's fields are named as in MATLAB, s.field."""

    def walk(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Variable]]:
        for name in group:
            interrupts.checkpoint()
            if not isinstance(name, str):
                raise damaged("a variable's name is no text")
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Group) and "MATLAB_sparse" not in item.attrs:
                yield from walk(item, f"{prefix}{name}.")
            else:
                yield prefix + name, _matlab_value(path, item)

    with hdf5.opened(path) as file:
        return dict(walk(file, ""))
