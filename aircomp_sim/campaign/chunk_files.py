"""A chunk's record as a file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import RunError
from aircomp_sim.files.faults import DamageError, FileError, parsing
from aircomp_sim.files.readers.numpy_files import ZIP_FAULTS
from aircomp_sim.simulation.records import Record

_OWNER = "owner"  # an array in each chunk's file: the digest of its run's identity


class StorageError(OSError):
    """A worker could not write, which is no fault of its chunk."""


def save(file: IO[bytes], record: Record, owner: str) -> None:
    np.savez(file, **record, **{_OWNER: owner})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Deposit:
    """An empty file in the run's folder, for a local worker to leave a record in.

    Only the coordinator makes it and commits it. So a worker that outlives its run's lock can add
    nothing to the folder.
    """

    path: Path
    owner: str

    def fill(self, record: Record) -> None:
        try:
            with self.path.open("rb+") as file:
                save(file, record, self.owner)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise StorageError(*error.args) from error


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, NDArray[Any]]]:
    try:
        with parsing(*ZIP_FAULTS, KeyError), np.load(path, allow_pickle=False) as arrays:
            yield arrays
    except FileError as error:
        raise RunError(f"the chunk {path} {error}") from error


def read(path: Path, names: Iterable[str]) -> Iterator[NDArray[Any]]:
    """Those arrays in turn, each checked. The others are not read."""
    with _opened(path) as arrays:
        for name in names:
            yield arrays[name]


def intact_owner(path: Path) -> str | None:
    """The digest of the chunk's run, or None if its file is damaged."""
    try:
        with _opened(path) as arrays:
            return str(dict(arrays).get(_OWNER))
    except RunError as error:
        if isinstance(error.__cause__, DamageError):
            return None
        raise
