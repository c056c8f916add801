"""Figures along simulated time, and along a solver's iterations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.style import (
    MSE_LABEL,
    Request,
    handle,
    label_y,
    legend,
    look,
    panels,
)
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import decibels

_BINS = 400
_TIMELINE_BLOCKS = 8


def _require(reader: ResultsReader, path: str, key: str) -> str:
    if not reader.has(path):
        raise InputError(f"{reader.label} lacks /{path}: this plot needs record.{key} = true")
    return path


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


def _draw_error(axes: Axes, request: Request, point: int, blocks: range) -> tuple[list[Any], str]:
    reader, about = request.reader, request.reader.points[point]
    slots, L = about["slots_per_block"], about["streams"]
    width = -(-len(blocks) * slots // _BINS)
    if width > slots / 2:
        width = -(-width // slots) * slots
    edges = np.append(np.arange(0, len(blocks) * slots, width), len(blocks) * slots)
    times = (edges + blocks.start * slots) * about["slot_seconds"] * 1e3
    entries = []
    for index, name in enumerate(reader.chosen_receivers(request.receiver)):
        path, colour = layout.receiver_path(point, name), look(index)["color"]
        empirical = _binned(reader, f"{path}/squared_error", blocks, width)
        if reader.has(f"{path}/analytic_error"):
            analytic = _binned(reader, f"{path}/analytic_error", blocks, width)
        else:  # constant within each block
            means = reader.row(point, name)["mse_analytic"][blocks]
            running = np.interp(edges / slots, range(len(means) + 1), np.cumsum([0, *means]))
            analytic = np.where(
                np.isnan(empirical), np.nan, np.diff(running) * slots / np.diff(edges)
            )
        centres = (times[:-1] + times[1:]) / 2
        axes.plot(centres, decibels(empirical / L), ".", color=colour, markersize=2.5, alpha=0.55)
        line = {"color": colour, "linestyle": look(index)["linestyle"]}
        axes.stairs(decibels(analytic / L), times, baseline=None, linewidth=1.2, **line)
        entries.append((handle(index, marker=""), name))
    axes.set(ylabel=MSE_LABEL, xlim=(times[0], times[-1]))
    return entries, f"Lines: analytic. Dots: empirical, averaged over {width} slots."


def _span(request: Request, most: int | None) -> tuple[int, range]:
    point = request.reader.chosen_points(request.point)[0]
    blocks = range(
        request.reader.checked_block(point, request.block or 0), request.reader.blocks_run(point)
    )
    return point, blocks[:most]


def time(request: Request) -> Figure:
    """The error over one point's run."""
    point, blocks = _span(request, None)
    figure, [[axes]] = panels(request.reader.name, 1)
    figure.set_figwidth(9)
    legend(figure, *_draw_error(axes, request, point, blocks))
    axes.set(xlabel="Time (ms)", title=request.caption(request.reader.coordinates(point)))
    return figure


def _draw_events(axes: Axes, request: Request, point: int, end_ms: float) -> list[Any]:
    reader = request.reader
    group = _require(reader, layout.point_path(point, "events"), "events")
    count = sum(int((1e3 * part <= end_ms).sum()) for _, part in reader.pieces(f"{group}/seconds"))
    events = {name: reader.read(f"{group}/{name}", slice(count)) for name in layout.EVENT_COLUMNS}
    times, kinds = 1e3 * events["seconds"], events["kind"]
    names = reader.chosen_receivers(request.receiver)
    lanes = [*names, *["devices"] * bool((kinds == "dropout").any())]
    marks = {"design_requested": "|", "design_applied": "D", "dropout": "v", "return": "^"}
    for lane, name in enumerate(lanes):
        is_receiver = lane < len(names)
        own = events["receiver_index"] == (reader.receivers.index(name) if is_receiver else -1)
        colour = look(lane)["color"] if is_receiver else "0.3"
        starts, stops = times[own & (kinds == "pilots")], times[own & (kinds == "design_requested")]
        bars = [(start, stop - start) for start, stop in zip(starts, stops, strict=False)]
        axes.broken_barh(bars, (lane - 0.25, 0.5), color=colour, alpha=0.3)
        for kind, marker in marks.items():
            at = times[own & (kinds == kind)]
            height = lane + {"dropout": 0.15, "return": -0.15}.get(kind, 0)
            size = 11 if marker == "|" else 4
            axes.plot(at, np.full(len(at), height), marker, color=colour, markersize=size)
    axes.vlines(
        times[kinds == "block"], -0.6, len(lanes) - 0.4, color="0.7", linewidth=0.6, zorder=0
    )
    axes.set_yticks(range(len(lanes)), lanes)
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.grid(visible=False)
    entries: list[Any] = [(Patch(color="0.3", alpha=0.3), "pilots")] * bool(
        (kinds == "pilots").any()
    )
    return entries + [
        (Line2D([], [], color="0.3", marker=marker, linestyle=""), kind.replace("_", " "))
        for kind, marker in marks.items()
        if (kinds == kind).any()
    ]


def timeline(request: Request) -> Figure:
    """The events of a few blocks, above the error."""
    point, blocks = _span(request, _TIMELINE_BLOCKS)
    figure, [[above, below]] = panels(request.reader.name, 1, stacked=2)
    figure.set_figwidth(9)
    above.get_gridspec().set_height_ratios([1, 2])  # type: ignore[union-attr]
    entries, explanation = _draw_error(below, request, point, blocks)
    entries += _draw_events(above, request, point, below.get_xlim()[1])
    above.set_title(request.caption(request.reader.coordinates(point)))
    below.set_xlabel("Time (ms)")
    legend(figure, entries, explanation)
    return figure


def _mean_history(reader: ResultsReader, point: int, name: str) -> Real:
    """The mean over blocks; a design that has stopped keeps its last value."""
    path = _require(reader, layout.receiver_path(point, name, "history"), "history")
    blocks = reader.blocks_run(point)
    counts = reader.read(layout.receiver_path(point, name, "iterations"), slice(blocks))
    total, rows = np.zeros(counts.max()), max(1, 2**18 // counts.max())
    for start in range(0, blocks, rows):
        own = counts[start : start + rows, None]
        values = reader.read(path, (slice(start, start + len(own)), slice(len(total))))
        total += np.take_along_axis(values, np.minimum(np.arange(len(total)), own - 1), 1).sum(0)
    return total / blocks


def convergence(request: Request) -> Figure:
    """The mean MSE after each iteration of the solvers."""
    reader = request.reader
    points, names = reader.chosen_points(request.point), reader.chosen_receivers(request.receiver)
    figure, stacks = panels(reader.name, len(points))
    for (axes,), point in zip(stacks, points, strict=False):
        means = [_mean_history(reader, point, name) for name in names]
        longest = max(2, *map(len, means))
        for index, mean in enumerate(means):
            curve = np.pad(
                decibels(mean / reader.points[point]["streams"]), (0, longest - len(mean)), "edge"
            )
            axes.plot(
                range(1, longest + 1),
                curve,
                **look(index),
                markevery=(0.03 * index, 0.12),
                markerfacecolor="none",
            )
        axes.set(xlabel="Iteration", title=request.caption(reader.coordinates(point)))
        label_y(axes, MSE_LABEL)
    entries = [(handle(i), n) for i, n in enumerate(names)]
    legend(figure, entries, f"Mean over the same {reader.blocks_run(points[0])} channels.")
    return figure
