"""What a call to `Link.aggregate` costs, for 20 devices with a million entries each."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

import aircomp_sim as ac
from benchmarks.measuring import K, L, Row, paper, time_ratio

_ENTRIES = 1_000_000
_SLOTS = _ENTRIES // (2 * L)


def _models() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    cases = (50, 100, 1.5), (5000, 100, 1.5), (5000, _SLOTS, 1.5), (50, _SLOTS, np.inf)
    for entries, slots, most in cases:
        sizes = rng.integers(entries // 5, 2 * entries - entries // 5, 200)
        X = rng.standard_normal((K, sizes.sum()), np.float32)
        models = [dict(enumerate(np.split(each, sizes.cumsum()[:-1]))) for each in X]
        link = ac.Link(paper(1, slots))
        ratio = time_ratio(partial(link.aggregate, models), partial(link.aggregate, X), 3)
        measure = f"200 arrays of about {entries} entries against one vector, {slots}-slot blocks"
        yield Row(measure, ratio, "{:.2f}×", most=most)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal(_ENTRIES, np.float32) + rng.standard_normal((K, _ENTRIES), np.float32)
    for name, slots in (("one block", _SLOTS), ("blocks of 100 slots", 100)):
        scenario = paper(_SLOTS // slots, slots)
        call = partial(ac.Link(scenario).aggregate, X)
        ratio = time_ratio(call, partial(ac.simulate, scenario, workers=1), 9 if slots > 100 else 3)
        yield Row(f"Time against as many Gaussian slots, {name}", ratio, "{:.2f}×", most=2)
    tracemalloc.start()
    ac.Link(paper(1, _SLOTS)).aggregate(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row("Peak memory, the input included, against it", 1 + peak / X.nbytes, "{:.2f}×", most=3)
    yield from _models()
