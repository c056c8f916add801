"""Describes a channel file to someone who has yet to write its [channel] table."""

from math import prod
from pathlib import Path

import numpy as np
import tomli_w

from aircomp_sim.channels.files.axes import ROLES
from aircomp_sim.files.formats import contents, reading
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


def survey(path: Path) -> str:
    """The variables with their shapes and gains, and a [channel] table to start from."""
    with reading(path):
        found = contents(path)
        lines = [f"{path}: {found.format}", ""]
        for name, variable in found.variables.items():
            lines.append(
                f"  {name}: {_line(variable) if isinstance(variable, Stored) else variable.reason}"
            )
    candidates = found.candidates()
    if not candidates:
        return "\n".join([*lines, "", "No variable here can be a channel."])
    likely = [name for name in candidates if found.usable[name].is_complex] or candidates
    example = found.usable[likely[0]]
    long = [length for length in example.shape if length > 1]
    named = example.axes and set(example.axes) <= set(ROLES)
    table = {"model": "file", "path": str(path), "variable": likely[0] if len(likely) == 1 else "?"}
    axes = ", ".join(f'"{axis}"' for axis in (example.axes or () if named else "?" * len(long)))
    lengths = f"the lengths {long}" if len(likely) == 1 else "the variable's axes longer than 1"
    return "\n".join(
        [
            *lines,
            "",
            "# To start from. Replace each ?; the path is relative to the scenario.",
            f"# The names for {lengths} come from: {', '.join(ROLES)}.",
            tomli_w.dumps({"channel": table}) + f"axes = [{axes}]",
            'normalize = "mean"  # "none" keeps the path loss',
        ]
    )
