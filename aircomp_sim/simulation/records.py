"""What a stretch of simulated time leaves behind: the contract between simulation and results."""

from dataclasses import dataclass
from enum import IntEnum
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.estimation.wiener import Wiener
from aircomp_sim.receivers.base import PORTS, STAGES
from aircomp_sim.settings import ici_isi
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

PIECE = 1024
"""Slots are drawn and summed in pieces of this many, counted from the start of their block.

Every result depends on this number, and on no other way in which a run is cut up.
"""

CLIPPING = ("clipping_error", "clipping_expected")
"""A receiver behind a stage has these [block, slot], if its formula is exact."""

MEANS = ("true_mean", "received_mean")
"""A receiver has these for users' data, as symbols. Each takes a K-th of that data's room."""

REFERENCES = "mse_reference"
"""A record has this [block, reference], if its point has any."""

Record = dict[str, NDArray[Any]]
"""A chunk's arrays: those in `fields`, "tally", REFERENCES, and "events" if they are traced."""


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
        first = self.blocks[0] * slots_per_block
        last = self.blocks[-1] * slots_per_block
        return first + self.slots.start, last + self.slots.stop


class Tally(IntEnum):
    """The last axis of a record's "tally" [block, piece, receiver, ·]: sums over slots.

    With [ofdm], each subcarrier's squared error follows these, then each one's trace, and then
    each one's filled slots.
    """

    DATA = 0
    PILOTS = 1
    OUTAGES = 2
    SQUARED_ERROR = 3
    EXPECTED = 4
    FILLED = 5  # the data slots, less the share of a file's last one that is padding
    SILENCE = 6  # the squared error of answering zero
    TRACE = 7  # these three are `model.traces`
    TRACE_SQUARED = 8
    TRACE_CUBED = 9


def tally_width(point: Point) -> int:
    return len(Tally) + (3 * point.ofdm.count if point.ofdm.subcarriers else 0)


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
    own_axes: tuple[str, ...] = ()  # whose lengths differ from receiver to receiver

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


_CHANNEL = ("subcarrier", "device", "ap_antenna", "device_antenna")
_PRECODERS = ("subcarrier", "device", "device_antenna", "stream")
_SYMBOLS = ("slot", "subcarrier", "device", "stream")
_Wanted = dict[str, tuple[Any, tuple[str, ...], type]]


def _has_own_symbols(point: Point) -> bool:
    """Data waits for pilots, which differ between receivers."""
    return bool(point.data.path) and point.csi.has_pilots


def _of_point(point: Point) -> _Wanted:
    record = point.record
    devices = point.devices
    return {
        "channel": (record.channels, _CHANNEL, complex),
        "large_scale_gain": (record.channels or point.channel.has_cell, ("device",), float),
        "distance_m": (point.channel.has_cell, ("device",), float),
        "phase_error": (record.channels and devices.phase_error_deg, ("device",), float),
        "timing_error": (record.channels and devices.timing_error_s, ("device",), float),
        "frequency_error": (record.channels and devices.frequency_error_hz, ("device",), float),
        "symbols": (record.signals and not _has_own_symbols(point), _SYMBOLS, complex),
        "noise": (record.signals, ("slot", "subcarrier", "ap_antenna"), complex),
        "transmitting": (record.signals and point.presence, ("slot", "device"), np.int8),
    }


def _of_receiver(point: Point, receiver: Receiver) -> _Wanted:
    record = point.record
    output = "output" if "rf_chain" in receiver.hardware.axes() else "rf_chain"
    is_clipped = point.is_distorted(receiver.hardware) and point.has_exact_formula(
        receiver.hardware
    )
    keeps_means = point.data.path and (record.signals or not point.data.cycle)
    wanted: _Wanted = {
        "squared_error": (True, ("slot",), float),
        "analytic_error": (point.varies_within_blocks, ("slot",), float),
        "symbols": (record.signals and _has_own_symbols(point), _SYMBOLS, complex),
        "estimate": (record.signals, ("slot", "subcarrier", "stream"), complex),
        **dict.fromkeys(MEANS, (keeps_means, ("slot", "subcarrier", "stream"), complex)),
        "converged": (True, (), np.int8),
        "iterations": (True, (), np.int32),
        "changed_parts": (receiver.fresh_start_interval > 1, (), float),
        **dict.fromkeys(CLIPPING, (is_clipped, ("slot",), float)),
        "transmit_power": (point.consumption.is_counted, (), float),
        "peak_power": (point.ofdm.subcarriers, ("device",), float),
        "leakage_mse": (ici_isi.may_matter(point), (), float),
        "history": (record.history, ("iteration",), float),
        "aggregation": (record.designs, ("subcarrier", "stream", "ap_antenna"), complex),
        "precoders": (record.designs, _PRECODERS, complex),
        "equaliser": (record.designs and point.data.path, (*STAGES[:2], output), complex),
        "channel_estimate": (record.channels and point.csi.errs, _CHANNEL, complex),
        "estimate_error_variance": (record.channels and point.csi.errs, _CHANNEL[:2], float),
        "refining_rounds": (isinstance(point.csi, Wiener), (), np.int32),
    }
    for owner in receiver.owners(receiver.hardware):
        for name, each in outputs_of(owner.__class__).items():
            is_asked = not each.record or any(getattr(record, key) for key in each.record)
            axes = tuple(axis if isinstance(axis, str) else axis(owner) for axis in each.axes)
            wanted[name] = is_asked and each.when(owner), axes, each.dtype
    return wanted


def fields(point: Point, with_subcarrier: bool = False) -> dict[str, Field]:
    """The arrays that a point records, as "NAME" or "RECEIVER/NAME".

    Without [ofdm] a file lacks the subcarrier axis, which a record has all the same.
    """
    system = point.system
    found = {}
    sizes = {
        "slot": point.run.slots_per_block,
        "subcarrier": point.ofdm.count,
        "device": system.devices,
        "ap_antenna": system.ap_antennas,
        "device_antenna": system.device_antennas,
        **dict.fromkeys(("stream", "rf_chain", "output"), system.streams),
        **dict.fromkeys(PORTS, system.ap_antennas + system.streams),
    }
    groups: list[tuple[str, _Wanted, dict[str, int]]] = [("", _of_point(point), {})]
    for receiver in point.receivers:
        own = {"iteration": receiver.options.max_iterations, **receiver.hardware.axes()}
        if (antennas := receiver.hardware.antennas) < system.ap_antennas:
            own = dict.fromkeys(PORTS, antennas + system.streams) | own
        groups.append((f"{receiver.name}/", _of_receiver(point, receiver), own))
    hidden = "" if with_subcarrier or point.ofdm.subcarriers else "subcarrier"
    for prefix, wanted, own in groups:
        for name, (recorded, axes, dtype) in wanted.items():
            if recorded:
                axes = tuple(axis for axis in axes if axis != hidden)
                shape = tuple(own.get(axis) or sizes[axis] for axis in axes)
                found[prefix + name] = Field(axes, shape, dtype, tuple(own))
    return found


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
    """A column of block sums over the number of filled slots; NaN where there were none."""
    filled = sums[..., Tally.FILLED]
    return sums[..., column] / np.where(filled > 0, filled, np.nan)
