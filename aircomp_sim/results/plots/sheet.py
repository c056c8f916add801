"""The figure that curves are drawn on: its panels, its title and its legend."""

import io
import textwrap
import threading
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from aircomp_sim.core.errors import InputError
from aircomp_sim.results.plots.arrangement import Curve, Panels
from aircomp_sim.results.plots.request import Request
from aircomp_sim.results.plots.style import EMBEDDED_FONTS, RC, literal

Entry = tuple[Artist, str]

MOST_PANELS = 12
COMPACT_INCHES = 5  # a narrower figure is for one column, and its caption explains it

_LONGEST_LEGEND = 8  # beyond this, receivers and their variants are listed apart
_LETTER_WIDTH = 0.56  # in font sizes, on average


def is_compact(size: tuple[float, float] | None) -> bool:
    return size is not None and (size[0] < COMPACT_INCHES or size[1] < COMPACT_INCHES * 0.6)


class _Figure(Figure):
    """Keeps its fonts embedded when the caller saves it, and shows in any notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(EMBEDDED_FONTS):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Once a notebook shows it as a cell's value, pyplot must not show it a second time."""
        if self.canvas.manager and "inline" in mpl.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def hand_to_pyplot(figure: Figure) -> None:
    """Lets `plt.show()` show it. Only the newest of ours stay there, so a loop leaks nothing."""
    if threading.current_thread() is not threading.main_thread():  # windows belong to that one
        return
    import matplotlib.pyplot as plt

    ours = [each for each in map(plt.figure, plt.get_fignums()) if isinstance(each, _Figure)]
    for old in ours[: 1 - (RC["figure.max_open_warning"] or 10**9)]:
        plt.close(old)
    plt.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]


def _handle(look: dict[str, Any], **changes: Any) -> Line2D:
    return Line2D([], [], **look | changes)


def _points(size: Any) -> float:
    return FontProperties(size=size).get_size_in_points()


def _wrapped(text: str, inches: float, size: Any) -> str:
    """In lines of about equal length that fit this width. Mathematics stays whole."""
    letters = max(8, int(72 * inches / _points(size) / _LETTER_WIDTH))
    if len(text) <= letters or "$" in text or "\n" in text:
        return text
    glued = text.replace(" = ", "\0=\0")
    fills = [textwrap.wrap(glued, width, break_long_words=False) for width in range(8, letters + 1)]
    fewest = min(fills, key=len)
    return "\n".join(fewest).replace("\0", " ")


