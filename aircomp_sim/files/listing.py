"""Lists a file's variables: likely channels with the size of their numbers, the rest folded."""

import textwrap
from collections.abc import Iterator
from math import prod

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import patterns
from aircomp_sim.files.contents import UNLIKELY, Contents, likelihood_rank
from aircomp_sim.files.faults import FileError
from aircomp_sim.files.selections import spans
from aircomp_sim.files.stacks import unequal
from aircomp_sim.files.stored import Box, Stored, Unusable, Variable, as_numbers, sides

_BATCH_ENTRIES = 2**20
_MOST_SHOWN = 16
_FOLDED_LINES = 6
_SMALLEST_FAMILY = 3


def _batches(box: Box) -> Iterator[Box]:
    """Halves the box until it is small, first along the axes that count cells."""
    lengths = sides(box)
    if prod(lengths) <= _BATCH_ENTRIES:
        yield box
        return
    axis = next(axis for axis, length in enumerate(lengths) if length > 1)
    start = box[axis].start
    stop = box[axis].stop
    for half in slice(start, (start + stop) // 2), slice((start + stop) // 2, stop):
        yield from _batches((*box[:axis], half, *box[axis + 1 :]))


def _figures(stored: Stored) -> list[str]:
    """The mean squared entry, and a line for each axis with indices at which all is zero."""
    shape = stored.shape
    energy = 0.0
    finite = 0
    is_used = [np.zeros(length, bool) for length in shape]
    with stored.open() as read:
        for box in _batches(tuple(slice(0, length) for length in shape)):
            numbers = as_numbers(read(box))
            good = numbers[np.isfinite(numbers)]
            is_nonzero = numbers != 0
            energy = energy + float(np.vdot(good, good).real)
            finite = finite + good.size
            for axis, side in enumerate(box):
                is_used[axis][side] |= is_nonzero.any(tuple({*range(len(box))} - {axis}))
    mean = energy / max(finite, 1)
    bad = prod(shape) - finite
    line = f"mean squared entry {mean:.4g}" + (f" ({10 * np.log10(mean):.1f} dB)" if mean else "")
    zeros = [
        f"all zero at {(~used).sum()} of the {len(used)} indices of axis {axis}: "
        + spans(np.flatnonzero(~used))
        for axis, used in enumerate(is_used)
        if mean and not used.all() and len(used) < prod(shape)
    ]
    return [f"{line}, {bad} missing, NaN or infinite" if bad else line, *zeros]


def _described(variable: Variable) -> str:
    if isinstance(variable, Unusable):
        return variable.reason
    kind = "complex" if variable.is_complex else "real"
    if not variable.sizes:
        axes = f" [{', '.join(variable.axes)}]" if variable.axes else ""
        return f"{variable.shape}{axes}, {kind}, " + "\n    ".join(_figures(variable))
    try:
        sizes = variable.sizes([np.arange(length) for length in variable.shape])
    except InputError as error:
        return f"up to {variable.shape}, {kind}; {error}"
    return f"up to {variable.shape}, {kind}, in {unequal(sizes, variable.cell_axes)}"


def entries(found: Contents) -> dict[str, Variable]:
    """The variables, likely channels first. In a long list, numbered ones stand as a pattern."""
    listed = dict(found.listed)
    arrays = [name for name, each in found.usable.items() if likelihood_rank(each)[0] < UNLIKELY]
    for pattern, names in patterns.families(arrays if len(listed) > _MOST_SHOWN else ()).items():
        if len(names) >= _SMALLEST_FAMILY:
            listed[pattern] = found.stack(names)
            for name in names:
                del listed[name]
    return dict(sorted(listed.items(), key=lambda each: likelihood_rank(each[1])))


def variable_lines(variables: dict[str, Variable]) -> list[str]:
    """Reads those that it shows. Call it within `reading`."""
    shown = list(variables)
    if len(shown) > _MOST_SHOWN:
        likely = [name for name in shown if likelihood_rank(variables[name])[0] < UNLIKELY]
        shown = (likely or shown)[:_MOST_SHOWN]
    lines = []
    faults = []
    for name in shown:
        try:
            lines.append(f"  {name}: {_described(variables[name])}")
        except FileError as error:
            lines.append(f"  {name}: {error}")
            faults.append(error)
    if faults and len(faults) == len(variables):
        raise faults[0]
    if rest := list(variables)[len(shown) :]:
        text = f"and {len(rest)} more: {', '.join(rest)}"
        wrapper = textwrap.TextWrapper(
            100, "  ", "    ", max_lines=_FOLDED_LINES, break_on_hyphens=False
        )
        lines += wrapper.wrap(text)
    return lines
