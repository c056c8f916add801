"""The designs for many channels as one `Design` of arrays, and back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Design


def stacked(designs: Sequence[Design], stack: tuple[int, ...]) -> Design:
    """Every attribute gets the axes `stack` in front."""
    histories = np.full((len(designs), max(len(each.history) for each in designs)), np.nan)
    for row, each in zip(histories, designs, strict=True):
        row[: len(each.history)] = each.history
    arrays: dict[str, Any] = {
        name: histories if name == "history" else np.array([vars(each)[name] for each in designs])
        for name, value in vars(designs[0]).items()
        if value is not None
    }
    return Design(**{name: each.reshape(stack + each.shape[1:]) for name, each in arrays.items()})


def unstacked(design: Design) -> Iterator[Design]:
    """The designs in order; their histories keep the NaN."""
    arrays = {name: value for name, value in vars(design).items() if value is not None}
    for at in np.ndindex(design.aggregation.shape[:-2]):
        yield Design(**{name: each[at] for name, each in arrays.items()})
