"""The public function `simulate`, which takes a scenario through all steps to its results.

It checks the input, finds earlier work to build on, runs the missing chunks on an executor, and
merges the stored chunks into the results file.
"""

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
from aircomp_sim.campaign.chunks import CostEstimate
from aircomp_sim.campaign.copying import chunk_copier
from aircomp_sim.campaign.executors import Executor
from aircomp_sim.campaign.jobs import Job
from aircomp_sim.campaign.progress import ProgressCallback, progress_bar
from aircomp_sim.campaign.store import DiskStore, Manifest, MemoryStore, PointSize, Store
from aircomp_sim.campaign.tracking import PointTracker
from aircomp_sim.core import fingerprints
from aircomp_sim.core.errors import InputError, InputWarning, RunError, short_repr
from aircomp_sim.host import interrupts
from aircomp_sim.results.api import Results
from aircomp_sim.results.causes import explain_nmse_above_0_db
from aircomp_sim.results.hdf5_output import Group
from aircomp_sim.results.pieces import Hdf5ChunkWriter
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.writer import Writer
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.scenario import Scenario, plan_of
from aircomp_sim.simulation.records import Chunk, Record

# The estimated work that justifies one more worker. Starting a worker takes about half as long.
_MIN_SECONDS_PER_WORKER = 1.5
_PendingJobs = dict["Future[Record | None]", Chunk]


class _Campaign:
    """One attempt to finish a run: it computes the missing chunks, and then merges all of them.

    Args:
        plan: The run's sweep points and input files.
        store: The store for finished chunks, which may hold some from an earlier attempt.
        earlier_run: The finished results file that this run extends, if any.
    """

    def __init__(self, plan: Plan, store: Store, earlier_run: ResultsReader | None) -> None:
        self._plan = plan
        self._store = store
        self._earlier_run = earlier_run
        self._trackers = [
            PointTracker(point, i, store, earlier_run) for i, point in enumerate(plan.points)
        ]
        self._seconds_per_block = np.array(
            [CostEstimate.for_point(point).total_seconds for point in plan.points]
        )
        self._blocks_done = np.array([tracker.reused_blocks for tracker in self._trackers], float)
        self._end_blocks = np.array([tracker.end_block for tracker in self._trackers])

    def _count_as_done(self, chunk: Chunk) -> None:
        slots = self._plan.points[chunk.point].awake_slots
        self._blocks_done[chunk.point] += len(chunk.blocks) * len(chunk.slots) / slots

    def _update_point(self, index: int) -> None:
        self._trackers[index].update()
        self._end_blocks[index] = self._trackers[index].end_block

    def count_stored_chunks(self) -> None:
        """Counts the chunks that the store already has, and applies the stopping rule to them."""
        for index in range(len(self._trackers)):
            self._update_point(index)
        for chunk in self._store.chunks():
            self._count_as_done(chunk)

    def _missing_chunks(self) -> Iterator[Chunk]:
        """Yields the chunks that the run needs and the store does not have."""
        for chunk in (chunk for tracker in self._trackers for chunk in tracker.chunks()):
            interrupts.checkpoint()
            if chunk not in self._store:
                yield chunk

    def choose_executor(
        self, workers: int | None, scheduler: Any
    ) -> AbstractContextManager[Executor]:
        """Chooses where jobs run. By default, the work, cores and memory set the pool's size."""
        if scheduler is not None:
            return executors.dask_cluster(scheduler)
        if workers is None:
            seconds = np.maximum(self._end_blocks - self._blocks_done, 0) @ self._seconds_per_block
            max_workers = resources.count_workers_that_fit(self._plan, loky.cpu_count())
            workers = min(max_workers, int(seconds / _MIN_SECONDS_PER_WORKER))
        workers = len(list(islice(self._missing_chunks(), workers)))  # at most one per chunk
        # A daemon process is not allowed to start child processes.
        if workers < 2 or multiprocessing.current_process().daemon:
            return executors.in_process()
        return executors.local_pool(workers)

    def _report_progress(self, report: ProgressCallback) -> None:
        blocks_done = np.minimum(self._blocks_done, self._end_blocks)
        seconds_done = blocks_done @ self._seconds_per_block
        total_seconds = self._end_blocks @ self._seconds_per_block
        report(blocks_done.sum(), self._end_blocks.sum(), seconds_done / total_seconds)

    def shared_store(self, executor: Executor) -> DiskStore | None:
        """Returns the store if the workers can write to it directly, and otherwise None.

        With a shared store, the records never pass through this process.
        """
        if executor.call_in_worker and isinstance(self._store, DiskStore):
            return self._store
        return None

    def _commit_completed(self, pending: _PendingJobs, shared_store: DiskStore | None) -> None:
        """Waits briefly for a job to complete, and commits the chunks of all completed jobs."""
        for future in executors.wait_for_completed(pending):
            chunk = pending.pop(future)
            try:
                record = future.result()
            except (BrokenExecutor, CancelledError, StorageError):
                raise  # the chunk is not the cause; the executor or `_run` reports the error
            except Exception as error:
                cause = error if isinstance(error, InputError | RunError) else repr(error)
                where = f"point {chunk.point}, blocks {chunk.blocks[0]} to {chunk.blocks[-1]}"
                raise RunError(f"the run failed at {where}: {cause}") from error
            if record is not None:
                self._store.put(chunk, record)
            elif shared_store:
                shared_store.commit(chunk)
            self._count_as_done(chunk)
            self._update_point(chunk.point)

    def compute(self, executor: Executor, report: ProgressCallback) -> None:
        """Runs the missing chunks, with no more jobs in flight than the executor can use."""
        run_id = uuid.uuid4().hex
        shared_store = self.shared_store(executor)
        pending: _PendingJobs = {}
        self._report_progress(report)
        for chunk in self._missing_chunks():
            job = Job.for_chunk(run_id, self._plan, chunk)
            staging_file = shared_store.create_staging_file(chunk) if shared_store else None
            pending[executor.submit(job, staging_file)] = chunk
            while len(pending) >= executor.capacity():
                self._commit_completed(pending, shared_store)
                self._report_progress(report)
        while pending:
            self._commit_completed(pending, shared_store)
            self._report_progress(report)

    def merge(self, identity: dict[str, str], executor: Executor) -> ResultsReader:
        """Writes the results file. The executor is used only if its workers share the store."""

        def write_contents(root: Group, array_writer: Hdf5ChunkWriter) -> None:
            end_blocks = [each.end_block for each in self._trackers]
            with chunk_copier(self._store, executor, array_writer) as copy:
                writer = Writer(root, array_writer, copy, self._plan, identity, end_blocks)
                for index, tracker in enumerate(self._trackers):
                    records = ((chunk, self._store.get(chunk)) for chunk in tracker.chunks())
                    writer.write_point(index, records, self._earlier_run)

        return self._store.merge(write_contents)


