"""The summary of a results file: one row for each sweep point and each receiver or reference.

A row is a dict from column names to values. A reference is a baseline scheme whose MSE is computed
in closed form and not simulated. The last functions here format rows as printed columns.
"""

from collections.abc import Iterable, Sequence
from math import ceil, log10
from typing import Any

import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results import consumption, intervals, layout
from aircomp_sim.results.air_time import SLOT_KINDS, ActivePeriod
from aircomp_sim.results.intervals import BlockSeries
from aircomp_sim.results.reader import Points, Receivers, ResultsReader, require_dataset

Row = dict[str, Any]

REFERENCE = "reference"
"""The value of the columns `formula` and `verdict` in a reference's row."""

AIR_TIME_FORMAT = ".5g"

MIN_VISIBLE_DB = 0.005
"""A smaller difference does not show in a table, which has two decimals."""

WHY_NO_NMSE = (
    "because the MSE of an estimate of zero is 0 or unknown. It is 0 if the mean of the data never "
    "varies, and unknown in a file from before version 0.6 with dropouts or [data]"
)
"""Completes a message that says that a row with data has NaN as its `nmse_db`."""

_SHARE_TITLES = {"pilot": "pilots", "downlink": "downlink", "outage": "outages", "sleep": "sleep"}
_WATTS_TITLES = {"receiver_watts": "watts", "device_watts": "device W", "total_watts": "total W"}


