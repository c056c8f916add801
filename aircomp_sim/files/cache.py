"""Spares repeated work: keeps what had to be loaded whole, and shares a file that is open."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

from aircomp_sim.host.memory import available_memory

_T = TypeVar("_T")

_ALWAYS_KEPT = 2  # values, such as a real and an imaginary part
_SHARE = 8  # of the free memory, one part in this many


class Cache(Generic[_T]):
    """Beyond its share of the memory, it drops the value that was used longest ago."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[_T, int]] = OrderedDict()
        self._bytes = 0

    @cached_property
    def _budget(self) -> int:
        return available_memory() // _SHARE

    def get(self, key: Hashable, size: int, load: Callable[[], _T]) -> _T:
        """The value for this key, which takes about `size` bytes."""
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key][0]
        while len(self._kept) >= _ALWAYS_KEPT and self._bytes + size > self._budget:
            self._bytes -= self._kept.popitem(last=False)[1][1]
        self._kept[key] = (value := load()), size
        self._bytes += size
        return value


class Shared(threading.local, Generic[_T]):
    """Opens a file, unless this thread is within another call for it: cells need not each do so."""

    def __init__(self, open: Callable[[Path], AbstractContextManager[_T]]) -> None:
        self._open = open
        self._files = dict[Path, _T]()

    @contextmanager
    def __call__(self, path: Path) -> Iterator[_T]:
        if path in self._files:
            yield self._files[path]
            return
        with self._open(path) as file:
            self._files[path] = file
            try:
                yield file
            finally:
                del self._files[path]
