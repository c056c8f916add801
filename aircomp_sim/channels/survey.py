"""Describes a channel file to someone who has yet to write its [channel] table."""

import json
from pathlib import Path

from aircomp_sim.channels.channel_file import ROLES
from aircomp_sim.core.values import quoted
from aircomp_sim.files.contents import contents, likelihood_rank
from aircomp_sim.files.faults import reading
from aircomp_sim.files.listing import entries, variable_lines
from aircomp_sim.files.patterns import is_pattern
from aircomp_sim.files.sources import files_for
from aircomp_sim.files.stored import Stored


def _table(path: Path, likely: dict[str, Stored], files: int) -> list[str]:
    """`files` is the length of the axis that a pattern puts in front."""
    name, example = next(iter(likely.items()))
    is_clear = len(likely) == 1
    long = [length for length in (files, *example.shape) if length > 1]
    own = example.axes if example.axes and set(example.axes) <= set(ROLES.names) else None
    axes = ["?"] * is_pattern(path) + list(own) if own else ["?"] * len(long)
    table = {"model": "file", "path": str(path), "variable": name if is_clear else "?"}
    lengths = f"the lengths {long}" if is_clear else "the variable's axes longer than 1"
    may_be_data = len(long) == 2 and not example.is_complex
    return [
        *['# If it holds samples, use [data] with the axes "sample" and "device".', ""]
        * may_be_data,
        "# To start from. Replace each ?; the path is relative to the scenario.",
        f"# The names for {lengths} come from: {', '.join(ROLES.names)}.",
        "[channel]",
        *(f"{key} = {quoted(text)}" for key, text in table.items()),
        f"axes = {json.dumps(axes)}",
        'normalize = "mean"  # "none" keeps the path loss',
    ]


def survey(path: Path) -> str:
    """The variables with their shapes and gains, and a [channel] table to start from."""
    with reading(f"channel file {path}:"):
        files = files_for(path)
        found = contents(files[0])
        variables = entries(found)
        with found.format.held(files[0]):
            lines = [f"{files[0]}: {found.format.name}", "", *variable_lines(variables), ""]
    if is_pattern(path):
        lines.insert(0, f"{path} matches {len(files)} files, up to {files[-1]}. The first is")
    arrays = {name: each for name, each in variables.items() if isinstance(each, Stored)}
    if not arrays:
        return "\n".join([*lines, "No variable here can be a channel."])
    best = min(likelihood_rank(each)[0] for each in arrays.values())
    likely = {name: found.usable[name] for name in found.labelled(ROLES)[:2]}
    likely = likely or {
        name: each for name, each in arrays.items() if likelihood_rank(each)[0] == best
    }
    return "\n".join([*lines, *_table(path, likely, len(files))])
