"""Interpolating the ADCs' statistics gives what computing them in every slot does."""

import numpy as np
import pytest
from support import length, run, sizes, slow_except

from aircomp_sim.simulation import path_model, signal_path
from aircomp_sim.simulation.slow_statistics import interpolate_over_slots

LINK = sizes(6, 2, 16, 2) | length(2, 3000) | {"record.signals": True, "run.slot_seconds": 1e-6}
BAND = {"ofdm.subcarriers": 8, "ofdm.spacing_hz": 2e6, "ofdm.cyclic_prefix_s": 1.5e-6}
BAND |= {"channel.model": "tdl", "run.slot_seconds": None, "run.slots_per_block": 400}


@pytest.mark.parametrize(
    ("settings", "is_interpolated"),
    slow_except(
        [
            ({"channel.doppler_hz": 1}, True),
            ({"channel.doppler_hz": 1, "interference.sources": 2}, True),
            ({"channel.doppler_hz": 1, "system.snr_db": 60, "receivers.rx.adc_bits": 1}, True),
            ({"channel.doppler_hz": 2} | BAND, True),
            ({"channel.doppler_hz": 300}, False),
        ],
        0,
    ),
)
def test_every_slot_has_the_error_of_a_computation_of_its_own(
    settings, is_interpolated, monkeypatch
):
    settings = LINK | {"receivers": {"rx": {"type": "digital", "adc_bits": 3}}} | settings
    outcomes = []

    def interpolate(*arguments):
        outcomes.append(interpolate_over_slots(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(path_model, "interpolate_over_slots", interpolate)
    found = run(settings)
    assert any(outcomes) == is_interpolated
    monkeypatch.setattr(path_model, "interpolate_over_slots", lambda *_: None)
    monkeypatch.setattr(signal_path, "_BATCHES", 1)
    expected = run(settings)
    for name in ("analytic_error", "squared_error"):
        path = f"points/0/receivers/rx/{name}"
        np.testing.assert_allclose(found[path][:], expected[path][:], rtol=1e-5)


def test_a_kink_is_not_interpolated():
    times = np.linspace(-1, 1, 101)
    assert interpolate_over_slots(lambda slots: [1 + 1e-3 * np.abs(times[slots])], 101) is None
    (line,) = interpolate_over_slots(lambda slots: [2 + times[slots]], 101)
    np.testing.assert_allclose(line, 2 + times)
