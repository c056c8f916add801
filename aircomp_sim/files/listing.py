"""Describes a file's variables for `aircomp-sim info`.

Likely channels come first, each with its shape and mean power. In a long list, the other variables
are only named.
"""

import textwrap
from collections.abc import Iterator
from math import prod

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import patterns
from aircomp_sim.files.contents import UNLIKELY, Contents, channel_sort_key
from aircomp_sim.files.faults import FileError
from aircomp_sim.files.selections import format_index_ranges
from aircomp_sim.files.stacks import describe_unequal_cells
from aircomp_sim.files.stored import (
    Box,
    StoredArray,
    UnusableVariable,
    Variable,
    as_complex,
    box_shape,
)

_MAX_BATCH_ENTRIES = 2**20  # entries that are read at a time
_MAX_DESCRIBED = 16  # variables that get a description of their own
_MAX_NAME_LINES = 6  # lines for the names of the other variables
_MIN_FAMILY_SIZE = 3  # numbered variables that are shown as one pattern, such as "H*"


def _split_into_batches(box: Box) -> Iterator[Box]:
    """Yields small boxes that cover `box`. The leading axes, which index cells, split first."""
    lengths = box_shape(box)
    if prod(lengths) <= _MAX_BATCH_ENTRIES:
        yield box
        return
    axis = next(axis for axis, length in enumerate(lengths) if length > 1)
    start = box[axis].start
    stop = box[axis].stop
    middle = (start + stop) // 2
    for half in slice(start, middle), slice(middle, stop):
        yield from _split_into_batches((*box[:axis], half, *box[axis + 1 :]))


def _describe_values(stored: StoredArray) -> list[str]:
    """Reads an array, and returns lines that describe its values.

    The first line gives the mean squared entry. One more follows for each axis that has indices at
    which all entries are zero.
    """
    shape = stored.shape
    energy = 0.0
    finite_count = 0
    has_nonzero_by_axis = [np.zeros(length, bool) for length in shape]
    with stored.open() as read:
        for box in _split_into_batches(tuple(slice(0, length) for length in shape)):
            numbers = as_complex(read(box))
            finite = numbers[np.isfinite(numbers)]
            is_nonzero = numbers != 0
            energy += float(np.vdot(finite, finite).real)
            finite_count += finite.size
            for axis, axis_slice in enumerate(box):
                other_axes = tuple(other for other in range(len(box)) if other != axis)
                has_nonzero_by_axis[axis][axis_slice] |= is_nonzero.any(other_axes)
    mean_power = energy / max(finite_count, 1)
    power_line = f"mean squared entry {mean_power:.4g}"
    if mean_power:
        power_line += f" ({10 * np.log10(mean_power):.1f} dB)"
    if non_finite_count := prod(shape) - finite_count:
        power_line += f", {non_finite_count} missing, NaN or infinite"
    lines = [power_line]
    for axis, has_nonzero in enumerate(has_nonzero_by_axis):
        zero_indices = np.flatnonzero(~has_nonzero)
        has_other_long_axes = shape[axis] < prod(shape)
        if mean_power and len(zero_indices) and has_other_long_axes:
            lines.append(
                f"all zero at {len(zero_indices)} of the {shape[axis]} indices of axis {axis}: "
                + format_index_ranges(zero_indices)
            )
    return lines


def _describe_variable(variable: Variable) -> str:
    """Returns a variable's shape and values in words, or the reason why it cannot be used."""
    if isinstance(variable, UnusableVariable):
        return variable.reason
    kind = "complex" if variable.is_complex else "real"
    if not variable.cell_shapes:
        axes = f" [{', '.join(variable.axes)}]" if variable.axes else ""
        return f"{variable.shape}{axes}, {kind}, " + "\n    ".join(_describe_values(variable))
    try:
        shapes = variable.cell_shapes([np.arange(length) for length in variable.shape])
    except InputError as error:
        return f"up to {variable.shape}, {kind}; {error}"
    cells = describe_unequal_cells(shapes, variable.cell_axes)
    return f"up to {variable.shape}, {kind}, in {cells}"


def _may_be_channel(variable: Variable) -> bool:
    return channel_sort_key(variable)[0] < UNLIKELY


def list_shown_variables(file_contents: Contents) -> dict[str, Variable]:
    """Returns the variables to show by name, with likely channels first.

    In a long list, arrays whose names differ only in a number are stacked under one pattern.
    """
    variables = dict(file_contents.visible_variables)
    if len(variables) > _MAX_DESCRIBED:
        arrays = [name for name, array in file_contents.usable.items() if _may_be_channel(array)]
        for pattern, names in patterns.group_numbered_names(arrays).items():
            if len(names) >= _MIN_FAMILY_SIZE:
                variables[pattern] = file_contents.stack(names)
                for name in names:
                    del variables[name]
    return dict(sorted(variables.items(), key=lambda item: channel_sort_key(item[1])))


def describe_variables(variables: dict[str, Variable]) -> list[str]:
    """Returns lines that describe the first variables, and that name the others.

    It reads the variables that it describes, so call it within `faults.label_input_errors`.

    Raises:
        FileError: If none of the variables can be read.
    """
    described_names = list(variables)
    if len(described_names) > _MAX_DESCRIBED:
        likely = [name for name in described_names if _may_be_channel(variables[name])]
        described_names = (likely or described_names)[:_MAX_DESCRIBED]
    lines = []
    errors = []
    for name in described_names:
        try:
            lines.append(f"  {name}: {_describe_variable(variables[name])}")
        except FileError as error:
            lines.append(f"  {name}: {error}")
            errors.append(error)
    if errors and len(errors) == len(variables):
        raise errors[0]
    if other_names := list(variables)[len(described_names) :]:
        lines += textwrap.wrap(
            f"and {len(other_names)} more: {', '.join(other_names)}",
            width=100,
            initial_indent="  ",
            subsequent_indent="    ",
            max_lines=_MAX_NAME_LINES,
            break_on_hyphens=False,
        )
    return lines
