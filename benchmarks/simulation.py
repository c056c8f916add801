"""What the event model adds to the work that no simulator can avoid."""

from collections.abc import Callable, Iterator

import numpy as np

import aircomp_sim as ac
from aircomp_sim.arrays import complex_normal, side_by_side
from aircomp_sim.model import mse
from benchmarks.measuring import NOISE, POWER, K, L, M, Row, paper, seconds, time_ratio

_LONG = 500_000
_BLOCKS = 200


def _run(scenario: ac.Scenario) -> Callable[[], object]:
    return lambda: ac.simulate(scenario, workers=1)


def _only_draw() -> None:
    rng = np.random.default_rng(0)
    for _ in range(_LONG // 500):
        rng.standard_normal((500, 2 * (K * L + M)))


def _bare_loop(channels: np.ndarray, slots: int) -> None:
    """The ideal link alone: no events, no provision for impairments, and no results file."""
    rng = np.random.Generator(np.random.SFC64(0))
    averaging = np.tile(np.eye(L, dtype=complex) / K, (K, 1))
    for H in channels:
        complex_normal(rng, H.shape)
        design = ac.design(H, L, POWER, NOISE)
        F = ac.synthesize(design.aggregation).aggregation
        mse(F, design.precoders, H, NOISE)
        through = side_by_side(H @ design.precoders).T / 2
        for start in range(0, slots, 1000):
            symbols = complex_normal(rng, (min(1000, slots - start), K * L))
            y = symbols @ through + complex_normal(rng, (len(symbols), M), NOISE)
            (np.abs(y @ F.T / (2 * K) - symbols @ averaging) ** 2).sum(1)


def speed() -> Iterator[Row]:
    """Whole runs in memory, the results file included."""
    long, short = _run(paper(1, _LONG)), _run(paper(_BLOCKS, 100))
    channels = ac.simulate(paper(_BLOCKS, 1, {"record.channels": True}))["points/0/channel"][:]
    yield Row("Slots a second in a long block", _LONG / seconds(long), "{:,.0f}")
    yield Row("That against only drawing its normals", time_ratio(_only_draw, long), "{:.0%}", 0.6)
    yield Row(
        "Time of a block of 100 slots against its design",
        time_ratio(short, lambda: [ac.design(H, L, POWER, NOISE) for H in channels]),
        "{:.2f}×",
        most=1.5,
    )
    for name, bare, run in (
        ("a long block", lambda: _bare_loop(channels[:1], _LONG), long),
        ("blocks of 100 slots", lambda: _bare_loop(channels, 100), short),
    ):
        measure = f"Speed against a bare loop for the ideal link, {name}"
        yield Row(measure, time_ratio(bare, run), "{:.0%}", least=0.95)
    moving = _run(paper(1, _LONG // 20, {"channel.doppler_hz": 10}))
    yield Row("Slots a second on a moving channel", _LONG / 20 / seconds(moving), "{:,.0f}")
