"""Applies the key `split`, which views a flattened axis as the several axes that it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import Box, BoxReader, Shape, StoredArray, box_shape

_MAX_STEP_IN_RUN = 1024  # Indices up to this far apart are read together, with those between them.
_MAX_AXES = 60  # NumPy allows 64.


def _split_axis(stored: StoredArray, axis: int, lengths: Shape) -> StoredArray:
    """Returns a view in which axes of these lengths replace `axis`. The last runs fastest."""
    new_axes = slice(axis, axis + len(lengths))

    def split_shape(shape: Shape) -> Shape:
        if shape[axis] not in (0, prod(lengths)):
            raise InputError(f"axis {axis} cannot be split, because the cells differ along it")
        new_lengths = lengths if shape[axis] == prod(lengths) else (0,) * len(lengths)
        return shape[:axis] + new_lengths + shape[axis + 1 :]

    def read(read_flat: BoxReader, box: Box) -> NDArray[Any]:
        ranges = (range(each.start, each.stop) for each in box[new_axes])
        flat_indices = np.ravel_multi_index(np.ix_(*ranges), lengths).ravel()
        cuts = np.flatnonzero(np.diff(flat_indices) > _MAX_STEP_IN_RUN) + 1
        parts = []
        for run in np.split(flat_indices, cuts):
            span = slice(int(run[0]), int(run[-1]) + 1)
            flat_box = (*box[:axis], span, *box[new_axes.stop :])
            parts.append(read_flat(flat_box).take(run - run[0], axis))
        return np.concatenate(parts, axis).reshape(box_shape(box))

    def list_cell_shapes(indices: Sequence[Integers]) -> list[Shape]:
        flat_indices = np.ravel_multi_index(np.ix_(*indices[new_axes]), lengths).ravel()
        stored_indices = [*indices[:axis], flat_indices, *indices[new_axes.stop :]]
        return [split_shape(shape) for shape in stored.list_cell_shapes(stored_indices)]

    added_cell_axes = len(lengths) - 1 if axis < stored.cell_axes else 0
    return replace(
        stored.view(split_shape(stored.shape), read),
        axes=None,
        cell_shapes=list_cell_shapes if stored.cell_shapes else None,
        cell_axes=stored.cell_axes + added_cell_axes,
    )


def split_axes(stored: StoredArray, splits: Mapping[str, Sequence[int]], table: str) -> StoredArray:
    """Returns a view of the array with the key `split` applied.

    Args:
        stored: The array.
        splits: The lengths of the new axes, under the number of the stored axis that they replace.
            Axes count from 0.
        table: The name of the scenario's table that has the key, for messages.

    Raises:
        InputError: If an entry does not fit the array's shape, or there would be too many axes.
    """
    shape = stored.shape
    for axis_key, lengths in splits.items():
        given = f"{table}.split.{axis_key} = {list(lengths)}"
        if axis_key not in map(str, range(len(shape))):
            raise InputError(f"{given} names no axis of the shape {shape}; they count from 0")
        if prod(lengths) != shape[int(axis_key)]:
            raise InputError(
                f"{given} makes {prod(lengths)} entries, but axis {axis_key} of the shape {shape} "
                f"has {shape[int(axis_key)]}; axes count from 0"
            )
    if len(shape) + sum(map(len, splits.values())) > _MAX_AXES:
        raise InputError(f"{table}.split makes more than {_MAX_AXES} axes")
    for axis_key in sorted(splits, key=int, reverse=True):  # so that the other numbers stay valid
        stored = _split_axis(stored, int(axis_key), tuple(splits[axis_key]))
    return stored
