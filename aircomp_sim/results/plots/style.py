"""What all figures share."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import short_names, shown

SIGNATURE = "aircomp-sim"
MSE_LABEL = "MSE per stream, MSE / L (dB)"
MOST_PANELS = 12
_CAPTION_WIDTH = 40  # characters that fit above a panel
STYLE = {
    "axes.grid": True,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
    "text.parse_math": False,
    "text.usetex": False,
}

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "os^Dv<>Ph"
_DASHES = ("-", "--", "-.", ":")
_LABELS = {
    "snr_db": "SNR (dB)",
    "ap_antennas": "AP antennas M",
    "device_antennas": "Device antennas N",
    "devices": "Devices K",
    "streams": "Streams L",
    "slots_per_block": "Redesign interval (slots)",
    "doppler_hz": "Doppler (Hz)",
    "design_latency_slots": "Design latency (slots)",
    "bits": "Resolution (bits)",
    "quality_factor": "Quality factor Q",
    "power_dbm": "Radiated power (dBm)",
}


@dataclass(frozen=True)
class Request:
    """What to draw from, and the arguments of `Results.plot`."""

    reader: ResultsReader
    x: str | None
    point: int | None
    receiver: str | None
    block: int | None

    def label(self, key: str) -> str:
        """A swept key in words."""
        name = short_names(self.reader.sweep)[key]
        return _LABELS.get(name, name)

    def caption(self, values: dict[str, Any]) -> str:
        """Swept values in words."""
        parts = [f"{self.label(key)} = {shown(value)}" for key, value in values.items()]
        return (", " if len(", ".join(parts)) <= _CAPTION_WIDTH else "\n").join(parts)


class _Figure(Figure):
    """Shows in a notebook, although it never passes through pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def look(index: int) -> dict[str, Any]:
    """Colour, marker and dashes of a series, which stay distinct where lines coincide."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def handle(index: int, **changes: Any) -> Line2D:
    """A series as the legend shows it."""
    return Line2D([], [], markerfacecolor="none", **look(index) | changes)


def panels(title: str, count: int, stacked: int = 1) -> tuple[Figure, list[list[Axes]]]:
    """A figure with up to MOST_PANELS panels, each a stack of axes that share their x."""
    drawn = min(count, MOST_PANELS)
    columns = drawn if drawn <= 4 else 3 if drawn in (5, 6, 9) else 4
    rows = -(-drawn // columns)
    size = (max(6.6, 3.4 * columns), 1.0 + rows * (1.4 + 1.9 * stacked))
    figure = _Figure(figsize=size, layout="constrained")
    grid = figure.subplots(
        rows * stacked,
        columns,
        squeeze=False,
        height_ratios=[2, *[1.2] * (stacked - 1)] * rows,
    )
    stacks = [
        list(grid[i // columns * stacked :, i % columns][:stacked]) for i in range(rows * columns)
    ]
    for index, stack in enumerate(stacks[1:], 1):
        for axes, first in zip(stack, stacks[0], strict=True):
            axes.sharey(first)
            axes.tick_params(labelleft=index % columns == 0)
    for axes in (axes for stack in stacks[drawn:] for axes in stack):
        axes.remove()
    for *upper, lowest in stacks[:drawn]:
        for axes in upper:
            axes.sharex(lowest)
            axes.tick_params(labelbottom=False)
    title = "".join(c if c.isprintable() else " " for c in title[:100])
    figure.suptitle(title if drawn == count else f"{title} (the first {drawn} of {count} panels)")
    return figure, stacks[:drawn]


def label_y(axes: Axes, text: str) -> None:
    """Labels the vertical axis in the first column only."""
    spec = axes.get_subplotspec()
    if spec is None or spec.is_first_col():
        axes.set_ylabel(text)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]], explanation: str) -> None:
    """One legend under the whole figure."""
    handles, labels = zip(*entries, strict=True)
    fit = max(1, int(figure.get_figwidth() / (0.7 + 0.08 * max(map(len, labels)))))
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=min(len(labels), fit),
        title=explanation,
        title_fontsize=8.5,
        handlelength=3,
    )
