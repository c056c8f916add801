"""Figures from results files."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aircomp_sim.core.errors import InputError, InputWarning, brief, checked_choice
from aircomp_sim.core.values import number
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import layout
from aircomp_sim.results.plots import of_data, over_sweep, over_time, trade_offs, within_points
from aircomp_sim.results.plots.fitting import fitted, make_room
from aircomp_sim.results.plots.request import Request
from aircomp_sim.results.plots.sheet import hand_to_pyplot, is_compact
from aircomp_sim.results.plots.style import EMBEDDED_FONTS, RC, defaults, is_users

__all__ = ["Request", "checked_axes", "checked_size", "is_ours", "plot"]

_Draw = Callable[[Request], Figure]
_Settings = dict[Any, Any]

_KINDS: dict[str, _Draw] = {
    "mse": over_sweep.mse,
    "difference": over_sweep.difference,
    "throughput": over_sweep.throughput,
    "cdf": within_points.cdf,
    "frequency": within_points.frequency,
    "convergence": within_points.convergence,
    "rate": trade_offs.rate,
    "cost": trade_offs.cost,
    "power": trade_offs.power,
    "time": over_time.time,
    "timeline": over_time.timeline,
    "data": of_data.data,
}
_ALONG_A_KEY = ("mse", "difference", "throughput")
_WITH_PANELS = (*_ALONG_A_KEY, "cdf", "frequency", "convergence")
_WITH_REFERENCES = (*_ALONG_A_KEY, "cdf", "rate")
_READABLE_POINTS, _LEAST_POINTS = 6, 3  # font sizes
_SIGNATURE = "aircomp-sim"
_SIGNED_AS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator", ".eps": "Creator"}


def checked_size(size: Any) -> tuple[float, float] | None:
    """The width and the height in inches, from a pair or from text such as 3.5x2.6."""
    if size is None:
        return None
    try:
        sides = size.lower().replace("×", "x").split("x") if isinstance(size, str) else size
        width, height = map(number(0.5, 50).check, sides)
    except (TypeError, ValueError):
        raise InputError(
            f"size = {brief(size)}: must be WIDTHxHEIGHT, each 0.5 to 50 inches, as in 3.5x2.6"
        ) from None
    return width, height


def checked_axes(ax: Any) -> list[Axes]:
    """From None, one `Axes`, or a list or an array of them."""
    axes = [] if ax is None else np.ravel(np.array(ax, object)).tolist()
    if ax is not None and not (axes and all(isinstance(each, Axes) for each in axes)):
        raise InputError(f"ax = {brief(ax)}: must be Matplotlib axes, or a list of them")
    return axes


def _suitable(request: Request) -> str:
    readers = request.readers
    first = request.readers[0]
    may_stack = len(request.axes) != 1
    if request.against is not None:
        return "difference"
    if request.x is None:
        if all(each.has(layout.receiver_path(0, each.receivers[0], "history")) for each in readers):
            return "convergence"
        is_single = len(readers) == len(first.points) == 1
        if is_single and first.has(layout.point_path(0, "events")):
            return "timeline" if may_stack else "time"
        if (request.curves, request.panels) == (None, None) and trade_offs.sweeps_watts(request):
            return "power"
    is_plain = not (request.keys or any(each.references for each in readers))
    if is_plain and all(each.points[0].get("subcarriers", 1) > 1 for each in readers):
        return "frequency"
    has_pilots = any(arrays["pilot_slots"].any() for each in readers for arrays in each.per_block)
    return "throughput" if has_pilots and not request.axes else "mse"


def _refuse_idle_arguments(request: Request, kind: str) -> None:
    if request.x is not None and not (request.keys and kind in _ALONG_A_KEY):
        raise InputError(
            f'x = {request.x!r} needs a sweep, and the kind "mse", "difference" or "throughput"'
        )
    if (request.curves, request.panels) != (None, None) and kind not in _WITH_PANELS:
        raise InputError(f"curves and panels are for the kinds {', '.join(_WITH_PANELS)}")
    if request.against is not None and kind != "difference":
        raise InputError(f'against = {request.against!r} is for the kind "difference"')
    if request.axes and request.size:
        raise InputError("give size or ax, not both: those axes have their figure's size")


def _at_size(request: Request, draw: _Draw, least_points: float) -> tuple[Figure, _Settings] | None:
    has_own_font_size = is_users("font.size")
    with mpl.rc_context(ours := defaults(is_compact(request.size))):
        if not (found := fitted(partial(draw, request), least_points)):
            return None
        figure, scale = found
        points = scale * RC["font.size"]
    if scale < 1 and (has_own_font_size or points < _READABLE_POINTS):
        message = f"the text was shrunk to {points:.1f} pt to fit; a larger size would avoid that"
        warnings.warn(message, InputWarning, stacklevel=5)
    return figure, ours


def _drawn(request: Request, draw: _Draw) -> tuple[Figure, _Settings]:
    """The figure, and those of our settings with which it was made."""
    if request.axes:
        make_room(figure := draw(request))
        return figure, {}
    if request.size:
        if found := _at_size(request, draw, _LEAST_POINTS):
            return found
        raise InputError(
            f"this figure does not fit {request.size[0]:g} x {request.size[1]:g} inches. Make it "
            "larger, choose fewer points or receivers, or shorten the title and the labels"
        )
    if is_users("figure.figsize"):  # which is no demand, so a figure that needs more gets more
        sized = replace(request, size=tuple(RC["figure.figsize"]))
        if found := _at_size(sized, draw, _READABLE_POINTS):
            return found
    with mpl.rc_context(ours := defaults(compact=False)):
        return draw(request), ours


def _save(figure: Figure, path: Path, settings: _Settings) -> None:
    suffix = path.suffix.lower()
    with mpl.rc_context(settings | EMBEDDED_FONTS), output_file(path) as file:
        figure.savefig(file, format=suffix[1:], metadata={_SIGNED_AS[suffix]: _SIGNATURE})


def plot(request: Request, kind: str, path: Path | None) -> Figure:
    """Draws one kind of figure. It is saved if there is a path, and else left to pyplot."""
    kind = checked_choice("kind", kind, ["auto", *_KINDS])
    kind = _suitable(request) if kind == "auto" else kind
    _refuse_idle_arguments(request, kind)
    if kind not in _WITH_REFERENCES:
        request = request.without_references(kind)
    if path and path.suffix.lower() not in _SIGNED_AS:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SIGNED_AS)}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, ours = _drawn(request, _KINDS[kind])
        if path:
            _save(figure, path, ours | ({"savefig.bbox": "standard"} if request.size else {}))
    if not (path or request.axes):
        hand_to_pyplot(figure)
    return figure


def is_ours(path: Path) -> bool:
    """Whether `plot` made this PNG file."""
    try:
        with path.open("rb") as file:
            return _SIGNATURE.encode() in file.read(1024)
    except OSError:
        return False
