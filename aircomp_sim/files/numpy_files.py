""".npy, which is read box by box, and .npz, whose arrays are loaded whole."""

import zipfile
from contextlib import nullcontext
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import Box, Variable, check_fits_in_memory, numeric


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    short = np.lib.format.read_magic(file)[0] == 1
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    needed = file.tell() + prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise InputError(
            f"is truncated: an array of shape {shape} needs {needed} bytes, not {size}"
        )
    return shape, dtype


def npy_variables(path: Path) -> dict[str, Variable]:
    """The file's one array, under the name "array"."""

    def read(box: Box) -> NDArray[Any]:
        # A fresh mapping each time, so that pages once read do not stay resident.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[box])

    with path.open("rb") as file:
        return {"array": numeric(*_header(file, path.stat().st_size), lambda: nullcontext(read))}


def npz_variables(path: Path) -> dict[str, Variable]:
    """The archive's arrays."""

    @cache
    def load(name: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            check_fits_in_memory(archive.getinfo(name).file_size)
            return np.lib.format.read_array(file, allow_pickle=False)

    def opened(name: str) -> nullcontext[Any]:
        return nullcontext(load(name).__getitem__)

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    header = _header(file, member.file_size)
                variables[member.filename[:-4]] = numeric(*header, partial(opened, member.filename))
    return variables
