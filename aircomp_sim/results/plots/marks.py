"""How a curve is drawn: analytic values as a line, and empirical ones as markers on it."""

from typing import Any

from matplotlib.axes import Axes

from aircomp_sim.results.plots.arrangement import Curve
from aircomp_sim.results.plots.style import RC


def draw_line(axes: Axes, x: Any, y: Any, curve: Curve, **changes: Any) -> None:
    """It bears the curve's label, and in a legend its marker. A single value gets a dash."""
    look: dict[str, Any] = {**curve.look, "markevery": [], **changes}
    axes.plot(x, y, label=curve.label, **look)
    if len(x) == 1:
        width = 5 * RC["lines.markersize"]
        axes.plot(x, y, "_", color=curve.look["color"], markersize=width)


def draw_markers(axes: Axes, x: Any, y: Any, curve: Curve, **changes: Any) -> None:
    look: dict[str, Any] = {**curve.look, "linestyle": "none", **changes}
    axes.plot(x, y, **look)


def draw_intervals(axes: Axes, x: Any, curve: Curve, column: str) -> None:
    """Markers for a column of the curve's rows, with their 95% intervals; NaN draws no bar."""
    look: dict[str, Any] = curve.look | {"linestyle": "none"}
    width = RC["lines.linewidth"]
    size = RC["lines.markersize"]
    bars = curve.column("interval_db")
    axes.errorbar(
        x, curve.column(column), bars, **look, capsize=0.35 * size, elinewidth=0.6 * width
    )
