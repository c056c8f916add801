"""Lists a file's variables, each with its shape and the size of its numbers."""

from math import prod

import numpy as np

from aircomp_sim.files.formats import Contents
from aircomp_sim.files.stored import Reader, Stored, as_numbers

_BATCH_ENTRIES = 2**20


def _totals(read: Reader, box: tuple[slice, ...]) -> tuple[float, int]:
    """The energy and the number of the finite entries, halving the box until it is small."""
    sides = [side.stop - side.start for side in box]
    if prod(sides) <= _BATCH_ENTRIES:
        numbers = as_numbers(read(box))
        finite = numbers[np.isfinite(numbers)]
        return float(np.vdot(finite, finite).real), finite.size
    axis = int(np.argmax(sides))
    start, stop = box[axis].start, box[axis].stop
    halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
    first, second = (_totals(read, (*box[:axis], half, *box[axis + 1 :])) for half in halves)
    return first[0] + second[0], first[1] + second[1]


def _line(stored: Stored) -> str:
    with stored.open() as read:
        total, finite = _totals(read, tuple(slice(0, length) for length in stored.shape))
    mean = total / max(finite, 1)
    line = f"{stored.shape}, {'complex' if stored.is_complex else 'real'}, "
    line += f"mean squared entry {mean:.4g}" + (f" ({10 * np.log10(mean):.1f} dB)" if mean else "")
    bad = prod(stored.shape) - finite
    return f"{line}, {bad} NaN or infinite" if bad else line


def variable_lines(found: Contents) -> list[str]:
    """Reads every variable once. Call it within `reading`."""
    return [
        f"  {name}: {_line(variable) if isinstance(variable, Stored) else variable.reason}"
        for name, variable in found.variables.items()
    ]
