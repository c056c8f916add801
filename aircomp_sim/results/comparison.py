"""The paired comparison of receivers, behind `Results.compare` and `aircomp-sim compare`.

Receivers see the same channels, so their MSEs are compared block by block. `pairing` decides what
is compared with which baseline, and `intervals` gives the difference its confidence interval.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from aircomp_sim.core.errors import InputWarning
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results.advice import collect_notes
from aircomp_sim.results.intervals import difference_db
from aircomp_sim.results.pairing import Pair, RowLocation, file_names, find_pairs
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report
from aircomp_sim.results.summary import (
    AIR_TIME_FORMAT,
    MIN_VISIBLE_DB,
    Row,
    air_slots,
    block_series,
    decibels,
    format_column,
    label_columns,
    summarise,
)


def _standing(gap_db: float, interval_db: float) -> str:
    """Returns the value of the column `standing`, for an MSE `gap_db` above the baseline's."""
    if np.isnan(interval_db):
        return "-"
    if not abs(gap_db) > max(interval_db, MIN_VISIBLE_DB):
        return "not told apart"
    return "behind" if gap_db > 0 else "ahead"


def _compare_pair(pair: Pair) -> Row:
    """Returns the row for one pair. It compares the MSE per stream on the blocks that both have."""
    candidate, baseline = pair
    blocks = min(each.reader.blocks_run(each.point) for each in pair)
    series = (block_series(each.reader, each.point, each.name, blocks) for each in pair)
    gap_db, interval_db = difference_db(*series)
    streams, baseline_streams = (each.reader.points[each.point]["streams"] for each in pair)
    gap_db -= float(decibels(streams / baseline_streams))
    return {
        "point": candidate.point,
        **candidate.reader.coordinates(candidate.point),
        "receiver": candidate.name,
        "difference_db": gap_db,
        "interval_db": interval_db,
        "standing": _standing(gap_db, interval_db),
        "against_point": baseline.point,
        "blocks": blocks,
    }


def _compare_pairs(readers: Sequence[ResultsReader], pairs: Sequence[Pair]) -> list[Row]:
    """Returns a row for each pair.

    With several files, a row also names its file, and has a value for each key that any one sweeps.
    """
    if len(readers) == 1:
        return list(map(_compare_pair, pairs))
    names = dict(zip(readers, file_names(readers), strict=True))
    swept_keys = [key for reader in readers for key in reader.sweep]
    rows = []
    for pair in pairs:
        candidate, _ = pair
        values = candidate.reader.scenario_values(candidate.point)
        labels = {"file": names[candidate.reader], "point": candidate.point}
        rows.append(labels | {key: values.get(key) for key in swept_keys} | _compare_pair(pair))
    return rows


def compare(readers: Sequence[ResultsReader], against: str, prefers_own: bool = False) -> list[Row]:
    """Returns a row for each pair that `find_pairs` makes, and issues its notes as warnings."""
    pairs, notes = find_pairs(readers, against, prefers_own)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)
    return _compare_pairs(readers, pairs)


def _heading(against: str, baseline: RowLocation, has_several_files: bool) -> str:
    """Returns the line above the table, which names the baseline."""
    if "=" in against:
        which = f"at {against}"
    elif has_several_files:
        which = f"of {against} in {baseline.reader.label}"
    else:
        which = f"of {against}"
    return f"Empirical MSE in dB, minus that {which}; +-95% is the paired interval."


@defer_signals()
def report(readers: Sequence[ResultsReader], against: str) -> Report:
    """Returns the comparison as a printable table, with the notes on all of the files."""
    pairs, notes = find_pairs(readers, against)
    rows = _compare_pairs(readers, pairs)
    summaries = {reader: summarise(reader) for reader in readers}
    summary_rows = {
        RowLocation(reader, row["point"], row["receiver"]): row
        for reader in readers
        for row in summaries[reader]
    }
    candidates = [summary_rows[candidate] for candidate, _ in pairs]
    baselines = [summary_rows[baseline] for _, baseline in pairs]
    _, first_baseline = pairs[0]
    if "=" not in against:
        against = first_baseline.name  # as the file spells it

    swept_keys = dict.fromkeys(key for reader in readers for key in reader.sweep)
    merged_rows = [summary | row for summary, row in zip(candidates, rows, strict=True)]
    columns = label_columns(merged_rows, swept_keys)
    if len(readers) > 1:
        columns = {"file": [row["file"] for row in rows], **columns}
    columns["difference"] = format_column(rows, "difference_db", "+z.2f")
    columns["+-95%"] = format_column(rows, "interval_db")
    columns["standing"] = [row["standing"] for row in rows]
    if any(a["blocks"] != b["blocks"] for a, b in zip(candidates, baselines, strict=True)):
        columns["blocks in common"] = [row["blocks"] for row in rows]
    if any(reader.references for reader in readers):
        columns["air time"] = [format(air_slots(row), AIR_TIME_FORMAT) for row in candidates]
    rate_ratios = []
    for candidate, baseline in zip(candidates, baselines, strict=True):
        rate = candidate["aggregations_per_second"]
        baseline_rate = baseline["aggregations_per_second"]
        rate_ratios.append(f"{rate / baseline_rate:.1%}" if baseline_rate else "-")
    if set(rate_ratios) != {"100.0%"}:
        columns[f"rate against {against}"] = rate_ratios
    notes += dict.fromkeys(
        note for reader in readers for note in collect_notes(reader, summaries[reader])
    )
    return Report(_heading(against, first_baseline, len(readers) > 1), columns, notes)
