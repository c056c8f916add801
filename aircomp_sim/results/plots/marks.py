"""Draws one curve: analytic values as a line, and empirical (simulated) values as markers.

The `overrides` of these functions are Matplotlib keywords that replace the curve's own style.
"""

from typing import Any

from matplotlib.axes import Axes

from aircomp_sim.results.plots.arrangement import Curve
from aircomp_sim.results.plots.style import RC


def draw_line(axes: Axes, x: Any, y: Any, curve: Curve, **overrides: Any) -> None:
    """Draws a line with the curve's label. By default, its marker shows only in the legend.

    A line through a single value would be invisible, so that value also gets a horizontal dash.
    """
    style: dict[str, Any] = {**curve.style, "markevery": [], **overrides}
    axes.plot(x, y, label=curve.label, **style)
    if len(x) == 1:
        dash_width = 5 * RC["lines.markersize"]
        axes.plot(x, y, "_", color=curve.style["color"], markersize=dash_width)


def draw_markers(axes: Axes, x: Any, y: Any, curve: Curve, **overrides: Any) -> None:
    """Draws the curve's markers, without a line or a label."""
    style: dict[str, Any] = {**curve.style, "linestyle": "none", **overrides}
    axes.plot(x, y, **style)


def draw_intervals(axes: Axes, x: Any, curve: Curve, column: str) -> None:
    """Draws a summary column as markers with 95% confidence intervals. NaN gets no error bar."""
    style: dict[str, Any] = curve.style | {"linestyle": "none"}
    axes.errorbar(
        x,
        curve.column(column),
        yerr=curve.column("interval_db"),
        capsize=0.35 * RC["lines.markersize"],
        elinewidth=0.6 * RC["lines.linewidth"],
        **style,
    )
