"""Sees a flat axis as the several that were flattened into it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import Box, Reader, Shape, Stored, sides

_LONGEST_GAP = 1024  # entries that are read and dropped, where that saves a read
_MOST_AXES = 60


def _split_axis(stored: Stored, axis: int, lengths: Shape) -> Stored:
    new = slice(axis, axis + len(lengths))

    def unflattened(shape: Shape) -> Shape:
        middle = lengths if shape[axis] == prod(lengths) else (0,) * len(lengths)
        if shape[axis] not in (0, prod(lengths)):
            raise InputError(f"axis {axis} cannot be split, because the cells differ along it")
        return shape[:axis] + middle + shape[axis + 1 :]

    def read(flat_read: Reader, box: Box) -> NDArray[Any]:
        flat = np.ravel_multi_index(np.ix_(*(range(s.start, s.stop) for s in box[new])), lengths)
        parts = []
        for run in np.split(flat.ravel(), np.flatnonzero(np.diff(flat.ravel()) > _LONGEST_GAP) + 1):
            span = slice(int(run[0]), int(run[-1]) + 1)
            parts.append(flat_read((*box[:axis], span, *box[new.stop :])).take(run - run[0], axis))
        return np.concatenate(parts, axis).reshape(sides(box))

    def sizes(chosen: Sequence[Integers]) -> list[Shape]:
        flat = np.ravel_multi_index(np.ix_(*chosen[new]), lengths).ravel()
        return list(map(unflattened, stored.sizes_at([*chosen[:axis], flat, *chosen[new.stop :]])))

    return replace(
        stored.view(unflattened(stored.shape), read),
        axes=None,
        sizes=sizes if stored.sizes else None,
        cell_axes=stored.cell_axes + (len(lengths) - 1) * (axis < stored.cell_axes),
    )


def split(stored: Stored, lengths: Mapping[str, Sequence[int]], table: str) -> Stored:
    """The array after the key `split`, whose own keys count the stored axes from 0."""
    shape = stored.shape
    for name, parts in lengths.items():
        stated = f"{table}.split.{name} = {list(parts)}"
        if name not in map(str, range(len(shape))):
            raise InputError(f"{stated} names no axis of the shape {shape}; they count from 0")
        if prod(parts) != shape[int(name)]:
            raise InputError(
                f"{stated} makes {prod(parts)} entries, but axis {name} of the shape {shape} has "
                f"{shape[int(name)]}; axes count from 0"
            )
    if len(shape) + sum(map(len, lengths.values())) > _MOST_AXES:
        raise InputError(f"{table}.split makes more than {_MOST_AXES} axes")
    for name in sorted(lengths, key=int, reverse=True):
        stored = _split_axis(stored, int(name), tuple(lengths[name]))
    return stored
