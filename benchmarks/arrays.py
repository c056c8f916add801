"""What coupled antennas cost in time."""

from collections.abc import Iterator

from benchmarks.measuring import Row, on_one_worker, paper, time_ratio

_ARRAY = {"spacing": 0.25, "coupling": "dipoles", "efficiency": 0.95}
_RECEIVERS = {
    "digital": {"type": "digital"},
    "matched digital": {"type": "digital", "matching": True},
    "hybrid": {"type": "hybrid"},
    "MiLAC": {},
    "stem": {"topology": "stem", "gain": "auto"},
}


def speed() -> Iterator[Row]:
    """With ideal parts, in short and in long blocks."""
    for name, keys in _RECEIVERS.items():
        plain = {key: value for key, value in keys.items() if key != "matching"}
        for blocks, slots in ((100, 100), (10, 10_000)):
            coupled = paper(blocks, slots, {"array": _ARRAY, "receivers": {"milac": keys}})
            alone = paper(blocks, slots, {"receivers": {"milac": plain}})
            ratio = time_ratio(on_one_worker(coupled), on_one_worker(alone), 5)
            yield Row(
                f"Time with coupling against none: {name}, {slots} slots", ratio, "{:.2f}×", most=2
            )
