"""The three places where jobs run: this process, a local pool, or a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import loky
import psutil
from threadpoolctl import threadpool_limits

from aircomp_sim.campaign.jobs import Job, forget_designs, run_elsewhere
from aircomp_sim.campaign.resuming import versions
from aircomp_sim.core.errors import InputError, InputWarning, RunError, brief, import_extra
from aircomp_sim.results.records import Record

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Executor:
    """Takes jobs, and says how many it should have at a time."""

    submit: Callable[[Job], "Future[Record]"]
    capacity: Callable[[], int]


@contextmanager
def in_process() -> Iterator[Executor]:
    """Runs each job at once, with one BLAS thread as a worker would, so the bits are the same."""

    def submit(job: Job) -> "Future[Record]":
        future: Future[Record] = Future()
        try:
            future.set_result(job())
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

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the coordinator's to handle
    threading.Thread(target=end_with_coordinator, daemon=True).start()


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Fresh interpreters, which need no `__main__` guard and take a notebook's functions."""
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    expected = versions()
    try:
        yield Executor(lambda job: pool.submit(run_elsewhere, job, expected), lambda: workers + 2)
    except BrokenExecutor as error:
        raise RunError("a worker process died; if memory ran out, try fewer workers") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def dask_cluster(scheduler: Any) -> Iterator[Executor]:
    """A client or a scheduler's address. Dask repeats the jobs of a worker that dies."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
            stack.enter_context(client)
        elif not isinstance(client, distributed.Client):
            raise InputError(f"scheduler = {brief(scheduler)}: must be an address or a Dask client")
        pool, expected = client.get_executor(pure=False), versions()
        stack.callback(pool.shutdown, wait=False)
        threads, asked = sum(client.nthreads().values()), time.monotonic()
        if not threads:
            warnings.warn(
                "the Dask cluster has no workers yet; waiting", InputWarning, stacklevel=1
            )

        def capacity() -> int:
            nonlocal threads, asked
            if time.monotonic() > asked + 2:  # workers come and go
                threads, asked = sum(client.nthreads().values()), time.monotonic()
            return 2 * max(threads, 1)

        try:
            yield Executor(lambda job: pool.submit(run_elsewhere, job, expected), capacity)
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise RunError("the Dask scheduler went away, or cancelled the run") from error
            raise
