"""Finds the stored axis that each name in a key such as `axes` refers to.

Axes of length 1 make that ambiguous. A user may leave them unnamed, MATLAB drops them from the end
of an array, and MATLAB gives every row or column of cells a second axis of length 1. For example,
a row of three cells with 4 × 2 × 7 arrays has the shape (1, 3, 4, 2, 7). Five names can then be
assigned in two ways:

- The *literal* naming gives them to the five stored axes.
- The *shifted* naming skips the cells' axis of length 1. The first four names go to (3, 4, 2, 7),
  and the last one to a trailing axis of length 1 that MATLAB dropped.

In this module, a *long* axis is one that is longer than 1, and a *singleton* axis has length 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

from aircomp_sim.core.errors import InputError
from aircomp_sim.files.stored import Shape, StoredArray

_SPARE_AXIS_PENALTY = 2
"""Giving the cells' singleton axis a role of its own is as implausible as this many singleton
roles, such as a single device together with a single antenna at the access point."""


@dataclass(frozen=True)
class AxisNaming:
    """One way to assign a list of names to the axes of an array, keeping their order.

    Attributes:
        shape: The shape of the stored array.
        names: The roles that the key lists.
        axes: For each name, the stored axis that it refers to, or None if MATLAB dropped that axis.
        is_shifted: Whether the naming comes from `name_with_shift`.
    """

    shape: Shape
    names: tuple[str, ...]
    axes: tuple[int | None, ...]
    is_shifted: bool = False

    @property
    def roles(self) -> dict[int, str]:
        """The role of each stored axis that has one, by the axis's number."""
        pairs = zip(self.axes, self.names, strict=True)
        return {axis: name for axis, name in pairs if axis is not None}

    @property
    def long_roles(self) -> dict[int, str]:
        """The roles of the axes that are longer than 1. Only these decide what is read."""
        return {axis: name for axis, name in self.roles.items() if self.shape[axis] > 1}

    def find_singleton_roles(self, roles: Iterable[str]) -> set[str]:
        """Returns the roles among `roles` that are named, but only for axes of length 1."""
        return (set(roles) & set(self.names)) - set(self.long_roles.values())

    def describe(self) -> str:
        """Returns the roles and lengths of the long axes, such as "device 3, ap_antenna 4"."""
        return ", ".join(f"{name} {self.shape[axis]}" for axis, name in self.long_roles.items())


def _assign_names(shape: Shape, names: Sequence[str], axes: Sequence[int]) -> AxisNaming:
    """Gives the first names to these axes, and any further names to axes that MATLAB dropped."""
    dropped = [None] * (len(names) - len(axes))
    return AxisNaming(shape, tuple(names), (*axes, *dropped))


def name_literally(
    key: str, shape: Shape, names: Sequence[str], is_matlab: bool
) -> Iterator[AxisNaming]:
    """Yields the literal namings that differ in the roles of the long axes.

    Every long axis gets a name, and the remaining names go to singleton axes in every possible way.
    A name refers to an axis that MATLAB dropped only if there are more names than stored axes.

    Raises:
        InputError: If there are too few or too many names.
    """
    if len(names) > len(shape) and is_matlab:
        yield _assign_names(shape, names, range(len(shape)))
        return
    long_axes = [axis for axis, length in enumerate(shape) if length > 1]
    singleton_axes = [axis for axis, length in enumerate(shape) if length == 1]
    if not len(long_axes) <= len(names) <= len(shape):
        counts = " or ".join(map(str, sorted({len(long_axes), len(shape)})))
        raise InputError(
            f"{key} = {list(names)} has {len(names)} names, but the array's shape is {shape}: "
            f"give {counts}; axes of length 1 may be left out"
        )
    yielded_roles = []
    for named_singletons in combinations(singleton_axes, len(names) - len(long_axes)):
        naming = _assign_names(shape, names, sorted([*long_axes, *named_singletons]))
        if naming.long_roles not in yielded_roles:
            yielded_roles.append(naming.long_roles)
            yield naming


def name_with_shift(stored: StoredArray, names: Sequence[str]) -> AxisNaming | None:
    """Returns the shifted naming, or None if there is none. Call it only for MATLAB's files.

    It skips the singleton axes among those that index cells. If there is no such axis, or if too
    many axes then remain for the names, it skips all singleton axes. Any names that are left over
    refer to trailing axes that MATLAB dropped.
    """
    shape = stored.shape
    for skip_before in (stored.cell_axes, len(shape)):
        axes = [axis for axis, length in enumerate(shape) if length > 1 or axis >= skip_before]
        if len(axes) < len(shape) and len(axes) <= len(names):
            return replace(_assign_names(shape, names, axes), is_shifted=True)
    return None


