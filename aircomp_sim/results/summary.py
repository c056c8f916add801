"""One row of figures for each sweep point, and each receiver or reference."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.hardware.consumption import PARTS
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import intervals, layout
from aircomp_sim.results.intervals import Series
from aircomp_sim.results.reader import Points, Receivers, ResultsReader, dataset_in

Row = dict[str, Any]

REFERENCE = "reference"
"""Stands as the formula, and as the verdict, in a reference's row."""

AIR_TIME_FORMAT = ".5g"


def decibels(value: Any) -> Any:
    """10 log10, without complaint about zero or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(value)


def series_of(reader: ResultsReader, point: int, name: str, blocks: int | None = None) -> Series:
    """One receiver's blocks at one point, or the first so many. A reference's all count alike."""
    about = reader.points[point]
    row = {key: array[:blocks] for key, array in reader.row(point, name).items()}
    mse = row["mse_analytic"]
    if name in reader.references:
        row |= {"mse_empirical": mse, "filled_slots": np.ones(len(mse))}
    return Series.of(row, about["correlation_blocks"], min(about["distinct_blocks"], len(mse)))


def is_reference(row: Row) -> bool:
    return bool(row["formula"] == REFERENCE)


def _busy(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> tuple[int, slice]:
    """The number of slots, and the blocks, until the run or a data file's last sample."""
    length = about["slots_per_block"]
    slots = arrays["data_slots"]
    if "data_unit" not in about or not slots.any():
        return len(slots) * length, slice(None)
    last = int(np.flatnonzero(slots)[-1])
    in_last = sum(int(arrays[f"{kind}_slots"][last]) for kind in ("data", "pilot", "outage"))
    return last * length + in_last, slice(last + 1)


def _consumption(
    file: Any, group: Any, point: int, arrays: Mapping[str, Any], symbols_per_second: float
) -> Row:
    """The receiver's watts, and the devices' mean power in the slots of data and of pilots."""
    split = {f"{part}_watts": float(group.attrs[f"{part}_watts"]) for part in PARTS}
    watts = sum(split.values())
    data = arrays["data_slots"]
    pilots = arrays["pilot_slots"].sum()
    designed = hdf5.read(dataset_in(group, "transmit_power"), slice(len(data)))
    budget = hdf5.read(dataset_in(file[layout.point_path(point)], "power")).mean()
    return {
        "receiver_watts": watts,
        **split,
        "joules_per_symbol": watts / symbols_per_second if symbols_per_second else np.nan,
        "transmit_power": intervals.weighted_mean(
            np.append(designed, budget), np.append(data, pilots)
        ),
    }


def _row(reader: ResultsReader, file: Any, point: int, name: str) -> Row:
    about = reader.points[point]
    blocks = reader.blocks_run(point)
    arrays = reader.row(point, name)
    group = file[layout.receiver_path(point, name)]
    slots = arrays["data_slots"]
    filled = arrays["filled_slots"]
    total, used = _busy(about, arrays)
    kinds = ("empirical", "analytic", "expected")
    means = {kind: intervals.weighted_mean(arrays[f"mse_{kind}"], filled) for kind in kinds}
    series = series_of(reader, point, name)
    per_second = about.get("subcarriers", 1) / about["slot_seconds"]

    def count(flag: str) -> int:
        return int(np.count_nonzero(hdf5.read(dataset_in(group, flag), slice(blocks))))

    row = {
        "scenario": reader.name,
        "point": point,
        **reader.coordinates(point),
        "receiver": name,
        "type": group.attrs["type"],
        "solver": group.attrs["solver"],
        "streams": about["streams"],
        "blocks": blocks,
        "data_slots": int(slots.sum()),
        **{f"mse_{kind}": mean for kind, mean in means.items()},
        **{
            f"{kind}_per_stream_db": float(decibels(m / about["streams"]))
            for kind, m in means.items()
        },
        "interval_db": series.interval_db,
        "data_share": float(slots.sum() / total),
        "pilot_share": float(arrays["pilot_slots"][used].sum() / total),
        "outage_share": float(arrays["outage_slots"][used].sum() / total),
        "aggregations_per_second": float(filled.sum() / total * per_second),
        "rf_chains": int(group.attrs["rf_chains"]),
        "tunable_components": int(group.attrs["tunable_components"]),
        "unconverged_blocks": blocks - count("converged"),
        "norm_limited_blocks": count("norm_limited") if "norm_limited" in group else 0,
        "median_per_stream_db": float(decibels(series.median / about["streams"])),
        "formula": group.attrs.get("formula", "exact"),
    }
    if "transmit_power" in group:
        row |= _consumption(
            file, group, point, arrays, row["aggregations_per_second"] * about["streams"]
        )
        if reader.value(point, "system.power_dbm") is not None:
            # A matched antenna radiates a quarter of the source's power, which is in mW here.
            row["radiated_power_dbm"] = float(decibels(row["transmit_power"] / 4))
    if "peak_power" in group:
        peaks = hdf5.read(dataset_in(group, "peak_power"), slice(blocks))
        budgets = hdf5.read(dataset_in(file[layout.point_path(point)], "power"))
        row["peak_power_db"] = float(decibels((peaks / budgets).max(1).mean()))
    if "data_unit" in about:
        row["data_rmse"] = about["data_unit"] * (means["empirical"] / about["streams"]) ** 0.5
    return row | {"air_slots": air_slots(row)} if reader.references else row


