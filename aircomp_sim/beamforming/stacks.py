"""Packs the designs for a stack of channels into one `Design` of arrays, and unpacks them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Design


def stack_designs(designs: Sequence[Design], stack_shape: tuple[int, ...]) -> Design:
    """Returns one design whose attributes have the axes `stack_shape` in front.

    The shorter histories are padded with NaN.
    """
    histories = np.full((len(designs), max(len(each.history) for each in designs)), np.nan)
    for row, each in zip(histories, designs, strict=True):
        row[: len(each.history)] = each.history
    arrays: dict[str, Any] = {
        name: histories if name == "history" else np.array([vars(each)[name] for each in designs])
        for name, value in vars(designs[0]).items()
        if value is not None
    }
    return Design(
        **{name: array.reshape(stack_shape + array.shape[1:]) for name, array in arrays.items()}
    )


def unstack_designs(design: Design) -> Iterator[Design]:
    """Yields the single designs of a stack in row-major order. Histories keep their padding."""
    arrays = {name: value for name, value in vars(design).items() if value is not None}
    for index in np.ndindex(design.aggregation.shape[:-2]):
        yield Design(**{name: array[index] for name, array in arrays.items()})
