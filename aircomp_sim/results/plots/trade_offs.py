"""Figures of the MSE against its price: hardware, power consumption, or time spent on pilots."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from aircomp_sim.core.errors import InputError, parse_choice
from aircomp_sim.results.plots.arrangement import Curve, Panels, arrange, group_by
from aircomp_sim.results.plots.marks import draw_intervals, draw_line
from aircomp_sim.results.plots.over_sweep import MSE_LEGEND_NOTE
from aircomp_sim.results.plots.request import ANALYTIC_DB, EMPIRICAL_DB, FILE, RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet
from aircomp_sim.results.plots.style import RC, escape_text
from aircomp_sim.results.report import format_value
from aircomp_sim.results.summary import Row, is_reference, remedy_for_missing, short_names

WATTS_LABELS = {
    "receiver_watts": "Receiver power consumption (W)",
    "device_watts": "Power consumption of one device (W)",
    "total_watts": "Power consumption of the receiver and all devices (W)",
}
"""The summary columns that the power figure can have on its x axis, with their labels."""

_DEFAULT_WATTS = "receiver_watts"
_RATE_COLUMN = "aggregations_per_second"
_LABEL_HEIGHT = 0.035  # the height of a marker's label, as a fraction of the axes

# With more receivers than this, lines and markers get no labels, and the power figure is larger.
_MAX_UNCROWDED = 12
_CROWDED_SIZE_INCHES = (10.0, 7.5)


def _arrange_in_one_panel(request: Request) -> Panels:
    """Returns one panel with a curve for each receiver and file, through all its sweep points."""
    constant_keys = [key for key in request.keys if len(group_by(request.rows, [key])) == 1]
    return arrange(request, request.rows, constant_keys)


def plot_cost(request: Request) -> Figure:
    """Draws the MSE against the number of RF chains, and against that of tunable components."""
    panels = _arrange_in_one_panel(request)
    sheet = Sheet(request, 2)
    ((_, curves),) = panels
    labels = {"rf_chains": "RF chains", "tunable_components": "Tunable components"}
    for (axes,), (column, label) in zip(sheet.panel_axes, labels.items(), strict=True):
        for curve in curves:
            draw_intervals(axes, curve.column(column), curve, EMPIRICAL_DB)
            draw_line(axes, [], [], curve, linestyle="none")  # an empty line for the legend
        largest = max(row[column] for row in request.rows)
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)  # logarithmic, but with room for 0
        ticks = [0, *(10**exponent for exponent in range(len(str(largest)) + 1))]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xlim(-0.4 if column == "tunable_components" else 0.8, 2 * max(largest, 1))
        sheet.set_labels(axes, x=label, y=sheet.mse_label)
    note = "Empirical, one marker for each sweep point."
    return sheet.finish(panels * 2, note, linestyle="none")


def _split_into_lines(request: Request, rows: Sequence[Row], x_column: str) -> list[list[Row]]:
    """Splits one receiver's rows into lines, each sorted by `x_column`.

    A line runs along the swept key that changes `x_column` most, with all other keys constant.
    Lines that coincide are returned only once.
    """

    def lines_along(key: str) -> list[list[Row]]:
        other_keys = [other for other in request.keys if other not in request.keys_swept_with(key)]
        lines = group_by(rows, other_keys).values()
        return [sorted(line, key=itemgetter(x_column)) for line in lines]

    def widest_span(lines: list[list[Row]]) -> float:
        return float(max(np.ptp([row[x_column] for row in line]) for line in lines))

    def coordinates(line: list[Row]) -> str:
        return repr([(row[x_column], row["mse_analytic"]) for row in line])

    lines = max(map(lines_along, request.keys), key=widest_span, default=[list(rows)])
    return list({coordinates(line): line for line in lines}.values())


def _line_mse_db(row: Row) -> float:
    """Returns the MSE, in dB, that lines and the Pareto front use.

    This is the analytic MSE, which is free of the randomness of symbols and noise. Where that is
    only an approximation, the empirical MSE takes its place.
    """
    return float(row[EMPIRICAL_DB if row["formula"] == "approximate" else ANALYTIC_DB])


def _is_crowded(request: Request) -> bool:
    return len(group_by(request.rows, [RECEIVER])) > _MAX_UNCROWDED


def _draw_mse_against(axes: Axes, request: Request, curve: Curve, x_column: str) -> None:
    """Draws one receiver's MSE against a summary column, as lines with empirical markers.

    If the receiver has several lines, each is labelled at its start, unless the figure is crowded.
    """
    lines = _split_into_lines(request, curve.rows, x_column)
    label_keys = []
    if not _is_crowded(request):
        label_keys = [key for key in request.keys if len({line[0][key] for line in lines}) > 1]
    for line in lines:
        x = [row[x_column] for row in line]
        y = list(map(_line_mse_db, line))
        if is_reference(line[0]) and len(set(zip(x, y, strict=True))) == 1:
            # A reference has no markers, so repeated values would be a line of no length.
            x, y = x[:1], y[:1]
        line_index = len(axes.lines)
        draw_line(axes, x, y, curve)
        if line is not lines[0]:
            axes.lines[line_index].set_label("_nolegend_")
        constant_keys = [key for key in label_keys if len({row[key] for row in line}) == 1]
        label = request.describe_values(line[0], constant_keys)
        axes.annotate(label, (x[0], y[0]), (6, 4), textcoords="offset points", size="small")
    draw_intervals(axes, curve.column(x_column), curve, EMPIRICAL_DB)


def plot_rate(request: Request) -> Figure:
    """Draws the MSE against the aggregations per second that remain after all overheads."""
    panels = _arrange_in_one_panel(request)
    sheet = Sheet(request, 1)
    ((_, curves),) = panels
    axes = sheet.panel_axes[0][0]
    for curve in curves:
        _draw_mse_against(axes, request, curve, _RATE_COLUMN)
    rates = [row[_RATE_COLUMN] for row in request.rows]
    if any(row["sleep_share"] for row in request.rows) and max(rates) > 10 * min(rates) > 0:
        _set_log_scale(axes)
    sheet.set_labels(axes, x="Aggregations per second", y=sheet.mse_label)
    return sheet.finish(panels, MSE_LEGEND_NOTE)


def _pareto_front(rows: Sequence[Row], x_column: str) -> list[tuple[float, float]]:
    """Returns (watts, MSE in dB) for each row that no other row beats in both, by rising watts."""
    candidates = [(row[x_column], _line_mse_db(row)) for row in rows if row["data_slots"]]
    front = []
    lowest_mse_db = np.inf
    for watts, mse_db in sorted(candidates):
        if mse_db < lowest_mse_db:
            front.append((watts, mse_db))
            lowest_mse_db = mse_db
    return front


def _marker_position(row: Row, x_column: str) -> tuple[float, float]:
    return row[x_column], row[EMPIRICAL_DB]


def _cluster_markers(axes: Axes, line: Sequence[Row], x_column: str) -> list[list[Row]]:
    """Groups the neighbouring markers of a line whose labels would overlap."""
    to_axes_fractions = axes.transScale + axes.transLimits

    def are_close(*rows: Row) -> bool:
        positions = to_axes_fractions.transform([_marker_position(row, x_column) for row in rows])
        return bool(np.ptp(positions, axis=0).max() < _LABEL_HEIGHT)

    clusters: list[list[Row]] = []
    for row in line:
        if clusters and are_close(row, clusters[-1][0]):
            clusters[-1].append(row)
        else:
            clusters.append([row])
    return clusters


def _label_markers(axes: Axes, request: Request, curve: Curve, x_column: str) -> list[str]:
    """Writes beside each marker the swept values that change along its line. Returns their keys."""
    labelled_keys = []
    style: dict[str, Any] = {"size": "x-small", "color": curve.style["color"]}
    for line in _split_into_lines(request, curve.rows, x_column):
        keys = [key for key in request.keys if len(group_by(line, [key])) > 1]
        if not keys:
            continue
        fractions = (axes.transScale + axes.transLimits).transform(
            [_marker_position(row, x_column) for row in line]
        )
        is_vertical = np.ptp(fractions[:, 0]) < _LABEL_HEIGHT
        # Beside a vertical line a label is level with its marker, and inside the frame.
        is_on_left = is_vertical and fractions[0, 0] > 0.75
        offset = (-7 if is_on_left else 7, -2) if is_vertical else (5, -9)
        style["ha"] = "right" if is_on_left else "left"
        for cluster in _cluster_markers(axes, line, x_column):
            label = ", ".join("/".join(format_value(row[key]) for key in keys) for row in cluster)
            position = _marker_position(cluster[0], x_column)
            axes.annotate(escape_text(label), position, offset, textcoords="offset points", **style)
        labelled_keys += keys
    return labelled_keys


def sweeps_power_consumption(request: Request) -> bool:
    """Returns whether all rows have a power consumption, and the sweep changes some receiver's."""
    if not all(row.get(_DEFAULT_WATTS) for row in request.rows):
        return False
    receiver_count = len(group_by(request.rows, [FILE, RECEIVER]))
    return len(group_by(request.rows, [FILE, RECEIVER, _DEFAULT_WATTS])) > receiver_count


