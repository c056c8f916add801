"""Describes a channel file for `aircomp-sim info`, and suggests a [channel] table that reads it."""

import json
from pathlib import Path

from aircomp_sim.channels.channel_file import ROLES
from aircomp_sim.core.values import to_toml_string
from aircomp_sim.files.contents import channel_sort_key, read_contents
from aircomp_sim.files.faults import label_input_errors
from aircomp_sim.files.listing import describe_variables, list_shown_variables
from aircomp_sim.files.patterns import is_pattern
from aircomp_sim.files.sources import find_files
from aircomp_sim.files.stored import StoredArray


def _suggest_table(path: Path, candidates: dict[str, StoredArray], file_count: int) -> list[str]:
    """Returns the lines of a [channel] table, with "?" for whatever the file does not settle.

    Args:
        path: The file's path, which may be a pattern.
        candidates: The variables that are most likely to be the channel, by name.
        file_count: The number of files that match, which are stacked along a new first axis.
    """
    name, example = next(iter(candidates.items()))
    is_unambiguous = len(candidates) == 1
    long_axes = [length for length in (file_count, *example.shape) if length > 1]
    if example.axes and set(example.axes) <= set(ROLES.names):  # The file labels its axes.
        axes = ["?", *example.axes] if is_pattern(path) else list(example.axes)
    else:
        axes = ["?"] * len(long_axes)
    table = {"model": "file", "path": str(path), "variable": name if is_unambiguous else "?"}
    to_name = f"the lengths {long_axes}" if is_unambiguous else "the variable's axes longer than 1"

    lines = []
    if len(long_axes) == 2 and not example.is_complex:
        lines += ['# If it holds samples, use [data] with the axes "sample" and "device".', ""]
    return [
        *lines,
        "# To start from. Replace each ?; the path is relative to the scenario.",
        f"# The names for {to_name} come from: {', '.join(ROLES.names)}.",
        "[channel]",
        *(f"{key} = {to_toml_string(text)}" for key, text in table.items()),
        f"axes = {json.dumps(axes)}",
        'normalize = "mean"  # "none" keeps the path loss',
    ]


def survey(path: Path) -> str:
    """Lists a file's variables with their shapes and path gains, and suggests a [channel] table.

    If `path` is a pattern, the first file that matches is described.
    """
    with label_input_errors(f"channel file {path}:"):
        files = find_files(path)
        found = read_contents(files[0])
        variables = list_shown_variables(found)
        with found.format.keep_open(files[0]):
            lines = [f"{files[0]}: {found.format.name}", "", *describe_variables(variables), ""]
    if is_pattern(path):
        lines.insert(0, f"{path} matches {len(files)} files, up to {files[-1]}. The first is")
    arrays = {name: each for name, each in variables.items() if isinstance(each, StoredArray)}
    if not arrays:
        return "\n".join([*lines, "No variable here can be a channel."])
    # Variables whose axes are labelled as a channel's come first. Two of them show an ambiguity.
    candidates = {name: found.usable[name] for name in found.find_labelled_arrays(ROLES)[:2]}
    if not candidates:
        ranks = {name: channel_sort_key(each)[0] for name, each in arrays.items()}
        best_rank = min(ranks.values())
        candidates = {name: each for name, each in arrays.items() if ranks[name] == best_rank}
    return "\n".join([*lines, *_suggest_table(path, candidates, len(files))])
