"""[downlink] in whole runs: its air time, quantised feedback and reciprocity."""

import warnings

import numpy as np
import pytest
from array_support import write_array
from support import (
    CHEAP,
    RECORD,
    assert_mean,
    assert_positive_mean,
    db,
    gaussian,
    length,
    mse,
    powers,
    run,
    scenario,
    sizes,
)

import aircomp_sim as ac

FEEDBACK = {"downlink.precoders": "feedback"}
RECIPROCITY = {"downlink.precoders": "reciprocity"}
NOISELESS = RECIPROCITY | {"downlink.power_db": 200}
DIGITAL = {"receivers": {"digital": {}}}
BAND = {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 5e5, "ofdm.cyclic_prefix_s": 5e-6}
BAND["channel.model"] = "tdl"


def design(results, receiver="digital"):
    """F and W of all blocks."""
    return [results[f"points/0/receivers/{receiver}/{n}"][:] for n in ("aggregation", "precoders")]


@pytest.mark.parametrize(
    ("keys", "slots"),
    [
        (FEEDBACK, 42),  # 3 (2 · 2 · 2 · 6 + 8) / 4
        (FEEDBACK | {"downlink.feedback_bits": 1, "downlink.bits_per_symbol": 5}, 10),
        (RECIPROCITY, 4),
        (RECIPROCITY | {"downlink.pilot_slots": 3, "downlink.ap_calibration_error": 0.1}, 3 + 2),
    ],
)
@pytest.mark.slow_after_first
def test_the_downlink_takes_its_slots_after_the_latency(keys, slots):
    timing = {"timing.design_latency_slots": 5, "channel.doppler_hz": 0.1, "record.events": True}
    results = run(CHEAP | keys | timing | length(2, 60))
    assert results["downlink_slots"][0, 0].tolist() == [slots, slots]
    assert results["data_slots"][0, 0].tolist() == [55 - slots, 60 - slots]
    events = zip(
        results["points/0/events/kind"][-3:],
        results["points/0/events/slot_index"][-3:],
        strict=True,
    )
    assert list(events) == [
        ("design_requested", 60),
        ("downlink", 65),
        ("design_applied", 65 + slots),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RECIPROCITY | {"receivers.milac.lna_gain_db": 10}, "an LNA passes signals in one dir"),
        (RECIPROCITY | {"downlink.pilot_slots": 1}, "must be at least system.streams = 2"),
        (FEEDBACK | {"run.slots_per_block": 42}, "42 slots for the downlink, so .* at least 43"),
        (FEEDBACK | {"timing.design_latency_slots": 59}, "latency must be at most 8 slots"),
        ({"downlink.feedback_bits": 3}, 'no effect without downlink.precoders = "feedback"'),
        (FEEDBACK | {"downlink.power_db": 3}, "no effect without downlink.precoders"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(keys)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("bits", [2, 1, 5])
def test_fed_back_precoders_have_only_so_many_levels_and_keep_their_budgets(bits):
    results = run(DIGITAL | RECORD | FEEDBACK | {"downlink.feedback_bits": bits} | length(2, 50))
    F, W = design(results)
    numbers = W.view(float).reshape(6, -1)
    for each in numbers:  # They are odd multiples of half a step.
        half_steps = np.abs(each).max() / np.arange(1, 2**bits, 2)
        assert any(np.allclose(each / half % 2, 1) for half in half_steps)
    assert powers(W).max() <= 10 * (1 + 1e-12)
    expected = list(map(mse, F, W, results["points/0/channel"][:], [1.0] * 2))
    np.testing.assert_allclose(results.mse_analytic[0, 0], expected)
    np.testing.assert_allclose(results["mse_expected"][0, 0], expected)
    assert results.validate()


@pytest.mark.slow
def test_feedback_is_no_worse_than_a_plain_quantiser_and_fine_feedback_is_free():
    settings = DIGITAL | RECORD | sizes(6, 3, 8, 2) | length(30, 700) | {"system.snr_db": 20}
    settings["run.data_slots"] = 2
    free = run(settings)
    F, W = design(free)
    steps = np.abs(W.view(float)).max((2, 3), keepdims=True) / 8
    plain = ((np.floor(W.view(float) / steps).clip(-8, 7) + 0.5) * steps).view(complex)
    plain /= np.sqrt(np.maximum(powers(plain) / 10, 1))[..., None, None]
    plain_mse = np.array(list(map(mse, F, plain, free["points/0/channel"][:], [0.1] * 30)))
    coarse, fine = (run(settings | FEEDBACK | {"downlink.feedback_bits": b}) for b in (4, 30))
    assert_positive_mean(plain_mse - coarse.mse_analytic[0, 0])
    assert_positive_mean(coarse.mse_analytic[0, 0] - free.mse_analytic[0, 0])
    np.testing.assert_allclose(fine.mse_analytic, free.mse_analytic, rtol=1e-6)


VARACTORS = {"topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}
LINKS = {
    "digital": DIGITAL,
    "ADCs": {"receivers": {"digital": {"adc_bits": 2}}},
    "passive MiLAC": {},
    "shared budget": BAND | {"ofdm.power_budget": "band", "receivers.milac.gain": "auto"},
    "hybrid": {"receivers": {"hybrid": {"bits": 3, "rf_chains": 3, "antennas": 5}}},
    "coupled varactors": {"receivers": {"milac": VARACTORS}, "array.coupling": "array.s6p"},
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", LINKS)
def test_noiseless_reciprocity_gives_the_precoders_of_the_design(name):
    write_array("array.s6p", 6)
    settings = LINKS[name] | length(2, 10)
    np.testing.assert_allclose(
        run(settings | NOISELESS).mse_analytic, run(settings).mse_analytic, rtol=1e-4
    )


@pytest.mark.slow
def test_the_devices_estimates_have_the_error_variance_of_the_link_budget():
    """One device that inverts a scalar channel has the misalignment |error / A|²."""
    settings = CHEAP | RECORD | RECIPROCITY | sizes(2, 1, 1, 1) | length(600, 5)
    settings |= {"channel.values": np.array([1, 0.1]).reshape(1, 2, 1, 1) + 0j}
    settings |= {"channel.normalize": "none", "channel.cycle": True, "system.snr_db": 50}
    with pytest.warns(ac.InputWarning, match="repeats the channel file"):
        results = run(settings | {"downlink.power_db": -10, "downlink.pilot_slots": 3})
    F, W = (each[:, 0].reshape(600) for each in design(results))
    noise_variance, ap_power = 1e-4, 1.0
    error_variance = np.abs(F) ** 2 * noise_variance / (4 * ap_power * 3)
    assert_mean(np.abs(F * W / 4 - 1) ** 2 / (error_variance / np.abs(F / 4) ** 2), 1)


@pytest.mark.slow
def test_reciprocity_gives_precoders_for_the_true_and_present_channel():
    H = gaussian(0, 4, 3, 6, 2)
    settings = DIGITAL | RECORD | NOISELESS | {"system.snr_db": 30, "csi.estimator": "noisy"}
    settings |= {"channel.values": H, "channel.normalize": "none", "run.blocks": 4}
    results = run(settings | {"timing.design_latency_slots": 50})
    F, W = design(results)
    for block in range(3):  # Each design is handed out one block later.
        A = F[block] @ H[block + 1] / 4
        is_unconstrained = powers(W[block]) < 10 * (1 - 1e-6)
        np.testing.assert_allclose(W[block, is_unconstrained], np.linalg.inv(A)[is_unconstrained])
        # At the budget, the optimum has Aᴴ (I - A W) = λ W.
        ratios = A.conj().swapaxes(1, 2) @ (np.eye(2) - A @ W[block]) / W[block]
        np.testing.assert_allclose(ratios, ratios[:, :1, :1].real + np.zeros((2, 2)), atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
def test_an_oscillator_turns_the_two_directions_oppositely():
    settings = CHEAP | RECORD | NOISELESS | sizes(3, 1, 4, 1) | {"downlink.pilot_slots": 1}
    results = run(settings | {"oscillators.linewidth_hz": 30, "system.snr_db": 60})
    F, W = design(results)
    gains = (F[:, None] @ results["points/0/channel"][:] @ W)[..., 0, 0]
    on_downlink = results["points/0/oscillator_phase"][:, 0]
    # So on the uplink the phases add, where those of pilots and data would cancel.
    np.testing.assert_allclose(gains / np.abs(gains), np.exp(1j * on_downlink), atol=1e-6)
    assert any("oscillators.sync_every_slots" in note for note in results.validate().notes)


@pytest.mark.slow
def test_each_device_antenna_keeps_its_calibration_error():
    settings = CHEAP | RECORD | NOISELESS | sizes(2000, 1, 1, 1) | length(2, 3)
    settings |= {"channel.model": "rician", "channel.k_factor": 1e6, "system.snr_db": 60}
    results = run(settings | {"downlink.calibration_error": 0.1})
    F, W = design(results)
    gains = (F[:, None] @ results["points/0/channel"][:] @ W / 4)[..., 0, 0]
    # The budget limits the magnitude of a gain, so only its phase shows the error in full.
    np.testing.assert_allclose(np.angle(gains[0]), np.angle(gains[1]), atol=1e-6)
    assert_mean(np.angle(gains[0]) ** 2, 0.1**2 / 2)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, BAND, {"receivers.milac.gain": "matrix"}])
def test_the_joint_pilot_finds_the_mismatch_of_a_milacs_chains(more):
    settings = RECORD | NOISELESS | sizes(8, 3, 8, 2) | length(10, 10) | {"system.snr_db": 30}
    settings |= {"receivers.milac.gain": "auto", "record.circuits": False} | more
    mismatched = settings | {"downlink.ap_calibration_error": 0.1}
    calibrated = run(settings).mse_analytic.mean()
    refitted = run(mismatched)
    plain = run(mismatched | {"downlink.refit_baseband": False})
    assert refitted.validate()
    assert db(plain.mse_analytic.mean() / calibrated) > 10
    assert (
        db(refitted.mse_analytic.mean() / calibrated)
        < db(plain.mse_analytic.mean() / calibrated) / 2
    )
    assert plain["downlink_slots"][0, 0, 0] + 2 == refitted["downlink_slots"][0, 0, 0]


@pytest.mark.slow
def test_a_link_waits_for_the_downlink_and_its_error_is_as_predicted():
    X = np.random.default_rng(0).normal(size=(3, 4000))
    for keys, downlink_slots in ((FEEDBACK | {"downlink.feedback_bits": 3}, 24), (RECIPROCITY, 4)):
        result = ac.Link(scenario(DIGITAL | keys | {"run.slots_per_block": 124})).aggregate(X)
        blocks = -(-1000 // (124 - downlink_slots))
        assert result.seconds == pytest.approx(1e-4 * (1000 + blocks * downlink_slots))
        assert_mean((result.value - result.exact) ** 2, result.predicted_mse)


@pytest.mark.slow
@pytest.mark.parametrize(
    "uncertainty",
    [
        {"csi.estimator": "noisy", "csi.error_variance": 0.1},
        {"channel.doppler_hz": 400, "timing.design_latency_slots": 2},
    ],
)
def test_with_uncertain_csi_no_other_gain_of_f_does_better(uncertainty):
    settings = DIGITAL | RECORD | NOISELESS | sizes(10, 1, 8, 1) | length(300, 4)
    settings |= {"system.snr_db": 20, "downlink.pilot_slots": 1, "run.data_slots": 1}
    results = run(settings | uncertainty)
    F, _ = design(results)
    H = results["points/0/channel"][:]
    if "channel.doppler_hz" in uncertainty:  # The downlink is in the middle of each block.
        halves = run(
            CHEAP | RECORD | sizes(10, 1, 8, 1) | length(600, 2) | {"channel.doppler_hz": 400}
        )
        H = halves["points/0/channel"][1::2]

    def mse_with_gain(factor):
        """Each device inverts its channel as far as its budget allows."""
        reach = factor * np.abs(F[:, None] @ H / 4)[..., 0, 0] * np.sqrt(10)
        noise = 0.1 * factor**2 * powers(F) / 4
        return ((1 - reach).clip(min=0) ** 2).sum(1) + noise

    for factor in (0.7, 1.5):
        assert_positive_mean(mse_with_gain(factor) - mse_with_gain(1))


@pytest.mark.slow
@pytest.mark.parametrize("ap_calibration_error", [0, 0.05])
def test_the_unbiased_estimate_stays_unbiased_with_reciprocity_and_poor_csi(ap_calibration_error):
    settings = DIGITAL | NOISELESS | sizes(20, 1, 4, 1) | {"run.slots_per_block": 10}
    settings |= {"csi": {"estimator": "noisy", "error_variance": 0.9}, "system.snr_db": 0}
    settings["downlink.ap_calibration_error"] = ap_calibration_error
    X = np.tile([1.0, -1.0], (20, 200))  # All devices have the same power in every slot.
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        links = [ac.Link(scenario(settings | {"seed": seed})) for seed in range(12)]
        assert_mean([link.aggregate(X).device_weights.mean() for link in links], 1)


@pytest.mark.slow
def test_a_passive_milac_far_from_its_limit_gets_the_same_headroom_as_a_digital_receiver():
    settings = RECIPROCITY | {"system.power": 1e4, "system.snr_db": 30, "csi.estimator": "noisy"}
    settings |= {"receivers": {"digital": {}, "milac": {}}, "csi.error_variance": 0.05}
    digital, milac = run(settings | length(30, 5)).mse_analytic[0].mean(1)
    assert milac == pytest.approx(digital, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel", [{"model": "rician", "k_factor": 1e4}, {"model": "cdl", "profile": "E"}]
)
def test_a_line_of_sight_needs_little_headroom(channel):
    """The channel is a third of a Doppler period old, but has hardly done more than turn."""
    settings = DIGITAL | RECIPROCITY | sizes(6, 2, 12, 1) | length(40, 200) | {"run.data_slots": 1}
    settings["channel"] = channel | {"doppler_hz": 40}
    fresh = run(settings).mse_analytic.mean()
    outdated = run(settings | {"timing.design_latency_slots": 80}).mse_analytic.mean()
    assert db(outdated / fresh) < 2
