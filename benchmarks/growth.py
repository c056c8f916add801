"""Checks that the time of each command grows at most in proportion to the size of a study."""

import io
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aircomp_sim as ac
from aircomp_sim.cli import main
from benchmarks.measuring import Row, measure_seconds

_COMMANDS = {
    "run": "run s.toml --force --workers 1",
    "validate": "validate s.h5",
    "info": "info s.h5",
    "export": "export s.h5 -o s.csv",
    "export --per-block": "export s.h5 -o s.csv --per-block",
}
# The sizes of the smaller study, by the size that is ten times as large in the other.
_SMALL_STUDIES = {
    "points": {"points": 100, "receivers": 2, "blocks": 2},
    "receivers": {"points": 20, "receivers": 6, "blocks": 2},
    "blocks": {"points": 1, "receivers": 1, "blocks": 2000},
}
_MAX_RATIO = 13  # ten times the size may take ten times as long, with room for timing noise


def _run_command(line: str) -> None:
    """Runs a command line without printing, and raises RuntimeError if it fails."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as stderr:
        try:
            main(line.split())
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{line}: {stderr.getvalue()}") from stop


def _time_commands(points: int, receivers: int, blocks: int) -> dict[str, float]:
    """Returns each command's time in seconds for a study of this size, as the better of two runs.

    The link is tiny, so that the time is that of the bookkeeping.
    """
    tables = {
        "system": {"devices": 2, "device_antennas": 1, "ap_antennas": 2, "streams": 1},
        "run": {"blocks": blocks, "slots_per_block": 10},
        "receivers": {f"r{i}": {"type": "digital", "solver": "centroid"} for i in range(receivers)},
        "sweep": {"seed": range(points)},
    }
    Path("s.toml").write_text(ac.Scenario(tables).to_toml())
    return {
        name: min(measure_seconds(partial(_run_command, line)) for _ in range(2))
        for name, line in _COMMANDS.items()
    }


def measure_scaling() -> Iterator[Row]:
    """Times the commands in this process, so that Python's start-up time hides no growth."""
    with TemporaryDirectory() as folder, chdir(folder):
        for dimension, sizes in _SMALL_STUDIES.items():
            small_seconds = _time_commands(**sizes)
            large_seconds = _time_commands(**sizes | {dimension: 10 * sizes[dimension]})
            for name in _COMMANDS:
                ratio = large_seconds[name] / small_seconds[name]
                label = f"Time of `{name}` with 10× the {dimension}"
                yield Row(label, ratio, "{:.1f}×", at_most=_MAX_RATIO)
