"""Makes the tables and figures of docs/findings/paper.md.

They reproduce the paper's three figures, and show how much of its ranking is due to its solvers.
"""

from itertools import product

import aircomp_sim as ac
from findings.publishing import Publisher, gap_cell, point_with, points_with

STREAMS = (1, 2, 4)
SNRS_DB = (10, 20, 30)
LABELS = {
    "milac": "MiLAC",
    "milac-with-gain": "MiLAC with a baseband gain",
    "digital": "Digital",
    "hybrid": "Hybrid",
    "AO-PGD": "MiLAC, AO-PGD",
    "AO-SDP": "MiLAC, AO-SDP",
    "fast": "MiLAC, fast solver",
    "digital-centroid": "Digital, centroid",
    "digital-ao": "Digital, AO",
    "hybrid-ao": "Hybrid, AO",
}


def _plot_gaps(publisher: Publisher, snr_sweep: ac.Results) -> None:
    """Plots the gaps of the MiLAC and the hybrid receiver against the SNR, for two streams."""
    snr_sweep.plot(
        publisher.figure("paper-gaps"),
        "difference",
        point=points_with(snr_sweep, streams=2),
        size=(6.2, 3.3),
        title="With 2 RF chains, an ideal MiLAC matches a digital receiver with 64",
        labels={"milac": "MiLAC, 2 RF chains", "hybrid": "Hybrid, 2 RF chains"},
    )


def _tabulate_array_size(publisher: Publisher, results: ac.Results) -> None:
    """Tabulates the gaps of the MiLAC and the hybrid receiver against the number of antennas."""
    antennas = sorted(set(results.sweep["system.ap_antennas"].tolist()))
    rows = []
    for name, L in product(("milac", "hybrid"), STREAMS):
        points = [point_with(results, streams=L, ap_antennas=M) for M in antennas]
        rows.append([LABELS[name], L, *(gap_cell(results, name, point) for point in points)])
    header = ["Receiver", "Streams L", *(f"M = {M}" for M in antennas)]
    publisher.table("array-size", header, rows)


def _tabulate_start_scales(publisher: Publisher, default: ac.Results) -> None:
    """Tabulates the gap of AO-PGD for the default and for two fixed norms of its initial F."""
    runs = {"default": default}
    for scale in (0.1, 1):
        milac = {"type": "milac", "solver": "ao-pgd", "start_scale": scale}
        overrides = {"receivers": {"AO-PGD": milac, "digital": {}}, "sweep.system.snr_db": SNRS_DB}
        runs[str(scale)] = publisher.run(f"paper-start-{scale}", "paper-fig2-ao", overrides)
    rows = []
    for (start, run), L in product(runs.items(), STREAMS):
        points = [point_with(run, streams=L, snr_db=snr_db) for snr_db in SNRS_DB]
        rows.append([start, L, *(gap_cell(run, "AO-PGD", point) for point in points)])
    header = ["`start_scale`", "Streams L", *(f"SNR = {snr_db} dB" for snr_db in SNRS_DB)]
    publisher.table("starts", header, rows)


def _tabulate_benchmark_solvers(publisher: Publisher, snr_sweep: ac.Results) -> None:
    """Tabulates the gaps of the digital and the hybrid benchmark solvers, at an SNR of 20 dB."""
    points = [point_with(snr_sweep, streams=L, snr_db=20) for L in STREAMS]
    rows = [
        [label, *(gap_cell(snr_sweep, name, point) for point in points)]
        for name, label in (("digital-ao", "Digital, `ao`"), ("hybrid-ao", "Hybrid, `ao`"))
    ]
    receivers = {"digital": {}, "centroid": {"type": "digital", "solver": "centroid"}}
    long_run = publisher.run(
        "paper-centroid", "paper-fig2", {"receivers": receivers, "system.snr_db": 20}
    )
    # The last point has N = L, where the mean MSE of `centroid` is infinite, so it uses medians.
    digital, centroid = (row["median_per_stream_db"] for row in long_run.summary()[-2:])
    cells = [gap_cell(long_run, "centroid", point) for point in (0, 1)]
    cells.append(f"{centroid - digital:.1f} in the median")
    rows.append(["Digital, `centroid`, on 1000 channels", *cells])
    publisher.table("rivals", ["Receiver and solver", *(f"L = {L}" for L in STREAMS)], rows)


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and figures."""
    names = ("fig1", "fig1-sdp", "fig2", "fig2-ao", "fig3", "fig3-ao")
    shorter = {"fig1": {"run.blocks": 200}, "fig1-sdp": {"run.blocks": 4}}
    runs = {name: publisher.exported(f"paper-{name}", None, shorter.get(name)) for name in names}
    for name, results in runs.items():
        labels = {receiver: LABELS[receiver] for receiver in results.receivers}
        results.plot(publisher.figure(f"paper-{name}"), labels=labels)
    _plot_gaps(publisher, runs["fig2"])
    _tabulate_array_size(publisher, runs["fig3"])
    _tabulate_start_scales(publisher, runs["fig2-ao"])
    _tabulate_benchmark_solvers(publisher, runs["fig2-ao"])
