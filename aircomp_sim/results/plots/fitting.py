"""Makes a figure of a given size hold all of its text."""

import warnings
from collections.abc import Callable
from itertools import combinations
from math import prod
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from aircomp_sim.results.plots.style import RC

_SHRINK = 0.88
_LEAST_SHARE = 0.25  # of the figure's area, for the axes themselves
_SCALED = (
    "font.size",
    "axes.labelsize",
    "axes.titlesize",
    "figure.titlesize",
    "legend.fontsize",
    "xtick.labelsize",
    "ytick.labelsize",
    "lines.markersize",
)


def _is_clipped(figure: Figure) -> bool:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    page = figure.bbox_inches.padded(0.002)
    return not (page.contains(*drawn.p0) and page.contains(*drawn.p1))


def _x_tick_labels(axes: Axes) -> list[Bbox]:
    low, high = sorted(axes.get_xlim())
    labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    return [
        each.get_window_extent().padded(1)
        for each in labels
        if each.get_text() and not each.get_rotation()
    ]


def _fits(figure: Figure) -> bool:
    if _is_clipped(figure):
        return False
    texts = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        texts += [t for t in (axes.title, axes.xaxis.label, axes.yaxis.label) if t.get_text()]
    boxes = [each.get_window_extent() for each in (*texts, *figure.axes)]
    boxes += [box for axes in figure.axes for box in _x_tick_labels(axes)]
    share = sum(prod(axes.get_position().size) for axes in figure.axes)
    return share >= _LEAST_SHARE and not any(a.fully_overlaps(b) for a, b in combinations(boxes, 2))


def fitted(draw: Callable[[], Figure], least_points: float) -> tuple[Figure, float] | None:
    """Draws again with smaller text until none is cut off or covers another.

    Returns the figure and the factor on its text, or None if the least font size is too large.
    """
    sizes: dict[Any, float] = {name: RC[name] for name in _SCALED if not isinstance(RC[name], str)}
    scale = 1.0
    while scale == 1 or scale * sizes["font.size"] >= least_points:
        with mpl.rc_context({name: scale * size for name, size in sizes.items()}):
            if _fits(figure := draw()):
                return figure, scale
        scale *= _SHRINK
    return None


def make_room(figure: Figure) -> None:
    """Widens the margins of a caller's figure, if they are the default ones and cut text off."""
    margins = ("left", "right", "bottom", "top")
    are_default = all(
        getattr(figure.subplotpars, each) == RC[f"figure.subplot.{each}"] for each in margins
    )
    is_grid = all(axes.get_subplotspec() for axes in figure.axes) and not figure.subfigs
    if are_default and is_grid and figure.get_layout_engine() is None and _is_clipped(figure):
        figure.tight_layout(pad=0.4)
