"""Makes the tables and figures of docs/findings/wideband.md.

They show how the MSE rises when one analog network serves all OFDM subcarriers, and over what
bandwidth a MiLAC's circuit keeps its response.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import aircomp_sim as ac
from findings.publishing import Publisher, analytic_gap, gap, gap_cell, points_with, signed

TDL = {"channel.model": "tdl", "channel.redraw_positions": None, "sweep.channel.profile": ["A"]}
# At a carrier of 350 GHz, a circuit's response is flat over 400 MHz, which gives the baseline.
FREQUENCY_RESPONSE = {
    "name": "Both topologies over 400 MHz, at a delay spread of 5 ns",
    "ofdm": {"subcarriers": 32, "spacing_hz": 12.5e6, "cyclic_prefix_s": 1e-7},
    "ofdm.power_budget": "band",
    "receivers": {"digital": {}}
    | {each: {"type": "milac", "topology": each, "gain": "auto"} for each in ("full", "stem")},
    "sweep.channel.delay_spread_s": [5e-9],
    "sweep.system.carrier_hz": [350e9, 3.5e9],
    "run": {"blocks": 8, "slots_per_block": 100},
}
RECEIVER_TYPES = {"milac": "MiLAC", "hybrid": "Hybrid"}
CHAIN_COLORS = {2: "#882255", 4: "#E69F00", 8: "#56B4E9", 16: "#332288"}  # by number of RF chains
# The topology of each receiver, its components, and the frequencies that it is tuned for.
CIRCUITS = {
    "full": ("Fully connected", "Ideal", "All subcarriers"),
    "stem": ("Stem-connected", "Ideal", "All subcarriers"),
    "full-carrier": ("Fully connected", "Ideal", "Carrier only"),
    "stem-carrier": ("Stem-connected", "Ideal", "Carrier only"),
    "full-varactor": ("Fully connected", "6-bit varactors", "All subcarriers"),
    "stem-varactor": ("Stem-connected", "6-bit varactors", "All subcarriers"),
}

ChannelRun = tuple[str, ac.Results, list[int]]
"""A channel profile's name, the results that hold it, and its sweep points in those results."""


def _receiver_name(kind: str, chains: int) -> str:
    """Returns the name that the scenario `wideband` gives to this type with so many RF chains."""
    return kind if chains == 2 else f"{kind}-{chains}"


def _run_channels(
    publisher: Publisher, name: str, overrides: dict[str, Any]
) -> Iterator[ChannelRun]:
    """Runs `wideband` with overrides on the CDL profiles and on TDL-A, and yields each profile."""
    for model, run, model_keys in (("CDL", name, {}), ("TDL", f"{name}-tdl", TDL)):
        results = publisher.exported(run, "wideband", overrides | model_keys)
        for profile in dict.fromkeys(results.sweep["channel.profile"]):
            yield f"{model}-{profile}", results, points_with(results, profile=profile)


def _bandwidth_delay_products(channel: ChannelRun) -> dict[float, str]:
    """Maps each delay spread, in seconds, to its product with the bandwidth, as text."""
    _, results, points = channel
    band = results.attributes("points/0")
    spreads = results.sweep["channel.delay_spread_s"][points]
    return {each: f"{each * band['subcarriers'] * band['spacing_hz']:g}" for each in spreads}


def _plot_rf_chains(publisher: Publisher, channels: list[ChannelRun]) -> None:
    """Plots the gap against bandwidth × delay spread, with a curve for each RF chain count."""
    figure, grid = plt.subplots(2, len(channels), sharex=True, sharey=True, layout="constrained")
    for (kind, label), row in zip(RECEIVER_TYPES.items(), grid, strict=True):
        names = {_receiver_name(kind, chains): chains for chains in CHAIN_COLORS}
        for axes, (channel, results, points) in zip(row, channels, strict=True):
            axes.set(title=f"{label}, {channel}", xlabel="Bandwidth × delay spread")
            results.plot(
                kind="difference",
                ax=axes,
                point=points,
                receiver=list(names),
                labels={name: f"{chains} RF chains" for name, chains in names.items()},
                colors={name: CHAIN_COLORS[chains] for name, chains in names.items()},
            )
            axes.axhline(1, color="black", linewidth=0.8)
            axes.grid(color="0.9")
            axes.label_outer()
            if axes is not row[0]:
                axes.get_legend().remove()
    ticks = _bandwidth_delay_products(channels[0])
    grid[0, 0].set_xticks(list(ticks), ticks.values())
    figure.set_size_inches(11, 6)
    figure.savefig(publisher.figure("wideband"), dpi=120)
    plt.close(figure)


def _fewest_chains(results: ac.Results, kind: str, point: int) -> str:
    """Returns the fewest RF chains with a gap under 1 dB, starred if its interval includes 1 dB."""
    for chains in CHAIN_COLORS:
        row = gap(results, _receiver_name(kind, chains), point)
        if row["difference_db"] < 1:
            is_uncertain = row["difference_db"] + row["interval_db"] > 1
            return rf"{chains}\*" if is_uncertain else str(chains)
    return f"over {max(CHAIN_COLORS)}"


def _report_delay_spread(publisher: Publisher) -> None:
    """Plots and tabulates the gaps against the delay spread, and the RF chains that close them."""
    channels = list(_run_channels(publisher, "wideband", {}))
    _plot_rf_chains(publisher, channels)
    products = _bandwidth_delay_products(channels[0]).values()
    header = ["Channel", "Receiver", *(f"Bτ = {each}" for each in products)]
    tables = (
        ("gaps", gap_cell, RECEIVER_TYPES | {"subarrays": "Subarray hybrid"}),
        ("chains", _fewest_chains, RECEIVER_TYPES),
    )
    for name, cell, kinds in tables:
        rows = [
            [channel, label, *(cell(results, kind, point) for point in points)]
            for (channel, results, points), (kind, label) in product(channels, kinds.items())
        ]
        publisher.table(name, header, rows)