def _prepare_disk_store(
    plan: Plan, store: DiskStore, identity: dict[str, str], force: bool
) -> ResultsReader | None:
    """Prepares the store for this run, and returns the finished file to extend, if any."""
    earlier_run, chunks_match = resuming.find_earlier_work(store, plan, identity, force)
    resources.check_storage(plan, store.folder, store.size())
    if not chunks_match:
        store.clear()
    sizes = []
    for index, point in enumerate(plan.points):
        reused_blocks = earlier_run.blocks_run(index) if earlier_run else 0
        sizes.append(PointSize(point.run.blocks, point.awake_slots, reused_blocks))
    store.begin(Manifest(identity, sizes))
    return earlier_run


def simulate(
    scenario: Scenario | str | PathLike[str] | Mapping[str, Any] | Results,
    output: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = True,
) -> Results:
    """Runs the Monte Carlo simulation of a scenario, for all its sweep points and receivers.

    On one machine, the results are the same bit for bit for any number of workers, and whether or
    not the run is interrupted and resumed.

    Args:
        scenario: A `Scenario`, or anything that `Scenario` accepts: the name of a bundled scenario,
            the path of a TOML file or a results file, TOML text, a dict of tables, or `Results`.
        output: The HDF5 file to write. An unfinished run of this scenario there is resumed, and a
            finished one with fewer blocks is extended. If the file already holds exactly this run,
            it is returned without any computing. With None, the results stay in memory.
        workers: The number of local worker processes, from 1 to 4096. With 1, the run stays in this
            process. The default depends on the size of the run, the cores and the free memory.
        scheduler: A Dask client, or the address of a Dask scheduler, to use instead of local
            workers. It cannot be combined with `workers`.
        force: Whether to replace a finished file at `output`, and to discard an unfinished run of
            another scenario there. The old file stays until the new one is complete.
        progress: Whether to show a progress bar, which appears only if stderr is a terminal.

    Returns:
        The `Results` of the run. Their `mse_empirical` and `mse_analytic` have the axes
        `[point, receiver, block]`, and hold the linear MSE summed over the streams.

    Raises:
        InputError: If the scenario or an argument is invalid, the run would not fit in memory or on
            the disk, or `output` holds a conflicting run or is being written by another run.
        RunError: If the run cannot finish, for example because the disk fills up or a worker dies.
            With an `output`, the finished chunks are kept and the same call resumes the run.

    Warns:
        InputWarning: If the results may mislead, for example because a receiver's NMSE on a data
            file is above 0 dB.

    Examples:
        Simulate a digital receiver at two SNRs, for five coherence blocks each:

        >>> import aircomp_sim as ac
        >>> scenario = {
        ...     "seed": 1,
        ...     "system": {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1},
        ...     "run": {"blocks": 5, "slots_per_block": 100},
        ...     "receivers": {"digital": {"solver": "centroid"}},
        ...     "sweep": {"system.snr_db": [0, 20]},
        ... }
        >>> results = ac.simulate(scenario, workers=1, progress=False)
        >>> results.mse_empirical.shape
        (2, 1, 5)
        >>> at_0_db, at_20_db = results.mse_empirical.mean(axis=(1, 2))
        >>> bool(at_20_db < at_0_db)
        True
    """
    return run_campaign(scenario, output, workers, scheduler, force, progress, reuse_finished=True)


