"""Matches patterns: names with a `*`, for one file, variable or group for each user or sample.

Matches come in natural order, in which numbers within names sort by their value: 2 before 10.
"""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

_MAX_FOLDER_ENTRIES = 2000  # A suggested pattern rests on this many entries at each depth.


def natural_sort_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Returns the sort key that orders the numbers within names by their value.

    Examples:
        >>> sorted(["u10", "u2", "u01"], key=natural_sort_key)
        ['u01', 'u2', 'u10']
    """
    parts = re.split("0*([0-9]+)", name)  # The odd parts are numbers, without leading zeros.
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], name


def _escape(pattern: str) -> str:
    """Escapes a pattern for glob and fnmatch, so that only `*` is special."""
    return "*".join(map(glob.escape, pattern.split("*")))


def filter_matching_names(pattern: str, names: Iterable[str], separator: str) -> list[str]:
    """Returns the names that match, in natural order. A `*` matches any text but the separator."""
    pattern_levels = _escape(pattern).split(separator)

    def is_match(name: str) -> bool:
        levels = name.split(separator)
        return len(levels) == len(pattern_levels) and all(map(fnmatchcase, levels, pattern_levels))

    return sorted(filter(is_match, names), key=natural_sort_key)


def is_pattern(path: Path) -> bool:
    """Returns whether the path has a `*` that is not simply part of an existing file's name."""
    return "*" in str(path) and not os.path.exists(path)


def find_matching_files(pattern: Path) -> list[Path]:
    """Returns the files that match a pattern, in natural order. A `*` leaves out hidden files."""
    matches = glob.glob(_escape(str(pattern)))
    return [Path(name) for name in sorted(matches, key=natural_sort_key) if os.path.isfile(name)]


def group_numbered_names(names: Iterable[str]) -> dict[str, list[str]]:
    """Returns the families of names that differ only in their numbers, each under its pattern.

    Examples:
        >>> group_numbered_names(["bs1/ue2.npy", "bs1/ue10.npy", "notes"])
        {'bs1/ue*.npy': ['bs1/ue2.npy', 'bs1/ue10.npy']}
    """
    names_by_text: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        names_by_text.setdefault(tuple(re.split("[0-9]+", name)), []).append(name)
    families = {}
    for members in names_by_text.values():
        if len(members) > 1:
            columns = zip(*(re.split("([0-9]+)", name) for name in members), strict=True)
            pattern = "".join(column[0] if len(set(column)) == 1 else "*" for column in columns)
            families[pattern] = sorted(members, key=natural_sort_key)
    return families


def suggest_pattern(folder: Path) -> Path | None:
    """Returns the pattern of the largest family of numbered files in a folder or its subfolders.

    Without such a family, it is the pattern for the folder's most common suffix. Returns None if
    the folder has no files either.
    """
    files = [
        path.relative_to(folder)
        for depth in ("*", "*/*")
        for path in islice(folder.glob(depth), _MAX_FOLDER_ENTRIES)
        if path.is_file() and not path.name.startswith(".")
    ]
    families = group_numbered_names(path.as_posix() for path in files)
    counts = Counter({pattern: len(members) for pattern, members in families.items()})
    if not counts:
        counts = Counter(f"*{path.suffix}" for path in files if len(path.parts) == 1)
    return next((folder / pattern for pattern, _ in counts.most_common(1)), None)


def extract_wildcard_text(pattern: str, name: str) -> str:
    """Returns the part of a matching name that runs from the pattern's first `*` to its last."""
    prefix, *_, suffix = pattern.strip("/").split("*")
    return name[len(prefix) : len(name) - len(suffix)]
