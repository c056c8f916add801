"""Makes the tables and figures of docs/findings/pilots.md.

They show what channel estimation costs each receiver, and how often a time-varying channel needs
a new design.
"""

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings.publishing import Publisher, gap_cell, point_with, points_with, signed

ANALOG = {"milac": "MiLAC", "hybrid": "Hybrid", "milac-8": "MiLAC, 8 RF chains"}
MILAC_AND_DIGITAL = {"receivers": {"milac": {"gain": "auto"}, "digital": {}}}
# These keys are swept together. A beam sweep in every 4th block and 9 repeats of the digital
# receiver's pilots both take 9 pilot rounds per block, on average.
OVERHEAD_KEYS = "csi.scan_every_blocks, receivers.digital.pilot_repeats"
OTHER_LINKS = {
    "20 dB, 2 Hz, another seed": {"seed": 2, "system.snr_db": 20},
    "0 dB, 12 Hz": {"channel.doppler_hz": 12},
}
OFDM_LINK = {
    "ofdm": {"subcarriers": 128, "spacing_hz": 156.25e3, "cyclic_prefix_s": 7e-6},
    "ofdm.power_budget": "band",
    "channel": {"model": "cdl", "delay_spread_s": 150e-9, "redraw_positions": True},
    "run": {"blocks": 6, "slots_per_block": 700},
}


def _analytic_mse_db(results: ac.Results) -> Real:
    """Returns the analytic MSE in dB, averaged over the blocks, as `[point, receiver]`."""
    return 10 * np.log10(results.mse_analytic.mean(-1))


def _report_equal_overhead(publisher: Publisher) -> None:
    """Plots and tabulates the gaps when all receivers spend the same time on pilots."""
    results = publisher.exported("pilot-tracking")
    results.plot(publisher.figure("pilot-tracking"), "rate", labels=ANALOG | {"digital": "Digital"})
    # Each link has one run with the Wiener filter and one with LMMSE estimates.
    runs = {"0 dB, 2 Hz": (results, publisher.exported("pilot-rate", None, MILAC_AND_DIGITAL))}
    for number, (label, other) in enumerate(OTHER_LINKS.items()):
        runs[label] = (
            publisher.run(f"pilot-tracking-{number}", "pilot-tracking", other | {"csi.rounds": 9}),
            publisher.run(
                f"pilot-rate-{number}",
                "pilot-rate",
                MILAC_AND_DIGITAL | other | {"sweep": {OVERHEAD_KEYS: [[4, 9]]}},
            ),
        )
    rows = [
        [
            label,
            row.get("csi.rounds", 9),
            f"{row['pilot_share']:.0%}",
            run[f"points/{row['point']}/receivers/milac/refining_rounds"][0],
            *(gap_cell(run, name, row["point"]) for name in ANALOG),
            gap_cell(lmmse_run, "milac", row["point"]),
        ]
        for label, (run, lmmse_run) in runs.items()
        for row in run.summary()
        if row["receiver"] == "milac"
    ]
    header = ["SNR, Doppler", "Pilot rounds", "Pilot overhead", "Effective-channel rounds"]
    header += [*ANALOG.values(), "MiLAC, `lmmse`"]
    publisher.table("tracking", header, rows)


def _tabulate_sensitivity(publisher: Publisher) -> None:
    """Tabulates how the MiLAC's analytic MSE moves when one key at a time changes."""
    changes = {f"`refining_rounds = {n}`": {"csi.refining_rounds": n} for n in (0, 1, 3, 5)}
    changes |= {f"Filter assumes {hz} Hz": {"csi.assumed_doppler_hz": hz} for hz in (1.5, 4)}
    changes["`restarts = 3`"] = {"receivers.milac.restarts": 3}
    base = {"receivers": {"milac": {"gain": "auto"}}, "run.blocks": 400, "csi.rounds": 9}
    base["sweep.system.snr_db"] = [0, 20]
    runs = (
        publisher.run(f"pilot-check-{number}", "pilot-tracking", base | change)
        for number, change in enumerate([{}, *changes.values()])
    )
    baseline, *changed = (_analytic_mse_db(run)[:, 0] for run in runs)
    shifts_db = np.transpose(changed - baseline)
    rows = [
        [f"{snr} dB", *(signed(x, "+.2f") for x in row)]
        for snr, row in zip((0, 20), shifts_db, strict=True)
    ]
    publisher.table("checks", ["SNR", *changes], rows)


