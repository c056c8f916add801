"""Machine code for the few loops in which NumPy's cost for each call would outweigh the work."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # dividing by zero gives infinity
    "fastmath": {"reassoc", "contract"},  # sums may use vector instructions, as those of BLAS do
    "no_cfunc_wrapper": True,
}


def compiled(loop: _Loop) -> _Loop:
    """Has Numba compile the function at its first call, and keep the code for later processes.

    Write plain loops that fill the caller's contiguous arrays: array expressions and allocations
    take several times as long to compile. Use no function or constant of another file, for the kept
    code is renewed only when its own file changes.
    """
    try:
        return cast(_Loop, njit(loop, cache=True, **_OPTIONS))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(_Loop, njit(loop, **_OPTIONS))
