"""Applies the key `select`, to one axis or to several axes that are flattened into one.

An axis's *role* is what it counts, such as "device" or "subcarrier". Several stored axes can have
the same role, as a panel's rows and columns do.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError

Selection = int | str | Sequence[int]
"""One entry of the key `select`: an index, "start:stop:step", or a list of indices."""

_MAX_STEP_IN_RUN = 8  # Indices up to this far apart are read together, with those between them.
_MAX_RANGES_SHOWN = 8  # in a message


def format_index_ranges(indices: Integers) -> str:
    """Returns rising indices as a short list of ranges, for a message.

    Examples:
        >>> format_index_ranges(np.array([0, 1, 2, 7, 9, 10]))
        '0 to 2, 7, 9 to 10'
    """
    cuts = np.flatnonzero(np.diff(indices) > 1) + 1
    runs = np.split(indices, cuts[:_MAX_RANGES_SHOWN])
    del runs[_MAX_RANGES_SHOWN:]  # the remainder that was not split
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(cuts) >= _MAX_RANGES_SHOWN:
        texts.append("...")
    return ", ".join(texts)


def parse_selection(key: str, selection: Selection, length: int) -> range | Integers:
    """Returns the indices, counted from 0, that one entry of `select` keeps of an axis.

    Args:
        key: The entry's full name, such as "channel.select.device", for messages.
        selection: The entry's value.
        length: The length of the axis.

    Raises:
        InputError: If the selection is malformed or empty, or reaches beyond the axis.
    """
    given = f"{key} = {selection!r}"
    if isinstance(selection, str):
        match = re.fullmatch(r"(\d*):(\d*)(?::([1-9]\d*))?", selection.replace(" ", ""))
        if not match:
            raise InputError(f'{given}: must be an index, a list of them, or "start:stop:step"')
        start, stop, step = match.groups()
        span = range(int(start or 0), int(stop or length), int(step or 1))
        # MATLAB writes start:step:stop. Read in our order, that has a step beyond the whole range.
        if step and span.step > span.stop - span.start:
            raise InputError(
                f'{given} looks like MATLAB\'s order: write "start:stop:step", counted from 0 and '
                "without the stop"
            )
        if not span or span.stop > length:
            raise InputError(f"{given}: must be a part of 0:{length}, and not an empty one")
        return span
    indices = [selection] if isinstance(selection, int) else list(selection)
    if not indices or not all(0 <= index < length for index in indices):
        raise InputError(f"{given}: indices must be from 0 to {length - 1}")
    return np.array(indices)


def _take(indices: range | Integers, positions: Integers) -> Integers:
    """Returns `indices[positions]`, without turning a range into an array."""
    if isinstance(indices, range):
        return indices.start + indices.step * positions
    return indices[positions]


class JoinedAxes:
    """The stored axes that share a role, seen as one flat axis on which the last runs fastest.

    Its length is the number of entries that remain after selection.

    Args:
        axes: The numbers of the stored axes. With none, the flat axis has length 1.
        kept_indices: The indices that are kept along each of these axes.
    """

    def __init__(self, axes: list[int], kept_indices: list[range | Integers]) -> None:
        self.axes = axes
        self._kept_indices = kept_indices
        # A position on the flat axis is an index into these. Each of them in turn unravels into one
        # index into each of the `kept_indices`.
        self._flat_indices: range | Integers = range(prod(map(len, kept_indices)))

    def __len__(self) -> int:
        return len(self._flat_indices)

    def select(self, key: str, selection: Selection) -> None:
        """Keeps a part of the flat axis. Call it at most once. Messages name the entry `key`."""
        self._flat_indices = parse_selection(key, selection, len(self))

    def coordinates(self, positions: Integers) -> Integers:
        """Returns the stored indices of these positions on the flat axis, as [position, axis]."""
        if not self.axes:
            return np.empty((len(positions), 0), int)
        lengths = [len(kept) for kept in self._kept_indices]
        positions_by_axis = np.unravel_index(_take(self._flat_indices, positions), lengths)
        pairs = zip(self._kept_indices, positions_by_axis, strict=True)
        return np.stack([_take(kept, along_axis) for kept, along_axis in pairs], 1)

    def split_into_runs(self, positions: Integers) -> Iterator[tuple[slice, Integers]]:
        """Splits positions into runs that are stored close together, so that one read gets each.

        Within a run, only the index along the last axis changes, in small steps and never down.

        Yields:
            The run's slice of `positions`, and its `coordinates`.
        """
        coordinates = self.coordinates(positions)
        steps = np.diff(coordinates, axis=0)
        last_axis_steps = steps[:, -1:]  # a slice, since there may be no axis
        outer_axis_changes = steps[:, :-1].any(1)
        last_axis_jumps = ((last_axis_steps < 0) | (last_axis_steps > _MAX_STEP_IN_RUN)).any(1)
        cuts = np.flatnonzero(outer_axis_changes | last_axis_jumps) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(positions)]):
            yield slice(start, stop), coordinates[start:stop]
