"""Compiles with Numba the few loops in which NumPy's overhead per call would outweigh the work."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

from aircomp_sim.host.interrupts import defer_signals

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

_NUMBA_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # dividing by zero gives infinity
    "fastmath": {"reassoc", "contract"},  # sums may use vector instructions, as those of BLAS do
    "no_cfunc_wrapper": True,
}


class _ErrorTolerantCache(FunctionCache):  # type: ignore[misc]
    """A cache of machine code that treats its own failures as cache misses.

    Numba's own cache raises an exception if a crash has truncated a file, or if the disk is full.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Returns the cached code, or None after emptying a cache that cannot be read."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(loop: _Loop) -> _Loop:
    """Has Numba compile a function at its first call, and cache the code for later processes.

    Write plain loops that fill the caller's contiguous arrays: array expressions and allocations
    take several times as long to compile. Use no function or constant of another file, because the
    cached code is renewed only when the loop's own file changes.

    Pass only arrays and numbers, and return only numbers. Numba converts other objects, such as a
    NumPy `Generator`, by calling Python, and the interpreter crashes if Ctrl-C interrupts that.
    """
    dispatcher = njit(loop, **_NUMBA_OPTIONS)
    if dispatcher is loop:  # NUMBA_DISABLE_JIT is set
        return loop
    # While LLVM compiles or loads a loop, it calls back into Python, where Ctrl-C would be lost.
    dispatcher._compile_for_args = defer_signals()(dispatcher._compile_for_args)
    with suppress(RuntimeError, OSError):  # without a cache folder, each process compiles anew
        dispatcher._cache = _ErrorTolerantCache(loop)  # cache=True would set Numba's own class
    return cast(_Loop, dispatcher)
