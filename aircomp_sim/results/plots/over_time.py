"""Figures along simulated time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import Curve, Panels, arranged
from aircomp_sim.results.plots.marks import draw_line
from aircomp_sim.results.plots.request import Request
from aircomp_sim.results.plots.sheet import Entry, Sheet
from aircomp_sim.results.plots.style import faded
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import decibels

_BINS = 400
_TIMELINE_BLOCKS = 8


def _binned(reader: ResultsReader, path: str, blocks: range, width: int) -> Real:
    """Means of a [block, slot] array over bins of `width` slots, which skip NaN."""
    slots = reader.points[int(path.split("/")[1])]["slots_per_block"]
    sums = np.zeros((2, -(-len(blocks) * slots // width)))
    for box, values in reader.pieces(path, blocks.stop):
        first = (box[0].start - blocks.start) * slots + (box[1].start if len(box) > 1 else 0)
        at = first + np.arange(values.size)
        kept = (at >= 0) & ~np.isnan(values.ravel())
        for row, weights in zip(sums, (values.ravel()[kept], None), strict=True):
            row += np.bincount(at[kept] // width, weights, len(row))
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


def _draw_error(
    axes: Axes, request: Request, curve: Curve, most_blocks: int | None
) -> tuple[Real, int]:
    """Returns the edges of its bins in milliseconds, and their width in slots."""
    reader = request.reader(curve.rows[0])
    point = curve.rows[0]["point"]
    first = reader.checked_block(point, request.block or 0)
    about = reader.points[point]
    blocks = range(first, reader.blocks_run(point))[:most_blocks]
    slots = about["slots_per_block"]
    L = about["streams"]
    width = -(-len(blocks) * slots // _BINS)
    if width > slots / 2:
        width = -(-width // slots) * slots
    edges = np.append(np.arange(0, len(blocks) * slots, width), len(blocks) * slots)
    times = (edges + blocks.start * slots) * about["slot_seconds"] * 1e3

    path = layout.receiver_path(point, curve.receiver)
    color = curve.look["color"]
    empirical = _binned(reader, f"{path}/squared_error", blocks, width)
    if reader.has(f"{path}/analytic_error"):
        analytic = _binned(reader, f"{path}/analytic_error", blocks, width)
    else:  # constant within each block
        means = reader.row(point, curve.receiver)["mse_analytic"][blocks]
        running = np.interp(edges / slots, range(len(means) + 1), np.cumsum([0, *means]))
        analytic = np.where(np.isnan(empirical), np.nan, np.diff(running) * slots / np.diff(edges))
    centres = (times[:-1] + times[1:]) / 2
    dots = {"color": faded(color, 0.55), "markersize": 2.5, "zorder": 1}
    axes.plot(centres, decibels(empirical / L), ".", **dots)
    line = {"color": color, "linestyle": curve.look["linestyle"]}
    axes.stairs(decibels(analytic / L), times, baseline=None, linewidth=1.2, zorder=2, **line)
    draw_line(axes, [], [], curve, marker="")  # for a legend
    return times, width


def _draw_errors(
    sheet: Sheet, axes: Axes, request: Request, curves: Sequence[Curve], most_blocks: int | None
) -> str:
    """Returns what the legend says of them."""
    times, widths = zip(*(_draw_error(axes, request, c, most_blocks) for c in curves), strict=True)
    axes.set_xlim(min(each[0] for each in times), max(each[-1] for each in times))
    sheet.label(axes, x="Time (ms)", y=sheet.mse_label())
    if set(widths) == {1}:
        return "Lines: analytic. Dots: empirical, in each slot."
    slots = " or ".join(map(str, sorted(set(widths))))
    return f"Lines: analytic. Dots: empirical, averaged over {slots} slots."


def _with_a_point(request: Request, stacked: int) -> tuple[Request, Panels]:
    """Point 0, unless others are chosen."""
    request = replace(request, point=0) if request.point is None else request
    return request, arranged(request, request.rows, request.keys, stacked)


def time(request: Request) -> Figure:
    """The error over one point's run."""
    request, panels = _with_a_point(request, 1)
    sheet = Sheet(request, len(panels), wide=True)
    for (axes,), (_, curves) in zip(sheet.stacks, panels, strict=False):
        explanation = _draw_errors(sheet, axes, request, curves, None)
    return sheet.finish(panels, explanation, marker="")


def _draw_events(
    axes: Axes, request: Request, curves: Sequence[Curve], end_ms: float
) -> list[Entry]:
    reader = request.readers[0]
    point = curves[0].rows[0]["point"]
    group = reader.recorded(layout.point_path(point, "events"), "events")
    count = sum(int((1e3 * part <= end_ms).sum()) for _, part in reader.pieces(f"{group}/seconds"))
    events = {name: reader.read(f"{group}/{name}", slice(count)) for name in layout.EVENT_COLUMNS}
    times = 1e3 * events["seconds"]
    kinds = events["kind"]
    lanes: list[tuple[str, int, Any]] = [
        (each.label, reader.receivers.index(each.receiver), each.look["color"]) for each in curves
    ]
    if (kinds == "dropout").any():
        lanes.append(("devices", -1, "0.3"))
    marks = {"design_requested": "|", "design_applied": "D", "dropout": "v", "return": "^"}
    for lane, (_, index, color) in enumerate(lanes):
        own = events["receiver_index"] == index
        starts = times[own & (kinds == "pilots")]
        stops = times[own & (kinds == "design_requested")]
        bars = [(start, stop - start) for start, stop in zip(starts, stops, strict=False)]
        axes.broken_barh(bars, (lane - 0.25, 0.5), color=faded(color, 0.3))
        for kind, marker in marks.items():
            at = times[own & (kinds == kind)]
            height = lane + {"dropout": 0.15, "return": -0.15}.get(kind, 0)
            size = 11 if marker == "|" else 4
            axes.plot(at, np.full(len(at), height), marker, color=color, markersize=size)
    axes.vlines(
        times[kinds == "block"], -0.6, len(lanes) - 0.4, color="0.7", linewidth=0.6, zorder=0
    )
    axes.set_yticks(range(len(lanes)), [name for name, _, _ in lanes])
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.grid(visible=False)
    entries: list[Entry] = []
    if (kinds == "pilots").any():
        entries.append((Patch(color=faded("0.3", 0.3)), "pilots"))
    return entries + [
        (Line2D([], [], color="0.3", marker=marker, linestyle=""), kind.replace("_", " "))
        for kind, marker in marks.items()
        if (kinds == kind).any()
    ]


def timeline(request: Request) -> Figure:
    """The events of a few blocks, above the error."""
    request, panels = _with_a_point(request, 2)
    if len(request.readers) > 1 or len(request.readers[0].chosen_points(request.point)) > 1:
        raise InputError('a timeline is of one point in one file; the kind "time" takes several')
    sheet = Sheet(request, 1, heights=(1, 2), wide=True)
    curves = panels[0][1]
    ((above, below),) = sheet.stacks
    explanation = _draw_errors(sheet, below, request, curves, _TIMELINE_BLOCKS)
    entries = _draw_events(above, request, curves, below.get_xlim()[1])
    above.set_xlim(below.get_xlim())
    return sheet.finish(panels, explanation, entries, marker="")