def _tabulate_block_fading(publisher: Publisher) -> None:
    """Tabulates the MiLAC's gap against the pilot rounds, with a new channel in each block."""
    rounds = [32, 33, 36, 40]
    overrides = MILAC_AND_DIGITAL | {"channel.doppler_hz": 0, "run.blocks": 200}
    overrides["sweep"] = {"system.snr_db": [0, 20], "csi.rounds": rounds}
    results = publisher.run("pilot-still", "pilot-tracking", overrides)
    rows = [
        [f"{snr} dB", *(gap_cell(results, "milac", p) for p in points_with(results, snr_db=snr))]
        for snr in (0, 20)
    ]
    publisher.table("still", ["SNR", *(f"{each} pilot rounds" for each in rounds)], rows)


def _tabulate_ofdm(publisher: Publisher) -> None:
    """Tabulates each receiver's loss against its own MSE with perfect CSI, on an OFDM link."""
    cases = {
        "`lmmse`": {"csi": {"estimator": "lmmse"}, "receivers.digital.pilot_repeats": 32},
        "`wiener`": {"csi.rounds": 32},
        "`wiener`, `comb = 4`": {"csi.rounds": 32, "csi.comb": 4},
        "`wiener`, assuming twice the delay spread": {
            "csi.rounds": 32,
            "csi.assumed_delay_spread_s": 300e-9,
        },
    }
    base = MILAC_AND_DIGITAL | {"sweep": {"channel.profile": ["A", "D"]}} | OFDM_LINK
    perfect = {"csi": {"estimator": "perfect"}, "run.slots_per_block": 60}
    perfect_db = _analytic_mse_db(
        publisher.run("pilot-band-known", "pilot-tracking", base | perfect)
    )
    rows = []
    for number, (label, case) in enumerate(cases.items()):
        results = publisher.run(f"pilot-band-{number}", "pilot-tracking", base | case)
        losses = map(signed, (_analytic_mse_db(results) - perfect_db).ravel())
        rows.append([label, results["pilot_slots"][0, 0, 0], *losses])
    titles = [f"{name}, CDL-{profile}" for profile in "AD" for name in ("MiLAC", "Digital")]
    publisher.table("band", ["Estimator", "Pilot slots", *titles], rows)


def _tabulate_ls_and_lmmse(publisher: Publisher) -> None:
    """Tabulates the MiLAC's gap when the digital receiver sends its pilots 32 times, or once."""
    cases = [["ls", 0], ["lmmse", 0], ["lmmse", 20]]
    sweep = {"receivers.digital.pilot_repeats": [32, 1], "csi.estimator, system.snr_db": cases}
    results = publisher.run(
        "pilot-repeats", "pilot-overhead", {"sweep": sweep, "system.ap_antennas": 64}
    )
    rows = [
        [
            row["receivers.digital.pilot_repeats"],
            f"{row['pilot_share']:.0%}",
            *(gap_cell(results, "milac", row["point"] + case) for case in range(len(cases))),
        ]
        for row in results.summary()
        if row["receiver"] == "digital" and row["point"] % len(cases) == 0
    ]
    titles = [f"`{estimator}`, SNR = {snr_db} dB" for estimator, snr_db in cases]
    header = ["Digital receiver's pilot repeats", "Digital receiver's pilot overhead", *titles]
    publisher.table("plain-scans", header, rows)


def _report_redesign_interval(publisher: Publisher) -> None:
    """Plots and tabulates the MiLAC's analytic MSE against the block length, at four speeds."""
    results = publisher.exported(
        "redesign-interval", None, {"csi.estimator": "wiener", "csi.rounds": 8}
    )
    results.plot(publisher.figure("redesign-interval"), labels={"milac": "MiLAC"})
    summary = results.summary()
    speeds = {0: "Block fading", 12: "1 m/s", 35: "3 m/s", 117: "10 m/s"}  # by Doppler in Hz
    rows = []
    for slots in sorted(set(results.sweep["run.slots_per_block"].tolist())):
        found = [summary[point_with(results, doppler_hz=f, slots_per_block=slots)] for f in speeds]
        cells = [signed(row["analytic_per_stream_db"], ".1f") for row in found]
        rows.append([slots, f"{found[0]['data_share']:.0%}", *cells])
    publisher.table("redesign", ["Slots per block", "Share of data slots", *speeds.values()], rows)


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and figures."""
    _report_equal_overhead(publisher)
    _tabulate_sensitivity(publisher)
    _tabulate_block_fading(publisher)
    _tabulate_ls_and_lmmse(publisher)
    _tabulate_ofdm(publisher)
    _report_redesign_interval(publisher)
