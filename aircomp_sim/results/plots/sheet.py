"""The figure that curves are drawn on: its grid of panels, its labels, title and legend."""

import io
import textwrap
import threading
from collections.abc import Sequence
from math import ceil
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
from aircomp_sim.results.plots.style import EMBEDDED_FONTS, RC, escape_text

LegendEntry = tuple[Artist, str]
"""A legend's handle and its text."""

MAX_PANELS = 12
COMPACT_INCHES = 5  # a narrower figure is for one column of a paper, where a caption explains it

_MAX_LEGEND_CURVES = 8  # beyond this, the legend lists the receivers and their variants separately
_CHARACTER_WIDTH = 0.56  # the average width of a character, as a fraction of the font size
_MIN_LINE_CHARACTERS = 8  # text is never wrapped to fewer characters than this
_POINTS_PER_INCH = 72


def is_compact(size: tuple[float, float] | None) -> bool:
    """Returns whether a figure of this size, in inches, gets small text and short labels."""
    return size is not None and (size[0] < COMPACT_INCHES or size[1] < COMPACT_INCHES * 0.6)


class _Figure(Figure):
    """A figure that embeds TrueType fonts when the caller saves it, and shows in any notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(EMBEDDED_FONTS):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Closes the figure in pyplot, so that a notebook which displays it shows it only once."""
        if self.canvas.manager and "inline" in mpl.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def hand_to_pyplot(figure: Figure) -> None:
    """Registers the figure with pyplot, so that `plt.show()` shows it.

    Closes this package's oldest figures beyond pyplot's warning limit, so that a loop over many
    plots does not leak memory.
    """
    if threading.current_thread() is not threading.main_thread():  # only that one may open windows
        return
    import matplotlib.pyplot as plt

    own_figures = [each for each in map(plt.figure, plt.get_fignums()) if isinstance(each, _Figure)]
    max_open = RC["figure.max_open_warning"] or 10**9  # 0 means that there is no limit
    for old_figure in own_figures[: 1 - max_open]:
        plt.close(old_figure)
    plt.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]


def _legend_handle(style: dict[str, Any], **overrides: Any) -> Line2D:
    return Line2D([], [], **style | overrides)


def _font_size_pt(font_size: Any) -> float:
    """Returns a font size in points, from a number or a name such as "small"."""
    return FontProperties(size=font_size).get_size_in_points()


def _wrap(text: str, width_inches: float, font_size: Any) -> str:
    """Breaks text into as few lines as fit the width, all of about the same length.

    Text with mathematics or with line breaks of its own is left as it is.
    """
    width_em = _POINTS_PER_INCH * width_inches / _font_size_pt(font_size)  # in font sizes
    max_characters = max(_MIN_LINE_CHARACTERS, int(width_em / _CHARACTER_WIDTH))
    if len(text) <= max_characters or "$" in text or "\n" in text:
        return text
    # A placeholder for the spaces keeps "K = 20", and the SNR label's "(6 dB", on one line.
    protected = text.replace(" = ", "\0=\0").replace("(6 dB", "(6\0dB")
    candidates = [
        textwrap.wrap(protected, width, break_long_words=False)
        for width in range(_MIN_LINE_CHARACTERS, max_characters + 1)
    ]
    lines = min(candidates, key=len)  # the narrowest of those with the fewest lines
    return "\n".join(lines).replace("\0", " ")


def _column_count(panel_count: int, size: tuple[float, float] | None) -> int:
    """Returns how many panels stand side by side. At a given size, they get the most room."""
    if size is None:
        if panel_count <= 4:
            return panel_count
        return 3 if panel_count in (5, 6, 9) else 4
    width, height = size

    def shorter_side(columns: int) -> float:
        """Returns a panel's shorter side in inches. Each row of panels loses height to labels."""
        rows = ceil(panel_count / columns)
        return min((width - 0.5) / columns, (height - 0.5) / rows - 0.5)

    return max(range(1, panel_count + 1), key=shorter_side)


