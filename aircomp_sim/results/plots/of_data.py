"""The figure of a run with a user's data: the estimated mean over the devices, and the true one."""

import numpy as np
from matplotlib.figure import Figure

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.results import layout
from aircomp_sim.results.plots.arrangement import arrange
from aircomp_sim.results.plots.marks import draw_line
from aircomp_sim.results.plots.request import RECEIVER, Request
from aircomp_sim.results.plots.sheet import LegendEntry, Sheet
from aircomp_sim.results.plots.style import RC, fade
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row
from aircomp_sim.simulation.records import MEAN_ARRAYS

_MAX_SAMPLES = 500  # in one figure


def _read_samples(reader: ResultsReader, row: Row, first_block: int) -> tuple[Real, Real, Real]:
    """Reads one receiver's samples, from the coherence block `first_block` on.

    Returns:
        The samples' indices, their true mean over the devices, and the receiver's estimate of it,
        each `[sample]`. The means are in the data's own unit, and of complex data they are the real
        parts. The estimate is NaN where a sample was lost in an outage.
    """
    attributes = reader.points[row["point"]]
    if "data_unit" not in attributes:
        raise InputError(f'the kind "data" needs a run with data.path, and {reader.label} has none')
    true_path, estimate_path = (
        layout.receiver_path(row["point"], row[RECEIVER], name) for name in MEAN_ARRAYS
    )
    for path in (true_path, estimate_path):
        if not reader.has(path):
            raise InputError(
                f"{reader.label} lacks /{path}. Run the scenario again, and if it has data.cycle, "
                "set record.signals = true"
            )
    is_real = not np.iscomplexobj(attributes["data_mean"])
    samples_per_symbol = 2 if is_real else 1  # real samples fill both I and Q
    first_sample = 0
    normalised = np.empty((2, 0))  # [true or estimated, sample]
    for box, true_symbols in reader.read_in_parts(true_path, row["blocks"]):
        is_sent = ~np.isnan(true_symbols)  # this includes the samples that an outage loses
        is_earlier_block = box[0].start + np.arange(len(true_symbols)) < first_block
        first_sample += samples_per_symbol * int(is_sent[is_earlier_block].sum())
        is_sent[is_earlier_block] = False
        symbols = np.stack([true_symbols[is_sent], reader.read(estimate_path, box)[is_sent]])
        normalised = np.hstack([normalised, symbols.view(float) if is_real else symbols.real])
        if normalised.shape[1] >= _MAX_SAMPLES:
            break

    sample_count = _MAX_SAMPLES
    if not reader.is_true(row["point"], "data.cycle"):  # the last symbols may hold padding
        sample_count = min(_MAX_SAMPLES, attributes["data_samples"] - first_sample)
    scale = attributes["data_unit"] * np.sqrt(samples_per_symbol)
    offset = np.real(attributes["data_mean"])
    true_mean, estimate = offset + scale * normalised[:, : max(sample_count, 0)]
    return first_sample + np.arange(len(true_mean)), true_mean, estimate


def plot_data(request: Request) -> Figure:
    """Draws each receiver's estimate and the true mean, with the estimation error below them."""
    request = request.with_default_point()
    panels = arrange(request, request.rows, request.keys, axes_per_panel=2)
    sheet = Sheet(request, len(panels), height_ratios=(2, 1), wide=True)
    legend_entries: list[LegendEntry] = []
    estimate_style = {"marker": "", "linewidth": 0.7 * RC["lines.linewidth"]}
    true_style = {
        "color": fade(RC["text.color"], 0.3),
        "zorder": 1,
        "linewidth": 2.5 * RC["lines.linewidth"],
    }
    for (mean_axes, error_axes), (_, curves) in zip(sheet.panel_axes, panels, strict=False):
        distinct_true_means = {}  # receivers usually share theirs, which is then drawn once
        for curve in curves:
            row = curve.rows[0]
            reader = request.reader_for(row)
            first_block = reader.check_block(row["point"], request.block or 0)
            x, true_mean, estimate = _read_samples(reader, row, first_block)
            draw_line(mean_axes, x, estimate, curve, **estimate_style)
            error_axes.plot(x, estimate - true_mean, **curve.style | estimate_style)
            distinct_true_means[true_mean.tobytes()] = x, true_mean
        for index, (x, true_mean) in enumerate(distinct_true_means.values()):
            # A legend leaves out labels that start with an underscore.
            (line,) = mean_axes.plot(x, true_mean, label="_" * index + "True mean", **true_style)
            legend_entries = [(line, "True mean")]
        is_complex = np.iscomplexobj(reader.points[row["point"]]["data_mean"])
        sheet.set_labels(mean_axes, y="Mean (real part)" if is_complex else "Mean")
        sheet.set_labels(error_axes, x="Sample", y="Error")
    return sheet.finish(panels, "Values are in the data's own unit.", legend_entries, marker="")
