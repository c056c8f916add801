"""Measures what the tracking controller loses against a search, and the work that it saves."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import aircomp_sim as ac
from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_BLOCKS = 128
_RECEIVERS: dict[str, dict[str, Any]] = {
    "digital": {"type": "digital"},
    "stem of 5-bit varactors": {
        "type": "milac",
        "topology": "stem",
        "part": "varactor",
        "bits": 5,
        "gain": "matrix",
    },
    "5-bit subarrays": {
        "type": "hybrid",
        "topology": "subarrays",
        "bits": 5,
        "thermal_noise": True,
    },
}
_SEARCHING = {"fresh_start_every": 1}
_WIDEBAND_LINK: dict[str, Any] = {
    "system.devices": 10,
    "system.device_antennas": 2,
    "array": {"shape": [8, 8], "spacing": [0.7, 0.5], "coupling": "dipoles", "order": "columns"},
    "array.efficiency": 0.95,
    "ofdm": {"subcarriers": 32, "spacing_hz": 625e3, "cyclic_prefix_s": 0.9e-6},
    "ofdm.power_budget": "band",
    "channel": {"model": "cdl", "profile": "C", "doppler_hz": 2},
    "csi": {"estimator": "wiener", "rounds": 8},
    "consumption.controller": True,
}


def _prepare(
    keys: dict[str, Any], doppler_hz: float, blocks: int = _BLOCKS
) -> Callable[[], ac.Results]:
    """Returns an action that simulates blocks of 2 ms and one slot, at a nominal SNR of 10 dB."""
    overrides = {
        "receivers": {"rx": keys},
        "system.noise_variance": 1.0,
        "channel.doppler_hz": doppler_hz,
        "run.slot_seconds": 2e-3,
        "consumption.controller": True,
    }
    return prepare_run(paper_scenario(blocks, 1, overrides))


def _count_macs(keys: dict[str, Any]) -> float:
    """Returns the multiply-adds of a typical block."""
    return float(np.median(_prepare(keys, 12, 9)()["points/0/receivers/rx/controller_macs"][:]))


def _count_macs_with_pilots() -> Iterator[Row]:
    """Counts the estimates and designs on 20 MHz, where block 0 has a search and block 1 steps."""
    for name, keys in _RECEIVERS.items():
        receiver = keys | {"tracking_steps": 4} | ({"antennas": 16} if name == "digital" else {})
        scenario = paper_scenario(2, 800, _WIDEBAND_LINK | {"receivers": {"rx": receiver}})
        searched, tracked = prepare_run(scenario)()["points/0/receivers/rx/controller_macs"][:]
        label = f"{name}, 20 MHz and a Wiener filter: multiply-adds of a block"
        yield Row(f"{label} of 4 steps", tracked / 1e6, "{:.0f} M")
        yield Row(f"{label} with a search", searched / 1e6, "{:.0f} M")


def measure_loss_and_work() -> Iterator[Row]:
    """Compares tracking, with its default of a fresh start every 64 blocks, with searching."""
    for name, keys in _RECEIVERS.items():
        for doppler_hz in (2, 12, 50):
            searched = _prepare(keys | _SEARCHING, doppler_hz)().mse_analytic.mean()
            for steps in (1, 4, 16):
                tracked = _prepare(keys | {"tracking_steps": steps}, doppler_hz)().mse_analytic
                label = f"{name}, {doppler_hz} Hz, tracking_steps = {steps}: MSE above a search's"
                limit = 0.75 if doppler_hz <= 12 and steps >= 4 else np.inf
                yield Row(
                    label, 10 * np.log10(tracked.mean() / searched), "{:.2f} dB", at_most=limit
                )
    for name, keys in _RECEIVERS.items():
        four, eight = (keys | {"tracking_steps": steps} for steps in (4, 8))
        block_macs = _count_macs(four)
        step_macs = (_count_macs(eight) - block_macs) / 4
        yield Row(f"{name}: multiply-adds of a step", step_macs / 1e6, "{:.2f} M", at_most=2)
        yield Row(f"{name}: multiply-adds of a block of 4 steps", block_macs / 1e6, "{:.2f} M")
        search_macs = _count_macs(keys | _SEARCHING)
        yield Row(f"{name}: multiply-adds of a search", search_macs / 1e6, "{:.1f} M")
        ratio = measure_time_ratio(_prepare(four, 12, 64), _prepare(keys | _SEARCHING, 12, 64), 3)
        yield Row(f"{name}: time of a run with 4 steps, relative to searching", ratio, "{:.2f}×")
    yield from _count_macs_with_pilots()
