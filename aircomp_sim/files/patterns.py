"""Names with a *, which stand for one file, variable or group for each user or sample."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

_MOST_LOOKED_AT = 2000  # entries of a folder, to suggest a pattern


def natural(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """The key that sorts numbers within names by their value.

    >>> sorted(["u10", "u2", "u01"], key=natural)
    ['u01', 'u2', 'u10']
    """
    parts = re.split("0*([0-9]+)", name)
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], name


def _escaped(pattern: str) -> str:
    """For glob and fnmatch, so that only * is special."""
    return "*".join(map(glob.escape, pattern.split("*")))


def matching(pattern: str, names: Iterable[str], separator: str) -> list[str]:
    """The names that fit, in natural order. A * stands for anything but the separator."""
    levels = _escaped(pattern).split(separator)
    split = ((name, name.split(separator)) for name in names)
    found = (
        n for n, own in split if len(own) == len(levels) and all(map(fnmatchcase, own, levels))
    )
    return sorted(found, key=natural)


def is_pattern(path: Path) -> bool:
    """Whether it has a * that is not simply part of a file's name."""
    return "*" in str(path) and not os.path.exists(path)


def matching_files(pattern: Path) -> list[Path]:
    """In natural order. A * leaves out hidden files."""
    found = glob.glob(_escaped(str(pattern)))
    return [Path(name) for name in sorted(found, key=natural) if os.path.isfile(name)]


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """The names that differ only in their numbers, by the pattern that they share.

    >>> families(["bs1/ue2.npy", "bs1/ue10.npy", "notes"])
    {'bs1/ue*.npy': ['bs1/ue2.npy', 'bs1/ue10.npy']}
    """
    alike: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        alike.setdefault(tuple(re.split("[0-9]+", name)), []).append(name)
    found = {}
    for members in (each for each in alike.values() if len(each) > 1):
        columns = zip(*(re.split("([0-9]+)", name) for name in members), strict=True)
        pattern = "".join(column[0] if len(set(column)) == 1 else "*" for column in columns)
        found[pattern] = sorted(members, key=natural)
    return found


def suggestion(folder: Path) -> Path | None:
    """The pattern for the most files in a folder, or in those within it."""
    paths = (path for depth in ("*", "*/*") for path in islice(folder.glob(depth), _MOST_LOOKED_AT))
    files = [p.relative_to(folder) for p in paths if p.is_file() and not p.name.startswith(".")]
    counts = Counter({k: len(v) for k, v in families(p.as_posix() for p in files).items()})
    counts = counts or Counter(f"*{path.suffix}" for path in files if len(path.parts) == 1)
    return next((folder / pattern for pattern, _ in counts.most_common(1)), None)


def wild_part(pattern: str, name: str) -> str:
    """What a match has from the pattern's first * to its last."""
    first, *_, last = pattern.strip("/").split("*")
    return name[len(first) : len(name) - len(last)]
