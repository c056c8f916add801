"""Reads a results file and checks what it reads. All tables, plots and exports are built on this.

The file is open only while it is being read. If it has changed since it was loaded, or if it is
damaged, a read raises InputError.
"""

import json
import os
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, TypeVar, cast

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError, describe_choices, short_repr
from aircomp_sim.core.keys import keys_of
from aircomp_sim.core.values import FLAG, IDEAL
from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import build_damage_error, label_file_errors, translate_parser_errors
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results import layout
from aircomp_sim.scenario.stored import check_format
from aircomp_sim.scenario.sweep import Sweep
from aircomp_sim.scenario.tables import flatten_tables
from aircomp_sim.simulation.records import REFERENCE_ARRAY

Points = int | Sequence[int] | None
"""A selection of sweep points: one index, several, or None for all."""

Receivers = str | Sequence[str] | None
"""A selection of receivers and references: one name, several, or None for all."""

_Owner = TypeVar("_Owner")

_SLICE_ENTRIES = 2**17  # a large array is handled in parts of about this many entries
_COPY_BYTES = 2**22  # a file is copied in parts of this size
_REQUIRED_POINT_ATTRIBUTES = (
    "noise_variance",
    "devices",
    "streams",
    "carrier_hz",
    "slots_per_block",
    "slot_seconds",
    "blocks_run",
    "distinct_blocks",
    "correlation_blocks",
)


