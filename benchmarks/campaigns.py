"""Measures how a run scales with the number of workers and with the number of blocks."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aircomp_sim as ac
from aircomp_sim.campaign.chunks import split_into_chunks
from aircomp_sim.scenario.scenario import plan_of
from benchmarks.measuring import (
    Row,
    measure_peak_memory,
    measure_seconds,
    measure_time_ratio,
    paper_scenario,
)

_RECORD_KEYS = ("channels", "designs", "circuits", "signals", "history", "events")
_RECORD_EVERYTHING = {f"record.{name}": True for name in _RECORD_KEYS}
_NO_RECORDS_LABEL = "no large arrays recorded"
_ALL_RECORDS_LABEL = "everything recorded"


def _measure_coordinator(name: str, scenario: ac.Scenario, output: Path) -> Iterator[Row]:
    """Yields the CPU time of the process that coordinates the workers, and the limit that it sets.

    The number of workers that it can keep busy is a worker's time for a chunk, divided by its own.
    """
    chunk_count = len(list(split_into_chunks(plan_of(scenario).points[0], 0)))
    serial_seconds = measure_seconds(partial(ac.simulate, scenario, output, workers=1, force=True))
    start = time.process_time()
    ac.simulate(scenario, output, workers=2, force=True)
    coordinator_seconds = time.process_time() - start
    chunk_ms = coordinator_seconds / chunk_count * 1e3
    yield Row(f"CPU time of the coordinator for a chunk, {name}", chunk_ms, "{:.1f} ms")
    workers = serial_seconds / coordinator_seconds - 1
    yield Row(f"Workers that the coordinator can keep busy, {name}", workers, "{:.0f}", at_least=10)


def measure_scaling() -> Iterator[Row]:
    """Measures whole runs to disk, including the start of the worker pool and the final merge."""
    with TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        output = folder / "out.h5"
        run = partial(ac.simulate, paper_scenario(6000, 100), output, force=True)
        speedup = measure_time_ratio(partial(run, workers=1), partial(run, workers=2), 3)
        yield Row("Speed of two workers, relative to one", speedup, "{:.2f}×", at_least=1.8)

        yield from _measure_coordinator(_NO_RECORDS_LABEL, paper_scenario(6000, 100), output)
        fully_recorded = paper_scenario(1000, 100, _RECORD_EVERYTHING)
        yield from _measure_coordinator(_ALL_RECORDS_LABEL, fully_recorded, output)

        for name, overrides in (
            (_NO_RECORDS_LABEL, None),
            (_ALL_RECORDS_LABEL, _RECORD_EVERYTHING),
        ):
            short_bytes = measure_peak_memory(paper_scenario(300, 100, overrides), folder, 2)
            long_bytes = measure_peak_memory(paper_scenario(3000, 100, overrides), folder, 2)
            label = f"Peak memory with 10× the blocks, {name}"
            yield Row(label, long_bytes / short_bytes, "{:.2f}×", at_most=1.3)
