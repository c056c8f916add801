"""Figures with a swept key on the x axis, and one marker for each sweep point and receiver."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.comparison import compare
from aircomp_sim.results.plots.arrangement import Curve, Panels, arrange, group_by
from aircomp_sim.results.plots.marks import draw_intervals, draw_line
from aircomp_sim.results.plots.request import ANALYTIC_DB, EMPIRICAL_DB, FILE, RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet, is_compact
from aircomp_sim.results.plots.style import escape_text
from aircomp_sim.results.report import format_value
from aircomp_sim.results.summary import Row, is_reference

MSE_LEGEND_NOTE = "Lines: analytic. Markers: empirical, with 95% confidence intervals over fading."

# This Matplotlib id marks an x axis whose ticks are evenly spaced categories and not a numeric
# scale, so that a later call on the same axes can tell.
_CATEGORICAL_AXIS_ID = "evenly-spaced"


def _choose_x_key(request: Request, rows: Sequence[Row]) -> str:
    """Returns the key for the x axis, which must have a value in every file.

    Unless the caller names one, numeric keys come first, and among them the one with most values.
    Returns RECEIVER if no key is left that varies.
    """
    row_without = {key: row for row in rows for key in request.keys if row[key] is None}
    if request.x is not None:
        key = request.resolve_key("x", request.x)
        if key in row_without:
            raise InputError(
                f"x = {request.x!r}: {request.reader_for(row_without[key]).label} has no {key}"
            )
        return key
    reserved_keys = [
        key
        for argument, name in (("curves", request.curves), ("panels", request.panels))
        if name is not None
        for key in request.keys_swept_with(request.resolve_key(argument, name, RECEIVER, FILE))
    ]
    # The order is reversed so that the last key of the sweep wins a tie.
    free_keys = [key for key in reversed(request.keys) if key not in (*row_without, *reserved_keys)]
    value_counts = {key: len(group_by(rows, [key])) for key in free_keys}

    def priority(key: str) -> tuple[bool, int, bool]:
        has_numbers = any(not isinstance(row[key], str) for row in rows)
        is_first_of_joint_keys = key == min(request.keys_swept_with(key), key=request.keys.index)
        return has_numbers, value_counts[key], is_first_of_joint_keys

    return max((key for key in free_keys if value_counts[key] > 1), key=priority, default=RECEIVER)


class _XAxis:
    """The x axis of a figure over a sweep, which gives each summary row its position.

    Attributes:
        keys: The key on the axis, followed by any keys that are swept together with it.
        label: The axis label.
    """

    def __init__(self, request: Request, rows: Sequence[Row]) -> None:
        self._request = request
        self.keys = request.keys_swept_with(_choose_x_key(request, rows))
        steps = group_by(rows, self.keys)
        # The ticks show only the first key, if its values are enough to tell the steps apart.
        first_key_suffices = len(group_by(rows, self.keys[:1])) == len(steps)
        self._tick_keys = self.keys[:1] if first_key_suffices else self.keys
        self._values = list(dict.fromkeys(map(self._x_value, rows)))
        if all(len(set(step)) == 1 for step in steps):  # the keys are equal at every step
            separator = " = "
        elif first_key_suffices:
            separator = ", with "
        else:
            separator = ", "
        self.label = separator.join(map(request.axis_label, self.keys))

    def _x_value(self, row: Row) -> Any:
        """Returns the row's value on this axis: a number, or else the text of its tick."""
        if self.keys == [RECEIVER]:
            return self._request.display_name(row[RECEIVER])
        value = row[self.keys[0]]
        if len(self._tick_keys) == 1 and not isinstance(value, str):
            return value
        return escape_text(", ".join(format_value(row[key]) for key in self._tick_keys))

    def _set_scale_and_ticks(self, axes: Axes) -> dict[Any, float]:
        """Sets up the x axis, and returns the position of each value on it.

        The axis is linear or logarithmic where the values allow it, and otherwise categorical, with
        evenly spaced ticks. Axes that hold curves already keep the kind of x axis that they have.
        """
        words = [value for value in self._values if isinstance(value, str)]
        numbers = sorted(value for value in self._values if not isinstance(value, str))
        is_numeric = not words and bool(np.isfinite(np.array(numbers, float)).all())
        tick_labels = [*map(format_value, numbers), *words]
        if axes.has_data() and axes.xaxis.get_gid() != _CATEGORICAL_AXIS_ID:
            if is_numeric:
                return {value: value for value in numbers}
            raise InputError(
                f"the values {', '.join(tick_labels)} cannot be placed on the numeric x axis that "
                "these axes already have; draw them first, or on empty axes"
            )
        steps = np.diff(numbers) if is_numeric else np.empty(0)
        has_growing_steps = len(steps) > 1 and steps[-1] >= 4 * steps[0]
        is_logarithmic = has_growing_steps and "_db" not in self.keys[0]
        if axes.has_data() or not is_numeric or (is_logarithmic and numbers[0] <= 0):
            positions = self._add_categories(axes, tick_labels)
            return dict(zip([*numbers, *words], positions, strict=True))
        if is_logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        max_ticks = 7 if is_compact(self._request.size) else 10
        if len(numbers) <= max_ticks or is_logarithmic:
            ticks = numbers[:: ceil(len(numbers) / max_ticks)]
            axes.set_xticks(ticks, map(format_value, ticks))
        return {value: value for value in numbers}

    def _add_categories(self, axes: Axes, labels: list[str]) -> list[int]:
        """Adds a tick for each label that the axes lack, and returns the position of each label."""
        existing = [each.get_text() for each in axes.get_xticklabels()] if axes.has_data() else []
        ticks = list(dict.fromkeys(existing + labels))
        max_characters = 30 if is_compact(self._request.size) else 50
        slant: dict[str, Any] = {}
        if sum(map(len, ticks)) > max_characters:
            slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(ticks)), ticks, **slant)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        axes.xaxis.set_gid(_CATEGORICAL_AXIS_ID)
        return list(map(ticks.index, labels))

    def position_curves(
        self, axes: Axes, curves: Sequence[Curve]
    ) -> Iterator[tuple[list[float], Curve]]:
        """Sets up the axis. Yields each curve's x positions, and the curve sorted by them."""
        positions = self._set_scale_and_ticks(axes)
        for curve in curves:
            rows = sorted(curve.rows, key=lambda row: positions[self._x_value(row)])
            yield [positions[self._x_value(row)] for row in rows], replace(curve, rows=rows)

    def arrange(self, rows: Sequence[Row], axes_per_panel: int = 1) -> Panels:
        """Sorts the rows into panels and curves by the swept keys that are not on this axis."""
        other_keys = [key for key in self._request.keys if key not in self.keys]
        return arrange(self._request, rows, other_keys, axes_per_panel)


