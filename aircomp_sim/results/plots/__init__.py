"""Draws figures from results files, for `Results.plot` and `aircomp-sim plot`.

This module chooses the kind of figure, draws it at the requested size and saves it. The kinds are
in `over_sweep`, `within_points`, `trade_offs`, `over_time` and `of_data`. Each takes a `Request`,
sorts its summary rows into panels and curves (`arrangement`), and draws them on a `Sheet`.
"""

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

from aircomp_sim.core.errors import InputError, InputWarning, parse_choice, short_repr
from aircomp_sim.core.values import number
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import layout
from aircomp_sim.results.plots import of_data, over_sweep, over_time, trade_offs, within_points
from aircomp_sim.results.plots.fitting import shrink_to_fit, widen_margins
from aircomp_sim.results.plots.request import Request
from aircomp_sim.results.plots.sheet import hand_to_pyplot, is_compact
from aircomp_sim.results.plots.style import EMBEDDED_FONTS, RC, default_rc_params, is_set_by_user

__all__ = ["Request", "is_own_png", "parse_axes", "parse_size", "plot"]

_DrawFunction = Callable[[Request], Figure]
_RcParams = dict[Any, Any]

_KINDS: dict[str, _DrawFunction] = {
    "mse": over_sweep.plot_mse,
    "difference": over_sweep.plot_difference,
    "throughput": over_sweep.plot_throughput,
    "cdf": within_points.plot_cdf,
    "frequency": within_points.plot_frequency,
    "convergence": within_points.plot_convergence,
    "rate": trade_offs.plot_rate,
    "cost": trade_offs.plot_cost,
    "power": trade_offs.plot_power,
    "time": over_time.plot_time,
    "timeline": over_time.plot_timeline,
    "data": of_data.plot_data,
}
_KINDS_WITH_X_KEY = ("mse", "difference", "throughput")
_KINDS_WITH_PANELS = (*_KINDS_WITH_X_KEY, "cdf", "frequency", "convergence")
_KINDS_WITH_REFERENCES = (*_KINDS_WITH_X_KEY, "cdf", "rate")
_WHY_KIND_HAS_NO_NMSE = {
    "difference": "shows a ratio of two MSEs, which needs no normalisation",
    "data": "shows the data in its own unit, and no MSE",
}

_READABLE_FONT_PT = 6  # text that has to shrink below this size gives a warning
_MIN_FONT_PT = 3  # text that would have to shrink below this size gives an error

# Each saved figure names this package in a metadata field, which depends on the file type.
_SIGNATURE = "aircomp-sim"
_SIGNATURE_FIELDS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator", ".eps": "Creator"}


def parse_size(size: Any) -> tuple[float, float] | None:
    """Returns the width and the height in inches, from a pair or from text such as 3.5x2.6."""
    if size is None:
        return None
    try:
        sides = size.lower().replace("×", "x").split("x") if isinstance(size, str) else size
        width, height = map(number(0.5, 50).check, sides)
    except (TypeError, ValueError):
        raise InputError(
            f"size = {short_repr(size)}: must be WIDTHxHEIGHT, each 0.5 to 50 inches, as in 3.5x2.6"
        ) from None
    return width, height


def parse_axes(ax: Any) -> list[Axes]:
    """Returns the caller's axes as a flat list, from None, one `Axes`, or a list or an array."""
    if ax is None:
        return []
    axes = np.ravel(np.array(ax, object)).tolist()
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax = {short_repr(ax)}: must be Matplotlib axes, or a list of them")
    return axes


def _choose_kind(request: Request) -> str:
    """Returns the kind of figure that suits the run, for the kind "auto"."""
    readers = request.readers
    first_reader = readers[0]
    if request.against is not None:
        return "difference"
    if request.x in trade_offs.WATTS_LABELS or first_reader.overrides:
        return "power"
    if request.x is None:
        if all(each.has(layout.receiver_path(0, each.receivers[0], "history")) for each in readers):
            return "convergence"
        is_single_point = len(readers) == len(first_reader.points) == 1
        if is_single_point and first_reader.has(layout.point_path(0, "events")):
            return "time" if len(request.axes) == 1 else "timeline"  # a timeline needs two axes
        if not request.chooses_curves_or_panels and trade_offs.sweeps_power_consumption(request):
            return "power"
    has_sweep_or_references = bool(request.keys) or any(each.references for each in readers)
    is_wideband = all(each.points[0].get("subcarriers", 1) > 1 for each in readers)
    if is_wideband and not has_sweep_or_references:
        return "frequency"
    has_overhead = any(
        arrays["pilot_slots"].any() or arrays["downlink_slots"].any()
        for reader in readers
        for arrays in reader.per_block
    )
    return "throughput" if has_overhead and not request.axes else "mse"


