"""Makes the tables and the figure of docs/findings/interference.md.

They show when it pays to null an interferer ahead of the ADCs.
"""

from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings.estimates import crossing
from findings.publishing import Publisher, ratio_cell, signed

SCENARIO = "interference"
LABELS = {
    "digital-4bit": "Digital, 4-bit ADCs",
    "digital-6bit": "Digital, 6-bit ADCs",
    "digital-8bit": "Digital, 8-bit ADCs",
    "digital-10bit": "Digital, 10-bit ADCs",
    "milac": "Stem-connected MiLAC",
    "milac-6bit": "The same with 6-bit ADCs",
    "milac-4bit": "The same with 4-bit ADCs",
    "subarrays": "Subarrays",
}
STEM = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}
BAND = {
    "ofdm": {"subcarriers": 32, "spacing_hz": 625e3, "cyclic_prefix_s": 0.9e-6},
    "ofdm.power_budget": "band",
    "channel": {"model": "cdl", "profile": "C", "redraw_positions": True},
    "run.slots_per_block": 20,
}
PILOTS = {"csi.estimator": "wiener", "csi.rounds": 36, "run.slots_per_block": 3000}
LONGER_SEARCH = {"receivers.*.restarts": 3, "receivers.*.tolerance": 5e-5}
MORE_CHAINS = {"receivers.milac.rf_chains": 8, "receivers.subarrays.rf_chains": 8}
DEFECTS = {"receivers.milac.redraw_parts": True}
TOLERANCE = "receivers.milac.component_tolerance"
# A block of 1 ms, and a new drop for each seed, since a moving channel has only one.
MOTION = {"run.slot_seconds": 1e-5, "run.blocks": 1, "sweep": {"seed": list(range(1, 25))}}

# Each condition's keys, and whether it changes the MSE without any interferer too.
CONDITIONS: dict[str, tuple[dict[str, Any], bool]] = {
    "As above, with another seed": ({"seed": 2}, True),
    "Three restarts and a tenth of the tolerance": (LONGER_SEARCH, False),
    "Ideal settings, only rounded": ({"receivers.*.tuning": "round"}, False),
    "Four interferers of 34 dB each": ({"interference": {"sources": 4, "inr_db": 34}}, False),
    "Interferer's channel known to −50 dB": ({"interference.channel_error": 1e-5}, False),
    "Interferer's channel known to −40 dB": ({"interference.channel_error": 1e-4}, False),
    "Interferer's channel known to −30 dB": ({"interference.channel_error": 1e-3}, False),
    "Doppler of 1 Hz, blocks of 1 ms": (MOTION | {"channel.doppler_hz": 1}, False),
    "Doppler of 10 Hz, blocks of 1 ms": (MOTION | {"channel.doppler_hz": 10}, True),
    "MiLAC's capacitances off by 0.1%": (DEFECTS | {TOLERANCE: 0.001}, False),
    "MiLAC's capacitances off by 0.3%": (DEFECTS | {TOLERANCE: 0.003}, False),
    "MiLAC's capacitances off by 1%": (DEFECTS | {TOLERANCE: 0.01}, True),
    "The same, calibrated": (
        DEFECTS | {TOLERANCE: 0.01, "receivers.milac.calibrated": True},
        False,
    ),
    "CSI from pilots": (PILOTS, True),
    "CSI from pilots, with 8 RF chains": (PILOTS | MORE_CHAINS, True),
    "20 MHz of CDL-C": (BAND, True),
    "20 MHz of CDL-C, with the longer search": (BAND | LONGER_SEARCH, False),
    "20 MHz of CDL-C, with 8 RF chains": (BAND | MORE_CHAINS, True),
}


def _draws(results: ac.Results) -> Real:
    """Returns the analytic MSE per stream `[receiver, draw]` of all blocks at all points."""
    return results.mse_analytic.swapaxes(0, 1).reshape(len(results.receivers), -1) / 2


def _level_cells(results: ac.Results) -> list[str]:
    """Formats each receiver's mean of `_draws` in dB."""
    return [signed(level, ".1f") for level in 10 * np.log10(_draws(results).mean(1))]


def _report_crossings(publisher: Publisher) -> None:
    """Plots and tabulates the MSE against the INR, with the INR from which the MiLAC wins."""
    results = publisher.exported(SCENARIO)
    labels = {name: LABELS[name] for name in results.receivers}
    results.plot(publisher.figure(SCENARIO), "mse", labels=labels)
    inrs_db = list(range(0, 61, 5))
    more = {
        "receivers.digital-10bit": {"type": "digital", "adc_bits": 10},
        "receivers.milac-6bit": STEM | {"adc_bits": 6},
        "receivers.milac-4bit": STEM | {"adc_bits": 4},
        "sweep": {"interference.inr_db": inrs_db},
    }
    results = publisher.run(f"{SCENARIO}-bits", SCENARIO, more)
    levels_db = 10 * np.log10(results.mse_analytic.mean(-1).T / 2)
    levels = dict(zip(results.receivers, levels_db, strict=True))
    rows = []
    for name, label in LABELS.items():
        row = [label, *(signed(level, ".1f") for level in levels[name][::2])]
        for rival in ("milac", "subarrays"):
            lead = levels[rival] - levels[name]
            cell = "Always" if lead.max() < 0 else f"{crossing(inrs_db, lead):.0f} dB"
            row.append(cell if name.startswith("digital") else "")
        rows.append(row)
    header = ["Receiver", *(f"{inr} dB" for inr in inrs_db[::2])]
    publisher.table("inr", [*header, "MiLAC wins from", "Subarrays win from"], rows)


def _tabulate_conditions(publisher: Publisher) -> None:
    """Tabulates the MSE at an INR of 40 dB, with one assumption after the other dropped."""
    base = {
        "sweep": {},
        "interference.inr_db": 40,
        "run.blocks": 24,
        "receivers.digital-4bit": None,
    }
    rows = []
    for number, (label, (keys, has_own_baseline)) in enumerate(CONDITIONS.items()):
        results = publisher.run(f"condition-{number}", SCENARIO, base | keys)
        cells = _level_cells(results)
        if has_own_baseline:
            without = base | keys | {"interference.inr_db": None, "interference.sources": 0}
            quiet = _level_cells(publisher.run(f"condition-{number}-quiet", SCENARIO, without))
            cells = [f"{cell} ({level})" for cell, level in zip(cells, quiet, strict=True)]
        draws = dict(zip(results.receivers, _draws(results), strict=True))
        rows.append([label, *cells, ratio_cell(draws["milac"], draws["digital-8bit"])])
    header = ["Condition", *(LABELS[name] for name in results.receivers)]
    publisher.table("conditions", [*header, "MiLAC against 8 bits"], rows)


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and its figure."""
    _report_crossings(publisher)
    _tabulate_conditions(publisher)