def _draw_pareto_front(axes: Axes, rows: Sequence[Row], x_column: str) -> Any:
    """Draws the Pareto front as a broad, pale staircase behind the curves, and returns its line."""
    watts, mse_db = np.reshape(_pareto_front(rows, x_column), (-1, 2)).T
    (front,) = axes.step(
        watts,
        mse_db,
        where="post",
        zorder=1,
        label="Pareto front",
        color=RC["text.color"],
        alpha=0.15,
        linewidth=5 * RC["lines.linewidth"],
        marker="o",
        markersize=2.2 * RC["lines.markersize"],
        markeredgewidth=0,
    )
    return front


def _set_log_scale(axes: Axes) -> None:
    """Makes the x axis logarithmic, with more ticks if it spans less than two decades."""
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = sorted(axes.get_xlim())
    if high < 100 * low:
        locator = LogLocator(subs=(1, 2, 5)) if high > 4 * low else MaxNLocator(5)
        axes.xaxis.set_major_locator(locator)


def plot_power(request: Request) -> Figure:
    """Draws the MSE against the power consumption that `request.x` names, with the Pareto front."""
    x_column = _DEFAULT_WATTS if request.x is None else parse_choice("x", request.x, WATTS_LABELS)
    for row in request.rows:
        if not row.get(x_column):
            raise InputError(
                f'the kind "power" needs the power consumption. For {row[RECEIVER]}, '
                f"{request.reader_for(row).label} has no {x_column}: "
                f"{remedy_for_missing(x_column)}"
            )
    panels = _arrange_in_one_panel(request)
    ((_, curves),) = panels
    if len(curves) > _MAX_UNCROWDED and not (request.size or request.axes):
        request = replace(request, size=_CROWDED_SIZE_INCHES)
    sheet = Sheet(request, 1)
    axes = sheet.panel_axes[0][0]
    for curve in curves:
        _draw_mse_against(axes, request, curve, x_column)
    front = _draw_pareto_front(axes, request.rows, x_column)
    _set_log_scale(axes)
    sheet.set_labels(axes, x=WATTS_LABELS[x_column], y=sheet.mse_label)

    labelled_keys = []
    if not _is_crowded(request):
        for curve in curves:
            labelled_keys += _label_markers(axes, request, curve, x_column)
    note = MSE_LEGEND_NOTE
    if labelled_keys:
        names = short_names(request.keys)
        distinct_names = dict.fromkeys(names[key] for key in labelled_keys)
        note += f" Beside each marker: {'/'.join(distinct_names)}."
    return sheet.finish(panels, note, [(front, "Pareto front")])
