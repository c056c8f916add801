"""Compares the time of the Wiener filter with that of an LMMSE estimate from a single block."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_DOPPLER = {"channel.doppler_hz": 2, "run.slot_seconds": 1e-5}
_OFDM = {
    "ofdm.subcarriers": 32,
    "ofdm.spacing_hz": 625e3,
    "channel.model": "tdl",
    "ofdm.cyclic_prefix_s": 1e-6,
}
# For each case: the number of blocks to time, and the scenario's keys.
_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "block fading": (60, {}),
    "2 Hz Doppler, with the pilots of earlier blocks": (120, _DOPPLER),
    "32 subcarriers": (2, _OFDM),
}


def measure_speed() -> Iterator[Row]:
    """Times runs in blocks of 3000 slots, in which each estimator has its default pilots."""
    for receiver in ("milac", "digital"):
        for name, (blocks, link_keys) in _CASES.items():
            keys = link_keys | {"receivers": {receiver: {"gain": "auto"}}}
            wiener = prepare_run(paper_scenario(blocks, 3000, keys | {"csi.estimator": "wiener"}))
            lmmse = prepare_run(paper_scenario(blocks, 3000, keys | {"csi.estimator": "lmmse"}))
            label = f"Time with `wiener`, relative to `lmmse`: {receiver}, {name}"
            yield Row(label, measure_time_ratio(wiener, lmmse, 3), "{:.2f}×", at_most=2)
