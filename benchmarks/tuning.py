"""Measures the speed and the accuracy of the search for the settings of non-ideal components."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import aircomp_sim as ac
from benchmarks.measuring import (
    M,
    Row,
    draw_rayleigh,
    measure_time_ratio,
    paper_scenario,
    prepare_run,
)
from benchmarks.solvers import run_plain_algorithm_1

_BLOCKS = 8
_YARDSTICK_CHANNELS = 2
_MILAC = {"type": "milac", "gain": "auto", "thermal_noise": True}
_SUSCEPTANCE = _MILAC | {"bits": 4, "quality_factor": 100}
_VARACTOR = _MILAC | {"bits": 6, "part": "varactor"}
_RECEIVERS = {
    "stem-connected MiLAC, 4-bit susceptances with Q = 100": _SUSCEPTANCE | {"topology": "stem"},
    "stem-connected MiLAC, 6-bit varactors": _VARACTOR | {"topology": "stem"},
    "fully connected MiLAC, 4-bit susceptances with Q = 100": _SUSCEPTANCE | {"topology": "full"},
    "fully connected MiLAC, 6-bit varactors": _VARACTOR | {"topology": "full"},
    "hybrid, 4-bit phase shifters": {"type": "hybrid", "bits": 4},
}
# The target for each topology's time for a block, relative to a plain Algorithm 1.
_MAX_TIME_RATIOS = {"stem": 1 / 4, "full": 1 / 2}


def _prepare_receiver(keys: dict[str, Any], antennas: int = M) -> Callable[[], ac.Results]:
    """Returns an action that simulates this receiver, with a single slot in each block."""
    overrides = {"receivers": {"rx": keys}, "system.ap_antennas": antennas}
    return prepare_run(paper_scenario(_BLOCKS, 1, overrides))


def _run_yardstick() -> None:
    for H in draw_rayleigh(_YARDSTICK_CHANNELS):
        run_plain_algorithm_1(H)


def measure_speed_and_accuracy() -> Iterator[Row]:
    """Times the search, and compares its MSE with that of a more thorough one.

    Each time is that of a whole block, including the ideal design from which the search starts.
    """
    for name, keys in _RECEIVERS.items():
        run_ratio = measure_time_ratio(_prepare_receiver(keys), _run_yardstick, 3)
        block_ratio = run_ratio * _YARDSTICK_CHANNELS / _BLOCKS
        max_ratio = _MAX_TIME_RATIOS.get(str(keys.get("topology")), np.inf)
        label = f"{name}: time of a block, relative to a plain Algorithm 1"
        yield Row(label, block_ratio, "{:.3f}×", at_most=max_ratio)
    for name, keys in _RECEIVERS.items():
        if keys.get("topology") == "stem":
            ratio = measure_time_ratio(_prepare_receiver(keys, 10 * M), _prepare_receiver(keys), 3)
            yield Row(f"{name}: time with 10× the antennas", ratio, "{:.1f}×", at_most=15)
    for name, keys in _RECEIVERS.items():
        default = _prepare_receiver(keys)()
        thorough = _prepare_receiver(keys | {"restarts": 4, "tolerance": 2e-5})()
        excess_db = 10 * np.log10(default.mse_analytic.mean() / thorough.mse_analytic.mean())
        yield Row(f"{name}: MSE above that of a thorough search", excess_db, "{:.2f} dB")
