"""The key `select`: parts of axes, and of several axes that are flattened into one."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Integers
from aircomp_sim.core.errors import InputError

Selection = int | str | Sequence[int]

_LONGEST_GAP = 8  # rows that are read and dropped, where that saves a read
_MOST_SPANS = 8


def spans(indices: Integers) -> str:
    """Rising indices, as a message gives them.

    >>> spans(np.array([0, 1, 2, 7, 9, 10]))
    '0 to 2, 7, 9 to 10'
    """
    cuts = np.flatnonzero(np.diff(indices) > 1) + 1
    runs = np.split(indices, cuts[:_MOST_SPANS])[:_MOST_SPANS]
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(words + ["..."] * (len(cuts) >= _MOST_SPANS))


def selected(key: str, selection: Selection, length: int) -> range | Integers:
    """The indices that one entry of `select` keeps; they count from 0."""
    where = f"{key} = {selection!r}"
    if isinstance(selection, str):
        match = re.fullmatch(r"(\d*):(\d*)(?::([1-9]\d*))?", selection.replace(" ", ""))
        if not match:
            raise InputError(f'{where}: must be an index, a list of them, or "start:stop:step"')
        span = range(int(match[1] or 0), int(match[2] or length), int(match[3] or 1))
        if match[3] and span.step > span.stop - span.start:
            raise InputError(
                f'{where} looks like MATLAB\'s order: write "start:stop:step", counted from 0 and '
                "without the stop"
            )
        if not span or span.stop > length:
            raise InputError(f"{where}: must be a part of 0:{length}, and not an empty one")
        return span
    indices = [selection] if isinstance(selection, int) else list(selection)
    if not indices or not all(0 <= index < length for index in indices):
        raise InputError(f"{where}: indices must be from 0 to {length - 1}")
    return np.array(indices)


def _take(indices: range | Integers, at: Integers) -> Integers:
    return indices.start + indices.step * at if isinstance(indices, range) else indices[at]


class JoinedAxes:
    """The axes that share a role, flattened in their order, after selection."""

    def __init__(self, axes: list[int], kept: list[range | Integers]) -> None:
        self.axes = axes
        self._kept = kept
        self._flat: range | Integers = range(prod(map(len, kept)))

    def __len__(self) -> int:
        return len(self._flat)

    def select(self, key: str, selection: Selection) -> None:
        self._flat = selected(key, selection, len(self))

    def coordinates(self, at: Integers) -> Integers:
        """[entry, axis]: where these entries lie in the stored array."""
        if not self.axes:
            return np.empty((len(at), 0), int)
        within = np.unravel_index(_take(self._flat, at), [len(each) for each in self._kept])
        return np.stack([_take(*pair) for pair in zip(self._kept, within, strict=True)], 1)

    def runs(self, at: Integers) -> Iterator[tuple[slice, Integers]]:
        """Cuts the entries into runs that lie close together, so that one box holds little else."""
        where = self.coordinates(at)
        steps = np.diff(where, axis=0)
        far = steps[:, :-1].any(1) | ((steps[:, -1:] < 0) | (steps[:, -1:] > _LONGEST_GAP)).any(1)
        edges = [0, *(np.flatnonzero(far) + 1).tolist(), len(at)]
        for start, stop in pairwise(edges):
            yield slice(start, stop), where[start:stop]
