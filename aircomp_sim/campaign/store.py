"""Where finished chunks wait for the final merge.

HDF5 does not survive a kill in mid-write. So each chunk is committed as a file of its own in the
folder OUT.h5.parts, and the merged file is renamed into place only when it is whole.
"""

import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from aircomp_sim.core.errors import InputError, RunError
from aircomp_sim.files.faults import DamageError, FileError, parsing
from aircomp_sim.files.numpy_files import ZIP_FAULTS
from aircomp_sim.host import interrupts
from aircomp_sim.host.atomic import flush_folder, flush_to_disk, replacing
from aircomp_sim.host.locks import Lock, lock_of
from aircomp_sim.results.hdf5_output import Group, created
from aircomp_sim.results.layout import parts_folder
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.records import Chunk, Record

_MANIFEST, _DRAFT, _MERGED = "manifest.json", "merging.h5", "merged"
_CHUNK = re.compile(r"point(\d+)_blocks(\d+)-(\d+)_slots(\d+)-(\d+)\.npz")
_OWNER = "owner"  # an array in each chunk's file: the digest of its run's identity
_MOST_UNSYNCED_BYTES = 2**26


class Store(Protocol):
    """Holds chunks until they are merged."""

    def __contains__(self, chunk: Chunk) -> bool: ...

    def chunks(self) -> Iterator[Chunk]:
        """Those that are committed."""

    def put(self, chunk: Chunk, record: Record) -> None: ...

    def get(self, chunk: Chunk) -> Record: ...

    def merge(self, fill: Callable[[Group], None]) -> ResultsReader:
        """Has `fill` write the results file, and returns it."""


class MemoryStore:
    """For a run without an output file."""

    def __init__(self) -> None:
        self._records: dict[Chunk, Record] = {}

    def __contains__(self, chunk: Chunk) -> bool:
        return chunk in self._records

    def chunks(self) -> Iterator[Chunk]:
        return iter(self._records)

    def put(self, chunk: Chunk, record: Record) -> None:
        self._records[chunk] = record

    def get(self, chunk: Chunk) -> Record:
        return self._records[chunk]

    def merge(self, fill: Callable[[Group], None]) -> ResultsReader:
        buffer = io.BytesIO()
        with created(buffer) as root:
            fill(root)
        return ResultsReader(buffer.getvalue())


class _Draft(io.FileIO):
    """Syncs as it goes, since no signal can cut short one long sync at the end."""

    _unsynced = 0

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[super().write(rest) :]
        self._unsynced += len(whole)
        if self._unsynced > _MOST_UNSYNCED_BYTES:
            os.fsync(self.fileno())
            self._unsynced = 0
        return len(whole)


@dataclass(frozen=True)
class Extent:
    """A point's size, and how many of its blocks an earlier, finished run has."""

    blocks: int
    slots: int
    kept: int


@dataclass(frozen=True)
class Manifest:
    """The run that a folder's chunks belong to."""

    identity: dict[str, str]
    points: list[Extent]


