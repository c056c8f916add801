"""Figures with simulated time on the x axis: the error during a run, and the events behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import Curve, arrange
from aircomp_sim.results.plots.marks import draw_line
from aircomp_sim.results.plots.request import MSE_UNIT, Request
from aircomp_sim.results.plots.sheet import LegendEntry, Sheet
from aircomp_sim.results.plots.style import fade
from aircomp_sim.results.reader import LazyArray, ResultsReader
from aircomp_sim.results.summary import decibels

_MAX_BINS = 400  # a run with more time slots is averaged over bins of several slots
_TIMELINE_BLOCKS = 8  # the number of coherence blocks that a timeline shows
_SLEEPING_TIMELINE_BLOCKS = 4  # fewer, since the data may be a small part even of the awake time
_SHOWN_SLEEP = 0.25  # a timeline cuts a long sleep to this fraction of the time awake
_MAX_LARGE_DOTS = 50  # the few dots of a link that sleeps are drawn larger
_MIN_AWAKE_BINS = 4  # if the time awake would get fewer bins, each bin has whole blocks

# For each event that starts a bar: the event that ends it, its height in lanes, and its opacity.
_EVENT_BARS = {"pilots": ("design_requested", 0.5, 0.3), "downlink": ("design_applied", 0.7, 0.7)}
_SLEEP_STYLE: dict[str, Any] = {"color": "0.6", "linestyle": ":", "linewidth": 1}
_EVENT_MARKERS = {"design_requested": "|", "design_applied": "D", "dropout": "v", "return": "^"}
_EVENT_OFFSETS = {"dropout": 0.15, "return": -0.15}  # downwards, in lanes, so that both show
_NO_RECEIVER = -1  # the receiver index of the devices' events


@dataclass(frozen=True)
class _TimeAxis:
    """Places the slots of some blocks of one sweep point on the x axis.

    Attributes:
        blocks: The coherence blocks.
        slots_per_block: Their length.
        awake_slots: The slots at a block's start that the file has. After them, all sleep.
        shown_slots: The slots at a block's start that the axis has room for.
        slot_ms: The length of a slot on the axis.
    """

    blocks: range
    slots_per_block: int
    awake_slots: int
    shown_slots: int
    slot_ms: float

    @classmethod
    def for_curve(cls, request: Request, curve: Curve) -> "_TimeAxis":
        """Returns an axis in true time, from the requested block to the end of the run."""
        reader = request.reader_for(curve.rows[0])
        point = curve.rows[0]["point"]
        blocks = range(reader.check_block(point, request.block or 0), reader.blocks_run(point))
        errors = LazyArray(reader, layout.receiver_path(point, curve.receiver, "squared_error"))
        attributes = reader.points[point]
        length = attributes["slots_per_block"]
        return cls(blocks, length, errors.shape[1], length, 1e3 * attributes["slot_seconds"])

    def for_timeline(self) -> "_TimeAxis":
        """Returns the axis for only a few blocks, with a long sleep cut short."""
        shown_slots = self.awake_slots + ceil(_SHOWN_SLEEP * self.awake_slots)
        if 2 * shown_slots > self.slots_per_block:
            return replace(self, blocks=self.blocks[:_TIMELINE_BLOCKS])
        return replace(
            self, blocks=self.blocks[:_SLEEPING_TIMELINE_BLOCKS], shown_slots=shown_slots
        )

    @property
    def sleeps(self) -> bool:
        """Whether the blocks end with slots that the file does not have."""
        return self.awake_slots < self.slots_per_block

    @property
    def bin_slots(self) -> int:
        """The width of the bins over which the error is averaged."""
        width = ceil(len(self.blocks) * self.shown_slots / _MAX_BINS)
        hides_awake_time = self.sleeps and width > max(self.awake_slots / _MIN_AWAKE_BINS, 1)
        if width > self.shown_slots / 2 or hides_awake_time:
            return ceil(width / self.shown_slots) * self.shown_slots
        return width

    def position(self, slots: Integers) -> Real:
        """Returns the x of slots that count from the start of the run."""
        blocks, offsets = np.divmod(slots, self.slots_per_block)
        return (blocks * self.shown_slots + offsets) * self.slot_ms

    def label_block_starts(self, axes: Axes) -> None:
        """Puts the ticks at the starts of the blocks, and writes the true time at each."""
        slots = np.arange(self.blocks.start, self.blocks.stop + 1) * self.slots_per_block
        axes.set_xticks(self.position(slots), [f"{ms:.10g}" for ms in slots * self.slot_ms])


def _average_in_bins(reader: ResultsReader, point: int, name: str, time: _TimeAxis) -> Real:
    """Returns a receiver's empirical and analytic MSE `[2, bin]`; NaN for a bin without data."""
    bin_count = ceil(len(time.blocks) * time.shown_slots / time.bin_slots)
    sums = np.zeros((2, bin_count))
    counts = np.zeros(bin_count)
    group = layout.receiver_path(point, name)
    varies_within_blocks = reader.has(f"{group}/analytic_error")
    block_mse = reader.block_arrays(point, name)["mse_analytic"]
    for box, empirical in reader.read_in_parts(f"{group}/squared_error", time.blocks.stop):
        rows, columns = np.nonzero(~np.isnan(empirical))
        blocks = box[0].start + rows
        if varies_within_blocks:
            analytic = reader.read(f"{group}/analytic_error", box)[rows, columns]
        else:
            analytic = block_mse[blocks]
        offsets = columns + (box[1].start if len(box) > 1 else 0)
        slots = (blocks - time.blocks.start) * time.shown_slots + offsets
        is_shown = slots >= 0
        bins = slots[is_shown] // time.bin_slots
        counts += np.bincount(bins, minlength=bin_count)
        for total, errors in zip(sums, (empirical[rows, columns], analytic), strict=True):
            total += np.bincount(bins, errors[is_shown], minlength=bin_count)
    return sums / np.where(counts > 0, counts, np.nan)


