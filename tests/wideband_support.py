"""What the tests of wideband links share."""

import numpy as np
from support import RECORD, length

CARRIER = 2.4e9

BAND = RECORD | {
    "system.carrier_hz": CARRIER,
    "ofdm.subcarriers": 4,
    "ofdm.spacing_hz": 30e6,
    "channel.model": "tdl",
    "channel.delay_spread_s": 1e-9,
    "ofdm.cyclic_prefix_s": 2e-8,
    **length(2, 20),
}
"""So wide that a circuit drifts, and with channels that differ from subcarrier to subcarrier."""

OFFSETS = np.array([-60e6, -30e6, 0, 30e6])
SLOT = 1 / 30e6 + 2e-8

QUICK = {
    "milac": {"tuning": "round", "gain": "auto", "max_iterations": 3},
    "digital": {"solver": "centroid"},
    "hybrid": {"rf_chains": 3, "max_iterations": 3},
}
"""One receiver of each type, for tests to which the quality of a design does not matter."""


def arrays(results, *names, point=0):
    return [results[f"points/{point}/{name}"][:] for name in names]


def of_receiver(results, receiver, *names):
    return arrays(results, *(f"receivers/{receiver}/{name}" for name in names))


def from_file(H, *axes):
    """Saves H, and gives the keys that read it."""
    np.save("H.npy", H)
    axes = axes or ("block", "subcarrier", "device", "ap_antenna", "device_antenna")
    return {"channel": {"model": "file", "path": "H.npy", "axes": list(axes)}}
