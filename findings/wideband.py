"""What one analog network for a whole band costs, and how wide a band a circuit has."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import aircomp_sim as ac
from findings.publishing import Publisher, analytic_gap, gap, gap_cell, points_with, signed

TDL = {"channel.model": "tdl", "channel.redraw_positions": None, "sweep.channel.profile": ["A"]}
# At a carrier of 350 GHz, a band of 400 MHz is too narrow for a circuit to drift.
DRIFT = {
    "name": "Both topologies over 400 MHz, at a delay spread of 5 ns",
    "ofdm": {"subcarriers": 32, "spacing_hz": 12.5e6, "cyclic_prefix_s": 1e-7},
    "ofdm.power_budget": "band",
    "receivers": {"digital": {}}
    | {each: {"type": "milac", "topology": each, "gain": "auto"} for each in ("full", "stem")},
    "sweep.channel.delay_spread_s": [5e-9],
    "sweep.system.carrier_hz": [350e9, 3.5e9],
    "run": {"blocks": 8, "slots_per_block": 100},
}
KINDS = {"milac": "MiLAC", "hybrid": "Hybrid"}
CHAINS = {2: "#882255", 4: "#E69F00", 8: "#56B4E9", 16: "#332288"}
CIRCUITS = {
    "full": ("Full", "Ideal", "The band"),
    "stem": ("Stem", "Ideal", "The band"),
    "full-carrier": ("Full", "Ideal", "The carrier"),
    "stem-carrier": ("Stem", "Ideal", "The carrier"),
    "full-varactor": ("Full", "6-bit varactors", "The band"),
    "stem-varactor": ("Stem", "6-bit varactors", "The band"),
}

Channel = tuple[str, ac.Results, list[int]]
"""Its name, the run that holds it, and its points in that run."""


def _receiver(kind: str, chains: int) -> str:
    return kind if chains == 2 else f"{kind}-{chains}"


def _channels(publisher: Publisher, name: str, overrides: dict[str, Any]) -> Iterator[Channel]:
    for model, run, own in (("CDL", name, {}), ("TDL", f"{name}-tdl", TDL)):
        results = publisher.exported(run, "wideband", overrides | own)
        for profile in dict.fromkeys(results.sweep["channel.profile"]):
            yield f"{model}-{profile}", results, points_with(results, profile=profile)


def _products(channel: Channel) -> dict[float, str]:
    """For each delay spread, its product with the bandwidth."""
    _, results, points = channel
    band = results.attributes("points/0")
    spreads = results.sweep["channel.delay_spread_s"][points]
    return {each: f"{each * band['subcarriers'] * band['spacing_hz']:g}" for each in spreads}


def _draw_chains(publisher: Publisher, channels: list[Channel]) -> None:
    figure, grid = plt.subplots(2, len(channels), sharex=True, sharey=True, layout="constrained")
    for (kind, label), row in zip(KINDS.items(), grid, strict=True):
        names = {_receiver(kind, chains): chains for chains in CHAINS}
        for axes, (channel, results, points) in zip(row, channels, strict=True):
            axes.set(title=f"{label}, {channel}", xlabel="Bandwidth × delay spread")
            results.plot(
                kind="difference",
                ax=axes,
                point=points,
                receiver=list(names),
                labels={name: f"{chains} RF chains" for name, chains in names.items()},
                colors={name: CHAINS[chains] for name, chains in names.items()},
            )
            axes.axhline(1, color="black", linewidth=0.8)
            axes.grid(color="0.9")
            axes.label_outer()
            if axes is not row[0]:
                axes.get_legend().remove()
    ticks = _products(channels[0])
    grid[0, 0].set_xticks(list(ticks), ticks.values())
    figure.set_size_inches(11, 6)
    figure.savefig(publisher.figure("wideband"), dpi=120)
    plt.close(figure)


def _fewest_chains(results: ac.Results, kind: str, point: int) -> str:
    for chains in CHAINS:
        row = gap(results, _receiver(kind, chains), point)
        if row["difference_db"] < 1:
            return str(chains) + r"\*" * (row["difference_db"] + row["interval_db"] > 1)
    return f"over {max(CHAINS)}"


def _one_network(publisher: Publisher) -> None:
    channels = list(_channels(publisher, "wideband", {}))
    _draw_chains(publisher, channels)
    header = ["Channel", "Receiver", *(f"Bτ = {x}" for x in _products(channels[0]).values())]
    tables = (
        ("gaps", gap_cell, KINDS | {"subarrays": "Subarrays"}),
        ("chains", _fewest_chains, KINDS),
    )
    for name, cell, kinds in tables:
        rows = [
            [channel, label, *(cell(results, kind, point) for point in points)]
            for (channel, results, points), (kind, label) in product(channels, kinds.items())
        ]
        publisher.table(name, header, rows)


def _budgets(publisher: Publisher) -> None:
    receivers = {"digital": {}, "milac": {"gain": "auto"}}
    overrides = {"receivers": receivers, "channel.delay_spread_s": 150e-9}
    overrides["sweep.ofdm.power_budget"] = ["subcarrier", "band"]
    rows = []
    for channel, results, points in _channels(publisher, "wideband-budget", overrides):
        means = results.mse_analytic[points].mean(-1)
        gains = (signed(each) for each in 10 * np.log10(means[0] / means[1]))
        shared = (row for row in results.summary() if row["point"] == points[1])
        peaks = (f"{row['peak_power_db']:.1f}" for row in shared)
        rows.append([channel, *(gap_cell(results, "milac", p) for p in points), *gains, *peaks])
    header = ["Channel", "Gap, a budget for each subcarrier", "Gap, one for the band"]
    gained = [f"{name} {what}" for what in ("gains", "peak") for name in ("Digital", "MiLAC")]
    publisher.table("budgets", [*header, *gained], rows)


def _checks(publisher: Publisher) -> None:
    names = [_receiver("milac", chains) for chains in (2, 8, 16)]
    base = {"sweep.channel.profile": ["A", "D"], "channel.delay_spread_s": 500e-9, "run.blocks": 2}
    base |= dict.fromkeys(f"receivers.{_receiver('hybrid', chains)}" for chains in CHAINS)
    base |= dict.fromkeys(("receivers.milac-4", "receivers.subarrays"))
    only_two = dict.fromkeys(f"receivers.{name}" for name in names[1:])
    few = {"ofdm.subcarriers": 32, "ofdm.spacing_hz": 625e3}
    patient = {"receivers.*.restarts": 2, "receivers.*.tolerance": 5e-5}
    checks = {
        "None": only_two,
        "0 dB in place of 20 dB": only_two | {"system.snr_db": 0},
        "One stream, and so one chain": only_two | {"system.streams": 1},
        "512 subcarriers in the same band": only_two
        | {"ofdm.subcarriers": 512, "ofdm.spacing_hz": 39062.5},
        "32 subcarriers in the same band": few,
        "32 subcarriers, `seed = 2`": few | {"seed": 2},
        "32 subcarriers, `restarts = 2`, `tolerance = 5e-5`": few | patient,
        '32 subcarriers, `gain = "matrix"`': few | only_two | {"receivers.milac.gain": "matrix"},
    }
    rows = []
    for number, (label, overrides) in enumerate(checks.items()):
        results = publisher.run(f"wideband-check-{number}", "wideband", base | overrides)
        cells = [
            signed(analytic_gap(results, name, point)) if name in results.receivers else ""
            for point, name in product((0, 1), names)
        ]
        rows.append([label, *cells])
    titles = [f"CDL-{profile}, {R} chains" for profile, R in product("AD", ("L", 8, 16))]
    publisher.table("checks", ["Change", *titles], rows)


def _circuits(publisher: Publisher) -> None:
    results = publisher.exported("wideband-topology")
    widths = results.sweep["ofdm.spacing_hz"] * results.attributes("points/0")["subcarriers"]
    results.plot(publisher.figure("wideband-frequency"), "frequency", point=len(widths) - 1)
    rows = [
        [*words, *(gap_cell(results, name, point) for point in range(len(widths)))]
        for name, words in CIRCUITS.items()
    ]
    titles = [f"{width / 1e6:g} MHz" for width in widths]
    publisher.table("circuits", ["Topology", "Parts", "Tuned for", *titles], rows)
    rows = [
        [
            channel,
            gap_cell(run, "full", still),
            *(gap_cell(run, n, drifting) for n in ("full", "stem")),
        ]
        for channel, run, (still, drifting) in _channels(publisher, "wideband-drift", DRIFT)
    ]
    publisher.table("drift", ["Channel", "A network without drift", "Full", "Stem"], rows)


def remake(publisher: Publisher) -> None:
    _one_network(publisher)
    _budgets(publisher)
    _checks(publisher)
    _circuits(publisher)
