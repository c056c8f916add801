"""Writes and reads the .npz file that holds the record (the result arrays) of one chunk.

A chunk is the part of a run that a worker simulates at a time: some coherence blocks of one sweep
point, or a part of one long block. Each file also holds the run's *digest*, a hash of the scenario,
the input files and the code's version, which keeps another run's chunks out of a resumed run.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import RunError
from aircomp_sim.files.faults import DamageError, FileError, translate_parser_errors
from aircomp_sim.files.readers.numpy_files import ZIP_ERRORS
from aircomp_sim.simulation.records import Record

_RUN_DIGEST_ARRAY = "owner"  # the array in each file that says which run the chunk belongs to


class StorageError(OSError):
    """A worker could not write its record. The cause is the storage, not the chunk."""


def save(file: IO[bytes], record: Record, run_digest: str) -> None:
    """Writes a record, together with its run's digest."""
    np.savez(file, **record, **{_RUN_DIGEST_ARRAY: run_digest})  # type: ignore[arg-type]


@dataclass(frozen=True)
class StagingFile:
    """An empty file in the run's folder, into which a local worker writes a record.

    Only the process that leads the run and holds the folder's lock creates the file, and commits it
    by renaming it. A worker can only fill it, so one that outlives the run adds no file.
    """

    path: Path
    run_digest: str

    def write(self, record: Record) -> None:
        """Writes the record and flushes it to disk. Raises StorageError if that fails."""
        try:
            with self.path.open("rb+") as file:  # unlike "wb", this never creates the file
                save(file, record, self.run_digest)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise StorageError(*error.args) from error


@contextmanager
def _open_chunk_file(path: Path) -> Iterator[Mapping[str, NDArray[Any]]]:
    """Opens a chunk's arrays, and turns any failure to read them into a RunError."""
    try:
        with (
            translate_parser_errors(*ZIP_ERRORS, KeyError),
            np.load(path, allow_pickle=False) as arrays,
        ):
            yield arrays
    except FileError as error:  # which includes the DamageError for a parser's exception
        raise RunError(f"the chunk {path} {error}") from error


def read(path: Path, names: Iterable[str]) -> Iterator[NDArray[Any]]:
    """Yields the named arrays one by one, each checked by its ZIP CRC. No others are read."""
    with _open_chunk_file(path) as arrays:
        for name in names:
            yield arrays[name]


def read_run_digest(path: Path) -> str | None:
    """Returns the digest of the file's run, "" if it names none, or None if it is damaged."""
    try:
        with _open_chunk_file(path) as arrays:
            verified = dict(arrays)  # reads every array, and so checks every CRC
            return str(verified.get(_RUN_DIGEST_ARRAY, ""))
    except RunError as error:
        if isinstance(error.__cause__, DamageError):
            return None
        raise
