"""The MSE against what a receiver needs for it: hardware, watts, or time for pilots."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.plots.arrangement import Curve, Panels, arranged, by_values
from aircomp_sim.results.plots.marks import draw_intervals, draw_line
from aircomp_sim.results.plots.over_sweep import EXPLANATION
from aircomp_sim.results.plots.request import FILE, RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet
from aircomp_sim.results.plots.style import RC, literal
from aircomp_sim.results.report import shown
from aircomp_sim.results.summary import Row, short_names

_RATE = "aggregations_per_second"
_WATTS = "receiver_watts"
_LABEL_HEIGHT = 0.035  # as a share of the axes
_CROWDED, _LARGE = 12, (10.0, 7.5)  # curves, and the inches for more than that


def _one_panel(request: Request) -> Panels:
    """A curve for each receiver and file, with all of its points."""
    constant = [key for key in request.keys if len(by_values(request.rows, [key])) == 1]
    return arranged(request, request.rows, constant)


def cost(request: Request) -> Figure:
    """The MSE against the number of RF chains, and against that of tunable components."""
    panels = _one_panel(request)
    sheet = Sheet(request, 2)
    ((_, curves),) = panels
    labels = {"rf_chains": "RF chains", "tunable_components": "Tunable components"}
    for (axes,), (key, label) in zip(sheet.stacks, labels.items(), strict=True):
        for curve in curves:
            draw_intervals(axes, curve.column(key), curve, "empirical_per_stream_db")
            draw_line(axes, [], [], curve, linestyle="none")  # for a legend
        largest = max(row[key] for row in request.rows)
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        ticks = [0, *(10**power for power in range(len(str(largest)) + 1))]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xlim(-0.4 if key == "tunable_components" else 0.8, 2 * max(largest, 1))
        sheet.label(axes, x=label, y=sheet.mse_label())
    explanation = "Empirical, one marker for each sweep point."
    return sheet.finish(panels * 2, explanation, linestyle="none")


def _lines(request: Request, rows: Sequence[Row], column: str) -> list[list[Row]]:
    """One receiver's points as distinct lines, along the swept key that moves a column most."""

    def along(key: str) -> list[list[Row]]:
        others = [other for other in request.keys if other not in request.moving_with(key)]
        return [sorted(line, key=itemgetter(column)) for line in by_values(rows, others).values()]

    def reach(lines: list[list[Row]]) -> float:
        return float(max(np.ptp([row[column] for row in line]) for line in lines))

    lines = max(map(along, request.keys), key=reach, default=[list(rows)])
    return list(
        {
            repr([(row[column], row["mse_analytic"]) for row in line]): line for line in lines
        }.values()
    )


def _level(row: Row) -> float:
    """The formula is free of the symbols' chance, but counts only where it is exact."""
    kind = "empirical" if row["formula"] == "approximate" else "analytic"
    return float(row[f"{kind}_per_stream_db"])


def _is_crowded(request: Request) -> bool:
    return len(by_values(request.rows, [RECEIVER])) > _CROWDED


def _draw_against(axes: Axes, request: Request, curve: Curve, column: str) -> None:
    """Joins a receiver's points. Several lines are named at their starts, unless in a crowd."""
    lines = _lines(request, curve.rows, column)
    telling = [key for key in request.keys if len({line[0][key] for line in lines}) > 1]
    telling *= not _is_crowded(request)
    for line in lines:
        x = [row[column] for row in line]
        y = list(map(_level, line))
        draw_line(axes, x, y, curve)
        if line is not lines[0]:
            axes.lines[-1 - (len(x) == 1)].set_label("_nolegend_")
        label = request.caption(
            line[0], [key for key in telling if len({row[key] for row in line}) == 1]
        )
        axes.annotate(label, (x[0], y[0]), (6, 4), textcoords="offset points", size="small")
    draw_intervals(axes, curve.column(column), curve, "empirical_per_stream_db")


