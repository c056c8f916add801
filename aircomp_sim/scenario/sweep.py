"""The [sweep] table: lists, ranges, and keys that move together."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import product
from math import floor, prod
from typing import Any

from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.core.values import IDEAL, number

MAX_POINTS = 10_000

_RANGE = ("from", "to", "step")
_ROUNDING = Decimal("1e-9")  # of a step; an end that is missed by less counts as reached

Axis = dict[str, list[Any]]
"""Dotted keys that move together, each with as many values as the others."""


def keys_named(name: str) -> list[str]:
    """The dotted keys in one entry of the table.

    >>> keys_named("system.device_antennas, system.streams")
    ['system.device_antennas', 'system.streams']
    """
    return [key.strip() for key in name.split(",")]


def _is_range(value: Any) -> bool:
    """A table of further swept keys holds only lists and tables."""
    return isinstance(value, dict) and any(
        name in _RANGE and not isinstance(each, list | dict) for name, each in value.items()
    )


def _stepped(given: Mapping[str, Any]) -> list[Any]:
    """In decimal arithmetic, so that three steps of 0.1 give 0.3."""
    if set(given) != set(_RANGE):
        raise ValueError("a range has the form { from = 0, to = 30, step = 10 }")
    bounds = []
    for name in _RANGE:
        try:
            checked = number(-1e300, 1e300).check(given[name])
        except ValueError:
            raise ValueError(f"`{name}` must be a finite number") from None
        bounds.append(Decimal(str(given[name] if isinstance(given[name], int) else checked)))
    first, last, step = bounds
    if not step or (last - first) * step < 0:
        raise ValueError("`step` must lead from `from` towards `to`")
    if (steps := floor((last - first) / step + _ROUNDING)) >= MAX_POINTS:
        raise ValueError(f"a range may have at most {MAX_POINTS} values")
    values = [first + index * step for index in range(steps + 1)]
    if abs((last - values[-1]) / step) <= _ROUNDING:
        values[-1] = last
    are_whole = all(value == floor(value) and abs(value) < 2**63 for value in values)
    return list(map(int if are_whole else float, values))


def _are_single(values: Any) -> bool:
    is_list = isinstance(values, list) and len(values) > 0
    return is_list and not any(isinstance(each, list | dict) for each in values)


def _columns(keys: list[str], given: Any) -> list[list[Any]]:
    if len(keys) == 1:
        values = _stepped(given) if _is_range(given) else given
        if not _are_single(values):
            raise ValueError("must be a list of single values, or a range with from, to and step")
        return [values]
    if len(set(keys)) < len(keys) or not all(keys):
        raise ValueError("keys that move together are different ones, with commas between them")
    has_steps = isinstance(given, list) and len(given) > 0
    if not (has_steps and all(_are_single(step) and len(step) == len(keys) for step in given)):
        example = [[each] * len(keys) for each in (1, 2)]
        raise ValueError(
            f"{len(keys)} keys that move together take a list of {len(keys)} values for each "
            f"step, as in {example}"
        )
    return list(map(list, zip(*given, strict=True)))


def _axis(name: str, given: Any) -> Axis:
    keys = keys_named(name)
    try:
        columns = _columns(keys, given)
        if any(value is None for column in columns for value in column):
            raise ValueError(f'None is no value; for bits and quality_factor, write "{IDEAL}"')
    except ValueError as error:
        raise InputError(f"sweep.{name} = {brief(given)}: {error}") from None
    return dict(zip(keys, columns, strict=True))


class Sweep:
    """Its points are the Cartesian product of its axes, and the last axis varies fastest."""

    def __init__(self, table: Any) -> None:
        if not isinstance(table, dict):
            raise InputError(f"sweep = {brief(table)}: must be a table, [sweep]")
        self.axes: list[Axis] = []
        for axis in self._axes_in(table):
            for key in axis.keys() & self.values.keys():
                raise InputError(f"the sweep has one key twice: {key}")
            self.axes.append(axis)

    @classmethod
    def _axes_in(cls, table: Mapping[str, Any], prefix: str = "") -> Iterator[Axis]:
        """A dotted key without quotes comes as tables within tables."""
        for name, given in table.items():
            if isinstance(given, dict) and not _is_range(given):
                yield from cls._axes_in(given, f"{prefix}{name}.")
            else:
                yield _axis(prefix + name, given)

    @property
    def values(self) -> dict[str, list[Any]]:
        """Each swept key's own values."""
        return {key: values for axis in self.axes for key, values in axis.items()}

    @property
    def shape(self) -> list[int]:
        """The length of each axis."""
        return [len(next(iter(axis.values()))) for axis in self.axes]

    def remove(self, key: str) -> None:
        """Ends the sweep over that key. Any that moved with it go on."""
        for axis in self.axes:
            axis.pop(key, None)
        self.axes = [axis for axis in self.axes if axis]

    def put(self, name: str, given: Any) -> None:
        """Adds an entry of the table. It keeps the place of one that has the same keys."""
        for new in self._axes_in({name: given}):
            if same := [i for i, axis in enumerate(self.axes) if axis.keys() == new.keys()]:
                self.axes[same[0]] = new
                continue
            for key in new:
                self.remove(key)
            self.axes.append(new)

    def points(self) -> Iterator[dict[str, Any]]:
        """The swept values at each point."""
        if (count := prod(self.shape)) > MAX_POINTS:
            raise InputError(
                f"the sweep over {', '.join(self.values)} has {count} points: at most {MAX_POINTS}"
            )
        for places in product(*map(range, self.shape)):
            steps = zip(self.axes, places, strict=True)
            yield {key: values[place] for axis, place in steps for key, values in axis.items()}

    def restated(self, coordinates: Mapping[str, list[Any]]) -> "Sweep":
        """The same axes, with their values taken from each key's value at every point."""
        restated = Sweep({})
        stride = prod(self.shape)
        for axis, length in zip(self.axes, self.shape, strict=True):
            stride //= length
            restated.axes.append({k: coordinates[k][: stride * length : stride] for k in axis})
        return restated

    def table(self) -> dict[str, list[Any]]:
        """The [sweep] table that gives it."""
        table = {}
        for axis in self.axes:
            rows = zip(*axis.values(), strict=True)
            table[", ".join(axis)] = [list(row) if len(row) > 1 else row[0] for row in rows]
        return table
