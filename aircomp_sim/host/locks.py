"""Lets only one run at a time write to a folder, even on file systems without locks."""

import errno
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import psutil
from filelock import FileLock, Timeout

from aircomp_sim.host import interrupts

NO_LOCK_ERRNOS = frozenset({errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524})
"""The error numbers with which flock fails on Lustre and on network shares without locks.

ENOTSUP equals EOPNOTSUPP only on Linux. 524 is the Linux kernel's internal ENOTSUPP.
"""

LEASE_SECONDS = 5.0  # a lease expires if its file is not touched for this long


class Lock(Protocol):
    """The exclusive right to write to a folder."""

    def acquire(self) -> bool:
        """Takes the lock unless a living process holds it, and returns whether that succeeded."""

    def release(self, remove_file: bool) -> None:
        """Releases the lock. With `remove_file`, it leaves no lock file behind."""

    def is_ours(self) -> bool:
        """Returns whether this object holds the lock."""

    def is_taken(self) -> bool:
        """Returns whether a living process holds the lock."""


class _SystemLock:
    """A file lock of the operating system, which is released however its process ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = FileLock(path)

    def acquire(self) -> bool:
        with suppress(Timeout):
            self._lock.acquire(timeout=0.3)  # another process's `is_taken` may hold it briefly
        return self.is_ours()

    def release(self, remove_file: bool) -> None:
        with suppress(OSError):
            if remove_file:
                self._path.unlink()  # before the release, so that no other process holds it
        self._lock.release()

    def is_ours(self) -> bool:
        return self._lock.is_locked

    def is_taken(self) -> bool:
        try:
            with self._lock.acquire(timeout=0):
                return False
        except Timeout:
            return True


class _Lease:
    """A lock file that its owner keeps touching. Once that stops, any process may take it over.

    An owner that was only suspended can lose the lease, so it must call `is_ours` before it writes.
    The machines' clocks need not agree, because only changes of the file's time are observed.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._owner = f"{socket.gethostname()}\n{os.getpid()}\n{uuid.uuid4()}"
        self._released = threading.Event()

    def _read_state(self) -> tuple[str, int] | None:
        """Returns the lease's owner and modification time in ns, or None if there is no lease.

        The file is opened because that makes NFS refresh its cached attributes.
        """
        try:
            with self._path.open(encoding="utf-8", errors="replace") as file:
                return file.read(), os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    def _keep_alive(self) -> None:
        """Touches the file regularly until the lease is released. It runs in its own thread."""
        while not self._released.wait(LEASE_SECONDS / 10):
            with suppress(OSError):
                if self.is_ours():
                    os.utime(self._path)

    def acquire(self) -> bool:
        """Removes an expired lease, and returns whether this object could create a new one."""
        old_state = self._read_state()
        if self.is_taken():
            return False
        if old_state and old_state == self._read_state():
            self._path.unlink(missing_ok=True)
        try:
            with self._path.open("x", encoding="utf-8") as file:
                file.write(self._owner)
        except FileExistsError:
            return False
        threading.Thread(target=self._keep_alive, daemon=True).start()
        return True

    def release(self, remove_file: bool) -> None:
        self._released.set()
        with suppress(OSError):
            if self.is_ours():
                self._path.unlink()

    def is_ours(self) -> bool:
        state = self._read_state()
        return state is not None and state[0] == self._owner

    def is_taken(self) -> bool:
        """Returns whether the owner is alive, by watching the file for up to `LEASE_SECONDS`."""
        first_state = self._read_state()
        if first_state is None:
            return False
        owner = first_state[0]
        host, pid, *_ = [*owner.split("\n"), ""]
        is_local = host == socket.gethostname() and pid.isdigit()
        if is_local and not psutil.pid_exists(int(pid)):
            return False
        deadline = time.monotonic() + LEASE_SECONDS
        while (state := self._read_state()) == first_state and time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / 50)
            interrupts.checkpoint()
        return state not in (first_state, None)


def _has_locks(path: Path) -> bool:
    """Returns whether flock works on this path.

    Where it does not, filelock would fall back on a marker file, which outlives a killed run.
    """
    if os.name != "posix":
        return True
    import fcntl

    with path.open("a+b") as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in NO_LOCK_ERRNOS:
                path.unlink(missing_ok=True)
                return False
    return True


def create_lock(folder: Path) -> Lock:
    """Returns a lock for the folder: a system lock where those work, and otherwise a lease."""
    if _has_locks(folder / "lock"):
        return _SystemLock(folder / "lock")
    return _Lease(folder / "lease")
