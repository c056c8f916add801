"""An array in a file, of which boxes can be read without loading the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError

Box = tuple[slice, ...]
Reader = Callable[[Box], NDArray[Any]]

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))


@dataclass(frozen=True)
class Stored:
    """A numeric array, with its axes in the order that the saving program shows.

    Attributes:
        open: Gives a function that reads a box: a slice with start and stop for each axis.
        axes: The names of the axes, if the file has them.
        notes: What a user should know about how it was read.
    """

    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], AbstractContextManager[Reader]]
    axes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Unusable:
    """A variable that is no array of numbers, and why."""

    reason: str


Variable = Stored | Unusable


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in _PART_NAMES:
        if len(dtype.names or ()) == 2 and set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def as_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """Native double-precision complex numbers, whatever way they were stored."""
    numbers = np.empty(array.shape, complex)
    with np.errstate(all="ignore"):  # values that are not finite are reported by their index later
        if parts := _part_names(array.dtype):
            numbers.real, numbers.imag = array[parts[0]], array[parts[1]]
        else:
            numbers[...] = array
    return numbers


def numeric(
    shape: Sequence[int], dtype: np.dtype[Any], open: Callable[[], AbstractContextManager[Reader]]
) -> Variable:
    """The variable for an array of this shape and type."""
    if dtype.hasobject:
        return Unusable("holds pickled Python objects, which are never loaded")
    if dtype.kind not in "iufc" and not _part_names(dtype):
        return Unusable(f"holds {dtype}, not numbers")
    if not prod(shape):
        return Unusable(f"is empty, with shape {tuple(shape)}")
    return Stored(tuple(map(int, shape)), dtype.kind not in "iuf", open)


def cell_array(shape: tuple[int, ...], cells: Sequence[Variable]) -> Variable:
    """Cells, in row-major order, as one array whose first axes are the cell array's own."""
    for cell in cells:
        if isinstance(cell, Unusable):
            return Unusable(f"has a cell that {cell.reason}")
    stored = [cell for cell in cells if isinstance(cell, Stored)]
    sizes = list(dict.fromkeys(cell.shape for cell in stored))
    if len(sizes) != 1:
        listed = ", ".join(map(str, sizes[:8]))
        return Unusable(f"has cells of unequal size: {listed}" if sizes else "has no cells")

    def read(box: Box) -> NDArray[Any]:
        chosen = np.arange(len(stored)).reshape(shape)[box[: len(shape)]]
        parts = []
        for index in chosen.ravel().tolist():
            with stored[index].open() as read_cell:
                parts.append(as_numbers(read_cell(box[len(shape) :])))
        return np.reshape(parts, chosen.shape + parts[0].shape)

    is_complex = any(cell.is_complex for cell in stored)
    return Stored(shape + sizes[0], is_complex, lambda: nullcontext(read))


def from_parts(real: Stored, imag: Stored) -> Stored:
    """Two real variables as one complex one."""
    if real.shape != imag.shape or real.is_complex or imag.is_complex:
        kinds = [f"{'complex' if p.is_complex else 'real'} {p.shape}" for p in (real, imag)]
        raise InputError(
            "the two variables must be real and of one shape, to serve as the real and the "
            f"imaginary part; they are {kinds[0]} and {kinds[1]}"
        )

    @contextmanager
    def open() -> Iterator[Reader]:
        with ExitStack() as stack:
            read_real, read_imag = (stack.enter_context(part.open()) for part in (real, imag))

            def read(box: Box) -> NDArray[Any]:
                numbers = as_numbers(read_real(box))
                numbers.imag = read_imag(box)
                return numbers

            yield read

    return Stored(real.shape, True, open, real.axes)
