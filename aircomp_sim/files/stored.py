"""The variables that the readers find in a file, in a form that is the same for every format.

A variable is either a `StoredArray`, which can be read in parts without loading the rest, or an
`UnusableVariable`, which says why it is not an array of numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError

Shape = tuple[int, ...]

Box = tuple[slice, ...]
"""A rectangular part of an array: one slice for each axis, with a start and a stop but no step."""

BoxReader = Callable[[Box], NDArray[Any]]
"""A function that returns the entries within a box of an array."""

ListCellShapes = Callable[[Sequence[Integers]], list[Shape]]
"""A function that takes the selected indices along each axis of an array of unequal cells.

It returns one shape for each size of cell among those selected. That is the shape which the whole
array would have if all its cells had that size.
"""

# The field names of a compound type that holds complex numbers, in lower case.
_COMPLEX_FIELD_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))


@dataclass(frozen=True)
class StoredArray:
    """A numeric array in a file, with its axes in the order that the saving program shows.

    Attributes:
        shape: The array's shape. If its cells differ in size, this fits the largest, and zeros pad
            the others.
        is_complex: Whether the entries are complex.
        open: Returns a context that opens the file and yields a `BoxReader`.
        axes: The names of the axes, if the file has them.
        notes: Warnings about how the array was read. A stack keeps those of all its cells.
        guess_warnings: Warnings about guesses that a scenario key would settle. A stack keeps
            only those of its first array.
        columns: For a table, the name of each column in messages.
        origin: A phrase that says what `columns` are the names of.
        values: The whole array, if it is in memory anyway.
        cell_shapes: Lists the shapes of the cells if they differ, and is None otherwise.
        cell_axes: The number of leading axes that index cells, and not the entries within a cell.
        linked_files: The other files that hold its numbers, through HDF5's external links.
        is_indirect: Whether the array is put together from cells that differ or hold structs, or
            is reached through a link. If the scenario names no variable, a direct array beside it
            still counts as the file's only one.
    """

    shape: Shape
    is_complex: bool
    open: Callable[[], AbstractContextManager[BoxReader]]
    axes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    guess_warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    origin: str = "the columns"
    values: NDArray[Any] | None = field(default=None, compare=False)
    cell_shapes: ListCellShapes | None = None
    cell_axes: int = 0
    linked_files: frozenset[Path] = frozenset()
    is_indirect: bool = False

    def list_cell_shapes(self, indices: Sequence[Integers]) -> list[Shape]:
        """Returns the result of `cell_shapes`, or just the array's shape if no cells differ."""
        return self.cell_shapes(indices) if self.cell_shapes else [self.shape]

    def view(self, shape: Shape, read: Callable[[BoxReader, Box], NDArray[Any]]) -> Self:
        """Returns a view of this array in another shape.

        Args:
            shape: The view's shape.
            read: Takes this array's reader and a box of the view, and returns that box's entries.
        """

        @contextmanager
        def open() -> Iterator[BoxReader]:
            with self.open() as read_original:
                yield partial(read, read_original)

        return replace(self, shape=shape, open=open, columns=(), values=None)


@dataclass(frozen=True)
class UnusableVariable:
    """A variable that cannot be read as an array of numbers.

    Attributes:
        reason: Why not, in words that follow the variable's name, such as "is empty".
        is_empty: Whether the variable has no entries.
        may_hold_numbers: Whether it may well hold the numbers that the user wants, in a form that
            cannot be read.
        is_damaged: Whether the cause is damage to the file.
    """

    reason: str
    is_empty: bool = False
    may_hold_numbers: bool = False
    is_damaged: bool = False


Variable = StoredArray | UnusableVariable

EMPTY = UnusableVariable("is empty", is_empty=True)
SPARSE = UnusableVariable("is sparse; save it with full()")
TEXT = UnusableVariable("holds text, not numbers")
FUNCTION = UnusableVariable("is a function")


def build_object_variable(class_name: str) -> UnusableVariable:
    """Returns the variable for a MATLAB object, with advice on how to export its numbers."""
    if class_name == "string":
        return TEXT
    expression = "table2array(x)" if class_name in ("table", "timetable") else "x.PROPERTY"
    return UnusableVariable(
        f"is a MATLAB object of the class {class_name}, which only MATLAB can read. There, with "
        f"the object as x: H = {expression}; save('H.mat', 'H')",
        may_hold_numbers=True,
    )


def build_damaged_variable(error: Exception) -> UnusableVariable:
    """Returns the variable for damage that leaves the file's other variables intact."""
    return UnusableVariable(str(error), may_hold_numbers=True, is_damaged=True)


def box_shape(box: Box) -> Shape:
    """Returns the shape of the entries within a box."""
    return tuple(axis_slice.stop - axis_slice.start for axis_slice in box)


def _find_complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Returns the names of the real and the imaginary field of a compound type, if it has them."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in _COMPLEX_FIELD_NAMES:
        if len(dtype.names or ()) == 2 and set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Returns whether `as_complex` can convert an array of this type."""
    return dtype.kind in "iufc" or bool(_find_complex_fields(dtype))


def as_complex(array: NDArray[Any]) -> NDArray[Any]:
    """Returns a copy of an array as native complex128, whatever numeric type it was stored in."""
    numbers = np.empty(array.shape, complex)
    with np.errstate(all="ignore"):  # Values that are not finite are reported later, by index.
        if fields := _find_complex_fields(array.dtype):
            numbers.real = array[fields[0]]
            numbers.imag = array[fields[1]]
        else:
            numbers[...] = array
    return numbers


def build_array_variable(
    shape: Sequence[int],
    dtype: np.dtype[Any],
    open: Callable[[], AbstractContextManager[BoxReader]],
) -> Variable:
    """Returns the variable for an array, which is unusable if it is empty or holds no numbers."""
    if dtype.hasobject:
        return UnusableVariable("holds pickled Python objects, which are never loaded")
    if not holds_numbers(dtype):
        return UnusableVariable(f"holds {dtype}, not numbers")
    if not prod(shape):
        return UnusableVariable(f"is empty, with shape {tuple(shape)}", is_empty=True)
    return StoredArray(tuple(map(int, shape)), dtype.kind not in "iuf", open)


def join_real_and_imag(real: StoredArray, imag: StoredArray) -> StoredArray:
    """Returns the complex array whose parts are these two real arrays of equal shape."""
    if real.shape != imag.shape or real.is_complex or imag.is_complex:
        kinds = [f"{'complex' if p.is_complex else 'real'} {p.shape}" for p in (real, imag)]
        raise InputError(
            "the two variables must be real and of one shape, to serve as the real and the "
            f"imaginary part; they are {kinds[0]} and {kinds[1]}"
        )

    @contextmanager
    def open() -> Iterator[BoxReader]:
        with real.open() as read_real, imag.open() as read_imag:

            def read(box: Box) -> NDArray[Any]:
                numbers = as_complex(read_real(box))
                numbers.imag = read_imag(box).real
                return numbers

            yield read

    def list_cell_shapes(indices: Sequence[Integers]) -> list[Shape]:
        shapes = real.list_cell_shapes(indices)
        if shapes != imag.list_cell_shapes(indices):
            raise InputError("the cells of the real and of the imaginary part differ in size")
        return shapes

    return StoredArray(
        shape=real.shape,
        is_complex=True,
        open=open,
        axes=real.axes,
        notes=real.notes,
        cell_shapes=list_cell_shapes if real.cell_shapes or imag.cell_shapes else None,
        cell_axes=real.cell_axes,
        linked_files=real.linked_files | imag.linked_files,
    )
