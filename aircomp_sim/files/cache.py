"""Avoids repeated work on files: caches arrays that were loaded whole, and shares open files."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

from aircomp_sim.host.memory import available_memory

_T = TypeVar("_T")

_MIN_CACHED_VALUES = 2  # kept whatever their size, such as a real and an imaginary part
_MEMORY_DIVISOR = 8  # A cache may fill the free memory divided by this.


class LruCache(Generic[_T]):
    """A cache that drops the least recently used (LRU) values when it exceeds its memory budget."""

    def __init__(self) -> None:
        self._values_and_sizes: OrderedDict[Hashable, tuple[_T, int]] = OrderedDict()
        self._used_bytes = 0

    @cached_property
    def _budget_bytes(self) -> int:
        return available_memory() // _MEMORY_DIVISOR

    def get(self, key: Hashable, size: int, load: Callable[[], _T]) -> _T:
        """Returns the value for `key`, from `load` if need be. It takes about `size` bytes."""
        cached = self._values_and_sizes
        if key in cached:
            cached.move_to_end(key)
            return cached[key][0]
        while len(cached) >= _MIN_CACHED_VALUES and self._used_bytes + size > self._budget_bytes:
            # The dropped value gets no name, so that its memory is free before the next is loaded.
            self._used_bytes -= cached.popitem(last=False)[1][1]
        value = load()
        cached[key] = value, size
        self._used_bytes += size
        return value


class SharedOpener(threading.local, Generic[_T]):
    """Wraps a function that opens a file, so that nested calls in a thread share one open file.

    The many cells of a cell array can then be read without opening the file again for each.
    """

    def __init__(self, open: Callable[[Path], AbstractContextManager[_T]]) -> None:
        self._open = open
        self._open_files = dict[Path, _T]()

    @contextmanager
    def __call__(self, path: Path) -> Iterator[_T]:
        """Yields the open file. The outermost call for a path opens and closes it."""
        if path in self._open_files:
            yield self._open_files[path]
            return
        with self._open(path) as file:
            self._open_files[path] = file
            try:
                yield file
            finally:
                del self._open_files[path]
