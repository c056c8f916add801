"""The layout of a record, which is all that the simulation of one chunk produces.

The `Recorder` fills records, and the package `results` writes them to the results file. A record
holds the arrays that the scenario asks for, and a tally: the running sums over slots from which
each block's MSEs are computed.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.estimation.wiener import Wiener
from aircomp_sim.receivers.base import BASEBAND_AXES, PORT_AXES
from aircomp_sim.settings import ici_isi
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

PIECE = 1024
"""The number of slots in a piece. Pieces are counted from the start of their coherence block.

Random samples are drawn, and errors are summed, piece by piece. So every result depends on this
number, but not on how a run is cut into chunks.
"""

CLIPPING_ARRAYS = ("clipping_error", "clipping_expected")
"""The names of the arrays `[block, slot]` for the clipping error's energy and its expectation.

A receiver has them if its signal path has a nonlinearity and its analytic MSE is exact.
"""

MEAN_ARRAYS = ("true_mean", "received_mean")
"""The names of a receiver's arrays for the true mean of a user's data and for its estimate.

Both hold symbols, and each takes 1 / K of the space of the data itself.
"""

REFERENCE_ARRAY = "mse_reference"
"""The name of the references' MSE `[block, reference]`, which exists if the point has any."""

Record = dict[str, NDArray[Any]]
"""A chunk's arrays, by name.

They are those of `record_fields`, "tally", and where asked for `REFERENCE_ARRAY` and "events".
"""


