"""Users' own data as it arrived, beside what should have."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import arranged
from aircomp_sim.results.plots.marks import draw_line
from aircomp_sim.results.plots.request import RECEIVER, Request
from aircomp_sim.results.plots.sheet import Entry, Sheet
from aircomp_sim.results.plots.style import RC, faded
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row
from aircomp_sim.simulation.records import MEANS

_MOST_SAMPLES = 500


def _samples(reader: ResultsReader, row: Row, first_block: int) -> tuple[Real, Real, Real]:
    """Their numbers, their true mean and what arrived; of complex data, the real parts."""
    about = reader.points[row["point"]]
    paths = []
    if "data_unit" not in about:
        raise InputError(f'the kind "data" needs a run with data.path, and {reader.label} has none')
    for name in MEANS:
        paths.append(path := layout.receiver_path(row["point"], row[RECEIVER], name))
        if not reader.has(path):
            raise InputError(
                f"{reader.label} lacks /{path}: run it again, and with data.cycle give "
                "record.signals = true"
            )
    is_real = not np.iscomplexobj(about["data_mean"])
    first = 0
    kept = np.empty((2, 0))
    unit = about["data_unit"] * np.sqrt(1 + is_real)
    for box, true in reader.pieces(paths[0], row["blocks"]):
        is_sent = ~np.isnan(true)  # also in an outage, whose samples are lost
        is_early = box[0].start + np.arange(len(true)) < first_block
        first += (1 + is_real) * int(is_sent[is_early].sum())
        is_sent[is_early] = False
        symbols = np.stack([true[is_sent], reader.read(paths[1], box)[is_sent]])
        kept = np.hstack([kept, symbols.view(float) if is_real else symbols.real])
        if kept.shape[1] >= _MOST_SAMPLES:
            break
    is_cycled = reader.stated(row["point"]).get("data.cycle") in (True, "true")
    count = _MOST_SAMPLES if is_cycled else min(_MOST_SAMPLES, about["data_samples"] - first)
    true, arrived = np.real(about["data_mean"]) + unit * kept[:, : max(count, 0)]
    return first + np.arange(len(true)), true, arrived


def data(request: Request) -> Figure:
    """The mean that arrived beside the true one, above their difference."""
    request = replace(request, point=0) if request.point is None else request
    panels = arranged(request, request.rows, request.keys, 2)
    sheet = Sheet(request, len(panels), (2, 1), wide=True)
    entries = list[Entry]()
    for (above, below), (_, curves) in zip(sheet.stacks, panels, strict=False):
        truths = {}
        behind = {"color": faded(RC["text.color"], 0.3), "zorder": 1}
        behind["linewidth"] = 2.5 * RC["lines.linewidth"]
        for curve in curves:
            row = curve.rows[0]
            reader = request.reader(curve.rows[0])
            first = reader.checked_block(row["point"], request.block or 0)
            x, true, arrived = _samples(reader, row, first)
            thin = {"marker": "", "linewidth": 0.7 * RC["lines.linewidth"]}
            draw_line(above, x, arrived, curve, **thin)
            below.plot(x, arrived - true, **curve.look | thin)
            truths[true.tobytes()] = x, true
        for index, (x, true) in enumerate(truths.values()):
            (line,) = above.plot(x, true, label="_" * index + "True mean", **behind)
            entries = [(line, "True mean")]
        is_complex = np.iscomplexobj(reader.points[row["point"]]["data_mean"])
        sheet.label(above, y="Mean's real part" if is_complex else "Mean")
        sheet.label(below, x="Sample", y="Error")
    return sheet.finish(panels, "In the data's own unit.", entries, marker="")