def _draw_error(axes: Axes, request: Request, curve: Curve, time: _TimeAxis) -> Real:
    """Draws one receiver's MSE, analytic as steps and empirical as dots. Returns the bin edges."""
    row = curve.rows[0]
    errors = _average_in_bins(request.reader_for(row), row["point"], curve.receiver, time)
    empirical_db, analytic_db = decibels(errors / row[MSE_UNIT])
    start, stop = (block * time.shown_slots for block in (time.blocks.start, time.blocks.stop))
    edges = np.append(np.arange(start, stop, time.bin_slots), stop) * time.slot_ms

    color = curve.style["color"]
    centres = (edges[:-1] + edges[1:]) / 2
    dot_style = {"color": fade(color, 0.55), "markersize": 2.5, "zorder": 1}
    if time.sleeps and np.isfinite(empirical_db).sum() <= _MAX_LARGE_DOTS:
        dot_style["markersize"] = 6
    axes.plot(centres, empirical_db, ".", **dot_style)
    step_style = {"color": color, "linestyle": curve.style["linestyle"], "linewidth": 1.2}
    axes.stairs(analytic_db, edges, baseline=None, zorder=2, **step_style)
    if time.sleeps and time.bin_slots < time.shown_slots:
        # The step of a single bin would be too short to see.
        has_data = np.pad(~np.isnan(analytic_db), 1)
        is_alone = has_data[1:-1] & ~has_data[:-2] & ~has_data[2:]
        axes.plot(centres[is_alone], analytic_db[is_alone], "_", color=color, markersize=12)
    draw_line(axes, [], [], curve, marker="")  # an empty line that stands in the legend
    return edges


def _draw_errors(
    sheet: Sheet, axes: Axes, request: Request, curves: Sequence[Curve], times: Sequence[_TimeAxis]
) -> str:
    """Draws every curve's error on its time axis, and returns the legend's note on them."""
    edges = [_draw_error(axes, request, *pair) for pair in zip(curves, times, strict=True)]
    axes.set_xlim(min(each[0] for each in edges), max(each[-1] for each in edges))
    sheet.set_labels(axes, x="Time (ms)", y=sheet.mse_label)
    bin_slots = sorted({time.bin_slots for time in times})
    if bin_slots == [1]:
        return "Lines: analytic. Dots: empirical, in each slot."
    widths = " or ".join(map(str, bin_slots))
    if any(time.sleeps for time in times):
        widths = f"the data in {widths}"
    return f"Lines: analytic. Dots: empirical, averaged over {widths} slots."


