"""Measures the time that oscillators add, and that sleeping slots do not."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_DIGITAL: dict[str, Any] = {"receivers": {"digital": {}}}
_NOISE = {"cfo_hz": 350, "linewidth_hz": 1, "jitter_deg": 1}
_TRACKED = {"oscillators": _NOISE | {"sync_every_slots": 14}}


def measure_speed() -> Iterator[Row]:
    """Times a digital receiver on a channel that is constant within each block."""
    for blocks, slots in ((100, 100), (2, 20_000)):
        drift = {"devices.frequency_error_hz": 1}
        baseline = prepare_run(paper_scenario(blocks, slots, _DIGITAL | drift))
        for interval in (1, 14):
            oscillators = {"oscillators": _NOISE | {"sync_every_slots": interval}}
            action = prepare_run(paper_scenario(blocks, slots, _DIGITAL | oscillators))
            label = (
                f"Time of {slots} slots with oscillators and sync_every_slots = {interval}, "
                "relative to devices.frequency_error_hz"
            )
            yield Row(label, measure_time_ratio(action, baseline, 5), "{:.1f}×", at_most=2)

    links: dict[str, dict[str, Any]] = {
        "plain": {},
        "with oscillators": _TRACKED,
        "with dropouts": {"devices.dropout_probability": 0.1},
        "with 500 Doppler periods in the long block": {"channel.doppler_hz": 5},
    }
    for name, keys in links.items():
        keys = _DIGITAL | keys | {"run.data_slots": 1}
        long, short = (prepare_run(paper_scenario(50, slots, keys)) for slots in (10**6, 10))
        label = f"Time of a block of 10⁶ slots with one for data, relative to one of 10, {name}"
        target = {} if "channel.doppler_hz" in keys else {"at_most": 2}
        yield Row(label, measure_time_ratio(long, short, 3), "{:.1f}×", **target)
