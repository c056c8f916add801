"""Measures the time of one coherence block on typical links, and the start-up time of a run."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measuring import Row, measure_seconds, paper_scenario, prepare_run

_OFDM: dict[str, Any] = {
    "ofdm": {"subcarriers": 128, "spacing_hz": 156.25e3, "cyclic_prefix_s": 7e-6},
    "channel": {"model": "cdl", "delay_spread_s": 150e-9},
}
_STEM_MILAC = {"topology": "stem", "part": "varactor", "bits": 4, "gain": "matrix"}
_STEM_LABEL = "Stem-connected MiLAC of 4-bit varactors"
# For each link: the number of blocks to time, the scenario's keys, and the receiver's keys.
_LINKS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "Ideal MiLAC": (100, {}, {}),
    _STEM_LABEL: (24, {}, _STEM_MILAC),
    f"{_STEM_LABEL}, with warm starts at 2 Hz Doppler": (
        48,
        {"channel.doppler_hz": 2},
        _STEM_MILAC,
    ),
    "Fully connected MiLAC of 4-bit varactors": (8, {}, _STEM_MILAC | {"topology": "full"}),
    "Ideal MiLAC without baseband gain, with 2000 devices": (1, {"system.devices": 2000}, {}),
    "Digital receiver, OFDM": (3, _OFDM, {"type": "digital"}),
    "Ideal MiLAC, OFDM": (3, _OFDM, {"gain": "auto"}),
    f"{_STEM_LABEL}, OFDM": (3, _OFDM, _STEM_MILAC),
    f"{_STEM_LABEL}, with 8 RF chains, OFDM": (2, _OFDM, _STEM_MILAC | {"rf_chains": 8}),
}


def measure_block_times() -> Iterator[Row]:
    """Yields each link's time for a block of 100 slots, from the fastest of three runs."""
    for label, (blocks, link_keys, receiver_keys) in _LINKS.items():
        overrides = link_keys | {"receivers": {"milac": receiver_keys}}
        run = prepare_run(paper_scenario(blocks, 100, overrides))
        fastest_seconds = min(measure_seconds(run) for _ in range(3))
        yield Row(label, 1e3 * fastest_seconds / blocks, "{:.0f} ms")


def _run_python(*arguments: str, **environment_variables: str) -> None:
    command = [sys.executable, *arguments]
    environment = os.environ | environment_variables
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)


def measure_startup() -> Iterator[Row]:
    """Yields the times of the import, of `--help`, and of Numba's compilation.

    The compilation time is that of a first run with an empty cache, minus that of a second run.
    """
    commands = {
        "Time to import the package": ("-c", "import aircomp_sim"),
        "Time of `--help`": ("-m", "aircomp_sim", "--help"),
    }
    for label, arguments in commands.items():
        run = partial(_run_python, *arguments)
        yield Row(label, min(measure_seconds(run) for _ in range(5)), "{:.2f} s")

    small_system = {"system.devices": 3, "system.ap_antennas": 8}
    links = {
        "an ideal MiLAC": {},
        "a stem-connected MiLAC with OFDM": _OFDM | {"receivers.milac": _STEM_MILAC},
    }
    for name, link_keys in links.items():
        toml = paper_scenario(1, 1, small_system | link_keys).to_toml()
        code = (
            f"import aircomp_sim, tomllib; aircomp_sim.simulate(tomllib.loads({toml!r}), workers=1)"
        )
        with TemporaryDirectory() as folder:
            run = partial(_run_python, "-c", code, NUMBA_CACHE_DIR=folder)
            first_seconds = measure_seconds(run)
            second_seconds = measure_seconds(run)
        yield Row(f"Compilation time for {name}", first_seconds - second_seconds, "{:.1f} s")
