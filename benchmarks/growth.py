"""Whether each command's time follows the size of a study."""

import io
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aircomp_sim as ac
from aircomp_sim.cli import main
from benchmarks.measuring import Row, seconds

_COMMANDS = {
    "run": "run s.toml --force --workers 1",
    "validate": "validate s.h5",
    "info": "info s.h5",
    "export": "export s.h5 -o s.csv",
    "export --per-block": "export s.h5 -o s.csv --per-block",
}
# What grows, and the smaller study. The link is tiny, so that the bookkeeping is what is timed.
_STUDIES = {
    "points": {"points": 100, "receivers": 2, "blocks": 2},
    "receivers": {"points": 20, "receivers": 6, "blocks": 2},
    "blocks": {"points": 1, "receivers": 1, "blocks": 2000},
}
_MOST = 13  # 10, with room for the timing's noise


def _command(line: str) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        try:
            main(line.split())
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{line}: {said.getvalue()}") from stop


def _times(points: int, receivers: int, blocks: int) -> dict[str, float]:
    tables = {
        "system": {"devices": 2, "device_antennas": 1, "ap_antennas": 2, "streams": 1},
        "run": {"blocks": blocks, "slots_per_block": 10},
        "receivers": {f"r{i}": {"type": "digital", "solver": "centroid"} for i in range(receivers)},
        "sweep": {"seed": range(points)},
    }
    Path("s.toml").write_text(ac.Scenario(tables).to_toml())
    return {
        name: min(seconds(partial(_command, line)) for _ in range(2))
        for name, line in _COMMANDS.items()
    }


def commands() -> Iterator[Row]:
    """Each command in this process, so that Python's start hides nothing."""
    with TemporaryDirectory() as folder, chdir(folder):
        for grown, sizes in _STUDIES.items():
            small = _times(**sizes)
            large = _times(**sizes | {grown: 10 * sizes[grown]})
            for name in _COMMANDS:
                ratio = large[name] / small[name]
                yield Row(f"`{name}` at 10× the {grown}", ratio, "{:.1f}×", most=_MOST)
