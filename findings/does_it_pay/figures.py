"""Draws the receivers' trade-off, and the maps of the winner."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch, Rectangle

from findings.does_it_pay.costs import EQUAL_WEIGHTS, MAX_DEVICE_DBM, Outcome
from findings.does_it_pay.designs import chains_of, family_of, kind_of
from findings.does_it_pay.measuring import RECEIVER_WATTS, Measurement
from findings.estimates import jackknife

OutcomeMap = Mapping[tuple[float, float], Outcome]
"""The outcome for each range in m and each power consumption of an RF chain in mW."""

_LABELS = {"digital": "Digital", "shifters": "Phase shifters", "milac": "MiLAC"}
_COLORS = {"digital": "#D55E00", "shifters": "#009E73", "milac": "#0072B2"}
_MARKERS = {"digital": "s", "shifters": "^", "milac": "o"}
_TIE_COLOR = "0.88"
_WINNER_OPACITY = 0.42
_DPI = 130


def _draw_family(axes: Axes, family: str, members: Sequence[Measurement]) -> None:
    kind = kind_of(family)
    is_fed = family.endswith("-fed")
    watts = []
    powers_dbm = []
    intervals_db = []
    for member in members:
        parts = member.watts(EQUAL_WEIGHTS)
        watts.append(sum(parts[part] for part in RECEIVER_WATTS))
        power_dbm, interval_db = jackknife(member.power_dbm, len(EQUAL_WEIGHTS))
        powers_dbm.append(power_dbm)
        intervals_db.append(interval_db)
        axes.annotate(
            str(chains_of(member.design.receiver)),
            (watts[-1], power_dbm),
            (-11, -11) if is_fed and kind != "digital" else (4, 6),
            textcoords="offset points",
            color=_COLORS[kind],
        )
    axes.errorbar(
        watts,
        powers_dbm,
        intervals_db,
        color=_COLORS[kind],
        marker=_MARKERS[kind],
        markerfacecolor=_COLORS[kind] if is_fed else "white",
        linestyle="-" if is_fed else ":",
        elinewidth=0.8,
        label=f"{_LABELS[kind]}, {'behind fixed feeds' if is_fed else 'without feeds'}",
    )


def draw_trade_off(path: Path, measurements: Sequence[Measurement]) -> None:
    """Draws the transmit power that each receiver needs against its own power consumption."""
    figure, axes = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
    for family, members in groupby(measurements, lambda each: family_of(each.design.receiver)):
        _draw_family(axes, family, list(members))
    target = f"{measurements[0].target_db:g}".replace("-", "−")
    axes.set_xscale("log")
    axes.set_xlabel("Receiver power consumption (W)")
    axes.set_ylabel(f"Transmit power for an MSE of {target} dB at 100 m (dBm)")
    ticks = [0.1, 0.2, 0.5, 1, 2]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.grid(color="0.93")
    axes.legend(title="Numbers count the RF chains", frameon=False)
    figure.savefig(path, dpi=_DPI)
    plt.close(figure)


def _short_name(measurement: Measurement) -> str:
    """Returns a name such as M2, with the marks that the maps' legend explains."""
    receiver = measurement.design.receiver
    marks = "" if family_of(receiver).endswith("-fed") else "*"
    marks += "†" if measurement.design.streams == 1 else ""
    return f"{_LABELS[kind_of(receiver)][0]}{chains_of(receiver)}{marks}"


def _draw_cell(axes: Axes, column: int, row: int, outcome: Outcome) -> None:
    names = list(map(_short_name, outcome.leaders))
    if not names:
        color = "white"
        text = "–"
    elif len(names) > 1:
        color = _TIE_COLOR
        text = "\n".join(names)
    else:
        color = to_rgba(_COLORS[kind_of(outcome.ranking[0].design.receiver)], _WINNER_OPACITY)
        margin = f"{outcome.margins[0].value:.2f}" if outcome.margins else "alone"
        text = f"{names[0]}\n{margin}"
    axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, facecolor=color, edgecolor="white"))
    axes.text(column, row, text, ha="center", va="center", size=8.5, linespacing=1.0)


def draw_maps(path: Path, maps: Mapping[str, OutcomeMap]) -> None:
    """Draws a panel for each map, under its title."""
    figure, panels = plt.subplots(2, 2, figsize=(10, 7.6), layout="constrained")
    for axes, (title, outcomes) in zip(panels.flat, maps.items(), strict=True):
        ranges_m = sorted({range_m for range_m, _ in outcomes})
        chains_mw = sorted({chain_mw for _, chain_mw in outcomes})
        for (range_m, chain_mw), outcome in outcomes.items():
            _draw_cell(axes, ranges_m.index(range_m), chains_mw.index(chain_mw), outcome)
        axes.set_xticks(range(len(ranges_m)), map(str, ranges_m))
        axes.set_yticks(range(len(chains_mw)), map(str, chains_mw))
        axes.set_xlim(-0.5, len(ranges_m) - 0.5)
        axes.set_ylim(-0.5, len(chains_mw) - 0.5)
        axes.set(title=title, xlabel="Range (m)", ylabel="RF chain with its LNA (mW)")
    handles = [
        Patch(facecolor=to_rgba(_COLORS[kind], _WINNER_OPACITY), label=f"{label[0]}: {label}")
        for kind, label in _LABELS.items()
    ]
    handles.append(Patch(facecolor=_TIE_COLOR, label="Tie between these"))
    out_of_reach = f"–: out of reach with {MAX_DEVICE_DBM} dBm"
    handles.append(Patch(facecolor="white", edgecolor="0.6", label=out_of_reach))
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=len(handles),
        frameon=False,
        title="A cell names the winner with its RF chains (*: without fixed feeds; †: one "
        "stream), and the watts of the next kind of receiver over its own.",
    )
    figure.savefig(path, dpi=_DPI)
    plt.close(figure)