def bounded_slices(shape: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Yields indices that cut an array into parts of a bounded size, in C order.

    A part has whole rows if at least one fits. Otherwise each row is cut along the second axis.
    """
    rows = _SLICE_ENTRIES // max(prod(shape[1:]), 1)
    for start in range(0, shape[0], max(rows, 1)):
        if rows:
            yield (slice(start, min(start + rows, shape[0])),)
            continue
        columns = max(1, _SLICE_ENTRIES // prod(shape[2:]))
        for first in range(0, shape[1], columns):
            yield slice(start, start + 1), slice(first, min(first + columns, shape[1]))


def require_dataset(
    group: h5py.Group, path: str, shape: tuple[int, ...] | None = None
) -> h5py.Dataset:
    """Returns an array that the format requires. Anything else there is reported as damage."""
    dataset = group[path]
    if not isinstance(dataset, h5py.Dataset) or not dataset.shape:
        raise build_damage_error(f"{dataset.name} is no array")
    if shape is not None and dataset.shape != shape:
        raise build_damage_error(f"{dataset.name} has the shape {dataset.shape}, not {shape}")
    return dataset


def _to_unique_list(name: str, given: Any) -> list[Any]:
    """Returns the argument `name`, which is one value or several, as a list without repeats."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(given) if is_several else [given]
    if not values:
        raise InputError(f"{name} is an empty list; leave it out to select all")
    return [value for index, value in enumerate(values) if value not in values[:index]]


def select_known_receivers(receiver: Receivers, known: list[str]) -> list[str]:
    """Returns the selected names as a list. Raises InputError if one is not among the `known`."""
    selected = known if receiver is None else _to_unique_list("receiver", receiver)
    for name in selected:
        if name not in known:
            raise InputError(
                f"receiver = {name!r} is unknown: {describe_choices(str(name), known)}"
            )
    return selected


def _check_path(path: object) -> str:
    """Returns `path`, or raises TypeError if it is not text."""
    if not isinstance(path, str):
        raise TypeError(
            f'results are indexed by the path of an array, such as "points/0/channel", not by '
            f"{short_repr(path)}. summary() has a row for each point and receiver"
        )
    return path


def _has_path(file: h5py.File, path: str) -> bool:
    return bool(path) and path.isprintable() and path in file


def _restore_numbers(column: NDArray[Any]) -> NDArray[Any]:
    """Returns a swept key's values, with numbers as numbers.

    The file stores the numbers as text if the sweep also has the word "ideal".
    """

    def parse(text: str) -> str | int | float:
        if text == IDEAL:
            return text
        return int(text) if text.isdigit() else float(text)

    if column.dtype != object or IDEAL not in column:
        return column
    try:
        values = [parse(text) for text in column]
    except ValueError:
        return column
    return np.array(values, object)


class ResultsReader:
    """A results file on disk or in memory. The small arrays are loaded at once, others on demand.

    Attributes:
        source: The file's path, or its bytes.
        label: The name by which messages refer to the file.
        attrs: The attributes of the file's root.
        name: The scenario's name.
        scenario: The scenario as TOML text.
        identity: The entries by which a later run tells whether it may extend this one.
        receivers: The names along the receiver axis.
        references: The names of the references, which are computed and not simulated.
        shape: The shape of the arrays [point, receiver, block] at the root.
        sweep: For each swept key, its values [point].
        points: For each sweep point, the attributes of its group.
        per_block: For each sweep point, its part [receiver, block] of each array at the root, up to
            the last block that it ran.
        reference_mse: For each sweep point, the references' MSE [reference, block], likewise.
        overrides: The keys of [consumption] that replace the stored ones, by dotted key. They are
            set by `with_overrides`.
    """

    @defer_signals()
    def __init__(self, source: Path | bytes) -> None:
        self.source = source
        self.label = str(source) if isinstance(source, Path) else "the results in memory"
        self.overrides: dict[str, Any] = {}
        self._target = source.absolute() if isinstance(source, Path) else source
        with label_file_errors(self.label):
            self._stamp = self._current_stamp()
            if isinstance(self._target, Path) and not hdf5.is_hdf5(self._target):
                raise InputError(f"{self.label} is not an HDF5 file, so not a results file")
        with self.open() as file:
            self.attrs = hdf5.read_attributes(file)
            check_format(self.attrs, self.label)
            self.name = str(file.attrs["name"])
            self.scenario = str(file.attrs["scenario"])
            with translate_parser_errors(ValueError):
                self.identity: dict[str, str] = json.loads(str(file.attrs["identity"]))
            self.receivers: list[str] = hdf5.read(require_dataset(file, "receiver")).tolist()
            self.shape = tuple(len(require_dataset(file, axis)) for axis in layout.AXES)
            self.sweep: dict[str, NDArray[Any]] = {}
            for key in file["sweep"]:
                column = hdf5.read(require_dataset(file, f"sweep/{key}", self.shape[:1]))
                self.sweep[key] = _restore_numbers(column)
            self.points: list[dict[str, Any]] = []
            self.per_block: list[dict[str, NDArray[Any]]] = []
            self._read_points(file)
            self.references: list[str] = []
            self.reference_mse: list[NDArray[Any]] = []
            if "reference" in file:
                self._read_references(file)

    def _read_points(self, file: h5py.File) -> None:
        """Fills `points` and `per_block`, with substitutes for arrays that an old file lacks."""
        absent = [name for name in layout.FALLBACKS if name not in file]
        stored = (name for name in layout.PER_BLOCK if name not in absent)
        datasets = {name: require_dataset(file, name, self.shape) for name in stored}
        for point in range(self.shape[0]):
            self.points.append(hdf5.read_attributes(file[layout.point_path(point)]))
            for missing in set(_REQUIRED_POINT_ATTRIBUTES) - self.points[point].keys():
                raise build_damage_error(f"point {point} lacks its attribute {missing}")
            index = (point, slice(None), slice(self.blocks_run(point)))
            arrays = {name: hdf5.read(dataset, index) for name, dataset in datasets.items()}
            substitutes = {name: layout.FALLBACKS[name](arrays) for name in absent}
            self.per_block.append(arrays | substitutes)

    def _read_references(self, file: h5py.File) -> None:
        """Fills `references` and `reference_mse`."""
        self.references = hdf5.read(require_dataset(file, "reference")).tolist()
        points, _, blocks = self.shape
        dataset = require_dataset(file, REFERENCE_ARRAY, (points, len(self.references), blocks))
        for point in range(points):
            index = (point, slice(None), slice(self.blocks_run(point)))
            self.reference_mse.append(hdf5.read(dataset, index))

    @property
    def names(self) -> list[str]:
        """The names of the receivers, followed by those of the references."""
        return self.receivers + self.references

    def _current_stamp(self) -> tuple[int, int] | None:
        """Returns the file's inode and modification time, or None for results in memory."""
        path = self._target
        if isinstance(path, bytes):
            return None
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            message = f"{self.label} does not exist"
            if os.path.isdir(layout.parts_folder(path)):
                message += " yet: its run is unfinished, and the same command resumes it"
            raise InputError(message) from None
        if not path.is_file():
            raise InputError(f"{self.label} is a {'folder' if path.is_dir() else 'device or pipe'}")
        return status.st_ino, status.st_mtime_ns

    def _check_unchanged(self) -> None:
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self.label} has changed since it was loaded; load it again")

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """Opens the file for `hdf5.read`. A failure to read it is raised as an InputError."""
        with label_file_errors(self.label):
            self._check_unchanged()
            with hdf5.open_file(self._target) as file:
                yield file

    def iter_bytes(self) -> Iterator[bytes]:
        """Yields the file's bytes, a part at a time."""
        if isinstance(self._target, bytes):
            yield self._target
            return
        with label_file_errors(self.label), self._target.open("rb") as file:
            self.has("/")  # refuses a file that another program is writing
            yield from iter(lambda: file.read(_COPY_BYTES), b"")
            self._check_unchanged()

    def has_same_bytes_as(self, path: Path) -> bool:
        """Tells whether the file at `path` is an exact copy of these results."""
        if not os.path.isfile(path):
            return False
        with label_file_errors(str(path)), path.open("rb") as file:
            starts_alike = all(part == file.read(len(part)) for part in self.iter_bytes())
            return starts_alike and not file.read(1)

    @cached_property
    def tables(self) -> dict[str, Any]:
        """The TOML tables of the stored scenario."""
        with label_file_errors(self.label), translate_parser_errors(ValueError):
            return tomllib.loads(self.scenario)

    @cached_property
    def grid(self) -> Sweep:
        """The sweep as a grid. Keys that are swept together share one of its axes."""
        grid = Sweep(self.tables.get("sweep", {}))
        if grid.values.keys() != self.sweep.keys() or prod(grid.shape) != len(self.points):
            with label_file_errors(self.label):
                raise build_damage_error("its scenario does not describe its sweep")
        return grid

    def peak_rate(self, point: int) -> float:
        """Returns the aggregations per second, on all subcarriers, if every slot carries data."""
        attributes = self.points[point]
        return attributes.get("subcarriers", 1) / attributes["slot_seconds"]

    def blocks_run(self, point: int) -> int:
        """Returns the number of coherence blocks that were simulated at a sweep point."""
        return int(self.points[point]["blocks_run"])

    def block_arrays(self, point: int, receiver: str) -> dict[str, NDArray[Any]]:
        """Returns one receiver's part [block] of each array in `per_block`.

        For a reference, all arrays except `mse_analytic` hold only their fill value.
        """
        if receiver in self.references:
            mse = self.reference_mse[point][self.references.index(receiver)]
            empty = {name: np.full(len(mse), layout.fill_value(name)) for name in layout.PER_BLOCK}
            return empty | {"mse_analytic": mse}
        index = self.receivers.index(receiver)
        return {name: array[index] for name, array in self.per_block[point].items()}

    def root_array(self, name: str) -> NDArray[Any]:
        """Returns an array [point, receiver, block]. Blocks not run have NaN, or zero slots."""
        array: NDArray[Any] = np.full(self.shape, layout.fill_value(name), layout.PER_BLOCK[name])
        for point, arrays in enumerate(self.per_block):
            array[point, :, : self.blocks_run(point)] = arrays[name]
        return array

    def reference_array(self) -> NDArray[Any]:
        """Returns the references' MSE [point, reference, block], which is empty without any."""
        return (
            self.read(REFERENCE_ARRAY)
            if self.references
            else self.root_array("mse_analytic")[:, :0]
        )

    @defer_signals()
    def has(self, path: str) -> bool:
        """Tells whether the file has an array or a group at an HDF5 path."""
        with self.open() as file:
            return _has_path(file, _check_path(path))

    def require_recorded(self, path: str, key: str) -> str:
        """Returns `path` if it exists. Otherwise an InputError names the [record] `key` for it."""
        if not self.has(path):
            raise InputError(f"{self.label} lacks /{path}: this needs record.{key} = true")
        return path

    @defer_signals()
    def attributes(self, path: str) -> dict[str, Any]:
        """Returns the attributes of the group or array at an HDF5 path."""
        with self.open() as file:
            return hdf5.read_attributes(file[path])

    @defer_signals()
    def read(self, path: str, index: Any = ()) -> Any:
        """Returns the array at an HDF5 path, or only the part that `index` selects."""
        with self.open() as file:
            return hdf5.read(require_dataset(file, path), index)

    @defer_signals()
    def _shape_of(self, path: str) -> tuple[int, ...]:
        with self.open() as file:
            return tuple(require_dataset(file, path).shape)

    def read_in_parts(
        self, path: str, rows: int | None = None
    ) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        """Yields an array, or only its first `rows` rows, as (index, values) of a bounded size."""
        length, *other_lengths = self._shape_of(path)
        for index in bounded_slices((length if rows is None else rows, *other_lengths)):
            yield index, self.read(path, index)

    def select_points(self, point: Points) -> list[int]:
        """Returns the selected sweep points as a list. Raises InputError if one does not exist."""
        points = range(len(self.points))
        selected = list(points) if point is None else _to_unique_list("point", point)
        for each in selected:
            if each not in points:
                raise InputError(f"point = {each!r}: must be from 0 to {len(points) - 1}")
        return list(map(int, selected))

    def select_receivers(self, receiver: Receivers) -> list[str]:
        """Returns the selected receivers and references. Raises InputError for an unknown name."""
        return select_known_receivers(receiver, self.names)

    def check_block(self, point: int, block: int) -> int:
        """Returns `block`, or raises InputError if the sweep point did not run that block."""
        if block not in range(self.blocks_run(point)):
            raise InputError(f"block = {block!r}: must be from 0 to {self.blocks_run(point) - 1}")
        return block

    def coordinates(self, point: int) -> dict[str, Any]:
        """Returns the value of each swept key at one sweep point, as a plain Python value."""
        return {key: values[point : point + 1].tolist()[0] for key, values in self.sweep.items()}

    def scenario_values(self, point: int) -> dict[str, Any]:
        """Returns all values of the stored scenario at one sweep point, by dotted key."""
        tables = {name: table for name, table in self.tables.items() if name != "sweep"}
        return dict(flatten_tables(tables)) | self.coordinates(point)

    def value(self, point: int, dotted: str) -> Any:
        """Returns a key's value at a point, or None if the scenario does not have that key.

        A key such as receivers.milac.bits falls back on receivers.*.bits.
        """
        table, *_, name = dotted.split(".")
        values = self.scenario_values(point)
        return values.get(dotted, values.get(f"{table}.*.{name}"))

    def table(self, point: int, name: str, owner: type[_Owner]) -> _Owner:
        """Returns a table's `owner` at a point, with defaults for the keys that the file lacks."""
        values = self.scenario_values(point)
        arguments = {}
        for key, declaration in keys_of(cast(type, owner)).items():
            if (dotted := f"{name}.{key}") in values:
                is_flag = declaration.values is FLAG
                arguments[key] = self.is_true(point, dotted) if is_flag else values[dotted]
        return owner(**arguments)

    def is_true(self, point: int, dotted: str) -> bool:
        """Tells whether a flag is set at a point. A swept flag is stored as text."""
        return self.value(point, dotted) in (True, "true")

    @defer_signals()
    def paths(self) -> list[str]:
        """Returns the HDF5 paths of all arrays, without the dimension scales."""

        def array_paths(group: h5py.Group) -> Iterator[str]:
            for item in group.values():
                if isinstance(item, h5py.Group):
                    yield from array_paths(item)
                elif not item.is_scale:
                    yield item.name[1:]

        with self.open() as file:
            return list(array_paths(file))


