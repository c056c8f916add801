"""Sorts a figure's summary rows into panels, and each panel's rows into labelled curves."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.plots.request import FILE, RECEIVER, Request
from aircomp_sim.results.plots.style import RC, receiver_styles, variant_style
from aircomp_sim.results.summary import Row, is_reference

# By default, each value of a second swept key gets a panel. The values get curves instead if they
# are few, and there is only one receiver or the panels would be too narrow.
_MAX_CURVES_PER_RECEIVER = 8
_MIN_PANEL_INCHES = 1.7


@dataclass(frozen=True)
class Curve:
    """The summary rows of one receiver that are drawn as one curve.

    Attributes:
        receiver: The name of the receiver or reference.
        variant: The text that distinguishes this curve from the receiver's other curves, such as
            "L = 2". It is empty if the receiver has only one.
        label: The curve's text in the legend.
        style: The keyword arguments for a Matplotlib line.
        rows: One summary row for each sweep point on the curve.
    """

    receiver: str
    variant: str
    label: str
    style: dict[str, Any]
    rows: list[Row]

    def column(self, key: str) -> Any:
        """Returns one summary column as an array, `[row]`."""
        return np.array([row[key] for row in self.rows])


Panels = list[tuple[str, list[Curve]]]
"""Each panel's title and its curves."""


def group_by(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """Groups the rows by their values of `keys`, in the order in which those first appear."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def _existing_lines(request: Request) -> list[Line2D]:
    """Returns the labelled lines that the caller or an earlier call drew on the first axes."""
    lines = request.axes[0].lines if request.axes else []
    return [line for line in lines if not str(line.get_label()).startswith("_")]


def _choose_panel_keys(
    request: Request, rows: Sequence[Row], keys: list[str], axes_per_panel: int
) -> list[str]:
    """Returns the keys whose values get a panel each: some of `keys`, or FILE, or RECEIVER."""

    def resolve(argument: str, name: str, *also_allowed: str) -> list[str]:
        key = request.resolve_key(argument, name, *also_allowed)
        if key not in (*keys, *also_allowed):
            raise InputError(f"{argument} = {name!r}: that key is along the x axis already")
        return request.keys_swept_with(key)

    curve_keys = resolve("curves", request.curves) if request.curves is not None else []
    if request.panels is not None:
        panel_keys = resolve("panels", request.panels, RECEIVER, FILE)
        if set(panel_keys) & set(curve_keys):
            raise InputError(f"{request.panels} cannot be both curves and panels")
        return panel_keys

    common_keys = [key for key in keys if all(key in each.sweep for each in request.readers)]
    panel_keys = [key for key in common_keys if key not in curve_keys]
    if request.axes:
        return panel_keys if len(request.axes) > axes_per_panel else []
    panel_count = len(group_by(rows, panel_keys))
    has_one_curve_each = len(group_by(rows, [RECEIVER, FILE, *curve_keys])) == 1
    is_too_narrow = request.size and request.size[0] / panel_count < _MIN_PANEL_INCHES
    prefers_curves = has_one_curve_each or (is_too_narrow and not curve_keys)
    return [] if prefers_curves and panel_count <= _MAX_CURVES_PER_RECEIVER else panel_keys


def _describe_air_time(rows: Sequence[Row]) -> str:
    """Returns how many time slots a reference needs for one mean, such as "3 to 6 slots"."""
    air_slots = [row["air_slots"] for row in rows]
    shortest = f"{min(air_slots):g}"
    longest = f"{max(air_slots):g}"
    unit = "slot" if longest == "1" else "slots"
    return f"{longest} {unit}" if shortest == longest else f"{shortest} to {longest} {unit}"


def arrange(
    request: Request, rows: Sequence[Row], keys: list[str], axes_per_panel: int = 1
) -> Panels:
    """Sorts the rows into panels and curves, and gives each curve its label and style.

    Args:
        request: What the caller asked for.
        rows: The summary rows to draw.
        keys: The swept keys that do not vary along a curve. Each of them ends up either in the
            panels' titles or in the curves' labels.
        axes_per_panel: The number of axes that stand above each other in one panel.
    """
    panel_keys = _choose_panel_keys(request, rows, keys, axes_per_panel)
    other_keys = [key for key in (FILE, *keys) if key not in panel_keys]
    variant_keys = [key for key in other_keys if len(group_by(rows, [key])) > 1]
    title_keys = panel_keys + [key for key in other_keys if key not in (*variant_keys, FILE)]
    if FILE in variant_keys:  # a file's name stands for every key that is constant within the file
        file_count = len(group_by(rows, [FILE]))
        variant_keys = [
            key
            for key in variant_keys
            if key == FILE or len(group_by(rows, [FILE, key])) > file_count
        ]
    variants = list(group_by(rows, variant_keys))
    styles = receiver_styles(request.known_receivers, request.colors)
    existing_lines = _existing_lines(request)

    def make_curve(curve_rows: list[Row]) -> Curve:
        row = curve_rows[0]
        receiver = row[RECEIVER]
        style = dict(styles[receiver])
        # Existing lines of the same colour count as earlier variants, so the new one differs.
        variant_index = variants.index(tuple(row[key] for key in variant_keys))
        variant_index += sum(
            same_color(each.get_color(), style["color"]) for each in existing_lines
        )
        if variant_index or variant_keys:
            style |= variant_style(variant_index)
        if is_reference(row):
            style |= {"marker": "", "linewidth": 1.3 * RC["lines.linewidth"]}

        variant = request.describe_values(row, variant_keys)
        name = "" if RECEIVER in panel_keys and variant else request.display_name(receiver)
        if name and is_reference(row) and receiver not in request.labels:
            name += f" (analytic, {_describe_air_time(curve_rows)})"
        label = ", ".join(filter(None, [name, variant]))
        if label in (line.get_label() for line in existing_lines):
            label += f", {request.describe_values(row, title_keys or [FILE])}"
        return Curve(receiver, variant, label, style, curve_rows)

    def make_panel(panel_rows: list[Row]) -> tuple[str, list[Curve]]:
        if request.axes and not panel_keys:
            title = ""  # a later call may add other sweep points, which would make a title wrong
        else:
            title = request.describe_values(panel_rows[0], title_keys)
        rows_by_curve = group_by(panel_rows, [RECEIVER, *variant_keys])
        return title, list(map(make_curve, rows_by_curve.values()))

    return list(map(make_panel, group_by(rows, panel_keys).values()))