@dataclass(frozen=True)
class Chunk:
    """A campaign's unit of work: whole blocks of one sweep point, or whole pieces of one block.

    Attributes:
        point: The index of the sweep point.
        blocks: The coherence blocks.
        slots: The slots of each of those blocks, counted from the block's start. They lie within
            `Point.awake_slots`.
    """

    point: int
    blocks: range
    slots: range

    @property
    def pieces(self) -> int:
        """The number of pieces in each of the chunk's blocks. The last one may be short."""
        return -(-len(self.slots) // PIECE)

    def span(self, point: Point) -> tuple[int, int]:
        """Returns the chunk's first slot and the one after its last, from the start of the run.

        The sleep at the end of a block belongs to the chunk that has the slots before it.
        """
        slots_per_block = point.run.slots_per_block
        first = self.blocks[0] * slots_per_block
        last = self.blocks[-1] * slots_per_block
        ends_block = self.slots.stop == point.awake_slots
        return first + self.slots.start, last + (slots_per_block if ends_block else self.slots.stop)


class Tally(IntEnum):
    """The columns of a record's "tally" `[block, piece, receiver, column]`, each a sum over slots.

    With OFDM, three groups of columns follow, each with one column for every subcarrier: the
    empirical squared error, the analytic MSE, and the filled slots.
    """

    DATA = 0  # the number of data slots
    PILOTS = 1  # the number of pilot slots
    OUTAGES = 2  # the number of slots in which no device with a weight above zero transmits
    DOWNLINK = 3  # the number of slots in which precoders are handed out
    SLEEP = 4  # the number of slots in which the link sleeps, all counted in a block's first piece
    SQUARED_ERROR = 5  # the empirical squared error
    EXPECTED = 6  # the MSE that the controller expects
    FILLED = 7  # the data slots, less the fraction of a file's last one that is padding
    ZERO_ESTIMATE_ERROR = 8  # the squared error of an estimate that is always zero
    TRACE = 9  # the analytic MSE, which is tr R for an error CN(0, R)
    TRACE_SQUARED = 10  # the variance of the squared error, tr R² for that error
    TRACE_CUBED = 11  # half of the third cumulant of the squared error, tr R³ for that error


def tally_width(point: Point) -> int:
    """Returns the number of columns in a tally, including those for the subcarriers."""
    return len(Tally) + (3 * point.ofdm.count if point.ofdm.subcarriers else 0)


class Event(IntEnum):
    """The kinds of event on a run's timeline.

    A record's "events" has the rows (slot, event, receiver, device, block), with -1 for an entry
    that does not apply.
    """

    BLOCK = 0
    DROPOUT = 1
    RETURN = 2
    PILOTS = 3
    DESIGN_REQUESTED = 4
    DOWNLINK = 5
    DESIGN_APPLIED = 6
    SLEEP = 7


@dataclass(frozen=True)
class Field:
    """The layout of one recorded array, whose first axis is always the block.

    Attributes:
        axes: The names of the axes after the block axis.
        shape: The lengths of those axes.
        dtype: The type of the entries.
        own_axes: The axes whose lengths may differ from receiver to receiver.
    """

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: type
    own_axes: tuple[str, ...] = ()

    @property
    def has_slots(self) -> bool:
        """Whether the array has an entry for each slot, and not just one for each block."""
        return self.axes[:1] == ("slot",)

    @property
    def fill(self) -> Any:
        """The value of an entry for which nothing was recorded: NaN, or 0 for integers."""
        return {complex: complex(np.nan, np.nan), float: np.nan}.get(self.dtype, 0)

    @property
    def bytes_per_block(self) -> int:
        return prod(self.shape) * np.dtype(self.dtype).itemsize


_CHANNEL_AXES = ("subcarrier", "device", "ap_antenna", "device_antenna")
_PRECODER_AXES = ("subcarrier", "device", "device_antenna", "stream")
_SYMBOL_AXES = ("slot", "subcarrier", "device", "stream")

# For each array that could be recorded: a value that is true if it is, its axes, and its type.
_ArrayTable = dict[str, tuple[Any, tuple[str, ...], type]]


def _has_own_symbols(point: Point) -> bool:
    """Returns whether each receiver needs its own array of symbols.

    A user's data waits during pilots and the downlink, in which receivers can differ.
    """
    downlink_slots = {receiver.frame.downlink_slots for receiver in point.receivers}
    return bool(point.data.path) and (point.csi.has_pilots or len(downlink_slots) > 1)


def _shared_arrays(point: Point) -> _ArrayTable:
    """Returns the table of the arrays that all receivers of a sweep point share."""
    record = point.record
    devices = point.devices
    return {
        "channel": (record.channels, _CHANNEL_AXES, complex),
        "interferer_channel": (
            record.channels and point.interference,
            ("subcarrier", "source", "ap_antenna"),
            complex,
        ),
        "large_scale_gain": (record.channels or point.channel.has_cell, ("device",), float),
        "distance_m": (point.channel.has_cell, ("device",), float),
        "phase_error": (record.channels and devices.phase_error_deg, ("device",), float),
        "timing_error": (record.channels and devices.timing_error_s, ("device",), float),
        "frequency_error": (record.channels and devices.frequency_error_hz, ("device",), float),
        "oscillator_start_phase": (record.channels and point.oscillators, ("device",), float),
        "oscillator_phase": (record.signals and point.oscillators, ("slot", "device"), float),
        "symbols": (record.signals and not _has_own_symbols(point), _SYMBOL_AXES, complex),
        "noise": (record.signals, ("slot", "subcarrier", "ap_antenna"), complex),
        "interferer_symbols": (
            record.signals and point.interference,
            ("slot", "subcarrier", "source"),
            complex,
        ),
        "transmitting": (record.signals and point.presence, ("slot", "device"), np.int8),
    }


def _receiver_arrays(point: Point, receiver: Receiver) -> _ArrayTable:
    """Returns the table of one receiver's arrays, including the outputs that it declares."""
    record = point.record
    hardware = receiver.hardware
    output_axis = "output" if "rf_chain" in hardware.axes() else "rf_chain"
    has_clipping = point.is_distorted(hardware) and point.has_exact_mse(hardware)
    keeps_means = point.data.path and (record.signals or not point.data.cycle)
    table: _ArrayTable = {
        "squared_error": (True, ("slot",), float),
        "analytic_error": (point.varies_within_blocks, ("slot",), float),
        "symbols": (record.signals and _has_own_symbols(point), _SYMBOL_AXES, complex),
        "estimate": (record.signals, ("slot", "subcarrier", "stream"), complex),
        **dict.fromkeys(MEAN_ARRAYS, (keeps_means, ("slot", "subcarrier", "stream"), complex)),
        "converged": (True, (), np.int8),
        "iterations": (True, (), np.int32),
        "changed_parts": (receiver.fresh_start_interval > 1, (), float),
        **dict.fromkeys(CLIPPING_ARRAYS, (has_clipping, ("slot",), float)),
        "transmit_power": (point.consumption.is_counted, (), float),
        "controller_macs": (point.consumption.controller, (), float),
        "peak_power": (point.ofdm.subcarriers, ("device",), float),
        "leakage_mse": (ici_isi.is_significant(point), (), float),
        "history": (record.history, ("iteration",), float),
        "aggregation": (record.designs, ("subcarrier", "stream", "ap_antenna"), complex),
        "precoders": (record.designs, _PRECODER_AXES, complex),
        "equaliser": (
            record.designs and point.data.path,
            (*BASEBAND_AXES[:2], output_axis),
            complex,
        ),
        "chain_correction": (
            record.designs and point.downlink.count_joint_pilot_slots(hardware),
            ("corrected_chain",),
            complex,
        ),
        "channel_estimate": (record.channels and point.csi.has_csi_error, _CHANNEL_AXES, complex),
        "estimate_error_variance": (
            record.channels and point.csi.has_csi_error,
            _CHANNEL_AXES[:2],
            float,
        ),
        "refining_rounds": (isinstance(point.csi, Wiener), (), np.int32),
    }
    for owner in receiver.list_owners(hardware):
        for name, output in outputs_of(owner.__class__).items():
            is_requested = not output.record or any(getattr(record, key) for key in output.record)
            axes = tuple(axis if isinstance(axis, str) else axis(owner) for axis in output.axes)
            table[name] = (is_requested and output.when(owner), axes, output.dtype)
    return table


def record_fields(point: Point, with_subcarrier: bool = False) -> dict[str, Field]:
    """Returns the layout of each array that a sweep point records, by "NAME" or "RECEIVER/NAME".

    Without OFDM, a results file has no subcarrier axis, but a record has one of length 1.
    `with_subcarrier` asks for the record's layout.
    """
    system = point.system
    sizes = {
        "slot": point.awake_slots,
        "subcarrier": point.ofdm.count,
        "device": system.devices,
        "source": point.interference.sources,
        "ap_antenna": system.ap_antennas,
        "device_antenna": system.device_antennas,
        **dict.fromkeys(("stream", "rf_chain", "output"), system.streams),
        **dict.fromkeys(PORT_AXES, system.ap_antennas + system.streams),
    }
    groups: list[tuple[str, _ArrayTable, dict[str, int]]] = [("", _shared_arrays(point), {})]
    for receiver in point.receivers:
        own_sizes = {"iteration": receiver.options.max_iterations, **receiver.hardware.axes()}
        own_sizes["corrected_chain"] = receiver.hardware.chains
        antennas = receiver.hardware.antennas
        own_sizes |= dict.fromkeys(("feed_port", "column_feed_port"), antennas)
        if antennas < system.ap_antennas:
            own_sizes = dict.fromkeys(PORT_AXES, antennas + system.streams) | own_sizes
        groups.append((f"{receiver.name}/", _receiver_arrays(point, receiver), own_sizes))

    omitted_axis = "" if with_subcarrier or point.ofdm.subcarriers else "subcarrier"
    layouts = {}
    for prefix, table, own_sizes in groups:
        for name, (is_recorded, axes, dtype) in table.items():
            if is_recorded:
                axes = tuple(axis for axis in axes if axis != omitted_axis)
                shape = tuple(own_sizes.get(axis) or sizes[axis] for axis in axes)
                layouts[prefix + name] = Field(axes, shape, dtype, tuple(own_sizes))
    return layouts


class BlockSums:
    """Adds up the pieces of a sweep point's tallies into one sum for each block.

    The chunks must be given in the order of time. The pieces are then always added in the same
    order, so the sums have the same bits however the run was cut into chunks.
    """

    def __init__(self, point: Point) -> None:
        self._awake_slots = point.awake_slots
        self._unfinished: NDArray[Any] | None = None

    def add(self, chunk: Chunk, tally: NDArray[Any]) -> NDArray[Any] | None:
        """Returns the chunk's sums `[block, receiver, column]`, or None if its block continues."""
        if self._unfinished is not None:
            tally = np.concatenate([self._unfinished[:, None], tally], 1)
        sums = np.cumsum(tally, 1)[:, -1]  # unlike sum, always strictly from left to right
        self._unfinished = sums if chunk.slots.stop < self._awake_slots else None
        return sums if self._unfinished is None else None


def mean_per_slot(sums: NDArray[Any], column: Tally) -> NDArray[Any]:
    """Returns a column of block sums divided by the filled slots, or NaN where there are none."""
    filled = sums[..., Tally.FILLED]
    return sums[..., column] / np.where(filled > 0, filled, np.nan)
