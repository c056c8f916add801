"""Latency, motion, dropouts and phase errors, slot by slot."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0
from support import CHEAP, RECORD, THREE, assert_mean, length, mse, run, scenario, sizes

from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.records import Chunk

GROUP = "points/0/receivers/milac"
EVERYTHING = {
    "channel.model": "rician",
    "channel.ap_correlation": 0.5,
    "channel.doppler_hz": 20,
    "csi.estimator": "lmmse",
    "timing.design_latency_slots": 70,
    "devices.dropout_probability": 0.3,
    "devices.mean_absence_slots": 40,
    "devices.phase_error_deg": 10,
    "receivers.*.rf_noise_db": -5,
    "record.events": True,
}


def events(results, kind, column="slot_index"):
    return results[f"points/0/events/{column}"][:][results["points/0/events/kind"][:] == kind]


@pytest.mark.parametrize("estimator", ["perfect", "ls"])
@pytest.mark.parametrize("latency", [1, 7, 30, 31, 75])
def test_a_design_takes_effect_at_its_exact_slot(latency, estimator):
    settings = {"timing.design_latency_slots": latency, "csi.estimator": estimator}
    results = run(RECORD | settings | length(6, 30) | {"record.events": True})
    pilots = 18 * (estimator == "ls")
    H, F, W = (
        results[p][:] for p in ("points/0/channel", f"{GROUP}/aggregation", f"{GROUP}/precoders")
    )

    expected = np.full(180, np.nan)
    for slot in range(pilots + latency, 180):
        if slot % 30 >= pilots:
            design = (slot - pilots - latency) // 30
            expected[slot] = mse(F[design], W[design], H[slot // 30], 1.0)
    np.testing.assert_allclose(results[f"{GROUP}/analytic_error"][:].ravel(), expected)
    assert (np.isnan(results[f"{GROUP}/squared_error"][:].ravel()) == np.isnan(expected)).all()
    assert events(results, "design_applied").tolist() == list(range(pilots + latency, 180, 30))
    assert results.summary()[0]["mse_analytic"] == pytest.approx(np.nanmean(expected))


def test_on_a_moving_channel_the_formula_follows_the_true_channel():
    moving = RECORD | {"channel.doppler_hz": 100}
    results = run(moving | length(2, 20))
    H = run(moving | CHEAP | length(40, 1))["points/0/channel"][:]
    F, W = results[f"{GROUP}/aggregation"][:], results[f"{GROUP}/precoders"][:]
    expected = [mse(F[slot // 20], W[slot // 20], H[slot], 1.0) for slot in range(40)]
    np.testing.assert_allclose(results[f"{GROUP}/analytic_error"][:].ravel(), expected)
    np.testing.assert_allclose(results["mse_expected"][0, 0], expected[::20])


def test_a_design_ages_as_jakes_predicts():
    moving = RECORD | CHEAP | {"channel.doppler_hz": 2000, "system.snr_db": 100}
    results = run(moving | sizes(2, 2, 4, 1) | length(150, 25))
    F, W = (results[f"points/0/receivers/digital/{n}"][:] for n in ("aggregation", "precoders"))
    rho = j0(2 * np.pi * 0.2 * np.arange(4))
    leak = (np.abs(F) ** 2).sum((1, 2)) * (np.abs(W) ** 2).sum((1, 2, 3)) / 16
    expected = (2 * (1 - rho) ** 2 + leak[:, None] * (1 - rho**2)) / 4
    aged = results["points/0/receivers/digital/analytic_error"][:, 1:4]
    assert_mean(aged / expected[:, 1:], 1)


def test_the_target_is_the_mean_over_the_devices_that_transmitted():
    absent = {"devices.dropout_probability": 0.5, "devices.mean_absence_slots": 6}
    results = run(RECORD | absent | length(2, 150) | {"record.events": True})
    H, s, n, sent = (
        results[f"points/0/{name}"][:] for name in ("channel", "symbols", "noise", "transmitting")
    )
    F, W = results[f"{GROUP}/aggregation"][:], results[f"{GROUP}/precoders"][:]
    error, formula = np.full((2, 2, 150), np.nan)
    for b, t in np.argwhere(sent.any(2)):
        on = sent[b, t] == 1
        y = np.einsum("kml,kl->m", H[b, on] @ W[b, on], s[b, t, on]) / 2 + n[b, t]
        error[b, t] = np.linalg.norm(F[b] @ y / (2 * on.sum()) - s[b, t, on].mean(0)) ** 2
        formula[b, t] = mse(F[b], W[b, on], H[b, on], 1.0)
    np.testing.assert_allclose(results[f"{GROUP}/squared_error"], error)
    np.testing.assert_allclose(results[f"{GROUP}/analytic_error"], formula)
    np.testing.assert_array_equal(results["outage_slots"][0, 0], np.isnan(error).sum(1))
    assert np.isnan(error).any()

    steps = np.diff(sent.reshape(300, 3), axis=0, prepend=1)
    for kind, step in (("dropout", -1), ("return", 1)):
        traced = [events(results, kind, column) for column in ("slot_index", "device_index")]
        np.testing.assert_array_equal(traced, np.nonzero(steps == step))


def test_phase_errors_turn_the_precoders():
    settings = RECORD | CHEAP | sizes(40, 1, 4, 1) | length(20, 5)
    results = run(settings | {"devices.phase_error_deg": 20})
    H, phase = results["points/0/channel"][:], results["points/0/phase_error"][:]
    F, W = (results[f"points/0/receivers/digital/{n}"][:] for n in ("aggregation", "precoders"))
    assert stats.kstest(np.degrees(phase.ravel()), stats.norm(0, 20).cdf).pvalue > 1e-5
    turned = W * np.exp(1j * phase)[..., None, None]
    formula = [mse(*each, 1.0) for each in zip(F, turned, H, strict=True)]
    np.testing.assert_allclose(results.mse_analytic[0, 0], formula)


def test_all_effects_together_validate():
    parts = {"receivers.milac.bits": 6, "receivers.hybrid.robust": True}
    assert run(THREE | EVERYTHING | parts | length(6, 1500)).validate()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("latency", "scans"), [(70, None), (2500, None), (70, 2), (1100, 2)])
def test_a_slot_comes_out_the_same_in_any_chunk(latency, scans):
    timing = {"timing.design_latency_slots": latency, "csi.scan_every_blocks": scans}
    settings = THREE | EVERYTHING | RECORD | timing
    point = plan_of(scenario(settings | length(3, 1100))).points[0]
    whole = run_chunk(
        point, Chunk(0, range(3), range(1100)), point.channel.build(point.link_parameters, {})
    )
    parts = [
        [
            run_chunk(
                point, Chunk(0, range(b, b + 1), s), point.channel.build(point.link_parameters, {})
            )
            for s in (range(1024), range(1024, 1100))
        ]
        for b in range(3)
    ]
    traced = np.concatenate([part.pop("events") for block in parts for part in block])
    np.testing.assert_array_equal(whole.pop("events"), traced)
    for name, values in whole.items():
        joined = [
            np.concatenate([p[name] for p in b], 1) if name in b[1] else b[0][name] for b in parts
        ]
        assert np.concatenate(joined).tobytes() == values.tobytes(), name
