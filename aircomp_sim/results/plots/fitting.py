"""Makes a figure of a given size hold all of its text, by smaller fonts or by wider margins."""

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

_SHRINK_FACTOR = 0.88  # each attempt multiplies the sizes of text and markers by this
_MIN_AXES_AREA = 0.25  # the fraction of the figure that must be left for the axes themselves
_SCALED_RC_PARAMS = (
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
    """Lays the figure out, and returns whether anything reaches beyond its edges."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure.draw_without_rendering()
    content = figure.get_tightbbox()
    page = figure.bbox_inches.padded(0.002)
    return not (page.contains(*content.p0) and page.contains(*content.p1))


def _x_tick_label_boxes(axes: Axes) -> list[Bbox]:
    """Returns the boxes of the visible x tick labels, except slanted ones, whose boxes overlap."""
    low, high = sorted(axes.get_xlim())
    labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    return [
        label.get_window_extent().padded(1)
        for label in labels
        if label.get_text() and not label.get_rotation()
    ]


def _fits(figure: Figure) -> bool:
    """Returns whether no text is cut off or overlaps anything, and the axes have enough room."""
    if _is_clipped(figure):
        return False
    texts = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        texts += [t for t in (axes.title, axes.xaxis.label, axes.yaxis.label) if t.get_text()]
    boxes = [each.get_window_extent() for each in (*texts, *figure.axes)]
    boxes += [box for axes in figure.axes for box in _x_tick_label_boxes(axes)]
    has_overlap = any(a.fully_overlaps(b) for a, b in combinations(boxes, 2))
    axes_area = sum(prod(axes.get_position().size) for axes in figure.axes)
    return axes_area >= _MIN_AXES_AREA and not has_overlap


def shrink_to_fit(draw: Callable[[], Figure], min_font_pt: float) -> tuple[Figure, float] | None:
    """Calls `draw` with ever smaller text, until no text is cut off or covers other text.

    Returns:
        The figure and the factor by which its text was scaled, or None if the text would have to
        shrink below `min_font_pt`.
    """
    # Named sizes such as "small" follow font.size by themselves.
    sizes: dict[Any, float] = {
        name: RC[name] for name in _SCALED_RC_PARAMS if not isinstance(RC[name], str)
    }
    scale = 1.0
    while scale == 1 or scale * sizes["font.size"] >= min_font_pt:
        with mpl.rc_context({name: scale * size for name, size in sizes.items()}):
            figure = draw()
            if _fits(figure):
                return figure, scale
        scale *= _SHRINK_FACTOR
    return None


def widen_margins(figure: Figure) -> None:
    """Widens the margins of a caller's figure if they cut text off and the caller chose none."""
    has_default_margins = all(
        getattr(figure.subplotpars, side) == RC[f"figure.subplot.{side}"]
        for side in ("left", "right", "bottom", "top")
    )
    has_default_layout = has_default_margins and figure.get_layout_engine() is None
    is_grid = all(axes.get_subplotspec() for axes in figure.axes) and not figure.subfigs
    if has_default_layout and is_grid and _is_clipped(figure):
        figure.tight_layout(pad=0.4)
        if _is_clipped(figure):  # the smaller axes may have got other ticks, with wider labels
            figure.tight_layout(pad=0.4)
