"""How long the search for real parts' settings takes, and how much a patient one still finds."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import aircomp_sim as ac
from benchmarks.measuring import M, Row, on_one_worker, paper, rayleigh, time_ratio
from benchmarks.solvers import plain_algorithm_1

_BLOCKS = 8
_MILAC = {"type": "milac", "gain": "auto", "thermal_noise": True}
_SUSCEPTANCE = _MILAC | {"bits": 4, "quality_factor": 100}
_VARACTOR = _MILAC | {"bits": 6, "part": "varactor"}
_RECEIVERS = {
    "stem, 4 bits at Q = 100": _SUSCEPTANCE | {"topology": "stem"},
    "stem, varactors": _VARACTOR | {"topology": "stem"},
    "full, 4 bits at Q = 100": _SUSCEPTANCE | {"topology": "full"},
    "full, varactors": _VARACTOR | {"topology": "full"},
    "hybrid, 4 bits": {"type": "hybrid", "bits": 4},
}
_SLOWEST = {"stem": 1 / 4, "full": 1 / 2}


def _run(keys: dict[str, Any], antennas: int = M) -> Callable[[], ac.Results]:
    scenario = paper(_BLOCKS, 1, {"receivers": {"rx": keys}, "system.ap_antennas": antennas})
    return on_one_worker(scenario)


def _plain() -> None:
    for H in rayleigh(2):
        plain_algorithm_1(H)


def rows() -> Iterator[Row]:
    """A tuning's time is that of a whole block, with the ideal design that it starts from."""
    for name, keys in _RECEIVERS.items():
        share = time_ratio(_run(keys), _plain, 3) * 2 / _BLOCKS
        most = _SLOWEST.get(str(keys.get("topology")), np.inf)
        yield Row(f"{name}: time against a plain Algorithm 1", share, "{:.3f}×", most=most)
    for name, keys in _RECEIVERS.items():
        if keys.get("topology") == "stem":
            ratio = time_ratio(_run(keys, 10 * M), _run(keys), 3)
            yield Row(f"{name}: time at 10× the antennas", ratio, "{:.1f}×", most=15)
    for name, keys in _RECEIVERS.items():
        usual = _run(keys)()
        patient = _run(keys | {"restarts": 4, "tolerance": 2e-5})()
        excess = 10 * np.log10(usual.mse_analytic.mean() / patient.mse_analytic.mean())
        yield Row(f"{name}: MSE above a patient search", excess, "{:.2f} dB")
