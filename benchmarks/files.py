"""Measures the time to read channels from one file of many small arrays, or from many small files.

Each `_save_` function stores channels `[position, ap_antenna, device_antenna]` in a folder, with
one array for each position. It returns the keys of [channel] that read them.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import aircomp_sim as ac
from aircomp_sim.core.arrays import Complex
from benchmarks.measuring import Row, draw_rayleigh, measure_time_ratio

_MAX_RATIO = 13  # ten times the arrays may take ten times as long, with room for timing noise
_ChannelKeys = dict[str, str]


def _save_matlab_cells(folder: Path, channels: Complex) -> _ChannelKeys:
    """Stores a cell array as MATLAB v7.3 does: HDF5 references, after a MAT-file header."""
    with h5py.File(folder / "cells.mat", "w", userblock_size=512) as file:
        cells = file.create_dataset("H", (1, len(channels)), h5py.ref_dtype)
        for index, H in enumerate(channels):
            compound = np.rec.fromarrays([H.real.T, H.imag.T], formats="f8,f8", names="real,imag")
            cell = file.create_dataset(f"#refs#/{index}", data=compound)
            cell.attrs["MATLAB_class"] = np.bytes_("double")
            cells[0, index] = cell.ref
    with (folder / "cells.mat").open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return {"path": str(folder / "cells.mat")}


def _save_hdf5_groups(folder: Path, channels: Complex) -> _ChannelKeys:
    with h5py.File(folder / "groups.h5", "w") as file:
        file.update({f"ue{index}/H": H for index, H in enumerate(channels)})
    return {"path": str(folder / "groups.h5"), "variable": "ue*/H"}


def _save_matlab_variables(folder: Path, channels: Complex) -> _ChannelKeys:
    variables = {f"H{index}": H for index, H in enumerate(channels)}
    savemat(folder / "each.mat", variables, do_compression=True)
    return {"path": str(folder / "each.mat"), "variable": "H*"}


def _save_npy_files(folder: Path, channels: Complex) -> _ChannelKeys:
    for index, H in enumerate(channels):
        np.save(folder / f"ue{index}.npy", H)
    return {"path": str(folder / "ue*.npy")}


def _read_cells_with_h5py(path: str) -> None:
    with h5py.File(path) as file:
        for reference in file["H"][0]:
            file[reference][()]


def _open_scenarios(keys: _ChannelKeys, count: int = 1) -> list[ac.Scenario]:
    channel = {"model": "file", "axes": ["position", "ap_antenna", "device_antenna"], **keys}
    tables = {"system": {"devices": 4, "streams": 1}, "channel": channel}
    return [ac.Scenario(tables) for _ in range(count)]


def _measure_info(large_path: str, small_path: str) -> Iterator[Row]:
    """Compares `info` on a large cell array with plain h5py, and with `info` on a small one."""
    info = partial(ac.info, large_path)
    label = "Time of `info` on 5000 MATLAB v7.3 cells"
    ratio = measure_time_ratio(info, partial(_read_cells_with_h5py, large_path), 3)
    yield Row(f"{label}, relative to reading them with h5py", ratio, "{:.1f}×")
    ratio = measure_time_ratio(info, partial(ac.info, small_path), 3)
    yield Row(f"{label}, relative to 500", ratio, "{:.1f}×", at_most=_MAX_RATIO)


def measure_speed() -> Iterator[Row]:
    """Compares the time to open a scenario on 5000 arrays with that on 500, in each layout."""
    layouts: dict[str, Callable[[Path, Complex], _ChannelKeys]] = {
        "MATLAB v7.3 cells": _save_matlab_cells,
        "HDF5 groups": _save_hdf5_groups,
        "MATLAB v7 variables": _save_matlab_variables,
        ".npy files": _save_npy_files,
    }
    for name, save in layouts.items():
        with tempfile.TemporaryDirectory() as large, tempfile.TemporaryDirectory() as small:
            large_keys = save(Path(large), draw_rayleigh(5000, 1, 16, 2)[:, 0])
            small_keys = save(Path(small), draw_rayleigh(500, 1, 16, 2)[:, 0])
            if save is _save_matlab_cells:
                yield from _measure_info(large_keys["path"], small_keys["path"])
            # Ten small scenarios are kept at once, so that the garbage collector has the same work.
            open_large = partial(_open_scenarios, large_keys)
            open_ten_small = partial(_open_scenarios, small_keys, 10)
            ratio = 10 * measure_time_ratio(open_large, open_ten_small, 3)
            label = f"Time to open a scenario on 5000 {name}, relative to 500"
            yield Row(label, ratio, "{:.1f}×", at_most=_MAX_RATIO)
