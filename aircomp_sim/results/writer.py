"""Writes a results file from records, one chunk at a time."""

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
from aircomp_sim.core.held import HeldArray
from aircomp_sim.results import layout
from aircomp_sim.results.hdf5_output import Group, PlacedArray, storage_chunks
from aircomp_sim.results.pieces import PieceWriter, Placement, Source
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.scenario.stored import INPUTS
from aircomp_sim.settings.interference import interference
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import REFERENCES, BlockSums, Chunk, Event, fields
from aircomp_sim.version import FORMAT, FORMAT_VERSION, __version__

_BATCH_BYTES = 2**18


def _column(values: Sequence[Any]) -> NDArray[Any]:
    array = np.array(values)
    if array.dtype.kind in "iuf":
        return array
    words = [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
    return np.array(words, h5py.string_dtype())


def _describe_array(group: Group, point: Point) -> None:
    """Stores the impedance at the carrier and, if it has one, the Touchstone file's checksum."""
    array = point.array
    axes = ("row_antenna", "column_antenna")
    assert array.load
    for axis in axes:
        group.scale(axis, array.antennas)
    group.array("array_impedance", axes, complex)[:] = Z0 * array.load.impedance.Z
    if array.sha256:
        group.h5.attrs["array_sha256"] = array.sha256


def _store_inputs(group: Group, arrays: Mapping[str, HeldArray]) -> None:
    for dotted, held in arrays.items():
        axes = [f"{dotted}_axis_{index}" for index in range(held.array.ndim)]
        for axis, length in zip(axes, held.array.shape, strict=True):
            group.scale(axis, length)
        group.array(dotted, axes, held.array.dtype)[...] = held.array


class _Batch:
    """Gathers rows, since a write through HDF5 costs about the same for one as for a thousand."""

    def __init__(self, write: Callable[[NDArray[Any]], None]) -> None:
        self._write = write
        self._bytes = 0
        self._parts: list[NDArray[Any]] = []

    def add(self, rows: NDArray[Any]) -> None:
        if len(rows):
            self._parts.append(rows.copy())  # a view would keep all of its array alive
            self._bytes += rows.nbytes
        if self._bytes > _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._parts:
            self._write(np.concatenate(self._parts))
        self._parts = []
        self._bytes = 0


class _Trace:
    """A point's table of events, which grows as the chunks come."""

    def __init__(self, group: Group, slot_seconds: float) -> None:
        growing: dict[str, Any] = {"maxshape": (None,), "chunks": (1024,)}
        group.scale("event", 0, **growing)
        kinds = {"kind": h5py.string_dtype(), "seconds": float}
        for name in layout.EVENT_COLUMNS:
            group.array(name, ["event"], kinds.get(name, np.int64), **growing)
        self._group = group.h5
        self._slot_seconds = slot_seconds
        self.rows = _Batch(self._add)

    def extend(self, columns: Iterable[NDArray[Any]]) -> None:
        start = len(self._group["event"])
        named = dict(zip(layout.EVENT_COLUMNS, columns, strict=True))
        named["event"] = start + np.arange(len(named["kind"]))
        for name, values in named.items():
            self._group[name].resize((start + len(values),))
            self._group[name][start:] = values

    def _add(self, rows: NDArray[Any]) -> None:
        slots, kinds, *indices = rows.T
        words = np.array([event.name.lower() for event in Event], object)[kinds]
        self.extend([slots, words, *indices, slots * self._slot_seconds])


class Writer:
    """Fills an empty file, one point after the other.

    `blocks_run` has each point's number of blocks. HDF5 stores only the pieces of an array that are
    written, so the pieces are shaped for these, and blocks that were not run take no room.
    `copy` sees to it that a chunk's arrays are in their places before the file is closed.
    """

    def __init__(
        self,
        root: Group,
        pieces: PieceWriter,
        copy: Callable[[Chunk, dict[str, Placement]], None],
        plan: Plan,
        identity: dict[str, str],
        blocks_run: Sequence[int],
    ) -> None:
        self._plan = plan
        self._root = root
        self._blocks_run = blocks_run
        self._pieces = pieces
        self._copy = copy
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
        self._root.scale("point", len(plan.points))
        self._root.scale("receiver", _column([each.name for each in first.receivers]))
        self._root.scale("block", max(point.run.blocks for point in plan.points))
        chunks = (1, *storage_chunks((len(first.receivers), sum(blocks_run) // len(blocks_run)), 8))
        self._per_block = {
            name: root.array(name, layout.AXES, dtype, fillvalue=layout.blank(name), chunks=chunks)
            for name, dtype in layout.PER_BLOCK.items()
        }
        if names := [each.name for each in first.references]:
            root.scale("reference", _column(names))
            chunks = (1, *storage_chunks((len(names), sum(blocks_run) // len(blocks_run)), 8))
            root.array(REFERENCES, layout.REFERENCE_AXES, float, fillvalue=np.nan, chunks=chunks)
        sweep = self._root.child("sweep")
        for key, values in plan.coordinates.items():
            column = _column(values)
            sweep.array(key, ["point"], column.dtype)[:] = column
        if plan.arrays:
            _store_inputs(root.child(INPUTS), plan.arrays)
        self._points = self._root.child("points")

    def _describe(self, index: int, group: Group, blocks: int) -> None:
        point = self._plan.points[index]
        file = self._plan.files[index]
        system = point.system
        run = point.run
        group.h5.attrs.update(
            noise_variance=point.system.noise,
            devices=system.devices,
            device_antennas=system.device_antennas,
            ap_antennas=system.ap_antennas,
            streams=system.streams,
            carrier_hz=system.carrier_hz,
            slots_per_block=run.slots_per_block,
            slot_seconds=run.slot_seconds,
            blocks_run=blocks,
            distinct_blocks=min(blocks, point.channel.own_blocks or blocks),
            correlation_blocks=point.correlation_blocks,
        )
        if point.ofdm.subcarriers:
            group.h5.attrs.update(
                subcarriers=point.ofdm.count,
                unused_subcarriers=len(point.ofdm.unused),
                spacing_hz=point.ofdm.spacing_hz,
                unmodelled_interference=interference(point),
            )
            group.scale("subcarrier", point.ofdm.used)
            hz = system.carrier_hz + point.ofdm.offsets_hz
            group.array("frequency_hz", ["subcarrier"], float)[:] = hz
        group.scale("device", system.devices)
        group.array("power", ["device"], float)[:] = point.system.budgets
        if point.array.load:
            _describe_array(group, point)
        if point.references:
            homes = group.child("references")
            for each in point.references:
                about = {"type": each.type, "air_slots": each.air_slots(system.devices)}
                homes.child(each.name).h5.attrs.update(about)
        if data := self._plan.data_files[index]:
            samples = data.samples
            group.h5.attrs.update(
                data_sha256=data.sha256,
                data_samples=samples.count,
                data_skipped=data.skipped,
                data_held=data.held,
                data_mean=samples.mean,
                data_unit=samples.unit,
            )
        if file:
            group.h5.attrs.update(channel_sha256=file.sha256, channel_normalize=file.normalize)
            axis = "position" if file.is_pool else "device"
            if file.is_pool:
                group.scale(axis, len(file.factors))
            group.array("channel_scale", [axis], float)[:] = file.factors

    def _create_arrays(self, index: int, group: Group) -> dict[str, PlacedArray]:
        point = self._plan.points[index]
        receivers = group.child("receivers")
        homes = {"": group}
        for receiver in point.receivers:
            homes[receiver.name] = receivers.child(receiver.name)
            homes[receiver.name].h5.attrs.update(receiver.attributes())
            about = homes[receiver.name].h5.attrs
            about["formula"] = (
                "exact" if point.has_exact_formula(receiver.hardware) else "approximate"
            )
            if point.consumption.is_counted:
                about.update({f"{part}_watts": w for part, w in point.watts(receiver).items()})
        arrays = {}
        for key, field in fields(point).items():
            owner, _, name = key.rpartition("/")
            for axis, length in zip(field.axes, field.shape, strict=True):
                home = homes[owner] if axis in field.own_axes else group
                if axis not in home.h5:
                    home.scale(axis, length)
            arrays[key] = homes[owner].placed_array(
                name, ("block", *field.axes), field.dtype, field.fill, self._blocks_run[index]
            )
            if name == "squared_error" and point.ofdm.subcarriers:
                for each in layout.PER_SUBCARRIER:
                    arrays[f"{owner}/{each}"] = homes[owner].placed_array(
                        each, ("block", "subcarrier"), float, np.nan, self._blocks_run[index]
                    )
        return arrays

    def _means(self, index: int, first_block: int, arrays: dict[str, PlacedArray]) -> _Batch:
        """Takes the sums of a point's blocks from that one on."""
        point = self._plan.points[index]

        def write(sums: NDArray[Any]) -> None:
            nonlocal first_block
            for name, values in layout.per_block(sums).items():
                self._per_block[name][index, :, first_block : first_block + len(sums)] = values
            first_block += len(sums)
            for column, receiver in enumerate(point.receivers if point.ofdm.subcarriers else ()):
                for name, values in layout.per_subcarrier(sums[:, column]).items():
                    self._pieces.write(arrays[f"{receiver.name}/{name}"].place(values.size), values)

        return _Batch(write)

    def write_point(
        self, index: int, records: Iterator[tuple[Chunk, Source]], base: ResultsReader | None
    ) -> None:
        """Writes a point's blocks: those in `base`, then the records in order."""
        point = self._plan.points[index]
        blocks = self._blocks_run[index]
        recorded = fields(point)
        group = self._points.child(str(index))
        self._describe(index, group, blocks)
        arrays = self._create_arrays(index, group)
        trace = None
        if point.record.events:
            trace = _Trace(group.child("events"), point.run.slot_seconds)
        if base:
            self._keep(index, base, arrays, trace)

        sums = BlockSums(point.run.slots_per_block)
        means = self._means(index, base.blocks_run(index) if base else 0, arrays)
        for chunk, source in records:
            group.checkpoint()
            count = min(chunk.blocks.stop, blocks) - chunk.blocks.start
            placements = {}
            for key, field in recorded.items():
                if field.has_slots or chunk.slots.start == 0:
                    shape = (len(chunk.slots), *field.shape[1:]) if field.has_slots else field.shape
                    placements[key] = arrays[key].place(count * prod(shape))
            tally, *events = source(["tally", "events"] if trace else ["tally"])
            if (finished := sums.add(chunk, tally[:count])) is not None:
                means.add(finished)
            if trace:
                trace.rows.add(events[0][events[0][:, 0] < blocks * point.run.slots_per_block])
            if point.references and chunk.slots.start == 0:
                (values,) = source([REFERENCES])
                first = chunk.blocks.start
                self._root.h5[REFERENCES][index, :, first : first + count] = values[:count].T
            self._copy(chunk, placements)
        means.flush()
        if trace:
            trace.rows.flush()
        group.finish()

    def _keep(
        self, index: int, base: ResultsReader, arrays: dict[str, PlacedArray], trace: _Trace | None
    ) -> None:
        blocks = base.blocks_run(index)
        for name, dataset in self._per_block.items():
            dataset[index, :, :blocks] = base.per_block[index][name]
        if base.references:
            self._root.h5[REFERENCES][index, :, :blocks] = base.reference_mse[index]
        for key, array in arrays.items():
            for _, values in base.pieces(layout.field_path(index, key), blocks):
                self._root.checkpoint()
                self._pieces.write(array.place(values.size), values)
        if trace:
            paths = (layout.point_path(index, f"events/{name}") for name in layout.EVENT_COLUMNS)
            for parts in zip(*map(base.pieces, paths), strict=True):
                trace.extend(values for _, values in parts)
