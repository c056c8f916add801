"""An array in a user's file, with its axes named: the one way to read such an array."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from aircomp_sim.core.arrays import Complex, Integers
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.axes import REAL_IMAG, Arrangement, Roles, Selection
from aircomp_sim.files.formats import contents, reading

ReadPart = Callable[[Integers, Integers], Complex]
"""Takes rows and columns, and gives [row, column, ...]."""


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def located(path: str, folder: Path) -> Path:
    """The absolute path for one that a scenario in this folder gives."""
    found = folder / os.path.expanduser(path)
    if not os.path.exists(found):  # as typed on Windows
        found = folder / path.replace("\\", "/")
    return Path(os.path.abspath(found))


class ArrayFile:
    """The arguments after `roles` are the scenario keys of the same name.

    Attributes:
        axes: The role of each axis, as given or as the file labels it.
        stored_shape: The shape in the file.
        is_real: Whether no imaginary part is read.
        notes: What a user should know about how it was read.
    """

    def __init__(
        self,
        roles: Roles,
        path: Path,
        variable: str | Sequence[str] | None,
        axes: Sequence[str] | None,
        select: Mapping[str, Selection],
    ) -> None:
        self.path, self._table = path, roles.table
        with reading(path, roles.table):
            found = contents(path)
            self._stamp = _stamp(path)
            self._stored = stored = found.pick(variable, roles)
            axes = stored.axes if axes is None else axes
            if axes is None or not set(axes) <= set(roles.names):
                raise InputError(
                    f"{roles.table}.axes must name the axes of the shape {stored.shape}, in that "
                    f"order. Allowed: {', '.join(roles.names)}"
                )
            is_matlab = found.format.startswith("MATLAB")
            self.arrangement = Arrangement(stored, roles, axes, select, is_matlab)
        self.axes, self.stored_shape = tuple(axes), stored.shape
        self.notes = [] if select else list(stored.notes)  # which ask for a selection
        self.is_real = not stored.is_complex and REAL_IMAG not in axes

    @contextmanager
    def opened(self) -> Iterator[ReadPart]:
        """Any InputError from within gets the file's name in front."""
        with reading(self.path, self._table):
            if _stamp(self.path) != self._stamp:
                raise InputError("has changed since the scenario was read")
            with self._stored.open() as reader:
                yield partial(self.arrangement.read, reader)

    def sha256(self) -> str:
        """Of the whole file."""
        with reading(self.path, self._table), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
