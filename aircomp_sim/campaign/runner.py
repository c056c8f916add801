"""`simulate`: from a scenario to its results."""

from __future__ import annotations  # which keeps the signature short

import multiprocessing
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager, ExitStack, suppress
from itertools import islice
from numbers import Integral
from os import PathLike
from typing import Any

import loky
import numpy as np

from aircomp_sim.campaign import executors, resources, resuming
from aircomp_sim.campaign.chunk_files import StorageError
from aircomp_sim.campaign.chunks import Effort
from aircomp_sim.campaign.copying import copier
from aircomp_sim.campaign.executors import Executor
from aircomp_sim.campaign.jobs import Job
from aircomp_sim.campaign.progress import Report, progress_bar
from aircomp_sim.campaign.store import DiskStore, Extent, Manifest, MemoryStore, Store
from aircomp_sim.campaign.tracking import Tracker
from aircomp_sim.core import fingerprints
from aircomp_sim.core.errors import InputError, InputWarning, RunError, brief
from aircomp_sim.host import interrupts
from aircomp_sim.results.api import Results
from aircomp_sim.results.causes import worse_than_silence
from aircomp_sim.results.hdf5_output import Group
from aircomp_sim.results.pieces import PieceWriter
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.writer import Writer
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.scenario import Scenario, plan_of
from aircomp_sim.simulation.records import Chunk, Record

_SECONDS_WORTH_A_WORKER = 1.5  # of estimated work; starting one takes about half of that
_Pending = dict["Future[Record | None]", Chunk]


class _Campaign:
    """One attempt to finish a run."""

    def __init__(self, plan: Plan, store: Store, base: ResultsReader | None) -> None:
        self._plan = plan
        self._store = store
        self._base = base
        self._trackers = [Tracker(point, i, store, base) for i, point in enumerate(plan.points)]
        self._seconds = np.array([Effort.of(point).seconds for point in plan.points])
        self._done = np.array([tracker.kept for tracker in self._trackers], float)
        self._ends = np.array([tracker.end for tracker in self._trackers])

    def _count(self, chunk: Chunk) -> None:
        slots = self._plan.points[chunk.point].run.slots_per_block
        self._done[chunk.point] += len(chunk.blocks) * len(chunk.slots) / slots

    def _update(self, index: int) -> None:
        self._trackers[index].update()
        self._ends[index] = self._trackers[index].end

    def take_stock(self) -> None:
        """Counts what the store already has."""
        for index in range(len(self._trackers)):
            self._update(index)
        for chunk in self._store.chunks():
            self._count(chunk)

    def _missing(self) -> Iterator[Chunk]:
        for chunk in (chunk for tracker in self._trackers for chunk in tracker.chunks()):
            interrupts.checkpoint()
            if chunk not in self._store:
                yield chunk

    def executor(self, workers: int | None, scheduler: Any) -> AbstractContextManager[Executor]:
        if scheduler is not None:
            return executors.dask_cluster(scheduler)
        if workers is None:
            seconds = np.maximum(self._ends - self._done, 0) @ self._seconds
            fit = resources.workers_that_fit(self._plan, loky.cpu_count())
            workers = min(fit, int(seconds / _SECONDS_WORTH_A_WORKER))
        workers = len(list(islice(self._missing(), workers)))
        if workers < 2 or multiprocessing.current_process().daemon:  # which may have no children
            return executors.in_process()
        return executors.local_pool(workers)

    def _report(self, report: Report) -> None:
        done = np.minimum(self._done, self._ends)
        report(done.sum(), self._ends.sum(), done @ self._seconds / (self._ends @ self._seconds))

    def shared_store(self, executor: Executor) -> DiskStore | None:
        """The store, if the workers can reach it. Their records then never enter this process."""
        return self._store if executor.call and isinstance(self._store, DiskStore) else None

    def _commit(self, pending: _Pending, shared: DiskStore | None) -> None:
        """Waits for a job to end, and stores all that have."""
        for future in executors.ended(pending):
            chunk = pending.pop(future)
            try:
                record = future.result()
            except (BrokenExecutor, CancelledError, StorageError):
                raise  # no fault of this chunk; the executor or the run says what happened
            except Exception as error:
                cause = error if isinstance(error, InputError | RunError) else repr(error)
                where = f"point {chunk.point}, blocks {chunk.blocks[0]} to {chunk.blocks[-1]}"
                raise RunError(f"the run failed at {where}: {cause}") from error
            if record is not None:
                self._store.put(chunk, record)
            elif shared:
                shared.commit(chunk)
            self._count(chunk)
            self._update(chunk.point)

    def compute(self, executor: Executor, report: Report) -> None:
        """Runs the missing chunks, with no more in flight than the executor can use."""
        run = uuid.uuid4().hex
        shared = self.shared_store(executor)
        pending: _Pending = {}
        self._report(report)
        for chunk in self._missing():
            job = Job.of(run, self._plan, chunk)
            pending[executor.submit(job, shared.deposit(chunk) if shared else None)] = chunk
            while len(pending) >= executor.capacity():
                self._commit(pending, shared)
                self._report(report)
        while pending:
            self._commit(pending, shared)
            self._report(report)

    def merge(self, identity: dict[str, str], executor: Executor) -> ResultsReader:
        """Uses the executor only if that shares the store."""

        def fill(root: Group, pieces: PieceWriter) -> None:
            ends = [each.end for each in self._trackers]
            with copier(self._store, executor, pieces) as copy:
                writer = Writer(root, pieces, copy, self._plan, identity, ends)
                for index, tracker in enumerate(self._trackers):
                    records = ((chunk, self._store.get(chunk)) for chunk in tracker.chunks())
                    writer.write_point(index, records, self._base)

        return self._store.merge(fill)


