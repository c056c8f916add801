"""What learning the channel costs, and how often to redesign."""

from findings.publishing import Publisher, gap_cell, point_with, signed

ANALOG = ("milac", "hybrid")


def _rare_scans(publisher: Publisher) -> None:
    results = publisher.exported("pilot-rate")
    results.plot(publisher.figure("pilot-rate"), "rate")
    together = "csi.scan_every_blocks, receivers.digital.pilot_repeats"
    other = {"seed": 2, "system.snr_db": 20, "sweep": {together: [[4, 9]]}}
    runs = {
        "0 dB": results,
        "20 dB, another seed": publisher.run("pilot-rate-20", "pilot-rate", other),
    }
    rows = [
        [
            label,
            row["csi.scan_every_blocks"],
            row["receivers.digital.pilot_repeats"],
            f"{row['pilot_share']:.0%}",
            f"{row['aggregations_per_second']:,.0f}",
            *(gap_cell(run, name, row["point"]) for name in ANALOG),
        ]
        for label, run in runs.items()
        for row in run.summary()
        if row["receiver"] == "milac"
    ]
    header = ["SNR", "Blocks for each scan", "Digital repeats", "Pilots", "Aggregations a second"]
    publisher.table("rare-scans", [*header, "MiLAC", "Hybrid"], rows)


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


def _estimators(publisher: Publisher) -> None:
    cases = [["perfect", False], ["ls", False], ["lmmse", False], ["lmmse", True]]
    overrides = {"sweep": {"csi.estimator, receivers.digital.robust": cases}}
    overrides |= {"receivers": {"digital": {}}, "system.ap_antennas": 64}
    results = publisher.run("pilot-estimators", "pilot-overhead", overrides)
    known, *others = (row["analytic_per_stream_db"] for row in results.summary())
    costs = [f"{each - known:.1f} dB" for each in others]
    publisher.table("estimators", ["`ls`", "`lmmse`", "`lmmse` with a robust design"], [costs])


def _redesign(publisher: Publisher) -> None:
    results = publisher.exported("redesign-interval")
    results.plot(publisher.figure("redesign-interval"))
    summary, speeds = results.summary(), {0: "Still", 12: "1 m/s", 35: "3 m/s", 117: "10 m/s"}
    rows = []
    for slots in sorted(set(results.sweep["run.slots_per_block"].tolist())):
        found = [summary[point_with(results, doppler_hz=f, slots_per_block=slots)] for f in speeds]
        cells = [signed(row["analytic_per_stream_db"], ".1f") for row in found]
        rows.append([slots, f"{found[0]['data_share']:.0%}", *cells])
    publisher.table("redesign", ["Slots in a block", "Data slots", *speeds.values()], rows)


def remake(publisher: Publisher) -> None:
    _rare_scans(publisher)
    _plain_scans(publisher)
    _estimators(publisher)
    _redesign(publisher)
