"""Measures the time and memory of `Link.aggregate`, for 20 devices with a million entries each."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

import aircomp_sim as ac
from benchmarks.measuring import K, L, Row, measure_time_ratio, paper_scenario

_ENTRIES = 1_000_000
_TOTAL_SLOTS = _ENTRIES // (2 * L)  # a slot carries L complex symbols, and so 2 L real entries


def _measure_models() -> Iterator[Row]:
    """Compares the time for a model of 200 arrays with that for the same entries in one vector."""
    rng = np.random.default_rng(0)
    # The mean entries in an array, the slots in a block, and the largest acceptable time ratio.
    cases = (50, 100, 1.5), (5000, 100, 1.5), (5000, _TOTAL_SLOTS, 1.5), (50, _TOTAL_SLOTS, np.inf)
    for entries, slots, max_ratio in cases:
        sizes = rng.integers(entries // 5, 2 * entries - entries // 5, 200)
        vectors = rng.standard_normal((K, sizes.sum()), np.float32)
        models = [dict(enumerate(np.split(vector, sizes.cumsum()[:-1]))) for vector in vectors]
        link = ac.Link(paper_scenario(1, slots))
        send_models = partial(link.aggregate, models)
        send_vectors = partial(link.aggregate, vectors)
        label = (
            f"Time for 200 arrays of about {entries} entries, relative to one vector, "
            f"in blocks of {slots} slots"
        )
        ratio = measure_time_ratio(send_models, send_vectors, 3)
        yield Row(label, ratio, "{:.2f}×", at_most=max_ratio)


def measure_speed_and_memory() -> Iterator[Row]:
    """Compares `Link` with a run of as many Gaussian symbols, and its memory with its input's."""
    rng = np.random.default_rng(0)
    common_part = rng.standard_normal(_ENTRIES, np.float32)
    vectors = common_part + rng.standard_normal((K, _ENTRIES), np.float32)
    for name, slots, repeats in (("one block", _TOTAL_SLOTS, 9), ("blocks of 100 slots", 100, 3)):
        scenario = paper_scenario(_TOTAL_SLOTS // slots, slots)
        send_vectors = partial(ac.Link(scenario).aggregate, vectors)
        send_gaussian = partial(ac.simulate, scenario, workers=1)
        ratio = measure_time_ratio(send_vectors, send_gaussian, repeats)
        label = f"Time of `Link`, relative to a run of as many Gaussian symbols, in {name}"
        yield Row(label, ratio, "{:.2f}×", at_most=2)

    tracemalloc.start()
    ac.Link(paper_scenario(1, _TOTAL_SLOTS)).aggregate(vectors)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    label = "Peak memory of `Link` and its input, relative to the input alone"
    yield Row(label, 1 + peak_bytes / vectors.nbytes, "{:.2f}×", at_most=3)
    yield from _measure_models()
