"""A results file in a few lines."""

import h5py

from aircomp_sim.core.errors import counted
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import layout
from aircomp_sim.results.advice import advice
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report, shown
from aircomp_sim.results.summary import common_columns, summarise
from aircomp_sim.results.validation import HEADING


def _arrays(group: h5py.Group) -> list[str]:
    names = [name for name, item in group.items() if not getattr(item, "is_scale", False)]
    return [name for name in names if name not in ("receivers", "references")]


@held()
def describe(reader: ResultsReader) -> str:
    """What was run, what is stored, and the main figures."""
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
        lines.append(f"Sweep: {key} = {', '.join(map(shown, dict.fromkeys(values.tolist())))}")
    for kind in ("channel", "data"):
        if digest := first.get(f"{kind}_sha256"):
            lines.append(f"{kind.title()} file: SHA-256 {digest}")
    with reader.open() as file:
        for path in (layout.point_path(0), *(layout.receiver_path(0, n) for n in reader.receivers)):
            lines.append(f"/{path}: {', '.join(_arrays(file[path]))}")
    columns = common_columns(rows, reader.sweep)
    titles = {
        "blocks": "blocks",
        "rf_chains": "RF chains",
        "tunable_components": "tunable components",
    }
    columns |= {title: [row[key] for row in rows] for key, title in titles.items()}
    return str(Report("\n".join([*lines, "", HEADING]), columns, advice(reader, rows)))


@held()
def overview(reader: ResultsReader) -> Report:
    """Only the main figures."""
    rows = summarise(reader)
    return Report(
        f"{reader.name}\n{HEADING}", common_columns(rows, reader.sweep), advice(reader, rows)
    )
