"""Sorts the rows of a figure into panels, and those of a panel into curves."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.plots.request import FILE, RECEIVER, Request
from aircomp_sim.results.plots.style import RC, receiver_looks, variant_look
from aircomp_sim.results.summary import Row, is_reference

_Name = TypeVar("_Name", bound=Hashable)

_MOST_CURVES = 8  # of one receiver, before panels become the default
_NARROWEST_PANEL = 1.7  # inches; the same for panels that would be narrower


@dataclass(frozen=True)
class Curve:
    """Rows of one receiver that belong together.

    Attributes:
        variant: What tells it from that receiver's other curves, in words; else empty.
        look: Keywords for a Matplotlib line.
    """

    receiver: str
    variant: str
    label: str
    look: dict[str, Any]
    rows: list[Row]

    def column(self, key: str) -> Any:
        return np.array([row[key] for row in self.rows])


Panels = list[tuple[str, list[Curve]]]
"""Each panel's title and its curves."""


def grouped(rows: Sequence[Row], name: Callable[[Row], _Name]) -> dict[_Name, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[name(row)].append(row)
    return groups


def by_values(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    return grouped(rows, lambda row: tuple(row[key] for key in keys))


def _lines_before(request: Request) -> list[Line2D]:
    """Those with a label on the caller's first axes, from earlier calls or the caller's own."""
    lines = request.axes[0].lines if request.axes else []
    return [line for line in lines if not str(line.get_label()).startswith("_")]


def _panel_keys(request: Request, rows: Sequence[Row], keys: list[str], stacked: int) -> list[str]:
    """Those of the `keys`, and perhaps FILE or RECEIVER, whose values get a panel each."""

    def named(argument: str, given: str, *others: str) -> list[str]:
        key = request.swept_key(argument, given, *others)
        if key not in (*keys, *others):
            raise InputError(f"{argument} = {given!r}: that key is along the x axis already")
        return request.moving_with(key)

    curves = named("curves", request.curves) if request.curves is not None else []
    if request.panels is not None:
        panels = named("panels", request.panels, RECEIVER, FILE)
        if set(panels) & set(curves):
            raise InputError(f"{request.panels} cannot be both curves and panels")
        return panels
    shared = [key for key in keys if all(key in each.sweep for each in request.readers)]
    panels = [key for key in shared if key not in curves]
    count = len(by_values(rows, panels))
    if request.axes:
        return panels if len(request.axes) > stacked else []
    is_alone = len(by_values(rows, [RECEIVER, FILE, *curves])) == 1
    is_narrow = request.size and request.size[0] / count < _NARROWEST_PANEL and not curves
    return [] if count <= _MOST_CURVES and (is_alone or is_narrow) else panels


def _air_time(rows: Sequence[Row]) -> str:
    least, most = (f"{pick(row['air_slots'] for row in rows):g}" for pick in (min, max))
    return f"{least} to " * (least != most) + f"{most} slot" + "s" * (most != "1")


def arranged(request: Request, rows: Sequence[Row], keys: list[str], stacked: int = 1) -> Panels:
    """`keys` are the swept ones that do not vary along a curve; a panel takes `stacked` axes."""
    panel_keys = _panel_keys(request, rows, keys, stacked)
    others = [key for key in (FILE, *keys) if key not in panel_keys]
    varied = [key for key in others if len(by_values(rows, [key])) > 1]
    titled = panel_keys + [key for key in others if key not in (*varied, FILE)]
    if FILE in varied:  # a file's name stands for all that is fixed in it
        files = len(by_values(rows, [FILE]))
        varied = [key for key in varied if key == FILE or len(by_values(rows, [FILE, key])) > files]
    variants = list(by_values(rows, varied))
    looks = receiver_looks(request.known_receivers, request.colors)

    before = _lines_before(request)

    def curve(members: list[Row]) -> Curve:
        row = members[0]
        receiver = members[0][RECEIVER]
        index = variants.index(tuple(row[key] for key in varied))
        index += sum(same_color(line.get_color(), looks[receiver]["color"]) for line in before)
        look = looks[receiver] | (variant_look(index) if index or varied else {})
        if is_reference(row):
            look |= {"marker": "", "linewidth": 1.3 * RC["lines.linewidth"]}
        variant = request.caption(row, varied)
        name = "" if RECEIVER in panel_keys and variant else request.name(receiver)
        if name and is_reference(row) and receiver not in request.labels:
            name += f" (formula, {_air_time(members)})"
        label = ", ".join(filter(None, [name, variant]))
        if label in (line.get_label() for line in before):
            label += f", {request.caption(row, titled or [FILE])}"
        return Curve(receiver, variant, label, look, members)

    def panel(members: list[Row]) -> tuple[str, list[Curve]]:
        # A later call may add other points to the caller's axes, and belie a title.
        title = "" if request.axes and not panel_keys else request.caption(members[0], titled)
        return title, list(map(curve, by_values(members, [RECEIVER, *varied]).values()))

    return list(map(panel, by_values(rows, panel_keys).values()))
