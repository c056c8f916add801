"""Gives each axis of a stored array its role, and reads parts of it in the roles' order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError, choices
from aircomp_sim.files.axis_names import (
    AxisNaming,
    build_ambiguity_error,
    describe_doubt,
    name_literally,
    name_with_shift,
)
from aircomp_sim.files.selections import JoinedAxes, Selection, selected
from aircomp_sim.files.stacks import unequal
from aircomp_sim.files.stored import Box, Reader, Shape, Stored, as_numbers, sides

SUM = "sum"
REAL_IMAG = "real_imag"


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
        table = self.table
        repeatable = (*self.repeatable, SUM)
        for role in set(axes) - set(repeatable):
            if axes.count(role) > 1:
                raise InputError(f"{table}.axes names {role} twice; only {repeatable} may repeat")
        for group in self.order:
            if len(set(group) & set(axes)) > 1:
                raise InputError(f"{table}.axes may have {' or '.join(group)}, but not both")
        allowed = [*dict.fromkeys(axes), *map(str, range(len(axes)))]
        for key in select.keys() - set(allowed):
            raise InputError(f"{table}.select.{key} names no axis: {choices(key, allowed)}")


def _first_disagreement(
    sizes: list[Shape], shape: Shape, chosen: list[Integers], summed: list[int]
) -> int | None:
    """The first axis along which cells of these sizes do not all have what is chosen."""
    for size in sizes:
        has_no_terms = any(size[axis] == 0 for axis in summed)  # and so adds up to zero
        for axis, length in enumerate(size):
            is_free = axis in summed or (has_no_terms and length == 0)
            if length > shape[axis] or (length <= chosen[axis][-1] and not is_free):
                return axis
    return None


class Arrangement:
    """A stored array seen with the axes of `Roles.order`.

    Attributes:
        naming: Which stored axis has which role.
        shape: Their lengths, after selection.
        stored_entries: How many entries are read for one row and column.
        is_padded: Whether some cells are shorter than others along a `sum` axis.
    """

    def __init__(
        self, stored: Stored, roles: Roles, naming: AxisNaming, select: Mapping[str, Selection]
    ) -> None:
        self.naming = naming
        self._roles = roles
        self._select = select
        self._whole = stored.shape
        self._shape = stored.shape
        self.is_padded = False
        self._groups = self._grouped()
        if stored.sizes:
            self._fit_to_cells(stored)
        if REAL_IMAG in naming.names and (len(self._groups[-1]) != 2 or stored.is_complex):
            kind = "complex" if stored.is_complex else "real"
            raise InputError(
                "a real_imag axis must have length 2, in a real array; this one has length "
                f"{len(self._groups[-1])}, in a {kind} array of shape {stored.shape}"
            )
        self.shape = tuple(map(len, self._groups[: len(roles.order)]))
        inner = [axis for group in self._groups[2:] for axis in group.axes]
        self.stored_entries = prod(self._shape[axis] for axis in inner)

    def _grouped(self) -> list[JoinedAxes]:
        """One for each of `Roles.groups`, after selection."""
        select = self._select
        prefix = f"{self._roles.table}.select."
        kept: dict[int, range | Integers] = {}
        for number, axis in enumerate(self.naming.axes):
            length = 1 if axis is None else self._shape[axis]
            key = str(number)
            part = selected(prefix + key, select[key], length) if key in select else range(length)
            if axis is not None:
                kept[axis] = part
        groups = []
        for names in self._roles.groups:
            own = [axis for axis, role in self.naming.roles.items() if role in names]
            groups.append(JoinedAxes(own, [kept[axis] for axis in own]))
            for key in select.keys() & set(names):
                groups[-1].select(prefix + key, select[key])
        return groups

    def _chosen(self) -> list[Integers]:
        """For each stored axis, the indices that are read."""
        chosen = [np.zeros(1, int)] * len(self._shape)
        for group in self._groups:
            where = group.coordinates(np.arange(len(group)))
            for axis, indices in zip(group.axes, where.T, strict=True):
                chosen[axis] = np.unique(indices)
        return chosen

    def _fit_to_cells(self, stored: Stored) -> None:
        """Shrinks the shape to the selected cells, which must agree on all that is not summed."""
        lengths = zip(*stored.sizes_at(self._chosen()), strict=True)
        self._shape = tuple(max(1, *each) for each in lengths)
        self._groups = self._grouped()
        chosen = self._chosen()
        summed = self._groups[-2].axes
        sizes = stored.sizes_at(chosen)
        self.is_padded = any(size[axis] <= chosen[axis][-1] for size in sizes for axis in summed)
        if (axis := _first_disagreement(sizes, self._shape, chosen, summed)) is None:
            return
        advice = f"{self._roles.table}.select can keep those that agree"
        if axis in self.naming.axes and (least := min(size[axis] for size in sizes)):
            advice += (
                f', or the part that all have: {{ {self.naming.axes.index(axis)} = "0:{least}" }}'
            )
        raise InputError(f"has {unequal(sizes, stored.cell_axes)}. {advice}")

    def read(
        self,
        reader: Reader,
        decode: Callable[[Complex], Complex],
        rows: Integers,
        columns: Integers,
    ) -> Complex:
        """[row, column, ..., term] for these rows and columns, with the `sum` axes still last."""
        groups = self._groups
        inner = [group.coordinates(np.arange(len(group))) for group in groups[2:]]
        values = np.empty((len(rows), len(columns), *self.shape[2:], len(groups[-2])), complex)
        column_runs = list(groups[1].runs(columns))
        for row_part, row_at in groups[0].runs(rows):
            for column_part, column_at in column_runs:
                part = as_numbers(self._entries(reader, [row_at, column_at, *inner]))
                if part.shape[-1] == 2:
                    part[..., 0].imag = part[..., 1].real
                with np.errstate(all="ignore"):
                    values[row_part, column_part] = decode(part[..., 0])
        return values

    def _entries(self, reader: Reader, coordinates: list[Integers]) -> NDArray[Any]:
        """Reads the box around each group's coordinates, and keeps those, one axis a group."""
        box = [slice(0, 1)] * len(self._shape)
        lengths = []
        picks = []
        for group, where in zip(self._groups, coordinates, strict=True):
            low = where.min(0)
            sides = np.ptp(where, axis=0) + 1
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

    def _pair_axes(self, other: AxisNaming) -> dict[int, int | None]:
        """For each long axis of another array, the first here of its role and length, if any."""
        free = self.naming.long_roles
        partners: dict[int, int | None] = {}
        for axis, role in other.long_roles.items():
            alike = (a for a in free if (free[a], self._whole[a]) == (role, other.shape[axis]))
            partners[axis] = partner = next(alike, None)
            if partner is not None:
                del free[partner]
        return partners

    def _name_alike(
        self, stored: Stored, names: Sequence[str], key: str, is_matlab: bool
    ) -> list[AxisNaming]:
        """Returns the namings of another array whose axes all pair up, the best first."""
        if (stored.shape, tuple(names)) == (self._whole, self.naming.names):
            return [self.naming]

        def fits(naming: AxisNaming) -> bool:
            return None not in self._pair_axes(naming).values()

        found = list(islice(filter(fits, name_literally(key, stored.shape, names, is_matlab)), 2))
        if len(found) > 1:
            raise build_ambiguity_error(key, *found)
        shifted = name_with_shift(stored, names) if is_matlab else None
        if shifted and fits(shifted) and shifted.long_roles not in (n.long_roles for n in found):
            found.append(shifted)
        if found:
            return found
        first = next(name_literally(key, stored.shape, names, is_matlab))
        axis = next(axis for axis, partner in self._pair_axes(first).items() if partner is None)
        raise InputError(
            f"{key} = {list(names)}: the shape {stored.shape} has a {first.roles[axis]} axis of "
            f"length {stored.shape[axis]}, and the variable's shape {self._whole} has none to go "
            "with it"
        )

    def spread(self, stored: Stored, axes: Sequence[str], key: str, matlab: bool) -> Stored:
        """Returns another array in the stored shape, repeated along the axes that it lacks.

        Each of its `axes`, from the scenario's `key`, is the first here of that role and length.
        """
        naming, *others = self._name_alike(stored, axes, key, matlab)
        homes = {a: home for a, home in self._pair_axes(naming).items() if home is not None}
        doubts = tuple(describe_doubt(key, naming, other) for other in others)

        def read(reader: Reader, box: Box) -> NDArray[Any]:
            part = reader(
                tuple(
                    box[homes[a]] if a in homes else slice(0, 1) for a in range(len(stored.shape))
                )
            )
            order = sorted(range(part.ndim), key=lambda axis: homes.get(axis, -1))
            shape = [side if axis in homes.values() else 1 for axis, side in enumerate(sides(box))]
            return np.broadcast_to(part.transpose(order).reshape(shape), sides(box))

        return replace(stored.view(self._whole, read), doubts=doubts)

    @property
    def keeps_order(self) -> bool:
        """Whether the result's rows and columns are just those of a stored matrix."""
        return not self._select and [group.axes for group in self._groups[:2]] == [[0], [1]]

    def stored_columns(self) -> Integers | None:
        """For a stored matrix whose columns are the result's, the index that each has there."""
        columns = self._groups[1]
        if len(self._shape) != 2 or columns.axes != [1]:
            return None
        return columns.coordinates(np.arange(len(columns)))[:, 0]

    def place(self, row: int, column: int) -> str:
        """Says where a row's column lies in the stored array."""
        index = [":"] * len(self._shape)
        for group, at in zip(self._groups, (row, column), strict=False):
            for axis, value in zip(group.axes, group.coordinates(np.array([at]))[0], strict=True):
                index[axis] = str(value)
        return f"[{', '.join(index)}]"
