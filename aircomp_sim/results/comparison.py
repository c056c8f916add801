"""Does one receiver beat another? They share their draws, so the blocks are paired."""

import warnings
from collections.abc import Sequence

import numpy as np

from aircomp_sim.core.errors import InputWarning
from aircomp_sim.host.interrupts import held
from aircomp_sim.results.advice import advice
from aircomp_sim.results.intervals import difference_db
from aircomp_sim.results.pairing import Pair, file_names, paired
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report
from aircomp_sim.results.summary import (
    AIR_TIME_FORMAT,
    Row,
    air_slots,
    decibels,
    fixed,
    naming_columns,
    series_of,
    summarise,
)


def _standing(difference: float, interval: float) -> str:
    if np.isnan(interval):
        return "-"
    if not abs(difference) > max(interval, 0.005):  # the last digit shown
        return "not told apart"
    return "behind" if difference > 0 else "ahead"


def _row(pair: Pair) -> Row:
    """Over the blocks that both have, and for each stream."""
    own, other = pair
    blocks = min(each.reader.blocks_run(each.point) for each in pair)
    series = (series_of(each.reader, each.point, each.name, blocks) for each in pair)
    difference, interval = difference_db(*series)
    ours, theirs = (each.reader.points[each.point]["streams"] for each in pair)
    difference -= float(decibels(ours / theirs))
    row = {"point": own.point, **own.reader.coordinates(own.point), "receiver": own.name}
    row |= {"difference_db": difference, "interval_db": interval}
    row |= {"standing": _standing(difference, interval)}
    return row | {"against_point": other.point, "blocks": blocks}


def _rows(readers: Sequence[ResultsReader], pairs: Sequence[Pair]) -> list[Row]:
    """With several files, a row names its own, and has a value for each key that any sweeps."""
    if len(readers) == 1:
        return list(map(_row, pairs))
    names = dict(zip(readers, file_names(readers), strict=True))
    rows = []
    keys = [key for each in readers for key in each.sweep]
    for pair in pairs:
        stated = pair[0].reader.stated(pair[0].point)
        place = {"file": names[pair[0].reader], "point": pair[0].point}
        rows.append(place | {key: stated.get(key) for key in keys} | _row(pair))
    return rows


def compare(readers: Sequence[ResultsReader], against: str, prefers_own: bool = False) -> list[Row]:
    """One row for each pair; see `paired`."""
    pairs, notes = paired(readers, against, prefers_own)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)
    return _rows(readers, pairs)


@held()
def report(readers: Sequence[ResultsReader], against: str) -> Report:
    """The comparison as a table, with what its numbers rest on."""
    pairs, notes = paired(readers, against)
    rows = _rows(readers, pairs)
    summaries = {each: summarise(each) for each in readers}
    at = {(each, r["point"], r["receiver"]): r for each in readers for r in summaries[each]}
    ours, theirs = (
        [at[p.reader, p.point, p.name] for p in side] for side in zip(*pairs, strict=True)
    )
    against = against if "=" in against else pairs[0][1].name

    keys = dict.fromkeys(key for each in readers for key in each.sweep)
    columns = naming_columns([own | row for own, row in zip(ours, rows, strict=True)], keys)
    if len(readers) > 1:
        columns = {"file": [row["file"] for row in rows], **columns}
    columns["difference"] = fixed(rows, "difference_db", "+z.2f")
    columns["+-95%"] = fixed(rows, "interval_db")
    columns["standing"] = [row["standing"] for row in rows]
    if any(a["blocks"] != b["blocks"] for a, b in zip(ours, theirs, strict=True)):
        columns["blocks in common"] = [row["blocks"] for row in rows]
    if any(each.references for each in readers):
        columns["air time"] = [format(air_slots(row), AIR_TIME_FORMAT) for row in ours]
    rates = ([row["aggregations_per_second"] for row in side] for side in (ours, theirs))
    ratios = [f"{own / other:.1%}" if other else "-" for own, other in zip(*rates, strict=True)]
    if set(ratios) != {"100.0%"}:
        columns[f"rate against {against}"] = ratios
    notes += dict.fromkeys(note for each in readers for note in advice(each, summaries[each]))
    whose = f"at {against}" if "=" in against else f"of {against}"
    whose += f" in {pairs[0][1].reader.label}" * (len(readers) > 1 and "=" not in against)
    heading = f"Empirical MSE in dB, minus that {whose}; +-95% is the paired interval."
    return Report(heading, columns, notes)
