"""Gaussian sequences that can be read at any index, in a time that does not depend on the index.

A sequence is generated in *pages* of consecutive indices, each from its own random generator. So a
value depends only on the seed and its index. Negative indices stand for the time before the run.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from aircomp_sim.core.arrays import Integers, Real, keyed_rng

PAGE = 128
"""The number of indices in a page."""

CACHED_PAGES = 24
"""The most pages that a `WienerProcess` keeps."""

_LEVELS = 8  # PAGE ** _LEVELS is beyond the last slot that the simulation's clock can count


def read_pages(get_page: Callable[[int], Real], indices: Integers) -> Real:
    """Returns a sequence's values `[index, ...]`, given the function that returns one page.

    The `indices` must be in ascending order.
    """
    pages, rows = np.divmod(indices, PAGE)
    if pages[0] == pages[-1]:
        return get_page(int(pages[0]))[rows]
    distinct_pages, starts = np.unique(pages, return_index=True)
    rows_by_page = zip(distinct_pages.tolist(), np.split(rows, starts[1:]), strict=True)
    return np.concatenate([get_page(page)[page_rows] for page, page_rows in rows_by_page])


def build_white_noise(seed: int, purpose: str, devices: int) -> Callable[[int], Real]:
    """Returns the function that gives a page `[index, device]` of independent N(0, 1) values."""

    @lru_cache(maxsize=4)
    def draw_page(page: int) -> Real:
        return keyed_rng(seed, purpose, page).standard_normal((PAGE, devices))

    return draw_page


class WienerProcess:
    """A Gaussian random walk for each device, which is 0 at index 0 and has steps of variance 1.

    This is Lévy's construction. The top level draws the walk at very distant indices. Each page of
    a lower level fills in one step of the level above it, as a Brownian bridge.
    """

    def __init__(self, seed: int, purpose: str, devices: int) -> None:
        self._seed = seed
        self._purpose = purpose
        self._devices = devices
        self._pages: dict[tuple[int, int], Real] = {}  # the most recently used comes last

    def _draw_page(self, level: int, page: int) -> Real:
        """Returns the walk `[PAGE + 1, device]` at indices that lie PAGE ** level apart."""
        rng = keyed_rng(self._seed, self._purpose, level, page)
        walk = np.zeros((PAGE + 1, self._devices))
        np.cumsum(rng.normal(0, PAGE ** (level / 2), (PAGE, self._devices)), 0, out=walk[1:])
        if level == _LEVELS - 1:  # Its page 0 starts at index 0, and its page -1 ends there.
            return walk if page == 0 else walk - walk[-1]
        parent_page, step = divmod(page, PAGE)
        first, last = self._get_page(level + 1, parent_page)[step : step + 2]
        fractions = np.arange(PAGE + 1)[:, None] / PAGE
        return (walk - fractions * walk[-1]) + (1 - fractions) * first + fractions * last

    def _get_page(self, level: int, page: int) -> Real:
        """Returns the result of `_draw_page`, from the cache if it is there."""
        walk = self._pages.pop((level, page), None)
        if walk is None:
            walk = self._draw_page(level, page)
        self._pages[level, page] = walk
        if len(self._pages) > CACHED_PAGES:
            del self._pages[next(iter(self._pages))]
        return walk

    def at(self, indices: Integers) -> Real:
        """Returns the walk `[index, device]` at indices in ascending order."""
        return read_pages(lambda page: self._get_page(0, page), indices)
