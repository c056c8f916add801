"""Measures the time that ADCs and power amplifiers (PAs) add, and the false alarms that they cause.

A false alarm is a correct run that `validate` rejects.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.results.statistics import agreement
from benchmarks.measuring import Row, measure_time_ratio, paper_scenario, prepare_run

_OFDM = {
    "ofdm.subcarriers": 32,
    "ofdm.spacing_hz": 625e3,
    "channel.model": "tdl",
    "ofdm.cyclic_prefix_s": 1e-6,
}
_SEED_COUNT = 150
_NONLINEARITIES: list[dict[str, Any]] = [
    *({"receivers.*.adc_bits": bits} for bits in (1, 4, 8)),
    {"receivers.*.adc_bits": 6, "ofdm.subcarriers": 4},
    *({"devices.amplifier": "limiter", "devices.backoff_db": each} for each in (3, 9)),
    {"devices.amplifier": "rapp", "devices.backoff_db": 12},
]


def _measure_slowdown(
    blocks: int, link_keys: dict[str, Any], nonlinearity: dict[str, Any], repeats: int
) -> float:
    """Returns the time of a run with the nonlinearity's keys, relative to one without them."""
    link_keys = link_keys | {"receivers": {"digital": {}}}
    distorted = prepare_run(paper_scenario(blocks, 100, link_keys | nonlinearity))
    linear = prepare_run(paper_scenario(blocks, 100, link_keys))
    return measure_time_ratio(distorted, linear, repeats)


def measure_speed() -> Iterator[Row]:
    """Times a digital receiver with and without each nonlinearity, in blocks of 100 slots."""
    for bits in (1, 8, 16):
        ratio = _measure_slowdown(100, {}, {"receivers.digital.adc_bits": bits}, 7)
        yield Row(f"Time with {bits}-bit ADCs, relative to ideal ones", ratio, "{:.1f}×", at_most=3)
    adc = {"receivers.digital.adc_bits": 4}
    label = "Time with 4-bit ADCs, relative to ideal ones"
    ratio = _measure_slowdown(4, _OFDM, adc, 3)
    yield Row(f"{label}, on 32 subcarriers", ratio, "{:.1f}×")
    ratio = _measure_slowdown(20, {"channel.doppler_hz": 10}, adc, 3)
    yield Row(f"{label}, at 10 Hz Doppler", ratio, "{:.1f}×")
    ratio = _measure_slowdown(100, {}, {"devices.amplifier": "rapp"}, 7)
    yield Row("Time with Rapp PAs at the devices, relative to linear ones", ratio, "{:.1f}×")


def _simulate_p_values(
    blocks: int, slots: int, nonlinearity: dict[str, Any]
) -> Iterator[tuple[float, float]]:
    """Yields two p-values for each seed and receiver.

    The first is that of `validate`, and the second that of a test which assumes Gaussian errors.
    """
    system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1, "snr_db": 60}
    tables = {
        "system": system,
        "receivers": {"digital": {}, "milac": {"gain": "auto"}},
        "run": {"blocks": blocks, "slots_per_block": slots},
    }
    seeds = {"sweep.seed": list(range(_SEED_COUNT))}
    results = ac.simulate(ac.Scenario(tables, nonlinearity | seeds))
    names = ("mse_empirical", "mse_analytic", "mse_variance", "mse_third_cumulant")
    arrays = np.array([results[name][:] for name in names]).reshape(4, -1, blocks)
    for index, row in enumerate(results.validate().rows):
        yield row["p_value"], agreement(*arrays[:, index])[1]


def count_false_alarms() -> Iterator[Row]:
    """Counts the false alarms at a nominal SNR of 60 dB, where clipping is most of the error.

    Each target is the expected count plus 4 standard errors.
    """
    for blocks, slots in ((1, 3), (1, 30), (4, 50), (1, 2000), (1, 20_000)):
        pairs = [
            pair
            for nonlinearity in _NONLINEARITIES
            for pair in _simulate_p_values(blocks, slots, nonlinearity)
        ]
        p_values, gaussian_p_values = np.transpose(pairs)
        runs = f"{len(p_values)} runs of {blocks} × {slots} slots"
        for rate in (1e-2, 1e-4):
            expected_count = rate * len(p_values)
            max_count = expected_count + 4 * expected_count**0.5
            label = f"False alarms at the nominal rate {rate:g}, in {runs}"
            yield Row(label, (p_values < rate).sum(), "{:.0f}", at_most=max_count)
        label = f"False alarms of a test for Gaussian errors at the nominal rate 0.0001, in {runs}"
        yield Row(label, (gaussian_p_values < 1e-4).sum(), "{:.0f}")
