"""Measures the time that an interferer adds to a block."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_STEM = {"topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}
_SUBARRAYS = {"type": "hybrid", "topology": "subarrays", "bits": 5}
_BAND = {
    "ofdm": {"subcarriers": 32, "spacing_hz": 625e3, "cyclic_prefix_s": 2e-6},
    "channel": {"model": "cdl", "profile": "C"},
}
_MOVING = {"csi": {"estimator": "wiener", "rounds": 4}, "channel.doppler_hz": 2}

# Each receiver's keys, and the factor by which an interferer may raise its time.
_RECEIVERS: dict[str, tuple[dict[str, Any], float]] = {
    "digital": ({"type": "digital"}, 2),
    "an ideal MiLAC": ({"gain": "matrix"}, 2),
    "ideal phase shifters": ({"type": "hybrid"}, 2),
    "a stem-connected MiLAC of varactors": (_STEM, 3),
    "5-bit subarrays": (_SUBARRAYS, 3),
    "subarrays of varactors": (_SUBARRAYS | {"part": "varactor"}, 3),
}
# Each link's blocks, slots and keys.
_LINKS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "one carrier": (12, 100, {}),
    "lmmse": (6, 2600, {"csi.estimator": "lmmse"}),
    "wiener at 2 Hz": (12, 400, _MOVING | {"run.slot_seconds": 5e-6}),
    "OFDM": (2, 20, _BAND),
}


def measure_speed() -> Iterator[Row]:
    """Times each receiver with one interferer at an INR of 40 dB, and without it."""
    for link_name, (blocks, slots, link) in _LINKS.items():
        for name, (receiver, limit) in _RECEIVERS.items():
            keys = link | {"receivers": {"milac": receiver}, "system.noise_variance": 1.0}
            quiet = prepare_run(paper_scenario(blocks, slots, keys))
            keys["interference"] = {"sources": 1, "inr_db": 40}
            ratio = measure_time_ratio(prepare_run(paper_scenario(blocks, slots, keys)), quiet, 3)
            yield Row(
                f"Time with one interferer: {name}, {link_name}", ratio, "{:.1f}×", at_most=limit
            )
