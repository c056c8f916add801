"""Opens and reads HDF5 files. All of the package reads HDF5 through this module.

Signals such as Ctrl-C are deferred while h5py is at work, and each of h5py's exceptions becomes a
FileError that names the cause.
"""

import importlib
import io
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import (
    FileError,
    build_damage_error,
    build_memory_error,
    translate_system_error,
)
from aircomp_sim.host import interrupts
from aircomp_sim.host.locks import NO_LOCK_ERRNOS
from aircomp_sim.host.memory import available_memory

_CHUNK_CACHE_BYTES = 2**20

# HDF5 tells these causes apart only in the words of its messages.
_NO_MEMORY_TEXT = re.compile(r"allocation failed|(unable to|can't|failed to) (re)?alloc|image null")
_LEFT_OPEN_TEXT = "already open for write"
_LOCK_MISMATCH_TEXT = "locking flag values don't match"  # This process has it open without a lock.


def _comes_from_h5py(error: Exception) -> bool:
    """Returns whether the exception's traceback passes through h5py."""
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return any(str(module).startswith("h5py.") for module in modules)


def _translate_error(error: Exception) -> FileError:
    """Returns the FileError that explains an exception from h5py."""
    if isinstance(error, BlockingIOError):
        return FileError(
            "is in use: another program has it open for writing. Close it there, and try again"
        )
    if _LEFT_OPEN_TEXT in str(error):
        return FileError(
            "is marked as in use by a program that writes to it. Close it there; if that program "
            "has ended, h5clear -s removes the mark"
        )
    if getattr(error, "errno", None) in NO_LOCK_ERRNOS:
        return FileError(
            "is on a file system without locks. Set the environment variable "
            "HDF5_USE_FILE_LOCKING=FALSE"
        )
    if _NO_MEMORY_TEXT.search(str(error)):
        return build_memory_error()
    return translate_system_error(error) or build_damage_error(error)


def _open(source: Path | bytes) -> h5py.File:
    """Opens a file for reading, and does so without a lock if it cannot be locked."""
    if isinstance(source, bytes):
        return h5py.File(io.BytesIO(source), "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
    try:
        return h5py.File(source, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError as error:
        if error.errno not in NO_LOCK_ERRNOS and _LOCK_MISMATCH_TEXT not in str(error):
            raise
    return h5py.File(source, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False)


@contextmanager
def translate_errors() -> Iterator[None]:
    """Defers signals, and turns h5py's exceptions into a FileError. Other exceptions pass."""
    with interrupts.defer_signals():
        try:
            yield
        except Exception as error:
            if isinstance(error, InputError) or not _comes_from_h5py(error):
                raise
            raise _translate_error(error) from error


@contextmanager
def open_file(source: Path | bytes) -> Iterator[h5py.File]:
    """Opens the file at a path, or a file's bytes, and defers signals until it is closed."""
    with translate_errors(), _open(source) as file:
        yield file


def is_hdf5(path: Path) -> bool:
    """Returns whether the file has HDF5's signature."""
    path.open("rb").close()  # h5py would not say why it cannot open the file.
    with translate_errors():
        return bool(h5py.is_hdf5(path))


def read_attributes(item: Any) -> dict[str, Any]:
    """Returns the attributes of a group or dataset, with NumPy scalars as Python's own types."""
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in item.attrs.items()
    }


def read_axis_labels(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Returns the name of each axis of a dataset, or "" for an axis that has none.

    The attribute is read directly, because HDF5's own function crashes on damaged labels.
    """
    raw = np.ravel(dataset.attrs.get("DIMENSION_LABELS", ())).tolist()
    names = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in raw]
    is_intact = len(names) == dataset.ndim and all(isinstance(name, str) for name in names)
    return tuple(names) if is_intact else ("",) * dataset.ndim


def _list_missing_filters(dataset: h5py.Dataset) -> list[str]:
    """Returns the code and name of each filter that the dataset needs and that is not installed."""
    properties = dataset.id.get_create_plist()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    return [
        f"{code} {name.decode(errors='replace').partition(';')[0]}".strip()
        for code, _, _, name in filters
        if not h5py.h5z.filter_avail(code)
    ]


def read(dataset: h5py.Dataset, index: Any = ()) -> Any:
    """Returns `dataset[index]`, with text decoded. A deferred signal takes effect first.

    If the dataset needs a compression filter that h5py lacks, the package hdf5plugin is tried.
    """
    interrupts.checkpoint()
    values = dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset
    try:
        return values[index]
    except OSError as error:
        # A filter reports a failed allocation just as it reports damage. Its buffer grows by
        # doubling, so it can take up to three times the size of an HDF5 chunk.
        chunk_bytes = prod(dataset.chunks or (0,)) * dataset.dtype.itemsize
        if 3 * chunk_bytes > available_memory():
            raise build_memory_error() from error
        if not _list_missing_filters(dataset):
            raise
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers its filters
    if missing := _list_missing_filters(dataset):
        raise FileError(
            f"needs the HDF5 filter {missing[0]} for {dataset.name}, which is not installed. "
            "pip install hdf5plugin brings the common ones; HDF5_PLUGIN_PATH can name a folder "
            "with others"
        )
    return values[index]
