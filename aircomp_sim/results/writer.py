"""Writes a results file from the simulation's records, one chunk of the campaign at a time.

A *chunk* here is the campaign's unit of work, and its *record* is the arrays that it produced.
HDF5's unit of storage is called an HDF5 chunk. docs/file-format.md describes the file.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import prod
from typing import Any

import h5py
import numpy as np
import scipy
import simpy
from numpy.typing import NDArray

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.core.held import InlineArray
from aircomp_sim.results import layout
from aircomp_sim.results.hdf5_output import Group, PreallocatedArray, hdf5_chunk_shape
from aircomp_sim.results.pieces import Hdf5ChunkWriter, Placement, RecordReader
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.stored import INPUTS
from aircomp_sim.settings.ici_isi import total_interference_share
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import REFERENCE_ARRAY, BlockSums, Chunk, Event, record_fields
from aircomp_sim.version import FORMAT, FORMAT_VERSION, __version__

_BUFFER_BYTES = 2**18  # a `_RowBuffer` is written out once it holds more than this


def _to_column(values: Sequence[Any]) -> NDArray[Any]:
    """Returns the values as an array of numbers if all are numbers, and otherwise as text."""
    array = np.array(values)
    if array.dtype.kind in "iuf":
        return array
    words = [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
    return np.array(words, h5py.string_dtype())


def _write_array_impedance(group: Group, point: Point) -> None:
    """Writes the antenna array's impedance at the carrier, and any Touchstone file's checksum."""
    array = point.array
    axes = ("row_antenna", "column_antenna")
    assert array.load
    for axis in axes:
        group.create_scale(axis, array.antennas)
    group.create_array("array_impedance", axes, complex)[:] = Z0 * array.load.impedance.Z
    if array.sha256:
        group.h5.attrs["array_sha256"] = array.sha256


def _write_inputs(group: Group, arrays: Mapping[str, InlineArray]) -> None:
    """Writes the arrays that the scenario holds in memory, each under its dotted key."""
    for dotted, entry in arrays.items():
        axes = [f"{dotted}_axis_{index}" for index in range(entry.array.ndim)]
        for axis, length in zip(axes, entry.array.shape, strict=True):
            group.create_scale(axis, length)
        group.create_array(dotted, axes, entry.array.dtype)[...] = entry.array


class _RowBuffer:
    """Collects rows, since a write through HDF5 costs about the same for one as for a thousand."""

    def __init__(self, write: Callable[[NDArray[Any]], None]) -> None:
        self._write = write
        self._bytes = 0
        self._parts: list[NDArray[Any]] = []

    def add(self, rows: NDArray[Any]) -> None:
        """Appends rows, and writes the buffer out if it is then full."""
        if len(rows):
            self._parts.append(rows.copy())  # a view would keep all of its array alive
            self._bytes += rows.nbytes
        if self._bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        """Writes out all rows that are waiting."""
        if self._parts:
            self._write(np.concatenate(self._parts))
        self._parts = []
        self._bytes = 0


class _EventTable:
    """A sweep point's table of events, which grows as the records come.

    Attributes:
        buffer: Takes the events as a record has them: rows (slot, event, receiver, device, block).
    """

    def __init__(self, group: Group, slot_seconds: float) -> None:
        resizable: dict[str, Any] = {"maxshape": (None,), "chunks": (1024,)}
        group.create_scale("event", 0, **resizable)
        dtypes = {"kind": h5py.string_dtype(), "seconds": float}
        for name in layout.EVENT_COLUMNS:
            group.create_array(name, ["event"], dtypes.get(name, np.int64), **resizable)
        self._group = group.h5
        self._slot_seconds = slot_seconds
        self.buffer = _RowBuffer(self._append_rows)

    def append_columns(self, columns: Iterable[NDArray[Any]]) -> None:
        """Appends events that are given as one array for each of `layout.EVENT_COLUMNS`."""
        start = len(self._group["event"])
        by_name = dict(zip(layout.EVENT_COLUMNS, columns, strict=True))
        by_name["event"] = start + np.arange(len(by_name["kind"]))
        for name, values in by_name.items():
            self._group[name].resize((start + len(values),))
            self._group[name][start:] = values

    def _append_rows(self, rows: NDArray[Any]) -> None:
        slots, kinds, *indices = rows.T
        kind_names = np.array([event.name.lower() for event in Event], object)[kinds]
        self.append_columns([slots, kind_names, *indices, slots * self._slot_seconds])


class Writer:
    """Fills an empty results file. Call `write_point` for one sweep point after the other.

    Args:
        root: The root group of the empty file.
        chunk_writer: The writer of that file's HDF5 chunks.
        copy_record: A function that copies a chunk's recorded arrays to their placements. It may
            do so later or in another process, but must be done before the file is closed.
        plan: The resolved scenario.
        identity: The entries by which a later run tells whether it may extend this one.
        blocks_run: The number of coherence blocks at each point. The HDF5 chunks are shaped for
            these, and HDF5 stores only chunks that are written, so other blocks take no space.
    """

    def __init__(
        self,
        root: Group,
        chunk_writer: Hdf5ChunkWriter,
        copy_record: Callable[[Chunk, dict[str, Placement]], None],
        plan: Plan,
        identity: dict[str, str],
        blocks_run: Sequence[int],
    ) -> None:
        self._plan = plan
        self._root = root
        self._blocks_run = blocks_run
        self._chunk_writer = chunk_writer
        self._copy_record = copy_record
        first = plan.points[0]
        root.h5.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            name=first.name,
            scenario=plan.toml,
            identity=json.dumps(identity),
            warnings="\n".join(plan.warnings() + plan.caveats()),
            aircomp_sim_version=__version__,
            **{f"{each.__name__}_version": each.__version__ for each in (np, scipy, simpy, h5py)},
        )
        root.create_scale("point", len(plan.points))
        root.create_scale("receiver", _to_column([each.name for each in first.receivers]))
        root.create_scale("block", max(point.run.blocks for point in plan.points))
        mean_blocks = sum(blocks_run) // len(blocks_run)
        chunk_shape = (1, *hdf5_chunk_shape((len(first.receivers), mean_blocks), 8))
        self._per_block = {
            name: root.create_array(
                name, layout.AXES, dtype, fillvalue=layout.fill_value(name), chunks=chunk_shape
            )
            for name, dtype in layout.PER_BLOCK.items()
        }
        if references := [each.name for each in first.references]:
            root.create_scale("reference", _to_column(references))
            chunk_shape = (1, *hdf5_chunk_shape((len(references), mean_blocks), 8))
            root.create_array(
                REFERENCE_ARRAY, layout.REFERENCE_AXES, float, fillvalue=np.nan, chunks=chunk_shape
            )
        sweep_group = root.create_group("sweep")
        for key, values in plan.coordinates.items():
            column = _to_column(values)
            sweep_group.create_array(key, ["point"], column.dtype)[:] = column
        if plan.arrays:
            _write_inputs(root.create_group(INPUTS), plan.arrays)
        self._points_group = root.create_group("points")

    def _write_point_metadata(self, index: int, group: Group, blocks: int) -> None:
        """Writes a point's attributes, and those of its arrays that have no block axis."""
        point = self._plan.points[index]
        channel_file = self._plan.files[index]
        data_file = self._plan.data_files[index]
        system = point.system
        run = point.run
        group.h5.attrs.update(
            noise_variance=point.system.noise_power,
            devices=system.devices,
            device_antennas=system.device_antennas,
            ap_antennas=system.ap_antennas,
            streams=system.streams,
            carrier_hz=system.carrier_hz,
            slots_per_block=run.slots_per_block,
            slot_seconds=run.slot_seconds,
            blocks_run=blocks,
            distinct_blocks=min(blocks, point.channel.distinct_blocks or blocks),
            correlation_blocks=point.correlation_blocks,
        )
        if point.ofdm.subcarriers:
            group.h5.attrs.update(
                subcarriers=point.ofdm.count,
                unused_subcarriers=len(point.ofdm.unused),
                spacing_hz=point.ofdm.spacing_hz,
                unmodelled_interference=total_interference_share(point),
            )
            group.create_scale("subcarrier", point.ofdm.used)
            frequencies_hz = system.carrier_hz + point.ofdm.offsets_hz
            group.create_array("frequency_hz", ["subcarrier"], float)[:] = frequencies_hz
        group.create_scale("device", system.devices)
        group.create_array("power", ["device"], float)[:] = point.system.budgets
        if point.array.load:
            _write_array_impedance(group, point)
        if point.references:
            references_group = group.create_group("references")
            for each in point.references:
                air_slots = each.air_time(system.devices, system.streams)
                attributes = {"type": each.type, "air_slots": air_slots}
                references_group.create_group(each.name).h5.attrs.update(attributes)
        if data_file:
            samples = data_file.samples
            group.h5.attrs.update(
                data_sha256=data_file.sha256,
                data_samples=samples.count,
                data_skipped=data_file.skipped,
                data_held=data_file.held,
                data_mean=samples.mean,
                data_unit=samples.unit,
            )
        if channel_file:
            group.h5.attrs.update(
                channel_sha256=channel_file.sha256, channel_normalize=channel_file.normalize
            )
            axis = "position" if channel_file.is_pool else "device"
            if channel_file.is_pool:
                group.create_scale(axis, len(channel_file.factors))
            group.create_array("channel_scale", [axis], float)[:] = channel_file.factors

    def _create_arrays(self, index: int, group: Group) -> dict[str, PreallocatedArray]:
        """Creates the receivers' groups, and all of a point's arrays that have a block axis.

        Returns:
            The arrays, by "NAME" for those of the point and by "RECEIVER/NAME" for a receiver's.
        """
        point = self._plan.points[index]
        blocks = self._blocks_run[index]
        receivers_group = group.create_group("receivers")
        groups = {"": group}
        for receiver in point.receivers:
            groups[receiver.name] = receivers_group.create_group(receiver.name)
            attrs = groups[receiver.name].h5.attrs
            attrs.update(receiver.attributes())
            is_exact = point.has_exact_mse(receiver.hardware)
            if joint_pilot_slots := point.downlink.count_joint_pilot_slots(receiver.hardware):
                attrs["joint_pilot_slots"] = joint_pilot_slots
            attrs["formula"] = "exact" if is_exact else "approximate"
            if point.consumption.is_counted:
                attrs.update({f"{part}_watts": w for part, w in point.watts(receiver).items()})
                attrs.update(receiver.hardware.count_consumers(receiver.chains))
        arrays = {}
        for key, field in record_fields(point).items():
            owner, _, name = key.rpartition("/")
            for axis, length in zip(field.axes, field.shape, strict=True):
                scale_group = groups[owner] if axis in field.own_axes else group
                if axis not in scale_group.h5:
                    scale_group.create_scale(axis, length)
            arrays[key] = groups[owner].create_preallocated_array(
                name, ("block", *field.axes), field.dtype, field.fill, blocks
            )
            if name == "squared_error" and point.ofdm.subcarriers:
                for each in layout.PER_SUBCARRIER:
                    arrays[f"{owner}/{each}"] = groups[owner].create_preallocated_array(
                        each, ("block", "subcarrier"), float, np.nan, blocks
                    )
        return arrays

    def _block_mean_buffer(
        self, index: int, first_block: int, arrays: dict[str, PreallocatedArray]
    ) -> _RowBuffer:
        """Returns a buffer that takes block sums [block, receiver, tally] and writes their means.

        The first sums that it gets are those of `first_block`.
        """
        point = self._plan.points[index]
        next_block = first_block

        def write(sums: NDArray[Any]) -> None:
            nonlocal next_block
            for name, values in layout.per_block(sums).items():
                self._per_block[name][index, :, next_block : next_block + len(sums)] = values
            next_block += len(sums)
            if not point.ofdm.subcarriers:
                return
            for column, receiver in enumerate(point.receivers):
                for name, values in layout.per_subcarrier(sums[:, column]).items():
                    placement = arrays[f"{receiver.name}/{name}"].allocate(values.size)
                    self._chunk_writer.write(placement, values)

        return _RowBuffer(write)

    def write_point(
        self, index: int, records: Iterator[tuple[Chunk, RecordReader]], base: ResultsReader | None
    ) -> None:
        """Writes all of one sweep point.

        Args:
            index: The point's index.
            records: The point's chunks in order of time, each with a function that reads its
                record. Blocks beyond the point's `blocks_run` are dropped.
            base: The finished file that this run extends, if any. Its blocks come first.
        """
        point = self._plan.points[index]
        blocks = self._blocks_run[index]
        recorded_fields = record_fields(point)
        group = self._points_group.create_group(str(index))
        self._write_point_metadata(index, group, blocks)
        arrays = self._create_arrays(index, group)
        event_table = None
        if point.record.events:
            event_table = _EventTable(group.create_group("events"), point.run.slot_seconds)
        if base:
            self._copy_earlier_blocks(index, base, arrays, event_table)

        block_sums = BlockSums(point)
        block_means = self._block_mean_buffer(index, base.blocks_run(index) if base else 0, arrays)
        for chunk, read_arrays in records:
            group.checkpoint()
            first_block = chunk.blocks.start
            count = min(chunk.blocks.stop, blocks) - first_block
            # If a block is split into several chunks, the first has the arrays without a slot axis.
            starts_block = chunk.slots.start == 0
            placements = {}
            for key, field in recorded_fields.items():
                if field.has_slots or starts_block:
                    shape = (len(chunk.slots), *field.shape[1:]) if field.has_slots else field.shape
                    placements[key] = arrays[key].allocate(count * prod(shape))
            tally, *extras = read_arrays(["tally", "events"] if event_table else ["tally"])
            finished_sums = block_sums.add(chunk, tally[:count])
            if finished_sums is not None:
                block_means.add(finished_sums)
            if event_table:
                (events,) = extras
                event_slots = events[:, 0]
                event_table.buffer.add(events[event_slots < blocks * point.run.slots_per_block])
            if point.references and starts_block:
                (mse,) = read_arrays([REFERENCE_ARRAY])
                block_range = slice(first_block, first_block + count)
                self._root.h5[REFERENCE_ARRAY][index, :, block_range] = mse[:count].T
            self._copy_record(chunk, placements)
        block_means.flush()
        if event_table:
            event_table.buffer.flush()
        group.finish()

    def _copy_earlier_blocks(
        self,
        index: int,
        base: ResultsReader,
        arrays: dict[str, PreallocatedArray],
        event_table: _EventTable | None,
    ) -> None:
        """Copies a point's blocks and events from the finished file that this run extends."""
        blocks = base.blocks_run(index)
        for name, dataset in self._per_block.items():
            dataset[index, :, :blocks] = base.per_block[index][name]
        if base.references:
            self._root.h5[REFERENCE_ARRAY][index, :, :blocks] = base.reference_mse[index]
        for key, array in arrays.items():
            for _, values in base.read_in_parts(layout.field_path(index, key), blocks):
                self._root.checkpoint()
                self._chunk_writer.write(array.allocate(values.size), values)
        if event_table:
            paths = (layout.point_path(index, f"events/{name}") for name in layout.EVENT_COLUMNS)
            for parts in zip(*map(base.read_in_parts, paths), strict=True):
                event_table.append_columns(values for _, values in parts)
