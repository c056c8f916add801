"""Checked access to a results file, which is open only while it is read."""

import json
import os
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError, brief, choices
from aircomp_sim.core.values import IDEAL
from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import damaged, naming, parsing
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import layout
from aircomp_sim.scenario.stored import check_format
from aircomp_sim.scenario.sweep import Sweep
from aircomp_sim.scenario.tables import flattened
from aircomp_sim.simulation.records import REFERENCES

Points = int | Sequence[int] | None
Receivers = str | Sequence[str] | None

_BOX_ENTRIES = 2**17
_POINT_ATTRIBUTES = (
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


def boxes(shape: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Cuts an array along its first two axes into boxes of a bounded size, in order."""
    rows = _BOX_ENTRIES // max(prod(shape[1:]), 1)
    for start in range(0, shape[0], max(rows, 1)):
        if rows:
            yield (slice(start, min(start + rows, shape[0])),)
            continue
        columns = max(1, _BOX_ENTRIES // prod(shape[2:]))
        for first in range(0, shape[1], columns):
            yield slice(start, start + 1), slice(first, min(first + columns, shape[1]))


def dataset_in(group: h5py.Group, path: str, shape: tuple[int, ...] | None = None) -> h5py.Dataset:
    """An array that the format requires."""
    dataset = group[path]
    if not isinstance(dataset, h5py.Dataset) or not dataset.shape:
        raise damaged(f"{dataset.name} is no array")
    if shape is not None and dataset.shape != shape:
        raise damaged(f"{dataset.name} has the shape {dataset.shape}, not {shape}")
    return dataset


def listed(name: str, given: Any) -> list[Any]:
    """An argument that is one value or several, as a list without repeats."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(given) if is_several else [given]
    if not values:
        raise InputError(f"{name} is an empty list; leave it out to have all")
    return [value for index, value in enumerate(values) if value not in values[:index]]


def known_receivers(receiver: Receivers, known: list[str]) -> list[str]:
    """That receiver or those, or all of the known ones."""
    chosen = known if receiver is None else listed("receiver", receiver)
    for name in chosen:
        if name not in known:
            raise InputError(f"receiver = {name!r} is unknown: {choices(str(name), known)}")
    return chosen


def _checked_path(path: object) -> str:
    if not isinstance(path, str):
        raise TypeError(
            f'results are indexed by the path of an array, such as "points/0/channel", not by '
            f"{brief(path)}. summary() has a row for each point and receiver"
        )
    return path


def _holds(file: h5py.File, path: str) -> bool:
    return bool(path) and path.isprintable() and path in file


def _swept(column: NDArray[Any]) -> NDArray[Any]:
    """Numbers that share their sweep with the word IDEAL are stored as text."""
    if column.dtype != object or IDEAL not in column:
        return column
    try:
        numbers = [x if x == IDEAL else int(x) if x.isdigit() else float(x) for x in column]
    except ValueError:
        return column
    return np.array(numbers, object)


class ResultsReader:
    """A results file on disk, or the bytes of one. Only the small arrays are loaded at once.

    Attributes:
        shape: That of the arrays [point, receiver, block] in the file.
        per_block: For each point, its part [receiver, block] of those, up to its last block run.
        reference_mse: The same [reference, block] for the references.
    """

    @held()
    def __init__(self, where: Path | bytes) -> None:
        self.where = where
        self.label = str(where) if isinstance(where, Path) else "the results in memory"
        self._target = where.absolute() if isinstance(where, Path) else where
        with naming(self.label):
            self._stamp = self._current_stamp()
            if isinstance(self._target, Path) and not hdf5.is_hdf5(self._target):
                raise InputError(f"{self.label} is not an HDF5 file, so not a results file")
        with self.open() as file:
            self.attrs = hdf5.attributes(file)
            check_format(self.attrs, self.label)
            self.name = str(file.attrs["name"])
            self.scenario = str(file.attrs["scenario"])
            with parsing(ValueError):
                self.identity: dict[str, str] = json.loads(str(file.attrs["identity"]))
            self.receivers: list[str] = hdf5.read(dataset_in(file, "receiver")).tolist()
            self.shape = tuple(len(dataset_in(file, axis)) for axis in layout.AXES)
            self.sweep = {
                key: _swept(hdf5.read(dataset_in(file, f"sweep/{key}", self.shape[:1])))
                for key in file["sweep"]
            }
            lacking = [name for name in layout.STAND_INS if name not in file]
            stored = (name for name in layout.PER_BLOCK if name not in lacking)
            arrays = {name: dataset_in(file, name, self.shape) for name in stored}
            self.points: list[dict[str, Any]] = []
            self.per_block: list[dict[str, NDArray[Any]]] = []
            for point in range(self.shape[0]):
                self.points.append(hdf5.attributes(file[layout.point_path(point)]))
                for missing in set(_POINT_ATTRIBUTES) - self.points[point].keys():
                    raise damaged(f"point {point} lacks its attribute {missing}")
                index = (point, slice(None), slice(self.blocks_run(point)))
                own = {name: hdf5.read(array, index) for name, array in arrays.items()}
                self.per_block.append(own | {name: layout.STAND_INS[name](own) for name in lacking})
            self.references: list[str] = []
            self.reference_mse: list[NDArray[Any]] = []
            if "reference" in file:
                self._read_references(file)

    def _read_references(self, file: h5py.File) -> None:
        self.references = hdf5.read(dataset_in(file, "reference")).tolist()
        points, _, blocks = self.shape
        array = dataset_in(file, REFERENCES, (points, len(self.references), blocks))
        for point in range(points):
            index = (point, slice(None), slice(self.blocks_run(point)))
            self.reference_mse.append(hdf5.read(array, index))

    @property
    def names(self) -> list[str]:
        """Those of the receivers, and then of the references."""
        return self.receivers + self.references

    def _current_stamp(self) -> tuple[int, int] | None:
        if isinstance(path := self._target, bytes):
            return None
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            unfinished = os.path.isdir(layout.parts_folder(path))
            hint = " yet: its run is unfinished, and the same command resumes it" * unfinished
            raise InputError(f"{self.label} does not exist{hint}") from None
        if not path.is_file():
            raise InputError(f"{self.label} is a {'folder' if path.is_dir() else 'device or pipe'}")
        return status.st_ino, status.st_mtime_ns

    def _check_unchanged(self) -> None:
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self.label} has changed since it was loaded; load it again")

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """The file, for `hdf5.read`. A failure to read it comes as an InputError with its cause."""
        with naming(self.label):
            self._check_unchanged()
            with hdf5.opened(self._target) as file:
                yield file

    def content(self) -> Iterator[bytes]:
        """The file's bytes, a part at a time."""
        if isinstance(self._target, bytes):
            yield self._target
            return
        with naming(self.label), self._target.open("rb") as file:
            self.has("/")  # refuses a file that another program is writing
            yield from iter(lambda: file.read(2**22), b"")
            self._check_unchanged()

    def is_copied_in(self, path: Path) -> bool:
        """Whether that file has the same bytes."""
        if not os.path.isfile(path):
            return False
        with naming(str(path)), path.open("rb") as file:
            return all(part == file.read(len(part)) for part in self.content()) and not file.read(1)

    @cached_property
    def tables(self) -> dict[str, Any]:
        """Those of the stored scenario."""
        with naming(self.label), parsing(ValueError):
            return tomllib.loads(self.scenario)

    @cached_property
    def grid(self) -> Sweep:
        """The sweep's axes, which tell the keys that move together."""
        grid = Sweep(self.tables.get("sweep", {}))
        if grid.values.keys() != self.sweep.keys() or prod(grid.shape) != len(self.points):
            with naming(self.label):
                raise damaged("its scenario does not describe its sweep")
        return grid

    def blocks_run(self, point: int) -> int:
        return int(self.points[point]["blocks_run"])

    def row(self, point: int, receiver: str) -> dict[str, NDArray[Any]]:
        """One receiver's part [block] of `per_block`. A reference has only the analytic MSE."""
        if receiver in self.references:
            mse = self.reference_mse[point][self.references.index(receiver)]
            blanks = {name: np.full(len(mse), layout.blank(name)) for name in layout.PER_BLOCK}
            return blanks | {"mse_analytic": mse}
        index = self.receivers.index(receiver)
        return {name: array[index] for name, array in self.per_block[point].items()}

    def whole(self, name: str) -> NDArray[Any]:
        """One of the arrays [point, receiver, block]. Blocks not run have NaN, and no slots."""
        array: NDArray[Any] = np.full(self.shape, layout.blank(name), layout.PER_BLOCK[name])
        for point, arrays in enumerate(self.per_block):
            array[point, :, : self.blocks_run(point)] = arrays[name]
        return array

    def whole_references(self) -> NDArray[Any]:
        """The same for [point, reference, block]."""
        return self.read(REFERENCES) if self.references else self.whole("mse_analytic")[:, :0]

    @held()
    def has(self, path: str) -> bool:
        with self.open() as file:
            return _holds(file, _checked_path(path))

    def recorded(self, path: str, key: str) -> str:
        """That path, if the run stored it; `key` is the one in [record] that does."""
        if not self.has(path):
            raise InputError(f"{self.label} lacks /{path}: this needs record.{key} = true")
        return path

    @held()
    def attributes(self, path: str) -> dict[str, Any]:
        with self.open() as file:
            return hdf5.attributes(file[path])

    @held()
    def read(self, path: str, index: Any = ()) -> Any:
        with self.open() as file:
            return hdf5.read(dataset_in(file, path), index)

    @held()
    def _shape_of(self, path: str) -> tuple[int, ...]:
        with self.open() as file:
            return tuple(dataset_in(file, path).shape)

    def pieces(
        self, path: str, rows: int | None = None
    ) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        """An array's first `rows` rows, as (box, values) of a bounded size."""
        length, *rest = self._shape_of(path)
        for box in boxes((length if rows is None else rows, *rest)):
            yield box, self.read(path, box)

    def chosen_points(self, point: Points) -> list[int]:
        """That point or those, checked, or all of them."""
        points = range(len(self.points))
        chosen = list(points) if point is None else listed("point", point)
        for each in chosen:
            if each not in points:
                raise InputError(f"point = {each!r}: must be from 0 to {len(points) - 1}")
        return list(map(int, chosen))

    def chosen_receivers(self, receiver: Receivers) -> list[str]:
        """That receiver or those, checked, or all of them. References count too."""
        return known_receivers(receiver, self.names)

    def checked_block(self, point: int, block: int) -> int:
        if block not in range(self.blocks_run(point)):
            raise InputError(f"block = {block!r}: must be from 0 to {self.blocks_run(point) - 1}")
        return block

    def coordinates(self, point: int) -> dict[str, Any]:
        """The swept values at one point."""
        return {key: values[point : point + 1].tolist()[0] for key, values in self.sweep.items()}

    def stated(self, point: int) -> dict[str, Any]:
        """The scenario's values at one point, by dotted key."""
        fixed = flattened({name: each for name, each in self.tables.items() if name != "sweep"})
        return dict(fixed) | self.coordinates(point)

    def value(self, point: int, dotted: str) -> Any:
        """Returns a key's value at a point, or None if the scenario does not have that key."""
        table, *_, name = dotted.split(".")
        stated = self.stated(point)
        return stated.get(dotted, stated.get(f"{table}.*.{name}"))

    def is_true(self, point: int, dotted: str) -> bool:
        """Tells whether a flag is set at a point. A swept flag is stored as text."""
        return self.value(point, dotted) in (True, "true")

    @held()
    def paths(self) -> list[str]:
        """Those of all arrays, without the scales that only name or count along an axis."""

        def below(group: h5py.Group) -> Iterator[str]:
            for item in group.values():
                if isinstance(item, h5py.Group):
                    yield from below(item)
                elif not item.is_scale:
                    yield item.name[1:]

        with self.open() as file:
            return list(below(file))


class LazyArray:
    """An array in a results file. Indexing it reads only that part; `np.asarray` reads it all."""

    @held()
    def __init__(self, reader: ResultsReader, path: str) -> None:
        self._reader = reader
        self._path = _checked_path(path)
        with reader.open() as file:
            found = file[path] if _holds(file, path) else None
            if isinstance(found, h5py.Dataset):
                self.shape: tuple[int, ...] = found.shape
                self.dtype = found.dtype
                self.axes = hdf5.labels(found)
                return
            parent = path if found is not None else path.rpartition("/")[0] or "/"
            is_group = _holds(file, parent) and isinstance(file[parent], h5py.Group)
            there = f" {parent} holds: {', '.join(file[parent])}." if is_group else ""
        raise KeyError(f"{path} is no array in {reader.label}.{there} See [record] for large ones")

    @held()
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
