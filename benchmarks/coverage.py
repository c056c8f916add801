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
from aircomp_sim.campaign.tracking import next_stopping_check
from aircomp_sim.core.arrays import complex_normal, keyed_rng
from aircomp_sim.results.intervals import BlockSeries, difference_db
from benchmarks.measuring import Row

_SEEDS = range(1000, 1400)
_BLOCKS = 500
_LENGTHS = (10, 30, 100, _BLOCKS)
_STOPS = list(product((2, 30), (0.25, 0.5, 1, 2, 5)))  # run.min_blocks, run.target_interval_db
_CENTROID = {"type": "digital", "solver": "centroid"}  # its deep fades make the task hard
_LINK = {
    "system": {"devices": 4, "device_antennas": 2, "ap_antennas": 8, "streams": 1, "snr_db": 10},
    "run": {"blocks": _BLOCKS, "slots_per_block": 20},
    "receivers": {"digital": _CENTROID},
}
# The keys of each case. A number stands for a channel file with that correlation between blocks.
_CASES: dict[str, dict[str, Any] | float] = {
    "the `fast` solver": {"receivers": {"digital": {}, "rival": _CENTROID}},
    "independent blocks": {},
    "a Doppler period of 4 blocks": {"channel.doppler_hz": 125},
    "absences of 5 blocks": {"devices.dropout_probability": 0.3},
    "a file of independent blocks": 0.0,
    "a file with a correlation of 0.9": 0.9,
    "N = L, whose mean is infinite": {"system.streams": 2},
}


def _file(path: Path, correlation: float, seed: int) -> dict[str, Any]:
    white = complex_normal(keyed_rng(seed, "benchmark"), (2 * _BLOCKS, 4, 8, 2))
    np.save(path, lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, 0)[_BLOCKS:])
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    return {"channel": {"model": "file", "path": str(path), "axes": axes, "normalize": "none"}}


def _blocks(case: dict[str, Any] | float, seed: int) -> list[BlockSeries]:
    """The whole run of each receiver."""
    with TemporaryDirectory() as folder:
        keys = case if isinstance(case, dict) else _file(Path(folder, "h.npy"), case, seed)
        results = ac.simulate(ac.Scenario(_LINK, keys | {"seed": seed}), workers=1, progress=False)
    arrays = (results[name][0] for name in ("mse_empirical", "data_slots", "mse_analytic"))
    span = results.attributes("points/0")["correlation_blocks"]
    return [BlockSeries(v, s, a, span, _BLOCKS) for v, s, a in zip(*arrays, strict=True)]


def _first(whole: BlockSeries, blocks: int) -> BlockSeries:
    values, slots, analytic = (x[:blocks] for x in (whole.values, whole.slots, whole.analytic))
    return BlockSeries(values, slots, analytic, whole.min_span, blocks)


def _stops(run: list[BlockSeries]) -> list[int]:
    """The length at each early stop, which the first receiver decides."""
    looks = {}
    blocks = 2
    while blocks < _BLOCKS:
        looks[blocks] = _first(run[0], blocks)
        blocks = next_stopping_check(blocks)
    return [
        next((n for n, s in looks.items() if n >= least and s.meets_target(target)), _BLOCKS)
        for least, target in _STOPS
    ]


def _estimate(run: list[BlockSeries], blocks: int) -> tuple[float, float]:
    """One receiver's mean or the difference of two, in dB, with its interval."""
    first, *others = (_first(each, blocks) for each in run)
    if others:
        return difference_db(first, *others)
    return 10 * np.log10(first.mean), first.interval_db


def _rows(name: str, runs: list[list[BlockSeries]], stops: list[list[int]]) -> Iterator[Row]:
    """The truth is taken to be the mean of all seeds' blocks together."""
    means = [
        10 * np.log10(np.average([s.mean for s in own], weights=[s.slots.sum() for s in own]))
        for own in zip(*runs, strict=True)
    ]
    truth = means[0] - sum(means[1:])

    def coverage(lengths: Sequence[int]) -> float:
        """Among the runs that give an interval; NaN if none does."""
        found, interval = np.array(list(map(_estimate, runs, lengths))).T
        hits = (np.abs(found - truth) <= interval)[np.isfinite(interval)]
        return float(hits.mean()) if hits.size else np.nan

    ways = {"fixed length": [_LENGTHS] * len(runs), "early stop": stops}
    for way, lengths in ways.items():
        worst = np.nanmin(list(map(coverage, zip(*lengths, strict=True))))
        least = -np.inf if "infinite" in name else 0.9
        yield Row(f"Coverage with {name}, worst {way}", worst, "{:.0%}", least)


def intervals() -> Iterator[Row]:
    with ProcessPoolExecutor() as pool:
        for name, case in _CASES.items():
            runs = list(pool.map(partial(_blocks, case), _SEEDS))
            stops = list(pool.map(_stops, runs))
            yield from _rows(name, [run[:1] for run in runs], stops)
            if len(runs[0]) > 1:
                yield from _rows("its paired difference from `centroid`", runs, stops)
