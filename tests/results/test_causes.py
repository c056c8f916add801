"""The notes name the oscillators and the downlink where they cause a poor MSE, and only there."""

import warnings

import pytest
from support import length, run, sizes, slow_except

import aircomp_sim as ac

LINK = sizes(6, 1, 8, 1) | length(20, 100) | {"system.snr_db": 25, "receivers": {"digital": {}}}
RECIPROCITY = {"downlink.precoders": "reciprocity"}
ROBUST = {"receivers.digital.robust": True}
WIENER = {"csi.estimator": "wiener"}
RARE = {"run.data_slots": 2, "run.slots_per_block": 10**5}
COARSE = {"downlink.precoders": "feedback", "downlink.feedback_bits": 1}
COARSE |= sizes(6, 4, 8, 4) | {"receivers.digital.solver": "centroid"}

CASES = {
    "drift": ({"oscillators.cfo_hz": 100}, "above 0 dB", "oscillators.sync_every_slots", "recipro"),
    "small drift": ({"oscillators.cfo_hz": 3}, "above the expected", "[oscillators]", "weak"),
    "synchronised": (
        {"oscillators.linewidth_hz": 1000, "oscillators.sync_every_slots": 50},
        *("above 0 dB", "[oscillators]", "to synchronise"),
    ),
    "both directions": (RECIPROCITY | {"oscillators.cfo_hz": 3}, "above 0 dB", "add up", "weak"),
    "expected drift": (ROBUST | {"oscillators.cfo_hz": 300}, "near L/K", "[oscillators]", "weak"),
    "expected phases": (
        ROBUST | {"devices.phase_error_deg": 100},
        *("near L/K", "phase_error_deg", "weak"),
    ),
    "phases are no surprise": (
        ROBUST | {"devices.phase_error_deg": 25, "timing.design_latency_slots": 30},
        *("too low", "design_latency_slots", "phase_error_deg"),
    ),
    "devices' calibration": (
        RECIPROCITY | {"downlink.calibration_error": 0.2},
        *("above the expected", "downlink.calibration_error", "ap_calibration"),
    ),
    "chains' calibration": (
        RECIPROCITY | {"downlink.ap_calibration_error": 0.3, "downlink.calibration_error": 1e-4},
        *("above the expected", "downlink.ap_calibration_error", "downlink.calibration_error"),
    ),
    "weak downlink": (RECIPROCITY | {"downlink.power_db": -45}, "near L/K", "power_db", "signal"),
    "weak uplink": (RECIPROCITY | {"system.snr_db": -25}, "near L/K", "snr_db", "downlink"),
    "coarse feedback": (COARSE, "above 0 dB", "downlink.feedback_bits", "weak"),
    "motion after the downlink": (
        RECIPROCITY | WIENER | {"channel.doppler_hz": 10},
        *("too low", "channel.doppler_hz", "too short"),
    ),
    "no drift in two slots": (
        RARE | {"devices.frequency_error_hz": 50, "devices.phase_error_deg": 90},
        *("above 0 dB", "phase_error_deg", "frequency_error_hz"),
    ),
    "drift during the downlink": (
        RARE | {"devices.frequency_error_hz": 200, "downlink.precoders": "feedback"},
        *("above 0 dB", "frequency_error_hz", "weak"),
    ),
    "rotated pilots": (
        RARE
        | ROBUST
        | {"csi.estimator": "lmmse", "oscillators.jitter_deg": 5, "system.snr_db": 50}
        | {"channel.gain_db": [0, 0, 0, 0, 0, -15]},
        *("too low", "pilots that the oscillators rotate", "too short"),
    ),
}


@pytest.mark.parametrize(
    ("link", "opening", "named", "not_named"), slow_except(CASES.values(), 3, ids=list(CASES))
)
def test_a_note_names_the_only_large_cause(link, opening, named, not_named):
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        (note,) = (each for each in run(LINK | link).validate().notes if opening in each)
    assert named in note
    assert not_named not in note
