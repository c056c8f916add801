"""Reads a scenario's [sweep] table: lists, ranges, and keys that are swept together."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import product
from math import floor, prod
from typing import Any

from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.core.values import IDEAL, number

MAX_POINTS = 10_000

_RANGE_FIELDS = ("from", "to", "step")
_END_TOLERANCE = Decimal("1e-9")  # in steps; a range that misses its end by less has reached it

Axis = dict[str, list[Any]]
"""One axis of a sweep: the dotted keys that step together, with equally long lists of values."""


def split_keys(entry_name: str) -> list[str]:
    """Returns the dotted keys that one entry of the [sweep] table names.

    Examples:
        >>> split_keys("system.device_antennas, system.streams")
        ['system.device_antennas', 'system.streams']
    """
    return [key.strip() for key in entry_name.split(",")]


def _is_range(value: Any) -> bool:
    """Returns whether a value is meant as a range, such as { from = 0, to = 30, step = 10 }.

    Any other table holds further swept keys, and so has only lists and tables in it.
    """
    return isinstance(value, dict) and any(
        name in _RANGE_FIELDS and not isinstance(each, list | dict) for name, each in value.items()
    )


def _expand_range(range_table: Mapping[str, Any]) -> list[Any]:
    """Returns a range's values, as integers if all are whole numbers.

    The arithmetic is decimal, so that three steps of 0.1 give exactly 0.3.
    """
    if set(range_table) != set(_RANGE_FIELDS):
        raise ValueError("a range has the form { from = 0, to = 30, step = 10 }")
    numbers = []
    for name in _RANGE_FIELDS:
        value = range_table[name]
        try:
            as_float = number(-1e300, 1e300).check(value)
        except ValueError:
            raise ValueError(f"`{name}` must be a finite number") from None
        # A large integer, such as a seed, would lose digits as a float.
        numbers.append(Decimal(str(value if isinstance(value, int) else as_float)))
    first, last, step = numbers
    if not step or (last - first) * step < 0:
        raise ValueError("`step` must lead from `from` towards `to`")
    step_count = floor((last - first) / step + _END_TOLERANCE)
    if step_count >= MAX_POINTS:
        raise ValueError(f"a range may have at most {MAX_POINTS} values")
    values = [first + index * step for index in range(step_count + 1)]
    if abs((last - values[-1]) / step) <= _END_TOLERANCE:
        values[-1] = last
    are_whole = all(value == floor(value) and abs(value) < 2**63 for value in values)
    return list(map(int if are_whole else float, values))


def _is_flat_list(values: Any) -> bool:
    """Returns whether `values` is a list that is not empty and holds no lists or tables."""
    is_list = isinstance(values, list) and len(values) > 0
    return is_list and not any(isinstance(each, list | dict) for each in values)


def _values_per_key(keys: list[str], entry: Any) -> list[list[Any]]:
    """Returns a list of values for each key of one entry, or raises ValueError with the reason."""
    if len(keys) == 1:
        values = _expand_range(entry) if _is_range(entry) else entry
        if not _is_flat_list(values):
            raise ValueError("must be a list of single values, or a range with from, to and step")
        return [values]
    if len(set(keys)) < len(keys) or not all(keys):
        raise ValueError("keys that are swept together must be distinct, and separated by commas")
    has_steps = isinstance(entry, list) and len(entry) > 0
    if not (has_steps and all(_is_flat_list(step) and len(step) == len(keys) for step in entry)):
        example = [[each] * len(keys) for each in (1, 2)]
        raise ValueError(
            f"{len(keys)} keys that are swept together take a list of {len(keys)} values for each "
            f"step, as in {example}"
        )
    return list(map(list, zip(*entry, strict=True)))


def _parse_axis(entry_name: str, entry: Any) -> Axis:
    """Returns the axis for one entry of the [sweep] table, or raises InputError."""
    keys = split_keys(entry_name)
    try:
        value_lists = _values_per_key(keys, entry)
        if any(value is None for values in value_lists for value in values):
            raise ValueError(f'None cannot be swept; for bits and quality_factor, write "{IDEAL}"')
    except ValueError as error:
        raise InputError(f"sweep.{entry_name} = {short_repr(entry)}: {error}") from None
    return dict(zip(keys, value_lists, strict=True))


class Sweep:
    """The grid of swept values that a [sweep] table describes.

    Attributes:
        axes: The sweep points are the Cartesian product of these, and the last varies fastest.
    """

    def __init__(self, table: Any) -> None:
        if not isinstance(table, dict):
            raise InputError(f"sweep = {short_repr(table)}: must be a table, [sweep]")
        self.axes: list[Axis] = []
        for axis in self._parse_axes(table):
            for key in axis.keys() & self.values.keys():
                raise InputError(f"the sweep has one key twice: {key}")
            self.axes.append(axis)

    @classmethod
    def _parse_axes(cls, table: Mapping[str, Any], prefix: str = "") -> Iterator[Axis]:
        """Yields the table's axes. TOML turns a dotted key without quotes into nested tables."""
        for name, entry in table.items():
            if isinstance(entry, dict) and not _is_range(entry):
                yield from cls._parse_axes(entry, f"{prefix}{name}.")
            else:
                yield _parse_axis(prefix + name, entry)

    @property
    def values(self) -> dict[str, list[Any]]:
        """Each swept key's values along its axis."""
        return {key: values for axis in self.axes for key, values in axis.items()}

    @property
    def shape(self) -> list[int]:
        """The length of each axis."""
        return [len(next(iter(axis.values()))) for axis in self.axes]

    def remove(self, key: str) -> None:
        """Ends the sweep over a key. Any keys that were swept together with it remain."""
        for axis in self.axes:
            axis.pop(key, None)
        self.axes = [axis for axis in self.axes if axis]

    def set_entry(self, entry_name: str, entry: Any) -> None:
        """Adds an entry of the [sweep] table.

        It takes the position of an axis with exactly the same keys. Otherwise its keys leave their
        old axes, and it becomes the last axis.
        """
        for new_axis in self._parse_axes({entry_name: entry}):
            matches = [i for i, axis in enumerate(self.axes) if axis.keys() == new_axis.keys()]
            if matches:
                self.axes[matches[0]] = new_axis
                continue
            for key in new_axis:
                self.remove(key)
            self.axes.append(new_axis)

    def iterate_points(self) -> Iterator[dict[str, Any]]:
        """Yields the swept keys' values at each sweep point. Raises InputError for too many."""
        point_count = prod(self.shape)
        if point_count > MAX_POINTS:
            raise InputError(
                f"the sweep over {', '.join(self.values)} has {point_count} points: at most "
                f"{MAX_POINTS} are allowed"
            )
        for indices in product(*map(range, self.shape)):
            yield {
                key: values[index]
                for axis, index in zip(self.axes, indices, strict=True)
                for key, values in axis.items()
            }

    def with_coordinates(self, coordinates: Mapping[str, list[Any]]) -> "Sweep":
        """Returns a sweep with the same axes, whose values are taken from `coordinates`.

        This replaces the values as they were typed by their checked forms, such as 10 by 10.0.

        Args:
            coordinates: For each swept key, its value at every sweep point.
        """
        sweep = Sweep({})
        stride = prod(self.shape)
        for axis, length in zip(self.axes, self.shape, strict=True):
            stride //= length
            sweep.axes.append({key: coordinates[key][: stride * length : stride] for key in axis})
        return sweep

    def to_table(self) -> dict[str, list[Any]]:
        """Returns the [sweep] table that describes this sweep."""
        table = {}
        for axis in self.axes:
            steps = zip(*axis.values(), strict=True)
            table[", ".join(axis)] = [list(step) if len(step) > 1 else step[0] for step in steps]
        return table
