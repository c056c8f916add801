"""What a block takes on the links that people study, and what comes before the first."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measuring import Row, on_one_worker, paper, seconds

_BAND: dict[str, Any] = {
    "ofdm": {"subcarriers": 128, "spacing_hz": 156.25e3, "cyclic_prefix_s": 7e-6},
    "channel": {"model": "cdl", "delay_spread_s": 150e-9},
}
_STEM = {"topology": "stem", "part": "varactor", "bits": 4, "gain": "matrix"}
_LINKS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "An ideal MiLAC": (100, {}, {}),
    "A stem of varactors": (24, {}, _STEM),
    "That at 2 Hz, block after block": (48, {"channel.doppler_hz": 2}, _STEM),
    "A full network of varactors": (8, {}, _STEM | {"topology": "full"}),
    "A passive MiLAC with 2000 devices": (1, {"system.devices": 2000}, {}),
    "On 128 subcarriers: a digital receiver": (3, _BAND, {"type": "digital"}),
    "An ideal MiLAC there": (3, _BAND, {"gain": "auto"}),
    "A stem of varactors there": (3, _BAND, _STEM),
    "That with 8 RF chains": (2, _BAND, _STEM | {"rf_chains": 8}),
}


def links() -> Iterator[Row]:
    """The least of three runs in blocks of 100 slots."""
    for name, (blocks, settings, keys) in _LINKS.items():
        run = on_one_worker(paper(blocks, 100, settings | {"receivers": {"milac": keys}}))
        yield Row(name, 1e3 * min(seconds(run) for _ in range(3)) / blocks, "{:.0f} ms")


def _python(*arguments: str, **variables: str) -> None:
    command = [sys.executable, *arguments]
    environment = os.environ | variables
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)


def start() -> Iterator[Row]:
    """Compiling is a first run less a second, with the machine code in an empty folder."""
    for name, arguments in {
        "import": ("-c", "import aircomp_sim"),
        "`--help`": ("-m", "aircomp_sim", "--help"),
    }.items():
        yield Row(
            f"The {name}", min(seconds(partial(_python, *arguments)) for _ in range(5)), "{:.2f} s"
        )
    small = {"system.devices": 3, "system.ap_antennas": 8}
    for name, settings in {
        "ideal parts": {},
        "a stem on a band": _BAND | {"receivers.milac": _STEM},
    }.items():
        text = paper(1, 1, small | settings).to_toml()
        code = (
            f"import aircomp_sim, tomllib; aircomp_sim.simulate(tomllib.loads({text!r}), workers=1)"
        )
        with TemporaryDirectory() as folder:
            first, second = (
                seconds(partial(_python, "-c", code, NUMBA_CACHE_DIR=folder)) for _ in range(2)
            )
        yield Row(f"Compiling for {name}", first - second, "{:.1f} s")
