"""What a stretch of simulated time leaves behind: the contract between simulation and results."""

from dataclasses import dataclass
from enum import IntEnum
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.link.point import Point
from aircomp_sim.link.receiver import Receiver

PIECE = 1024
"""Slots are drawn and summed in pieces of this many, counted from the start of their block.

Every result depends on this number, and on no other way in which a run is cut up.
"""

Record = dict[str, NDArray[Any]]
"""A chunk's arrays: those in `fields`, "tally", and "events" if they are traced."""


@dataclass(frozen=True)
class Chunk:
    """Whole blocks of one point, or whole pieces of one block."""

    point: int
    blocks: range
    slots: range

    @property
    def pieces(self) -> int:
        return -(-len(self.slots) // PIECE)

    def span(self, slots_per_block: int) -> tuple[int, int]:
        """Its first slot and the one after its last, counted from the start of the run."""
        first, last = self.blocks[0] * slots_per_block, self.blocks[-1] * slots_per_block
        return first + self.slots.start, last + self.slots.stop


class Tally(IntEnum):
    """The last axis of a record's "tally" [block, piece, receiver, ·]: sums over slots."""

    DATA = 0
    PILOTS = 1
    OUTAGES = 2
    SQUARED_ERROR = 3
    EXPECTED = 4
    TRACE = 5  # these three are `model.traces`
    TRACE_SQUARED = 6
    TRACE_CUBED = 7


class Event(IntEnum):
    """A record's "events" has the rows (slot, event, receiver, device, block); -1 for none."""

    BLOCK = 0
    DROPOUT = 1
    RETURN = 2
    PILOTS = 3
    DESIGN_REQUESTED = 4
    DESIGN_APPLIED = 5


@dataclass(frozen=True)
class Field:
    """An array whose first axis is the block; `shape` and `axes` are those after it."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: type

    @property
    def has_slots(self) -> bool:
        return self.axes[:1] == ("slot",)

    @property
    def fill(self) -> Any:
        """What stands where nothing was recorded."""
        return {complex: complex(np.nan, np.nan), float: np.nan}.get(self.dtype, 0)

    @property
    def bytes_per_block(self) -> int:
        return prod(self.shape) * np.dtype(self.dtype).itemsize


_CHANNEL = ("device", "ap_antenna", "device_antenna")
_COMBINER = ("stream", "ap_antenna")
_PORTS = ("row_port", "column_port")
_SYMBOLS = ("slot", "device", "stream")
_Wanted = dict[str, tuple[Any, tuple[str, ...], type]]


def _has_own_symbols(point: Point) -> bool:
    """Data waits for pilots, which differ between receivers."""
    return bool(point.data.path) and point.csi.has_pilots


def _of_point(point: Point) -> _Wanted:
    record, devices = point.record, point.devices
    return {
        "channel": (record.channels, _CHANNEL, complex),
        "phase_error": (record.channels and devices.phase_error_deg, ("device",), float),
        "symbols": (record.signals and not _has_own_symbols(point), _SYMBOLS, complex),
        "noise": (record.signals, ("slot", "ap_antenna"), complex),
        "transmitting": (record.signals and point.presence, ("slot", "device"), np.int8),
    }


def _of_receiver(point: Point, receiver: Receiver) -> _Wanted:
    record, has = point.record, receiver.hardware.details()
    return {
        "squared_error": (True, ("slot",), float),
        "analytic_error": (point.varies_within_blocks, ("slot",), float),
        "symbols": (record.signals and _has_own_symbols(point), _SYMBOLS, complex),
        "estimate": (record.signals, ("slot", "stream"), complex),
        "converged": (True, (), np.int8),
        "iterations": (True, (), np.int32),
        "history": (record.history, ("iteration",), float),
        "aggregation": (record.designs, _COMBINER, complex),
        "precoders": (record.designs, ("device", "device_antenna", "stream"), complex),
        "equaliser": (record.designs and point.data.path, ("stream", "rf_chain"), complex),
        "channel_estimate": (record.channels and receiver.pilots, _CHANNEL, complex),
        "gain": ("gain" in has, (), float),
        "best_scale": ("best_scale" in has, (), complex),
        "rescaling_gain": ("rescaling_gain" in has, (), float),
        "norm_limited": ("norm_limited" in has, (), np.int8),
        "admittance": (record.circuits and "admittance" in has, _PORTS, complex),
        "setting": (record.circuits and "setting" in has, _PORTS, float),
        "capacitance": (record.circuits and "capacitance" in has, _PORTS, float),
        "analog": (record.designs and "analog" in has, _COMBINER, complex),
        "baseband": (
            "baseband" in has and (record.designs or (record.circuits and "admittance" in has)),
            ("stream", "rf_chain"),
            complex,
        ),
    }


def fields(point: Point) -> dict[str, Field]:
    """The arrays that a point records, as "NAME" or "RECEIVER/NAME"."""
    system = point.system
    sizes = {
        "slot": point.run.slots_per_block,
        "device": system.devices,
        "ap_antenna": system.ap_antennas,
        "device_antenna": system.device_antennas,
        **dict.fromkeys(("stream", "rf_chain"), system.streams),
        **dict.fromkeys(_PORTS, system.ap_antennas + system.streams),
    }
    groups = [("", _of_point(point), sizes)]
    for receiver in point.receivers:
        own = sizes | {"iteration": receiver.options.max_iterations}
        groups.append((f"{receiver.name}/", _of_receiver(point, receiver), own))
    return {
        prefix + name: Field(axes, tuple(size[axis] for axis in axes), dtype)
        for prefix, wanted, size in groups
        for name, (recorded, axes, dtype) in wanted.items()
        if recorded
    }


class BlockSums:
    """Adds up a point's tallies, given in order of time, the same way however they were cut."""

    def __init__(self, slots_per_block: int) -> None:
        self._slots_per_block = slots_per_block
        self._unfinished: NDArray[Any] | None = None

    def add(self, chunk: Chunk, tally: NDArray[Any]) -> NDArray[Any] | None:
        """[block, receiver, ·] for the chunk's blocks, or None if its block goes on."""
        if self._unfinished is not None:
            tally = np.concatenate([self._unfinished[:, None], tally], 1)
        sums = np.cumsum(tally, 1)[:, -1]  # unlike sum, always strictly from left to right
        self._unfinished = sums if chunk.slots.stop < self._slots_per_block else None
        return sums if self._unfinished is None else None


def mean_per_slot(sums: NDArray[Any], column: Tally) -> NDArray[Any]:
    """A column of block sums over the number of data slots; NaN where there were none."""
    return sums[..., column] / np.where(sums[..., Tally.DATA] > 0, sums[..., Tally.DATA], np.nan)
