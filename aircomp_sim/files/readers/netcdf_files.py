"""Reads classic NetCDF files box by box, through SciPy. NetCDF-4 is read by `hdf5_files`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.faults import translate_parser_errors
from aircomp_sim.files.readers.conventions import (
    PACKING_ATTRIBUTES,
    Unpacker,
    build_unpacker,
    is_unsigned,
)
from aircomp_sim.files.stored import (
    Box,
    StoredArray,
    UnusableVariable,
    Variable,
    build_array_variable,
)

_PARSER_ERRORS = (ValueError, TypeError, LookupError, AttributeError, OverflowError, SyntaxError)
"""The exceptions that SciPy raises on a damaged file."""

_UNKNOWN_RECORD_COUNT = -1
"""The number of records in the header of a file that was written in streaming mode."""

_DEFAULT_FILL_VALUES = {"h": -32767, "i": -2147483647, "f": 15 * 2.0**119, "d": 15 * 2.0**119}
"""The value that NetCDF gives to an entry that was never written, by NumPy's type code."""


class _BoundedFile(io.BufferedReader):
    """A file that refuses to read past its end.

    A damaged length in the header thus cannot allocate more memory than the file has bytes.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= self._size - self.tell():
            raise ValueError("the header goes on past the end of the file")
        return super().read(size)


def _count_records(netcdf: Any, file_size: int) -> int:
    """Returns the number of records that fit into the file, from the header's list of variables.

    SciPy's file object `netcdf` must be positioned at that list. The records run from the first
    record variable, which is one whose first dimension is unlimited, to the end of the file.
    """
    netcdf.fp.read(4)  # the list's tag
    variables = [netcdf._read_var() for _ in range(netcdf._unpack_int())]
    record_variables = [
        (offset, size) for _, _, shape, *_, offset, size in variables if shape[:1] == (None,)
    ]
    if not record_variables:
        return 0
    offsets, sizes = zip(*record_variables, strict=True)
    return int((file_size - min(offsets)) // (sum(sizes) or 1))


@contextmanager
def _open_variables(path: Path) -> Iterator[dict[str, Any]]:
    """Yields SciPy's variables by name. They stay memory-mapped while anything refers to them."""
    from scipy.io import netcdf_file

    class PatchedNetcdfFile(netcdf_file):  # type: ignore[misc]
        """SciPy's reader, made to cope with any global attribute and with streamed files."""

        def __setattr__(self, name: str, value: Any) -> None:
            # SciPy would let a global attribute, such as "mode", replace its own of that name.
            if "_attributes" not in vars(self):
                super().__setattr__(name, value)

        def _read_var_array(self) -> None:
            """Reads the list of variables, after counting the records if the header does not."""
            if self._recs == _UNKNOWN_RECORD_COUNT:
                start = self.fp.tell()
                object.__setattr__(self, "_recs", _count_records(self, path.stat().st_size))
                self.fp.seek(start)
            super()._read_var_array()

    with translate_parser_errors(*_PARSER_ERRORS), _BoundedFile(path) as file:
        yield PatchedNetcdfFile(file, mmap=True).variables


def _read_box(path: Path, name: str, unpack: Unpacker, box: Box) -> NDArray[Any]:
    with _open_variables(path) as variables:
        return unpack(np.array(variables[name].data[box]))


def _build_variable(path: Path, name: str, scipy_variable: Any) -> Variable:
    """Returns the variable for one of SciPy's, with its dimensions as the names of its axes."""
    data = scipy_variable.data
    dtype = data.dtype
    attributes = {
        attribute: getattr(scipy_variable, attribute)
        for attribute in PACKING_ATTRIBUTES
        if hasattr(scipy_variable, attribute)
    }
    is_unsigned_integer = dtype.kind == "i" and is_unsigned(attributes)
    if dtype.char in _DEFAULT_FILL_VALUES and not is_unsigned_integer:
        attributes.setdefault("_FillValue", np.array(_DEFAULT_FILL_VALUES[dtype.char], dtype))
    unpack = build_unpacker(attributes)
    if isinstance(unpack, UnusableVariable):
        return unpack
    read = partial(_read_box, path, name, unpack)
    variable = build_array_variable(data.shape, dtype, lambda: nullcontext(read))
    if isinstance(variable, StoredArray) and isinstance(scipy_variable.dimensions, tuple):
        return replace(variable, axes=scipy_variable.dimensions)
    return variable


def list_netcdf_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in a classic NetCDF file by name, except the coordinate variables."""
    with _open_variables(path) as variables:
        return {
            name: _build_variable(path, name, variable)
            for name, variable in variables.items()
            if variable.dimensions != (name,)
        }
