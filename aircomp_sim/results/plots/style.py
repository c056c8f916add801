"""The package's Matplotlib defaults, which give way to the user's, and each receiver's style."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from math import dist, inf
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.colors import to_rgb
from matplotlib.mathtext import MathTextParser

from aircomp_sim.core.errors import InputError, describe_choices, short_repr

RC: Any = mpl.rcParams
"""Matplotlib's rcParams, as they are in force at the moment."""

EMBEDDED_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Embeds fonts as TrueType. IEEE conferences may refuse Matplotlib's default, Type 3."""

_DEFAULT_RC_PARAMS = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.titlesize": "medium",
    "font.size": 9.5,
    "grid.color": "0.9",  # an opaque grey, since EPS has no transparency
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "lines.markersize": 5.5,
    "savefig.dpi": 160,
}
_COMPACT_RC_PARAMS = {
    "figure.titlesize": "medium",
    "font.size": 8,
    "legend.borderaxespad": 0.2,
    "legend.borderpad": 0.2,
    "legend.columnspacing": 1,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "savefig.dpi": 600,  # for print
}

_BUILT_IN_RECEIVERS = ("milac", "digital", "hybrid")
# From the palettes of Okabe and Ito and of Paul Tol, which are made for colour-blind readers.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_COLORS = (*_OKABE_ITO, "#882255", "#999933", "#332288", "#777777")
_MARKERS = "os^Dv<>PXph*d"
_MARKER_SCALES = {"o": 1.3, "s": 0.7}  # where they coincide, the circle shows around the square
_DASHES = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
_FILLS = ("none", "full", "left", "bottom")

# A receiver's style comes from hashes of its name. The salt is chosen so that the receivers in each
# bundled scenario get different colours. The tags make the three choices independent.
_HASH_SALT = "7243"
_COLOR_TAG = 0
_MARKER_TAG = 1
_DASHES_TAG = -1


def is_set_by_user(rc_name: Any) -> bool:
    """Returns whether a style or a matplotlibrc file has changed this rcParam."""
    return bool(RC[rc_name] != mpl.rcParamsDefault[rc_name])


def default_rc_params(compact: bool) -> dict[Any, Any]:
    """Returns the package's values for the rcParams that the user has not set."""
    rc_params = _DEFAULT_RC_PARAMS | (_COMPACT_RC_PARAMS if compact else {})
    if is_set_by_user("axes.facecolor") or is_set_by_user("axes.edgecolor"):
        del rc_params["axes.grid"], rc_params["grid.color"]  # such a style decides on its own grid
    return {name: value for name, value in rc_params.items() if not is_set_by_user(name)}


@contextmanager
def use_styles(styles: Sequence[str]) -> Iterator[None]:
    """Applies Matplotlib styles, given by name or as files, for the length of a `with` block."""
    with mpl.rc_context():
        for style in styles:
            if not (style in matplotlib.style.available or os.path.isfile(style)):
                known = [name for name in matplotlib.style.available if not name.startswith("_")]
                raise InputError(
                    f"style = {short_repr(style)} is neither a file nor a Matplotlib style: "
                    f"{describe_choices(style, known)}"
                )
            try:
                matplotlib.style.use(style if style in matplotlib.style.available else Path(style))
            except (OSError, UnicodeError) as error:
                raise InputError(f"the style {style} cannot be read: {error}") from error
        yield


def escape_text(text: str) -> str:
    """Escapes text so that Matplotlib or LaTeX prints it as it is, and not as mathematics."""
    if RC["text.usetex"]:
        return re.sub(r"[$%&#_{}]", r"\\\g<0>", text)
    return text.replace("$", r"\$") if RC["text.parse_math"] else text


