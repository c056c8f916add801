"""The conditions of the maps, and the changes with which we try to overturn the first map."""

import numpy as np

from findings.does_it_pay.designs import (
    CONTENDERS,
    FAST_PILOTS,
    KINDS,
    RECEIVERS,
    Condition,
    Pilots,
)

_DOPPLER_HZ_PER_SPEED = 3.5e9 / 299_792_458

# Of the receivers without feeds, only the largest digital array ever wins on CDL-C. Motion hurts
# the others' long beam sweeps most, so its map leaves them out.
_WITH_FEEDS = ("digital-64", *(receiver for receiver in RECEIVERS if "-fed-" in receiver))

# The clusters of CDL-A spread in elevation, so those with many RF chains do better without feeds.
_LARGE_WITH_FEEDS = ("digital-fed-16", "shifters-fed-4", "milac-fed-4")

BASE = Condition(
    "CDL-C, 1 m/s",
    chosen=("tilt", "feed", "network", "pilots", "adc", "steps"),
    receivers=tuple(RECEIVERS),
)
FAST = Condition(
    "CDL-C, 10 m/s",
    {"channel.doppler_hz": round(10 * _DOPPLER_HZ_PER_SPEED)},
    chosen=("pilots",),
    pilots=FAST_PILOTS,
    receivers=_WITH_FEEDS,
)
CDL_A = Condition(
    "CDL-A, 1 m/s",
    {"channel.profile": "A"},
    chosen=("tilt", "feed"),
    receivers=tuple(receiver for receiver in RECEIVERS if receiver not in _LARGE_WITH_FEEDS),
)
HALF_LOAD = Condition(
    "CDL-C, 1 m/s, half the load",
    chosen=("feed", "pilots"),
    pilots=(Pilots(800, 2, 2), Pilots(800, 1, 2), Pilots(800, 4, 2)),
    load=0.5,
    receivers=(*(f"{kind}-fed-2" for kind in KINDS), "digital-fed-4", "digital-fed-8"),
    one_stream_receivers=(
        *(f"digital-fed-{chains}" for chains in (1, 2, 4, 8, 16)),
        *(f"{kind}-fed-{chains}" for kind in ("shifters", "milac") for chains in (1, 2)),
    ),
)
OTHER_MAPS = (HALF_LOAD, CDL_A, FAST)

_IDEAL_SHIFTERS = {"part": "susceptance", "thermal_noise": True}
_FULL_BAND_PILOTS = (Pilots(800, 2, 1), Pilots(800, 1, 1), Pilots(800, 4, 1))
_LONG_PILOTS = (Pilots(1600, 8, 1), Pilots(1600, 16, 1), Pilots(1600, 8, 2))
_UNEQUAL_GAINS_DB = np.linspace(-103.3, -83.3, 10).round(1).tolist()

ATTEMPTS = (
    Condition("Lossless phase shifters", receiver_keys={"shifters": _IDEAL_SHIFTERS}),
    Condition(
        "Bought phase shifters that lose 4 dB",
        receiver_keys={"shifters": _IDEAL_SHIFTERS | {"insertion_loss_db": 4}},
    ),
    *(
        Condition(
            f"Varactors of {ohms} Ω",
            receiver_keys={kind: {"series_resistance_ohm": ohms} for kind in ("shifters", "milac")},
        )
        for ohms in (0.25, 3)
    ),
    Condition("The MiLAC loses 1 dB more", receiver_keys={"milac": {"feed_loss_db": 1.5}}),
    Condition(
        "The MiLAC's varactors are off by an unknown 2%",
        receiver_keys={"milac": {"component_tolerance": 0.02}},
    ),
    Condition(
        "A panel of twice the height",
        {"array.shape": [16, 8]},
        receiver_keys={
            kind: {"fixed_subarray": [16 if kind == "digital" else 8, 1]} for kind in KINDS
        },
    ),
    # A line of sight carries one stream well, so the second one needs larger receivers.
    Condition(
        "CDL-D, with a line of sight",
        {"channel.profile": "D"},
        receivers=(*CONTENDERS, "digital-fed-8", "digital-fed-16", "shifters-fed-4", "milac-fed-4"),
    ),
    Condition("Columns 2 wavelengths apart", {"array.spacing": [0.7, 2.0]}),
    Condition("Path gains spread over 20 dB", {"channel.gain_db": _UNEQUAL_GAINS_DB}),
    Condition(
        "A delay spread of 1000 ns",
        {"channel.delay_spread_s": 1e-6},
        chosen=("pilots",),
        pilots=_FULL_BAND_PILOTS,
    ),
    Condition(
        "Feedback in place of reciprocity",
        {"downlink": {"precoders": "feedback"}},
        chosen=("pilots",),
        pilots=_LONG_PILOTS,
    ),
    Condition("A linewidth of 2 Hz", {"oscillators.linewidth_hz": 2}),
    Condition("A target of −30 dB", target_db=-30),
    Condition(
        "Three more starts in each search", receiver_keys={kind: {"restarts": 3} for kind in KINDS}
    ),
    Condition(
        "A search only every 16 blocks",
        {"run.blocks": 16},
        receiver_keys={kind: {"fresh_start_every": 16} for kind in KINDS},
    ),
)

OTHER_FIGURES = {
    "Varactors that draw 2 mW": {"components": 2 / 0.385},
    "Multiply-adds of 4 pJ": {"arithmetic": 4 / 0.4},
    "ADCs of 494 fJ": {"converters": 494 / 20},
    "Device circuits of 100 mW": {"device_circuits": 100 / 10},
}
"""Attempts that need no simulation, with the factors on the parts of the watts."""
