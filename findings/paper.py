"""The paper's three figures, and what its solvers cost."""

from itertools import product

import aircomp_sim as ac
from findings.publishing import Publisher, gap_cell, point_with, points_with

STREAMS = (1, 2, 4)
SNRS_DB = (10, 20, 30)


def _gaps(publisher: Publisher, over_snr: ac.Results) -> None:
    over_snr.plot(
        publisher.figure("paper-gaps"),
        "difference",
        point=points_with(over_snr, streams=2),
        size=(6.2, 3.3),
        title="With 2 RF chains, an ideal MiLAC matches a digital receiver with 64",
        labels={"milac": "MiLAC, 2 RF chains", "hybrid": "Phase shifters, 2 RF chains"},
    )


def _array_size(publisher: Publisher, results: ac.Results) -> None:
    antennas = sorted(set(results.sweep["system.ap_antennas"].tolist()))
    rows = [
        [
            name,
            L,
            *(
                gap_cell(results, name, point_with(results, streams=L, ap_antennas=M))
                for M in antennas
            ),
        ]
        for name, L in product(("milac", "hybrid"), STREAMS)
    ]
    publisher.table("array-size", ["Receiver", "L", *(f"M = {M}" for M in antennas)], rows)


def _starts(publisher: Publisher, default: ac.Results) -> None:
    runs = {"default": default}
    for scale in (0.1, 1):
        own = {"type": "milac", "solver": "ao-pgd", "start_scale": scale}
        overrides = {"receivers": {"AO-PGD": own, "digital": {}}, "sweep.system.snr_db": SNRS_DB}
        runs[str(scale)] = publisher.run(f"paper-start-{scale}", "paper-fig2-ao", overrides)
    rows = [
        [
            start,
            L,
            *(gap_cell(run, "AO-PGD", point_with(run, streams=L, snr_db=x)) for x in SNRS_DB),
        ]
        for (start, run), L in product(runs.items(), STREAMS)
    ]
    publisher.table("starts", ["`start_scale`", "L", *(f"{x} dB" for x in SNRS_DB)], rows)


def _rivals(publisher: Publisher, over_snr: ac.Results) -> None:
    points = [point_with(over_snr, streams=L, snr_db=20) for L in STREAMS]
    rows = [
        [label, *(gap_cell(over_snr, name, point) for point in points)]
        for name, label in (("digital-ao", "Digital `ao`"), ("hybrid-ao", "Hybrid `ao`"))
    ]
    receivers = {"digital": {}, "centroid": {"type": "digital", "solver": "centroid"}}
    many = publisher.run(
        "paper-centroid", "paper-fig2", {"receivers": receivers, "system.snr_db": 20}
    )
    digital, centroid = (row["median_per_stream_db"] for row in many.summary()[-2:])
    cells = [gap_cell(many, "centroid", point) for point in (0, 1)]
    rows.append(["`centroid`, on 1000 channels", *cells, f"{centroid - digital:.1f} in the median"])
    publisher.table("rivals", ["Solver", *(f"L = {L}" for L in STREAMS)], rows)


def remake(publisher: Publisher) -> None:
    names = ("fig1", "fig1-sdp", "fig2", "fig2-ao", "fig3", "fig3-ao")
    shorter = {"fig1": {"run.blocks": 200}, "fig1-sdp": {"run.blocks": 4}}
    runs = {name: publisher.exported(f"paper-{name}", None, shorter.get(name)) for name in names}
    for name, results in runs.items():
        results.plot(publisher.figure(f"paper-{name}"))
    _gaps(publisher, runs["fig2"])
    _array_size(publisher, runs["fig3"])
    _starts(publisher, runs["fig2-ao"])
    _rivals(publisher, runs["fig2-ao"])
