"""The MSE against what a receiver needs for it: hardware, or time for pilots."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from matplotlib.figure import Figure

from aircomp_sim.results.plots.arrangement import Panels, arranged, by_values
from aircomp_sim.results.plots.marks import draw_intervals, draw_line
from aircomp_sim.results.plots.over_sweep import EXPLANATION
from aircomp_sim.results.plots.request import Request
from aircomp_sim.results.plots.sheet import Sheet
from aircomp_sim.results.summary import Row

_RATE = "aggregations_per_second"


def _one_panel(request: Request) -> Panels:
    """A curve for each receiver and file, with all of its points."""
    constant = [key for key in request.keys if len(by_values(request.rows, [key])) == 1]
    return arranged(request, request.rows, constant)


def cost(request: Request) -> Figure:
    """The MSE against the number of RF chains, and against that of tunable components."""
    panels, sheet = _one_panel(request), Sheet(request, 2)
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


def _lines(request: Request, rows: Sequence[Row]) -> list[list[Row]]:
    """One receiver's points as distinct lines, along the swept key that moves its rate most."""

    def along(key: str) -> list[list[Row]]:
        others = [other for other in request.keys if other not in request.moving_with(key)]
        return [sorted(line, key=itemgetter(_RATE)) for line in by_values(rows, others).values()]

    def reach(lines: list[list[Row]]) -> float:
        return float(max(np.ptp([row[_RATE] for row in line]) for line in lines))

    lines = max(map(along, request.keys), key=reach, default=[list(rows)])
    return list({repr([row["mse_analytic"] for row in line]): line for line in lines}.values())


def rate(request: Request) -> Figure:
    """The MSE against the aggregations a second that pilots and outages leave."""
    panels, sheet = _one_panel(request), Sheet(request, 1)
    ((_, curves),) = panels
    ((axes,),) = sheet.stacks
    for curve in curves:
        lines = _lines(request, curve.rows)
        telling = [key for key in request.keys if len({line[0][key] for line in lines}) > 1]
        for line in lines:
            x, y = ([row[key] for row in line] for key in (_RATE, "analytic_per_stream_db"))
            draw_line(axes, x, y, curve)
            if line is not lines[0]:
                axes.lines[-1 - (len(x) == 1)].set_label("_nolegend_")
            label = request.caption(line[0], telling)
            axes.annotate(label, (x[0], y[0]), (6, 4), textcoords="offset points", size="small")
        draw_intervals(axes, curve.column(_RATE), curve, "empirical_per_stream_db")
    sheet.label(axes, x="Aggregations a second", y=sheet.mse_label())
    return sheet.finish(panels, EXPLANATION)
