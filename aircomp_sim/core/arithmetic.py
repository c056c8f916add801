"""Counts the arithmetic of the access point's controller, in real multiply-adds (MACs).

A routine that a controller would run reports its work with `count_macs`, by a formula that
docs/controller.md states. A complex multiply-add is four real ones. The reports go to the innermost
open `MacCounter`, and are dropped if there is none.
"""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, Self, TypeVar

_Result = TypeVar("_Result")

_open_counter: ContextVar["MacCounter | None"] = ContextVar("MAC counter", default=None)


class MacCounter:
    """Adds up the multiply-adds that are reported within its `with` block.

    An inner counter hides its reports from an outer one. So work that belongs to no coherence
    block, such as the search for a beam sweep's settings, runs in a counter of its own.

    Examples:
        >>> with MacCounter() as counter:
        ...     count_macs(4 * 2 * 64)
        >>> counter.total
        512.0
    """

    def __init__(self) -> None:
        self.total = 0.0

    def __enter__(self) -> Self:
        self._token = _open_counter.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _open_counter.reset(self._token)


def count_macs(macs: float) -> None:
    """Reports this number of real multiply-adds to the open `MacCounter`, if there is one."""
    if counter := _open_counter.get():
        counter.total += macs


def reuse_or_compute(
    cache: dict[Hashable, Any], key: Hashable, compute: Callable[[], _Result]
) -> _Result:
    """Returns `compute()` by way of a cache, and reports its multiply-adds on every call.

    Receivers share designs only to save the simulation's time. Each has a controller of its own,
    so its count must not depend on the other receivers.
    """
    if key not in cache:
        with MacCounter() as counter:
            computed = compute()
        cache[key] = computed, counter.total
    result: _Result = cache[key][0]
    count_macs(cache[key][1])
    return result
