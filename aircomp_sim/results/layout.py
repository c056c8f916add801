"""The names in a results file. docs/results.md describes each."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import naming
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
}
"""The arrays at the root, which have the AXES."""

STAND_INS: dict[str, Callable[[dict[str, NDArray[Any]]], NDArray[Any]]] = {
    "filled_slots": lambda arrays: arrays["data_slots"].astype(float),
    "mse_silence": lambda arrays: np.full(arrays["data_slots"].shape, np.nan),
}
"""Files from before version 0.6 lack these. Each is then made from the arrays that they have."""

REFERENCE_AXES = ("point", "reference", "block")

EVENT_COLUMNS = ("slot_index", "kind", "receiver_index", "device_index", "block_index", "seconds")


def blank(name: str) -> float:
    """What one of the PER_BLOCK arrays holds for a block that was not run."""
    return 0 if name.endswith("_slots") else np.nan


def per_block(sums: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """The PER_BLOCK arrays [receiver, block] from block sums [block, receiver, ·].

    A slot's squared error has the cumulants that `model.traces` gives, and slots are independent.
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
        "mse_silence": mean_per_slot(sums, Tally.SILENCE),
    }


PER_SUBCARRIER = ("subcarrier_mse_empirical", "subcarrier_mse_analytic")
"""With [ofdm], each receiver has these [block, subcarrier]."""


def per_subcarrier(sums: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """The PER_SUBCARRIER arrays from one receiver's block sums [block, ·]."""
    *totals, filled = np.split(sums[:, len(Tally) :], 3, 1)
    means = np.array(totals) / np.where(filled > 0, filled, np.nan)
    return dict(zip(PER_SUBCARRIER, means, strict=True))


def point_path(point: int, name: str = "") -> str:
    """Where a point's group or array is."""
    return f"points/{point}/{name}".rstrip("/")


def receiver_path(point: int, receiver: str, name: str = "") -> str:
    """Where a receiver's group or array is."""
    return point_path(point, f"receivers/{receiver}/{name}")


def reference_path(point: int, reference: str) -> str:
    """Where a reference's attributes are."""
    return point_path(point, f"references/{reference}")


def field_path(point: int, field: str) -> str:
    """Where one of `records.fields` is."""
    return receiver_path(point, *field.split("/")) if "/" in field else point_path(point, field)


def parts_folder(output: Path) -> Path:
    """Where an unfinished run keeps its chunks: beside the file, also if `output` links to it."""
    return Path(f"{os.path.realpath(output) if os.path.islink(output) else output}.parts")


def claims_to_be_results(path: Path) -> bool:
    """Whether this is an HDF5 file with this format's mark. Raises if that cannot be told."""
    with naming(str(path)):
        if not (os.path.isfile(path) and hdf5.is_hdf5(path)):
            return False
        with hdf5.opened(path) as file:
            return str(file.attrs.get("format")) == FORMAT
