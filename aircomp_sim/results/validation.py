"""Validation: tests for each row of a results file whether the empirical and analytic MSE agree.

The test itself is in `statistics`, and in `clipping` for a link with ADCs or power amplifiers.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results import clipping, layout, statistics
from aircomp_sim.results.advice import collect_notes
from aircomp_sim.results.labelled import to_data_frame
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import Report
from aircomp_sim.results.summary import (
    REFERENCE,
    Row,
    common_columns,
    format_column,
    is_reference,
    summarise,
)

FALSE_ALARM_RATE = 1e-4
HEADING = "MSE per stream (MSE / L) in dB; +-95% is the interval of the mean over fading."
_UNTESTED_VERDICTS = ("approximate", "no data", REFERENCE)
_PASSING_VERDICTS = ("agrees", *_UNTESTED_VERDICTS)


@dataclass(frozen=True)
class Validation:
    """The outcome of `Results.validate`. It is true if it passed, and it prints as a table.

    Each row has one of these verdicts:

    | Verdict | Meaning |
    | --- | --- |
    | `agrees`, `disagrees` | The result of testing the empirical against the analytic MSE |
    | `inconsistent` | The stored block means do not match the stored squared errors |
    | `approximate` | Not tested, because the analytic MSE is only approximate |
    | `reference` | Not tested, because a reference is not simulated |
    | `no data` | Not tested, because no slot carried data |

    Attributes:
        passed: True if some row has data, and no row disagrees or is inconsistent. That can hold
            although no row was tested, so check `tested_rows` too.
        false_alarm_rate: The largest probability that a correct run fails, over all rows together.
        rows: The rows of `Results.summary`, with the further columns `z` (the z-score), `p_value`
            and `verdict`.
        notes: The likely causes of unexpected numbers, and their remedies.

    Examples:
        >>> import aircomp_sim as ac
        >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
        >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
        >>> validation = ac.simulate(scenario, workers=1).validate()
        >>> bool(validation), validation.rows[0]["verdict"]
        (True, 'agrees')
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
        """The number of rows that were tested. If it is zero, `passed` proves nothing.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> results.validate().tested_rows
            1
        """
        return sum(row["verdict"] not in _UNTESTED_VERDICTS for row in self.rows)

    def _conclusion(self, verdicts: list[str]) -> str:
        """Returns the line below the table, which starts with PASS, FAIL or NOT TESTED."""
        has_approximate_rows = "approximate" in verdicts
        if self.tested_rows:
            outcome = "PASS" if self.passed else "FAIL"
            condition = "data and an exact formula" if has_approximate_rows else "data"
            return (
                f"{outcome}: simulation and formula agree in {verdicts.count('agrees')} of "
                f"{self.tested_rows} rows with {condition} "
                f"(false-alarm rate {self.false_alarm_rate:g})."
            )
        if has_approximate_rows:
            return "NOT TESTED: no row has an exact formula; see the note above."
        return "FAIL: no slot carried data, so there is nothing to test; see the note above."

    def _report(self) -> Report:
        verdicts = [row["verdict"] for row in self.rows]
        columns = common_columns(self.rows, self._sweep_keys)
        columns |= {"z": format_column(self.rows, "z", "+.2f"), "verdict": verdicts}
        return Report(HEADING, columns, self.notes, self._conclusion(verdicts))

    def __str__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()

    def to_pandas(self) -> Any:
        """Returns `rows` as a `pandas.DataFrame`.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> results.validate().to_pandas()["verdict"].tolist()
            ['agrees']
        """
        return to_data_frame(self.rows)

    def to_json(self) -> str:
        """Returns the attributes and `tested_rows` as standard JSON text.

        NaN becomes `null`, and an infinite number becomes the text "inf" or "-inf".

        Examples:
            >>> import json
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> list(json.loads(results.validate().to_json()))
            ['passed', 'tested_rows', 'false_alarm_rate', 'rows', 'notes']
        """

        def to_json_value(value: Any) -> Any:
            if isinstance(value, float) and not np.isfinite(value):
                return None if np.isnan(value) else str(value)
            return value

        document = {
            "passed": self.passed,
            "tested_rows": self.tested_rows,
            "false_alarm_rate": self.false_alarm_rate,
            "rows": [{key: to_json_value(v) for key, v in row.items()} for row in self.rows],
            "notes": self.notes,
        }
        return json.dumps(document, indent=2)


