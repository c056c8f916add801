"""How a run scales with workers and with its length."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aircomp_sim as ac
from aircomp_sim.campaign.chunks import split_into_chunks
from aircomp_sim.scenario.scenario import plan_of
from benchmarks.measuring import Row, paper, peak_memory, seconds, time_ratio

_RECORD = ("channels", "designs", "circuits", "signals", "history", "events")
_EVERYTHING = {f"record.{name}": True for name in _RECORD}


def _coordinator(name: str, scenario: ac.Scenario, output: Path) -> Iterator[Row]:
    chunks = len(list(split_into_chunks(plan_of(scenario).points[0], 0)))
    alone = seconds(partial(ac.simulate, scenario, output, workers=1, force=True))
    start = time.process_time()
    ac.simulate(scenario, output, workers=2, force=True)
    own = time.process_time() - start
    yield Row(f"Coordinator's time for a chunk, {name}", own / chunks * 1e3, "{:.1f} ms")
    yield Row(f"Workers that it can feed, {name}", alone / own - 1, "{:.0f}", least=10)


def scaling() -> Iterator[Row]:
    """Whole runs to disk, with the pool's start and the final merge."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        run = partial(ac.simulate, paper(6000, 100), folder / "out.h5", force=True)
        ratio = time_ratio(partial(run, workers=1), partial(run, workers=2), 3)
        yield Row("Speed of two workers against one", ratio, "{:.2f}×", least=1.8)
        yield from _coordinator("no large arrays", paper(6000, 100), folder / "out.h5")
        yield from _coordinator("all recorded", paper(1000, 100, _EVERYTHING), folder / "out.h5")
        for what, overrides in (("no large arrays", None), ("all recorded", _EVERYTHING)):
            small, large = (peak_memory(paper(n, 100, overrides), folder, 2) for n in (300, 3000))
            yield Row(f"Peak memory at 10× the blocks, {what}", large / small, "{:.2f}×", most=1.3)
