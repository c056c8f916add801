"""What it costs to read a file of many small arrays, and many small files."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import aircomp_sim as ac
from aircomp_sim.core.arrays import Complex
from benchmarks.measuring import Row, rayleigh, time_ratio

_COUNTS = (5000, 500)
_Keys = dict[str, str]


def _cells(folder: Path, users: Complex) -> _Keys:
    """A cell array as MATLAB v7.3 stores it."""
    with h5py.File(folder / "cells.mat", "w", userblock_size=512) as file:
        cells = file.create_dataset("H", (1, len(users)), h5py.ref_dtype)
        for index, H in enumerate(users):
            parts = np.rec.fromarrays([H.real.T, H.imag.T], names="real,imag")
            cell = file.create_dataset(f"#refs#/{index}", data=parts)
            cell.attrs["MATLAB_class"] = np.bytes_("double")
            cells[0, index] = cell.ref
    with (folder / "cells.mat").open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return {"path": str(folder / "cells.mat")}


def _groups(folder: Path, users: Complex) -> _Keys:
    with h5py.File(folder / "groups.h5", "w") as file:
        file.update({f"ue{index}/H": H for index, H in enumerate(users)})
    return {"path": str(folder / "groups.h5"), "variable": "ue*/H"}


def _variables(folder: Path, users: Complex) -> _Keys:
    savemat(folder / "each.mat", {f"H{i}": H for i, H in enumerate(users)}, do_compression=True)
    return {"path": str(folder / "each.mat"), "variable": "H*"}


def _files(folder: Path, users: Complex) -> _Keys:
    for index, H in enumerate(users):
        np.save(folder / f"ue{index}.npy", H)
    return {"path": str(folder / "ue*.npy")}


def _with_h5py(path: str) -> None:
    with h5py.File(path) as file:
        for reference in file["H"][0]:
            file[reference][()]


def _check(keys: _Keys, times: int = 1) -> list[ac.Scenario]:
    channel = {"model": "file", "axes": ["position", "ap_antenna", "device_antenna"], **keys}
    tables = {"system": {"devices": 4, "streams": 1}, "channel": channel}
    return [ac.Scenario(tables) for _ in range(times)]


def rows() -> Iterator[Row]:
    layouts: dict[str, Callable[[Path, Complex], _Keys]] = {
        "v7.3 cells": _cells,
        "HDF5 groups": _groups,
        "v7 variables": _variables,
        ".npy files": _files,
    }
    for name, save in layouts.items():
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            many, few = (
                save(Path(folder), rayleigh(count, 1, 16, 2)[:, 0])
                for folder, count in zip((first, second), _COUNTS, strict=True)
            )
            if save is _cells:
                info = partial(ac.info, many["path"])
                ratio = time_ratio(info, partial(_with_h5py, many["path"]), 3)
                yield Row("`info` on 5000 v7.3 cells, against h5py reading them", ratio, "{:.1f}×")
                ratio = time_ratio(info, partial(ac.info, few["path"]), 3)
                yield Row("`info` on 5000 v7.3 cells, against 500", ratio, "{:.1f}×", most=13)
            # Ten small ones are kept at once, so that the garbage collector has the same work.
            ratio = 10 * time_ratio(partial(_check, many), partial(_check, few, 10), 3)
            yield Row(f"Opening a scenario on 5000 {name}, against 500", ratio, "{:.1f}×", most=13)
