"""Features drawn at random must work together, or be refused with a reason."""

import warnings

import numpy as np
import pytest
from array_support import write_array
from support import RECORD, assert_same_bits, length, run, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.references import REFERENCE_TYPES

RECEIVERS = [
    {"type": "digital"},
    {"type": "digital", "rf_noise_db": -3, "solver": "centroid"},
    {},
    {"gain": "auto", "lna_gain_db": 10, "rf_noise_db": 0},
    {"gain": "matrix", "topology": "stem", "part": "varactor", "bits": 5, "max_iterations": 5},
    {"gain": "auto", "component_tolerance": 0.05},
    {"rf_chains": 3},
    {"type": "hybrid", "bits": 2, "thermal_noise": True},
    {
        "type": "hybrid",
        "topology": "subarrays",
        "bits": 3,
        "insertion_loss_db": 1,
        "rf_noise_db": 0,
    },
    {"type": "hybrid", "topology": "subarrays", "rf_chains": 3},
    {"type": "hybrid", "topology": "subarrays", "part": "varactor", "bits": 4},
    {"type": "mine", "gain": "auto"},
]
BAND = {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 5e5, "ofdm.cyclic_prefix_s": 5e-6}
DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"], "data.cycle": True}
RECIPROCITY_WITH_ERRORS = {
    "precoders": "reciprocity",
    "calibration_error": 0.05,
    "ap_calibration_error": 0.1,
}
CHOICES = [
    [{}, BAND, BAND | {"ofdm.power_budget": "band"}],
    [
        {},
        {"channel.gain_db": [0, -20, 5], "channel.ap_correlation": 0.7},
        {"channel.model": "rician"},
        {"channel.model": "tdl", "channel.profile": "D"},
        {"channel.model": "cdl"},
    ],
    [{}, {"channel.doppler_hz": 10}],
    [
        {},
        {"csi.estimator": "noisy"},
        {"csi.estimator": "lmmse", "csi.scan_every_blocks": 2},
        {"csi.estimator": "wiener"},
        {"csi.estimator": "wiener", "csi.rounds": 6, "csi.refining_rounds": 1},
        {"csi.estimator": "wiener", "csi.comb": 2},
    ],
    [{}, {"timing.design_latency_slots": 7}, {"timing.design_latency_slots": 90}],
    [{}, {"devices.dropout_probability": 0.2, "devices.mean_absence_slots": 10}],
    [{}, {}, {"devices.phase_error_deg": 5, "devices.frequency_error_hz": 2}],
    [{}, DATA, DATA | {"data.weights": [1, 0, 2]}],
    [{}, {"receivers.milac.antennas": 4}],
    [{}, {"receivers.milac.adc_bits": 1}, {"receivers.milac.adc_bits": 6}],
    [{}, {}, {"devices.amplifier": "limiter"}, {"devices.amplifier": "rapp", "consumption": {}}],
    [{"system.snr_db": snr_db} for snr_db in (-10, 10, 40)],
    [
        {},
        {"array": {"shape": [5, 1], "spacing": 0.7, "order": "columns"}},
        {"array": {"spacing": 0.25, "coupling": "dipoles", "efficiency": 0.9}},
        {"array": {"coupling": "array.s5p"}},
    ],
    [
        {},
        {"oscillators": {"cfo_hz": 1, "linewidth_hz": 1, "jitter_deg": 2}},
        {"oscillators": {"cfo_ppm": 0.1, "linewidth_hz": 5, "sync_every_slots": 7}},
    ],
    [
        {},
        {"downlink": {"precoders": "feedback", "feedback_bits": 3, "bits_per_symbol": 16}},
        {"downlink": {"precoders": "reciprocity"}},
        {"downlink": RECIPROCITY_WITH_ERRORS},
    ],
    [{}, {}, {"run.data_slots": 5}],
    [
        {},
        {"interference": {"sources": 1, "inr_db": 30}},
        {"interference": {"sources": 2, "inr_db": 10, "channel_error": 0.01}},
        {"interference.sources": 1, "receivers.milac.rejects_interference": False},
    ],
]
REASONS = r"csi.comb = 2: must be at most the link's 1|refining_rounds = 1: must be at most 0"
REASONS += "|ap_correlation = 0.7 cannot go with array.coupling"
REASONS += "|lna_gain_db cannot go with downlink|since with run.data_slots the data waits"
REASONS += "|would run into the next block|must be under one block"


def drawn(seed):
    rng = np.random.default_rng(seed)
    ac.register_receiver("mine", lambda *problem: ac.design(*problem, gain="auto"), "milac")
    np.save("x.npy", rng.normal(size=(500, 3)) * [1, 2, 0.5])
    write_array("array.s5p", 5)
    settings = RECORD | sizes(3, 2, 5, 2) | length(4, 60) | {"seed": seed}
    settings["receivers"] = {"milac": rng.choice(RECEIVERS)}
    for options in CHOICES:
        settings |= rng.choice(options)
    if rng.integers(3) == 0:  # Twice the elements, behind a feed network with five ports.
        array = settings.get("array", {})
        is_column = "shape" in array
        settings["array"] = array | {"shape": [10, 1] if is_column else [1, 10]}
        settings["receivers.milac.fixed_subarray"] = [2, 1] if is_column else [1, 2]
        settings |= {"system.ap_antennas": 10, "receivers.milac.feed_loss_db": 1}
        if array.get("coupling") == "array.s5p":
            settings["array"]["coupling"] = write_array("array.s10p", 10)
    if "oscillators" in settings and settings["receivers"]["milac"].get("type") != "mine":
        settings["receivers.milac.robust"] = bool(rng.integers(2))
    receiver = settings["receivers"]["milac"]
    if receiver.get("type") != "mine" and "solver" not in receiver and rng.integers(2):
        settings |= {"receivers.milac.tracking_steps": 2, "receivers.milac.fresh_start_every": 3}
        settings["consumption.controller"] = True
    if "data.path" not in settings:
        settings["references"] = {"lower_bound": {}, str(rng.choice(list(REFERENCE_TYPES))): {}}
    return settings


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 100))]
)
def test_they_agree_with_the_formula_and_keep_the_budgets(seed):
    settings = drawn(seed)
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        try:
            results = run(settings)
        except ac.InputError:
            with pytest.raises(ac.InputError, match=REASONS):
                scenario(settings)
            return
    assert results.validate()
    if "data.path" not in settings:
        assert 0 < results.mse_reference.min() <= results.mse_reference.max() <= 2 / 3
        if not settings.keys() & {"channel.doppler_hz", "devices.dropout_probability"}:
            assert (results.mse_reference[0, 0] <= np.nan_to_num(results.mse_analytic, nan=1)).all()
        used = (np.abs(results["points/0/receivers/milac/precoders"][:]) ** 2).sum((-2, -1))
        assert (used.mean(1) if "ofdm.power_budget" in settings else used).max() <= 10 + 1e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
@pytest.mark.parametrize("seed", range(100, 130))
def test_they_do_not_depend_on_the_chunks_and_work_in_a_link(seed, monkeypatch):
    settings = drawn(seed) | {"record.events": True}
    try:
        link = ac.Link(scenario(settings))
    except ac.InputError:
        with pytest.raises(ac.InputError, match=REASONS):
            scenario(settings)
        return
    run(settings, "whole.h5")
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 1)
    run(settings, "blocks.h5")
    assert_same_bits("whole.h5", "blocks.h5")

    result = link.aggregate(np.random.default_rng(seed).normal(size=(3, 100)))
    assert np.isfinite(result.value).all()
    assert result.predicted_mse > 0
