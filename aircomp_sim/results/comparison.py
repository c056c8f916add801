"""Does one receiver beat another? They share their draws, so the blocks are paired."""

from collections.abc import Sequence

import numpy as np

from aircomp_sim.core.errors import InputError, checked_choice
from aircomp_sim.host.interrupts import held
from aircomp_sim.results.advice import advice
from aircomp_sim.results.intervals import difference_db
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row, fixed, naming_columns, series_of, summarise, table
from aircomp_sim.results.validation import wrapped


def reference_in(reader: ResultsReader, against: str) -> str:
    """The receiver that `against` spells, if there are others to hold against it."""
    if len(reader.receivers) < 2:
        raise InputError(f"{reader.label} has one receiver, and so nothing to compare")
    is_exact = against in reader.receivers
    return against if is_exact else checked_choice("against", against, reader.receivers)


def compare(reader: ResultsReader, against: str) -> list[Row]:
    """One row for each point and each receiver but `against`."""
    against = reference_in(reader, against)
    rows = []
    for point in range(len(reader.points)):
        reference = series_of(reader, point, against)
        for name in reader.receivers:
            if name != against:
                difference, interval = difference_db(series_of(reader, point, name), reference)
                place = {"point": point, **reader.coordinates(point), "receiver": name}
                rows.append(place | {"difference_db": difference, "interval_db": interval})
    return rows


def _standing(row: Row) -> str:
    if np.isnan(row["interval_db"]):
        return "-"
    if not abs(row["difference_db"]) > max(row["interval_db"], 0.005):  # the last digit shown
        return "not told apart"
    return "behind" if row["difference_db"] > 0 else "ahead"


def _rate_ratios(rows: Sequence[Row], summary: Sequence[Row], against: str) -> list[str]:
    rates = {(row["point"], row["receiver"]): row["aggregations_per_second"] for row in summary}
    pairs = ((rates[row["point"], row["receiver"]], rates[row["point"], against]) for row in rows)
    return [f"{own / other:.1%}" if other else "-" for own, other in pairs]


@held()
def report(reader: ResultsReader, against: str) -> str:
    """The comparison as a table, with what its numbers rest on."""
    against = reference_in(reader, against)
    rows, summary = compare(reader, against), summarise(reader)
    columns = naming_columns([row for row in summary if row["receiver"] != against], reader.sweep)
    columns["difference"] = fixed(rows, "difference_db", "+z.2f")
    columns["+-95%"] = fixed(rows, "interval_db")
    columns["standing"] = [_standing(row) for row in rows]
    if set(rates := _rate_ratios(rows, summary, against)) != {"100.0%"}:
        columns[f"rate against {against}"] = rates
    heading = f"Empirical MSE in dB, minus that of {against}; +-95% is the paired interval."
    return "\n".join([heading, "", table(columns), *wrapped(advice(reader, summary))])
