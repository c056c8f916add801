"""The figure of MSE against watts that leads the findings."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from findings.fronts import Study, jackknife

FAMILIES = {
    "digital": ("Digital", "#D55E00", "s"),
    "subarrays": ("Subarrays", "#009E73", "^"),
    "hybrid": ("Full hybrid", "#999933", "v"),
    "stem": ("Stem MiLAC", "#0072B2", "o"),
    "full": ("Full MiLAC", "#CC79A7", "D"),
}


def family_label(family: str) -> str:
    kind, *amplified = family.split("-")
    return ", ".join([FAMILIES[kind][0], *amplified])


def _draw_family(axes: Axes, study: Study, family: str, is_lowest: bool) -> None:
    _, color, marker = FAMILIES[family.split("-")[0]]
    own = study.options[study.options["family"] == family]
    is_amplified = family.endswith("amplified")
    best = []
    for receiver, options in own.groupby("receiver", sort=False):
        faint = {"color": color, "alpha": 0.3, "linewidth": 0.7, "markersize": 2}
        axes.plot(study.watts[options.index], study.levels[options.index], ".-", **faint)
        best.append(option := study.best(receiver))
        if not is_amplified:
            place = study.watts[option], study.levels[option]
            words = {"textcoords": "offset points", "color": color, "size": 8}
            shift = (-10, -12) if is_lowest or family == "full" else (4, 4)
            shift = (-1, 7) if family == "digital" else shift
            axes.annotate(receiver.split("-")[-1], place, shift, **words)
    axes.errorbar(
        study.watts[best],
        study.levels[best],
        [jackknife(study.draws[:, each], float)[1] for each in best],
        color=color,
        marker=marker,
        markersize=5,
        markerfacecolor="white" if is_amplified else color,
        elinewidth=0.8,
        label=family_label(family),
    )


def draw(path: Path, studies: Mapping[str, Study]) -> None:
    """One panel for each study, under its title."""
    figure, panels = plt.subplots(1, len(studies), figsize=(10, 5), layout="constrained")
    for axes, (title, study) in zip(panels, studies.items(), strict=True):
        lowest = min("stem", "subarrays", key=lambda name: study.levels[study.best(f"{name}-8")])
        for family in study.options["family"].unique():
            _draw_family(axes, study, family, family == lowest)
        order = study.watts.argsort()
        front = study.watts[order], np.minimum.accumulate(study.levels[order])
        look = {"color": "0.87", "linewidth": 7, "zorder": 0.9}
        axes.step(*front, where="post", label="Pareto front", **look)
        axes.set(title=title, xscale="log", xlabel="Receiver power consumption (W)")
        axes.set_ylim(study.levels.min() - 1, study.levels[study.best("digital-2")] + 1.5)
        axes.set_xticks(ticks := [0.2, 0.5, 1, 2, 5], map(str, ticks))
        axes.minorticks_off()
        axes.set_axisbelow(True)
        axes.grid(color="0.93")
    panels[0].set_ylabel("MSE per stream (dB)")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        frameon=False,
        title="Numbers count the RF chains. Faint lines lead up to converters of fewer bits.",
    )
    figure.savefig(path, dpi=130)
    plt.close(figure)
