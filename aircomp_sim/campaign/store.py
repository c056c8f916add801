"""Where finished chunks wait for the final merge.

HDF5 does not survive a kill in mid-write. So each chunk is committed as a file of its own in the
folder OUT.h5.parts, and the merged file is renamed into place only when it is whole.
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
from aircomp_sim.campaign.chunk_files import Deposit
from aircomp_sim.core.errors import InputError, RunError
from aircomp_sim.host import interrupts
from aircomp_sim.host.atomic import flush_folder, flush_to_disk, replacing
from aircomp_sim.host.locks import Lock, lock_of
from aircomp_sim.results.hdf5_output import Group, created
from aircomp_sim.results.layout import parts_folder
from aircomp_sim.results.pieces import PieceWriter, Source
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.simulation.records import Chunk, Record

_MANIFEST = "manifest.json"
_DRAFT = "merging*.h5"
_MERGED = "merged"
_CHUNK = re.compile(r"point(\d+)_blocks(\d+)-(\d+)_slots(\d+)-(\d+)\.npz")
_MOST_UNSYNCED_BYTES = 2**26


class Store(Protocol):
    """Holds chunks until they are merged."""

    def __contains__(self, chunk: Chunk) -> bool: ...

    def chunks(self) -> Iterator[Chunk]:
        """Those that are committed."""

    def put(self, chunk: Chunk, record: Record) -> None: ...

    def get(self, chunk: Chunk) -> Source: ...

    def merge(self, fill: Callable[[Group, PieceWriter], None]) -> ResultsReader:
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

    def get(self, chunk: Chunk) -> Source:
        return partial(map, self._records[chunk].__getitem__)

    def merge(self, fill: Callable[[Group, PieceWriter], None]) -> ResultsReader:
        buffer = io.BytesIO()
        with created(buffer) as (root, pieces):
            fill(root, pieces)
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
    """The folder of one output file. A symbolic link stands for the file that it leads to.

    Attributes:
        draft: Where this run merges. The workers of an earlier one cannot know that name.
    """

    _lock: Lock
    _owner: str

    def __init__(self, output: Path) -> None:
        self.output = Path(os.path.realpath(output)) if os.path.islink(output) else output
        self.folder = parts_folder(output)
        self._token = uuid.uuid4().hex
        self.draft = self.folder.absolute() / _DRAFT.replace("*", f"-{self._token}")

    def path(self, chunk: Chunk) -> Path:
        spans = (f"{span.start}-{span.stop}" for span in (chunk.blocks, chunk.slots))
        return self.folder / "point{}_blocks{}_slots{}.npz".format(chunk.point, *spans)

    def chunks(self) -> Iterator[Chunk]:
        for match in filter(None, map(_CHUNK.fullmatch, os.listdir(self.folder))):
            point, *edges = map(int, match.groups())
            yield Chunk(point, range(*edges[:2]), range(*edges[2:]))

    def __contains__(self, chunk: Chunk) -> bool:
        return self.path(chunk).exists()

    def put(self, chunk: Chunk, record: Record) -> None:
        self.check_lock()
        with replacing(self.path(chunk)) as file:
            chunk_files.save(file, record, self._owner)

    def _deposit_path(self, chunk: Chunk) -> Path:
        return self.folder / f".{self.path(chunk).name}.{self._token}.tmp"

    def deposit(self, chunk: Chunk) -> Deposit:
        """Where a local worker may leave the chunk's record, for `commit`."""
        self.check_lock()
        path = self._deposit_path(chunk)
        path.touch()
        return Deposit(path.absolute(), self._owner)

    def commit(self, chunk: Chunk) -> None:
        """In place of `put`, once the chunk's deposit is filled."""
        self.check_lock()
        self._deposit_path(chunk).replace(self.path(chunk))

    def get(self, chunk: Chunk) -> Source:
        return partial(chunk_files.read, self.path(chunk))

    def size(self) -> int:
        """The bytes in the committed chunks."""
        return sum(self.path(chunk).stat().st_size for chunk in self.chunks())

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
                if self._lock.is_ours():
                    self._discard_uncommitted()
                    if not any(self.chunks()):
                        self.clear()
                        is_empty = True
            self._lock.release(tidy=is_empty)
            with suppress(OSError):
                if is_empty:
                    self.folder.rmdir()

    def check_lock(self) -> None:
        """Raises RunError if this run has lost the output."""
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
        interrupts.checkpoint()
        return chunk_files.intact_owner(self.path(chunk))

    def holds_only(self, identity: Mapping[str, str]) -> bool:
        """Whether the chunks themselves say that they belong to this run."""
        allowed = (_digest(identity), None)
        return all(self._intact_owner(chunk) in allowed for chunk in self.chunks())

    def begin(self, manifest: Manifest) -> None:
        """Writes the manifest, and drops what a kill or a bad disk left unusable."""
        self._owner = _digest(manifest.identity)
        self._discard_draft()
        self._discard_uncommitted()
        for chunk in self.chunks():
            if self._intact_owner(chunk) is None:
                self.path(chunk).unlink()
        with replacing(self.folder / _MANIFEST) as file:
            file.write(json.dumps(asdict(manifest)).encode())

    @property
    def was_merged(self) -> bool:
        """Whether an earlier run put its output in place, and died while it cleared up."""
        is_renamed = (self.folder / _MERGED).exists() and not any(self.folder.glob(_DRAFT))
        return is_renamed and self.output.exists()

    def _discard_uncommitted(self) -> None:
        for leftover in self.folder.glob(".*.tmp"):
            leftover.unlink(missing_ok=True)

    def _discard_draft(self) -> None:
        # In this order, or `was_merged` would hold in between.
        for path in (self.folder / _MERGED, *self.folder.glob(_DRAFT)):
            path.unlink(missing_ok=True)

    def merge(self, fill: Callable[[Group, PieceWriter], None]) -> ResultsReader:
        self.check_lock()
        try:
            with _Draft(self.draft, "w+") as target, created(target) as (root, pieces):
                fill(root, pieces)
            flush_to_disk(self.draft)
            self.check_lock()
            (self.folder / _MERGED).touch()
            interrupts.checkpoint()
            self.draft.replace(self.output)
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
            self.path(chunk).unlink()
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        self._discard_draft()


def describe_unfinished(output: Path) -> str:
    """How far the run for this output got; empty if there is none."""
    store = DiskStore(output)
    if not os.path.isdir(store.folder) or store.was_merged:
        return ""
    manifest = store.manifest()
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