def rate(request: Request) -> Figure:
    """The MSE against the aggregations a second that pilots and outages leave."""
    panels = _one_panel(request)
    sheet = Sheet(request, 1)
    ((_, curves),) = panels
    ((axes,),) = sheet.stacks
    for curve in curves:
        _draw_against(axes, request, curve, _RATE)
    sheet.label(axes, x="Aggregations a second", y=sheet.mse_label())
    return sheet.finish(panels, EXPLANATION)


def _pareto_front(rows: Sequence[Row]) -> list[tuple[float, float]]:
    """Returns the watts and the level of each row that no other beats in both."""
    front = [(0.0, np.inf)]
    for place in sorted((row[_WATTS], _level(row)) for row in rows if row["data_slots"]):
        if place[1] < front[-1][1]:
            front.append(place)
    return front[1:]


def _marker_place(row: Row) -> tuple[float, float]:
    return row[_WATTS], row["empirical_per_stream_db"]


def _clusters(axes: Axes, line: Sequence[Row]) -> list[list[Row]]:
    """Groups the neighbouring points of a line whose labels would overlap."""
    to_shares = axes.transScale + axes.transLimits
    clusters: list[list[Row]] = []
    for row in line:
        places = [_marker_place(each) for each in (row, clusters[-1][0] if clusters else row)]
        distance = np.ptp(to_shares.transform(places), axis=0).max()
        if clusters and distance < _LABEL_HEIGHT:
            clusters[-1].append(row)
        else:
            clusters.append([row])
    return clusters


def _name_points(axes: Axes, request: Request, curve: Curve) -> list[str]:
    """Writes beside each marker the swept values that change along its line. Returns their keys."""
    named = []
    for line in _lines(request, curve.rows, _WATTS):
        keys = [key for key in request.keys if len(by_values(line, [key])) > 1]
        for rows in _clusters(axes, line) if keys else ():
            label = ", ".join("/".join(shown(row[key]) for key in keys) for row in rows)
            look: dict[str, Any] = {"size": "x-small", "color": curve.look["color"]}
            place = _marker_place(rows[0])
            axes.annotate(literal(label), place, (5, -9), textcoords="offset points", **look)
        named += keys
    return named


def sweeps_watts(request: Request) -> bool:
    """Whether all rows have watts, and those of some receiver differ from point to point."""
    if not all(row.get(_WATTS) for row in request.rows):
        return False
    own = [FILE, RECEIVER]
    return len(by_values(request.rows, [*own, _WATTS])) > len(by_values(request.rows, own))


def power(request: Request) -> Figure:
    """The MSE against the watts that the receiver draws."""
    for row in request.rows:
        if not row.get(_WATTS):
            raise InputError(
                f'the kind "power" needs watts, and {request.reader(row).label} has none for '
                f"{row['receiver']}: give its scenario the table [consumption], which may be empty"
            )
    ((_, curves),) = panels = _one_panel(request)
    if len(curves) > _CROWDED and not (request.size or request.axes):
        request = replace(request, size=_LARGE)
    ((axes,),) = (sheet := Sheet(request, 1)).stacks
    for curve in curves:
        _draw_against(axes, request, curve, _WATTS)
    x, y = np.reshape(_pareto_front(request.rows), (-1, 2)).T
    look = {"color": RC["text.color"], "alpha": 0.15, "linewidth": 5 * RC["lines.linewidth"]}
    marker = {"marker": "o", "markersize": 2.2 * RC["lines.markersize"], "markeredgewidth": 0}
    (front,) = axes.step(x, y, where="post", zorder=1, label="Pareto front", **look, **marker)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if max(limits := axes.get_xlim()) < 100 * min(limits):
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if max(limits) > 4 * min(limits) else MaxNLocator(5)
        )
    sheet.label(axes, x="Receiver's power (W)", y=sheet.mse_label())
    named = [] if _is_crowded(request) else [_name_points(axes, request, each) for each in curves]
    keys = short_names(request.keys)
    names = dict.fromkeys(keys[key] for own in named for key in own)
    explanation = EXPLANATION + f" Beside each marker: {'/'.join(names)}." * bool(names)
    return sheet.finish(panels, explanation, [(front, "Pareto front")])
