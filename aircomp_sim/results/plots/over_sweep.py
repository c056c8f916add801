"""Figures with one marker for each sweep point and receiver."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from aircomp_sim.core.errors import checked_choice
from aircomp_sim.results.plots.style import (
    MSE_LABEL,
    Request,
    handle,
    label_y,
    legend,
    look,
    panels,
)
from aircomp_sim.results.summary import Row, short_names, shown, summarise

_RATE = "aggregations_per_second"
_EXPLANATION = "Lines: analytic. Markers: empirical, with 95% intervals over fading."


def _grouped(rows: Sequence[Row], name: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[name(row)].append(row)
    return groups


def _column(rows: Sequence[Row], key: str) -> Any:
    return np.array([row[key] for row in rows])


def _horizontal_key(request: Request, rows: Sequence[Row]) -> str:
    names = short_names(request.reader.sweep)
    if request.x is not None:
        short = {name: key for key, name in names.items()}
        return short.get(request.x) or checked_choice("x", request.x, names)
    counts = {key: len({row[key] for row in rows}) for key in reversed(names)}
    varied = [key for key in counts if counts[key] > 1]
    return max(
        varied, key=lambda k: (not isinstance(rows[0][k], str), counts[k]), default="receiver"
    )


def _positions(axes: Axes, key: str, values: list[Any]) -> dict[Any, float]:
    """Sets up the horizontal axis, and says where on it each value lies."""
    is_scale = all(isinstance(value, int | float) and np.isfinite(value) for value in values)
    steps = np.diff(sorted(values)) if is_scale else np.empty(0)
    is_geometric = len(steps) > 1 and steps[-1] >= 4 * steps[0] and "_db" not in key
    if not is_scale or (is_geometric and min(values) <= 0):
        ordered = values if isinstance(values[0], str) else sorted(values)
        axes.set_xticks(range(len(values)), map(shown, ordered))
        axes.set_xlim(-0.5, len(values) - 0.5)
        return {value: index for index, value in enumerate(ordered)}
    if is_geometric:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(values) <= 10 or axes.get_xscale() == "log":
        ticks = sorted(values)[:: -(-len(values) // 10)]
        axes.set_xticks(ticks, map(shown, ticks))
    return {value: value for value in values}


def _draw_markers(axes: Axes, x: Any, rows: Sequence[Row], style: dict[str, Any]) -> None:
    axes.errorbar(
        x,
        _column(rows, "empirical_per_stream_db"),
        _column(rows, "interval_db"),  # NaN draws no bar
        **{**style, "linestyle": "none"},
        markerfacecolor="none",
        markersize=5.5,
        capsize=2,
        elinewidth=0.8,
    )


def _over_sweep(request: Request, with_rate: bool) -> Figure:
    rows = summarise(request.reader, request.point, request.receiver)
    key = _horizontal_key(request, rows)
    others = [other for other in request.reader.sweep if other != key]

    def rest(row: Row) -> str:
        return request.caption({other: row[other] for other in others})

    def receiver(row: Row) -> str:
        return str(row["receiver"])

    alone = len(_grouped(rows, receiver)) == 1 and 1 < len(_grouped(rows, rest)) <= 8
    panel_of, series_of = (receiver, rest) if alone else (rest, receiver)
    by_panel, series = _grouped(rows, panel_of), list(_grouped(rows, series_of))
    figure, stacks = panels(request.reader.name, len(by_panel), 1 + with_rate)
    for stack, (title, members) in zip(stacks, by_panel.items(), strict=False):
        place = _positions(stack[-1], key, list(dict.fromkeys(row[key] for row in rows)))
        for name, line in _grouped(members, series_of).items():
            line.sort(key=lambda row: place[row[key]])
            x, style = [place[row[key]] for row in line], look(series.index(name))
            mark = {"marker": "_", "markersize": 30} if len(line) == 1 else {"marker": ""}
            stack[0].plot(x, _column(line, "analytic_per_stream_db"), **style | mark)
            _draw_markers(stack[0], x, line, style)
            if with_rate:
                stack[1].plot(x, 100 * _column(line, "data_share"), **style, markerfacecolor="none")
        stack[0].set_title(title)
        stack[-1].set_xlabel("Receiver" if key == "receiver" else request.label(key))
        label_y(stack[0], MSE_LABEL)
        if with_rate:
            stack[1].set_ylim(0, 105)
            label_y(stack[1], "Data slots (%)")
    if with_rate and len({point["slot_seconds"] for point in request.reader.points}) == 1:
        percent = 0.01 / request.reader.points[0]["slot_seconds"]
        scale: Any = (lambda y: y * percent, lambda y: y / percent)
        right = stacks[-1][1].secondary_yaxis("right", functions=scale)
        right.set_ylabel("Aggregations a second")
    legend(figure, [(handle(i), name) for i, name in enumerate(series)], _EXPLANATION)
    return figure


def mse(request: Request) -> Figure:
    """The MSE against a swept key."""
    return _over_sweep(request, with_rate=False)


def throughput(request: Request) -> Figure:
    """The same, above the share of slots that carry data."""
    return _over_sweep(request, with_rate=True)


def cost(request: Request) -> Figure:
    """The MSE against the number of RF chains, and against that of tunable components."""
    series = _grouped(
        summarise(request.reader, request.point, request.receiver), itemgetter("receiver")
    )
    figure, stacks = panels(request.reader.name, 2)
    labels = {"rf_chains": "RF chains", "tunable_components": "Tunable components"}
    for (axes,), (key, label) in zip(stacks, labels.items(), strict=True):
        for index, rows in enumerate(series.values()):
            _draw_markers(axes, _column(rows, key), rows, look(index))
        largest = max(row[key] for rows in series.values() for row in rows)
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        ticks = [0, *(10**power for power in range(len(str(largest)) + 1))]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xlim(-0.4 if key == "tunable_components" else 0.8, 2 * max(largest, 1))
        axes.set_xlabel(label)
        label_y(axes, MSE_LABEL)
    entries = [(handle(i, linestyle=""), name) for i, name in enumerate(series)]
    legend(figure, entries, "Empirical, one marker for each sweep point.")
    return figure


def _trade_offs(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    """One receiver's points as distinct curves, along the swept key that moves its rate most."""

    def along(key: str) -> list[list[Row]]:
        curves = _grouped(rows, lambda row: str([row[other] for other in keys if other != key]))
        return [sorted(curve, key=itemgetter(_RATE)) for curve in curves.values()]

    def reach(curves: list[list[Row]]) -> float:
        return float(max(np.ptp(_column(curve, _RATE)) for curve in curves))

    curves = max(map(along, keys), key=reach, default=[list(rows)])
    return list({_column(curve, "mse_analytic").tobytes(): curve for curve in curves}.values())


def rate(request: Request) -> Figure:
    """The MSE against the aggregations a second that pilots and outages leave."""
    series = _grouped(
        summarise(request.reader, request.point, request.receiver), itemgetter("receiver")
    )
    keys = list(request.reader.sweep)
    figure, ((axes,),) = panels(request.reader.name, 1)
    for index, rows in enumerate(series.values()):
        line: dict[str, Any] = look(index) | {"marker": ""}
        curves = _trade_offs(rows, keys)
        telling = [key for key in keys if len({curve[0][key] for curve in curves}) > 1]
        for curve in curves:
            x, y = _column(curve, _RATE), _column(curve, "analytic_per_stream_db")
            axes.plot(x, y, **line)
            label = request.caption({key: curve[0][key] for key in telling})
            axes.annotate(label, (x[0], y[0]), (6, 4), textcoords="offset points", fontsize=8)
        _draw_markers(axes, _column(rows, _RATE), rows, look(index))
    axes.set_xlabel("Aggregations a second")
    label_y(axes, MSE_LABEL)
    legend(figure, [(handle(i), name) for i, name in enumerate(series)], _EXPLANATION)
    return figure
