"""An array in a file, of which boxes can be read without loading the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError

Shape = tuple[int, ...]
Box = tuple[slice, ...]
Reader = Callable[[Box], NDArray[Any]]
Sizes = Callable[[Sequence[Integers]], list[Shape]]
"""Takes some indices on each axis, and gives the shape as each kind of cell among them has it."""

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))


@dataclass(frozen=True)
class Stored:
    """A numeric array, with its axes in the order that the saving program shows.

    Attributes:
        open: Gives a function that reads a box: a slice with start and stop for each axis.
        axes: The names of the axes, if the file has them.
        notes: What a user should know about how it was read.
        doubts: The same about guesses, which a key would settle.
        columns: For a table, what to call each column in a message.
        origin: What those words name.
        values: All of it, if it lies in memory anyway.
        sizes: Only if its cells differ. `shape` then holds the largest, and zeros pad the others.
        cell_axes: How many of the first axes count cells, and not their entries.
        linked: The other files in which its numbers lie.
        is_indirect: Whether it is put together from cells that differ or hold structs, or lies
            behind a link. A plain array beside it still counts as the file's only one.
    """

    shape: Shape
    is_complex: bool
    open: Callable[[], AbstractContextManager[Reader]]
    axes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    origin: str = "the columns"
    values: NDArray[Any] | None = field(default=None, compare=False)
    sizes: Sizes | None = None
    cell_axes: int = 0
    linked: frozenset[Path] = frozenset()
    is_indirect: bool = False

    def sizes_at(self, chosen: Sequence[Integers]) -> list[Shape]:
        """As `sizes`, also for an array that is regular."""
        return self.sizes(chosen) if self.sizes else [self.shape]

    def view(self, shape: Shape, read: Callable[[Reader, Box], NDArray[Any]]) -> "Stored":
        """Its numbers in another shape. `read` gives a box of that, from this array's reader."""

        @contextmanager
        def open() -> Iterator[Reader]:
            with self.open() as own:
                yield partial(read, own)

        return replace(self, shape=shape, open=open, columns=(), values=None)


@dataclass(frozen=True)
class Unusable:
    """A variable that is no array of numbers. `reason` reads on from its name.

    Attributes:
        may_be_meant: Whether it may well hold the numbers that the user wants, out of our reach.
    """

    reason: str
    is_empty: bool = False
    may_be_meant: bool = False
    is_damaged: bool = False


Variable = Stored | Unusable

EMPTY = Unusable("is empty", is_empty=True)
SPARSE = Unusable("is sparse; save it with full()")
TEXT = Unusable("holds text, not numbers")
FUNCTION = Unusable("is a function")


def matlab_object(kind: str) -> Unusable:
    """An instance of this class."""
    if kind == "string":
        return TEXT
    numbers = "table2array(x)" if kind in ("table", "timetable") else "x.PROPERTY"
    return Unusable(
        f"is a MATLAB object of the class {kind}, which only MATLAB can read. There, with the "
        f"object as x: H = {numbers}; save('H.mat', 'H')",
        may_be_meant=True,
    )


def unreadable(error: Exception) -> Unusable:
    """A variable with a fault that leaves the file's others intact."""
    return Unusable(str(error), may_be_meant=True, is_damaged=True)


def sides(box: Box) -> Shape:
    """The shape of what a box holds."""
    return tuple(side.stop - side.start for side in box)


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in _PART_NAMES:
        if len(dtype.names or ()) == 2 and set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Whether `as_numbers` takes an array of this type."""
    return dtype.kind in "iufc" or bool(_part_names(dtype))


def as_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """Native double-precision complex numbers, whatever way they were stored."""
    numbers = np.empty(array.shape, complex)
    with np.errstate(all="ignore"):  # values that are not finite are reported by their index later
        if parts := _part_names(array.dtype):
            numbers.real = array[parts[0]]
            numbers.imag = array[parts[1]]
        else:
            numbers[...] = array
    return numbers


def numeric(
    shape: Sequence[int], dtype: np.dtype[Any], open: Callable[[], AbstractContextManager[Reader]]
) -> Variable:
    """The variable for an array of this shape and type."""
    if dtype.hasobject:
        return Unusable("holds pickled Python objects, which are never loaded")
    if not holds_numbers(dtype):
        return Unusable(f"holds {dtype}, not numbers")
    if not prod(shape):
        return Unusable(f"is empty, with shape {tuple(shape)}", is_empty=True)
    return Stored(tuple(map(int, shape)), dtype.kind not in "iuf", open)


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
                numbers.imag = read_imag(box).real
                return numbers

            yield read

    def sizes(chosen: Sequence[Integers]) -> list[Shape]:
        if (found := real.sizes_at(chosen)) != imag.sizes_at(chosen):
            raise InputError("the cells of the real and of the imaginary part differ in size")
        return found

    return Stored(
        real.shape,
        True,
        open,
        real.axes,
        real.notes,
        sizes=sizes if real.sizes or imag.sizes else None,
        cell_axes=real.cell_axes,
        linked=real.linked | imag.linked,
    )