def air_slots(row: Row) -> float:
    """Returns the slots that one mean takes, with its share of the pilots."""
    if "air_slots" in row:
        return float(row["air_slots"])
    return 1 + row["pilot_share"] / row["data_share"] if row["data_share"] else np.nan


def _reference_row(reader: ResultsReader, file: Any, point: int, name: str) -> Row:
    """With a receiver's columns, and NaN in those that mean nothing here."""
    about = reader.points[point]
    group = file[layout.reference_path(point, name)]
    row = _row(reader, file, point, reader.receivers[0])
    series = series_of(reader, point, name)
    shared = ("scenario", "point", *reader.sweep, "streams", "blocks")
    slots = float(group.attrs["air_slots"])
    return {key: value if key in shared else np.nan for key, value in row.items()} | {
        "receiver": name,
        "type": group.attrs["type"],
        "solver": "",
        "formula": REFERENCE,
        "mse_analytic": series.mean,
        "analytic_per_stream_db": float(decibels(series.mean / about["streams"])),
        "interval_db": series.interval_db,
        "median_per_stream_db": float(decibels(series.median / about["streams"])),
        "air_slots": slots,
        "aggregations_per_second": about.get("subcarriers", 1) / about["slot_seconds"] / slots,
        "rf_chains": int(about["ap_antennas"]),
        "data_share": 1.0,
        **dict.fromkeys(("pilot_share", "outage_share"), 0.0),
        **dict.fromkeys(("data_slots", "tunable_components"), 0),
        **dict.fromkeys(("unconverged_blocks", "norm_limited_blocks"), 0),
    }


@held()
def summarise(reader: ResultsReader, point: Points = None, receiver: Receivers = None) -> list[Row]:
    """The rows of some points and receivers, or of all."""
    points = reader.chosen_points(point)
    names = reader.chosen_receivers(receiver)
    makers = {name: _reference_row if name in reader.references else _row for name in names}
    with reader.open() as file:
        return [makers[name](reader, file, index, name) for index in points for name in names]


def is_carried_by_few(row: Row) -> bool:
    """Whether the mean is over twice the median block's MSE."""
    return bool(row["empirical_per_stream_db"] - row["median_per_stream_db"] > decibels(2))


def short_names(keys: Iterable[str]) -> dict[str, str]:
    """Each swept key's last part, or the whole key where that is not unique."""
    last = {key: key.rpartition(".")[2] for key in keys}
    return {
        key: name if list(last.values()).count(name) == 1 else key for key, name in last.items()
    }


def fixed(rows: Sequence[Row], key: str, style: str = ".2f") -> list[str]:
    """A column in one number format, with a dash for NaN."""
    return ["-" if np.isnan(row[key]) else format(row[key], style) for row in rows]


def naming_columns(rows: Sequence[Row], keys: Iterable[str]) -> dict[str, Sequence[Any]]:
    """The point, its swept values, the receiver, and its type if the name does not say it."""
    names = {"point": "point", **short_names(keys), "receiver": "receiver"}
    if any(row["type"] != row["receiver"] for row in rows):
        names["type"] = "runs as"
    return {name: [row[key] for row in rows] for key, name in names.items()}


def common_columns(rows: Sequence[Row], keys: Iterable[str]) -> dict[str, Sequence[Any]]:
    """The columns that `info` and `validate` both show."""
    columns = naming_columns(rows, keys)
    columns["empirical"] = fixed(rows, "empirical_per_stream_db")
    columns["+-95%"] = fixed(rows, "interval_db")
    if any(map(is_carried_by_few, rows)):
        columns["median"] = fixed(rows, "median_per_stream_db")
    columns["analytic"] = fixed(rows, "analytic_per_stream_db")
    if any(
        abs(row["expected_per_stream_db"] - row["analytic_per_stream_db"]) > 0.005 for row in rows
    ):
        columns["expected"] = fixed(rows, "expected_per_stream_db")
    if all("data_rmse" in row for row in rows):
        columns["RMS error"] = fixed(rows, "data_rmse", ".3g")
    if any(row.get("peak_power_db", 0) > 0.005 for row in rows):
        columns["peak dB"] = fixed(rows, "peak_power_db", "+.1f")
    if all("receiver_watts" in row for row in rows):
        columns["watts"] = fixed(rows, "receiver_watts", ".3g")
    if any(map(is_reference, rows)):
        columns["air time"] = fixed(rows, "air_slots", AIR_TIME_FORMAT)
    if any(row["pilot_share"] for row in rows):
        columns["pilots"] = fixed(rows, "pilot_share", ".1%")
    if any(row["outage_share"] for row in rows):
        columns["outages"] = fixed(rows, "outage_share", ".1%")
    if any(row["data_share"] < 1 for row in rows):
        columns["aggregations/s"] = fixed(rows, "aggregations_per_second", ".0f")
    return columns
