"""How a figure is taken and shown."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import aircomp_sim as ac
from aircomp_sim.core.arrays import Complex, complex_normal, keyed_rng

K = 20
N = 4
M = 64
L = 2
POWER = 10.0
NOISE = 0.1
SEED = 1


@dataclass(frozen=True)
class Row:
    """One line of the table; `style` formats the value and its target."""

    measure: str
    value: float
    style: str
    least: float = -inf
    most: float = inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = (("at least", self.least), ("at most", self.most))
        target = "".join(f"{word} {self.style.format(b)}" for word, b in bounds if abs(b) < inf)
        missed = "" if self.is_met else ", MISSED"
        return f"| {self.measure} | {self.style.format(self.value)} | {target}{missed} |"


def on_one_worker(scenario: ac.Scenario) -> Callable[[], ac.Results]:
    """The whole run, as an action to time."""
    return partial(ac.simulate, scenario, workers=1)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def time_ratio(first: Callable[[], object], second: Callable[[], object], rounds: int = 9) -> float:
    """The median over rounds that take turns, so that a change in the machine's speed cancels."""
    return float(np.median([seconds(first) / seconds(second) for _ in range(rounds)]))


def peak_memory(scenario: ac.Scenario, folder: Path, workers: int) -> int:
    """The largest resident size of the whole command, workers included."""
    (folder / "s.toml").write_text(scenario.to_toml())
    command = [sys.executable, "-m", "aircomp_sim", "run", "s.toml", "--force", "--no-plot"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    run = psutil.Popen([*command, "--workers", str(workers)], cwd=folder, **quiet)
    peak = 0
    while run.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in [run, *run.children()]))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.02)
    if run.returncode:
        raise RuntimeError(f"the run ended with {run.returncode}")
    return peak


def rayleigh(count: int, K: int = K, M: int = M, N: int = N) -> Complex:
    return complex_normal(keyed_rng(0, "benchmark"), (count, K, M, N))


def paper(blocks: int, slots: int, overrides: dict[str, Any] | None = None) -> ac.Scenario:
    """A MiLAC at the paper's sizes and 20 dB."""
    system = {"devices": K, "device_antennas": N, "ap_antennas": M, "streams": L}
    system |= {"power": POWER, "noise_variance": NOISE}
    run = {"blocks": blocks, "slots_per_block": slots}
    return ac.Scenario({"seed": SEED, "system": system, "run": run}, overrides)
