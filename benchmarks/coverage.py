"""Measures how often the 95% confidence interval contains the true mean MSE (its coverage).

The coverage is counted over many seeds, for runs of a fixed length and for runs that stop early.
The first blocks of a run equal a shorter run bit for bit, so each seed is simulated only once.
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

_Run = list[BlockSeries]
"""The MSE of each receiver in the run of one seed."""

_SEEDS = range(1000, 1400)
_BLOCKS = 500
_FIXED_LENGTHS = (10, 30, 100, _BLOCKS)
# The pairs of run.min_blocks and run.target_interval_db.
_STOPPING_RULES = list(product((2, 30), (0.25, 0.5, 1, 2, 5)))
# This solver's MSE has a heavy tail from deep fades, which is the hard case for an interval.
_CENTROID = {"type": "digital", "solver": "centroid"}
_LINK = {
    "system": {"devices": 4, "device_antennas": 2, "ap_antennas": 8, "streams": 1, "snr_db": 10},
    "run": {"blocks": _BLOCKS, "slots_per_block": 20},
    "receivers": {"digital": _CENTROID},
}
_INFINITE_MEAN = "N = L, where the mean MSE is infinite"  # the only case without a target
# The keys of each case. A number stands for a channel file with that correlation between blocks.
_CASES: dict[str, dict[str, Any] | float] = {
    "the `fast` solver": {"receivers": {"digital": {}, "rival": _CENTROID}},
    "independent blocks": {},
    "a Doppler period of 4 blocks": {"channel.doppler_hz": 125},
    "dropouts that last 5 blocks": {"devices.dropout_probability": 0.3},
    "a channel file of independent blocks": 0.0,
    "a channel file with a correlation of 0.9 between blocks": 0.9,
    _INFINITE_MEAN: {"system.streams": 2},
}


def _write_channel_file(path: Path, correlation: float, seed: int) -> dict[str, Any]:
    """Writes Rayleigh channels from an AR(1) process, and returns the keys that read them."""
    white = complex_normal(keyed_rng(seed, "benchmark"), (2 * _BLOCKS, 4, 8, 2))
    filtered = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, 0)
    np.save(path, filtered[_BLOCKS:])  # the first half holds the filter's transient
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    return {"channel": {"model": "file", "path": str(path), "axes": axes, "normalize": "none"}}


def _simulate_seed(case: dict[str, Any] | float, seed: int) -> _Run:
    """Simulates all blocks of one of `_CASES` with this seed."""
    with TemporaryDirectory() as folder:
        if isinstance(case, dict):
            keys = case
        else:
            keys = _write_channel_file(Path(folder, "h.npy"), case, seed)
        results = ac.simulate(ac.Scenario(_LINK, keys | {"seed": seed}), workers=1, progress=False)
    arrays = (results[name][0] for name in ("mse_empirical", "data_slots", "mse_analytic"))
    span = results.attributes("points/0")["correlation_blocks"]
    return [
        BlockSeries(empirical, slots, analytic, span, _BLOCKS)
        for empirical, slots, analytic in zip(*arrays, strict=True)
    ]


def _truncate(series: BlockSeries, blocks: int) -> BlockSeries:
    """Returns the series of a run that ended after this number of blocks."""
    values = series.values[:blocks]
    slots = series.slots[:blocks]
    analytic = series.analytic[:blocks]
    return BlockSeries(values, slots, analytic, series.min_span, blocks)


def _find_stopping_lengths(run: _Run) -> list[int]:
    """Returns the run's length in blocks under each of `_STOPPING_RULES`.

    The first receiver's interval decides when the run stops.
    """
    series_at_check = {}
    blocks = 2
    while blocks < _BLOCKS:
        series_at_check[blocks] = _truncate(run[0], blocks)
        blocks = next_stopping_check(blocks)

    def find_length(min_blocks: int, target_db: float) -> int:
        for length, series in series_at_check.items():
            if length >= min_blocks and series.meets_target(target_db):
                return length
        return _BLOCKS

    return [find_length(*rule) for rule in _STOPPING_RULES]


def _estimate_db(run: _Run, blocks: int) -> tuple[float, float]:
    """Returns one receiver's mean MSE, or the difference of two, and its interval, both in dB."""
    first, *others = (_truncate(series, blocks) for series in run)
    if others:
        return difference_db(first, *others)
    return 10 * np.log10(first.mean), first.interval_db


def _pooled_mean_db(seeds: Sequence[BlockSeries]) -> float:
    """Returns one receiver's mean MSE over the blocks of all seeds, in dB."""
    slots = [series.slots.sum() for series in seeds]
    return 10 * np.log10(np.average([series.mean for series in seeds], weights=slots))


def _count_coverage(
    name: str, runs: list[_Run], stopping_lengths: list[list[int]]
) -> Iterator[Row]:
    """Yields the lowest coverage among the fixed lengths, and among the stopping rules.

    The mean over the blocks of all seeds stands in for the true mean.

    Args:
        name: The description of the case.
        runs: The run of each seed, with one receiver, or with two for their paired difference.
        stopping_lengths: `[seed, stopping rule]`, the number of blocks after which the run stops.
    """
    means_db = [_pooled_mean_db(seeds) for seeds in zip(*runs, strict=True)]
    true_db = means_db[0] - sum(means_db[1:])

    def coverage(lengths: Sequence[int]) -> float:
        """Returns the coverage among the runs that give an interval, or NaN if none does."""
        estimates_db, intervals_db = np.array(list(map(_estimate_db, runs, lengths))).T
        hits = (np.abs(estimates_db - true_db) <= intervals_db)[np.isfinite(intervals_db)]
        return float(hits.mean()) if hits.size else np.nan

    lengths_by_ending: dict[str, Sequence[Sequence[int]]] = {
        "fixed length": [_FIXED_LENGTHS] * len(runs),
        "rule for stopping early": stopping_lengths,
    }
    target = -np.inf if name == _INFINITE_MEAN else 0.9
    for ending, lengths in lengths_by_ending.items():
        worst = np.nanmin(list(map(coverage, zip(*lengths, strict=True))))
        yield Row(f"Coverage with {name}, for the worst {ending}", worst, "{:.0%}", at_least=target)


def measure_coverage() -> Iterator[Row]:
    """Yields the coverage in each case, and that of the paired difference of two receivers."""
    with ProcessPoolExecutor() as pool:
        for name, case in _CASES.items():
            runs = list(pool.map(partial(_simulate_seed, case), _SEEDS))
            stopping_lengths = list(pool.map(_find_stopping_lengths, runs))
            yield from _count_coverage(name, [run[:1] for run in runs], stopping_lengths)
            if len(runs[0]) > 1:
                difference = f"the paired difference of {name} from `centroid`"
                yield from _count_coverage(difference, runs, stopping_lengths)