def _on_disk(
    plan: Plan, store: DiskStore, identity: dict[str, str], force: bool
) -> ResultsReader | None:
    """Readies the store for this run, and returns the finished file that it extends."""
    base, chunks_fit = resuming.earlier_work(store, plan, identity, force)
    resources.check_storage(plan, store.folder, store.size())
    if not chunks_fit:
        store.clear()
    points = [
        Extent(run.blocks, run.slots_per_block, base.blocks_run(index) if base else 0)
        for index, run in enumerate(point.run for point in plan.points)
    ]
    store.begin(Manifest(identity, points))
    return base


def simulate(
    scenario: Scenario | str | PathLike[str] | Mapping[str, Any] | Results,
    output: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = True,
) -> Results:
    """Runs a scenario. The results are the same, bit for bit, however it is run on one machine.

    Args:
        scenario: A `Scenario`, or anything that makes one.
        output: The HDF5 file. An unfinished run there is resumed, a finished one with fewer
            blocks is extended, and this very run is returned as it is. Without a file, the results
            stay in memory.
        workers: The number of local processes; by default as many as the run is worth and the
            machine allows.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        force: Replaces a finished file, and discards an unfinished run of another scenario.
        progress: Shows a progress bar if stderr is a terminal.
    """
    return run_campaign(scenario, output, workers, scheduler, force, progress, reuses=True)


def run_campaign(
    scenario: Any,
    output: str | PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    force: bool,
    progress: bool = True,
    *,
    reuses: bool,
) -> Results:
    """As `simulate`. Unless it `reuses` a file that holds this run already, that is an error."""
    if workers is not None and (not isinstance(workers, Integral) or not 1 <= workers <= 4096):
        raise InputError(f"workers = {brief(workers)}: must be a whole number from 1 to 4096")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    plan = plan_of(scenario if isinstance(scenario, Scenario) else Scenario(scenario))
    if scheduler is None:
        resources.workers_that_fit(plan)
    for note in plan.warnings():
        warnings.warn(note, InputWarning, stacklevel=3)
    with fingerprints.in_use(kind.plugin for kind in plan.registered()):
        reader = _run(plan, output, workers, scheduler, force, progress, reuses)
    for name in reader.receivers if any(plan.data_files) else ():
        for note in worse_than_silence(reader, name):
            warnings.warn(note, InputWarning, stacklevel=3)
    return Results(reader)


@interrupts.held()
def _run(
    plan: Plan,
    output: str | PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    force: bool,
    progress: bool,
    reuses: bool,
) -> ResultsReader:
    identity = plan.identity() | resuming.versions()

    def finish(store: Store, base: ResultsReader | None) -> ResultsReader:
        campaign = _Campaign(plan, store, base)
        campaign.take_stock()
        with ExitStack() as stack:
            executor = stack.enter_context(campaign.executor(workers, scheduler))
            with progress_bar(progress) as report:
                campaign.compute(executor, report)
            if not campaign.shared_store(executor):
                stack.close()
            return campaign.merge(identity, executor)

    if output is None:
        resources.check_storage(plan, None, 0)
        return finish(MemoryStore(), None)
    store = DiskStore(resuming.checked_output(output, plan))
    with store.locked():
        try:
            if finished := resuming.finished_run(store, plan, identity, reuses and not force):
                return finished
            return finish(store, _on_disk(plan, store, identity, force))
        except OSError as error:
            with suppress(OSError):  # a run that takes over removes the files that workers fill
                store.check_lock()
            raise RunError(f"writing {store.output} failed: {error.strerror or error}") from error
