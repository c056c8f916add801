"""Figures with a curve for each point and receiver: over blocks, frequency or iterations."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import Curve, arranged
from aircomp_sim.results.plots.marks import draw_line, draw_markers
from aircomp_sim.results.plots.request import RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row, decibels

_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MOST_MARKERS = 24


def _panel_by_panel(
    request: Request, draw: Callable[[Sheet, Axes, list[Curve]], None], explanation: str
) -> Figure:
    panels = arranged(request, request.rows, request.keys)
    sheet = Sheet(request, len(panels))
    for (axes,), (_, curves) in zip(sheet.stacks, panels, strict=False):
        draw(sheet, axes, curves)
    return sheet.finish(panels, explanation)


def _staggered(length: int, index: int, curves: int) -> tuple[int, int]:
    """Which values get a marker, so that those of coinciding curves all show."""
    step = -(-length // _MOST_MARKERS) or 1
    return index * step // curves, step


def _distribution(reader: ResultsReader, row: Row, kind: str) -> tuple[Real, Real]:
    """The MSEs of the blocks that had data, in rising order, and the share that is no higher."""
    arrays = reader.row(row["point"], row[RECEIVER])
    values = np.sort(arrays[f"mse_{kind}"][~np.isnan(arrays[f"mse_{kind}"])])
    return decibels(values / row["streams"]), np.arange(1, len(values) + 1) / max(len(values), 1)


def cdf(request: Request) -> Figure:
    """The distribution of the MSE over the blocks."""

    def draw(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        for index, curve in enumerate(curves):
            row = curve.rows[0]
            x, share = _distribution(request.reader(row), row, "analytic")
            draw_line(axes, x, share, curve, drawstyle="steps-post")
            x, share = _distribution(request.reader(row), row, "empirical")
            draw_markers(axes, x, share, curve, markevery=_staggered(len(x), index, len(curves)))
        axes.set_ylim(0, 1.02)
        sheet.label(axes, x=sheet.mse_label(), y="Share of the blocks")

    explanation = (
        "Lines: analytic, so fading alone. Markers: empirical, with a block's own noise too."
    )
    return _panel_by_panel(request, draw, explanation)


def _offsets_hz(reader: ResultsReader, point: int) -> Real:
    if not reader.has(path := layout.point_path(point, "frequency_hz")):
        raise InputError(
            f"{reader.label} is of a narrowband link: this plot needs a run with ofdm.subcarriers"
        )
    return np.asarray(reader.read(path) - reader.points[point]["carrier_hz"])


def _over_band_db(reader: ResultsReader, row: Row, array: str) -> Real:
    """[subcarrier], with each block weighted by its data slots; NaN if there were none."""
    point = row["point"]
    name = row[RECEIVER]
    slots = reader.row(point, name)["data_slots"]
    total, counted = np.zeros((2, reader.points[point]["subcarriers"]))
    for (blocks,), values in reader.pieces(layout.receiver_path(point, name, array), len(slots)):
        total += slots[blocks] @ np.nan_to_num(values)
        counted += slots[blocks] @ ~np.isnan(values)
    return np.asarray(decibels(total / np.where(counted > 0, counted, np.nan) / row["streams"]))


def frequency(request: Request) -> Figure:
    """The MSE on each subcarrier."""

    def draw(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        places = [(request.reader(each.rows[0]), each.rows[0]) for each in curves]
        offsets = [_offsets_hz(reader, row["point"]) for reader, row in places]
        widest = max(1, *(np.abs(each).max() for each in offsets))
        fitting = [unit for unit, hz in _UNITS.items() if hz <= widest]
        unit = "MHz" if request.axes else fitting[-1]  # the same in each call on the caller's axes
        for index, (reader, row) in enumerate(places):
            x = offsets[index] / _UNITS[unit]
            curve = curves[index]
            empirical, analytic = (_over_band_db(reader, row, a) for a in layout.PER_SUBCARRIER)
            draw_line(axes, x, analytic, curve)
            draw_markers(
                axes, x, empirical, curve, markevery=_staggered(len(x), index, len(curves))
            )
        carriers = {reader.points[row["point"]]["carrier_hz"] for reader, row in places}
        centre = f"{carriers.pop() / 1e9:g} GHz" if len(carriers) == 1 else "the carrier"
        sheet.label(axes, x=f"Offset from {centre} ({unit})", y=sheet.mse_label())

    explanation = "Lines: analytic. Markers: empirical. Each is a mean over the blocks."
    return _panel_by_panel(request, draw, explanation)


def _mean_history_db(reader: ResultsReader, row: Row) -> Real:
    """The mean over blocks; a design that has stopped keeps its last value."""
    point = row["point"]
    name = row[RECEIVER]
    blocks = row["blocks"]
    path = reader.recorded(layout.receiver_path(point, name, "history"), "history")
    counts = reader.read(layout.receiver_path(point, name, "iterations"), slice(blocks))
    total = np.zeros(counts.max())
    rows = max(1, 2**18 // counts.max())
    for start in range(0, blocks, rows):
        own = counts[start : start + rows, None]
        values = reader.read(path, (slice(start, start + len(own)), slice(len(total))))
        total += np.take_along_axis(values, np.minimum(np.arange(len(total)), own - 1), 1).sum(0)
    return np.asarray(decibels(total / blocks / row["streams"]))


def convergence(request: Request) -> Figure:
    """The mean MSE after each iteration of the solvers."""

    def draw(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        means = [_mean_history_db(request.reader(each.rows[0]), each.rows[0]) for each in curves]
        longest = max(2, *map(len, means))
        for index, (mean, curve) in enumerate(zip(means, curves, strict=True)):
            padded = np.pad(mean, (0, longest - len(mean)), "edge")
            draw_line(axes, range(1, longest + 1), padded, curve, markevery=(0.03 * index, 0.12))
        sheet.label(axes, x="Iteration", y=sheet.mse_label())

    counts = " or ".join(map(str, sorted({row["blocks"] for row in request.rows})[:4]))
    return _panel_by_panel(request, draw, f"Each is the mean over {counts} channels.")