def run_campaign(
    scenario: Any,
    output: str | PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    force: bool,
    progress: bool = True,
    *,
    reuse_finished: bool,
) -> Results:
    """Runs a scenario for `simulate` and for the command line. See `simulate` for the arguments.

    If the output already holds exactly this run, `reuse_finished` decides whether that file is
    returned or an InputError is raised.
    """
    if workers is not None and (not isinstance(workers, Integral) or not 1 <= workers <= 4096):
        raise InputError(f"workers = {short_repr(workers)}: must be a whole number from 1 to 4096")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    plan = plan_of(scenario if isinstance(scenario, Scenario) else Scenario(scenario))
    if scheduler is None:
        resources.count_workers_that_fit(plan)  # raises InputError if not even one fits
    for note in plan.warnings():
        warnings.warn(note, InputWarning, stacklevel=3)
    with fingerprints.preserve_fingerprints(cls.plugin for cls in plan.plugin_classes()):
        reader = _run(plan, output, workers, scheduler, force, progress, reuse_finished)
    if any(plan.data_files):
        for name in reader.receivers:
            for note in explain_nmse_above_0_db(reader, name):
                warnings.warn(note, InputWarning, stacklevel=3)
    return Results(reader)


@interrupts.defer_signals()
def _run(
    plan: Plan,
    output: str | PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    force: bool,
    progress: bool,
    reuse_finished: bool,
) -> ResultsReader:
    """Computes and merges a run, in memory or in its locked folder, with signals deferred."""
    identity = plan.identity() | resuming.package_versions()

    def finish(store: Store, earlier_run: ResultsReader | None) -> ResultsReader:
        campaign = _Campaign(plan, store, earlier_run)
        campaign.count_stored_chunks()
        with ExitStack() as stack:
            executor = stack.enter_context(campaign.choose_executor(workers, scheduler))
            with progress_bar(progress) as report:
                campaign.compute(executor, report)
            if not campaign.shared_store(executor):
                stack.close()  # these workers cannot help with the merge
            return campaign.merge(identity, executor)

    if output is None:
        resources.check_storage(plan, None, 0)
        return finish(MemoryStore(), None)
    store = DiskStore(resuming.check_output_path(output, plan))
    with store.locked():
        try:
            finished = resuming.find_finished_run(
                store, plan, identity, reuse_finished and not force
            )
            if finished:
                return finished
            return finish(store, _prepare_disk_store(plan, store, identity, force))
        except OSError as error:
            # A run that takes over the lock deletes the staging files, which may be the real cause.
            with suppress(OSError):
                store.check_lock()
            raise RunError(f"writing {store.output} failed: {error.strerror or error}") from error
