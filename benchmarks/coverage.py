"""How often the 95% interval holds the true mean, over many seeds and every way of stopping.

The first blocks of a run have the same bits as a shorter run, so each seed is simulated once.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.signal import lfilter

import aircomp_sim as ac
from aircomp_sim.campaign.tracking import next_look
from aircomp_sim.core.arrays import complex_normal, stream
from aircomp_sim.results.intervals import Series
from benchmarks.measuring import Row

_SEEDS, _BLOCKS = range(1000, 1400), 500
_LENGTHS = (30, 100, _BLOCKS)
_STOPS = list(product((2, 30), (0.25, 0.5, 1, 2, 5)))  # run.min_blocks, run.target_interval_db
_LINK = {
    "system": {"devices": 4, "device_antennas": 2, "ap_antennas": 8, "streams": 1, "snr_db": 10},
    "run": {"blocks": _BLOCKS, "slots_per_block": 20},
    "receivers": {"digital": {"solver": "centroid"}},  # its deep fades make the task hard
}
# The keys of each case. A number stands for a channel file with that correlation between blocks.
_CASES: dict[str, dict[str, Any] | float] = {
    "the `fast` solver": {"receivers.digital.solver": "fast"},
    "independent blocks": {},
    "a Doppler period of 4 blocks": {"channel.doppler_hz": 125},
    "absences of 5 blocks": {"devices.dropout_probability": 0.3},
    "a file of independent blocks": 0.0,
    "a file with a correlation of 0.9": 0.9,
    "N = L, whose mean is infinite": {"system.streams": 2},
}


def _file(path: Path, correlation: float, seed: int) -> dict[str, Any]:
    white = complex_normal(stream(seed, "benchmark"), (2 * _BLOCKS, 4, 8, 2))
    np.save(path, lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, 0)[_BLOCKS:])
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    return {"channel": {"model": "file", "path": str(path), "axes": axes, "normalize": "none"}}


def _endings(case: dict[str, Any] | float, seed: int) -> list[Series]:
    """One seed at each fixed length, and then at each early stop."""
    with TemporaryDirectory() as folder:
        keys = case if isinstance(case, dict) else _file(Path(folder, "h.npy"), case, seed)
        results = ac.simulate(ac.Scenario(_LINK, keys | {"seed": seed}), workers=1, progress=False)
    arrays = [results[name][0, 0] for name in ("mse_empirical", "data_slots", "mse_analytic")]
    span = results.attributes("points/0")["correlation_blocks"]

    def first(blocks: int) -> Series:
        values, slots, analytic = (array[:blocks] for array in arrays)
        return Series(values, slots, analytic, span, blocks)

    looks, blocks = [], 2
    while blocks < _BLOCKS:
        looks.append(first(blocks))
        blocks = next_look(blocks)
    stops = (
        next((s for s in looks if len(s.values) >= least and s.is_within(target)), first(_BLOCKS))
        for least, target in _STOPS
    )
    return [*map(first, _LENGTHS), *stops]


def _coverage(runs: Sequence[Series], truth: float) -> float:
    """Among the runs that give an interval; NaN if none does."""
    given = [each for each in runs if np.isfinite(each.interval_db)]
    hits = [abs(10 * np.log10(each.mean / truth)) <= each.interval_db for each in given]
    return float(np.mean(hits)) if given else np.nan


def intervals() -> Iterator[Row]:
    """The true mean is taken to be that of all seeds' blocks together."""
    with ProcessPoolExecutor() as pool:
        for name, case in _CASES.items():
            endings = list(zip(*pool.map(partial(_endings, case), _SEEDS), strict=True))
            whole = endings[len(_LENGTHS) - 1]
            truth = np.average([s.mean for s in whole], weights=[s.slots.sum() for s in whole])
            shares = [_coverage(runs, truth) for runs in endings]
            least = -np.inf if "infinite" in name else 0.9
            ways = {"fixed length": shares[: len(_LENGTHS)], "early stop": shares[len(_LENGTHS) :]}
            for way, found in ways.items():
                yield Row(f"Coverage with {name}, worst {way}", np.nanmin(found), "{:.0%}", least)