def decibels(value: Any) -> Any:
    """Returns 10 log10(value), without a warning for zero or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(value)


def block_series(
    reader: ResultsReader, point: int, name: str, blocks: int | None = None
) -> BlockSeries:
    """Returns a receiver's MSE at one point for all blocks, or only for the first `blocks`.

    For a reference, the analytic MSE takes the empirical one's place, and all blocks weigh alike.
    """
    attributes = reader.points[point]
    arrays = {key: array[:blocks] for key, array in reader.block_arrays(point, name).items()}
    mse = arrays["mse_analytic"]
    if name in reader.references:
        arrays |= {"mse_empirical": mse, "filled_slots": np.ones(len(mse))}
    distinct_blocks = min(attributes["distinct_blocks"], len(mse))
    return BlockSeries.from_arrays(arrays, attributes["correlation_blocks"], distinct_blocks)


def zero_estimate_mse(reader: ResultsReader, point: int, name: str) -> float:
    """Returns the MSE of an estimate of zero over all data slots, which the NMSE is relative to.

    It is L / K if all devices send Gaussian symbols, as they do for a reference. That also serves
    for a file without `mse_silence`. The result is NaN if the MSE is unknown or 0.
    """
    attributes = reader.points[point]
    arrays = reader.block_arrays(point, name)
    stored = intervals.weighted_mean(arrays["mse_silence"], arrays["filled_slots"])
    if not np.isnan(stored):
        return stored or np.nan
    has_dropouts = reader.value(point, "devices.dropout_probability")
    if name in reader.receivers and (has_dropouts or "data_unit" in attributes):
        return np.nan
    return float(attributes["streams"] / attributes["devices"])


def remedy_for_missing(column: str) -> str:
    """Returns advice on how to get an optional column, or "" for any other name."""
    if column in consumption.RECEIVER_COLUMNS:
        return "give its scenario the table [consumption], which may be empty"
    if column in consumption.DEVICE_COLUMNS:
        return "give its scenario system.power_dbm and the table [consumption], which may be empty"
    return "give its scenario the table [data]" if column == "data_rmse" else ""


def is_reference(row: Row) -> bool:
    """Tells whether a row belongs to a reference, and not to a simulated receiver."""
    return bool(row["formula"] == REFERENCE)


def _receiver_row(reader: ResultsReader, file: Any, point: int, name: str) -> Row:
    """Returns the row of one receiver at one sweep point."""
    attributes = reader.points[point]
    streams = attributes["streams"]
    blocks = reader.blocks_run(point)
    arrays = reader.block_arrays(point, name)
    group = file[layout.receiver_path(point, name)]
    data_slots = arrays["data_slots"]
    filled_slots = arrays["filled_slots"]
    period = ActivePeriod.read(reader, point, name)
    kinds = ("empirical", "analytic", "expected")
    mses = {kind: intervals.weighted_mean(arrays[f"mse_{kind}"], filled_slots) for kind in kinds}
    series = block_series(reader, point, name)
    rate = float(filled_slots.sum() / period.total_slots * reader.peak_rate(point))

    def count_blocks(flag: str) -> int:
        return int(np.count_nonzero(hdf5.read(require_dataset(group, flag), slice(blocks))))

    row = {
        "scenario": reader.name,
        "point": point,
        **reader.coordinates(point),
        "receiver": name,
        "type": group.attrs["type"],
        "solver": group.attrs["solver"],
        "streams": streams,
        "blocks": blocks,
        "data_slots": int(data_slots.sum()),
        **{f"mse_{kind}": mse for kind, mse in mses.items()},
        **{f"{kind}_per_stream_db": float(decibels(mse / streams)) for kind, mse in mses.items()},
        "interval_db": series.interval_db,
        **{f"{kind}_share": period.share(kind) for kind in SLOT_KINDS},
        "aggregations_per_second": rate,
        "rf_chains": int(group.attrs["rf_chains"]),
        "tunable_components": int(group.attrs["tunable_components"]),
        "unconverged_blocks": blocks - count_blocks("converged"),
        "norm_limited_blocks": count_blocks("norm_limited") if "norm_limited" in group else 0,
        "median_per_stream_db": float(decibels(series.median / streams)),
        "formula": group.attrs.get("formula", "exact"),
        "nmse_db": float(decibels(mses["empirical"] / zero_estimate_mse(reader, point, name))),
    }
    row |= consumption.consumption_columns(reader, file, point, name, period, rate)
    if "peak_power" in group:
        peaks = hdf5.read(require_dataset(group, "peak_power"), slice(blocks))
        budgets = hdf5.read(require_dataset(file[layout.point_path(point)], "power"))
        row["peak_power_db"] = float(decibels((peaks / budgets).max(1).mean()))
    if "data_unit" in attributes:
        row["data_rmse"] = attributes["data_unit"] * (mses["empirical"] / streams) ** 0.5
    if reader.references:
        row["air_slots"] = air_slots(row)
    return row | consumption.override_columns(reader, point)


def air_slots(row: Row) -> float:
    """Returns the air time of one aggregation in slots, with the pilots and the downlink."""
    if "air_slots" in row:
        return float(row["air_slots"])
    overhead_share = row["pilot_share"] + row["downlink_share"]
    return 1 + overhead_share / row["data_share"] if row["data_share"] else np.nan


def _reference_row(reader: ResultsReader, file: Any, point: int, name: str) -> Row:
    """Returns a reference's row. It has a receiver's columns, with NaN where they do not apply."""
    attributes = reader.points[point]
    group = file[layout.reference_path(point, name)]
    template = _receiver_row(reader, file, point, reader.receivers[0])
    series = block_series(reader, point, name)
    shared = ("scenario", "point", *reader.sweep, "streams", "blocks")
    slots = float(group.attrs["air_slots"])
    peak_rate = reader.peak_rate(point)
    return {key: value if key in shared else np.nan for key, value in template.items()} | {
        "receiver": name,
        "type": group.attrs["type"],
        "solver": "",
        "formula": REFERENCE,
        "mse_analytic": series.mean,
        "analytic_per_stream_db": float(decibels(series.mean / attributes["streams"])),
        "interval_db": series.interval_db,
        "median_per_stream_db": float(decibels(series.median / attributes["streams"])),
        "nmse_db": float(decibels(series.mean / zero_estimate_mse(reader, point, name))),
        "air_slots": slots,
        "aggregations_per_second": peak_rate / slots,
        "rf_chains": int(attributes["ap_antennas"]),
        **{f"{kind}_share": float(kind == "data") for kind in SLOT_KINDS},
        **dict.fromkeys(("data_slots", "tunable_components"), 0),
        **dict.fromkeys(("unconverged_blocks", "norm_limited_blocks"), 0),
    }


@defer_signals()
def summarise(reader: ResultsReader, point: Points = None, receiver: Receivers = None) -> list[Row]:
    """Returns the rows of the given sweep points and receivers, by default of all."""
    points = reader.select_points(point)
    names = reader.select_receivers(receiver)
    rows = []
    with reader.open() as file:
        for index in points:
            for name in names:
                make_row = _reference_row if name in reader.references else _receiver_row
                rows.append(make_row(reader, file, index, name))
    return rows


def has_skewed_mse(row: Row) -> bool:
    """Tells whether the mean MSE is over twice the median, so that a few blocks dominate it."""
    return bool(row["empirical_per_stream_db"] - row["median_per_stream_db"] > decibels(2))


def short_names(keys: Iterable[str]) -> dict[str, str]:
    """Maps each swept key to its last part, or to the whole key if that part is not unique."""
    last = {key: key.rpartition(".")[2] for key in keys}
    return {
        key: name if list(last.values()).count(name) == 1 else key for key, name in last.items()
    }


def format_column(rows: Sequence[Row], key: str, number_format: str = ".2f") -> list[str]:
    """Returns one column of numbers as text, with a dash for NaN."""
    return ["-" if np.isnan(row[key]) else format(row[key], number_format) for row in rows]


def _format_shares(rows: Sequence[Row], key: str) -> list[str]:
    """Returns shares as percentages, with enough decimals to tell each from 0% and from 100%."""
    margins = (min(row[key], 1 - row[key]) for row in rows)
    smallest = min((margin for margin in margins if margin > 0), default=1.0)
    return format_column(rows, key, f".{max(ceil(-log10(smallest)) - 1, 1)}%")


def label_columns(rows: Sequence[Row], swept_keys: Iterable[str]) -> dict[str, Sequence[Any]]:
    """Returns the columns that identify each row, by their titles.

    They are the point, its swept values, the receiver, and its type if some name differs from it.
    """
    titles = {"point": "point", **short_names(swept_keys), "receiver": "receiver"}
    if any(row["type"] != row["receiver"] for row in rows):
        titles["type"] = "runs as"
    return {title: [row[key] for row in rows] for key, title in titles.items()}


def common_columns(rows: Sequence[Row], swept_keys: Iterable[str]) -> dict[str, Sequence[Any]]:
    """Returns the columns that `info` and `validate` both show, less any that would say nothing."""
    columns = label_columns(rows, swept_keys)
    columns["empirical"] = format_column(rows, "empirical_per_stream_db")
    columns["+-95%"] = format_column(rows, "interval_db")
    if any(map(has_skewed_mse, rows)):
        columns["median"] = format_column(rows, "median_per_stream_db")
    columns["analytic"] = format_column(rows, "analytic_per_stream_db")
    gaps_db = (row["expected_per_stream_db"] - row["analytic_per_stream_db"] for row in rows)
    if any(abs(gap_db) > MIN_VISIBLE_DB for gap_db in gaps_db):
        columns["expected"] = format_column(rows, "expected_per_stream_db")
    if all("data_rmse" in row for row in rows):
        columns["RMS error"] = format_column(rows, "data_rmse", ".3g")
    if any(row.get("peak_power_db", 0) > MIN_VISIBLE_DB for row in rows):
        columns["peak dB"] = format_column(rows, "peak_power_db", "+.1f")
    for key, title in _WATTS_TITLES.items():
        if all(key in row for row in rows):
            columns[title] = format_column(rows, key, ".3g")
    if any(map(is_reference, rows)):
        columns["air time"] = format_column(rows, "air_slots", AIR_TIME_FORMAT)
    for kind, title in _SHARE_TITLES.items():
        if any(row[f"{kind}_share"] for row in rows):
            columns[title] = _format_shares(rows, f"{kind}_share")
    if any(row["data_share"] < 1 for row in rows):
        rates = (row["aggregations_per_second"] for row in rows)
        columns["aggregations/s"] = [format(rate, ".3g" if rate < 100 else ".0f") for rate in rates]
    return columns
