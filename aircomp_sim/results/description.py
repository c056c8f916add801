"""A results file in a few lines."""

import h5py

from aircomp_sim.host.interrupts import held
from aircomp_sim.results import layout
from aircomp_sim.results.advice import advice
from aircomp_sim.results.source import Source
from aircomp_sim.results.summary import common_columns, shown, summarise, table
from aircomp_sim.results.validation import HEADING, wrapped


def _arrays(group: h5py.Group) -> list[str]:
    names = [name for name, item in group.items() if not getattr(item, "is_scale", False)]
    return [name for name in names if name != "receivers"]


@held()
def describe(source: Source) -> str:
    """What was run, what is stored, and the main figures."""
    rows, first = summarise(source), source.points[0]
    lines = [
        f"{source.label}: results of {source.name!r}, format version "
        f"{source.attrs['format_version']}, "
        f"from aircomp-sim {source.attrs.get('aircomp_sim_version')}",
        f"{len(source.points)} sweep points, {len(source.receivers)} receivers. Point 0 has "
        f"{first['devices']} devices, {first['streams']} streams and {first['blocks_run']} blocks "
        f"of {first['slots_per_block']} slots.",
    ]
    for key, values in source.sweep.items():
        lines.append(f"Sweep: {key} = {', '.join(map(shown, dict.fromkeys(values.tolist())))}")
    if "channel_sha256" in first:
        lines.append(f"Channel file: SHA-256 {first['channel_sha256']}")
    with source.open() as file:
        for path in (layout.point_path(0), *(layout.receiver_path(0, n) for n in source.receivers)):
            lines.append(f"/{path}: {', '.join(_arrays(file[path]))}")
    columns = common_columns(rows, source.sweep)
    titles = {
        "blocks": "blocks",
        "rf_chains": "RF chains",
        "tunable_components": "tunable components",
    }
    columns |= {title: [row[key] for row in rows] for key, title in titles.items()}
    return "\n".join([*lines, "", HEADING, "", table(columns), *wrapped(advice(source, rows))])