def build_ambiguity_error(key: str, first: AxisNaming, second: AxisNaming) -> InputError:
    """Returns the error for names that fit an array in these two ways."""
    lengths = [length for length in first.shape if length > 1]
    return InputError(
        f"{key} = {list(first.names)} is ambiguous for the shape {first.shape}: the axes of length "
        f"{lengths} could be {list(first.long_roles.values())} or "
        f"{list(second.long_roles.values())}. Name every axis, or only those longer than 1"
    )


def describe_ambiguity(key: str, chosen: AxisNaming, other: AxisNaming) -> str:
    """Returns the warning for a naming that was chosen although another fits too."""
    return (
        f"{key} = {list(chosen.names)} is ambiguous for the shape {chosen.shape}, since MATLAB "
        f"drops last axes of length 1. It is read as {chosen.describe()}, and not as "
        f"{other.describe()}. To settle it, name only the axes longer than 1: "
        f"{list(chosen.long_roles.values())} or {list(other.long_roles.values())}"
    )


def _can_break_tie(
    stored: StoredArray, shifted: AxisNaming, order: Sequence[Sequence[str]]
) -> bool:
    """Returns whether the shifted naming may be chosen although several literal ones fit.

    It may if the names fit exactly once a row of cells counts as one axis, and if they then give
    several devices and several antennas at the access point.
    """
    cells_have_spare_axis = 1 in stored.shape[: stored.cell_axes]
    fits_exactly = None not in shifted.axes
    long_roles = set(shifted.long_roles.values())
    has_usual_lengths = all(long_roles & set(group) for group in order[1:3])
    return cells_have_spare_axis and fits_exactly and has_usual_lengths


def _rank_literal_and_shifted(
    stored: StoredArray, literal: AxisNaming, shifted: AxisNaming, order: Sequence[Sequence[str]]
) -> list[AxisNaming]:
    """Returns the literal naming if it is clearly meant, or else both with the likelier first."""
    cell_roles = {axis: role for axis, role in literal.roles.items() if axis < stored.cell_axes}
    spare_axis_roles = [role for axis, role in cell_roles.items() if stored.shape[axis] == 1]
    long_cell_roles = {role for axis, role in cell_roles.items() if stored.shape[axis] > 1}

    # A user who gives both axes of a row of cells the same role knows about the spare axis.
    all_cell_roles = list(cell_roles.values())
    if spare_axis_roles and all(all_cell_roles.count(role) > 1 for role in spare_axis_roles):
        return [literal]

    # A naming is the less plausible, the more roles it makes singletons that are usually long.
    usually_long = [role for group in order[1:3] for role in group]
    literal_penalty = len(literal.find_singleton_roles(usually_long))
    if spare_axis_roles:
        literal_penalty += _SPARE_AXIS_PENALTY
    shifted_penalty = len(shifted.find_singleton_roles(usually_long))
    if literal_penalty <= shifted_penalty:
        return [literal]

    # The literal naming still comes first, unless it has a single device whose cells count
    # something other than blocks, such as its antennas.
    block_roles, device_roles = order[:2]
    has_single_device = bool(literal.find_singleton_roles(device_roles))
    cells_count_only_blocks = long_cell_roles <= set(block_roles)
    if has_single_device and not cells_count_only_blocks:
        return [shifted, literal]
    return [literal, shifted]


def list_namings(
    key: str,
    stored: StoredArray,
    names: Sequence[str],
    is_matlab: bool,
    order: Sequence[Sequence[str]],
) -> list[AxisNaming]:
    """Returns the one naming that the user can mean, or two with the more likely first.

    Args:
        key: The scenario key that gave `names`, for messages.
        stored: The array.
        names: The role of each axis.
        is_matlab: Whether the file drops trailing axes of length 1, as MATLAB does.
        order: The roles as in `AxisRoles.order`. For a channel, its first three entries stand for
            the blocks, the devices and the access point's antennas. The second and the third are
            taken to be seldom of length 1.

    Raises:
        InputError: If the names do not fit, or fit in several ways of which none is more likely.
    """
    literal, *other_literals = islice(name_literally(key, stored.shape, names, is_matlab), 2)
    shifted = name_with_shift(stored, names) if is_matlab else None
    if other_literals:
        if shifted is None or not _can_break_tie(stored, shifted, order):
            raise build_ambiguity_error(key, literal, other_literals[0])
        runner_up = other_literals[0] if literal.long_roles == shifted.long_roles else literal
        return [shifted, runner_up]
    if shifted is None or shifted.long_roles == literal.long_roles:
        return [literal]
    return _rank_literal_and_shifted(stored, literal, shifted, order)
