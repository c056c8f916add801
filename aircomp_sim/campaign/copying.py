"""Who copies the chunks' arrays into the merged file: this process, or its local workers.

One process that moved all those bytes would hold a run to the speed of a few workers.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from aircomp_sim.campaign import chunk_files
from aircomp_sim.campaign.executors import Executor, ended
from aircomp_sim.campaign.store import DiskStore, Store
from aircomp_sim.host.memory import uncache
from aircomp_sim.results.pieces import Fletcher, PieceWriter, Placement
from aircomp_sim.simulation.records import Chunk


def _copy_elsewhere(chunk: Path, draft: Path, places: dict[str, Placement]) -> dict[int, Fletcher]:
    """Returns its share of the checksum of each piece that other chunks reach into."""
    with draft.open("rb+") as file:
        pieces = PieceWriter(file)
        pieces.copy(partial(chunk_files.read, chunk), places)
        file.flush()
        os.fsync(file.fileno())
    uncache(chunk)
    return pieces.unfinished


@contextmanager
def copier(
    store: Store, executor: Executor, pieces: PieceWriter
) -> Iterator[Callable[[Chunk, dict[str, Placement]], None]]:
    """Takes chunks with the places of their arrays. All are copied when the block ends."""
    if not (call := executor.call) or not isinstance(store, DiskStore):
        yield lambda chunk, places: pieces.copy(store.get(chunk), places)
        return
    pending: set[Future[dict[int, Fletcher] | None]] = set()

    def wait_for_fewer_than(count: int) -> None:
        while len(pending) >= count:
            for future in ended(pending):
                pending.remove(future)
                for address, written in (future.result() or {}).items():
                    pieces.count(address, written)

    def copy(chunk: Chunk, places: dict[str, Placement]) -> None:
        pending.add(call(_copy_elsewhere, store.path(chunk).absolute(), store.draft, places))
        wait_for_fewer_than(executor.capacity())

    yield copy
    pending.add(call(uncache, store.output.absolute()))  # the file to be replaced, if any
    wait_for_fewer_than(1)