def _columns(count: int, size: tuple[float, float] | None) -> int:
    """How many panels stand side by side."""
    if size is None:
        return count if count <= 4 else 3 if count in (5, 6, 9) else 4

    def room(columns: int) -> float:
        """Of a panel, whose labels take more of the height than of the width."""
        return min((size[0] - 0.5) / columns, (size[1] - 0.5) / -(-count // columns) - 0.5)

    return max(range(1, count + 1), key=room)


class Sheet:
    """A new figure, or the caller's axes.

    Attributes:
        stacks: For each panel its axes, from the top down, which share their x.
    """

    def __init__(
        self, request: Request, count: int, heights: Sequence[float] = (1,), wide: bool = False
    ) -> None:
        self._request = request
        self._count = count
        self._compact = bool(request.axes) or is_compact(request.size)
        if not request.axes:
            self._lay_out(min(count, MOST_PANELS), heights, wide)
            return
        if len(request.axes) != (needed := count * len(heights)):
            raise InputError(
                f"this figure needs {needed} axes, and ax has {len(request.axes)}; give a list of "
                "them, with each panel's from the top down"
            )
        self.stacks = [request.axes[i : i + len(heights)] for i in range(0, needed, len(heights))]
        self.figure: Figure = request.axes[0].figure.figure  # also from within a subfigure

    def _lay_out(self, count: int, heights: Sequence[float], wide: bool) -> None:
        size = self._request.size
        columns = _columns(count, size)
        rows = -(-count // columns)
        stacked = len(heights)
        size = size or (max(9 if wide else 6.6, 3.4 * columns), 1.0 + rows * (1.4 + 1.9 * stacked))
        self.figure = _Figure(figsize=size, layout="constrained")
        grid = self.figure.subplots(
            rows * stacked, columns, squeeze=False, height_ratios=[*heights] * rows
        )
        stacks = [
            list(grid[i // columns * stacked :, i % columns][:stacked])
            for i in range(rows * columns)
        ]
        for index, stack in enumerate(stacks[1:], 1):
            for axes, first in zip(stack, stacks[0], strict=True):
                axes.sharey(first)
                axes.tick_params(labelleft=index % columns == 0)
        for axes in (axes for stack in stacks[count:] for axes in stack):
            axes.remove()
        self.stacks = stacks[:count]
        for *upper, lowest in self.stacks:
            if self._compact:
                lowest.locator_params("x", nbins=max(2, round(1.6 * size[0] / columns)))
            for axes in upper:
                axes.sharex(lowest)
                axes.tick_params(labelbottom=False)

    def _in_panel(self, text: str, axes: Axes) -> str:
        spec = axes.get_subplotspec()
        inches = (self.figure.get_figwidth() - 0.5) / (spec.get_geometry()[1] if spec else 1)
        return _wrapped(text, inches, "medium")

    def mse_label(self) -> str:
        return "MSE / L (dB)" if self._compact else "MSE per stream, MSE / L (dB)"

    def label(self, axes: Axes, *, x: str = "", y: str = "", title: str = "") -> None:
        """What the caller has written on the axes stays. Only the first column gets `y`."""
        spec = axes.get_subplotspec()
        if x and not axes.get_xlabel():
            axes.set_xlabel(self._in_panel(x, axes))
        if y and not axes.get_ylabel() and (self._request.axes or not spec or spec.is_first_col()):
            axes.set_ylabel(y)
        if title and not (axes.get_title() or axes.get_title("left") or axes.get_title("right")):
            axes.set_title(self._in_panel(title, axes))

    def _entries(self, curves: Sequence[Curve], changes: dict[str, Any]) -> list[Entry]:
        whole = {(curve.receiver, curve.variant): curve for curve in curves}
        receivers = {curve.receiver: curve for curve in curves}
        variants = {curve.variant: curve for curve in curves}
        ink = RC["text.color"]
        if len(receivers) > 1 and all(curve.label == curve.variant for curve in curves):
            receivers = {}  # each has a panel of its own
        elif len(whole) <= max(_LONGEST_LEGEND, len(receivers) + len(variants)):
            order = list(receivers)
            ordered = sorted(whole.values(), key=lambda curve: order.index(curve.receiver))
            return [(_handle(each.look, **changes), each.label) for each in ordered]
        plain = changes | {"linestyle": "none", "fillstyle": "none"}
        neutral = changes | {"color": ink, "marker": changes.get("marker", "o")}
        neutral["markersize"] = RC["lines.markersize"]
        if changes.get("marker") == "":
            plain["linestyle"] = "-"
        return [
            *(
                (_handle(each.look, **plain), self._request.name(n))
                if each.look["marker"]
                else (
                    _handle(each.look, linestyle="-"),
                    each.label.removesuffix(f", {each.variant}"),
                )
                for n, each in receivers.items()
            ),
            *((_handle(each.look, **neutral), name) for name, each in variants.items()),
        ]

    def _legend_below(self, entries: Sequence[Entry], explanation: str) -> None:
        handles, labels = zip(*entries, strict=True)
        inches = self.figure.get_figwidth()
        points = _points(RC["legend.fontsize"])
        spacing = ("handlelength", "handletextpad", "columnspacing")
        margin = sum(RC[f"legend.{each}"] for each in spacing)
        for rows in range(1, len(labels) + 1):
            columns = [labels[start : start + rows] for start in range(0, len(labels), rows)]
            width = sum(margin + _LETTER_WIDTH * max(map(len, each)) for each in columns)
            if points * width <= 72 * inches:
                break
        self.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=len(columns),
            title=None if self._compact else _wrapped(literal(explanation), inches, "small"),
            title_fontsize="small",
        )

    def _title_above(self) -> None:
        own = self._request.title
        drawn = len(self.stacks)
        title = self._request.default_title if own is None else own
        if drawn < self._count:
            title = f"{title} (the first {drawn} of {self._count} panels)".strip()
        if title:
            lines = _wrapped(title, self.figure.get_figwidth(), RC["figure.titlesize"])
            self.figure.suptitle(lines, parse_math=own is not None and RC["text.parse_math"])

    def finish(
        self, panels: Panels, explanation: str, extra: Sequence[Entry] = (), **changes: Any
    ) -> Figure:
        """Adds the titles and the legend, in which the curves' looks have these `changes`."""
        shown = list(zip(self.stacks, panels, strict=False))
        for stack, (title, _) in shown:
            self.label(stack[0], title=title)
        if not self._request.axes:
            curves = [curve for _, (_, members) in shown for curve in members]
            self._legend_below([*self._entries(curves, changes), *extra], explanation)
            self._title_above()
            return self.figure
        if self._request.title is not None:
            self.stacks[0][0].set_title(f"{self._request.title}\n{panels[0][0]}".strip())
        for axes in self._request.axes:
            entries = list(zip(*axes.get_legend_handles_labels(), strict=True)) or extra
            if entries:
                axes.legend(*zip(*entries, strict=True))
        return self.figure
