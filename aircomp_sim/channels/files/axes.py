"""Gives each axis of a stored array its role, and reads blocks in the order [K, M, N]."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError, choices
from aircomp_sim.files.stored import Reader, Stored, as_numbers

ROLES = ("block", "device", "position", "ap_antenna", "device_antenna", "sum", "real_imag")
Selection = int | str | Sequence[int]

_REPEATABLE = ("block", "position", "sum")
_ORDER = ("block", "member", "ap_antenna", "device_antenna", "sum", "real_imag")
_LONGEST_GAP = 8  # rows that are read and dropped, where that saves a read


def _assign(shape: tuple[int, ...], axes: Sequence[str], matlab: bool) -> list[int | None]:
    """For each name, the axis of the array that it means, or None for one that MATLAB dropped."""
    if len(axes) > len(shape) and matlab:  # MATLAB cannot store trailing axes of length 1
        return [*range(len(shape)), *[None] * (len(axes) - len(shape))]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    short = [axis for axis, length in enumerate(shape) if length == 1]
    if not len(long) <= len(axes) <= len(shape):
        counts = " or ".join(map(str, sorted({len(long), len(shape)})))
        raise InputError(
            f"channel.axes = {list(axes)} has {len(axes)} names, but the array's shape is {shape}: "
            f"give {counts}; axes of length 1 may be left out"
        )
    readings: dict[tuple[str, ...], list[int | None]] = {}
    for extra in combinations(short, len(axes) - len(long)):
        chosen = sorted([*long, *extra])
        readings.setdefault(tuple(axes[chosen.index(axis)] for axis in long), list(chosen))
        if len(readings) > 1:
            first, second = (list(reading) for reading in readings)
            raise InputError(
                f"channel.axes = {list(axes)} is ambiguous for the shape {shape}: the axes of "
                f"length {[shape[axis] for axis in long]} could be {first} or {second}. "
                "Name every axis, or only those longer than 1"
            )
    return next(iter(readings.values()))


def _selected(key: str, selection: Selection, length: int) -> range | Integers:
    """The indices that one entry of `select` keeps; they count from 0."""
    where = f"channel.select.{key} = {selection!r}"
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


class _Role:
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
    """A stored array seen as [block, member, ap_antenna, device_antenna].

    A member is a device, or a position if the file is a pool.
    """

    def __init__(
        self, stored: Stored, axes: Sequence[str], select: Mapping[str, Selection], matlab: bool
    ) -> None:
        self._shape = stored.shape
        self.is_pool = "position" in axes
        self.is_ordered = "block" in axes or not self.is_pool  # else every block is a fresh draw
        self.has_parts = "real_imag" in axes
        for role in set(axes) - set(_REPEATABLE):
            if axes.count(role) > 1:
                raise InputError(f"channel.axes names {role} twice; only {_REPEATABLE} may repeat")
        if self.is_pool and "device" in axes:
            raise InputError("channel.axes may have device or position, but not both")
        allowed = [*dict.fromkeys(axes), *map(str, range(len(axes)))]
        for key in select.keys() - set(allowed):
            raise InputError(f"channel.select.{key} names no axis: {choices(key, allowed)}")

        groups: dict[str, tuple[list[int], list[range | Integers]]] = {r: ([], []) for r in _ORDER}
        for number, axis in enumerate(_assign(stored.shape, axes, matlab)):
            length, key = 1 if axis is None else stored.shape[axis], str(number)
            kept = _selected(key, select[key], length) if key in select else range(length)
            if axis is not None:
                groups[self._group(axes[number])][0].append(axis)
                groups[self._group(axes[number])][1].append(kept)
        self._roles = {name: _Role(*group) for name, group in groups.items()}
        for key in select.keys() & set(ROLES):
            self._roles[self._group(key)].select(key, select[key])
        if "real_imag" in axes and (len(self._roles["real_imag"]) != 2 or stored.is_complex):
            kind = "complex" if stored.is_complex else "real"
            raise InputError(
                "a real_imag axis must have length 2, in a real array; this one has length "
                f"{len(self._roles['real_imag'])}, in a {kind} array of shape {stored.shape}"
            )
        self.blocks, self.members, self.ap_antennas, self.device_antennas = (
            len(self._roles[name]) for name in _ORDER[:4]
        )
        inner = [axis for name in _ORDER[2:] for axis in self._roles[name].axes]
        self.stored_entries = prod(stored.shape[axis] for axis in inner)  # for one member

    @staticmethod
    def _group(role: str) -> str:
        return "member" if role in ("device", "position") else role

    def read(self, reader: Reader, blocks: Integers, members: Integers) -> Complex:
        """[block, member, ap_antenna, device_antenna] for these blocks and members."""
        roles = [self._roles[name] for name in _ORDER]
        inner = [role.coordinates(np.arange(len(role))) for role in roles[2:]]
        named = [axis for role in roles for axis in role.axes]
        order = named + [axis for axis in range(len(self._shape)) if axis not in named]
        H = np.empty((len(blocks), len(members), self.ap_antennas, self.device_antennas), complex)
        member_runs = list(roles[1].runs(members))
        for rows, block_at in roles[0].runs(blocks):
            for columns, member_at in member_runs:
                box, lengths, picks = [slice(0, 1)] * len(self._shape), [], []
                for role, where in zip(roles, [block_at, member_at, *inner], strict=True):
                    low, sides = where.min(0), np.ptp(where, axis=0) + 1
                    for axis, start, side in zip(
                        role.axes, low.tolist(), sides.tolist(), strict=True
                    ):
                        box[axis] = slice(start, start + side)
                    lengths.append(int(sides.prod()))
                    strides = np.cumprod(sides[::-1])[::-1] // sides
                    picks.append((where - low) @ strides)
                part = reader(tuple(box)).transpose(order).reshape(lengths)
                for axis, pick in enumerate(picks):
                    if not np.array_equal(pick, np.arange(lengths[axis])):
                        part = part.take(pick, axis)
                part = as_numbers(part)
                if part.shape[-1] == 2:
                    part[..., 0].imag = part[..., 1].real
                with np.errstate(all="ignore"):
                    H[rows, columns] = part[..., 0].sum(-1)
        return H

    def place(self, block: int, member: int) -> str:
        """Says where a block's member lies in the stored array."""
        index = [":"] * len(self._shape)
        for name, at in (("block", block), ("member", member)):
            role = self._roles[name]
            for axis, value in zip(role.axes, role.coordinates(np.array([at]))[0], strict=True):
                index[axis] = str(value)
        return f"[{', '.join(index)}]"
