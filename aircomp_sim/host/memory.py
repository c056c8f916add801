"""Finds out how much memory a run can use, and frees memory that cached files take."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from aircomp_sim.core.errors import InputError

_PROCESS = Path("/proc/self")

# Containers and batch systems limit memory through Linux control groups (cgroups). For each type of
# cgroup file system, this gives the files with the limit and the usage, and the prefix of the lines
# in memory.stat that count cached files. The kernel drops that cache before it runs out of memory.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _read_lines(path: Path) -> list[str]:
    """Returns the lines of a file, or an empty list if it cannot be read."""
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _memory_cgroups() -> Iterator[tuple[str, Path]]:
    """Yields the file system type and folder of this process's memory cgroup and of its parents."""
    groups = {}
    for _, controllers, group in (line.split(":", 2) for line in _read_lines(_PROCESS / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount in (line.split(" ") for line in _read_lines(_PROCESS / "mountinfo")):
        mount_root = mount[3]
        mount_point = Path(mount[4])
        fs_type = mount[-3]
        options = mount[-1].split(",")
        if fs_type in groups and (fs_type == "cgroup2" or "memory" in options):
            # A container may have only its own part of the tree mounted.
            is_inside = groups[fs_type].is_relative_to(mount_root)
            relative_path = (
                groups[fs_type].relative_to(mount_root) if is_inside else PurePosixPath()
            )
            yield from (
                (fs_type, mount_point / each) for each in (relative_path, *relative_path.parents)
            )


def _free_bytes_in_cgroups() -> Iterator[int]:
    """Yields the bytes left under each cgroup's limit. Cached files count as free memory."""
    for fs_type, folder in _memory_cgroups():
        limit_file, usage_file, prefix = _CGROUP_FILES[fs_type]
        limit, usage = ("".join(_read_lines(folder / name)) for name in (limit_file, usage_file))
        if limit.isdigit():
            statistics = dict(line.split() for line in _read_lines(folder / "memory.stat"))
            cache_entries = (f"{prefix}active_file", f"{prefix}inactive_file")
            cached = sum(int(statistics.get(entry, 0)) for entry in cache_entries)
            yield int(limit) - max(int(usage or 0) - cached, 0)


def _free_bytes_under_ulimits() -> Iterator[int]:
    """Yields the bytes left to this process under `ulimit -v` and `ulimit -d`, if they are set."""
    process = psutil.Process()
    for name, counter in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        with suppress(AttributeError):
            limit = process.rlimit(getattr(psutil, name))[0]
            if limit != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), counter)


def available_memory(processes: int = 1) -> int:
    """Returns the total bytes that a number of processes like this one can still allocate."""
    limits = [psutil.virtual_memory().available, *_free_bytes_in_cgroups()]
    limits += [processes * free for free in _free_bytes_under_ulimits()]  # these are per process
    return max(0, min(limits))


def drop_from_page_cache(path: Path) -> None:
    """Frees the system's cached copy of a file, which is most of the work of deleting the file."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def check_capacity(
    bytes_by_cause: Mapping[str, float], available: float, resource: str = "memory"
) -> None:
    """Raises InputError, naming the largest cause, if a run needs more bytes than are available.

    Args:
        bytes_by_cause: The bytes needed, by the scenario keys that cause the need.
        available: The bytes that are free.
        resource: What the message calls the resource, such as "memory".
    """
    total = sum(bytes_by_cause.values())
    if total > available:
        main_cause = max(bytes_by_cause, key=bytes_by_cause.__getitem__)
        raise InputError(
            f"the run needs about {total / 1e9:.3g} GB of {resource}, mostly for "
            f"{main_cause}, but only {available / 1e9:.3g} GB are free"
        )
