"""Stores finished chunks, in memory or on disk, until they are merged into the results file.

An HDF5 file does not survive its process being killed in the middle of a write. So each chunk is
committed as a file of its own in the folder OUT.h5.parts. The chunks are merged into a draft, which
is renamed to OUT.h5 only when it is complete.
"""

import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from aircomp_sim.campaign import chunk_files
from aircomp_sim.campaign.chunk_files import StagingFile
from aircomp_sim.core.errors import InputError, RunError
from aircomp_sim.host import interrupts
from aircomp_sim.host.atomic import atomic_write, flush_folder, flush_to_disk
from aircomp_sim.host.locks import Lock, create_lock
from aircomp_sim.results.hdf5_output import Group, create_hdf5_file
from aircomp_sim.results.layout import parts_folder
from aircomp_sim.results.pieces import Hdf5ChunkWriter, RecordReader
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.simulation.records import Chunk, Record

_MANIFEST_NAME = "manifest.json"
_DRAFT_GLOB = "merging*.h5"  # the results file while it is being written
_MERGED_MARKER = "merged"  # an empty file, created just before the draft becomes the output
_CHUNK_NAME = re.compile(r"point(\d+)_blocks(\d+)-(\d+)_slots(\d+)-(\d+)\.npz")
_MAX_UNSYNCED_BYTES = 2**26


class Store(Protocol):
    """A place that holds the records of finished chunks until they are merged."""

    def __contains__(self, chunk: Chunk) -> bool: ...

    def chunks(self) -> Iterator[Chunk]:
        """Yields the chunks that are committed."""

    def put(self, chunk: Chunk, record: Record) -> None:
        """Stores and commits a chunk's record."""

    def get(self, chunk: Chunk) -> RecordReader:
        """Returns a function that takes array names, and yields those arrays of the chunk."""

    def merge(self, write_contents: Callable[[Group, Hdf5ChunkWriter], None]) -> ResultsReader:
        """Creates the results file, has `write_contents` fill it, and returns a reader for it."""


class MemoryStore:
    """The store of a run without an output file."""

    def __init__(self) -> None:
        self._records: dict[Chunk, Record] = {}

    def __contains__(self, chunk: Chunk) -> bool:
        return chunk in self._records

    def chunks(self) -> Iterator[Chunk]:
        return iter(self._records)

    def put(self, chunk: Chunk, record: Record) -> None:
        self._records[chunk] = record

    def get(self, chunk: Chunk) -> RecordReader:
        return partial(map, self._records[chunk].__getitem__)

    def merge(self, write_contents: Callable[[Group, Hdf5ChunkWriter], None]) -> ResultsReader:
        buffer = io.BytesIO()
        with create_hdf5_file(buffer) as (root, array_writer):
            write_contents(root, array_writer)
        return ResultsReader(buffer.getvalue())


class _DraftFile(io.FileIO):
    """A file that is flushed to disk as it grows, since Ctrl-C cannot interrupt one long flush."""

    _unsynced_bytes = 0

    def write(self, data: Any) -> int:
        """Writes all of the data, even if the system accepts only part of it at a time."""
        buffer = memoryview(data).cast("B")
        remaining = buffer
        while remaining:
            written = super().write(remaining)
            remaining = remaining[written:]
        self._unsynced_bytes += len(buffer)
        if self._unsynced_bytes > _MAX_UNSYNCED_BYTES:
            os.fsync(self.fileno())
            self._unsynced_bytes = 0
        return len(buffer)


@dataclass(frozen=True)
class PointSize:
    """The size of a sweep point, as the manifest stores it.

    Attributes:
        blocks: The number of coherence blocks.
        slots: The number of simulated time slots in each block.
        kept: The number of blocks that come from an earlier, finished run.
    """

    blocks: int
    slots: int
    kept: int


@dataclass(frozen=True)
class Manifest:
    """Describes the run that a folder's chunks belong to.

    Attributes:
        identity: Everything that decides the result of a block, by name.
        points: The size of each sweep point, from which the run's progress is computed.
    """

    identity: dict[str, str]
    points: list[PointSize]


