"""Small runs of every receiver, whose stored arrays show whether a change alters any result.

After a change that is meant to, store them anew: python tests/reference_runs.py
"""

import hashlib
import json
import sys
import tempfile
import warnings
from contextlib import chdir
from itertools import product
from pathlib import Path

import h5py
import numba
import numpy as np
import scipy
from llvmlite.binding import get_host_cpu_name

import aircomp_sim as ac
from aircomp_sim.scenario.listing import describe_keys

FOLDER = Path(__file__).with_name("reference")
ARRAYS, KEYS = FOLDER / "arrays.npz", FOLDER / "keys.txt"

STEM = {"type": "milac", "topology": "stem"}
FAULTY = {"component_tolerance": 0.05, "redraw_parts": True}
RECEIVERS = {
    "ideal": {
        "digital": {},
        "noisy": {"type": "digital", "rf_noise_db": -3, "solver": "centroid"},
        "milac": {},
        "amplified": STEM | {"lna_gain_db": 6, "rf_noise_db": 0},
        "matrix": {"type": "milac", "gain": "matrix", "solver": "inversion"},
        "hybrid": {},
        "chains": {"type": "milac", "rf_chains": 3},
    },
    "parts": {
        "varactor": STEM | {"part": "varactor", "bits": 5, "gain": "auto"},
        "fixed": STEM | {"bits": 6, "quality_factor": 80, "thermal_noise": True},
        "rounded": {"type": "milac", "bits": 7, "tuning": "round", "gain": "auto"} | FAULTY,
        "shaped": {"type": "milac", "gain": "auto", "rf_noise_db": 0},
        "hybrid": {"bits": 4, "thermal_noise": True, "rf_chains": 3},
        "coarse": {"type": "hybrid", "bits": 1},
        "plain": {"type": "hybrid", "bits": 3, "tuning": "round", "solver": "inversion"},
    },
    "own": {
        "on-digital": {"rf_noise_db": -3},
        "on-milac": {"bits": 6, "gain": "matrix"},
        "passive": {"type": "on-milac", "lna_gain_db": 3},
        "on-hybrid": {"bits": 3, "options": {"receiver": "hybrid"}},
    },
}
BANDS = {"carrier": {}, "band": {"ofdm.subcarriers": 2, "ofdm.spacing_hz": 1e6}}
BANDS["band"] |= {"channel.model": "tdl", "channel.delay_spread_s": 2e-8}
RARE = {"csi.estimator": "lmmse", "csi.scan_every_blocks": 2}
DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"]}
AWAY = {"devices.dropout_probability": 0.3, "devices.mean_absence_slots": 4}
EFFECTS = {
    "known": {},
    "pilots": {"csi.estimator": "ls", "channel.doppler_hz": 20},
    "data": DATA | AWAY | {"system.snr_db": -8, "data.weights": [1, 0, 2]},
    "data and rare scans": DATA | RARE | {"data.unbiased": False, "channel.doppler_hz": 5},
}
CASES = [", ".join(each) for each in product(RECEIVERS, BANDS, EFFECTS)]

# Pilots and data through the PAs, the ADCs and a coupled array, for fewer receivers.
RECEIVERS["adcs"] = {
    "digital": {"adc_bits": 5},
    "milac": {"adc_bits": 4, "gain": "matrix"},
    "hybrid": {},
}
RAPP = {"devices.amplifier": "rapp", "devices.phase_error_deg": 3, "devices.frequency_error_hz": 5}
WIENER = {"csi.estimator": "wiener", "csi.rounds": 3, "csi.refining_rounds": 1}
SIGNAL_PATHS = {
    "lmmse and PAs": RAPP | {"csi.estimator": "lmmse"},
    "wiener and coupling": WIENER | {"channel.doppler_hz": 20, "array.coupling": "dipoles"},
}
EFFECTS |= SIGNAL_PATHS
CASES += [", ".join(each) for each in product(["adcs"], BANDS, SIGNAL_PATHS)]
# Each processor finds its own beams for a sweep of real parts. With these long pilots, the errors
# of the estimate hardly matter, so the MSE still shows the quality of the design.
LONG_PILOTS = {"csi.pilot_repeats": 32, "run.slots_per_block": 600, "run.slot_seconds": 1e-6}
LEFT_OUT = ("channel", "noise", "symbols", "estimate")  # the squared errors follow from them

