"""Runs jobs in one of three places: this process, a pool of local workers, or a Dask cluster."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import loky
import psutil

from aircomp_sim.campaign.chunk_files import StagingFile
from aircomp_sim.campaign.jobs import Job, clear_caches, run_in_worker
from aircomp_sim.campaign.resuming import package_versions
from aircomp_sim.core.errors import InputError, InputWarning, RunError, import_extra, short_repr
from aircomp_sim.host import interrupts
from aircomp_sim.host.threads import limit_to_one_thread
from aircomp_sim.simulation.records import Record

_T = TypeVar("_T")

_SINGLE_THREAD_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CONNECT_TIMEOUT_SECONDS = 10
_SCHEDULER_LOST = "the Dask scheduler went away, or cancelled the run"
_DASK_LOGGERS = (
    "distributed.client",
    "distributed.batched",
    "distributed.core",
    "tornado.application",
)
# Terminals and SLURM send these signals to all processes, but only the coordinator should react.
_COORDINATOR_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class Executor:
    """The interface through which a campaign runs its jobs.

    Attributes:
        submit: Starts a job. The future gives the job's record, or None if a worker wrote the
            record to the staging file.
        capacity: Returns how many jobs should be in flight at a time.
        call_in_worker: Runs any function in a worker. It is None unless there are workers that see
            this process's files, and only with such workers may a job have a staging file.
    """

    submit: Callable[[Job, StagingFile | None], "Future[Record | None]"]
    capacity: Callable[[], int]
    call_in_worker: Callable[..., "Future[Any]"] | None = None


def wait_for_completed(futures: Iterable["Future[_T]"]) -> list["Future[_T]"]:
    """Waits briefly for a future to complete, and returns all that have, with failed ones last."""
    done = wait(futures, timeout=0.2, return_when=FIRST_COMPLETED).done
    interrupts.checkpoint()
    return sorted(done, key=lambda each: each.cancelled() or bool(each.exception()))


@contextmanager
def in_process() -> Iterator[Executor]:
    """Provides an executor that runs each job at once in this process.

    It uses one BLAS thread, as a worker does, so that the results are the same bit for bit.
    """

    def submit(job: Job, _: StagingFile | None) -> "Future[Record | None]":
        future: Future[Record | None] = Future()
        try:
            future.set_result(interrupts.run_interruptibly(job))
        except Exception as error:
            future.set_exception(error)
        return future

    with limit_to_one_thread():
        try:
            yield Executor(submit, lambda: 1)
        finally:
            clear_caches()


def _initialize_worker(coordinator_pid: int) -> None:
    """Makes a local worker ignore the coordinator's signals, and exit if the coordinator dies."""

    def exit_with_coordinator() -> None:
        while (parent := psutil.Process().parent()) and parent.pid == coordinator_pid:
            time.sleep(0.2)
        os._exit(1)

    for signal_number in _COORDINATOR_SIGNALS:
        signal.signal(signal_number, signal.SIG_IGN)
    threading.Thread(target=exit_with_coordinator, daemon=True).start()


@contextmanager
def _block_signals() -> Iterator[None]:
    """Blocks SIGINT and SIGTERM, so that a new worker cannot get them before it ignores them."""
    with ExitStack() as stack:
        if os.name == "posix":
            old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, _COORDINATOR_SIGNALS)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, old_mask)
        yield


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Provides an executor with a pool of local worker processes.

    The workers are fresh interpreters. They need no `__main__` guard in the user's script, and they
    can run functions that were defined in a notebook.
    """
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_initialize_worker,
        initargs=(os.getpid(),),
        env=_SINGLE_THREAD_ENVIRONMENT,
    )
    expected_versions = package_versions()
    call_in_worker = _block_signals()(pool.submit)

    def submit(job: Job, staging_file: StagingFile | None) -> "Future[Record | None]":
        return call_in_worker(run_in_worker, job, expected_versions, staging_file)

    try:
        yield Executor(submit, lambda: workers + 2, call_in_worker)
    except BrokenExecutor as error:
        raise RunError("a worker process died; if memory ran out, try fewer workers") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _connect_client(distributed: Any, address: str) -> Iterator[Any]:
    """Connects a Dask client to the scheduler at this address.

    Dask's logged tracebacks are suppressed, because the run's own error reports a lost connection.
    """

    def has_no_traceback(entry: logging.LogRecord) -> bool:
        return not entry.exc_info

    connect = partial(
        distributed.Client, address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False
    )
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            logger.addFilter(has_no_traceback)
            stack.callback(logger.removeFilter, has_no_traceback)
        try:
            client = interrupts.run_interruptibly(connect)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        yield stack.enter_context(client)


def _dask_capacity(client: Any) -> Callable[[], int]:
    """Returns a function that gives the cluster's capacity: two jobs for each worker thread."""

    def count_threads() -> int:
        try:
            return int(sum(interrupts.run_interruptibly(client.nthreads).values()))
        except OSError as error:
            raise RunError(_SCHEDULER_LOST) from error

    threads = count_threads()
    counted_at = time.monotonic()
    if not threads:
        warnings.warn("the Dask cluster has no workers yet; waiting", InputWarning, stacklevel=1)

    def capacity() -> int:
        nonlocal threads, counted_at
        if time.monotonic() > counted_at + 2:  # workers come and go
            threads = count_threads()
            counted_at = time.monotonic()
        return 2 * max(threads, 1)

    return capacity


def _shut_down(pool: Any) -> None:
    with suppress(OSError):  # a scheduler that is gone has no jobs to cancel
        pool.shutdown(wait=False)


@contextmanager
def dask_cluster(scheduler: Any) -> Iterator[Executor]:
    """Provides an executor on a Dask cluster, given a client or the address of a scheduler.

    Dask repeats the jobs of a worker that dies.
    """
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_connect_client(distributed, scheduler))
        elif not isinstance(client, distributed.Client):
            raise InputError(
                f"scheduler = {short_repr(scheduler)}: must be an address or a Dask client"
            )
        try:
            pool = client.get_executor(pure=False)
            expected_versions = package_versions()
            stack.callback(_shut_down, pool)
            yield Executor(
                lambda job, _: pool.submit(run_in_worker, job, expected_versions, None),
                _dask_capacity(client),
            )
        except Exception as error:
            is_disconnected = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if is_disconnected or client.status != "running":
                raise RunError(_SCHEDULER_LOST) from error
            raise
