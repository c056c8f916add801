"""Makes the tables and the figure of docs/findings/oscillators.md.

They show what the devices' oscillators and the downlink for their precoders cost.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings.publishing import Publisher, for_each, ratio_cell, signed

SCENARIO = "oscillators"
DIGITAL = {"receivers": {"digital": {}}, "references": {}}
LINEWIDTH = "oscillators.linewidth_hz"
SYNC_INTERVAL = "oscillators.sync_every_slots"
GOOD_OSCILLATORS = {"cfo_ppm": 0.1, "linewidth_hz": 0.1, "sync_every_slots": 14, "sync_snr_db": 40}
SEEDS = list(range(1, 9))

FEEDBACK_SLOTS = 140  # half of a block
RECIPROCITY = {"precoders": "reciprocity", "pilot_slots": 4}
RECEIVERS = {
    "digital": {},
    "milac": {"gain": "matrix"},
    "stem": {"type": "milac", "topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"},
    "subarrays": {"type": "hybrid", "topology": "subarrays", "bits": 5, "thermal_noise": True},
}


def _mean_mse(results: ac.Results) -> Real:
    """Returns the analytic MSE per stream, with the sweep's axes and then a receiver axis."""
    rows = [row for row in results.summary() if row["receiver"] in results.receivers]
    lengths = [len(dict.fromkeys(values.tolist())) for values in results.sweep.values()]
    return np.reshape([row["mse_analytic"] / row["streams"] for row in rows], (*lengths, -1))


def _decibels(value: Real) -> Real:
    return 10 * np.log10(value)


def _tabulate_synchronisation(publisher: Publisher) -> None:
    """Tabulates the loss against perfect oscillators, by linewidth and synchronisation interval."""
    linewidths = [0.01, 0.1, 0.3, 1, 10, 60]
    intervals = [2, 14, 56, 280]
    base = DIGITAL | {"run.blocks": 40}
    rows = []
    for snr_db, sync_snr_db in ((10, 40), (10, 30), (20, 40)):
        name = f"oscillators-{snr_db}-{sync_snr_db}"
        link = base | {"system.snr_db": snr_db}
        perfect = publisher.run(
            f"{name}-perfect", SCENARIO, link | {"oscillators": {}, "sweep": {}}
        )
        sweep = {SYNC_INTERVAL: intervals, LINEWIDTH: linewidths}
        overrides = link | {"oscillators.sync_snr_db": sync_snr_db, "sweep": sweep}
        results = publisher.run(name, SCENARIO, overrides)
        losses = _decibels(_mean_mse(results) / _mean_mse(perfect))[..., 0]
        for interval, row in zip(intervals, losses, strict=True):
            cells = (signed(loss, ".1f") for loss in row)
            rows.append([f"{snr_db} dB, {sync_snr_db} dB", interval, *cells])
    header = ["SNR of link and reference", "Slots between measurements"]
    publisher.table("synchronisation", header + [f"{each} Hz" for each in linewidths], rows)