ALWAYS_SEARCH = {
    "ideal": {"chains"},
    "parts": {"varactor", "fixed", "shaped", "hybrid", "coarse"},
    "own": {"on-milac", "on-hybrid"},
    "adcs": set(),
}
SEARCH_ON_A_BAND = {"milac", "amplified", "hybrid"}
INDEPENDENT_OF_THE_DESIGN = {
    "data_slots",
    "filled_slots",
    "outage_slots",
    "pilot_slots",
    "mse_silence",
    "true_mean",
}


def searching_receivers(case):
    """The receivers whose search for a network's settings can follow the last bit of a sum."""
    receivers, band, _ = case.split(", ")
    on_a_band = SEARCH_ON_A_BAND & RECEIVERS[receivers].keys() if band == "band" else set()
    return sorted(ALWAYS_SEARCH[receivers] | on_a_band)


def is_portable(case, receiver, name):
    """Whether this array of this receiver is the same on every processor."""
    return receiver not in searching_receivers(case) or name in INDEPENDENT_OF_THE_DESIGN


def machine():
    """Searches follow the last bit of every sum, which depends on all of this."""
    a = np.random.default_rng(0).normal(size=(9, 18)).view(complex)
    bits = b"".join(each.tobytes() for each in (a @ a, np.linalg.svd(a)[0], np.exp(a)))
    versions = [each.__version__ for each in (np, scipy, numba)]
    return " ".join([get_host_cpu_name(), *versions, hashlib.sha256(bits).hexdigest()[:16]])


def arrays_of(case):
    """By their paths in the results file, which is written in the current folder."""
    for hardware in ("digital", "milac", "hybrid"):
        ac.register_receiver(f"on-{hardware}", ac.design, hardware)
    rng = np.random.default_rng(0)
    np.save("x.npy", rng.normal(size=(701, 1)) + rng.normal(size=(701, 3)) * [1, 2, 0.5])
    receivers, band, effect = case.split(", ")
    tables = {
        "system": {"devices": 3, "device_antennas": 2, "ap_antennas": 4, "streams": 2},
        "run": {"blocks": 2, "slots_per_block": 24},
        "receivers": RECEIVERS[receivers],
        "record": dict.fromkeys(("channels", "designs", "circuits", "signals", "history"), True),
    }
    overrides = BANDS[band] | EFFECTS[effect]
    if receivers == "parts" and "csi.estimator" in overrides:
        overrides |= LONG_PILOTS
    with warnings.catch_warnings(action="ignore", category=ac.InputWarning):
        scenario = ac.Scenario(tables, overrides)
        ac.simulate(scenario, "reference.h5", workers=1, force=True)
    found = {}

    def visit(path, item):
        is_array = isinstance(item, h5py.Dataset) and not item.is_scale
        if is_array and path.rpartition("/")[2] not in LEFT_OUT:
            found[f"{path} {[each.label for each in item.dims]} {item.dtype}"] = item[()]

    with h5py.File("reference.h5") as file:
        file.visititems(visit)
    return found


def stored_arrays(case):
    with np.load(ARRAYS) as stored:
        shapes = json.loads(stored[f"shapes of {case}"].item())
        parts = np.split(stored[case], np.cumsum([np.prod(s) for s in shapes.values()])[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def store():
    KEYS.write_text(describe_keys(None), "utf-8")  # before the runs register their receivers
    stored = {"machine": machine()}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for case in CASES:
            arrays = arrays_of(case)
            stored[case] = np.concatenate(list(arrays.values()), axis=None, dtype=complex)
            stored[f"shapes of {case}"] = json.dumps(
                {k: v.shape for k, v in arrays.items()}
            ).encode()
    np.savez_compressed(ARRAYS, **stored)


if __name__ == "__main__":
    sys.exit(store())