def _digest(identity: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


class DiskStore:
    """The folder of one output file. A symbolic link stands for the file that it leads to."""

    _lock: Lock
    _owner: str

    def __init__(self, output: Path) -> None:
        self.output = Path(os.path.realpath(output)) if os.path.islink(output) else output
        self.folder = parts_folder(output)

    def _path(self, chunk: Chunk) -> Path:
        spans = (f"{span.start}-{span.stop}" for span in (chunk.blocks, chunk.slots))
        return self.folder / "point{}_blocks{}_slots{}.npz".format(chunk.point, *spans)

    def chunks(self) -> Iterator[Chunk]:
        for match in filter(None, map(_CHUNK.fullmatch, os.listdir(self.folder))):
            point, *edges = map(int, match.groups())
            yield Chunk(point, range(*edges[:2]), range(*edges[2:]))

    def __contains__(self, chunk: Chunk) -> bool:
        return self._path(chunk).exists()

    def put(self, chunk: Chunk, record: Record) -> None:
        self._check_lock()
        with replacing(self._path(chunk)) as file:
            np.savez(file, **record, **{_OWNER: self._owner})  # type: ignore[arg-type]

    def get(self, chunk: Chunk) -> Record:
        try:
            with parsing(*ZIP_FAULTS), np.load(self._path(chunk), allow_pickle=False) as arrays:
                return dict(arrays)
        except FileError as error:
            raise RunError(f"the chunk {self._path(chunk)} {error}") from error

    def size(self) -> int:
        """The bytes in the committed chunks."""
        return sum(self._path(chunk).stat().st_size for chunk in self.chunks())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the output for one run, and removes the folder if that leaves nothing in it."""
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock = lock_of(self.folder)
            is_free = self._lock.acquire()
        except OSError as error:
            raise InputError(
                f"the output {self.output} cannot be written: {error.strerror}"
            ) from error
        if not is_free:
            raise InputError(f"another run is writing {self.output}; wait for it, or stop it")
        try:
            yield
        finally:
            is_empty = False
            with suppress(OSError):
                if self._lock.is_ours() and not any(self.chunks()):
                    self.clear()
                    is_empty = True
            self._lock.release(tidy=is_empty)
            with suppress(OSError):
                if is_empty:
                    self.folder.rmdir()

    def _check_lock(self) -> None:
        if not self._lock.is_ours():
            raise RunError(f"another run took over {self.output} while this one was suspended")

    def is_running(self) -> bool:
        with suppress(OSError):
            return lock_of(self.folder).is_taken()
        return False

    def manifest(self) -> Manifest | None:
        """None if it is missing, empty or damaged."""
        try:
            found = json.loads((self.folder / _MANIFEST).read_bytes())
            points = [Extent(**{k: int(v) for k, v in each.items()}) for each in found["points"]]
            manifest = Manifest(dict(found["identity"]), points)
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        is_whole = points and all(min(each.blocks, each.slots) > 0 for each in points)
        return manifest if is_whole and manifest.identity else None

    def _intact_owner(self, chunk: Chunk) -> str | None:
        """The digest of the chunk's run, or None if its file is damaged."""
        interrupts.checkpoint()
        try:
            return str(self.get(chunk).get(_OWNER))
        except RunError as error:
            if isinstance(error.__cause__, DamageError):
                return None
            raise

    def holds_only(self, identity: Mapping[str, str]) -> bool:
        """Whether the chunks themselves say that they belong to this run."""
        allowed = (_digest(identity), None)
        return all(self._intact_owner(chunk) in allowed for chunk in self.chunks())

    def begin(self, manifest: Manifest) -> None:
        """Writes the manifest, and drops what a kill or a bad disk left unusable."""
        self._owner = _digest(manifest.identity)
        self._discard_draft()
        for leftover in self.folder.glob(".*.tmp"):
            leftover.unlink(missing_ok=True)
        for chunk in self.chunks():
            if self._intact_owner(chunk) is None:
                self._path(chunk).unlink()
        with replacing(self.folder / _MANIFEST) as file:
            file.write(json.dumps(asdict(manifest)).encode())

    @property
    def was_merged(self) -> bool:
        """Whether an earlier run put its output in place, and died while it cleared up."""
        merged, draft = self.folder / _MERGED, self.folder / _DRAFT
        return merged.exists() and not draft.exists() and self.output.exists()

    def _discard_draft(self) -> None:
        for name in (_MERGED, _DRAFT):  # in this order, or `was_merged` would hold in between
            (self.folder / name).unlink(missing_ok=True)

    def merge(self, fill: Callable[[Group], None]) -> ResultsReader:
        draft = self.folder / _DRAFT
        self._check_lock()
        try:
            with _Draft(draft, "w+") as target, created(target) as root:
                fill(root)
            flush_to_disk(draft)
            self._check_lock()
            (self.folder / _MERGED).touch()
            interrupts.checkpoint()
            draft.replace(self.output)
        except BaseException:
            with suppress(OSError):
                if self._lock.is_ours():
                    self._discard_draft()
            raise
        reader = ResultsReader(self.output)  # the chunks stay unless it opens
        self.clear()
        return reader

    def clear(self) -> None:
        """Removes this package's files from the folder, and no others."""
        if self.was_merged:  # or a power cut could undo the rename, and not the deletions
            flush_folder(self.output.parent)
        for chunk in self.chunks():
            interrupts.checkpoint()
            self._path(chunk).unlink()
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        self._discard_draft()


def describe_unfinished(output: Path) -> str:
    """How far the run for this output got; empty if there is none."""
    store = DiskStore(output)
    if not os.path.isdir(store.folder) or store.was_merged:
        return ""
    manifest, chunks = store.manifest(), list(store.chunks())
    if manifest is None and not chunks:
        return ""
    state = "is under way" if store.is_running() else "is unfinished; the same command resumes it"
    if manifest is None:
        return f"The run for {output} {state}: {len(chunks)} chunks are done. Its manifest is lost."
    points = manifest.points
    total, done = sum(point.blocks for point in points), sum(point.kept for point in points)
    computed = sum(
        Fraction(len(chunk.blocks) * len(chunk.slots), points[chunk.point].slots)
        for chunk in chunks
        if chunk.point < len(points)
    )
    done = min(done + int(computed), total)
    return f"The run for {output} {state}: {done} of {total} blocks are done ({done / total:.0%})."
