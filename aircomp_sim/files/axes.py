"""Gives each axis of a stored array its role, and reads parts of it in the roles' order."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError, choices
from aircomp_sim.files.stored import Reader, Stored, as_numbers

Selection = int | str | Sequence[int]

SUM, REAL_IMAG = "sum", "real_imag"
_LONGEST_GAP = 8  # rows that are read and dropped, where that saves a read


@dataclass(frozen=True)
class Roles:
    """What the axes of one kind of array can be. Any kind can also have `sum` and `real_imag` axes.

    Attributes:
        table: The scenario's table that has the keys `axes` and `select`, for messages.
        order: The axes of the result, each as the roles of which one may fill it. The first two are
            the rows and the columns, of which a part is read at a time.
        repeatable: The roles that several axes may have. Those flatten, the last fastest.
    """

    table: str
    order: tuple[tuple[str, ...], ...]
    repeatable: tuple[str, ...]

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return (*self.order, (SUM,), (REAL_IMAG,))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups for name in group)

    def check(self, axes: Sequence[str], select: Mapping[str, Selection]) -> None:
        """Refuses names that cannot go together."""
        table, repeatable = self.table, (*self.repeatable, SUM)
        for role in set(axes) - set(repeatable):
            if axes.count(role) > 1:
                raise InputError(f"{table}.axes names {role} twice; only {repeatable} may repeat")
        for group in self.order:
            if len(set(group) & set(axes)) > 1:
                raise InputError(f"{table}.axes may have {' or '.join(group)}, but not both")
        allowed = [*dict.fromkeys(axes), *map(str, range(len(axes)))]
        for key in select.keys() - set(allowed):
            raise InputError(f"{table}.select.{key} names no axis: {choices(key, allowed)}")


def _assign(
    table: str, shape: tuple[int, ...], axes: Sequence[str], matlab: bool
) -> list[int | None]:
    """For each name, the axis of the array that it means, or None for one that MATLAB dropped."""
    if len(axes) > len(shape) and matlab:  # MATLAB cannot store trailing axes of length 1
        return [*range(len(shape)), *[None] * (len(axes) - len(shape))]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    short = [axis for axis, length in enumerate(shape) if length == 1]
    if not len(long) <= len(axes) <= len(shape):
        counts = " or ".join(map(str, sorted({len(long), len(shape)})))
        raise InputError(
            f"{table}.axes = {list(axes)} has {len(axes)} names, but the array's shape is {shape}: "
            f"give {counts}; axes of length 1 may be left out"
        )
    readings: dict[tuple[str, ...], list[int | None]] = {}
    for extra in combinations(short, len(axes) - len(long)):
        chosen = sorted([*long, *extra])
        readings.setdefault(tuple(axes[chosen.index(axis)] for axis in long), list(chosen))
        if len(readings) > 1:
            first, second = (list(reading) for reading in readings)
            raise InputError(
                f"{table}.axes = {list(axes)} is ambiguous for the shape {shape}: the axes of "
                f"length {[shape[axis] for axis in long]} could be {first} or {second}. "
                "Name every axis, or only those longer than 1"
            )
    return next(iter(readings.values()))


def _selected(key: str, selection: Selection, length: int) -> range | Integers:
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


class _JoinedAxes:
    """The axes that share a role, flattened in their order, after selection."""

    def __init__(self, axes: list[int], kept: list[range | Integers]) -> None:
        self.axes, self._kept = axes, kept
        self._flat: range | Integers = range(prod(map(len, kept)))

    def __len__(self) -> int:
        return len(self._flat)

    def select(self, key: str, selection: Selection) -> None:
        self._flat = _selected(key, selection, len(self))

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


class Arrangement:
    """A stored array seen with the axes of `Roles.order`.

    Attributes:
        shape: Their lengths, after selection.
        stored_entries: How many entries are read for one row and column.
    """

    def __init__(
        self,
        stored: Stored,
        roles: Roles,
        axes: Sequence[str],
        select: Mapping[str, Selection],
        matlab: bool,
    ) -> None:
        roles.check(axes, select)
        self._shape, prefix = stored.shape, f"{roles.table}.select."
        kept: dict[int, range | Integers] = {}
        role_of: dict[int, str] = {}
        for number, axis in enumerate(_assign(roles.table, stored.shape, axes, matlab)):
            length, key = 1 if axis is None else stored.shape[axis], str(number)
            part = _selected(prefix + key, select[key], length) if key in select else range(length)
            if axis is not None:
                kept[axis], role_of[axis] = part, axes[number]
        self._groups: list[_JoinedAxes] = []
        for names in roles.groups:
            own = [axis for axis, role in role_of.items() if role in names]
            self._groups.append(_JoinedAxes(own, [kept[axis] for axis in own]))
            for key in select.keys() & set(names):
                self._groups[-1].select(prefix + key, select[key])
        if REAL_IMAG in axes and (len(self._groups[-1]) != 2 or stored.is_complex):
            kind = "complex" if stored.is_complex else "real"
            raise InputError(
                "a real_imag axis must have length 2, in a real array; this one has length "
                f"{len(self._groups[-1])}, in a {kind} array of shape {stored.shape}"
            )
        self.shape = tuple(map(len, self._groups[: len(roles.order)]))
        inner = [axis for group in self._groups[2:] for axis in group.axes]
        self.stored_entries = prod(stored.shape[axis] for axis in inner)

    def read(self, reader: Reader, rows: Integers, columns: Integers) -> Complex:
        """[row, column, ...] for these rows and columns."""
        groups = self._groups
        inner = [group.coordinates(np.arange(len(group))) for group in groups[2:]]
        values = np.empty((len(rows), len(columns), *self.shape[2:]), complex)
        column_runs = list(groups[1].runs(columns))
        for row_part, row_at in groups[0].runs(rows):
            for column_part, column_at in column_runs:
                part = as_numbers(self._entries(reader, [row_at, column_at, *inner]))
                if part.shape[-1] == 2:
                    part[..., 0].imag = part[..., 1].real
                with np.errstate(all="ignore"):
                    values[row_part, column_part] = part[..., 0].sum(-1)
        return values

    def _entries(self, reader: Reader, coordinates: list[Integers]) -> NDArray[Any]:
        """Reads the box around each group's coordinates, and keeps those, one axis a group."""
        box, lengths, picks = [slice(0, 1)] * len(self._shape), [], []
        for group, where in zip(self._groups, coordinates, strict=True):
            low, sides = where.min(0), np.ptp(where, axis=0) + 1
            for axis, start, side in zip(group.axes, low.tolist(), sides.tolist(), strict=True):
                box[axis] = slice(start, start + side)
            lengths.append(int(sides.prod()))
            strides = np.cumprod(sides[::-1])[::-1] // sides
            picks.append((where - low) @ strides)
        named = [axis for group in self._groups for axis in group.axes]
        order = named + [axis for axis in range(len(self._shape)) if axis not in named]
        part = reader(tuple(box)).transpose(order).reshape(lengths)
        for axis, pick in enumerate(picks):
            if not np.array_equal(pick, np.arange(lengths[axis])):
                part = part.take(pick, axis)
        return part

    def place(self, row: int, column: int) -> str:
        """Says where a row's column lies in the stored array."""
        index = [":"] * len(self._shape)
        for group, at in zip(self._groups, (row, column), strict=False):
            for axis, value in zip(group.axes, group.coordinates(np.array([at]))[0], strict=True):
                index[axis] = str(value)
        return f"[{', '.join(index)}]"
