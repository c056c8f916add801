"""Limits the linear algebra libraries to one thread.

Signals are deferred around every call to threadpoolctl. It takes a lock that Ctrl-C could leave
held, and the next call in that process would then wait for ever.
"""

from importlib import import_module

from threadpoolctl import threadpool_limits

from aircomp_sim.host.interrupts import defer_signals


class ThreadLimit:
    """A limit of one thread that is in force. As a context manager, it ends with the context."""

    def __init__(self) -> None:
        with defer_signals():
            self._limits = threadpool_limits(1)

    def __enter__(self) -> None:
        with defer_signals():
            self._limits.__enter__()

    def __exit__(self, *exception: object) -> None:
        with defer_signals():
            self._limits.__exit__(*exception)


def limit_to_one_thread() -> ThreadLimit:
    """Sets the limit at once, and returns a context manager that lifts it again.

    The limit reaches only libraries that are already loaded. SciPy has a BLAS of its own, which it
    loads with `scipy.linalg` at the first use, so that is imported here. Every run also needs
    `scipy.special`.
    """
    with defer_signals():  # An import that Ctrl-C cuts short can leave the module broken.
        import_module("scipy.linalg")
        import_module("scipy.special")
    return ThreadLimit()
