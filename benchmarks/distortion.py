"""What converters and amplifiers cost, and how often the verdict errs behind them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.results.statistics import agreement
from benchmarks.measuring import Row, on_one_worker, paper, time_ratio

_BAND = {"ofdm.subcarriers": 32, "ofdm.spacing_hz": 625e3, "channel.model": "tdl"}
_BAND["ofdm.cyclic_prefix_s"] = 1e-6
_SEEDS = 150
_STAGES: list[dict[str, Any]] = [
    *({"receivers.*.adc_bits": bits} for bits in (1, 4, 8)),
    {"receivers.*.adc_bits": 6, "ofdm.subcarriers": 4},
    *({"devices.amplifier": "limiter", "devices.backoff_db": each} for each in (3, 9)),
    {"devices.amplifier": "rapp", "devices.backoff_db": 12},
]


def speed() -> Iterator[Row]:
    """Digital blocks of 100 slots."""

    def ratio(blocks: int, link: dict[str, Any], stage: dict[str, Any], rounds: int) -> float:
        link = link | {"receivers": {"digital": {}}}
        bent, plain = (on_one_worker(paper(blocks, 100, link | each)) for each in (stage, {}))
        return time_ratio(bent, plain, rounds)

    for bits in (1, 8, 16):
        found = ratio(100, {}, {"receivers.digital.adc_bits": bits}, 7)
        yield Row(f"Time with ADCs of {bits} bits against none", found, "{:.1f}×", most=3)
    adc = {"receivers.digital.adc_bits": 4}
    yield Row("The same on 32 subcarriers", ratio(4, _BAND, adc, 3), "{:.1f}×")
    yield Row("The same at 10 Hz", ratio(20, {"channel.doppler_hz": 10}, adc, 3), "{:.1f}×")
    found = ratio(100, {}, {"devices.amplifier": "rapp"}, 7)
    yield Row("Time with the devices' amplifiers against none", found, "{:.1f}×")


def _p_values(blocks: int, slots: int, stage: dict[str, Any]) -> Iterator[tuple[float, float]]:
    """Yields the verdict's for each row, and that of the test for a Gaussian error."""
    system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1, "snr_db": 60}
    tables = {"system": system, "receivers": {"digital": {}, "milac": {"gain": "auto"}}}
    tables |= {"run": {"blocks": blocks, "slots_per_block": slots}}
    results = ac.simulate(ac.Scenario(tables, stage | {"sweep.seed": list(range(_SEEDS))}))
    names = ("mse_empirical", "mse_analytic", "mse_variance", "mse_third_cumulant")
    arrays = np.array([results[name][:] for name in names]).reshape(4, -1, blocks)
    for index, row in enumerate(results.validate().rows):
        yield row["p_value"], agreement(*arrays[:, index])[1]


def false_alarms() -> Iterator[Row]:
    """At 60 dB, where clipping is most of the error. Each limit allows 4 standard errors."""
    for blocks, slots in ((1, 3), (1, 30), (4, 50), (1, 2000), (1, 20_000)):
        ours, plain = np.transpose(
            [p for stage in _STAGES for p in _p_values(blocks, slots, stage)]
        )
        runs = f"{len(ours)} runs of {blocks} × {slots} slots"
        for rate in (1e-2, 1e-4):
            most = rate * len(ours) + 4 * (rate * len(ours)) ** 0.5
            yield Row(
                f"Alarms at the rate {rate:g} in {runs}", (ours < rate).sum(), "{:.0f}", most=most
            )
        yield Row(
            "Those of the test for Gaussian errors, at 0.0001", (plain < 1e-4).sum(), "{:.0f}"
        )
