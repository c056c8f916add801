"""Gives each axis of a stored array its role, and reads parts of the array in a standard order.

A role, such as "device" or "ap_antenna", is what the key `axes` says that an axis counts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError, describe_choices
from aircomp_sim.files.axis_names import (
    AxisNaming,
    build_ambiguity_error,
    describe_ambiguity,
    name_literally,
    name_with_shift,
)
from aircomp_sim.files.selections import JoinedAxes, Selection, parse_selection
from aircomp_sim.files.stacks import describe_unequal_cells
from aircomp_sim.files.stored import Box, BoxReader, Shape, StoredArray, as_complex, box_shape

SUM = "sum"
"""The role of an axis whose entries are added up, such as a channel's paths."""

REAL_IMAG = "real_imag"
"""The role of an axis of length 2 that holds the real part and then the imaginary part."""


@dataclass(frozen=True)
class AxisRoles:
    """The roles that the axes of one kind of array, such as a channel, can have.

    Every kind of array can also have `sum` and `real_imag` axes.

    Attributes:
        table: The name of the scenario's table that has the keys `axes` and `select`, for messages.
        order: For each axis of the result, the alternative roles that can fill it, such as
            ("device", "position"). The first two axes are called the rows and the columns, and a
            read takes some of each.
        repeatable: The roles that several axes may share. Such axes are flattened into one, with
            the last running fastest.
    """

    table: str
    order: tuple[tuple[str, ...], ...]
    repeatable: tuple[str, ...]

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The entries of `order`, followed by one for `sum` and one for `real_imag`."""
        return (*self.order, (SUM,), (REAL_IMAG,))

    @property
    def names(self) -> tuple[str, ...]:
        """All the roles that are allowed."""
        return tuple(name for group in self.groups for name in group)

    def check(self, axes: Sequence[str], select: Mapping[str, Selection]) -> None:
        """Raises InputError if roles in `axes` exclude each other, or `select` names no axis."""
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
            raise InputError(
                f"{table}.select.{key} names no axis: {describe_choices(key, allowed)}"
            )


def _find_mismatched_axis(
    cell_shapes: list[Shape], shape: Shape, indices: list[Integers], sum_axes: list[int]
) -> int | None:
    """Returns the first axis along which a cell does not fit, or None if all cells fit.

    A cell must be no longer than `shape`, and must have all the selected `indices`. It may be
    shorter along a `sum` axis, and it may be empty if it has no terms, since it then sums to zero.
    """
    for cell_shape in cell_shapes:
        has_no_terms = any(cell_shape[axis] == 0 for axis in sum_axes)
        for axis, length in enumerate(cell_shape):
            may_be_short = axis in sum_axes or (has_no_terms and length == 0)
            is_short = length <= indices[axis][-1]
            if length > shape[axis] or (is_short and not may_be_short):
                return axis
    return None


class AxisArrangement:
    """The map from a stored array's axes to those of `AxisRoles.order`, after the key `select`.

    Attributes:
        naming: Which stored axis has which role.
        shape: The length of each axis of `AxisRoles.order`, after selection.
        stored_entries: The number of stored entries that belong to one row and one column.
        is_padded: Whether some cells are shorter than others along a `sum` axis, so that zeros
            fill them up.

    Raises:
        InputError: If the naming or the selection does not fit the array.
    """

    def __init__(
        self,
        stored: StoredArray,
        roles: AxisRoles,
        naming: AxisNaming,
        select: Mapping[str, Selection],
    ) -> None:
        self.naming = naming
        self._roles = roles
        self._select = select
        self._full_shape = stored.shape
        self._fitted_shape = stored.shape  # shrinks if only the smaller cells are selected
        self.is_padded = False
        self._groups = self._group_axes()
        if stored.cell_shapes:
            self._fit_to_cells(stored)
        part_count = len(self._groups[-1])
        if REAL_IMAG in naming.names and (part_count != 2 or stored.is_complex):
            kind = "complex" if stored.is_complex else "real"
            raise InputError(
                "a real_imag axis must have length 2, in a real array; this one has length "
                f"{part_count}, in a {kind} array of shape {stored.shape}"
            )
        self.shape = tuple(map(len, self._groups[: len(roles.order)]))
        inner_axes = [axis for group in self._groups[2:] for axis in group.axes]
        self.stored_entries = prod(self._fitted_shape[axis] for axis in inner_axes)

    def _group_axes(self) -> list[JoinedAxes]:
        """Returns the stored axes for each of `AxisRoles.groups`, joined and with `select` applied.

        An entry of `select` under an axis's number applies before the joining, and one under a role
        applies after it.
        """
        select = self._select
        prefix = f"{self._roles.table}.select."
        kept_indices: dict[int, range | Integers] = {}
        for number, axis in enumerate(self.naming.axes):
            length = 1 if axis is None else self._fitted_shape[axis]
            key = str(number)
            kept = (
                parse_selection(prefix + key, select[key], length)
                if key in select
                else range(length)
            )
            if axis is not None:
                kept_indices[axis] = kept
        groups = []
        for group_roles in self._roles.groups:
            axes = [axis for axis, role in self.naming.roles.items() if role in group_roles]
            group = JoinedAxes(axes, [kept_indices[axis] for axis in axes])
            for key in select.keys() & set(group_roles):
                group.select(prefix + key, select[key])
            groups.append(group)
        return groups

    def _list_selected_indices(self) -> list[Integers]:
        """Returns the indices that are read along each stored axis, in rising order."""
        indices = [np.zeros(1, int)] * len(self._fitted_shape)
        for group in self._groups:
            coordinates = group.coordinates(np.arange(len(group)))
            for axis, along_axis in zip(group.axes, coordinates.T, strict=True):
                indices[axis] = np.unique(along_axis)
        return indices

    def _fit_to_cells(self, stored: StoredArray) -> None:
        """Shrinks the shape to that of the selected cells, for an array of unequal cells.

        Raises:
            InputError: If the selected cells differ along an axis that is not summed.
        """
        lengths_by_axis = zip(*stored.list_cell_shapes(self._list_selected_indices()), strict=True)
        self._fitted_shape = tuple(max(1, *lengths) for lengths in lengths_by_axis)
        self._groups = self._group_axes()
        indices = self._list_selected_indices()
        sum_axes = self._groups[-2].axes
        shapes = stored.list_cell_shapes(indices)
        self.is_padded = any(
            shape[axis] <= indices[axis][-1] for shape in shapes for axis in sum_axes
        )
        axis = _find_mismatched_axis(shapes, self._fitted_shape, indices, sum_axes)
        if axis is None:
            return
        advice = f"{self._roles.table}.select can keep those that agree"
        shortest = min(shape[axis] for shape in shapes)
        if axis in self.naming.axes and shortest:
            number = self.naming.axes.index(axis)
            advice += f', or the part that all have: {{ {number} = "0:{shortest}" }}'
        raise InputError(f"has {describe_unequal_cells(shapes, stored.cell_axes)}. {advice}")

    def read(
        self,
        reader: BoxReader,
        decode: Callable[[Complex], Complex],
        rows: Integers,
        columns: Integers,
    ) -> Complex:
        """Reads some rows and columns, and returns them as [row, column, ..., term].

        The last axis holds the terms along the `sum` axes, which are not added up.

        Args:
            reader: Reads a box of the stored array.
            decode: Turns stored numbers into values, after a `real_imag` axis has been merged.
            rows: Indices along the first axis of `shape`.
            columns: Indices along the second axis of `shape`.
        """
        groups = self._groups
        inner_coordinates = [group.coordinates(np.arange(len(group))) for group in groups[2:]]
        values = np.empty((len(rows), len(columns), *self.shape[2:], len(groups[-2])), complex)
        column_runs = list(groups[1].split_into_runs(columns))
        for row_run, row_coordinates in groups[0].split_into_runs(rows):
            for column_run, column_coordinates in column_runs:
                coordinates = [row_coordinates, column_coordinates, *inner_coordinates]
                part = as_complex(self._read_entries(reader, coordinates))
                if part.shape[-1] == 2:  # the real_imag axis
                    part[..., 0].imag = part[..., 1].real
                with np.errstate(all="ignore"):
                    values[row_run, column_run] = decode(part[..., 0])
        return values

    def _read_entries(self, reader: BoxReader, coordinates: list[Integers]) -> NDArray[Any]:
        """Reads the bounding box of some entries, and returns them with one axis for each group.

        `coordinates` holds an array [entry, stored axis] for each of `AxisRoles.groups`.
        """
        ndim = len(self._fitted_shape)
        box = [slice(0, 1)] * ndim
        flat_lengths = []
        flat_indices = []
        for group, group_coordinates in zip(self._groups, coordinates, strict=True):
            corner = group_coordinates.min(0)
            extents = np.ptp(group_coordinates, axis=0) + 1
            for axis, start, n in zip(group.axes, corner.tolist(), extents.tolist(), strict=True):
                box[axis] = slice(start, start + n)
            flat_lengths.append(int(extents.prod()))
            strides = np.cumprod(extents[::-1])[::-1] // extents
            flat_indices.append((group_coordinates - corner) @ strides)
        named_axes = [axis for group in self._groups for axis in group.axes]
        order = named_axes + [axis for axis in range(ndim) if axis not in named_axes]
        part = reader(tuple(box)).transpose(order).reshape(flat_lengths)
        for axis, indices in enumerate(flat_indices):
            if not np.array_equal(indices, np.arange(flat_lengths[axis])):
                part = part.take(indices, axis)
        return part

    def _pair_axes(self, other: AxisNaming) -> dict[int, int | None]:
        """Maps each axis of another array that is longer than 1 to its partner in this array.

        The partner is the first axis with the same role and length that is not yet taken, or None.
        """
        unpaired = self.naming.long_roles
        partners: dict[int, int | None] = {}
        for other_axis, other_role in other.long_roles.items():
            candidates = (
                axis
                for axis, role in unpaired.items()
                if role == other_role and self._full_shape[axis] == other.shape[other_axis]
            )
            partner = next(candidates, None)
            partners[other_axis] = partner
            if partner is not None:
                del unpaired[partner]
        return partners

    def _list_matching_namings(
        self, other: StoredArray, names: Sequence[str], key: str, is_matlab: bool
    ) -> list[AxisNaming]:
        """Returns the namings of another array under which its axes pair up, the likeliest first.

        Raises:
            InputError: If there is no such naming, or if two literal ones fit.
        """
        if (other.shape, tuple(names)) == (self._full_shape, self.naming.names):
            return [self.naming]

        def pairs_up(naming: AxisNaming) -> bool:
            return None not in self._pair_axes(naming).values()

        literal_namings = name_literally(key, other.shape, names, is_matlab)
        namings = list(islice(filter(pairs_up, literal_namings), 2))
        if len(namings) > 1:
            raise build_ambiguity_error(key, *namings)
        shifted = name_with_shift(other, names) if is_matlab else None
        known_roles = [naming.long_roles for naming in namings]
        if shifted and pairs_up(shifted) and shifted.long_roles not in known_roles:
            namings.append(shifted)
        if namings:
            return namings
        first = next(name_literally(key, other.shape, names, is_matlab))
        axis = next(axis for axis, partner in self._pair_axes(first).items() if partner is None)
        raise InputError(
            f"{key} = {list(names)}: the shape {other.shape} has a {first.roles[axis]} axis of "
            f"length {other.shape[axis]}, and the variable's shape {self._full_shape} has none to "
            "go with it"
        )

    def broadcast(
        self, other: StoredArray, axes: Sequence[str], key: str, is_matlab: bool
    ) -> StoredArray:
        """Returns another array in this array's stored shape, repeated along the axes it lacks.

        Each of its axes goes with the first axis of this array that has the same role and length.

        Args:
            other: The other array, such as the delays of a channel's paths.
            axes: The role of each of the other array's axes.
            key: The scenario key that gave `axes`, for messages.
            is_matlab: Whether the file drops trailing axes of length 1, as MATLAB does.
        """
        naming, *alternatives = self._list_matching_namings(other, axes, key, is_matlab)
        pairs = self._pair_axes(naming).items()
        partners = {axis: partner for axis, partner in pairs if partner is not None}
        ambiguities = tuple(describe_ambiguity(key, naming, each) for each in alternatives)

        def read(read_other: BoxReader, box: Box) -> NDArray[Any]:
            other_box = tuple(
                box[partners[axis]] if axis in partners else slice(0, 1)
                for axis in range(len(other.shape))
            )
            part = read_other(other_box)
            order = sorted(range(part.ndim), key=lambda axis: partners.get(axis, -1))
            lengths = box_shape(box)
            shape = [n if axis in partners.values() else 1 for axis, n in enumerate(lengths)]
            return np.broadcast_to(part.transpose(order).reshape(shape), lengths)

        return replace(other.view(self._full_shape, read), guess_warnings=ambiguities)

    @property
    def keeps_order(self) -> bool:
        """Whether the rows and columns are exactly the first two stored axes, with no selection."""
        return not self._select and [group.axes for group in self._groups[:2]] == [[0], [1]]

    def find_stored_columns(self) -> Integers | None:
        """Returns the index that each column has in the stored matrix.

        Returns None unless the stored array is a matrix whose second axis gives the columns.
        """
        columns = self._groups[1]
        if len(self._fitted_shape) != 2 or columns.axes != [1]:
            return None
        return columns.coordinates(np.arange(len(columns)))[:, 0]

    def format_stored_index(self, row: int, column: int) -> str:
        """Returns the stored index of a row and a column as text, such as "[:, 2, 7]"."""
        index = [":"] * len(self._fitted_shape)
        for group, position in zip(self._groups, (row, column), strict=False):
            coordinates = group.coordinates(np.array([position]))[0]
            for axis, coordinate in zip(group.axes, coordinates, strict=True):
                index[axis] = str(coordinate)
        return f"[{', '.join(index)}]"
