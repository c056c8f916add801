"""The verdict on errors with heavy tails."""

import numpy as np
import pytest
from scipy.stats import binom
from support import length, run, sizes

from aircomp_sim import model
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.power_amplifier import PowerAmplifier

LINK = sizes(3, 2, 8, 1) | {"system.snr_db": 60, "receivers": {"digital": {}}}
ONE_BIT, EIGHT_BITS = ({"receivers.digital.adc_bits": bits} for bits in (1, 8))
LIMITER = {"devices.amplifier": "limiter", "devices.backoff_db": 3}
RAPP = {"devices.amplifier": "rapp", "devices.backoff_db": 12}


@pytest.mark.slow
@pytest.mark.parametrize("stage", [EIGHT_BITS, LIMITER | {"devices.backoff_db": 9}, RAPP])
@pytest.mark.parametrize("slots", [5, 2000])
def test_correct_runs_raise_no_more_alarms_than_they_may(stage, slots):
    rows = run(LINK | stage | length(1, slots) | {"sweep.seed": range(150)}).validate().rows
    p_values = np.array([row["p_value"] for row in rows])
    for rate in (0.05, 1e-3):
        assert (p_values < rate).sum() <= binom.isf(1e-5, 150, rate)


@pytest.mark.parametrize("stage", [ONE_BIT, EIGHT_BITS, LIMITER, RAPP])
@pytest.mark.parametrize("factor", [0.95, 1, 1.05])
def test_a_formula_that_is_off_by_a_twentieth_is_caught(stage, factor, monkeypatch):
    right = model.error_covariance
    monkeypatch.setattr(model, "error_covariance", lambda *given: factor * right(*given))
    assert run(LINK | stage | length(1, 20_000)).validate().passed == (factor == 1)


@pytest.mark.parametrize(("kind", "stage"), [(Adc, ONE_BIT), (PowerAmplifier, LIMITER)])
def test_a_diagonal_model_of_the_distortion_is_caught(kind, stage, monkeypatch):
    """The amplifier's clipping is then wrong too, so only the test of that can tell."""
    right = kind._correlate

    def diagonal(self, rho, power):
        gain, distortion = right(self, rho, power)
        return gain, distortion * np.eye(rho.shape[-1])

    monkeypatch.setattr(kind, "_correlate", diagonal)
    (row,) = run(LINK | stage | length(1, 20_000) | {"system.device_antennas": 8}).validate().rows
    assert row["verdict"] == "disagrees"
