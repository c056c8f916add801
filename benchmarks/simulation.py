"""Measures what the discrete-event simulation adds to the work that no simulator can avoid."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Complex, hstack_matrices, keyed_rng
from aircomp_sim.host.gaussian import draw_complex_normal
from aircomp_sim.model import end_to_end_gains, error_covariance, noise_covariance
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.records import PIECE, Chunk
from benchmarks.measuring import (
    NOISE_VARIANCE,
    POWER,
    SEED,
    Action,
    K,
    L,
    M,
    N,
    Row,
    measure_seconds,
    measure_time_ratio,
    paper_scenario,
    prepare_run,
)
from benchmarks.solvers import run_plain_algorithm_1

_LONG_BLOCK_SLOTS = 500_000
_BLOCKS = 200


def _design(H: Complex) -> ac.Design:
    """Designs with the scenario's seed, since another start can change the number of iterations."""
    return ac.design(H, L, POWER, NOISE_VARIANCE, seed=SEED)


def _draw_samples(slots: int = _LONG_BLOCK_SLOTS) -> None:
    """Draws as many Gaussian numbers as the symbols and the noise of these slots need."""
    rng = np.random.default_rng(0)
    for _ in range(slots // 500):
        rng.standard_normal((500, 2 * (K * L + M)))


def _run_bare_loop(blocks: int, slots: int) -> None:
    """Does a run's draws and arithmetic for the ideal link, with no events and no impairments.

    The results are discarded, since only the time matters.
    """
    averaging = np.tile(np.eye(L, dtype=complex) / K, (K, 1))
    for block in range(blocks):
        H = draw_complex_normal(keyed_rng(SEED, "fading", block), (K, M, N), 1.0)
        design = _design(H)
        F = ac.synthesize(design.aggregation).aggregation
        gains = end_to_end_gains(F, design.precoders, H)
        R = error_covariance(gains, noise_covariance(F, NOISE_VARIANCE, 0.0))
        np.array([R, R @ R, R @ R @ R]).trace(axis1=1, axis2=2)  # for the analytic MSE's cumulants
        transfer = (F @ hstack_matrices(H @ design.precoders)).T / 2
        for piece, start in enumerate(range(0, slots, PIECE)):
            count = min(PIECE, slots - start)
            symbol_rng = keyed_rng(SEED, "symbols", block, piece)
            symbols = draw_complex_normal(symbol_rng, (count, K * L), 1.0)
            noise_rng = keyed_rng(SEED, "noise", block, piece)
            noise = draw_complex_normal(noise_rng, (count, M), NOISE_VARIANCE)
            # One expression lets NumPy reuse its temporary arrays.
            (np.abs((symbols @ transfer + noise @ F.T) / (2 * K) - symbols @ averaging) ** 2).sum(1)


def _measure_overhead(
    action: Action, baseline: Action, yardstick: Action, repeats: int, pairs: int = 1
) -> float:
    """Returns the time that `action` takes beyond `baseline`, relative to that of `yardstick`.

    Args:
        action: The code whose overhead is measured.
        baseline: The part of that work which cannot be avoided.
        yardstick: Code that is never optimised, whose time stands for the machine's speed.
        repeats: The number of ratios, of which the median is returned.
        pairs: The number of time differences in each ratio, of which the median is taken.
    """

    def measure_once() -> float:
        differences = [measure_seconds(action) - measure_seconds(baseline) for _ in range(pairs)]
        return float(np.median(differences) / measure_seconds(yardstick))

    return float(np.median([measure_once() for _ in range(repeats)]))


def _prepare_chunk_and_bare_loop(blocks: int, slots: int) -> tuple[Action, Action]:
    """Returns the event simulation of one chunk, and the bare loop that does the same work."""
    point = plan_of(paper_scenario(blocks, slots)).points[0]
    channel = point.channel.build(point.link_parameters, {})
    simulate_chunk = partial(run_chunk, point, Chunk(0, range(blocks), range(slots)), channel)
    return simulate_chunk, partial(_run_bare_loop, blocks, slots)


def _measure_overheads() -> Iterator[Row]:
    """Yields the overhead of a run over its designs, and of the events over a bare loop."""
    recorded = ac.simulate(paper_scenario(_BLOCKS, 1, {"record.channels": True}))
    channels = recorded["points/0/channel"][:]
    algorithm_1 = partial(run_plain_algorithm_1, channels[0])
    run = prepare_run(paper_scenario(_BLOCKS, 100))
    overhead = _measure_overhead(run, lambda: [_design(H) for H in channels], algorithm_1, 9)
    label = "Time of a 100-slot block beyond its design, relative to a plain Algorithm 1"
    yield Row(label, overhead / _BLOCKS, "{:.2%}", at_most=0.002)

    events = "Time of the event simulation beyond a bare loop"
    overhead = _measure_overhead(*_prepare_chunk_and_bare_loop(10, 100), algorithm_1, 9, 11)
    label = f"{events} in a 100-slot block, relative to a plain Algorithm 1"
    yield Row(label, overhead / 10, "{:.3%}", at_most=0.0006)

    draw_samples = partial(_draw_samples, 30_000)
    overhead = _measure_overhead(*_prepare_chunk_and_bare_loop(1, 30_000), draw_samples, 101)
    label = f"{events} in a long block, relative to drawing its Gaussian samples"
    yield Row(label, overhead, "{:.1%}", at_most=0.05)


def measure_speed() -> Iterator[Row]:
    """Times whole runs with their results file in memory, and the event simulation alone."""
    long_run = prepare_run(paper_scenario(1, _LONG_BLOCK_SLOTS))
    long_run()  # the first run may have to compile
    slots_per_second = _LONG_BLOCK_SLOTS / measure_seconds(long_run)
    yield Row("Slots per second in a long block", slots_per_second, "{:,.0f}")
    label = "Speed of a long block, relative to only drawing its Gaussian samples"
    yield Row(label, measure_time_ratio(_draw_samples, long_run), "{:.0%}", at_least=0.6)
    yield from _measure_overheads()

    for doppler_hz, slots, max_ratio in ((10, 40_000, 5), (300, 8000, 50)):
        moving = prepare_run(paper_scenario(1, slots, {"channel.doppler_hz": doppler_hz}))
        static = prepare_run(paper_scenario(1, slots, {"channel.doppler_hz": 0}))
        slots_per_second = slots / measure_seconds(moving)
        yield Row(f"Slots per second at {doppler_hz} Hz Doppler", slots_per_second, "{:,.0f}")
        label = f"Time at {doppler_hz} Hz Doppler, relative to a static channel"
        yield Row(label, measure_time_ratio(moving, static), "{:.1f}×", at_most=max_ratio)

    def prepare_receivers(*names: str) -> Action:
        receivers: dict[str, object] = {name: {} for name in names}
        return prepare_run(paper_scenario(_BLOCKS // 2, 100, {"receivers": receivers}))

    names = ("milac", "digital", "hybrid")
    separate_runs = [prepare_receivers(name) for name in names]
    joint_run = prepare_receivers(*names)
    ratio = measure_time_ratio(joint_run, lambda: [run() for run in separate_runs], 5)
    label = "Time of three receivers in one run, relative to three separate runs"
    yield Row(label, ratio, "{:.2f}×", at_most=0.7)
