"""Describes a results file in a few lines, for `aircomp-sim info` and for notebooks."""

import h5py

from aircomp_sim.core.errors import format_count
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results import layout
from aircomp_sim.results.advice import collect_notes
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report, format_value
from aircomp_sim.results.summary import common_columns, summarise
from aircomp_sim.results.validation import HEADING


def _array_names(group: h5py.Group) -> list[str]:
    """Returns the names in a group, without its dimension scales, receivers and references."""
    names = [name for name, item in group.items() if not getattr(item, "is_scale", False)]
    return [name for name in names if name not in ("receivers", "references")]


@defer_signals()
def describe(reader: ResultsReader) -> str:
    """Returns a text that says what was run and what is stored, with a table of the MSEs."""
    rows = summarise(reader)
    first = reader.points[0]
    lines = [
        f"{reader.label}: results of {reader.name!r}, format version "
        f"{reader.attrs['format_version']}, "
        f"from aircomp-sim {reader.attrs.get('aircomp_sim_version')}",
        f"{format_count(len(reader.points), 'sweep point')}, "
        f"{format_count(len(reader.receivers), 'receiver')}. Point 0 has "
        f"{format_count(first['devices'], 'device')}, {format_count(first['streams'], 'stream')} "
        f"and {format_count(first['blocks_run'], 'block')} of "
        f"{format_count(first['slots_per_block'], 'slot')}.",
    ]
    if data_slots := reader.value(0, "run.data_slots"):
        lines.append(
            f"A block carries data in at most {format_count(data_slots, 'slot')}, and the link "
            "then sleeps."
        )
    if "subcarriers" in first:
        lines.append(
            f"It has {first['subcarriers']} subcarriers, {first['spacing_hz']:g} Hz apart."
        )
    for key, values in reader.sweep.items():
        distinct_values = dict.fromkeys(values.tolist())
        lines.append(f"Sweep: {key} = {', '.join(map(format_value, distinct_values))}")
    for kind in ("channel", "data"):
        if digest := first.get(f"{kind}_sha256"):
            lines.append(f"{kind.title()} file: SHA-256 {digest}")
    receiver_paths = [layout.receiver_path(0, name) for name in reader.receivers]
    with reader.open() as file:
        for path in (layout.point_path(0), *receiver_paths):
            lines.append(f"/{path}: {', '.join(_array_names(file[path]))}")
    columns = common_columns(rows, reader.sweep)
    titles = {
        "blocks": "blocks",
        "rf_chains": "RF chains",
        "tunable_components": "tunable components",
    }
    columns |= {title: [row[key] for row in rows] for key, title in titles.items()}
    return str(Report("\n".join([*lines, "", HEADING]), columns, collect_notes(reader, rows)))


@defer_signals()
def overview(reader: ResultsReader) -> Report:
    """Returns only the table of the MSEs and its notes, which is what a notebook displays."""
    rows = summarise(reader)
    columns = common_columns(rows, reader.sweep)
    return Report(f"{reader.name}\n{HEADING}", columns, collect_notes(reader, rows))
