"""Writes a results file from records, one chunk at a time."""

import json
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.results import layout
from aircomp_sim.results.records import BlockSums, Chunk, Event, Record, fields
from aircomp_sim.results.source import Source, boxes
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.version import __version__

_STORAGE_CHUNK_BYTES = 2**17
_AXES = ("point", "receiver", "block")


def create(target: Any) -> h5py.File:
    """An empty file that HDF5 1.10, and so MATLAB, can read."""
    return h5py.File(target, "w", libver=("v108", "v110"), rdcc_nbytes=2 * _STORAGE_CHUNK_BYTES)


def _storage_chunks(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    room, sides = _STORAGE_CHUNK_BYTES // itemsize, []
    for length in reversed(shape):
        parts = -(-length // max(room, 1))
        sides.append(-(-length // parts))
        room //= length
    return tuple(reversed(sides))


class _Group:
    """An HDF5 group that gives every axis of its arrays a dimension scale."""

    def __init__(self, group: h5py.Group, parent: "_Group | None" = None) -> None:
        self.h5, self._parent = group, parent
        self._scales: dict[str, h5py.Dataset] = {}

    def child(self, name: str) -> "_Group":
        return _Group(self.h5.create_group(name, track_order=True), self)

    def scale(self, name: str, values: int | NDArray[Any], **options: Any) -> None:
        """A scale with these values, or one that counts from 0 up to this length."""
        if isinstance(values, int):
            scale = self.h5.create_dataset(name, (values,), np.int64, **options)
            for (part,) in boxes((values,)):
                scale[part] = np.arange(part.start, part.stop)
        else:
            scale = self.h5.create_dataset(name, data=values)
        scale.make_scale(name)
        self._scales[name] = scale

    def _find(self, axis: str) -> h5py.Dataset:
        if axis in self._scales or self._parent is None:
            return self._scales[axis]
        return self._parent._find(axis)

    def array(self, name: str, axes: Sequence[str], dtype: Any, **options: Any) -> h5py.Dataset:
        scales = [self._find(axis) for axis in axes]
        shape = tuple(len(scale) for scale in scales)
        if np.dtype(dtype).kind != "O":
            if "chunks" not in options:
                options["chunks"] = _storage_chunks(shape, np.dtype(dtype).itemsize)
            options["fletcher32"] = True
        dataset = self.h5.create_dataset(name, shape, dtype, **options)
        for dimension, axis, scale in zip(dataset.dims, axes, scales, strict=True):
            dimension.attach_scale(scale)
            dimension.label = axis
        return dataset


def _column(values: Sequence[Any]) -> NDArray[Any]:
    array = np.array(values)
    if array.dtype.kind in "iuf":
        return array
    words = [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
    return np.array(words, h5py.string_dtype())


class _Trace:
    """A point's table of events, which grows as the chunks come."""

    def __init__(self, group: _Group, slot_seconds: float) -> None:
        growing: dict[str, Any] = {"maxshape": (None,), "chunks": (1024,)}
        group.scale("event", 0, **growing)
        kinds = {"kind": h5py.string_dtype(), "seconds": float}
        for name in layout.EVENT_COLUMNS:
            group.array(name, ["event"], kinds.get(name, np.int64), **growing)
        self._group, self._slot_seconds = group.h5, slot_seconds

    def extend(self, columns: Iterable[NDArray[Any]]) -> None:
        start = len(self._group["event"])
        named = dict(zip(layout.EVENT_COLUMNS, columns, strict=True))
        named["event"] = start + np.arange(len(named["kind"]))
        for name, values in named.items():
            self._group[name].resize((start + len(values),))
            self._group[name][start:] = values

    def add(self, rows: NDArray[Any]) -> None:
        slots, kinds, *indices = rows.T
        words = np.array([event.name.lower() for event in Event], object)[kinds]
        self.extend([slots, words, *indices, slots * self._slot_seconds])


class Writer:
    """Fills an empty file, one point after the other."""

    def __init__(self, file: h5py.File, plan: Plan, identity: dict[str, str]) -> None:
        self._plan, self._file, self._root = plan, file, _Group(file)
        first = plan.points[0].settings
        file.attrs.update(
            format=layout.FORMAT,
            format_version=layout.FORMAT_VERSION,
            name=first.name,
            scenario=plan.toml,
            identity=json.dumps(identity),
            warnings="\n".join(plan.notes()),
            aircomp_sim_version=__version__,
            **{f"{name}_version": version(name) for name in ("numpy", "scipy", "simpy", "h5py")},
        )
        self._root.scale("point", len(plan.points))
        self._root.scale("receiver", _column(list(first.receivers)))
        self._root.scale("block", max(point.settings.run.blocks for point in plan.points))
        chunks = (1, *_storage_chunks((len(first.receivers), len(file["block"])), 8))
        self._per_block = {
            name: self._root.array(
                name, _AXES, dtype, fillvalue=np.nan if dtype is float else 0, chunks=chunks
            )
            for name, dtype in layout.PER_BLOCK.items()
        }
        sweep = self._root.child("sweep")
        for key, values in plan.coordinates.items():
            column = _column(values)
            sweep.array(key, ["point"], column.dtype)[:] = column
        self._points = self._root.child("points")

    def _describe(self, index: int, group: _Group, blocks: int) -> None:
        point, file = self._plan.points[index], self._plan.files[index]
        system, run = point.settings.system, point.settings.run
        group.h5.attrs.update(
            noise_variance=point.noise_variance,
            devices=system.devices,
            device_antennas=system.device_antennas,
            ap_antennas=system.ap_antennas,
            streams=system.streams,
            carrier_hz=system.carrier_hz,
            slots_per_block=run.slots_per_block,
            slot_seconds=run.slot_seconds,
            blocks_run=blocks,
            distinct_blocks=min(blocks, point.file_blocks or blocks),
            correlation_blocks=point.correlation_blocks,
        )
        group.scale("device", system.devices)
        group.array("power", ["device"], float)[:] = point.power
        if file:
            normalize = point.settings.channel.normalize
            group.h5.attrs.update(channel_sha256=file.sha256, channel_normalize=normalize)
            axis = "position" if file.layout.is_pool else "device"
            if file.layout.is_pool:
                group.scale(axis, len(file.factors))
            group.array("channel_scale", [axis], float)[:] = file.factors

    def _create_arrays(self, index: int, group: _Group) -> dict[str, h5py.Dataset]:
        point, receivers = self._plan.points[index], group.child("receivers")
        homes = {"": group}
        for setup in point.receivers:
            homes[setup.name] = receivers.child(setup.name)
            homes[setup.name].h5.attrs.update(
                type=setup.settings.type,
                solver=setup.settings.solver,
                **setup.hardware.attributes(),
            )
        arrays = {}
        for key, field in fields(point).items():
            owner, _, name = key.rpartition("/")
            for axis, length in zip(field.axes, field.shape, strict=True):
                home = homes[owner] if axis == "iteration" else group
                if axis not in home.h5:
                    home.scale(axis, length)
            axes = ("block", *field.axes)
            arrays[key] = homes[owner].array(name, axes, field.dtype, fillvalue=field.fill)
        return arrays

    def write_point(
        self, index: int, blocks: int, records: Iterator[tuple[Chunk, Record]], base: Source | None
    ) -> None:
        """Writes a point's first `blocks` blocks: those in `base`, then the records in order."""
        settings, group = self._plan.points[index].settings, self._points.child(str(index))
        self._describe(index, group, blocks)
        arrays = self._create_arrays(index, group)
        trace = None
        if settings.record.events:
            trace = _Trace(group.child("events"), settings.run.slot_seconds)
        if base:
            self._copy(index, base, arrays, trace)

        sums = BlockSums(settings.run.slots_per_block)
        for chunk, record in records:
            rows = slice(chunk.blocks.start, min(chunk.blocks.stop, blocks))
            count = rows.stop - rows.start
            for key in filter(record.__contains__, arrays):
                by_slot = arrays[key].ndim > 1 and arrays[key].dims[1].label == "slot"
                where = (rows, slice(chunk.slots.start, chunk.slots.stop)) if by_slot else rows
                arrays[key][where] = record[key][:count]
            if (finished := sums.add(chunk, record["tally"][:count])) is not None:
                for name, values in layout.per_block(finished).items():
                    self._per_block[name][index, :, rows] = values
            if trace:
                events = record["events"]
                trace.add(events[events[:, 0] < blocks * settings.run.slots_per_block])

    def _copy(
        self, index: int, base: Source, arrays: dict[str, h5py.Dataset], trace: _Trace | None
    ) -> None:
        blocks = base.blocks_run(index)
        for name, dataset in self._per_block.items():
            dataset[index, :, :blocks] = base.per_block[name][index, :, :blocks]
        for key, dataset in arrays.items():
            for box, values in base.pieces(layout.field_path(index, key), blocks):
                dataset[box] = values
        if trace:
            paths = (layout.point_path(index, f"events/{name}") for name in layout.EVENT_COLUMNS)
            for parts in zip(*map(base.pieces, paths), strict=True):
                trace.extend(values for _, values in parts)
