"""Describes a channel file to someone who has yet to write its [channel] table."""

from pathlib import Path

import tomli_w

from aircomp_sim.channels.channel_file import ROLES
from aircomp_sim.files.formats import contents, reading
from aircomp_sim.files.listing import variable_lines


def survey(path: Path) -> str:
    """The variables with their shapes and gains, and a [channel] table to start from."""
    with reading(path, ROLES.table):
        found = contents(path)
        lines = [f"{path}: {found.format}", "", *variable_lines(found)]
    candidates = found.candidates(ROLES)
    if not candidates:
        return "\n".join([*lines, "", "No variable here can be a channel."])
    likely = [name for name in candidates if found.usable[name].is_complex] or candidates
    example = found.usable[likely[0]]
    long = [length for length in example.shape if length > 1]
    named = example.axes and set(example.axes) <= set(ROLES.names)
    table = {"model": "file", "path": str(path), "variable": likely[0] if len(likely) == 1 else "?"}
    axes = ", ".join(f'"{axis}"' for axis in (example.axes or () if named else "?" * len(long)))
    lengths = f"the lengths {long}" if len(likely) == 1 else "the variable's axes longer than 1"
    if len(long) == 2 and not example.is_complex:
        lines += ["", '# If it holds samples, use [data] with the axes "sample" and "device".']
    return "\n".join(
        [
            *lines,
            "",
            "# To start from. Replace each ?; the path is relative to the scenario.",
            f"# The names for {lengths} come from: {', '.join(ROLES.names)}.",
            tomli_w.dumps({"channel": table}) + f"axes = [{axes}]",
            'normalize = "mean"  # "none" keeps the path loss',
        ]
    )
