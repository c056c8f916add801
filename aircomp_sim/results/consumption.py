"""The summary's columns of power and energy, for the receiver and for the devices.

All powers are means over a receiver's `ActivePeriod`. The file's attributes give what the receiver
draws while awake, and the stored scenario gives the other figures. A reader's `overrides` replace
figures of both kinds. docs/watts.md has the equations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import hdf5
from aircomp_sim.hardware.consumption import CONSUMERS, POWER_CATEGORIES, Consumption
from aircomp_sim.results import layout
from aircomp_sim.results.air_time import ActivePeriod
from aircomp_sim.results.intervals import weighted_mean
from aircomp_sim.results.reader import ResultsReader, require_dataset

RECEIVER_COLUMNS = (
    *(f"{part}_watts" for part in ("receiver", *POWER_CATEGORIES, "controller", "sleep")),
    *("joules_per_symbol", "transmit_power"),
)
"""The columns that need [consumption]."""

DEVICE_COLUMNS = ("radiated_power_dbm", "device_watts", "total_watts", "joules_per_mean")
"""The columns that also need system.power_dbm, with which the transmit powers are in mW."""

_RADIATED_SHARE = 0.25  # of the source's power, for a matched antenna


def _figures_in_force(reader: ResultsReader, point: int) -> Consumption:
    """Returns the stored table [consumption] at a point, with the reader's overrides."""
    changes = {dotted.partition(".")[2]: value for dotted, value in reader.overrides.items()}
    return replace(reader.table(point, "consumption", Consumption), **changes)


def _sample_rate(reader: ResultsReader, point: int, figures: Consumption) -> float:
    """Returns the rate in Hz at which the ADCs and the baseband draw power."""
    attributes = reader.points[point]
    subcarriers = attributes.get("subcarriers", 0) + attributes.get("unused_subcarriers", 0)
    ofdm_bandwidth = subcarriers * attributes.get("spacing_hz", 0)
    bandwidth = ofdm_bandwidth or reader.value(point, "system.bandwidth_hz")
    return figures.sample_rate(bandwidth, attributes["slot_seconds"])


def _infer_counts(reader: ResultsReader, point: int, group: Any) -> dict[str, float]:
    """Returns the counts of `CONSUMERS` for a file from before version 0.14, from its watts."""
    stored = reader.table(point, "consumption", Consumption)
    sample_rate = _sample_rate(reader, point, stored)
    has_shifters = group.attrs["type"] == "hybrid" and group.attrs.get("part") != "varactor"
    counts = {}
    for name, consumer in CONSUMERS.items():
        if name == ("part_count" if has_shifters else "shifter_count"):
            continue
        if watts_for_one := stored.watts_for_one(consumer, sample_rate):
            counts[name] = float(group.attrs[f"{consumer.category}_watts"]) / watts_for_one
        elif getattr(_figures_in_force(reader, point), consumer.key):
            raise InputError(
                f"consumption.{consumer.key} cannot be changed from 0, because {reader.label} is "
                "from before version 0.14 and does not count that hardware. Run its scenario again"
            )
    return counts


def awake_watts(reader: ResultsReader, point: int, group: Any) -> dict[str, float]:
    """Returns what the receiver of an HDF5 group draws while awake, by the attributes' names."""
    watts = {part: float(group.attrs[f"{part}_watts"]) for part in POWER_CATEGORIES}
    if reader.overrides:
        counts = {name: float(group.attrs[name]) for name in CONSUMERS if name in group.attrs}
        counts = counts or _infer_counts(reader, point, group)
        figures = _figures_in_force(reader, point)
        watts |= figures.awake_watts(counts, _sample_rate(reader, point, figures))
    return {f"{part}_watts": value for part, value in watts.items()}


def override_columns(reader: ResultsReader, point: int) -> dict[str, Any]:
    """Returns a column for each of the reader's overrides, so that a table states them."""
    if not reader.overrides:
        return {}
    figures = _figures_in_force(reader, point)
    figures = replace(figures, sample_rate_hz=_sample_rate(reader, point, figures))
    return {dotted: getattr(figures, dotted.partition(".")[2]) for dotted in reader.overrides}


