"""How good the fast solver's designs are, and how long they take."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.beamforming.alternating import Subproblem, alternate
from aircomp_sim.beamforming.problem import Options, Problem
from aircomp_sim.beamforming.starts import strongest_directions
from aircomp_sim.core.arrays import Complex
from benchmarks.measuring import NOISE, POWER, K, L, M, Row, rayleigh, seconds, time_ratio

# K, N, M, L, SNR in dB, and the spread of the devices' gains in dB.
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


def _mean_db(channels: Complex, *arguments: Any, **options: Any) -> float:
    return 10 * np.log10(np.mean([ac.design(H, *arguments, **options).mse for H in channels]))


def accuracy() -> Iterator[Row]:
    """The default design against the best of a far more patient search."""
    for receiver, allowed in (("milac", 0.15), ("digital", 0.15), ("hybrid", 0.25)):
        excess = []
        for devices, N, antennas, streams, snr_db, spread_db in _CASES:
            gains = 10 ** (np.linspace(0, -spread_db, devices) / 20)
            channels = rayleigh(6, devices, antennas, N) * gains[:, None, None]
            case = (channels, streams, POWER, POWER / 10 ** (snr_db / 10), receiver)
            excess.append(_mean_db(*case) - _mean_db(*case, restarts=4, tolerance=1e-6))
        measure = f"{receiver}: MSE above a patient search, worst of {len(_CASES)} cases"
        yield Row(measure, max(excess), "{:.2f} dB", most=allowed)
    for devices, antennas in ((32, 32), (64, 16), (200, 16)):
        case = (rayleigh(8, devices, antennas), L, POWER, NOISE, "digital")
        measure = f"digital: MSE above ten restarts, {devices} devices and {antennas} antennas"
        yield Row(measure, _mean_db(*case) - _mean_db(*case, restarts=10), "{:.2f} dB")
    for streams in (1, 2, 4):
        case = (streams, POWER, NOISE, "digital")
        bound = np.mean([ac.lower_bound(H, *case) for H in rayleigh(6)])
        gap = _mean_db(rayleigh(6), *case) - 10 * np.log10(bound)
        yield Row(f"digital: MSE above the lower bound, L = {streams}", gap, "{:.2f} dB")


def _plain_step(sub: Subproblem, F: Complex) -> tuple[Complex, bool]:
    B = sub.B
    target = sub.C.conj().T
    rate = 1 / np.linalg.eigvalsh(B)[-1]
    for _ in range(200):
        U, s, Vh = np.linalg.svd(F + rate * (target - F @ B), full_matrices=False)
        last = F
        F = (U * s.clip(max=1)) @ Vh
        if np.linalg.norm(F - last) < 1e-6 * np.linalg.norm(F):
            return F, True
    return F, False


def plain_algorithm_1(H: Complex) -> None:
    """As the paper writes it: a dense B, and an SVD in every projection, which ao-pgd avoids."""
    problem = Problem(H, L, np.full(K, POWER), NOISE, np.zeros(K))
    alternate(problem, Options(200, 0.0), strongest_directions(problem), _plain_step)


def _designs(channels: Complex, *arguments: str) -> Callable[[], object]:
    return lambda: [ac.design(H, L, POWER, NOISE, *arguments) for H in channels]


def speed() -> Iterator[Row]:
    """Design times at the paper's sizes."""
    channels = rayleigh(30)
    milac = _designs(channels)
    milac()
    yield Row("One MiLAC design", min(seconds(milac) for _ in range(5)) / 30 * 1e3, "{:.1f} ms")
    ratios = [time_ratio(partial(plain_algorithm_1, H), milac, 1) * 30 for H in channels[:9]]
    yield Row("Its speed against a plain Algorithm 1", np.median(ratios), "{:.0f}×", least=400)
    own = time_ratio(_designs(channels[:1], "milac", "ao-pgd"), milac, 3) * 30
    yield Row("Its speed against `ao-pgd`", own, "{:.0f}×")
    for measure, other, most in (
        ("Time of a hybrid design against it", _designs(channels, "hybrid"), 5),
        ("Time at 10× the antennas", _designs(rayleigh(30, M=10 * M)), 15),
        ("Time at 10× the devices", _designs(rayleigh(30, K=10 * K)), 30),
    ):
        yield Row(measure, time_ratio(other, milac, 3), "{:.1f}×", most=most)
    many, some = (_designs(rayleigh(6, K=devices), "digital") for devices in (2000, 200))
    yield Row("Time at 2000 devices against 200", time_ratio(many, some, 3), "{:.1f}×", most=15)
