"""What the Wiener filter costs beside an estimate from one block."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Row, on_one_worker, paper, time_ratio

_MOVING = {"channel.doppler_hz": 2, "run.slot_seconds": 1e-5}
_BAND = {"ofdm.subcarriers": 32, "ofdm.spacing_hz": 625e3, "channel.model": "tdl"}
_BAND["ofdm.cyclic_prefix_s"] = 1e-6
_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "a still channel": (60, {}),
    "2 Hz, its past included": (120, _MOVING),
    "32 subcarriers": (2, _BAND),
}


def speed() -> Iterator[Row]:
    """Blocks of 3000 slots, in which both take their default pilots."""
    for name in ("milac", "digital"):
        for case, (blocks, settings) in _CASES.items():
            link = settings | {"receivers": {name: {"gain": "auto"}}}
            wiener, lmmse = (
                on_one_worker(paper(blocks, 3000, link | {"csi.estimator": each}))
                for each in ("wiener", "lmmse")
            )
            measure = f"Time with `wiener` against `lmmse`: {name}, {case}"
            yield Row(measure, time_ratio(wiener, lmmse, 3), "{:.2f}×", most=2)
