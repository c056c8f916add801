"""Stacks many arrays into one, whose first axes index them.

The arrays are called cells here, whether they are MATLAB's cells or the matches of a pattern.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import (
    EMPTY,
    Box,
    BoxReader,
    Shape,
    StoredArray,
    UnusableVariable,
    Variable,
    as_complex,
    box_shape,
)

_CELL_REASON_PREFIX = "has a cell that "
_MAX_AXES = 48  # NumPy allows 64, and the key `split` may add some.
_MAX_SHAPES_SHOWN = 8  # in a message


def _pad_axes(cell: StoredArray, cell_axes: int, ndim: int) -> StoredArray:
    """Returns a view of a cell with `ndim` axes, of which the first `cell_axes` index inner cells.

    This restores the axes of length 1 that MATLAB leaves out: those of a scalar struct in front,
    and trailing ones.
    """
    if len(cell.shape) == ndim:
        return cell
    leading = cell_axes - cell.cell_axes
    original_axes = slice(leading, leading + len(cell.shape))

    def pad_shape(shape: Shape) -> Shape:
        return (1,) * leading + shape + (1,) * (ndim - original_axes.stop)

    def read(read_cell: BoxReader, box: Box) -> NDArray[Any]:
        return read_cell(box[original_axes]).reshape(box_shape(box))

    def list_cell_shapes(indices: Sequence[Integers]) -> list[Shape]:
        return [pad_shape(shape) for shape in cell.list_cell_shapes(indices[original_axes])]

    view = cell.view(pad_shape(cell.shape), read)
    return replace(view, cell_shapes=list_cell_shapes if cell.cell_shapes else None)


class _CellGrid:
    """An object array of variables, read as one array. Each usable cell has `cell_ndim` axes."""

    def __init__(self, grid: NDArray[Any], cell_ndim: int) -> None:
        self._grid = grid
        self._cell_ndim = cell_ndim

    def read(self, box: Box) -> Complex:
        """Returns a box of the stacked array, with zeros where a cell is too short or unusable."""
        grid_box = box[: self._grid.ndim]
        inner_box = box[self._grid.ndim :]
        numbers = np.zeros(box_shape(box), complex)
        for index, cell in np.ndenumerate(self._grid[grid_box]):
            if isinstance(cell, StoredArray):
                pairs = zip(inner_box, cell.shape, strict=True)
                cell_box = tuple(slice(each.start, min(each.stop, n)) for each, n in pairs)
                lengths = box_shape(cell_box)
                if min(lengths, default=1) > 0:
                    with cell.open() as read:
                        numbers[(*index, *map(slice, lengths))] = as_complex(read(cell_box))
        return numbers

    def list_cell_shapes(self, indices: Sequence[Integers]) -> list[Shape]:
        """Returns the distinct shapes of the selected cells; see `ListCellShapes`.

        Raises:
            InputError: If a selected cell is unusable, and not merely empty.
        """
        grid_shape = self._grid.shape
        empty = [(0,) * self._cell_ndim]
        distinct_shapes: dict[Shape, None] = {}  # an ordered set
        pairs = zip(indices, grid_shape, strict=False)
        grid_indices = [along_axis[along_axis < length].tolist() for along_axis, length in pairs]
        inner_indices = indices[len(grid_shape) :]
        for index in product(*grid_indices):
            cell = self._grid[index]
            if isinstance(cell, UnusableVariable) and not cell.is_empty:
                raise InputError(f"the cell {list(index)}, counted from 0, {cell.reason}")
            shapes = (
                cell.list_cell_shapes(inner_indices) if isinstance(cell, StoredArray) else empty
            )
            distinct_shapes.update(dict.fromkeys(shapes))
        return [grid_shape + shape for shape in distinct_shapes or empty]


def describe_unequal_cells(shapes: Sequence[Shape], cell_axes: int) -> str:
    """Returns a phrase that lists the result of `StoredArray.cell_shapes`, for a message.

    It leaves out the leading cell axes on which all the shapes agree.
    """
    shared = 0
    while shared < cell_axes and len({shape[shared] for shape in shapes}) == 1:
        shared += 1
    inner_shapes = [shape[shared:] for shape in shapes[:_MAX_SHAPES_SHOWN]]
    texts = [str(shape) if any(shape) else "empty" for shape in inner_shapes]
    return f"cells of unequal size: {', '.join(texts)}"


def stack_cells(shape: Shape, cells: Sequence[Variable]) -> Variable:
    """Returns the cells, given in row-major order, as one array whose first axes have this shape.

    The cells may differ in size, and some may be unusable. That matters only if the user then
    selects those. The result is itself unusable if no cell is an array.
    """
    arrays = [cell for cell in cells if isinstance(cell, StoredArray)]
    if not arrays:
        for cell in cells:
            if isinstance(cell, UnusableVariable) and not cell.is_empty:
                reason = _CELL_REASON_PREFIX + cell.reason.removeprefix(_CELL_REASON_PREFIX)
                return replace(cell, reason=reason)
        return EMPTY
    inner_cell_axes = max(cell.cell_axes for cell in arrays)
    cell_ndim = inner_cell_axes + max(len(cell.shape) - cell.cell_axes for cell in arrays)
    if len(shape) + cell_ndim > _MAX_AXES:
        return UnusableVariable(f"has more than {_MAX_AXES} axes, with those of its cells")
    padded_cells = np.empty(len(cells), object)
    padded_cells[:] = [
        _pad_axes(cell, inner_cell_axes, cell_ndim) if isinstance(cell, StoredArray) else cell
        for cell in cells
    ]
    inner_shapes = {cell.shape for cell in padded_cells if isinstance(cell, StoredArray)}
    largest_shape = tuple(map(max, zip(*inner_shapes, strict=True)))
    has_unusable_cells = len(arrays) < len(cells)
    has_ragged_cells = any(cell.cell_shapes for cell in arrays)
    is_ragged = len(inner_shapes) > 1 or has_unusable_cells or has_ragged_cells
    grid = _CellGrid(padded_cells.reshape(shape), cell_ndim)
    return StoredArray(
        shape + largest_shape,
        any(cell.is_complex for cell in arrays),
        lambda: nullcontext(grid.read),
        notes=tuple(dict.fromkeys(note for cell in arrays for note in cell.notes)),
        guess_warnings=arrays[0].guess_warnings,
        cell_shapes=grid.list_cell_shapes if is_ragged else None,
        cell_axes=len(shape) + inner_cell_axes,
        linked_files=frozenset().union(*(cell.linked_files for cell in arrays)),
        is_indirect=is_ragged or any(cell.is_indirect for cell in arrays),
    )
