"""Classic NetCDF, box by box through SciPy. NetCDF-4 is HDF5."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.faults import parsing
from aircomp_sim.files.readers.conventions import ATTRIBUTES, Unpack, is_unsigned, unpacking
from aircomp_sim.files.stored import Box, Stored, Unusable, Variable, numeric

_FAULTS = (ValueError, TypeError, LookupError, AttributeError, OverflowError, SyntaxError)
_STREAMING = -1  # in place of the number of records
_NEVER_WRITTEN = {"h": -32767, "i": -2147483647, "f": 15 * 2.0**119, "d": 15 * 2.0**119}


class _BoundedFile(io.BufferedReader):
    """A damaged length in the header must not reserve more memory than the file has bytes."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= self._size - self.tell():
            raise ValueError("the header goes on past the end of the file")
        return super().read(size)


def _records_in(header: Any, size: int) -> int:
    """Reads the variables' part of a header. The records begin with the first one that has any."""
    header.fp.read(4)
    found = [header._read_var() for _ in range(header._unpack_int())]
    records = [(begin, length) for _, _, shape, *_, begin, length in found if shape[:1] == (None,)]
    begins, lengths = zip(*records or [(size, 0)], strict=True)
    return int((size - min(begins)) // (sum(lengths) or 1))


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    """They are mapped into memory until the last reference to them is gone."""
    from scipy.io import netcdf_file

    class Header(netcdf_file):  # type: ignore[misc]
        def __setattr__(self, name: str, value: Any) -> None:
            # SciPy would let a global attribute, such as "mode", replace its own of that name.
            if "_attributes" not in vars(self):
                super().__setattr__(name, value)

        def _read_var_array(self) -> None:
            """A file that was written as a stream does not count its records, so its size must."""
            if self._recs == _STREAMING:
                start = self.fp.tell()
                object.__setattr__(self, "_recs", _records_in(self, path.stat().st_size))
                self.fp.seek(start)
            super()._read_var_array()

    with parsing(*_FAULTS), _BoundedFile(path) as file:
        yield Header(file, mmap=True).variables


def _read(path: Path, name: str, unpack: Unpack, box: Box) -> NDArray[Any]:
    with _variables(path) as variables:
        return unpack(np.array(variables[name].data[box]))


def _variable(path: Path, name: str, found: Any) -> Variable:
    data = found.data
    attributes = {each: getattr(found, each) for each in ATTRIBUTES if hasattr(found, each)}
    if data.dtype.char in _NEVER_WRITTEN and not (
        data.dtype.kind == "i" and is_unsigned(attributes)
    ):
        attributes.setdefault("_FillValue", np.array(_NEVER_WRITTEN[data.dtype.char], data.dtype))
    if isinstance(unpack := unpacking(attributes), Unusable):
        return unpack
    read = partial(_read, path, name, unpack)
    variable = numeric(data.shape, data.dtype, lambda: nullcontext(read))
    if isinstance(variable, Stored) and isinstance(found.dimensions, tuple):
        return replace(variable, axes=found.dimensions)
    return variable


def netcdf_variables(path: Path) -> dict[str, Variable]:
    """Every variable but the coordinates along a dimension."""
    with _variables(path) as variables:
        own = {name: each for name, each in variables.items() if each.dimensions != (name,)}
        return {name: _variable(path, name, each) for name, each in own.items()}