def _identity_digest(identity: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


class DiskStore:
    """The store of a run with an output file: a folder with one file for each chunk.

    A run enters `locked` and calls `begin` before it stores any chunk.

    Attributes:
        output: The results file. A symbolic link is replaced by the file that it points to.
        folder: The folder with the chunks, the manifest and the lock.
        draft: The file into which this run merges its chunks. The name is random, so that leftover
            workers of an earlier run cannot write to it.
    """

    _lock: Lock
    _run_digest: str

    def __init__(self, output: Path) -> None:
        self.output = Path(os.path.realpath(output)) if os.path.islink(output) else output
        self.folder = parts_folder(output)
        self._token = uuid.uuid4().hex
        self.draft = self.folder.absolute() / _DRAFT_GLOB.replace("*", f"-{self._token}")

    def path(self, chunk: Chunk) -> Path:
        """Returns the path of a chunk's file once it is committed."""
        blocks = f"{chunk.blocks.start}-{chunk.blocks.stop}"
        slots = f"{chunk.slots.start}-{chunk.slots.stop}"
        return self.folder / f"point{chunk.point}_blocks{blocks}_slots{slots}.npz"

    def chunks(self) -> Iterator[Chunk]:
        for match in filter(None, map(_CHUNK_NAME.fullmatch, os.listdir(self.folder))):
            point, first_block, end_block, first_slot, end_slot = map(int, match.groups())
            yield Chunk(point, range(first_block, end_block), range(first_slot, end_slot))

    def __contains__(self, chunk: Chunk) -> bool:
        return self.path(chunk).exists()

    def put(self, chunk: Chunk, record: Record) -> None:
        self.check_lock()
        with atomic_write(self.path(chunk)) as file:
            chunk_files.save(file, record, self._run_digest)

    def _staging_path(self, chunk: Chunk) -> Path:
        return self.folder / f".{self.path(chunk).name}.{self._token}.tmp"

    def create_staging_file(self, chunk: Chunk) -> StagingFile:
        """Creates the file to which a local worker writes the chunk's record, before `commit`."""
        self.check_lock()
        path = self._staging_path(chunk)
        path.touch()
        return StagingFile(path.absolute(), self._run_digest)

    def commit(self, chunk: Chunk) -> None:
        """Commits a chunk whose staging file a worker has written, in place of `put`."""
        self.check_lock()
        self._staging_path(chunk).replace(self.path(chunk))

    def get(self, chunk: Chunk) -> RecordReader:
        return partial(chunk_files.read, self.path(chunk))

    def size(self) -> int:
        """Returns the total bytes of the committed chunks."""
        return sum(self.path(chunk).stat().st_size for chunk in self.chunks())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Locks the output for this run. Afterwards, a folder without chunks is removed.

        Raises:
            InputError: If the folder cannot be written, or another run holds the lock.
        """
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock = create_lock(self.folder)
            is_acquired = self._lock.acquire()
        except OSError as error:
            raise InputError(
                f"the output {self.output} cannot be written: {error.strerror}"
            ) from error
        if not is_acquired:
            raise InputError(f"another run is writing {self.output}; wait for it, or stop it")
        try:
            yield
        finally:
            is_empty = False
            with suppress(OSError):
                if self._lock.is_ours():
                    self._discard_uncommitted()
                    if not any(self.chunks()):
                        self.clear()
                        is_empty = True
            self._lock.release(remove_file=is_empty)
            with suppress(OSError):
                if is_empty:
                    self.folder.rmdir()

    def check_lock(self) -> None:
        """Raises RunError if another run has taken over the lock."""
        if not self._lock.is_ours():
            raise RunError(f"another run took over {self.output} while this one was suspended")

    def is_running(self) -> bool:
        """Returns whether a living run holds the lock."""
        with suppress(OSError):
            return create_lock(self.folder).is_taken()
        return False

    def read_manifest(self) -> Manifest | None:
        """Returns the folder's manifest, or None if it is missing, empty or damaged."""
        try:
            stored = json.loads((self.folder / _MANIFEST_NAME).read_bytes())
            points = [
                PointSize(**{k: int(v) for k, v in each.items()}) for each in stored["points"]
            ]
            manifest = Manifest(dict(stored["identity"]), points)
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        has_valid_sizes = points and all(min(each.blocks, each.slots) > 0 for each in points)
        return manifest if has_valid_sizes and manifest.identity else None

    def _read_run_digest(self, chunk: Chunk) -> str | None:
        interrupts.checkpoint()
        return chunk_files.read_run_digest(self.path(chunk))

    def holds_only(self, identity: Mapping[str, str]) -> bool:
        """Returns whether every undamaged chunk carries the digest of this identity."""
        allowed = (_identity_digest(identity), None)
        return all(self._read_run_digest(chunk) in allowed for chunk in self.chunks())

    def begin(self, manifest: Manifest) -> None:
        """Deletes the files that a kill or a bad disk left unusable, and writes the manifest."""
        self._run_digest = _identity_digest(manifest.identity)
        self._discard_draft()
        self._discard_uncommitted()
        for chunk in self.chunks():
            if self._read_run_digest(chunk) is None:
                self.path(chunk).unlink()
        with atomic_write(self.folder / _MANIFEST_NAME) as file:
            file.write(json.dumps(asdict(manifest)).encode())

    @property
    def was_merged(self) -> bool:
        """Whether a run has put its output in place, but has not yet cleaned up the folder."""
        is_renamed = (self.folder / _MERGED_MARKER).exists() and not any(
            self.folder.glob(_DRAFT_GLOB)
        )
        return is_renamed and self.output.exists()

    def _discard_uncommitted(self) -> None:
        for leftover in self.folder.glob(".*.tmp"):
            leftover.unlink(missing_ok=True)

    def _discard_draft(self) -> None:
        # The marker goes first. Otherwise `was_merged` would be true between the two deletions.
        for path in (self.folder / _MERGED_MARKER, *self.folder.glob(_DRAFT_GLOB)):
            path.unlink(missing_ok=True)

    def merge(self, write_contents: Callable[[Group, Hdf5ChunkWriter], None]) -> ResultsReader:
        """Writes the draft, renames it to the output, and then deletes the chunks."""
        self.check_lock()
        try:
            with (
                _DraftFile(self.draft, "w+") as target,
                create_hdf5_file(target) as (root, array_writer),
            ):
                write_contents(root, array_writer)
            flush_to_disk(self.draft)
            self.check_lock()
            (self.folder / _MERGED_MARKER).touch()
            interrupts.checkpoint()
            self.draft.replace(self.output)
        except BaseException:
            with suppress(OSError):
                if self._lock.is_ours():
                    self._discard_draft()
            raise
        reader = ResultsReader(self.output)  # the chunks are kept if the file does not open
        self.clear()
        return reader

    def clear(self) -> None:
        """Deletes the chunks, the manifest and any draft, but no other file in the folder."""
        if self.was_merged:
            # Without this, a power cut could undo the rename but keep the deletions below.
            flush_folder(self.output.parent)
        for chunk in self.chunks():
            interrupts.checkpoint()
            self.path(chunk).unlink()
        (self.folder / _MANIFEST_NAME).unlink(missing_ok=True)
        self._discard_draft()


def describe_unfinished(output: Path) -> str:
    """Returns a sentence on how far this output's unfinished run got, or "" if there is none."""
    store = DiskStore(output)
    if not os.path.isdir(store.folder) or store.was_merged:
        return ""
    manifest = store.read_manifest()
    chunks = list(store.chunks())
    if manifest is None and not chunks:
        return ""
    state = "is under way" if store.is_running() else "is unfinished; the same command resumes it"
    if manifest is None:
        return f"The run for {output} {state}: {len(chunks)} chunks are done. Its manifest is lost."
    points = manifest.points
    total = sum(point.blocks for point in points)
    done = sum(point.kept for point in points)
    computed = sum(
        Fraction(len(chunk.blocks) * len(chunk.slots), points[chunk.point].slots)
        for chunk in chunks
        if chunk.point < len(points)
    )
    done = min(done + int(computed), total)
    return f"The run for {output} {state}: {done} of {total} blocks are done ({done / total:.0%})."