def check_math(text: Any) -> None:
    """Raises InputError for a user's title or label that Matplotlib would fail to draw."""
    if not isinstance(text, str):
        raise InputError(f"{short_repr(text)}: a title or a label must be text")
    if RC["text.usetex"] or not RC["text.parse_math"]:
        return
    for line in filter(mpl.cbook.is_math_text, text.splitlines()):
        try:
            MathTextParser("path").parse(line)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(
                f"{short_repr(text)} has invalid mathematics between its dollar signs: {cause}"
            ) from None


def fade(color: Any, opacity: float) -> Any:
    """Returns the opaque colour that `color` would give over the background at this opacity."""
    background = to_rgb(RC["axes.facecolor"].replace("none", "white"))
    return tuple(
        opacity * front + (1 - opacity) * back
        for front, back in zip(to_rgb(color), background, strict=True)
    )


def _style_index(name: str, tag: int, length: int) -> int:
    """Returns a receiver's index into a list of `length` colours, markers or dash patterns.

    The first entries are reserved for the built-in receivers, unless the list is too short.
    """
    reserved = len(_BUILT_IN_RECEIVERS)
    if name in _BUILT_IN_RECEIVERS:
        return _BUILT_IN_RECEIVERS.index(name) % length
    name_hash = int.from_bytes(sha256(f"{_HASH_SALT}{name} {tag}".encode()).digest())
    if length > reserved + 1:
        return reserved + name_hash % (length - reserved)
    return name_hash % length


def _family_colors(names: Sequence[str], colors: Sequence[Any]) -> dict[str, Any]:
    """Returns colours by name, where a family of names such as stem-2 and stem-4 shares one.

    The result is empty unless the colours are too few for the names but enough for the families.
    """
    family_of = {name: re.sub(r"-\d+$", "", name) for name in names}
    families = list(dict.fromkeys([*_BUILT_IN_RECEIVERS, *family_of.values()]))
    if not len(families) <= len(colors) < len(names):
        return {}
    return {name: colors[families.index(family_of[name])] for name in names}


def _distinct_marker(name: str, color: Any, other_styles: Collection[Mapping[str, Any]]) -> str:
    """Returns an unused marker, or else the one that is used in the colours least like `color`."""

    def distance_to_nearest_color(marker: str) -> float:
        used_colors = (style["color"] for style in other_styles if style["marker"] == marker)
        return min((dist(to_rgb(each), to_rgb(color)) for each in used_colors), default=inf)

    preferred = _style_index(name, _MARKER_TAG, len(_MARKERS))
    return max(_MARKERS[preferred:] + _MARKERS[:preferred], key=distance_to_nearest_color)


def receiver_styles(
    names: Sequence[str], user_colors: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Returns each receiver's colour, marker and dashes, as keywords for a Matplotlib line.

    They follow from its name, so they are the same in every figure that is not crowded. Where two
    names would share a marker, the later one in the alphabet takes another. Only when the markers
    run out do two receivers share one, and then in colours that differ as much as possible.
    """
    cycle = RC["axes.prop_cycle"].by_key()
    colors = cycle.get("color", ["black"]) if is_set_by_user("axes.prop_cycle") else _COLORS
    assigned_colors = _family_colors(names, colors) | dict(user_colors)
    styles: dict[str, dict[str, Any]] = {}
    for name in sorted(names, key=lambda name: (name not in _BUILT_IN_RECEIVERS, name)):
        color = assigned_colors.get(name, colors[_style_index(name, _COLOR_TAG, len(colors))])
        marker = _distinct_marker(name, color, styles.values())
        styles[name] = {
            "color": color,
            "marker": marker,
            "markersize": RC["lines.markersize"] * _MARKER_SCALES.get(marker, 1),
            "linestyle": _DASHES[_style_index(name, _DASHES_TAG, len(_DASHES) - 1)],
            "fillstyle": "none",
        }
    return styles


def variant_style(index: int) -> dict[str, Any]:
    """Returns the dashes and the marker fill that distinguish one receiver's several curves."""
    return {"linestyle": _DASHES[index % len(_DASHES)], "fillstyle": _FILLS[index % len(_FILLS)]}