def _add_rate_axis(request: Request, axes: Axes) -> None:
    """Adds a right-hand axis that turns the percentage of data slots into aggregations per second.

    It is left out if the sweep points differ in their full rate, for then no one scale is right.
    """
    full_rates = {request.reader_for(row).peak_rate(row["point"]) for row in request.rows}
    if len(full_rates) == 1:
        rate_per_percent = 0.01 * full_rates.pop()
        conversions: Any = (lambda y: y * rate_per_percent, lambda y: y / rate_per_percent)
        label = "Rate (1/s)" if is_compact(request.size) else "Aggregations / s"
        axes.secondary_yaxis("right", functions=conversions).set_ylabel(label)


def _full_scale_share(rows: Sequence[Row]) -> float:
    """Returns the top of the scale for the share of data slots, which sleep can make tiny."""
    if not any(row["sleep_share"] for row in rows):
        return 1.0
    return float(max(row["data_share"] for row in rows if not is_reference(row))) or 1.0


def _plot_over_sweep(request: Request, with_throughput: bool) -> Figure:
    """Draws the MSE against a swept key, and optionally the percentage of data slots below it."""
    x_axis = _XAxis(request, request.rows)
    height_ratios = (2, 1.2) if with_throughput else (2,)
    panels = x_axis.arrange(request.rows, len(height_ratios))
    sheet = Sheet(request, len(panels), height_ratios)
    for panel_axes, (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        mse_axes = panel_axes[0]
        bottom_axes = panel_axes[-1]  # without the throughput, these are the same axes
        for x, curve in x_axis.position_curves(bottom_axes, curves):
            draw_line(mse_axes, x, curve.column(ANALYTIC_DB), curve)
            draw_intervals(mse_axes, x, curve, EMPIRICAL_DB)
            if with_throughput:
                bottom_axes.plot(x, 100 * curve.column("data_share"), **curve.style)
        sheet.set_labels(mse_axes, y=sheet.mse_label)
        sheet.set_labels(bottom_axes, x=x_axis.label)
        if with_throughput:
            bottom_axes.set_ylim(0, 105 * _full_scale_share(request.rows))
            label = "Data (%)" if is_compact(request.size) else "Data slots (%)"
            sheet.set_labels(bottom_axes, y=escape_text(label))
    if with_throughput:
        _add_rate_axis(request, sheet.panel_axes[-1][1])
    return sheet.finish(panels, MSE_LEGEND_NOTE)


def plot_mse(request: Request) -> Figure:
    """Draws the MSE against a swept key."""
    return _plot_over_sweep(request, with_throughput=False)


def plot_throughput(request: Request) -> Figure:
    """Draws the MSE against a swept key, above the percentage of time slots that carry data."""
    return _plot_over_sweep(request, with_throughput=True)


def plot_difference(request: Request) -> Figure:
    """Draws each receiver's paired MSE difference from a baseline receiver, in dB.

    Each file uses its own baseline receiver. A file that lacks it takes it from another file.
    """
    baseline = request.against or "digital"
    first_file, *_ = request.files
    comparisons = {
        (row.get(FILE, first_file), row["point"], row[RECEIVER]): row
        for row in compare(request.readers, baseline, prefers_own=True)
    }
    rows = []
    for row in request.rows:
        comparison = comparisons.get((row[FILE], row["point"], row[RECEIVER]))
        if comparison is not None:
            rows.append(row | {key: comparison[key] for key in ("difference_db", "interval_db")})
    if not rows:
        raise InputError(f"{baseline} is the receiver to subtract, so choose another to draw")
    x_axis = _XAxis(request, rows)
    panels = x_axis.arrange(rows)
    if baseline not in request.known_receivers:  # the caller may have typed it in another case
        matches = (name for name in request.known_receivers if name.lower() == baseline.lower())
        baseline = next(matches, baseline)
    y_label = f"MSE relative to {request.display_name(baseline)} (dB)"
    sheet = Sheet(request, len(panels))
    for (axes,), (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        for x, curve in x_axis.position_curves(axes, curves):
            draw_line(axes, x, curve.column("difference_db"), curve)
            draw_intervals(axes, x, curve, "difference_db")
        axes.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        sheet.set_labels(axes, x=x_axis.label, y=y_label)
    return sheet.finish(panels, "Empirical, with 95% confidence intervals, paired block by block.")