def _tabulate_downlinks(publisher: Publisher) -> None:
    """Tabulates each downlink's loss against free precoders, by the number of devices."""
    base = DIGITAL | {"oscillators": GOOD_OSCILLATORS, "run.blocks": 5, "sweep": {"seed": SEEDS}}
    base["run.data_slots"] = 126  # so that the data of all downlinks meets the same oscillators

    def mse_by_seed(devices: int, name: str, downlink: dict[str, Any]) -> Real:
        overrides = base | {"system.devices": devices, "downlink": downlink}
        return _mean_mse(publisher.run(f"downlink-{devices}-{name}", SCENARIO, overrides))[:, 0]

    rows = []
    for K in (5, 10, 20, 40, 80):
        free = mse_by_seed(K, "free", {})
        row: list[Any] = [K]
        for rate in (4, 16):
            bits = min((FEEDBACK_SLOTS * rate // K - 8) // 16, 12)  # 2 N L is 16
            if bits < 1:
                row.append("Does not fit")
                continue
            feedback = {"precoders": "feedback", "feedback_bits": bits, "bits_per_symbol": rate}
            mse = mse_by_seed(K, f"feedback-{rate}", feedback)
            row.append(f"{ratio_cell(mse, free)} (B = {bits})")
        for error, slots in ((0, 4), (0, 28), (0.05, 28)):
            downlink = RECIPROCITY | {"pilot_slots": slots, "calibration_error": error}
            row.append(ratio_cell(mse_by_seed(K, f"reciprocity-{error}-{slots}", downlink), free))
        rows.append(row)
    header = ["K", "Feedback, 4 bits a slot", "Feedback, 16 bits a slot", "Reciprocity, 4 slots"]
    header += ["Reciprocity, 28 slots", "Reciprocity, 28 slots, 5% calibration error"]
    publisher.table("downlinks", header, rows)


def _find_crossing(linewidths: Sequence[float], mse: Real, rival_mse: float) -> str:
    """Formats the linewidth at which a rising MSE reaches the rival's, on logarithmic axes."""
    if not mse[0] < rival_mse < mse[-1]:
        return (
            f"Under {linewidths[0]:g} Hz" if mse[0] > rival_mse else f"Over {linewidths[-1]:g} Hz"
        )
    crossing = np.exp(np.interp(np.log(rival_mse), np.log(mse), np.log(linewidths)))
    return f"{float(f'{crossing:.2g}'):g} Hz"


def _report_energy_detection(publisher: Publisher) -> None:
    """Plots the bundled scenario, and tabulates the linewidth from which energy detection wins."""
    results = publisher.exported(SCENARIO)
    labels = {"digital": "Digital", "hybrid": "Hybrid", "noncoherent": "Energy detection"}
    results.plot(publisher.figure(SCENARIO), "mse", x=LINEWIDTH, panels="precoders", labels=labels)

    linewidths = [1, 3, 10, 30, 100, 300, 1000, 3000]
    antennas = [4, 16, 64, 256]
    base = {"receivers": {"digital": {"robust": True}}, "run.blocks": 20}
    base["sweep"] = {"system.ap_antennas": antennas, LINEWIDTH: linewidths}
    cases = {
        "synchronised": {},
        "reciprocity": {"downlink": RECIPROCITY},
        "free-running": {"oscillators": {}},
    }
    runs = [publisher.run(f"energy-{name}", SCENARIO, case | base) for name, case in cases.items()]
    rival_mse = runs[0].mse_reference.mean(-1)[:: len(linewidths), 0] / 2  # for each of 2 streams
    rows = [
        [
            M,
            signed(_decibels(rival_mse[index]), ".1f"),
            *(
                _find_crossing(linewidths, _mean_mse(r)[index, :, 0], rival_mse[index])
                for r in runs
            ),
        ]
        for index, M in enumerate(antennas)
    ]
    header = ["M", "MSE of energy detection (dB)", "Synchronised every 14 slots"]
    header += ["The same with reciprocity", "Free-running, without CFO"]
    publisher.table("energy", header, rows)


def _tabulate_order_of_receivers(publisher: Publisher) -> None:
    """Tabulates the analog receivers' gaps with pilots, for several oscillators and downlinks."""
    base = {"receivers": RECEIVERS, "system.snr_db": 10, "run.blocks": 8}
    base |= {"csi": {"estimator": "wiener", "rounds": 9}, "sweep": {"seed": SEEDS}}
    good = {"oscillators": GOOD_OSCILLATORS | {"sync_every_slots": 50}}
    mismatch = {"calibration_error": 0.02, "ap_calibration_error": 0.05}
    # With these pilots the receivers' overheads differ, so each sends just after its own pilots.
    lmmse = {"csi": {"estimator": "lmmse"}, "run.data_slots": 100} | for_each(
        RECEIVERS, robust=True
    )
    cases = {
        "Perfect oscillators": {},
        "0.1 Hz, synchronised": good,
        "10 Hz, synchronised": good | {LINEWIDTH: 10},
        "0.1 Hz, free-running": {"oscillators": {"linewidth_hz": 0.1}},
        "CFO of 10 Hz, free-running": {"oscillators": {"cfo_hz": 10}},
        "0.1 Hz, synchronised, feedback": good | {"downlink": {"precoders": "feedback"}},
        "0.1 Hz, synchronised, reciprocity": good | {"downlink": RECIPROCITY | mismatch},
        "`lmmse`, perfect oscillators": lmmse,
        "`lmmse`, CFO of 10 Hz, free-running": lmmse | {"oscillators": {"cfo_hz": 10}},
    }
    rows = []
    for number, (label, case) in enumerate(cases.items()):
        results = publisher.run(f"order-{number}", "pilot-tracking", base | case)
        digital, *others = _mean_mse(results).T
        level = signed(_decibels(digital.mean()), ".1f")
        rows.append([label, level, *(ratio_cell(each, digital) for each in others)])
    header = ["Oscillators and downlink", "Digital, MSE (dB)", "Ideal MiLAC"]
    publisher.table("order", [*header, "Stem-connected MiLAC", "Subarrays"], rows)


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and its figure."""
    _tabulate_synchronisation(publisher)
    _tabulate_downlinks(publisher)
    _report_energy_detection(publisher)
    _tabulate_order_of_receivers(publisher)
