"""Checked access to a results file, which is open only while it is read."""

import io
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError, choices
from aircomp_sim.results import layout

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


def _values(dataset: h5py.Dataset, index: Any = ()) -> Any:
    return (dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset)[index]


def _attributes(item: Any) -> dict[str, Any]:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in item.attrs.items()}


class Source:
    """A results file on disk, or the bytes of one. Only the small arrays are loaded at once."""

    def __init__(self, where: Path | bytes) -> None:
        self.where = where
        self.label = str(where) if isinstance(where, Path) else "the results in memory"
        self._absolute = where.absolute() if isinstance(where, Path) else None
        self._stamp = self._current_stamp()
        with self.open() as file:
            self.attrs = _attributes(file)
            self._check_format()
            self.name, self.scenario = str(self.attrs["name"]), str(self.attrs["scenario"])
            self.identity: dict[str, str] = json.loads(self.attrs["identity"])
            self.receivers: list[str] = _values(file["receiver"]).tolist()
            self.sweep = {key: _values(dataset) for key, dataset in file["sweep"].items()}
            shape = (len(file["point"]), len(self.receivers), len(file["block"]))
            for name, expected in {
                **dict.fromkeys(layout.PER_BLOCK, shape),
                **{f"sweep/{key}": shape[:1] for key in self.sweep},
            }.items():
                if file[name].shape != expected:
                    raise ValueError(f"/{name} has the shape {file[name].shape}, not {expected}")
            self.per_block = {name: file[name][()] for name in layout.PER_BLOCK}
            self.points = [_attributes(file[layout.point_path(i)]) for i in range(shape[0])]
            for missing in {n for each in self.points for n in _POINT_ATTRIBUTES if n not in each}:
                raise KeyError(f"a point lacks its attribute {missing}")

    def _current_stamp(self) -> tuple[int, int] | None:
        if self._absolute is None:
            return None
        if not os.path.isfile(self._absolute):
            unfinished = os.path.isdir(f"{self._absolute}.parts")
            hint = " yet: its run is unfinished, and the same command resumes it" * unfinished
            problem = "is a folder" if os.path.isdir(self._absolute) else f"does not exist{hint}"
            raise InputError(f"{self.label} {problem}")
        status = self._absolute.stat()
        return status.st_ino, status.st_mtime_ns

    def _check_format(self) -> None:
        if str(self.attrs.get("format")) != layout.FORMAT:
            raise InputError(f"{self.label} is an HDF5 file, but not an aircomp-sim results file")
        if self.attrs["format_version"] > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.label} has format version {self.attrs['format_version']}, newer than the "
                f"{layout.FORMAT_VERSION} that this aircomp-sim reads; upgrade the package"
            )

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """The file, with whatever goes wrong while it is open told as an InputError."""
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self.label} has changed since it was loaded; load it again")
        try:
            if self._absolute and not h5py.is_hdf5(self._absolute):
                raise InputError(f"{self.label} is not an HDF5 file, so not a results file")
            target = io.BytesIO(self.where) if isinstance(self.where, bytes) else self._absolute
            with h5py.File(target, "r", rdcc_nbytes=2**20) as file:
                yield file
        except InputError:
            raise
        except (BlockingIOError, PermissionError) as error:
            raise InputError(f"{self.label} is in use or may not be read: {error}") from error
        except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{self.label} is truncated or damaged: {error}") from error

    def content(self) -> Iterator[bytes]:
        """The file's bytes, a part at a time."""
        if isinstance(self.where, bytes):
            yield self.where
            return
        with self.open(), open(self._absolute or self.where, "rb") as file:
            yield from iter(lambda: file.read(2**22), b"")

    def blocks_run(self, point: int) -> int:
        return int(self.points[point]["blocks_run"])

    def has(self, path: str) -> bool:
        with self.open() as file:
            return path in file

    def attributes(self, path: str) -> dict[str, Any]:
        with self.open() as file:
            return _attributes(file[path])

    def read(self, path: str, index: Any = ()) -> Any:
        with self.open() as file:
            return _values(file[path], index)

    def pieces(
        self, path: str, rows: int | None = None
    ) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        """An array's first `rows` rows, as (box, values) of a bounded size."""
        with self.open() as file:
            dataset = file[path]
            for box in boxes((len(dataset) if rows is None else rows, *dataset.shape[1:])):
                yield box, _values(dataset, box)

    def chosen_points(self, point: int | None) -> list[int]:
        """That point, checked, or all of them."""
        if point is not None and point not in range(len(self.points)):
            raise InputError(f"point = {point!r}: must be from 0 to {len(self.points) - 1}")
        return list(range(len(self.points))) if point is None else [point]

    def chosen_receivers(self, receiver: str | None) -> list[str]:
        """That receiver, checked, or all of them."""
        if receiver is not None and receiver not in self.receivers:
            raise InputError(
                f"receiver = {receiver!r} is unknown: {choices(receiver, self.receivers)}"
            )
        return self.receivers if receiver is None else [receiver]

    def checked_block(self, point: int, block: int) -> int:
        if block not in range(self.blocks_run(point)):
            raise InputError(f"block = {block!r}: must be from 0 to {self.blocks_run(point) - 1}")
        return block

    def coordinates(self, point: int) -> dict[str, Any]:
        """The swept values at one point."""
        return {key: values[point : point + 1].tolist()[0] for key, values in self.sweep.items()}


class LazyArray:
    """An array in a results file. Indexing it reads only that part; `np.asarray` reads it all."""

    def __init__(self, source: Source, path: str) -> None:
        self._source, self._path = source, path
        with source.open() as file:
            dataset = file.get(path)
            if isinstance(dataset, h5py.Dataset):
                self.shape: tuple[int, ...] = dataset.shape
                self.dtype = dataset.dtype
                self.axes = tuple(dimension.label for dimension in dataset.dims)
                return
            parent = path if dataset is not None else path.rpartition("/")[0] or "/"
            there = f" {parent} holds: {', '.join(file[parent])}." if parent in file else ""
        raise KeyError(f"{path} is no array in {source.label}.{there} See [record] for large ones")

    def __getitem__(self, index: Any) -> Any:
        with self._source.open() as file:
            try:
                return _values(file[self._path], index)
            except (IndexError, TypeError, ValueError) as error:
                problem = error
        raise IndexError(f"{self._path} has the shape {self.shape}: {problem}")

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[()], dtype)

    def __repr__(self) -> str:
        return f"<{self._path}: {self.dtype} {self.shape}, axes {self.axes}>"