def plot_time(request: Request) -> Figure:
    """Draws the error against time, by default for sweep point 0."""
    request = request.with_default_point()
    panels = arrange(request, request.rows, request.keys)
    sheet = Sheet(request, len(panels), wide=True)
    for (axes,), (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        times = [_TimeAxis.for_curve(request, curve) for curve in curves]
        note = _draw_errors(sheet, axes, request, curves, times)
    return sheet.finish(panels, note, marker="")


def _draw_events(
    axes: Axes, request: Request, curves: Sequence[Curve], time: _TimeAxis
) -> list[LegendEntry]:
    """Draws the events up to the end of the axis, and returns a legend entry for each kind.

    Each receiver has a horizontal lane, and so have the devices if any of them drops out. Bars show
    the pilots and the downlink, dotted lines the sleep, and vertical lines each block's start.
    """
    reader = request.readers[0]
    point = curves[0].rows[0]["point"]
    group = reader.require_recorded(layout.point_path(point, "events"), "events")
    end_slot = time.blocks.stop * time.slots_per_block
    event_count = sum(
        int((slots <= end_slot).sum()) for _, slots in reader.read_in_parts(f"{group}/slot_index")
    )
    events = {
        name: reader.read(f"{group}/{name}", slice(event_count)) for name in layout.EVENT_COLUMNS
    }
    slots = events["slot_index"]
    kinds = events["kind"]
    lanes: list[tuple[str, int, Any]] = [
        (curve.label, reader.receivers.index(curve.receiver), curve.style["color"])
        for curve in curves
    ]
    if (kinds == "dropout").any():
        lanes.append(("devices", _NO_RECEIVER, "0.3"))
    for lane, (_, receiver_index, color) in enumerate(lanes):
        is_in_lane = events["receiver_index"] == receiver_index
        for kind, (ending_kind, height, opacity) in _EVENT_BARS.items():
            starts = time.position(slots[is_in_lane & (kinds == kind)])
            ends = time.position(np.append(slots[is_in_lane & (kinds == ending_kind)], end_slot))
            bars = [(start, end - start) for start, end in zip(starts, ends, strict=False)]
            axes.broken_barh(bars, (lane - height / 2, height), color=fade(color, opacity))
        asleep = slots[is_in_lane & (kinds == "sleep")]
        awake = (asleep // time.slots_per_block + 1) * time.slots_per_block
        heights = np.full(len(asleep), lane)
        axes.hlines(heights, time.position(asleep), time.position(awake), **_SLEEP_STYLE)
        for kind, marker in _EVENT_MARKERS.items():
            x = time.position(slots[is_in_lane & (kinds == kind)])
            y = np.full(len(x), lane + _EVENT_OFFSETS.get(kind, 0))
            axes.plot(x, y, marker, color=color, markersize=11 if marker == "|" else 4)
    block_starts = time.position(slots[kinds == "block"])
    axes.vlines(block_starts, -0.6, len(lanes) - 0.4, color="0.7", linewidth=0.6, zorder=0)
    axes.set_yticks(range(len(lanes)), [name for name, _, _ in lanes])
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.grid(visible=False)
    legend_entries: list[LegendEntry] = [
        (Patch(color=fade("0.3", opacity)), kind)
        for kind, (_, _, opacity) in _EVENT_BARS.items()
        if (kinds == kind).any()
    ]
    if (kinds == "sleep").any():
        legend_entries.append((Line2D([], [], **_SLEEP_STYLE), "sleep"))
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
    time = _TimeAxis.for_curve(request, curves[0]).for_timeline()
    if time.shown_slots < time.slots_per_block:
        time.label_block_starts(error_axes)
        time.label_block_starts(event_axes)
        shown_ms = time.shown_slots * time.slot_ms
        label = f"Time (ms). Only the first {shown_ms:.4g} ms of each block are shown"
        sheet.set_labels(error_axes, x=label)
    note = _draw_errors(sheet, error_axes, request, curves, [time] * len(curves))
    legend_entries = _draw_events(event_axes, request, curves, time)
    event_axes.set_xlim(error_axes.get_xlim())
    return sheet.finish(panels, note, legend_entries, marker="")
