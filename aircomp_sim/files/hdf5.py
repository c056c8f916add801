"""The one way to open an HDF5 file for reading: safe from signals, with each failure named."""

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
from aircomp_sim.files.faults import FileError, damaged, out_of_memory, system_fault
from aircomp_sim.host import interrupts
from aircomp_sim.host.locks import NO_LOCKS
from aircomp_sim.host.memory import available_memory

# HDF5 tells these causes apart only in the words of its messages.
_NO_MEMORY = re.compile(r"allocation failed|(unable to|can't|failed to) (re)?alloc|image null")
_LEFT_OPEN = "already open for write"
_OTHER_LOCKING = "locking flag values don't match"  # this process has it open without a lock


def _comes_from_h5py(error: Exception) -> bool:
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return any(str(module).startswith("h5py.") for module in modules)


def _fault(error: Exception) -> FileError:
    if isinstance(error, BlockingIOError):
        return FileError(
            "is in use: another program has it open for writing. Close it there, and try again"
        )
    if _LEFT_OPEN in str(error):
        return FileError(
            "is marked as in use by a program that writes to it. Close it there; if that program "
            "has ended, h5clear -s removes the mark"
        )
    if getattr(error, "errno", None) in NO_LOCKS:
        return FileError(
            "is on a file system without locks. Set the environment variable "
            "HDF5_USE_FILE_LOCKING=FALSE"
        )
    if _NO_MEMORY.search(str(error)):
        return out_of_memory()
    return system_fault(error) or damaged(error)


def _open(source: Path | bytes) -> h5py.File:
    if isinstance(source, bytes):
        return h5py.File(io.BytesIO(source), "r", rdcc_nbytes=2**20)
    try:
        return h5py.File(source, "r", rdcc_nbytes=2**20)
    except OSError as error:
        if error.errno not in NO_LOCKS and _OTHER_LOCKING not in str(error):
            raise
    return h5py.File(source, "r", rdcc_nbytes=2**20, locking=False)


@contextmanager
def explained() -> Iterator[None]:
    """Turns what h5py raises into a FileError. The caller's own exceptions pass."""
    with interrupts.held():
        try:
            yield
        except Exception as error:
            if isinstance(error, InputError) or not _comes_from_h5py(error):
                raise
            raise _fault(error) from error


@contextmanager
def opened(source: Path | bytes) -> Iterator[h5py.File]:
    """The file, or the one in these bytes. Signals are held until it is closed."""
    with explained(), _open(source) as file:
        yield file


def is_hdf5(path: Path) -> bool:
    """Whether the file has HDF5's signature."""
    path.open("rb").close()  # h5py does not say why it cannot open a file
    with explained():
        return bool(h5py.is_hdf5(path))


def attributes(item: Any) -> dict[str, Any]:
    """Those of a group or a dataset, with single numbers in Python's own types."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in item.attrs.items()}


def labels(dataset: h5py.Dataset) -> tuple[str, ...]:
    """The names of its axes, each empty if it has none. HDF5's own call crashes on damaged ones."""
    found = np.ravel(dataset.attrs.get("DIMENSION_LABELS", ())).tolist()
    names = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in found]
    is_whole = len(names) == dataset.ndim and all(isinstance(name, str) for name in names)
    return tuple(names) if is_whole else ("",) * dataset.ndim


def _missing_filters(dataset: h5py.Dataset) -> list[str]:
    settings = dataset.id.get_create_plist()
    filters = map(settings.get_filter, range(settings.get_nfilters()))
    return [
        f"{code} {name.decode(errors='replace').partition(';')[0]}".strip()
        for code, _, _, name in filters
        if not h5py.h5z.filter_avail(code)
    ]


def read(dataset: h5py.Dataset, index: Any = ()) -> Any:
    """A part of a dataset, with text decoded. A signal that is held takes effect first."""
    interrupts.checkpoint()
    values = dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset
    try:
        return values[index]
    except OSError as error:
        # A filter reports a failed allocation as it does damage. Its buffer grows by doubling.
        if 3 * prod(dataset.chunks or (0,)) * dataset.dtype.itemsize > available_memory():
            raise out_of_memory() from error
        if not _missing_filters(dataset):
            raise
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers its filters
    if missing := _missing_filters(dataset):
        raise FileError(
            f"needs the HDF5 filter {missing[0]} for {dataset.name}, which is not installed. "
            "pip install hdf5plugin brings the common ones; HDF5_PLUGIN_PATH can name a folder "
            "with others"
        )
    return values[index]
