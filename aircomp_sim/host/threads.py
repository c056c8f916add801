"""Limits the linear algebra libraries to one thread."""

from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from aircomp_sim.host.interrupts import defer_signals


def limit_to_one_thread() -> Any:
    """Sets the limit at once, and returns a context manager that lifts it again.

    The limit reaches only libraries that are already loaded. SciPy has a BLAS of its own, which it
    loads with `scipy.linalg` at the first use, so that is imported here. Every run also needs
    `scipy.special`.
    """
    with defer_signals():  # An import that Ctrl-C cuts short can leave the module broken.
        import_module("scipy.linalg")
        import_module("scipy.special")
    return threadpool_limits(1)
