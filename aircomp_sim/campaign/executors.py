"""The three places where jobs run: this process, a local pool, or a Dask cluster."""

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
from threadpoolctl import threadpool_limits

from aircomp_sim.campaign.chunk_files import Deposit
from aircomp_sim.campaign.jobs import Job, forget_designs, run_elsewhere
from aircomp_sim.campaign.resuming import versions
from aircomp_sim.core.errors import InputError, InputWarning, RunError, brief, import_extra
from aircomp_sim.host import interrupts
from aircomp_sim.simulation.records import Record

_T = TypeVar("_T")

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CONNECT_SECONDS = 10
_SCHEDULER_LOST = "the Dask scheduler went away, or cancelled the run"
_DASK_LOGGERS = (
    "distributed.client",
    "distributed.batched",
    "distributed.core",
    "tornado.application",
)
_COORDINATORS_SIGNALS = (signal.SIGINT, signal.SIGTERM)  # terminals and SLURM send them to all


@dataclass(frozen=True)
class Executor:
    """Takes jobs, and says how many it should have at a time.

    Attributes:
        call: Runs any function in a worker. It is there only if they see this process's files, and
            only then may a job come with a deposit.
    """

    submit: Callable[[Job, Deposit | None], "Future[Record | None]"]
    capacity: Callable[[], int]
    call: Callable[..., "Future[Any]"] | None = None


def ended(futures: Iterable["Future[_T]"]) -> list["Future[_T]"]:
    """Waits a moment for one to end, and gives all that have; those that failed come last."""
    done = wait(futures, timeout=0.2, return_when=FIRST_COMPLETED).done
    interrupts.checkpoint()
    return sorted(done, key=lambda each: each.cancelled() or bool(each.exception()))


@contextmanager
def in_process() -> Iterator[Executor]:
    """Runs each job at once, with one BLAS thread as a worker would, so the bits are the same."""

    def submit(job: Job, _: Deposit | None) -> "Future[Record | None]":
        future: Future[Record | None] = Future()
        try:
            future.set_result(interrupts.interruptible(job))
        except Exception as error:
            future.set_exception(error)
        return future

    with threadpool_limits(1):
        try:
            yield Executor(submit, lambda: 1)
        finally:
            forget_designs()


def _start_worker(coordinator: int) -> None:
    def end_with_coordinator() -> None:
        while (parent := psutil.Process().parent()) and parent.pid == coordinator:
            time.sleep(0.2)
        os._exit(1)

    for number in _COORDINATORS_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=end_with_coordinator, daemon=True).start()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A worker that starts in here cannot get them before it has come to ignore them."""
    with ExitStack() as stack:
        if os.name == "posix":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, _COORDINATORS_SIGNALS)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Fresh interpreters, which need no `__main__` guard and take a notebook's functions."""
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    expected = versions()
    call = _signals_blocked()(pool.submit)

    def submit(job: Job, deposit: Deposit | None) -> "Future[Record | None]":
        return call(run_elsewhere, job, expected, deposit)

    try:
        yield Executor(submit, lambda: workers + 2, call)
    except BrokenExecutor as error:
        raise RunError("a worker process died; if memory ran out, try fewer workers") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _own_client(distributed: Any, address: str) -> Iterator[Any]:
    """A client that does not log the traceback of a lost connection; the run's error tells it."""

    def has_no_traceback(entry: logging.LogRecord) -> bool:
        return not entry.exc_info

    connect = partial(distributed.Client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            logger.addFilter(has_no_traceback)
            stack.callback(logger.removeFilter, has_no_traceback)
        try:
            client = interrupts.interruptible(connect)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        yield stack.enter_context(client)


def _capacity(client: Any) -> Callable[[], int]:
    def count_threads() -> int:
        try:
            return int(sum(interrupts.interruptible(client.nthreads).values()))
        except OSError as error:
            raise RunError(_SCHEDULER_LOST) from error

    threads = count_threads()
    asked = time.monotonic()
    if not threads:
        warnings.warn("the Dask cluster has no workers yet; waiting", InputWarning, stacklevel=1)

    def capacity() -> int:
        nonlocal threads, asked
        if time.monotonic() > asked + 2:  # workers come and go
            threads = count_threads()
            asked = time.monotonic()
        return 2 * max(threads, 1)

    return capacity


def _shut_down(pool: Any) -> None:
    with suppress(OSError):  # a scheduler that is gone has no jobs to cancel
        pool.shutdown(wait=False)


@contextmanager
def dask_cluster(scheduler: Any) -> Iterator[Executor]:
    """A client or a scheduler's address. Dask repeats the jobs of a worker that dies."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_own_client(distributed, scheduler))
        elif not isinstance(client, distributed.Client):
            raise InputError(f"scheduler = {brief(scheduler)}: must be an address or a Dask client")
        try:
            pool = client.get_executor(pure=False)
            expected = versions()
            stack.callback(_shut_down, pool)
            yield Executor(
                lambda job, _: pool.submit(run_elsewhere, job, expected, None), _capacity(client)
            )
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise RunError(_SCHEDULER_LOST) from error
            raise
