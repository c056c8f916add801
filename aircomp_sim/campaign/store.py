"""Where finished chunks wait for the final merge.

HDF5 does not survive a kill in mid-write. So each chunk is committed as a file of its own in the
folder OUT.h5.parts, and the merged file is renamed into place only when it is whole.
"""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np
from filelock import FileLock, Timeout

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.atomic import flush_to_disk, replacing
from aircomp_sim.results import writer
from aircomp_sim.results.records import Chunk, Record
from aircomp_sim.results.source import Source

_MANIFEST, _LOCK, _DRAFT, _MERGED = "manifest.json", "lock", "merging.h5", "merged"
_CHUNK = re.compile(r"point(\d+)_blocks(\d+)-(\d+)_slots(\d+)-(\d+)\.npz")


class Store(Protocol):
    """Holds chunks until they are merged."""

    def __contains__(self, chunk: Chunk) -> bool: ...

    def put(self, chunk: Chunk, record: Record) -> None: ...

    def get(self, chunk: Chunk) -> Record: ...

    def merge(self, fill: Callable[[h5py.File], None]) -> Source:
        """Has `fill` write the results file, and returns it."""


class MemoryStore:
    """For a run without an output file."""

    def __init__(self) -> None:
        self._records: dict[Chunk, Record] = {}

    def __contains__(self, chunk: Chunk) -> bool:
        return chunk in self._records

    def put(self, chunk: Chunk, record: Record) -> None:
        self._records[chunk] = record

    def get(self, chunk: Chunk) -> Record:
        return self._records[chunk]

    def merge(self, fill: Callable[[h5py.File], None]) -> Source:
        buffer = io.BytesIO()
        with writer.create(buffer) as file:
            fill(file)
        return Source(buffer.getvalue())


class _FirstFailure(io.FileIO):
    """A file that keeps its first write error to itself, and drops all that follows.

    HDF5 cannot close a file whose writes fail, and may then crash the interpreter.
    """

    failure: OSError | None = None

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            if self.failure is None:
                action()
        except OSError as error:
            self.failure = error

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")

        def write_all() -> None:
            nonlocal rest
            while rest:
                rest = rest[io.FileIO.write(self, rest) :]

        self._guarded(write_all)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        self._guarded(lambda: io.FileIO.truncate(self, size))
        return size or 0


class DiskStore:
    """The folder of one output file."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.parts")

    def _path(self, chunk: Chunk) -> Path:
        spans = (f"{span.start}-{span.stop}" for span in (chunk.blocks, chunk.slots))
        return self.folder / "point{}_blocks{}_slots{}.npz".format(chunk.point, *spans)

    def chunks(self) -> Iterator[Chunk]:
        """Those that are committed."""
        for match in filter(None, map(_CHUNK.fullmatch, os.listdir(self.folder))):
            point, *edges = map(int, match.groups())
            yield Chunk(point, range(*edges[:2]), range(*edges[2:]))

    def __contains__(self, chunk: Chunk) -> bool:
        return self._path(chunk).exists()

    def put(self, chunk: Chunk, record: Record) -> None:
        with replacing(self._path(chunk)) as file:
            np.savez(file, **record)  # type: ignore[arg-type]

    def get(self, chunk: Chunk) -> Record:
        with np.load(self._path(chunk), allow_pickle=False) as arrays:
            return dict(arrays)

    def size(self) -> int:
        """The bytes in the committed chunks."""
        return sum(self._path(chunk).stat().st_size for chunk in self.chunks())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the output for one run. The system frees the lock however the run ends."""
        lock = FileLock(self.folder / _LOCK)
        try:
            self.folder.mkdir(exist_ok=True)
            lock.acquire(timeout=0.3)  # `info` may be looking
        except Timeout:
            raise InputError(
                f"another run is writing {self.output}; wait for it, or stop it"
            ) from None
        except OSError as error:
            raise InputError(
                f"the output {self.output} cannot be written: {error.strerror}"
            ) from error
        try:
            yield
        finally:
            is_done = not (self.folder / _MANIFEST).exists()
            with suppress(OSError):
                if is_done:
                    (self.folder / _LOCK).unlink()  # while it is held, so that nobody else has it
            lock.release()
            with suppress(OSError):
                if is_done:
                    self.folder.rmdir()

    def is_running(self) -> bool:
        try:
            with FileLock(self.folder / _LOCK, timeout=0):
                return False
        except OSError as error:
            return isinstance(error, Timeout)

    def manifest(self) -> dict[str, Any] | None:
        """What the chunks belong to, if that is known."""
        try:
            found = json.loads((self.folder / _MANIFEST).read_text())
            return {"identity": dict(found["identity"]), "points": list(found["points"])}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def begin(self, identity: Mapping[str, str], points: list[dict[str, int]]) -> None:
        """Writes the manifest, and drops what a kill or a bad disk left unusable."""
        for leftover in (self.folder / _MERGED, self.folder / _DRAFT, *self.folder.glob(".*.tmp")):
            leftover.unlink(missing_ok=True)
        for path in map(self._path, self.chunks()):
            try:
                with zipfile.ZipFile(path) as archive:
                    intact = archive.testzip() is None
            except Exception:  # zipfile raises many kinds on damaged input
                intact = False
            if not intact:
                path.unlink()
        with replacing(self.folder / _MANIFEST) as file:
            file.write(json.dumps({"identity": identity, "points": points}).encode())

    @property
    def was_merged(self) -> bool:
        """Whether an earlier run put its output in place, and died while it cleared up."""
        merged, draft = self.folder / _MERGED, self.folder / _DRAFT
        return merged.exists() and not draft.exists() and self.output.exists()

    def merge(self, fill: Callable[[h5py.File], None]) -> Source:
        draft = self.folder / _DRAFT
        with _FirstFailure(draft, "w+") as target:
            try:
                with writer.create(target) as file:
                    fill(file)
            finally:
                if target.failure:
                    draft.unlink()
                    raise target.failure
        flush_to_disk(draft)
        (self.folder / _MERGED).touch()
        draft.replace(self.output)
        source = Source(self.output)
        self.clear()
        return source

    def clear(self) -> None:
        """Removes this package's files from the folder, and no others."""
        for chunk in self.chunks():
            self._path(chunk).unlink()
        for name in (_MANIFEST, _MERGED, _DRAFT):
            (self.folder / name).unlink(missing_ok=True)


def describe_unfinished(output: Path) -> str:
    """How far the run for this output got; empty if there is none."""
    store = DiskStore(output) if output.name else None
    manifest = store.manifest() if store else None
    if store is None or manifest is None or store.was_merged:
        return ""
    points = manifest["points"]
    total, done = (sum(point[key] for point in points) for key in ("blocks", "kept"))
    done += sum(
        len(chunk.blocks) * len(chunk.slots) / points[chunk.point]["slots"]
        for chunk in store.chunks()
    )
    state = "is under way" if store.is_running() else "is unfinished; the same command resumes it"
    done = min(int(done), total)
    return f"The run for {output} {state}: {done} of {total} blocks are done ({done / total:.0%})."
