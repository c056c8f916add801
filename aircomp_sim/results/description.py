"""Describes a results file in a few lines, for `aircomp-sim info` and for notebooks."""

import h5py

from aircomp_sim.core.errors import counted
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import layout
from aircomp_sim.results.advice import collect_notes
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report, shown
from aircomp_sim.results.summary import common_columns, summarise
from aircomp_sim.results.validation import HEADING


def _array_names(group: h5py.Group) -> list[str]:
    """Returns the names in a group, without its dimension scales, receivers and references."""
    names = [name for name, item in group.items() if not getattr(item, "is_scale", False)]
    return [name for name in names if name not in ("receivers", "references")]


@held()
def describe(reader: ResultsReader) -> str:
    """Returns a text that says what was run and what is stored, with a table of the MSEs."""
    rows = summarise(reader)
    first = reader.points[0]
    lines = [
        f"{reader.label}: results of {reader.name!r}, format version "
        f"{reader.attrs['format_version']}, "
        f"from aircomp-sim {reader.attrs.get('aircomp_sim_version')}",
        f"{counted(len(reader.points), 'sweep point')}, "
        f"{counted(len(reader.receivers), 'receiver')}. Point 0 has "
        f"{counted(first['devices'], 'device')}, {counted(first['streams'], 'stream')} and "
        f"{counted(first['blocks_run'], 'block')} of {counted(first['slots_per_block'], 'slot')}.",
    ]
    if "subcarriers" in first:
        lines.append(
            f"It has {first['subcarriers']} subcarriers, {first['spacing_hz']:g} Hz apart."
        )
    for key, values in reader.sweep.items():
        distinct_values = dict.fromkeys(values.tolist())
        lines.append(f"Sweep: {key} = {', '.join(map(shown, distinct_values))}")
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


@held()
def overview(reader: ResultsReader) -> Report:
    """Returns only the table of the MSEs and its notes, which is what a notebook displays."""
    rows = summarise(reader)
    columns = common_columns(rows, reader.sweep)
    return Report(f"{reader.name}\n{HEADING}", columns, collect_notes(reader, rows))
