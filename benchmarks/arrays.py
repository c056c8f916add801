"""Measures the time that mutual coupling between the access point's antennas adds to a run."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_COUPLED_ARRAY = {"spacing": 0.25, "coupling": "dipoles", "efficiency": 0.95}
_RECEIVERS: dict[str, dict[str, Any]] = {
    "digital": {"type": "digital"},
    "digital with a matching network": {"type": "digital", "matching": True},
    "hybrid": {"type": "hybrid"},
    "MiLAC": {},
    "stem-connected MiLAC": {"topology": "stem", "gain": "auto"},
}


def measure_speed() -> Iterator[Row]:
    """Compares runs with and without coupling, for ideal components in short and long blocks."""
    for name, keys in _RECEIVERS.items():
        uncoupled_keys = {key: value for key, value in keys.items() if key != "matching"}
        for blocks, slots in ((100, 100), (10, 10_000)):
            overrides = {"array": _COUPLED_ARRAY, "receivers": {"milac": keys}}
            coupled = paper_scenario(blocks, slots, overrides)
            uncoupled = paper_scenario(blocks, slots, {"receivers": {"milac": uncoupled_keys}})
            ratio = measure_time_ratio(prepare_run(coupled), prepare_run(uncoupled), 5)
            label = f"Time with mutual coupling, relative to none: {name}, blocks of {slots} slots"
            yield Row(label, ratio, "{:.2f}×", at_most=2)
