"""The tables and figures of docs/wideband.md: python examples/wideband_study.py [FOLDER]

The runs take up to an hour on two cores. Finished ones in the folder are used as they are.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import aircomp_sim as ac

TDL = {"channel.model": "tdl", "channel.redraw_positions": None, "sweep.channel.profile": ["A"]}
# At a carrier of 350 GHz, a band of 400 MHz is too narrow for a circuit to drift.
DRIFT = {
    "name": "Both topologies over 400 MHz, at a delay spread of 5 ns",
    "ofdm": {"subcarriers": 32, "spacing_hz": 12.5e6, "cyclic_prefix_s": 1e-7},
    "receivers": {"digital": {}}
    | {each: {"type": "milac", "topology": each, "gain": "auto"} for each in ("full", "stem")},
    "sweep.channel.delay_spread_s": [5e-9],
    "sweep.system.carrier_hz": [350e9, 3.5e9],
    "run.slots_per_block": 100,
}
RUNS = {
    "wideband": ac.Scenario("wideband"),
    "wideband-tdl": ac.Scenario("wideband", TDL),
    "wideband-topology": ac.Scenario("wideband-topology"),
    "wideband-drift": ac.Scenario("wideband", DRIFT),
    "wideband-drift-tdl": ac.Scenario("wideband", DRIFT | TDL),
}
COLOURS = {2: "#D55E00", 4: "#E69F00", 8: "#009E73", 16: "#0072B2"}
KINDS = {"milac": ("MiLAC", "o-"), "hybrid": ("hybrid", "^--")}


def results_of(name: str, folder: Path) -> ac.Results:
    path = folder / f"{name}.h5"
    results = ac.load(path) if path.exists() else ac.simulate(RUNS[name], path)
    assert results.validate(), f"simulation and formula disagree in {path}"
    results.export(folder / f"{name}.csv")
    return results


def gaps(results: ac.Results, receiver: str, points: Any) -> np.ndarray:
    """[2, point]: how far it is behind the digital receiver, and half the 95% interval."""
    rows = [row for row in results.compare("digital") if row["receiver"] == receiver]
    return np.array([[rows[p]["difference_db"], rows[p]["interval_db"]] for p in points]).T


def by_channel(name: str, folder: Path) -> Iterator[tuple[str, ac.Results, np.ndarray]]:
    """Each channel's name, the run that holds it, and its points in that run."""
    for model, run in (("CDL", name), ("TDL", f"{name}-tdl")):
        results = results_of(run, folder)
        profiles = results.sweep["channel.profile"]
        for profile in np.unique(profiles):
            yield f"{model}-{profile}", results, np.flatnonzero(profiles == profile)


def print_row(label: str, found: np.ndarray) -> None:
    print("|", label, *(f"| {gap:z.2f} ± {interval:.2f}" for gap, interval in found.T), "|")


def draw_chains(panel: Axes, channel: str, results: ac.Results, points: np.ndarray) -> None:
    band = results.attributes("points/0")
    x = band["subcarriers"] * band["spacing_hz"] * results.sweep["channel.delay_spread_s"][points]
    for kind, (label, style) in KINDS.items():
        for chains, colour in COLOURS.items():
            found = gaps(results, kind if chains == 2 else f"{kind}-{chains}", points)
            name = f"{label}, {chains} chains"
            panel.errorbar(x, *found, fmt=style, color=colour, markersize=4, label=name)
            print_row(f"{channel} | {name}", found)
    panel.axhline(1, color="black", linewidth=0.8)
    panel.set(title=channel, xscale="log")
    panel.set_xticks(x, [f"{each:g}" for each in x])
    panel.grid(alpha=0.3)


def chains_figure(folder: Path) -> None:
    figure, panels = plt.subplots(2, 2, figsize=(9, 7), sharey=True, layout="constrained")
    for panel, case in zip(panels.flat, by_channel("wideband", folder), strict=True):
        draw_chains(panel, *case)
    for panel in panels[1]:
        panel.set_xlabel("Bandwidth × delay spread")
    figure.supylabel("MSE above the digital receiver's (dB)", fontsize="medium")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(folder / "wideband.png", dpi=110)


def topologies(folder: Path) -> None:
    results = results_of("wideband-topology", folder)
    points = range(len(results.mse_analytic))
    for receiver in results.receivers[1:]:
        print_row(receiver, gaps(results, receiver, points))
    results.plot(folder / "wideband-frequency.png", "frequency", point=points[-1])
    for channel, results, (still, drifting) in by_channel("wideband-drift", folder):
        columns = gaps(results, "full", [still, drifting]), gaps(results, "stem", [drifting])
        print_row(channel, np.hstack(columns))


if __name__ == "__main__":
    where = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    chains_figure(where)
    topologies(where)