def _receiver_breakdown(
    reader: ResultsReader, point: int, group: Any, figures: Consumption, period: ActivePeriod
) -> dict[str, float]:
    """Returns the columns that add up to `receiver_watts`.

    A design costs its energy however long the receiver sleeps afterwards.
    """
    sleep_share = period.share("sleep")
    breakdown = {}
    for column, watts in awake_watts(reader, point, group).items():
        time_share = 1.0 if column == "design_watts" else 1 - sleep_share
        breakdown[column] = time_share * watts
    macs = 0.0
    if figures.controller:
        blocks = slice(len(period.slots["data"]))
        macs = float(hdf5.read(require_dataset(group, "controller_macs"), blocks).sum())
    macs_per_second = macs / (period.total_slots * reader.points[point]["slot_seconds"])
    breakdown["controller_watts"] = 1e-12 * figures.multiply_pj * macs_per_second
    return breakdown | {"sleep_watts": 1e-3 * figures.sleep_mw * sleep_share}


def _count_syncs_during_sleep(reader: ResultsReader, point: int, period: ActivePeriod) -> int:
    """Returns the number of sleeping slots in which the devices listen to the synchronisation."""
    interval = reader.value(point, "oscillators.sync_every_slots")
    if not interval:
        return 0
    sleep_slots = period.slots["sleep"]
    ends = np.arange(1, len(sleep_slots) + 1) * reader.points[point]["slots_per_block"]
    starts = ends - sleep_slots
    return int(((ends - 1) // interval - (starts - 1) // interval).sum())


def _present_share(reader: ResultsReader, point: int) -> float:
    """Returns the expected share of the devices that transmit in a slot that is no outage."""
    dropout = reader.value(point, "devices.dropout_probability") or 0.0
    return float((1 - dropout) / (1 - dropout ** reader.points[point]["devices"]))


def _circuit_mw(
    reader: ResultsReader, point: int, period: ActivePeriod, figures: Consumption
) -> float:
    """Returns the mean power of a device without its power amplifier."""
    syncs = _count_syncs_during_sleep(reader, point, period)
    off_share = (int(period.slots["sleep"].sum()) - syncs) / period.total_slots
    return (1 - off_share) * figures.device_mw + off_share * figures.device_sleep_mw


def _energy_per(watts: float, events_per_second: float) -> float:
    return watts / events_per_second if events_per_second else np.nan


def consumption_columns(
    reader: ResultsReader,
    file: Any,
    point: int,
    name: str,
    period: ActivePeriod,
    aggregations_per_second: float,
) -> dict[str, float]:
    """Returns those of `RECEIVER_COLUMNS` and `DEVICE_COLUMNS` that the scenario allows.

    Args:
        reader: The results file.
        file: That file, opened.
        point: The index of the sweep point.
        name: The receiver's name.
        period: The receiver's active period at that point.
        aggregations_per_second: The receiver's rate over that period.
    """
    group = file[layout.receiver_path(point, name)]
    if "transmit_power" not in group:
        return {}
    attributes = reader.points[point]
    figures = _figures_in_force(reader, point)
    breakdown = _receiver_breakdown(reader, point, group, figures, period)
    receiver_watts = sum(breakdown.values())

    # Pilots use the whole budget. Data and any joint pilot pass through the block's precoders.
    data_slots = period.slots["data"]
    joint_slots = group.attrs.get("joint_pilot_slots", 0) * (period.slots["downlink"] > 0)
    budget = hdf5.read(require_dataset(file[layout.point_path(point)], "power")).mean()
    data_powers = hdf5.read(require_dataset(group, "transmit_power"), slice(len(data_slots)))
    powers = np.append(data_powers, budget)
    pilot_slots_of_run = reader.block_arrays(point, name)["pilot_slots"].sum()
    transmit_power = weighted_mean(powers, np.append(data_slots + joint_slots, pilot_slots_of_run))
    symbols_per_second = aggregations_per_second * attributes["streams"]
    columns = {
        "receiver_watts": receiver_watts,
        **breakdown,
        "joules_per_symbol": _energy_per(receiver_watts, symbols_per_second),
        "transmit_power": transmit_power,
    }
    if reader.value(point, "system.power_dbm") is None:
        return columns

    precoded_slots = _present_share(reader, point) * data_slots + joint_slots
    sending_slots = np.append(precoded_slots, period.slots["pilot"].sum())
    radiated_mw = _RADIATED_SHARE * float(powers @ sending_slots) / period.total_slots
    device_mw = _circuit_mw(reader, point, period, figures) + radiated_mw / figures.pa_efficiency
    total_watts = receiver_watts + attributes["devices"] * 1e-3 * device_mw
    with np.errstate(divide="ignore"):
        radiated_power_dbm = float(10 * np.log10(_RADIATED_SHARE * transmit_power))
    return columns | {
        "radiated_power_dbm": radiated_power_dbm,
        "device_watts": 1e-3 * device_mw,
        "total_watts": total_watts,
        "joules_per_mean": _energy_per(total_watts, aggregations_per_second),
    }
