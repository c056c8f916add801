"""Copies the chunks' arrays into the merged results file, through local workers where possible.

If the coordinator moved all those bytes itself, it would limit a run to the speed of a few workers.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from aircomp_sim.campaign import chunk_files
from aircomp_sim.campaign.executors import Executor, wait_for_completed
from aircomp_sim.campaign.store import DiskStore, Store
from aircomp_sim.host.memory import drop_from_page_cache
from aircomp_sim.results.pieces import Hdf5ChunkWriter, PartialChecksum, Placement
from aircomp_sim.simulation.records import Chunk


def _copy_in_worker(
    chunk_path: Path, draft: Path, placements: dict[str, Placement]
) -> dict[int, PartialChecksum]:
    """Copies one chunk's arrays to their places in the draft of the results file.

    Returns:
        The partial checksum of each HDF5 chunk that was only partly written, by its address in the
        file. The coordinator adds up the partial checksums from all workers.
    """
    with draft.open("rb+") as file:
        array_writer = Hdf5ChunkWriter(file)
        array_writer.copy(partial(chunk_files.read, chunk_path), placements)
        file.flush()
        os.fsync(file.fileno())
    drop_from_page_cache(chunk_path)
    return array_writer.unfinished


@contextmanager
def chunk_copier(
    store: Store, executor: Executor, array_writer: Hdf5ChunkWriter
) -> Iterator[Callable[[Chunk, dict[str, Placement]], None]]:
    """Provides a function that copies a chunk's arrays to the given places in the results file.

    The copies may run in the background. All of them are complete when the context ends.
    """
    call_in_worker = executor.call_in_worker
    if not call_in_worker or not isinstance(store, DiskStore):
        yield lambda chunk, placements: array_writer.copy(store.get(chunk), placements)
        return
    pending: set[Future[dict[int, PartialChecksum] | None]] = set()

    def wait_for_fewer_than(limit: int) -> None:
        while len(pending) >= limit:
            for future in wait_for_completed(pending):
                pending.remove(future)
                for address, checksum in (future.result() or {}).items():
                    array_writer.add_checksum(address, checksum)

    def copy(chunk: Chunk, placements: dict[str, Placement]) -> None:
        chunk_path = store.path(chunk).absolute()
        pending.add(call_in_worker(_copy_in_worker, chunk_path, store.draft, placements))
        wait_for_fewer_than(executor.capacity())

    yield copy
    # An existing output file is about to be replaced, which is quicker once it is not cached.
    pending.add(call_in_worker(drop_from_page_cache, store.output.absolute()))
    wait_for_fewer_than(1)
