"""Measures the accuracy and the speed of the `fast` solver, on one carrier with ideal hardware."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.beamforming.alternating import Subproblem, alternate
from aircomp_sim.beamforming.problem import Options, Problem
from aircomp_sim.beamforming.starts import strongest_directions
from aircomp_sim.core.arrays import Complex
from benchmarks.measuring import (
    NOISE_VARIANCE,
    POWER,
    Action,
    K,
    L,
    M,
    Row,
    draw_rayleigh,
    measure_seconds,
    measure_time_ratio,
)

# K, N, M, L, the nominal SNR in dB, and the spread of the devices' path gains in dB.
_CASES = [
    (20, 4, 64, 1, 30, 0),
    (20, 4, 64, 2, 0, 0),
    (20, 4, 64, 2, 20, 0),
    (20, 4, 64, 2, 20, 30),
    (20, 4, 64, 4, 20, 0),
    (20, 4, 24, 3, 10, 0),
    (12, 1, 96, 1, 15, 0),
    (50, 3, 200, 2, 25, 10),
]
_TIMED_CHANNELS = 30


def _mean_mse_db(channels: Complex, *arguments: Any, **options: Any) -> float:
    """Returns the mean MSE in dB over a stack of channels. The other arguments go to `design`."""
    return 10 * np.log10(np.mean([ac.design(H, *arguments, **options).mse for H in channels]))


def measure_accuracy() -> Iterator[Row]:
    """Compares the default design's MSE with that of more thorough searches, and with the bound."""
    for receiver, max_excess_db in (("milac", 0.15), ("digital", 0.15), ("hybrid", 0.25)):
        excesses_db = []
        for devices, N, antennas, streams, snr_db, spread_db in _CASES:
            amplitudes = 10 ** (np.linspace(0, -spread_db, devices) / 20)
            channels = draw_rayleigh(6, devices, antennas, N) * amplitudes[:, None, None]
            case = (channels, streams, POWER, POWER / 10 ** (snr_db / 10), receiver)
            excesses_db.append(
                _mean_mse_db(*case) - _mean_mse_db(*case, restarts=4, tolerance=1e-6)
            )
        label = f"{receiver}: MSE above that of a thorough search, worst of {len(_CASES)} cases"
        yield Row(label, max(excesses_db), "{:.2f} dB", at_most=max_excess_db)

    for devices, antennas in ((32, 32), (64, 16), (200, 16)):
        case = (draw_rayleigh(8, devices, antennas), L, POWER, NOISE_VARIANCE, "digital")
        excess_db = _mean_mse_db(*case) - _mean_mse_db(*case, restarts=10)
        label = f"digital: MSE above that of 10 restarts, {devices} devices and {antennas} antennas"
        yield Row(label, excess_db, "{:.2f} dB")

    channels = draw_rayleigh(6)
    for streams in (1, 2, 4):
        arguments = (streams, POWER, NOISE_VARIANCE, "digital")
        bound = np.mean([ac.lower_bound(H, *arguments) for H in channels])
        excess_db = _mean_mse_db(channels, *arguments) - 10 * np.log10(bound)
        yield Row(f"digital: MSE above the lower bound, L = {streams}", excess_db, "{:.2f} dB")


def _run_projected_gradient(subproblem: Subproblem, F: Complex) -> tuple[Complex, bool]:
    """Returns F after up to 200 projected gradient steps, and whether the steps converged."""
    B = subproblem.B
    target = subproblem.C.conj().T
    step_size = 1 / np.linalg.eigvalsh(B)[-1]
    for _ in range(200):
        U, s, Vh = np.linalg.svd(F + step_size * (target - F @ B), full_matrices=False)
        previous_F = F
        F = (U * s.clip(max=1)) @ Vh
        if np.linalg.norm(F - previous_F) < 1e-6 * np.linalg.norm(F):
            return F, True
    return F, False


def run_plain_algorithm_1(H: Complex) -> None:
    """Runs 200 iterations of the paper's Algorithm 1 as it is written, as a yardstick for times.

    It forms the dense matrix B and takes an SVD in every projection, both of which `ao-pgd` avoids.
    """
    problem = Problem(H, L, np.full(K, POWER), NOISE_VARIANCE, np.zeros(K))
    options = Options(max_iterations=200, tolerance=0.0)
    alternate(problem, options, strongest_directions(problem), _run_projected_gradient)


def _prepare_designs(channels: Complex, receiver: str = "milac", solver: str = "fast") -> Action:
    """Returns an action that makes a design for each channel in the stack."""
    return lambda: [ac.design(H, L, POWER, NOISE_VARIANCE, receiver, solver) for H in channels]


def measure_speed() -> Iterator[Row]:
    """Times a MiLAC design at the paper's sizes, and compares other solvers and sizes with it."""
    count = _TIMED_CHANNELS
    channels = draw_rayleigh(count)
    milac = _prepare_designs(channels)
    milac()  # the first design may have to compile
    fastest_seconds = min(measure_seconds(milac) for _ in range(5))
    yield Row("Time of one MiLAC design with `fast`", fastest_seconds / count * 1e3, "{:.1f} ms")

    speedups = [
        measure_time_ratio(partial(run_plain_algorithm_1, H), milac, 1) * count
        for H in channels[:9]
    ]
    label = "Speed of `fast`, relative to a plain Algorithm 1"
    yield Row(label, np.median(speedups), "{:.0f}×", at_least=400)
    ao_pgd = _prepare_designs(channels[:1], "milac", "ao-pgd")
    speedup = measure_time_ratio(ao_pgd, milac, 3) * count
    yield Row("Speed of `fast`, relative to `ao-pgd`", speedup, "{:.0f}×")

    hybrid = _prepare_designs(channels, "hybrid")
    more_antennas = _prepare_designs(draw_rayleigh(count, M=10 * M))
    more_devices = _prepare_designs(draw_rayleigh(count, K=10 * K))
    for label, designs, max_ratio in (
        ("Time of a hybrid design, relative to a MiLAC design", hybrid, 5),
        ("Time of a MiLAC design with 10× the antennas", more_antennas, 15),
        ("Time of a MiLAC design with 10× the devices", more_devices, 30),
    ):
        yield Row(label, measure_time_ratio(designs, milac, 3), "{:.1f}×", at_most=max_ratio)

    large = _prepare_designs(draw_rayleigh(6, K=2000), "digital")
    small = _prepare_designs(draw_rayleigh(6, K=200), "digital")
    label = "Time of a digital design for 2000 devices, relative to 200"
    yield Row(label, measure_time_ratio(large, small, 3), "{:.1f}×", at_most=15)
