"""Keeps a folder to one run at a time, also where the file system has no locks."""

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

NO_LOCKS = frozenset({errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524})
"""What flock answers on Lustre and network shares without locks.

Only on Linux is ENOTSUP the same as EOPNOTSUPP. 524 is that kernel's own ENOTSUPP.
"""

LEASE_SECONDS = 5.0


class Lock(Protocol):
    """The right to write to a folder."""

    def acquire(self) -> bool:
        """Takes the lock, unless a living process has it."""

    def release(self, tidy: bool) -> None:
        """With `tidy`, leaves no file behind."""

    def is_ours(self) -> bool: ...

    def is_taken(self) -> bool:
        """Whether a living process has it."""


class _SystemLock:
    """The system frees it however its process ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = FileLock(path)

    def acquire(self) -> bool:
        with suppress(Timeout):
            self._lock.acquire(timeout=0.3)  # `is_taken` may be looking
        return self.is_ours()

    def release(self, tidy: bool) -> None:
        with suppress(OSError):
            if tidy:
                self._path.unlink()  # while it is held, so that nobody else has it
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
    """A file that its owner keeps touching. Once that stops, anyone may take it over.

    An owner that was only suspended can lose it, and so must ask `is_ours` before it writes.
    Nothing depends on the machines' clocks agreeing.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._owner = f"{socket.gethostname()}\n{os.getpid()}\n{uuid.uuid4()}"
        self._released = threading.Event()

    def _state(self) -> tuple[str, int] | None:
        """Its owner and its time. NFS renews what it knows of a file when that is opened."""
        try:
            with self._path.open(encoding="utf-8", errors="replace") as file:
                return file.read(), os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    def _keep_alive(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 10):
            with suppress(OSError):
                if self.is_ours():
                    os.utime(self._path)

    def acquire(self) -> bool:
        stale = self._state()
        if self.is_taken():
            return False
        if stale and stale == self._state():
            self._path.unlink(missing_ok=True)
        try:
            with self._path.open("x", encoding="utf-8") as file:
                file.write(self._owner)
        except FileExistsError:
            return False
        threading.Thread(target=self._keep_alive, daemon=True).start()
        return True

    def release(self, tidy: bool) -> None:
        self._released.set()
        with suppress(OSError):
            if self.is_ours():
                self._path.unlink()

    def is_ours(self) -> bool:
        state = self._state()
        return state is not None and state[0] == self._owner

    def is_taken(self) -> bool:
        if (first := self._state()) is None:
            return False
        host, process, *_ = [*first[0].split("\n"), ""]
        is_local = host == socket.gethostname() and process.isdigit()
        if is_local and not psutil.pid_exists(int(process)):
            return False
        deadline = time.monotonic() + LEASE_SECONDS
        while (state := self._state()) == first and time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / 50)
            interrupts.checkpoint()
        return state not in (first, None)


def _has_locks(path: Path) -> bool:
    """Whether flock works here. filelock would fall back on a file that outlives a killed run."""
    if os.name != "posix":
        return True
    import fcntl

    with path.open("a+b") as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in NO_LOCKS:
                path.unlink(missing_ok=True)
                return False
    return True


def lock_of(folder: Path) -> Lock:
    """The kind of lock that works in this folder."""
    return _SystemLock(folder / "lock") if _has_locks(folder / "lock") else _Lease(folder / "lease")
