"""Figures with a curve for each sweep point and receiver.

They show the MSE over the coherence blocks, the subcarriers, or the iterations of a solver.
"""

from collections.abc import Callable
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import Curve, arrange
from aircomp_sim.results.plots.marks import draw_line, draw_markers
from aircomp_sim.results.plots.request import MSE_UNIT, RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row, decibels

_FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MAX_MARKERS = 24  # on one curve
_HISTORY_VALUES_PER_READ = 2**18  # which bounds the memory that a long run's history takes


def _draw_each_panel(
    request: Request, draw_panel: Callable[[Sheet, Axes, list[Curve]], None], note: str
) -> Figure:
    """Lays out the panels, calls `draw_panel` for each, and finishes the figure."""
    panels = arrange(request, request.rows, request.keys)
    sheet = Sheet(request, len(panels))
    for (axes,), (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        draw_panel(sheet, axes, curves)
    return sheet.finish(panels, note)


def _stagger_markers(value_count: int, curve_index: int, curve_count: int) -> tuple[int, int]:
    """Returns Matplotlib's `markevery` as (start, step).

    Each curve starts at another value, so that the markers of coinciding curves all show.
    """
    step = max(1, ceil(value_count / _MAX_MARKERS))
    return curve_index * step // curve_count, step


def _mse_cdf(reader: ResultsReader, row: Row, kind: str) -> tuple[Real, Real]:
    """Returns the distribution of the "analytic" or "empirical" MSE over the blocks with data.

    Returns:
        The MSE in dB over MSE_UNIT, in rising order, and the fraction of the blocks whose MSE is no
        higher. Both are `[block]`.
    """
    mse = reader.block_arrays(row["point"], row[RECEIVER])[f"mse_{kind}"]
    sorted_mse = np.sort(mse[~np.isnan(mse)])
    probability = np.arange(1, len(sorted_mse) + 1) / max(len(sorted_mse), 1)
    return decibels(sorted_mse / row[MSE_UNIT]), probability


def plot_cdf(request: Request) -> Figure:
    """Draws the cumulative distribution function (CDF) of the MSE over the coherence blocks."""

    def draw_panel(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        for index, curve in enumerate(curves):
            row = curve.rows[0]
            reader = request.reader_for(row)
            mse_db, probability = _mse_cdf(reader, row, "analytic")
            draw_line(axes, mse_db, probability, curve, drawstyle="steps-post")
            mse_db, probability = _mse_cdf(reader, row, "empirical")
            markevery = _stagger_markers(len(mse_db), index, len(curves))
            draw_markers(axes, mse_db, probability, curve, markevery=markevery)
        axes.set_ylim(0, 1.02)
        sheet.set_labels(axes, x=sheet.mse_label, y="CDF over the blocks")

    note = (
        "Lines: analytic, which varies only with the fading. "
        "Markers: empirical, which also varies with each block's symbols and noise."
    )
    return _draw_each_panel(request, draw_panel, note)


def _subcarrier_offsets_hz(reader: ResultsReader, point: int) -> Real:
    """Returns each subcarrier's offset from the carrier frequency, `[subcarrier]`."""
    path = layout.point_path(point, "frequency_hz")
    if not reader.has(path):
        raise InputError(
            f"{reader.label} holds a narrowband link: this plot needs a run with ofdm.subcarriers"
        )
    return np.asarray(reader.read(path) - reader.points[point]["carrier_hz"])


def _subcarrier_mse_db(reader: ResultsReader, row: Row, array_name: str) -> Real:
    """Averages a stored `[block, subcarrier]` MSE over the blocks, weighted by their data slots.

    Returns:
        The MSE in dB over MSE_UNIT, `[subcarrier]`. It is NaN where no data was sent.
    """
    point = row["point"]
    receiver = row[RECEIVER]
    data_slots = reader.block_arrays(point, receiver)["data_slots"]
    path = layout.receiver_path(point, receiver, array_name)
    weighted_sum, total_weight = np.zeros((2, reader.points[point]["subcarriers"]))
    for (blocks,), mse in reader.read_in_parts(path, len(data_slots)):
        weighted_sum += data_slots[blocks] @ np.nan_to_num(mse)
        total_weight += data_slots[blocks] @ ~np.isnan(mse)
    mean_mse = weighted_sum / np.where(total_weight > 0, total_weight, np.nan)
    return np.asarray(decibels(mean_mse / row[MSE_UNIT]))


def plot_frequency(request: Request) -> Figure:
    """Draws the MSE on each subcarrier."""

    def draw_panel(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        sources = [(request.reader_for(curve.rows[0]), curve.rows[0]) for curve in curves]
        offsets_hz = [_subcarrier_offsets_hz(reader, row["point"]) for reader, row in sources]
        if request.axes:
            unit = "MHz"  # every call on the caller's axes must use the same unit
        else:
            largest_hz = max(1, *(np.abs(each).max() for each in offsets_hz))
            unit = [name for name, hz in _FREQUENCY_UNITS.items() if hz <= largest_hz][-1]
        for index, (reader, row) in enumerate(sources):
            x = offsets_hz[index] / _FREQUENCY_UNITS[unit]
            empirical, analytic = (
                _subcarrier_mse_db(reader, row, name) for name in layout.PER_SUBCARRIER
            )
            draw_line(axes, x, analytic, curves[index])
            markevery = _stagger_markers(len(x), index, len(curves))
            draw_markers(axes, x, empirical, curves[index], markevery=markevery)
        carriers_hz = {reader.points[row["point"]]["carrier_hz"] for reader, row in sources}
        centre = f"{carriers_hz.pop() / 1e9:g} GHz" if len(carriers_hz) == 1 else "the carrier"
        sheet.set_labels(axes, x=f"Offset from {centre} ({unit})", y=sheet.mse_label)

    note = "Lines: analytic. Markers: empirical. Each is a mean over the blocks."
    return _draw_each_panel(request, draw_panel, note)


def _mean_history_db(request: Request, row: Row) -> Real:
    """Returns the solver's MSE per stream or NMSE in dB, `[iteration]`, averaged over the blocks.

    A block whose solver has already stopped counts with its last value. The solver designs for all
    K devices, so its NMSE is relative to L / K even if some drop out.
    """
    reader = request.reader_for(row)
    point = row["point"]
    if request.nmse and "data_rmse" in row:
        raise InputError(
            'with [data], the kind "convergence" has no NMSE: the solver\'s MSE is that of '
            "independent symbols, and not that of your data"
        )
    unit = row["streams"] / (reader.points[point]["devices"] if request.nmse else 1)
    receiver = row[RECEIVER]
    blocks = row["blocks"]
    path = reader.require_recorded(layout.receiver_path(point, receiver, "history"), "history")
    iterations = reader.read(layout.receiver_path(point, receiver, "iterations"), slice(blocks))
    max_iterations = iterations.max()
    total = np.zeros(max_iterations)
    blocks_per_read = max(1, _HISTORY_VALUES_PER_READ // max_iterations)
    for start in range(0, blocks, blocks_per_read):
        last_iteration = iterations[start : start + blocks_per_read, None] - 1  # [block, 1]
        box = (slice(start, start + len(last_iteration)), slice(len(total)))
        history = reader.read(path, box)  # [block, iteration]
        indices = np.minimum(np.arange(len(total)), last_iteration)
        total += np.take_along_axis(history, indices, axis=1).sum(0)
    return np.asarray(decibels(total / blocks / unit))


def plot_convergence(request: Request) -> Figure:
    """Draws the mean MSE after each iteration of the solvers."""

    def draw_panel(sheet: Sheet, axes: Axes, curves: list[Curve]) -> None:
        rows = [curve.rows[0] for curve in curves]
        histories = [_mean_history_db(request, row) for row in rows]
        longest = max(2, *map(len, histories))
        for index, (history, curve) in enumerate(zip(histories, curves, strict=True)):
            padded = np.pad(history, (0, longest - len(history)), "edge")
            markevery = (0.03 * index, 0.12)  # start and step, as fractions of the axes' diagonal
            draw_line(axes, range(1, longest + 1), padded, curve, markevery=markevery)
        sheet.set_labels(axes, x="Iteration", y=sheet.mse_label)

    block_counts = " or ".join(map(str, sorted({row["blocks"] for row in request.rows})[:4]))
    note = f"Each curve is the mean over {block_counts} channel realisations."
    return _draw_each_panel(request, draw_panel, note)
