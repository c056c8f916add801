"""What many subcarriers cost, and what is lost by not treating each by itself."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

import aircomp_sim as ac
from aircomp_sim.beamforming import band
from benchmarks.measuring import (
    NOISE,
    POWER,
    SEED,
    L,
    Row,
    on_one_worker,
    paper,
    peak_memory,
    time_ratio,
)

_SLOTS = 100
_CHANNELS = {
    "CDL-A": {"model": "cdl", "profile": "A", "delay_spread_s": 100e-9, "redraw_positions": True},
    "TDL-A": {"model": "tdl", "profile": "A", "delay_spread_s": 100e-9},
}
_RECEIVERS: dict[str, dict[str, Any]] = {
    "digital": {"type": "digital"},
    "MiLAC": {"type": "milac", "gain": "auto"},
    "MiLAC with 8 chains": {"type": "milac", "rf_chains": 8},
    "hybrid": {"type": "hybrid"},
}
_VARACTORS = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 6}
_PARTS = {
    "stem, varactors": _VARACTORS | {"gain": "auto"},
    "stem, varactors, amplifiers and no gain": _VARACTORS | {"lna_gain_db": 20},
    "hybrid, 4 bits": {"type": "hybrid", "bits": 4},
}


def _link(channel: str, receiver: str, subcarriers: int, blocks: int, hz: float) -> ac.Scenario:
    ofdm = {"subcarriers": subcarriers, "spacing_hz": hz, "cyclic_prefix_s": 1.5e-6}
    tables = {"channel": _CHANNELS[channel], "receivers": {"rx": _RECEIVERS[receiver]}}
    return paper(blocks, _SLOTS, tables | {"ofdm": ofdm})


def _excess_db(found: ac.Results, reference: Any) -> float:
    return float(10 * np.log10(found.mse_analytic.mean() / np.mean(reference)))


def speed() -> Iterator[Row]:
    """Whole runs. The narrowband blocks have Rayleigh fading, which is the quickest to draw."""
    narrow = on_one_worker(paper(256, _SLOTS, {"receivers": {"digital": {}}}))
    for channel, hz in product(_CHANNELS, (30e3, 120e3)):
        ratio = time_ratio(on_one_worker(_link(channel, "digital", 256, 3, hz)), narrow, 5) / 3
        measure = f"A digital block of 256 × {hz / 1e3:g} kHz against 256 blocks, {channel}"
        yield Row(measure, ratio, "{:.2f}×", most=0.5)
    for receiver in _RECEIVERS:
        many, few = (_link("CDL-A", receiver, count, 1, 30e3) for count in (3300, 330))
        measure = f"{receiver}: time at 3300 subcarriers against 330"
        yield Row(
            measure, time_ratio(on_one_worker(many), on_one_worker(few), 3), "{:.1f}×", most=12
        )
        with TemporaryDirectory() as folder:
            peak = peak_memory(many, Path(folder), workers=1)
        yield Row(f"{receiver}: memory at 3300 subcarriers", peak / 1e6, "{:.0f} MB", most=2000)


def accuracy() -> Iterator[Row]:
    """The two short cuts against runs without them, and the search in real parts."""
    for channel, hz in product(_CHANNELS, (30e3, 120e3)):
        scenario = _link(channel, "digital", 128, 16, hz)
        results = on_one_worker(ac.Scenario(scenario, {"record.channels": True}))()
        H = results["points/0/channel"][:]
        alone = ac.design(H, L, POWER, NOISE, "digital", seed=SEED).mse
        measure = f"digital: MSE above designs from fresh starts, {channel} at {hz / 1e3:g} kHz"
        yield Row(measure, _excess_db(results, alone), "{:.2f} dB", most=0.05)
    for channel in _CHANNELS:
        for receiver in list(_RECEIVERS)[1:]:
            run = on_one_worker(_link(channel, receiver, 256, 3, 30e3))
            with patch.object(band, "_MIN_SAMPLED_SUBCARRIERS", np.inf):
                whole = run().mse_analytic
            measure = f"{receiver}: MSE above a search on all subcarriers, {channel}"
            yield Row(measure, _excess_db(run(), whole), "{:.2f} dB", most=0.05)
    for name, keys in _PARTS.items():
        narrow = paper(6, 1, {"receivers": {"rx": keys}})
        flat = ac.Scenario(narrow, {"ofdm.subcarriers": 2, "ofdm.spacing_hz": 1e3})
        excess = _excess_db(on_one_worker(flat)(), on_one_worker(narrow)().mse_analytic)
        yield Row(
            f"{name}: MSE on a flat band above that on one carrier", excess, "{:.2f} dB", most=0.2
        )