def _reject_unused_arguments(request: Request, kind: str) -> None:
    """Raises InputError for an argument that this kind of figure would ignore."""
    if request.x is not None and kind != "power":
        if request.x in trade_offs.WATTS_LABELS:
            raise InputError(f'x = {request.x!r} is for the kind "power"')
        if not (request.keys and kind in _KINDS_WITH_X_KEY):
            raise InputError(
                f'x = {request.x!r} needs a sweep, and the kind "mse", "difference" or "throughput"'
            )
    if (overrides := request.readers[0].overrides) and kind != "power":
        raise InputError(f'{", ".join(overrides)} is for the kind "power", which shows the watts')
    if request.nmse and kind in _WHY_KIND_HAS_NO_NMSE:
        raise InputError(f'nmse is not for the kind "{kind}": it {_WHY_KIND_HAS_NO_NMSE[kind]}')
    if request.chooses_curves_or_panels and kind not in _KINDS_WITH_PANELS:
        raise InputError(f"curves and panels are for the kinds {', '.join(_KINDS_WITH_PANELS)}")
    if request.against is not None and kind != "difference":
        raise InputError(f'against = {request.against!r} is for the kind "difference"')
    if request.axes and request.size:
        raise InputError("give size or ax, not both: existing axes keep the size of their figure")


def _draw_at_size(
    request: Request, draw: _DrawFunction, min_font_pt: float
) -> tuple[Figure, _RcParams] | None:
    """Draws the figure at `request.size`, and shrinks its text as far as needed.

    Warns if the text becomes hard to read, or smaller than a font size that the user has set.

    Returns:
        The figure and the package's rcParams for it, or None if it does not fit at `min_font_pt`.
    """
    has_user_font_size = is_set_by_user("font.size")
    rc_params = default_rc_params(is_compact(request.size))
    with mpl.rc_context(rc_params):
        fit = shrink_to_fit(partial(draw, request), min_font_pt)
        if fit is None:
            return None
        figure, scale = fit
        font_pt = scale * RC["font.size"]
    if scale < 1 and (has_user_font_size or font_pt < _READABLE_FONT_PT):
        message = f"the text was shrunk to {font_pt:.1f} pt to fit; a larger size would avoid that"
        warnings.warn(message, InputWarning, stacklevel=5)
    return figure, rc_params


def _draw_figure(request: Request, draw: _DrawFunction) -> tuple[Figure, _RcParams]:
    """Returns the figure, and the package's rcParams that were in force while it was drawn."""
    if request.axes:
        figure = draw(request)
        widen_margins(figure)
        return figure, {}
    if request.size:
        if result := _draw_at_size(request, draw, _MIN_FONT_PT):
            return result
        raise InputError(
            f"this figure does not fit {request.size[0]:g} x {request.size[1]:g} inches. Make it "
            "larger, choose fewer points or receivers, or shorten the title and the labels"
        )
    if is_set_by_user("figure.figsize"):
        # A style's size is only a preference: a figure that needs more room gets the default size.
        sized_request = replace(request, size=tuple(RC["figure.figsize"]))
        if result := _draw_at_size(sized_request, draw, _READABLE_FONT_PT):
            return result
    rc_params = default_rc_params(compact=False)
    with mpl.rc_context(rc_params):
        return draw(request), rc_params


def _save(figure: Figure, path: Path, rc_params: _RcParams) -> None:
    suffix = path.suffix.lower()
    with mpl.rc_context(rc_params | EMBEDDED_FONTS), output_file(path) as file:
        figure.savefig(file, format=suffix[1:], metadata={_SIGNATURE_FIELDS[suffix]: _SIGNATURE})


def plot(request: Request, kind: str, path: Path | None) -> Figure:
    """Draws one kind of figure. Saves it if there is a path, and otherwise leaves it to pyplot."""
    kind = parse_choice("kind", kind, ["auto", *_KINDS])
    if kind == "auto":
        kind = _choose_kind(request)
    _reject_unused_arguments(request, kind)
    if kind not in _KINDS_WITH_REFERENCES:
        request = request.without_references(kind)
    if path and path.suffix.lower() not in _SIGNATURE_FIELDS:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SIGNATURE_FIELDS)}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, rc_params = _draw_figure(request, _KINDS[kind])
        if path:
            # A style's "tight" bounding box would change the size that was asked for.
            exact_size = {"savefig.bbox": "standard"} if request.size else {}
            _save(figure, path, rc_params | exact_size)
    if not (path or request.axes):
        hand_to_pyplot(figure)
    return figure


def is_own_png(path: Path) -> bool:
    """Returns whether `plot` made this PNG file, judging by the metadata at its start."""
    try:
        with path.open("rb") as file:
            return _SIGNATURE.encode() in file.read(1024)
    except OSError:
        return False
