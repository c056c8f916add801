"""Does the simulation agree with the formula?"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import clipping, layout, statistics
from aircomp_sim.results.advice import advice
from aircomp_sim.results.labelled import as_frame
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report
from aircomp_sim.results.summary import (
    REFERENCE,
    Row,
    common_columns,
    fixed,
    is_reference,
    summarise,
)

FALSE_ALARM_RATE = 1e-4
HEADING = "MSE per stream (MSE / L) in dB; +-95% is the interval of the mean over fading."
_UNTESTED = ("approximate", "no data", REFERENCE)
_NO_FAULT = ("agrees", *_UNTESTED)


@dataclass(frozen=True)
class Validation:
    """The verdict on a results file. It is true if it passed, and prints as a table.

    Attributes:
        passed: Whether some row had data and none disagrees. A reference, or a row whose
            formula is only approximate, is not tested and neither agrees nor disagrees. So
            check `tested_rows` too.
        false_alarm_rate: The chance that a correct run fails, over all its rows together.
        rows: Those of `Results.summary`, with `z`, `p_value` and `verdict`.
        notes: Likely causes of surprising numbers.
    """

    passed: bool
    false_alarm_rate: float
    rows: list[Row] = field(repr=False)
    notes: list[str] = field(repr=False)
    _sweep_keys: tuple[str, ...] = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def tested_rows(self) -> int:
        """The number of rows that were tested. If it is zero, `passed` proves nothing."""
        return sum(row["verdict"] not in _UNTESTED for row in self.rows)

    def _report(self) -> Report:
        verdicts = [row["verdict"] for row in self.rows]
        columns = common_columns(self.rows, self._sweep_keys)
        columns |= {"z": fixed(self.rows, "z", "+.2f"), "verdict": verdicts}
        rough = verdicts.count("approximate")
        agreed = verdicts.count("agrees")
        tested = self.tested_rows
        conclusion = "FAIL: no slot carried data, so there is nothing to test; see the note above."
        if tested:
            conclusion = (
                f"{'PASS' if self.passed else 'FAIL'}: simulation and formula agree in {agreed} of "
                f"{tested} rows with data{' and an exact formula' * bool(rough)} "
                f"(false-alarm rate {self.false_alarm_rate:g})."
            )
        elif rough:
            conclusion = "NOT TESTED: no row has an exact formula; see the note above."
        return Report(HEADING, columns, self.notes, conclusion)

    def __str__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`."""
        return as_frame(self.rows)

    def to_json(self) -> str:
        """The attributes as strict JSON, with null for NaN."""

        def strict(value: Any) -> Any:
            if isinstance(value, float) and not np.isfinite(value):
                return None if np.isnan(value) else str(value)
            return value

        rows = [{key: strict(value) for key, value in row.items()} for row in self.rows]
        top = {name: getattr(self, name) for name in ("passed", "tested_rows", "false_alarm_rate")}
        return json.dumps({**top, "rows": rows, "notes": self.notes}, indent=2)


def _matches_slots(reader: ResultsReader, row: Row, means: Mapping[str, Any]) -> bool:
    """Whether the block means are those of the stored squared errors."""
    slots = means["data_slots"]
    filled = means["filled_slots"]
    totals, counts, padded = np.zeros((3, len(slots)))
    path = layout.receiver_path(row["point"], row["receiver"], "squared_error")
    for box, values in reader.pieces(path, len(slots)):
        totals[box[0]] += np.nansum(values, 1)
        counts[box[0]] += (~np.isnan(values)).sum(1)
        for block in np.flatnonzero((filled < slots)[box[0]]):  # its last slot counts for less
            if len(errors := values[block, ~np.isnan(values[block])]):
                padded[box[0].start + block] = errors[-1]
    stated = means["mse_empirical"] * filled + padded * (slots - filled)
    same = np.allclose(totals[slots > 0], stated[slots > 0], rtol=1e-9, atol=0)
    return bool(same and (counts == slots).all())


def _agreement(reader: ResultsReader, row: Row, means: Mapping[str, Any]) -> tuple[float, float]:
    """Returns z and the p-value."""
    if reader.has(layout.receiver_path(row["point"], row["receiver"], "clipping_error")):
        return clipping.agreement(reader, row["point"], row["receiver"], means)
    names = ("mse_empirical", "mse_analytic", "mse_variance", "mse_third_cumulant")
    return statistics.agreement(*(means[name][means["data_slots"] > 0] for name in names))


@held()
def validate(reader: ResultsReader, false_alarm_rate: float = FALSE_ALARM_RATE) -> Validation:
    """Tests every row. The rate is shared out equally, which holds however the rows depend."""
    if not 0 < false_alarm_rate < 1:
        raise InputError(f"false_alarm_rate = {false_alarm_rate}: must be between 0 and 1")
    rows = summarise(reader)
    tested = sum(row["data_slots"] > 0 for row in rows)
    for row in rows:
        if is_reference(row):
            row.update(z=np.nan, p_value=np.nan, verdict=REFERENCE)
            continue
        means = reader.row(row["point"], row["receiver"])
        z = np.nan
        p_value = np.nan
        verdict = "approximate" if row["data_slots"] else "no data"
        if row["data_slots"] and row["formula"] == "exact":
            with np.errstate(all="ignore"):
                z, p_value = _agreement(reader, row, means)
            verdict = "agrees" if p_value >= false_alarm_rate / tested else "disagrees"
        if verdict != "disagrees" and not _matches_slots(reader, row, means):
            verdict = "inconsistent"
        row.update(z=z, p_value=p_value, verdict=verdict)
    passed = tested > 0 and all(row["verdict"] in _NO_FAULT for row in rows)
    return Validation(passed, false_alarm_rate, rows, advice(reader, rows), tuple(reader.sweep))
