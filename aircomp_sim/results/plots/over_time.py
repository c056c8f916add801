"""Figures with simulated time on the x axis: the error during a run, and the events behind it."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import Curve, arrange
from aircomp_sim.results.plots.marks import draw_line
from aircomp_sim.results.plots.request import MSE_UNIT, Request
from aircomp_sim.results.plots.sheet import LegendEntry, Sheet
from aircomp_sim.results.plots.style import fade
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import decibels

_MAX_BINS = 400  # a run with more time slots is averaged over bins of several slots
_TIMELINE_BLOCKS = 8  # the number of coherence blocks that a timeline shows

_EVENT_MARKERS = {"design_requested": "|", "design_applied": "D", "dropout": "v", "return": "^"}
_EVENT_OFFSETS = {"dropout": 0.15, "return": -0.15}  # downwards, in lanes, so that both show
_NO_RECEIVER = -1  # the receiver index of the devices' events


def _average_in_bins(
    reader: ResultsReader, path: str, blocks: range, slots_per_block: int, bin_slots: int
) -> Real:
    """Averages a stored `[block, slot]` array over bins of `bin_slots` slots, ignoring NaN.

    Returns:
        The means, `[bin]`. A bin without any value is NaN.
    """
    bin_count = ceil(len(blocks) * slots_per_block / bin_slots)
    sums = np.zeros(bin_count)
    counts = np.zeros(bin_count)
    for box, values in reader.read_in_parts(path, blocks.stop):
        slot_in_block = box[1].start if len(box) > 1 else 0
        first_slot = (box[0].start - blocks.start) * slots_per_block + slot_in_block
        slots = first_slot + np.arange(values.size)
        is_counted = (slots >= 0) & ~np.isnan(values.ravel())
        bins = slots[is_counted] // bin_slots
        sums += np.bincount(bins, values.ravel()[is_counted], minlength=bin_count)
        counts += np.bincount(bins, minlength=bin_count)
    return sums / np.where(counts > 0, counts, np.nan)


def _draw_error(
    axes: Axes, request: Request, curve: Curve, max_blocks: int | None
) -> tuple[Real, int]:
    """Draws one receiver's MSE against time: analytic as steps, empirical as dots.

    Returns:
        The edges of the bins in milliseconds, and the width of a bin in slots.
    """
    reader = request.reader_for(curve.rows[0])
    point = curve.rows[0]["point"]
    first_block = reader.check_block(point, request.block or 0)
    attributes = reader.points[point]
    blocks = range(first_block, reader.blocks_run(point))[:max_blocks]
    slots_per_block = attributes["slots_per_block"]
    unit = curve.rows[0][MSE_UNIT]
    total_slots = len(blocks) * slots_per_block
    bin_slots = ceil(total_slots / _MAX_BINS)
    if bin_slots > slots_per_block / 2:  # wide bins are rounded up to whole blocks
        bin_slots = ceil(bin_slots / slots_per_block) * slots_per_block
    edge_slots = np.append(np.arange(0, total_slots, bin_slots), total_slots)
    edges_ms = (edge_slots + blocks.start * slots_per_block) * attributes["slot_seconds"] * 1e3

    group = layout.receiver_path(point, curve.receiver)
    empirical = _average_in_bins(
        reader, f"{group}/squared_error", blocks, slots_per_block, bin_slots
    )
    if reader.has(f"{group}/analytic_error"):
        analytic = _average_in_bins(
            reader, f"{group}/analytic_error", blocks, slots_per_block, bin_slots
        )
    else:  # the analytic MSE is constant within each block, so a bin's mean follows by integration
        block_mse = reader.block_arrays(point, curve.receiver)["mse_analytic"][blocks]
        integral = np.interp(
            edge_slots / slots_per_block, range(len(block_mse) + 1), np.cumsum([0, *block_mse])
        )
        bin_mse = np.diff(integral) * slots_per_block / np.diff(edge_slots)
        analytic = np.where(np.isnan(empirical), np.nan, bin_mse)

    color = curve.style["color"]
    centres_ms = (edges_ms[:-1] + edges_ms[1:]) / 2
    dot_style = {"color": fade(color, 0.55), "markersize": 2.5, "zorder": 1}
    axes.plot(centres_ms, decibels(empirical / unit), ".", **dot_style)
    step_style = {"color": color, "linestyle": curve.style["linestyle"], "linewidth": 1.2}
    axes.stairs(decibels(analytic / unit), edges_ms, baseline=None, zorder=2, **step_style)
    draw_line(axes, [], [], curve, marker="")  # an empty line that stands in the legend
    return edges_ms, bin_slots


def _draw_errors(
    sheet: Sheet, axes: Axes, request: Request, curves: Sequence[Curve], max_blocks: int | None
) -> str:
    """Draws every curve's error against time, and returns the legend's note on them."""
    binnings = [_draw_error(axes, request, curve, max_blocks) for curve in curves]
    edges_ms, bin_slots = zip(*binnings, strict=True)
    axes.set_xlim(min(edges[0] for edges in edges_ms), max(edges[-1] for edges in edges_ms))
    sheet.set_labels(axes, x="Time (ms)", y=sheet.mse_label)
    if set(bin_slots) == {1}:
        return "Lines: analytic. Dots: empirical, in each slot."
    widths = " or ".join(map(str, sorted(set(bin_slots))))
    return f"Lines: analytic. Dots: empirical, averaged over {widths} slots."


def plot_time(request: Request) -> Figure:
    """Draws the error against time, by default for sweep point 0."""
    request = request.with_default_point()
    panels = arrange(request, request.rows, request.keys)
    sheet = Sheet(request, len(panels), wide=True)
    for (axes,), (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        note = _draw_errors(sheet, axes, request, curves, max_blocks=None)
    return sheet.finish(panels, note, marker="")


def _draw_events(
    axes: Axes, request: Request, curves: Sequence[Curve], end_ms: float
) -> list[LegendEntry]:
    """Draws the events up to `end_ms`, and returns a legend entry for each kind that occurs.

    Each receiver has a horizontal lane, and so have the devices if any of them drops out. Bars
    show the pilots, and vertical lines the starts of the coherence blocks.
    """
    reader = request.readers[0]
    point = curves[0].rows[0]["point"]
    group = reader.require_recorded(layout.point_path(point, "events"), "events")
    event_count = sum(
        int((1e3 * seconds <= end_ms).sum())
        for _, seconds in reader.read_in_parts(f"{group}/seconds")
    )
    events = {
        name: reader.read(f"{group}/{name}", slice(event_count)) for name in layout.EVENT_COLUMNS
    }
    times_ms = 1e3 * events["seconds"]
    kinds = events["kind"]
    lanes: list[tuple[str, int, Any]] = [
        (curve.label, reader.receivers.index(curve.receiver), curve.style["color"])
        for curve in curves
    ]
    if (kinds == "dropout").any():
        lanes.append(("devices", _NO_RECEIVER, "0.3"))
    for lane, (_, receiver_index, color) in enumerate(lanes):
        is_in_lane = events["receiver_index"] == receiver_index
        pilot_starts = times_ms[is_in_lane & (kinds == "pilots")]
        pilot_ends = times_ms[is_in_lane & (kinds == "design_requested")]
        bars = [(start, end - start) for start, end in zip(pilot_starts, pilot_ends, strict=False)]
        axes.broken_barh(bars, (lane - 0.25, 0.5), color=fade(color, 0.3))
        for kind, marker in _EVENT_MARKERS.items():
            x = times_ms[is_in_lane & (kinds == kind)]
            y = np.full(len(x), lane + _EVENT_OFFSETS.get(kind, 0))
            axes.plot(x, y, marker, color=color, markersize=11 if marker == "|" else 4)
    block_starts = times_ms[kinds == "block"]
    axes.vlines(block_starts, -0.6, len(lanes) - 0.4, color="0.7", linewidth=0.6, zorder=0)
    axes.set_yticks(range(len(lanes)), [name for name, _, _ in lanes])
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.grid(visible=False)
    legend_entries: list[LegendEntry] = []
    if (kinds == "pilots").any():
        legend_entries.append((Patch(color=fade("0.3", 0.3)), "pilots"))
    return legend_entries + [
        (Line2D([], [], color="0.3", marker=marker, linestyle=""), kind.replace("_", " "))
        for kind, marker in _EVENT_MARKERS.items()
        if (kinds == kind).any()
    ]


def plot_timeline(request: Request) -> Figure:
    """Draws the events of a few coherence blocks, above the error during those blocks."""
    request = request.with_default_point()
    panels = arrange(request, request.rows, request.keys, axes_per_panel=2)
    if len(request.readers) > 1 or len(request.readers[0].select_points(request.point)) > 1:
        raise InputError('a timeline is of one point in one file; the kind "time" takes several')
    sheet = Sheet(request, 1, height_ratios=(1, 2), wide=True)
    _, curves = panels[0]
    event_axes, error_axes = sheet.panel_axes[0]
    note = _draw_errors(sheet, error_axes, request, curves, _TIMELINE_BLOCKS)
    legend_entries = _draw_events(event_axes, request, curves, end_ms=error_axes.get_xlim()[1])
    event_axes.set_xlim(error_axes.get_xlim())
    return sheet.finish(panels, note, legend_entries, marker="")
