"""Figures from a results file."""

import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from aircomp_sim.core.errors import InputError, checked_choice
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import layout
from aircomp_sim.results.plots import over_band, over_sweep, over_time
from aircomp_sim.results.plots.style import SIGNATURE, STYLE, Request

__all__ = ["Request", "is_ours", "plot"]

_KINDS: dict[str, Callable[[Request], Figure]] = {
    "mse": over_sweep.mse,
    "throughput": over_sweep.throughput,
    "rate": over_sweep.rate,
    "cost": over_sweep.cost,
    "frequency": over_band.frequency,
    "convergence": over_time.convergence,
    "time": over_time.time,
    "timeline": over_time.timeline,
}
_SIGNED_AS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}


def _suitable(request: Request) -> str:
    reader = request.reader
    if request.x is None:
        if reader.has(layout.receiver_path(0, reader.receivers[0], "history")):
            return "convergence"
        if len(reader.points) == 1 and reader.has(layout.point_path(0, "events")):
            return "timeline"
    if not reader.sweep and reader.points[0].get("subcarriers", 1) > 1:
        return "frequency"
    has_pilots = any(arrays["pilot_slots"].any() for arrays in reader.per_block)
    return "throughput" if has_pilots else "mse"


def plot(request: Request, kind: str, path: Path | None) -> Figure:
    """Draws one kind of figure, and saves it if there is a path."""
    kind = checked_choice("kind", kind, ["auto", *_KINDS])
    if request.x is not None and not (
        request.reader.sweep and kind in ("auto", "mse", "throughput")
    ):
        raise InputError(f'x = {request.x!r} needs a sweep, and the kind "mse" or "throughput"')
    if path and path.suffix.lower() not in _SIGNED_AS:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SIGNED_AS)}")
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _KINDS[_suitable(request) if kind == "auto" else kind](request)
        if path:
            suffix = path.suffix.lower()
            with output_file(path) as file:
                figure.savefig(file, format=suffix[1:], metadata={_SIGNED_AS[suffix]: SIGNATURE})
    return figure


def is_ours(path: Path) -> bool:
    """Whether `plot` made this PNG file."""
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(1024)
    except OSError:
        return False
