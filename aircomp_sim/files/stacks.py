"""Many arrays as one, whose first axes count them: cells, or the matches of a pattern."""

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
    Shape,
    Stored,
    Unusable,
    Variable,
    as_numbers,
    sides,
)

_IN_A_CELL = "has a cell that "
_MOST_AXES = 48  # NumPy allows 64, and `split` may add some


def _aligned(cell: Stored, cell_axes: int, rank: int) -> Stored:
    """With the axes of length 1 that MATLAB leaves out: a lone struct's, and trailing ones."""
    front = cell_axes - cell.cell_axes
    own = slice(front, front + len(cell.shape))
    if len(cell.shape) == rank:
        return cell

    def padded(shape: Shape) -> Shape:
        return (1,) * front + shape + (1,) * (rank - own.stop)

    def sizes(chosen: Sequence[Integers]) -> list[Shape]:
        return [padded(each) for each in cell.sizes_at(chosen[own])]

    view = cell.view(padded(cell.shape), lambda read, box: read(box[own]).reshape(sides(box)))
    return replace(view, sizes=sizes if cell.sizes else None)


class _Cells:
    """Variables on a grid. Each that is an array has `rank` axes."""

    def __init__(self, grid: NDArray[Any], rank: int) -> None:
        self._grid = grid
        self._rank = rank

    def read(self, box: Box) -> Complex:
        outer = box[: self._grid.ndim]
        inner = box[self._grid.ndim :]
        numbers = np.zeros(sides(box), complex)
        for index, cell in np.ndenumerate(self._grid[outer]):
            if isinstance(cell, Stored):
                pairs = zip(inner, cell.shape, strict=True)
                part = tuple(slice(side.start, min(side.stop, length)) for side, length in pairs)
                if min(sides(part), default=1) > 0:
                    with cell.open() as read:
                        numbers[(*index, *map(slice, sides(part)))] = as_numbers(read(part))
        return numbers

    def sizes(self, chosen: Sequence[Integers]) -> list[Shape]:
        own = self._grid.shape
        nothing = [(0,) * self._rank]
        found: dict[Shape, None] = {}
        present = (at[at < length].tolist() for at, length in zip(chosen, own, strict=False))
        for index in product(*present):
            cell = self._grid[index]
            if isinstance(cell, Unusable) and not cell.is_empty:
                raise InputError(f"the cell {list(index)}, counted from 0, {cell.reason}")
            inner = cell.sizes_at(chosen[len(own) :]) if isinstance(cell, Stored) else nothing
            found.update(dict.fromkeys(inner))
        return [own + each for each in found or nothing]


def unequal(sizes: Sequence[Shape], cell_axes: int) -> str:
    """Lists the shapes that `Stored.sizes` gave, without the cell axes that they share."""
    shared = 0
    while shared < cell_axes and len({size[shared] for size in sizes}) == 1:
        shared += 1
    listed = [str(size[shared:]) if any(size[shared:]) else "empty" for size in sizes[:8]]
    return f"cells of unequal size: {', '.join(listed)}"


def stacked(shape: Shape, cells: Sequence[Variable]) -> Variable:
    """Cells, in row-major order, as one array whose first axes have this shape.

    They may differ, or be unusable: that matters only if the user then selects those.
    """
    arrays = [cell for cell in cells if isinstance(cell, Stored)]
    if not arrays:
        odd = (cell for cell in cells if isinstance(cell, Unusable) and not cell.is_empty)
        return next(
            (replace(c, reason=_IN_A_CELL + c.reason.removeprefix(_IN_A_CELL)) for c in odd), EMPTY
        )
    cell_axes = max(cell.cell_axes for cell in arrays)
    rank = cell_axes + max(len(cell.shape) - cell.cell_axes for cell in arrays)
    if len(shape) + rank > _MOST_AXES:
        return Unusable(f"has more than {_MOST_AXES} axes, with those of its cells")
    grid = np.empty(len(cells), object)
    grid[:] = [_aligned(c, cell_axes, rank) if isinstance(c, Stored) else c for c in cells]
    inner = {cell.shape for cell in grid if isinstance(cell, Stored)}
    differ = len(inner) > 1 or len(arrays) < len(cells) or any(cell.sizes for cell in arrays)
    source = _Cells(grid.reshape(shape), rank)
    return Stored(
        shape + tuple(map(max, zip(*inner, strict=True))),
        any(cell.is_complex for cell in arrays),
        lambda: nullcontext(source.read),
        notes=tuple(dict.fromkeys(note for cell in arrays for note in cell.notes)),
        doubts=arrays[0].doubts,
        sizes=source.sizes if differ else None,
        cell_axes=len(shape) + cell_axes,
        linked=frozenset().union(*(cell.linked for cell in arrays)),
        is_indirect=differ or any(cell.is_indirect for cell in arrays),
    )
