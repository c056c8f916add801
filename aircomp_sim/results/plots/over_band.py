"""The figure along the subcarriers of a wideband link."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.style import (
    MSE_LABEL,
    Request,
    handle,
    label_y,
    legend,
    look,
    panels,
)
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import decibels

_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MOST_MARKERS = 32


def _offsets_hz(reader: ResultsReader, point: int) -> Real:
    if not reader.has(path := layout.point_path(point, "frequency_hz")):
        raise InputError(
            f"{reader.label} is of a narrowband link: this plot needs a run with ofdm.subcarriers"
        )
    return np.asarray(reader.read(path) - reader.points[point]["carrier_hz"])


def _per_stream_db(reader: ResultsReader, point: int, name: str, array: str) -> Real:
    """[subcarrier], with each block weighted by its data slots; NaN if there were none."""
    slots = reader.row(point, name)["data_slots"]
    total = np.zeros(reader.points[point]["subcarriers"])
    for (blocks,), values in reader.pieces(layout.receiver_path(point, name, array), len(slots)):
        weights = slots[blocks]
        total += weights[weights > 0] @ values[weights > 0]
    return np.asarray(decibels(total / (slots.sum() or np.nan) / reader.points[point]["streams"]))


def frequency(request: Request) -> Figure:
    """The MSE on each subcarrier."""
    reader = request.reader
    points, names = reader.chosen_points(request.point), reader.chosen_receivers(request.receiver)
    figure, stacks = panels(reader.name, len(points))
    for (axes,), point in zip(stacks, points, strict=False):
        offsets = _offsets_hz(reader, point)
        unit = [unit for unit, hz in _UNITS.items() if hz <= max(-offsets[0], 1)][-1]
        x, step = offsets / _UNITS[unit], -(-len(offsets) // _MOST_MARKERS)
        mark: dict[str, Any] = {"marker": "_", "markersize": 30} if len(x) == 1 else {"marker": ""}
        for index, name in enumerate(names):
            empirical, analytic = (
                _per_stream_db(reader, point, name, array) for array in layout.PER_SUBCARRIER
            )
            line: dict[str, Any] = look(index) | mark
            markers: dict[str, Any] = look(index) | {"linestyle": "none"}
            axes.plot(x, analytic, **line)
            axes.plot(
                x,
                empirical,
                **markers,
                markevery=(index * step // len(names), step),
                markerfacecolor="none",
                markersize=4.5,
            )
        axes.set_xlabel(f"Offset from {reader.points[point]['carrier_hz'] / 1e9:g} GHz ({unit})")
        axes.set_title(request.caption(reader.coordinates(point)))
        label_y(axes, MSE_LABEL)
    entries = [(handle(i), name) for i, name in enumerate(names)]
    legend(figure, entries, "Lines: analytic. Markers: empirical. Each is a mean over the blocks.")
    return figure
