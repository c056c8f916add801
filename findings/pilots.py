"""What learning the channel costs, and how often to redesign."""

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings.publishing import Publisher, gap_cell, point_with, points_with, signed

ANALOG = {"milac": "MiLAC", "hybrid": "Hybrid", "milac-8": "MiLAC, 8 chains"}
PAIR = {"receivers": {"milac": {"gain": "auto"}, "digital": {}}}
SCANS = "csi.scan_every_blocks, receivers.digital.pilot_repeats"  # that take as long as the rounds
OTHERS = {
    "20 dB, another seed": {"seed": 2, "system.snr_db": 20},
    "0 dB, 12 Hz": {"channel.doppler_hz": 12},
}
BAND = {
    "ofdm": {"subcarriers": 128, "spacing_hz": 156.25e3, "cyclic_prefix_s": 7e-6},
    "ofdm.power_budget": "band",
    "channel": {"model": "cdl", "delay_spread_s": 150e-9, "redraw_positions": True},
    "run": {"blocks": 6, "slots_per_block": 700},
}


def _levels(results: ac.Results) -> Real:
    """The analytic MSE in dB, as [point, receiver]."""
    return 10 * np.log10(results.mse_analytic.mean(-1))


def _tracking(publisher: Publisher) -> None:
    results = publisher.exported("pilot-tracking")
    results.plot(publisher.figure("pilot-tracking"), "rate", labels=ANALOG)
    runs = {"0 dB": (results, publisher.exported("pilot-rate", None, PAIR))}
    for number, (label, other) in enumerate(OTHERS.items()):
        runs[label] = (
            publisher.run(f"pilot-tracking-{number}", "pilot-tracking", other | {"csi.rounds": 9}),
            publisher.run(
                f"pilot-rate-{number}", "pilot-rate", PAIR | other | {"sweep": {SCANS: [[4, 9]]}}
            ),
        )
    rows = [
        [
            label,
            row.get("csi.rounds", 9),
            f"{row['pilot_share']:.0%}",
            run[f"points/{row['point']}/receivers/milac/refining_rounds"][0],
            *(gap_cell(run, name, row["point"]) for name in ANALOG),
            gap_cell(rare, "milac", row["point"]),
        ]
        for label, (run, rare) in runs.items()
        for row in run.summary()
        if row["receiver"] == "milac"
    ]
    header = ["Link", "Rounds", "Pilots", "Through F", *ANALOG.values(), "MiLAC, `lmmse`"]
    publisher.table("tracking", header, rows)


def _checks(publisher: Publisher) -> None:
    changes = {f"{n} through F": {"csi.refining_rounds": n} for n in (0, 1, 3, 5)}
    changes |= {f"Assumes {hz} Hz": {"csi.assumed_doppler_hz": hz} for hz in (1.5, 4)}
    changes["`restarts = 3`"] = {"receivers.milac.restarts": 3}
    base = {"receivers": {"milac": {"gain": "auto"}}, "run.blocks": 400, "csi.rounds": 9}
    base["sweep.system.snr_db"] = [0, 20]
    own, *others = (
        _levels(publisher.run(f"pilot-check-{number}", "pilot-tracking", base | change))[:, 0]
        for number, change in enumerate([{}, *changes.values()])
    )
    moves = np.transpose(others - own)
    rows = [
        [f"{snr} dB", *(signed(x, "+.2f") for x in row)]
        for snr, row in zip((0, 20), moves, strict=True)
    ]
    publisher.table("checks", ["SNR", *changes], rows)


def _still(publisher: Publisher) -> None:
    rounds = [32, 33, 36, 40]
    overrides = PAIR | {"channel.doppler_hz": 0, "run.blocks": 200}
    overrides["sweep"] = {"system.snr_db": [0, 20], "csi.rounds": rounds}
    results = publisher.run("pilot-still", "pilot-tracking", overrides)
    rows = [
        [f"{snr} dB", *(gap_cell(results, "milac", p) for p in points_with(results, snr_db=snr))]
        for snr in (0, 20)
    ]
    publisher.table("still", ["SNR", *(f"{each} rounds" for each in rounds)], rows)


def _band(publisher: Publisher) -> None:
    cases = {
        "`lmmse`": {"csi": {"estimator": "lmmse"}, "receivers.digital.pilot_repeats": 32},
        "`wiener`": {"csi.rounds": 32},
        "`wiener`, `comb = 4`": {"csi.rounds": 32, "csi.comb": 4},
        "`wiener`, told twice the delay spread": {
            "csi.rounds": 32,
            "csi.assumed_delay_spread_s": 300e-9,
        },
    }
    base = PAIR | {"sweep": {"channel.profile": ["A", "D"]}} | BAND
    known = {"csi": {"estimator": "perfect"}, "run.slots_per_block": 60}
    best = _levels(publisher.run("pilot-band-known", "pilot-tracking", base | known))
    rows = []
    for number, (label, case) in enumerate(cases.items()):
        results = publisher.run(f"pilot-band-{number}", "pilot-tracking", base | case)
        lost = map(signed, (_levels(results) - best).ravel())
        rows.append([label, results["pilot_slots"][0, 0, 0], *lost])
    titles = [f"{name}, CDL-{profile}" for profile in "AD" for name in ("MiLAC", "Digital")]
    publisher.table("band", ["Estimator", "Slots for pilots", *titles], rows)


def _plain_scans(publisher: Publisher) -> None:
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
    titles = [f"`{estimator}`, {snr_db} dB" for estimator, snr_db in cases]
    publisher.table("plain-scans", ["Digital repeats", "Its pilots", *titles], rows)


def _redesign(publisher: Publisher) -> None:
    results = publisher.exported(
        "redesign-interval", None, {"csi.estimator": "wiener", "csi.rounds": 8}
    )
    results.plot(publisher.figure("redesign-interval"))
    summary = results.summary()
    speeds = {0: "Still", 12: "1 m/s", 35: "3 m/s", 117: "10 m/s"}
    rows = []
    for slots in sorted(set(results.sweep["run.slots_per_block"].tolist())):
        found = [summary[point_with(results, doppler_hz=f, slots_per_block=slots)] for f in speeds]
        cells = [signed(row["analytic_per_stream_db"], ".1f") for row in found]
        rows.append([slots, f"{found[0]['data_share']:.0%}", *cells])
    publisher.table("redesign", ["Slots in a block", "Data slots", *speeds.values()], rows)


def remake(publisher: Publisher) -> None:
    _tracking(publisher)
    _checks(publisher)
    _still(publisher)
    _plain_scans(publisher)
    _band(publisher)
    _redesign(publisher)
