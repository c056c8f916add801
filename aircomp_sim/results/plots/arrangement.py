"""Sorts the rows of a figure into panels, and those of a panel into curves."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.plots.request import FILE, RECEIVER, Request
from aircomp_sim.results.plots.style import receiver_looks, variant_look
from aircomp_sim.results.summary import Row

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


def _curves_drawn_before(request: Request, receiver: str) -> int:
    """By earlier calls on the caller's axes, whose dashes are then not used again."""
    marks = {str(line.get_gid()) for axes in request.axes for line in axes.lines}
    return len({mark for mark in marks if mark.startswith(f"{receiver}.")})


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


def arranged(request: Request, rows: Sequence[Row], keys: list[str], stacked: int = 1) -> Panels:
    """`keys` are the swept ones that do not vary along a curve; a panel takes `stacked` axes."""
    panel_keys = _panel_keys(request, rows, keys, stacked)
    others = [key for key in (FILE, *keys) if key not in panel_keys]
    varied = [key for key in others if len(by_values(rows, [key])) > 1]
    titled = panel_keys + [key for key in others if key not in (*varied, FILE)]
    variants = list(by_values(rows, varied))
    looks = receiver_looks(request.known_receivers, request.colors)

    def curve(members: list[Row]) -> Curve:
        receiver, variant = members[0][RECEIVER], request.caption(members[0], varied)
        index = variants.index(tuple(members[0][key] for key in varied))
        index += _curves_drawn_before(request, receiver)
        look = looks[receiver] | (variant_look(index) if index or varied else {})
        names = [request.name(receiver) * (RECEIVER not in panel_keys or not variant), variant]
        label = ", ".join(filter(None, names))
        return Curve(receiver, variant, label, look | {"gid": f"{receiver}.{index}"}, members)

    return [
        (
            request.caption(panel[0], titled),
            list(map(curve, by_values(panel, [RECEIVER, *varied]).values())),
        )
        for panel in by_values(rows, panel_keys).values()
    ]
