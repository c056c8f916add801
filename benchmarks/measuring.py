"""The tools that all benchmarks share: timers, the paper's link, and a row of the printed table."""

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

# The paper's sizes, at a nominal source SNR of 20 dB.
K = 20  # devices
N = 4  # antennas at each device
M = 64  # antennas at the access point
L = 2  # streams
POWER = 10.0
NOISE_VARIANCE = 0.1
SEED = 1

Action = Callable[[], object]
"""A function without arguments, whose running time is measured."""


@dataclass(frozen=True)
class Row:
    """One measured quantity and its target, which print as a row of a Markdown table.

    Attributes:
        label: The description of the quantity.
        value: The measured value.
        template: The format string for the value and its target, with the unit.
        at_least: The lowest value that meets the target.
        at_most: The highest value that meets the target.
    """

    label: str
    value: float
    template: str
    at_least: float = -inf
    at_most: float = inf

    @property
    def meets_target(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = "".join(
            f"{words} {self.template.format(bound)}" for words, bound in bounds if abs(bound) < inf
        )
        missed = "" if self.meets_target else ", MISSED"
        return f"| {self.label} | {self.template.format(self.value)} | {target}{missed} |"


def prepare_run(scenario: ac.Scenario) -> Callable[[], ac.Results]:
    """Returns an action that simulates the whole scenario on one worker."""
    return partial(ac.simulate, scenario, workers=1)


def measure_seconds(action: Action) -> float:
    """Runs the action once, and returns the wall-clock time that it took, in seconds."""
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def measure_time_ratio(action: Action, baseline: Action, repeats: int = 9) -> float:
    """Returns the median of the time of `action` divided by the time of `baseline`.

    The two take turns, so that a change in the machine's speed cancels.
    """
    ratios = [measure_seconds(action) / measure_seconds(baseline) for _ in range(repeats)]
    return float(np.median(ratios))


def measure_peak_memory(scenario: ac.Scenario, folder: Path, workers: int) -> int:
    """Returns the peak resident memory of the command `run` and its workers together, in bytes.

    The command runs in `folder`, and leaves its files there.
    """
    (folder / "s.toml").write_text(scenario.to_toml())
    command = [sys.executable, "-m", "aircomp_sim", "run", "s.toml", "--force", "--no-plot"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    run = psutil.Popen([*command, "--workers", str(workers)], cwd=folder, **quiet)
    peak_bytes = 0
    while run.poll() is None:
        try:
            resident_bytes = sum(each.memory_info().rss for each in [run, *run.children()])
        except psutil.NoSuchProcess:
            continue
        peak_bytes = max(peak_bytes, resident_bytes)
        time.sleep(0.02)
    if run.returncode:
        raise RuntimeError(f"the run ended with the exit code {run.returncode}")
    return peak_bytes


def draw_rayleigh(count: int, K: int = K, M: int = M, N: int = N) -> Complex:
    """Returns seeded Rayleigh channels `[count, device, ap_antenna, device_antenna]`."""
    return complex_normal(keyed_rng(0, "benchmark"), (count, K, M, N))


def paper_scenario(blocks: int, slots: int, overrides: dict[str, Any] | None = None) -> ac.Scenario:
    """Returns the scenario of an ideal MiLAC at the paper's sizes and a nominal SNR of 20 dB.

    Args:
        blocks: The number of coherence blocks.
        slots: The number of time slots in each block.
        overrides: Dotted keys or whole tables that replace those of this scenario.
    """
    system: dict[str, float] = {"devices": K, "device_antennas": N, "ap_antennas": M, "streams": L}
    system |= {"power": POWER, "noise_variance": NOISE_VARIANCE}
    run = {"blocks": blocks, "slots_per_block": slots}
    return ac.Scenario({"seed": SEED, "system": system, "run": run}, overrides)