class LazyArray:
    """An array in a results file. Indexing it reads only that part; `np.asarray` reads it all.

    Attributes:
        shape: The array's shape.
        dtype: The type of its entries.
        axes: The names of its axes.
    """

    @defer_signals()
    def __init__(self, reader: ResultsReader, path: str) -> None:
        self._reader = reader
        self._path = _check_path(path)
        with reader.open() as file:
            item = file[path] if _has_path(file, path) else None
            if isinstance(item, h5py.Dataset):
                self.shape: tuple[int, ...] = item.shape
                self.dtype = item.dtype
                self.axes = hdf5.read_axis_labels(item)
                return
            # The error lists the group that `path` names, or else the group that it would be in.
            parent = path.rpartition("/")[0] or "/"
            group = parent if item is None else path
            is_group = _has_path(file, group) and isinstance(file[group], h5py.Group)
            listing = f" {group} holds: {', '.join(file[group])}." if is_group else ""
        raise KeyError(
            f"{path} is no array in {reader.label}.{listing} Large arrays are stored only if "
            "[record] asks for them"
        )

    @defer_signals()
    def __getitem__(self, index: Any) -> Any:
        with self._reader.open() as file:
            try:
                return hdf5.read(file[self._path], index)
            except (InputError, UnicodeError):
                raise
            except (IndexError, TypeError, ValueError, OverflowError) as error:
                problem = str(error)
        raise IndexError(f"{self._path} has the shape {self.shape}: {problem}")

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[()], dtype)

    def __repr__(self) -> str:
        return f"<{self._path}: {self.dtype} {self.shape}, axes {self.axes}>"
