"""What the event model adds to the work that no simulator can avoid."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Complex, complex_normal, hstack_matrices, keyed_rng
from aircomp_sim.model import end_to_end_gains, error_covariance, noise_covariance
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.records import PIECE, Chunk
from benchmarks.measuring import (
    NOISE,
    POWER,
    SEED,
    K,
    L,
    M,
    N,
    Row,
    on_one_worker,
    paper,
    seconds,
    time_ratio,
)
from benchmarks.solvers import plain_algorithm_1

Action = Callable[[], object]

_LONG = 500_000
_BLOCKS = 200


def _design(H: Complex) -> ac.Design:
    """From the scenario's own start, since another takes another number of iterations."""
    return ac.design(H, L, POWER, NOISE, seed=SEED)


def _only_draw(slots: int = _LONG) -> None:
    rng = np.random.default_rng(0)
    for _ in range(slots // 500):
        rng.standard_normal((500, 2 * (K * L + M)))


def _bare_loop(blocks: int, slots: int) -> None:
    """The same draws and sums for the ideal link, with no events and no room for impairments."""
    averaging = np.tile(np.eye(L, dtype=complex) / K, (K, 1))
    for block in range(blocks):
        H = complex_normal(keyed_rng(SEED, "fading", block), (K, M, N))
        design = _design(H)
        F = ac.synthesize(design.aggregation).aggregation
        R = error_covariance(
            end_to_end_gains(F, design.precoders, H), noise_covariance(F, NOISE, 0.0)
        )
        np.array([R, R @ R, R @ R @ R]).trace(axis1=1, axis2=2)
        through = (F @ hstack_matrices(H @ design.precoders)).T / 2
        for piece, start in enumerate(range(0, slots, PIECE)):
            count = min(PIECE, slots - start)
            symbols = complex_normal(keyed_rng(SEED, "symbols", block, piece), (count, K * L))
            noise = complex_normal(keyed_rng(SEED, "noise", block, piece), (count, M), NOISE)
            (np.abs((symbols @ through + noise @ F.T) / (2 * K) - symbols @ averaging) ** 2).sum(1)


def _excess(ours: Action, least: Action, yardstick: Action, rounds: int, each: int = 1) -> float:
    """The time that `ours` takes beyond `least`, over that of code that never gets faster."""

    def one_round() -> float:
        beyond = np.median([seconds(ours) - seconds(least) for _ in range(each)])
        return float(beyond / seconds(yardstick))

    return float(np.median([one_round() for _ in range(rounds)]))


def _events_and_bare_loop(blocks: int, slots: int) -> tuple[Action, Action]:
    point = plan_of(paper(blocks, slots)).points[0]
    channel = point.channel.build(point.link_parameters, {})
    events = partial(run_chunk, point, Chunk(0, range(blocks), range(slots)), channel)
    return events, partial(_bare_loop, blocks, slots)


def _overheads() -> Iterator[Row]:
    channels = ac.simulate(paper(_BLOCKS, 1, {"record.channels": True}))["points/0/channel"][:]
    plain = partial(plain_algorithm_1, channels[0])
    run = on_one_worker(paper(_BLOCKS, 100))
    excess = _excess(run, lambda: [_design(H) for H in channels], plain, 9) / _BLOCKS
    measure = "A block of 100 slots beyond its design, against a plain Algorithm 1"
    yield Row(measure, excess, "{:.2%}", most=0.002)
    excess = _excess(*_events_and_bare_loop(10, 100), plain, 9, 11) / 10
    measure = "The event model beyond a bare loop in such a block, against the same"
    yield Row(measure, excess, "{:.3%}", most=0.0006)
    excess = _excess(*_events_and_bare_loop(1, 30_000), partial(_only_draw, 30_000), 101)
    measure = "The event model beyond a bare loop in a long block, against drawing its normals"
    yield Row(measure, excess, "{:.1%}", most=0.05)


def speed() -> Iterator[Row]:
    """Whole runs in memory with their results file, then the event model alone."""
    long = on_one_worker(paper(1, _LONG))
    long()  # the first run may have to compile
    yield Row("Slots a second in a long block", _LONG / seconds(long), "{:,.0f}")
    yield Row("That against only drawing its normals", time_ratio(_only_draw, long), "{:.0%}", 0.6)
    yield from _overheads()
    for hz, slots, most in ((10, 40_000, 5), (300, 8000, 50)):
        moving, still = (
            on_one_worker(paper(1, slots, {"channel.doppler_hz": each})) for each in (hz, 0)
        )
        yield Row(f"Slots a second at {hz} Hz", slots / seconds(moving), "{:,.0f}")
        yield Row(
            "That time against a still channel", time_ratio(moving, still), "{:.1f}×", most=most
        )
    names = ("milac", "digital", "hybrid")
    alone = [on_one_worker(paper(_BLOCKS // 2, 100, {"receivers": {name: {}}})) for name in names]
    together = on_one_worker(paper(_BLOCKS // 2, 100, {"receivers": {name: {} for name in names}}))
    ratio = time_ratio(together, lambda: [run() for run in alone], 5)
    yield Row("Time of the three receivers together against one by one", ratio, "{:.2f}×", most=0.7)