class Sheet:
    """The axes of all panels, either in a new figure or as the caller gave them.

    Args:
        request: What the caller asked for.
        panel_count: The number of panels. A new figure holds only the first MAX_PANELS.
        height_ratios: The relative heights of the axes within one panel, from the top down.
        wide: Whether the default size should be wider, as for a time axis.

    Attributes:
        figure: The Matplotlib figure.
        panel_axes: For each panel, its axes from the top down. They share their x axis.
    """

    def __init__(
        self,
        request: Request,
        panel_count: int,
        height_ratios: Sequence[float] = (1,),
        wide: bool = False,
    ) -> None:
        self._request = request
        self._panel_count = panel_count
        self._is_compact = bool(request.axes) or is_compact(request.size)
        if not request.axes:
            self._create_figure(min(panel_count, MAX_PANELS), height_ratios, wide)
            return
        axes_per_panel = len(height_ratios)
        axes_count = panel_count * axes_per_panel
        if len(request.axes) != axes_count:
            raise InputError(
                f"this figure needs {axes_count} axes, and ax has {len(request.axes)}; give a list "
                "of axes, panel by panel and from the top down within each panel"
            )
        self.panel_axes = [
            request.axes[start : start + axes_per_panel]
            for start in range(0, axes_count, axes_per_panel)
        ]
        self.figure: Figure = request.axes[0].figure.figure  # the root, even from a subfigure

    def _create_figure(self, panel_count: int, height_ratios: Sequence[float], wide: bool) -> None:
        """Creates a figure with a grid of panels, which share their y axes."""
        size = self._request.size
        columns = _column_count(panel_count, size)
        rows = ceil(panel_count / columns)
        axes_per_panel = len(height_ratios)
        if size is None:
            width_inches = max(9 if wide else 6.6, 3.4 * columns)
            height_inches = 1.0 + rows * (1.4 + 1.9 * axes_per_panel)
            size = (width_inches, height_inches)
        self.figure = _Figure(figsize=size, layout="constrained")
        grid = self.figure.subplots(
            rows * axes_per_panel, columns, squeeze=False, height_ratios=[*height_ratios] * rows
        )
        cells = [
            list(grid[row * axes_per_panel : (row + 1) * axes_per_panel, column])
            for row in range(rows)
            for column in range(columns)
        ]
        for index, cell in enumerate(cells[1:], 1):
            for axes, first_panel_axes in zip(cell, cells[0], strict=True):
                axes.sharey(first_panel_axes)
                axes.tick_params(labelleft=index % columns == 0)
        for unused_cell in cells[panel_count:]:
            for axes in unused_cell:
                axes.remove()
        self.panel_axes = cells[:panel_count]
        for *upper_axes, bottom_axes in self.panel_axes:
            if self._is_compact:
                bottom_axes.locator_params("x", nbins=max(2, round(1.6 * size[0] / columns)))
            for axes in upper_axes:
                axes.sharex(bottom_axes)
                axes.tick_params(labelbottom=False)

    def _wrap_to_panel(self, text: str, axes: Axes) -> str:
        spec = axes.get_subplotspec()
        columns = spec.get_geometry()[1] if spec else 1
        usable_inches = self.figure.get_figwidth() - 0.5  # the y label and its ticks take the rest
        return _wrap(text, usable_inches / columns, "medium")

    @property
    def mse_label(self) -> str:
        """The label of an axis that shows the MSE per stream, or the NMSE."""
        if self._request.nmse:
            return "NMSE (dB)" if self._is_compact else "Normalised MSE, NMSE (dB)"
        return "MSE / L (dB)" if self._is_compact else "MSE per stream, MSE / L (dB)"

    def set_labels(self, axes: Axes, *, x: str = "", y: str = "", title: str = "") -> None:
        """Sets the axis labels and the title, except for any that the axes have already.

        In a new figure, only the first column of panels gets the y label.
        """
        spec = axes.get_subplotspec()
        shows_y_label = self._request.axes or not spec or spec.is_first_col()
        has_title = axes.get_title() or axes.get_title("left") or axes.get_title("right")
        if x and not axes.get_xlabel():
            axes.set_xlabel(self._wrap_to_panel(x, axes))
        if y and shows_y_label and not axes.get_ylabel():
            axes.set_ylabel(y)
        if title and not has_title:
            axes.set_title(self._wrap_to_panel(title, axes))

    def _legend_entries(
        self, curves: Sequence[Curve], overrides: dict[str, Any]
    ) -> list[LegendEntry]:
        """Returns one entry for each distinct curve.

        If those are too many, it returns one for each receiver and one for each variant instead.
        """
        distinct_curves = {(curve.receiver, curve.variant): curve for curve in curves}
        by_receiver = {curve.receiver: curve for curve in curves}
        by_variant = {curve.variant: curve for curve in curves}
        if len(by_receiver) > 1 and all(curve.label == curve.variant for curve in curves):
            by_receiver = {}  # each receiver has a panel of its own, whose title names it
        elif len(distinct_curves) <= max(_MAX_LEGEND_CURVES, len(by_receiver) + len(by_variant)):
            order = list(by_receiver)
            ordered = sorted(distinct_curves.values(), key=lambda each: order.index(each.receiver))
            return [(_legend_handle(curve.style, **overrides), curve.label) for curve in ordered]

        # A receiver's entry shows its colour and marker. A variant's shows its dashes and fill.
        receiver_style = overrides | {
            "linestyle": "-" if overrides.get("marker") == "" else "none",
            "fillstyle": "none",
        }
        neutral_style = overrides | {
            "color": RC["text.color"],
            "marker": overrides.get("marker", "o"),
            "markersize": RC["lines.markersize"],
        }
        legend_entries: list[LegendEntry] = []
        for name, curve in by_receiver.items():
            if curve.style["marker"]:
                handle = _legend_handle(curve.style, **receiver_style)
                label = self._request.display_name(name)
            else:  # a reference, which has no marker
                handle = _legend_handle(curve.style, linestyle="-")
                label = curve.label.removesuffix(f", {curve.variant}")
            legend_entries.append((handle, label))
        for variant, curve in by_variant.items():
            legend_entries.append((_legend_handle(curve.style, **neutral_style), variant))
        return legend_entries

    def _add_legend(self, legend_entries: Sequence[LegendEntry], note: str) -> None:
        """Adds the legend below the panels, in as few rows as fit the figure's width."""
        handles, labels = zip(*legend_entries, strict=True)
        width_inches = self.figure.get_figwidth()
        font_pt = _font_size_pt(RC["legend.fontsize"])
        # Matplotlib measures the legend's spacings in font sizes, which are called em here.
        spacings = ("handlelength", "handletextpad", "columnspacing")
        padding_em = sum(RC[f"legend.{spacing}"] for spacing in spacings)
        for rows in range(1, len(labels) + 1):
            columns = [labels[start : start + rows] for start in range(0, len(labels), rows)]
            width_em = sum(padding_em + _CHARACTER_WIDTH * max(map(len, each)) for each in columns)
            if font_pt * width_em <= _POINTS_PER_INCH * width_inches:
                break
        self.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=len(columns),
            title=None if self._is_compact else _wrap(escape_text(note), width_inches, "small"),
            title_fontsize="small",
        )

    def _add_title(self) -> None:
        """Adds the figure's title, which also says if panels were left out."""
        user_title = self._request.title
        title = self._request.default_title if user_title is None else user_title
        if len(self.panel_axes) < self._panel_count:
            title = f"{title} (the first {len(self.panel_axes)} of {self._panel_count} panels)"
            title = title.strip()
        if title:
            lines = _wrap(title, self.figure.get_figwidth(), RC["figure.titlesize"])
            self.figure.suptitle(lines, parse_math=user_title is not None and RC["text.parse_math"])

    def finish(
        self, panels: Panels, note: str, extra_entries: Sequence[LegendEntry] = (), **overrides: Any
    ) -> Figure:
        """Adds the titles and the legend, and returns the figure.

        Args:
            panels: The panels that were drawn.
            note: What the lines and markers mean. It heads the legend, except in a compact figure.
            extra_entries: Legend entries for anything that is not a curve.
            overrides: Matplotlib keywords that replace the curves' styles in the legend.
        """
        drawn_panels = list(zip(self.panel_axes, panels, strict=False))
        for panel_axes, (title, _) in drawn_panels:
            self.set_labels(panel_axes[0], title=title)
        if not self._request.axes:
            curves = [curve for _, (_, panel_curves) in drawn_panels for curve in panel_curves]
            self._add_legend([*self._legend_entries(curves, overrides), *extra_entries], note)
            self._add_title()
            return self.figure
        if self._request.title is not None:
            first_panel_title, _ = panels[0]
            self.panel_axes[0][0].set_title(f"{self._request.title}\n{first_panel_title}".strip())
        for axes in self._request.axes:
            handles, labels = axes.get_legend_handles_labels()
            legend_entries = list(zip(handles, labels, strict=True)) or extra_entries
            if legend_entries:
                axes.legend(*zip(*legend_entries, strict=True))
        return self.figure
