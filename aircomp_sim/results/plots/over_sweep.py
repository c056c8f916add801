"""Figures along a swept key, with one marker for each sweep point and receiver."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.comparison import compare
from aircomp_sim.results.plots.arrangement import Curve, Panels, arranged, by_values
from aircomp_sim.results.plots.marks import draw_intervals, draw_line
from aircomp_sim.results.plots.request import FILE, RECEIVER, Request
from aircomp_sim.results.plots.sheet import Sheet, is_compact
from aircomp_sim.results.plots.style import literal
from aircomp_sim.results.report import shown
from aircomp_sim.results.summary import Row

EXPLANATION = "Lines: analytic. Markers: empirical, with 95% intervals over fading."

_TICKS_ONLY = "evenly-spaced"  # marks an x axis whose places are not its values, for a later call


def _horizontal_key(request: Request, rows: Sequence[Row]) -> str:
    """By default the one with most values, of those that every file has."""
    lacking = {key: row for row in rows for key in request.keys if row[key] is None}
    if request.x is not None:
        key = request.swept_key("x", request.x)
        if key in lacking:
            raise InputError(
                f"x = {request.x!r}: {request.reader(lacking[key]).label} has no {key}"
            )
        return key
    spoken_for = [
        key
        for argument, given in (("curves", request.curves), ("panels", request.panels))
        if given is not None
        for key in request.moving_with(request.swept_key(argument, given, RECEIVER, FILE))
    ]
    free = [key for key in reversed(request.keys) if key not in (*lacking, *spoken_for)]
    counts = {key: len(by_values(rows, [key])) for key in free}

    def rank(key: str) -> tuple[bool, int, bool]:
        has_numbers = any(not isinstance(row[key], str) for row in rows)
        return (
            has_numbers,
            counts[key],
            request.keys.index(key) == min(map(request.keys.index, request.moving_with(key))),
        )

    return max((key for key in free if counts[key] > 1), key=rank, default=RECEIVER)


class _Horizontal:
    """The x axis: its key, any that move with it, and where on it each row lies."""

    def __init__(self, request: Request, rows: Sequence[Row]) -> None:
        self._request = request
        self.keys = request.moving_with(_horizontal_key(request, rows))
        first = self.keys[:1]
        steps = by_values(rows, self.keys)
        self._telling = first if len(by_values(rows, first)) == len(steps) else self.keys
        self._values = list(dict.fromkeys(map(self._value, rows)))
        words = list(map(request.label, self.keys))
        if all(len(set(step)) == 1 for step in steps):
            self.label = " = ".join(words)
        else:
            self.label = (", with " if self._telling == first else ", ").join(words)

    def _value(self, row: Row) -> Any:
        if self.keys == [RECEIVER]:
            return self._request.name(row[RECEIVER])
        if len(self._telling) == 1 and not isinstance(value := row[self.keys[0]], str):
            return value
        return literal(", ".join(shown(row[key]) for key in self._telling))

    def _set_up(self, axes: Axes) -> dict[Any, float]:
        """A scale where the values allow one, and else evenly spaced ticks.

        Axes that hold curves already keep the kind of x axis that they have.
        """
        words = [each for each in self._values if isinstance(each, str)]
        numbers = sorted(each for each in self._values if not isinstance(each, str))
        is_scale = not words and bool(np.isfinite(np.array(numbers, float)).all())
        names = [*map(shown, numbers), *words]
        if axes.has_data() and axes.xaxis.get_gid() != _TICKS_ONLY:
            if is_scale:
                return {value: value for value in numbers}
            raise InputError(
                f"the values {', '.join(names)} have no place on the scale of these axes; draw "
                "them first, or on empty axes"
            )
        steps = np.diff(numbers) if is_scale else np.empty(0)
        is_geometric = len(steps) > 1 and steps[-1] >= 4 * steps[0] and "_db" not in self.keys[0]
        if axes.has_data() or not is_scale or (is_geometric and numbers[0] <= 0):
            return dict(zip([*numbers, *words], self._ticks_for(axes, names), strict=True))
        if is_geometric:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        most = 7 if is_compact(self._request.size) else 10
        if len(numbers) <= most or is_geometric:
            ticks = numbers[:: -(-len(numbers) // most)]
            axes.set_xticks(ticks, map(shown, ticks))
        return {value: value for value in numbers}

    def _ticks_for(self, axes: Axes, names: list[str]) -> list[int]:
        before = [each.get_text() for each in axes.get_xticklabels()] if axes.has_data() else []
        ticks = list(dict.fromkeys(before + names))
        is_long = sum(map(len, ticks)) > (30 if is_compact(self._request.size) else 50)
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(ticks)), ticks, **slant if is_long else {})
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        axes.xaxis.set_gid(_TICKS_ONLY)
        return list(map(ticks.index, names))

    def placed(self, axes: Axes, curves: Sequence[Curve]) -> Iterator[tuple[list[float], Curve]]:
        """Each curve from left to right, with the places of its rows."""
        places = self._set_up(axes)
        for curve in curves:
            rows = sorted(curve.rows, key=lambda row: places[self._value(row)])
            yield [places[self._value(row)] for row in rows], replace(curve, rows=rows)

    def arranged(self, rows: Sequence[Row], stacked: int = 1) -> Panels:
        others = [key for key in self._request.keys if key not in self.keys]
        return arranged(self._request, rows, others, stacked)


def _add_rate_axis(request: Request, axes: Axes) -> None:
    points = [request.reader(row).points[row["point"]] for row in request.rows]
    rates = {each.get("subcarriers", 1) / each["slot_seconds"] for each in points}
    if len(rates) == 1:
        percent = 0.01 * rates.pop()
        scale: Any = (lambda y: y * percent, lambda y: y / percent)
        label = "Per second" if is_compact(request.size) else "Aggregations a second"
        axes.secondary_yaxis("right", functions=scale).set_ylabel(label)


def _over_sweep(request: Request, with_rate: bool) -> Figure:
    horizontal = _Horizontal(request, request.rows)
    heights = (2, 1.2)[: 1 + with_rate]
    panels = horizontal.arranged(request.rows, len(heights))
    sheet = Sheet(request, len(panels), heights)
    for stack, (_, curves) in zip(sheet.stacks, panels, strict=False):
        for x, curve in horizontal.placed(stack[-1], curves):
            draw_line(stack[0], x, curve.column("analytic_per_stream_db"), curve)
            draw_intervals(stack[0], x, curve, "empirical_per_stream_db")
            if with_rate:
                stack[1].plot(x, 100 * curve.column("data_share"), **curve.look)
        sheet.label(stack[0], y=sheet.mse_label())
        sheet.label(stack[-1], x=horizontal.label)
        if with_rate:
            stack[1].set_ylim(0, 105)
            sheet.label(
                stack[1], y=literal("Data (%)" if is_compact(request.size) else "Data slots (%)")
            )
    if with_rate:
        _add_rate_axis(request, sheet.stacks[-1][1])
    return sheet.finish(panels, EXPLANATION)


def mse(request: Request) -> Figure:
    """The MSE against a swept key."""
    return _over_sweep(request, with_rate=False)


def throughput(request: Request) -> Figure:
    """The same, above the share of slots that carry data."""
    return _over_sweep(request, with_rate=True)


def difference(request: Request) -> Figure:
    """The paired difference from a receiver: each file's own, or else that of another."""
    against = request.against or "digital"
    first, *_ = request.files
    found = {
        (row.get(FILE, first), row["point"], row[RECEIVER]): row
        for row in compare(request.readers, against, prefers_own=True)
    }
    rows = [
        row | {key: found[place][key] for key in ("difference_db", "interval_db")}
        for row in request.rows
        if (place := (row[FILE], row["point"], row[RECEIVER])) in found
    ]
    if not rows:
        raise InputError(f"{against} is the receiver to subtract, so choose another to draw")
    horizontal = _Horizontal(request, rows)
    panels = horizontal.arranged(rows)
    spelled = (name for name in request.known_receivers if name.lower() == against.lower())
    name = request.name(against if against in request.known_receivers else next(spelled, against))
    sheet = Sheet(request, len(panels))
    for (axes,), (_, curves) in zip(sheet.stacks, panels, strict=False):
        for x, curve in horizontal.placed(axes, curves):
            draw_line(axes, x, curve.column("difference_db"), curve)
            draw_intervals(axes, x, curve, "difference_db")
        axes.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        sheet.label(axes, x=horizontal.label, y=f"MSE above {name} (dB)")
    return sheet.finish(panels, "Empirical, with 95% intervals that are paired block by block.")