def _is_consistent(reader: ResultsReader, row: Row, arrays: Mapping[str, Any]) -> bool:
    """Tells whether a row's per-block `arrays` match the squared errors stored for each slot."""
    data_slots = arrays["data_slots"]
    filled_slots = arrays["filled_slots"]
    # If padding fills part of a block's last data slot, that slot counts for less in the mean.
    has_padding = filled_slots < data_slots
    totals, counts, padded_slot_errors = np.zeros((3, len(data_slots)))
    path = layout.receiver_path(row["point"], row["receiver"], "squared_error")
    for index, values in reader.read_in_parts(path, len(data_slots)):
        blocks = index[0]
        totals[blocks] += np.nansum(values, 1)
        counts[blocks] += (~np.isnan(values)).sum(1)
        for offset in np.flatnonzero(has_padding[blocks]):
            errors = values[offset, ~np.isnan(values[offset])]
            if len(errors):
                padded_slot_errors[blocks.start + offset] = errors[-1]
    padding = data_slots - filled_slots
    implied_totals = arrays["mse_empirical"] * filled_slots + padded_slot_errors * padding
    has_data = data_slots > 0
    totals_match = np.allclose(totals[has_data], implied_totals[has_data], rtol=1e-9, atol=0)
    return bool(totals_match and (counts == data_slots).all())


def _agreement(reader: ResultsReader, row: Row, arrays: Mapping[str, Any]) -> tuple[float, float]:
    """Returns the z-score and the p-value of a row, from the test that suits its link."""
    if reader.has(layout.receiver_path(row["point"], row["receiver"], "clipping_error")):
        return clipping.agreement(reader, row["point"], row["receiver"], arrays)
    names = ("mse_empirical", "mse_analytic", "mse_variance", "mse_third_cumulant")
    has_data = arrays["data_slots"] > 0
    return statistics.agreement(*(arrays[name][has_data] for name in names))


@defer_signals()
def validate(reader: ResultsReader, false_alarm_rate: float = FALSE_ALARM_RATE) -> Validation:
    """Tests every row of a results file.

    The false-alarm rate is divided equally among the rows with data (the Bonferroni correction),
    which is valid however the rows depend on each other.
    """
    if not 0 < false_alarm_rate < 1:
        raise InputError(f"false_alarm_rate = {false_alarm_rate}: must be between 0 and 1")
    rows = summarise(reader)
    rows_with_data = sum(row["data_slots"] > 0 for row in rows)
    for row in rows:
        if is_reference(row):
            row.update(z=np.nan, p_value=np.nan, verdict=REFERENCE)
            continue
        arrays = reader.block_arrays(row["point"], row["receiver"])
        z = np.nan
        p_value = np.nan
        verdict = "approximate" if row["data_slots"] else "no data"
        if row["data_slots"] and row["formula"] == "exact":
            with np.errstate(all="ignore"):
                z, p_value = _agreement(reader, row, arrays)
            verdict = "agrees" if p_value >= false_alarm_rate / rows_with_data else "disagrees"
        if verdict != "disagrees" and not _is_consistent(reader, row, arrays):
            verdict = "inconsistent"
        row.update(z=z, p_value=p_value, verdict=verdict)
    passed = rows_with_data > 0 and all(row["verdict"] in _PASSING_VERDICTS for row in rows)
    notes = collect_notes(reader, rows)
    return Validation(passed, false_alarm_rate, rows, notes, tuple(reader.sweep))
