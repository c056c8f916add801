"""Measures the time and memory of OFDM links, and the MSE that the solvers' shortcuts cost."""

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
    NOISE_VARIANCE,
    POWER,
    SEED,
    L,
    Row,
    measure_peak_memory,
    measure_time_ratio,
    paper_scenario,
    prepare_run,
)

_SLOTS = 100
_SPACINGS_HZ = (30e3, 120e3)
_CHANNELS = {
    "CDL-A": {"model": "cdl", "profile": "A", "delay_spread_s": 100e-9, "redraw_positions": True},
    "TDL-A": {"model": "tdl", "profile": "A", "delay_spread_s": 100e-9},
}
_ANALOG_RECEIVERS: dict[str, dict[str, Any]] = {
    "MiLAC": {"type": "milac", "gain": "auto"},
    "MiLAC with 8 RF chains": {"type": "milac", "rf_chains": 8},
    "hybrid": {"type": "hybrid"},
}
_IDEAL_RECEIVERS = {"digital": {"type": "digital"}} | _ANALOG_RECEIVERS
_VARACTORS = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 6}
_VARACTORS_LABEL = "stem-connected MiLAC, 6-bit varactors"
_NON_IDEAL_RECEIVERS = {
    _VARACTORS_LABEL: _VARACTORS | {"gain": "auto"},
    f"{_VARACTORS_LABEL}, with LNAs and no baseband gain": _VARACTORS | {"lna_gain_db": 20},
    "hybrid, 4-bit phase shifters": {"type": "hybrid", "bits": 4},
}


def _ofdm_scenario(
    channel: str, receiver: str, subcarriers: int, blocks: int, spacing_hz: float
) -> ac.Scenario:
    """Returns an OFDM link with one of `_CHANNELS` and one of `_IDEAL_RECEIVERS`."""
    ofdm = {"subcarriers": subcarriers, "spacing_hz": spacing_hz, "cyclic_prefix_s": 1.5e-6}
    tables = {"channel": _CHANNELS[channel], "receivers": {"rx": _IDEAL_RECEIVERS[receiver]}}
    return paper_scenario(blocks, _SLOTS, tables | {"ofdm": ofdm})


def _excess_db(results: ac.Results, reference_mse: Any) -> float:
    """Returns how far the run's mean analytic MSE is above the mean of `reference_mse`, in dB."""
    return float(10 * np.log10(results.mse_analytic.mean() / np.mean(reference_mse)))


def measure_speed() -> Iterator[Row]:
    """Compares whole OFDM runs with narrowband ones, and with runs on a tenth of the subcarriers.

    The narrowband blocks have Rayleigh fading, which is the quickest to draw.
    """
    narrowband = prepare_run(paper_scenario(256, _SLOTS, {"receivers": {"digital": {}}}))
    for channel, spacing_hz in product(_CHANNELS, _SPACINGS_HZ):
        three_blocks = prepare_run(_ofdm_scenario(channel, "digital", 256, 3, spacing_hz))
        ratio = measure_time_ratio(three_blocks, narrowband, 5) / 3
        label = (
            "digital: time of a block of 256 subcarriers, relative to 256 narrowband blocks, "
            f"{channel} at {spacing_hz / 1e3:g} kHz spacing"
        )
        yield Row(label, ratio, "{:.2f}×", at_most=0.5)
    for receiver in _IDEAL_RECEIVERS:
        large = _ofdm_scenario("CDL-A", receiver, 3300, 1, 30e3)
        small = _ofdm_scenario("CDL-A", receiver, 330, 1, 30e3)
        ratio = measure_time_ratio(prepare_run(large), prepare_run(small), 3)
        label = f"{receiver}: time with 3300 subcarriers, relative to 330"
        yield Row(label, ratio, "{:.1f}×", at_most=12)
        with TemporaryDirectory() as folder:
            peak_bytes = measure_peak_memory(large, Path(folder), workers=1)
        label = f"{receiver}: peak memory with 3300 subcarriers"
        yield Row(label, peak_bytes / 1e6, "{:.0f} MB", at_most=2000)


def measure_accuracy() -> Iterator[Row]:
    """Measures the MSE that two shortcuts cost, and checks the search for non-ideal components.

    A digital receiver takes a warm start from the neighbouring subcarrier, and the search for an
    analog network uses only a sample of the subcarriers. On a frequency-flat channel, the wideband
    search for non-ideal components should reach the MSE of the narrowband search.
    """
    for channel, spacing_hz in product(_CHANNELS, _SPACINGS_HZ):
        scenario = _ofdm_scenario(channel, "digital", 128, 16, spacing_hz)
        results = prepare_run(ac.Scenario(scenario, {"record.channels": True}))()
        H = results["points/0/channel"][:]
        cold_start_mse = ac.design(H, L, POWER, NOISE_VARIANCE, "digital", seed=SEED).mse
        label = (
            "digital: MSE above that of designs without warm starts, "
            f"{channel} at {spacing_hz / 1e3:g} kHz spacing"
        )
        yield Row(label, _excess_db(results, cold_start_mse), "{:.2f} dB", at_most=0.05)
    for channel, receiver in product(_CHANNELS, _ANALOG_RECEIVERS):
        run = prepare_run(_ofdm_scenario(channel, receiver, 256, 3, 30e3))
        with patch.object(band, "_MIN_SAMPLED_SUBCARRIERS", np.inf):
            unsampled_mse = run().mse_analytic
        label = f"{receiver}: MSE above that of a search on all subcarriers, {channel}"
        yield Row(label, _excess_db(run(), unsampled_mse), "{:.2f} dB", at_most=0.05)
    for name, keys in _NON_IDEAL_RECEIVERS.items():
        narrowband = paper_scenario(6, 1, {"receivers": {"rx": keys}})
        flat_ofdm = ac.Scenario(narrowband, {"ofdm.subcarriers": 2, "ofdm.spacing_hz": 1e3})
        excess_db = _excess_db(prepare_run(flat_ofdm)(), prepare_run(narrowband)().mse_analytic)
        label = f"{name}: MSE with OFDM on a frequency-flat channel, above that on one carrier"
        yield Row(label, excess_db, "{:.2f} dB", at_most=0.2)
