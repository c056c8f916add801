"""The contributors' recipe for a new impairment works as it is printed."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from reference_runs import BANDS
from support import RECORD, ROOT, cli, db, length, run

import aircomp_sim as ac
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.impairments import RECEIVE_IMPAIRMENTS, TRANSMIT_IMPAIRMENTS
from aircomp_sim.hardware.nonlinearity import TransmitImpairment
from aircomp_sim.hardware.power_amplifier import PowerAmplifier

pytestmark = pytest.mark.filterwarnings("ignore:.*cyclic prefix")
on_a_carrier_and_a_band = pytest.mark.parametrize("band", BANDS.values(), ids=list(BANDS))

IIP3_DB = 13
A = 10 ** (-IIP3_DB / 10)


@dataclass(frozen=True, kw_only=True)
class DacKeys(TransmitImpairment):
    dac_bits: int | None = key(count(1, 16), None, "The resolution of the devices' DACs")

    def build(self, waveform, antenna_power):
        return Adc(self.dac_bits, None, waveform) if self.dac_bits else None


@pytest.fixture(autouse=True)
def _with_the_new_impairments():
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    code = re.search(r"^## Adding an impairment\n.*?^```python\n(.*?)^```", page, re.M | re.S)[1]
    exec(code, module := {})
    RECEIVE_IMPAIRMENTS.insert(0, module["CompressionKeys"])
    TRANSMIT_IMPAIRMENTS.insert(0, DacKeys)
    yield
    del RECEIVE_IMPAIRMENTS[0], TRANSMIT_IMPAIRMENTS[0]


def digital(**keys):
    return {"receivers": {"digital": keys}}


def test_data_is_compressed_between_the_antennas_and_the_baseband_matrix():
    results = run(
        digital(iip3_db=IIP3_DB) | RECORD | length(1, 50) | {"system.noise_variance": 0.1}
    )
    H, s, n = (results[f"points/0/{name}"][0] for name in ("channel", "symbols", "noise"))
    own = "points/0/receivers/digital"
    F, W, found = (results[f"{own}/{name}"][0] for name in ("aggregation", "precoders", "estimate"))
    y = np.einsum("kml,tkl->tm", H @ W / 2, s) + n
    power = (np.abs(H @ W / 2) ** 2).sum((0, 2)) + 0.1
    compressed = y * (1 - A * np.abs(y) ** 2 / power)
    np.testing.assert_allclose(found, compressed @ F.T / (2 * len(H)), atol=1e-12)


def test_pilots_are_compressed_too():
    """One device antenna's pilots have a constant envelope, so they only lose the gain a."""
    link = {"system.devices": 1, "system.device_antennas": 1, "system.streams": 1}
    link |= RECORD | length(1, 10) | {"csi.estimator": "ls", "system.snr_db": 120}
    results = run(digital(iip3_db=IIP3_DB) | link)
    estimate = results["points/0/receivers/digital/channel_estimate"][:]
    np.testing.assert_allclose(estimate, (1 - A) * results["points/0/channel"][:], atol=1e-4)


@on_a_carrier_and_a_band
@pytest.mark.parametrize("impairment", [{"receivers.*.iip3_db": 10}, {"devices.dac_bits": 2}])
def test_the_analytic_mse_has_the_distortion(band, impairment):
    link = band | length(2, 2000) | {"receivers": {"digital": {}, "milac": {}}}
    link |= {"csi.estimator": "lmmse", "system.snr_db": 30}
    results = run(link | impairment)
    assert {row["formula"] for row in results.summary()} == {"exact"}
    assert results.validate()
    assert (db(results.mse_analytic / run(link).mse_analytic) > 3).all()


@pytest.mark.parametrize(
    "pair",
    [
        {"receivers.digital.iip3_db": 16, "receivers.digital.adc_bits": 3},
        {"devices.dac_bits": 4, "devices.amplifier": "rapp", "devices.backoff_db": 3},
    ],
)
def test_two_in_a_row_have_an_approximate_mse_that_counts_both(pair):
    """8000 slots measure the MSE to about 0.1 dB, and the rest is the approximation."""
    results = run(digital() | length(1, 8000) | {"system.snr_db": 40} | pair)
    assert results.summary()[0]["formula"] == "approximate"
    assert abs(db(results.mse_empirical / results.mse_analytic).item()) < 0.5


@on_a_carrier_and_a_band
def test_pilots_that_pass_a_pa_slot_by_slot_equal_the_fused_ones(band, monkeypatch):
    link = digital() | band | RECORD | length(2, 20) | {"channel.doppler_hz": 30}
    link |= {"csi.estimator": "ls", "devices.amplifier": "rapp", "devices.backoff_db": 0}
    name = "points/0/receivers/digital/channel_estimate"
    fused = run(link)[name][:]
    monkeypatch.setattr(PowerAmplifier, "is_phase_invariant", False)
    np.testing.assert_allclose(run(link)[name][:], fused, atol=1e-12)


def test_its_key_is_listed_and_checked():
    assert "The third-order intercept point" in cli("keys", "receivers").out
    with pytest.raises(ac.InputError, match="iip3_db = 0: must be"):
        run(digital(iip3_db=0))