def _tabulate_power_budgets(publisher: Publisher) -> None:
    """Tabulates a power budget for each subcarrier against one for all subcarriers together."""
    receivers = {"digital": {}, "milac": {"gain": "auto"}}
    overrides = {"receivers": receivers, "channel.delay_spread_s": 150e-9}
    overrides["sweep.ofdm.power_budget"] = ["subcarrier", "band"]
    rows = []
    for channel, results, points in _run_channels(publisher, "wideband-budget", overrides):
        means = results.mse_analytic[points].mean(-1)
        improvements = (signed(each) for each in 10 * np.log10(means[0] / means[1]))
        band_rows = (row for row in results.summary() if row["point"] == points[1])
        peaks = (f"{row['peak_power_db']:.1f}" for row in band_rows)
        rows.append(
            [channel, *(gap_cell(results, "milac", p) for p in points), *improvements, *peaks]
        )
    header = ["Channel", "MiLAC gap, per-subcarrier budget", "MiLAC gap, total budget"]
    for quantity in ("MSE reduction", "peak power"):
        header += [f"Digital {quantity}", f"MiLAC {quantity}"]
    publisher.table("budgets", header, rows)


def _tabulate_sensitivity(publisher: Publisher) -> None:
    """Tabulates the MiLAC's gap in the analytic MSE at Bτ = 10, with one change in each row."""
    names = [_receiver_name("milac", chains) for chains in (2, 8, 16)]
    base = {"sweep.channel.profile": ["A", "D"], "channel.delay_spread_s": 500e-9, "run.blocks": 2}
    base |= dict.fromkeys(
        f"receivers.{_receiver_name('hybrid', chains)}" for chains in CHAIN_COLORS
    )
    base |= dict.fromkeys(("receivers.milac-4", "receivers.subarrays"))
    only_l_chains = dict.fromkeys(f"receivers.{name}" for name in names[1:])
    few_subcarriers = {"ofdm.subcarriers": 32, "ofdm.spacing_hz": 625e3}
    longer_search = {"receivers.*.restarts": 2, "receivers.*.tolerance": 5e-5}
    checks = {
        "None": only_l_chains,
        "SNR = 0 dB in place of 20 dB": only_l_chains | {"system.snr_db": 0},
        "One stream, and so one RF chain": only_l_chains | {"system.streams": 1},
        "512 subcarriers in the same band": only_l_chains
        | {"ofdm.subcarriers": 512, "ofdm.spacing_hz": 39062.5},
        "32 subcarriers in the same band": few_subcarriers,
        "32 subcarriers, `seed = 2`": few_subcarriers | {"seed": 2},
        "32 subcarriers, `restarts = 2`, `tolerance = 5e-5`": few_subcarriers | longer_search,
        '32 subcarriers, `gain = "matrix"`': few_subcarriers
        | only_l_chains
        | {"receivers.milac.gain": "matrix"},
    }
    rows = []
    for number, (label, overrides) in enumerate(checks.items()):
        results = publisher.run(f"wideband-check-{number}", "wideband", base | overrides)
        cells = [
            signed(analytic_gap(results, name, point)) if name in results.receivers else ""
            for point, name in product((0, 1), names)
        ]
        rows.append([label, *cells])
    titles = [f"CDL-{profile}, {R} RF chains" for profile, R in product("AD", ("L", 8, 16))]
    publisher.table("checks", ["Change", *titles], rows)


def _report_circuit_bandwidth(publisher: Publisher) -> None:
    """Plots and tabulates each circuit's gap against the bandwidth, on a flat channel."""
    results = publisher.exported("wideband-topology")
    widths = results.sweep["ofdm.spacing_hz"] * results.attributes("points/0")["subcarriers"]
    labels = {"digital": "Digital"}
    for name, topology in (("full", "Fully connected"), ("stem", "Stem-connected")):
        labels[name] = f"{topology}, ideal"
        labels[f"{name}-carrier"] = f"{topology}, tuned for the carrier"
        labels[f"{name}-varactor"] = f"{topology}, varactors"
    figure = publisher.figure("wideband-frequency")
    results.plot(figure, "frequency", point=len(widths) - 1, labels=labels)
    rows = [
        [*words, *(gap_cell(results, name, point) for point in range(len(widths)))]
        for name, words in CIRCUITS.items()
    ]
    titles = [f"{width / 1e6:g} MHz" for width in widths]
    publisher.table("circuits", ["Topology", "Components", "Tuned for", *titles], rows)


def _tabulate_frequency_response(publisher: Publisher) -> None:
    """Tabulates the gaps on 3GPP channels, with a flat and with the real frequency response."""
    channels = _run_channels(publisher, "wideband-drift", FREQUENCY_RESPONSE)
    rows = [
        [
            channel,
            gap_cell(run, "full", flat_point),
            *(gap_cell(run, n, real_point) for n in ("full", "stem")),
        ]
        for channel, run, (flat_point, real_point) in channels
    ]
    header = ["Channel", "Frequency-flat MiLAC", "Fully connected MiLAC", "Stem-connected MiLAC"]
    publisher.table("drift", header, rows)


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and figures."""
    _report_delay_spread(publisher)
    _tabulate_power_budgets(publisher)
    _tabulate_sensitivity(publisher)
    _report_circuit_bandwidth(publisher)
    _tabulate_frequency_response(publisher)
