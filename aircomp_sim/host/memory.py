"""How much memory there is, and how to give some back."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from aircomp_sim.core.errors import InputError

_PROCESS = Path("/proc/self")

# For each kind of cgroup file system: the files with the limit and the usage, and the prefix of the
# lines in memory.stat that count cached files. The kernel drops those before it runs out.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _own_cgroups() -> Iterator[tuple[str, Path]]:
    """The kind and the folder of this process's memory cgroup, and of each of its parents."""
    groups = {}
    for _, controllers, group in (line.split(":", 2) for line in _lines(_PROCESS / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount in (line.split(" ") for line in _lines(_PROCESS / "mountinfo")):
        root = mount[3]
        folder = Path(mount[4])
        kind = mount[-3]
        options = mount[-1].split(",")
        if kind in groups and (kind == "cgroup2" or "memory" in options):
            # A container may have only its own part of the tree mounted.
            is_inside = groups[kind].is_relative_to(root)
            own = groups[kind].relative_to(root) if is_inside else PurePosixPath()
            yield from ((kind, folder / each) for each in (own, *own.parents))


def _room_in_cgroups() -> Iterator[int]:
    for kind, folder in _own_cgroups():
        limit_file, usage_file, prefix = _CGROUP_FILES[kind]
        limit, usage = ("".join(_lines(folder / name)) for name in (limit_file, usage_file))
        if limit.isdigit():
            counts = dict(line.split() for line in _lines(folder / "memory.stat"))
            cached = sum(int(counts.get(f"{prefix}{a}active_file", 0)) for a in ("", "in"))
            yield int(limit) - max(int(usage or 0) - cached, 0)


def _room_in_process() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, where the system has them."""
    process = psutil.Process()
    for name, counter in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        with suppress(AttributeError):
            limit = process.rlimit(getattr(psutil, name))[0]
            if limit != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), counter)


def available_memory(processes: int = 1) -> int:
    """The bytes that this many processes like this one can still take between them."""
    own = (processes * room for room in _room_in_process())
    return max(0, min([psutil.virtual_memory().available, *_room_in_cgroups(), *own]))


def uncache(path: Path) -> None:
    """Frees the system's copy of a file in memory, which is most of the work of deleting it."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def refuse_excess(needs: Mapping[str, float], available: float, what: str = "memory") -> None:
    """Raises InputError, with the largest cause, if the needs in bytes exceed what is available."""
    if sum(needs.values()) > available:
        raise InputError(
            f"the run needs about {sum(needs.values()) / 1e9:.3g} GB of {what}, mostly for "
            f"{max(needs, key=needs.__getitem__)}, but only {available / 1e9:.3g} GB are free"
        )
