"""The names, axes and paths of the arrays in a results file, which the writer and reader share.

docs/file-format.md describes each array. A *point* is a sweep point, a *block* a coherence block,
and a *slot* a time slot.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import label_file_errors
from aircomp_sim.simulation.records import Tally, mean_per_slot
from aircomp_sim.version import FORMAT

AXES = ("point", "receiver", "block")

PER_BLOCK: dict[str, type] = {
    "mse_empirical": float,
    "mse_analytic": float,
    "mse_expected": float,
    "mse_variance": float,
    "mse_third_cumulant": float,
    "data_slots": int,
    "pilot_slots": int,
    "outage_slots": int,
    "filled_slots": float,
    "mse_silence": float,
    "downlink_slots": int,
    "sleep_slots": int,
}
"""The names and types of the arrays at the file's root, which all have the `AXES`."""

FALLBACKS: dict[str, Callable[[dict[str, NDArray[Any]]], NDArray[Any]]] = {
    "filled_slots": lambda arrays: arrays["data_slots"].astype(float),
    "mse_silence": lambda arrays: np.full(arrays["data_slots"].shape, np.nan),
    "downlink_slots": lambda arrays: np.zeros_like(arrays["data_slots"]),
    "sleep_slots": lambda arrays: np.zeros_like(arrays["data_slots"]),
}
"""For each array that the files of an earlier version lack, a function that makes a substitute."""

REFERENCE_AXES = ("point", "reference", "block")

EVENT_COLUMNS = ("slot_index", "kind", "receiver_index", "device_index", "block_index", "seconds")


def fill_value(name: str) -> float:
    """Returns the value that one of the `PER_BLOCK` arrays has for a block that was not run."""
    return 0 if name.endswith("_slots") else np.nan


def per_block(sums: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Returns the `PER_BLOCK` arrays [receiver, block] from block sums [block, receiver, tally].

    The slots are independent, and `model.cumulant_traces` gives each squared error's cumulants.
    So the mean of n slots has 1 / n of their mean variance, and 1 / n² of their third cumulant.
    """
    sums = sums.transpose(1, 0, 2)
    slots = np.where(sums[..., Tally.FILLED] > 0, sums[..., Tally.FILLED], 1.0)
    return {
        "mse_empirical": mean_per_slot(sums, Tally.SQUARED_ERROR),
        "mse_analytic": mean_per_slot(sums, Tally.TRACE),
        "mse_expected": mean_per_slot(sums, Tally.EXPECTED),
        "mse_variance": mean_per_slot(sums, Tally.TRACE_SQUARED) / slots,
        "mse_third_cumulant": 2 * mean_per_slot(sums, Tally.TRACE_CUBED) / slots**2,
        "data_slots": sums[..., Tally.DATA].astype(int),
        "pilot_slots": sums[..., Tally.PILOTS].astype(int),
        "outage_slots": sums[..., Tally.OUTAGES].astype(int),
        "filled_slots": sums[..., Tally.FILLED],
        "mse_silence": mean_per_slot(sums, Tally.ZERO_ESTIMATE_ERROR),
        "downlink_slots": sums[..., Tally.DOWNLINK].astype(int),
        "sleep_slots": sums[..., Tally.SLEEP].astype(int),
    }


PER_SUBCARRIER = ("subcarrier_mse_empirical", "subcarrier_mse_analytic")
"""The arrays [block, subcarrier] that each receiver has in a run with OFDM."""


def per_subcarrier(sums: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Returns the `PER_SUBCARRIER` arrays from one receiver's block sums [block, tally]."""
    empirical, analytic, filled_slots = np.split(sums[:, len(Tally) :], 3, 1)
    means = np.array([empirical, analytic]) / np.where(filled_slots > 0, filled_slots, np.nan)
    return dict(zip(PER_SUBCARRIER, means, strict=True))


def point_path(point: int, name: str = "") -> str:
    """Returns the HDF5 path of a point's group, or of the array `name` in it."""
    return f"points/{point}/{name}".rstrip("/")


def receiver_path(point: int, receiver: str, name: str = "") -> str:
    """Returns the HDF5 path of a receiver's group, or of the array `name` in it."""
    return point_path(point, f"receivers/{receiver}/{name}")


def reference_path(point: int, reference: str) -> str:
    """Returns the HDF5 path of the group that holds a reference's attributes."""
    return point_path(point, f"references/{reference}")


def field_path(point: int, field: str) -> str:
    """Returns the HDF5 path of a recorded array, which is given as "NAME" or "RECEIVER/NAME"."""
    return receiver_path(point, *field.split("/")) if "/" in field else point_path(point, field)


def parts_folder(output: Path) -> Path:
    """Returns the folder in which an unfinished run keeps its chunks.

    The folder is beside the results file itself, also if `output` is a symbolic link to that file.
    """
    target = os.path.realpath(output) if os.path.islink(output) else output
    return Path(f"{target}.parts")


def claims_to_be_results(path: Path) -> bool:
    """Tells whether `path` is an HDF5 file whose attribute `format` marks it as a results file.

    Raises:
        InputError: If the file exists and cannot be read.
    """
    with label_file_errors(str(path)):
        if not (os.path.isfile(path) and hdf5.is_hdf5(path)):
            return False
        with hdf5.open_file(path) as file:
            return str(file.attrs.get("format")) == FORMAT
