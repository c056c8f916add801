"""An array in a user's file, with its axes named: the one way to read such an array."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import FLAG, LENGTHS, SELECTIONS, VARIABLE, number
from aircomp_sim.files.axes import REAL_IMAG, Arrangement, Roles
from aircomp_sim.files.axis_names import AxisNaming, describe_doubt, list_namings
from aircomp_sim.files.decoding import Decoder
from aircomp_sim.files.faults import reading
from aircomp_sim.files.selections import Selection
from aircomp_sim.files.sources import ArraySource, Source
from aircomp_sim.files.splitting import split
from aircomp_sim.files.stored import Stored
from aircomp_sim.files.tables.arrays import TableReading

ReadPart = Callable[[Integers, Integers], Complex]
"""Takes rows and columns, and gives [row, column, ...]."""


@dataclass(frozen=True, kw_only=True)
class ArrayKeys:
    """The keys that say how to read an array. A subclass declares `path` and `axes` as its own."""

    path: str | None = None
    variable: str | list[str] | None = key(
        VARIABLE,
        None,
        "The array in it, or its two parts; a `*` [stacks the matches]"
        "(channel-files.md#one-for-each-user-or-sample)",
        otherwise="the only one",
    )
    axes: list[str] | None = None
    select: dict[str, Selection] = key(
        SELECTIONS, {}, "The parts of axes to keep", otherwise="everything"
    )
    split: dict[str, list[int]] = key(
        LENGTHS,
        {},
        "[Replaces a flat axis by several](channel-files.md#axes), before `axes` applies",
        otherwise="none",
    )
    offset: float = key(number(-1e30, 1e30), 0.0, "Taken from each stored number")
    polar: bool = key(FLAG, False, "The two parts are amplitude and radians")
    header: bool | None = key(
        FLAG, None, "Whether a [table](channel-files.md#tables) has one", otherwise="guessed"
    )

    @property
    def markers(self) -> list[float]:
        """The stored numbers that stand for none."""
        return []

    def table_keys(self) -> list[str]:
        """Those that are given, and that only a table can use."""
        return ["header"] * (self.header is not None)

    def selections(self) -> tuple[Selection | None, Selection | None]:
        """What `select` takes of a table's rows and of its columns, which are the last two axes."""
        axes = self.axes or ["sample", "device"]
        if self.split or (len(axes) < 2 and self.select):
            return ":", ":"
        rows, columns = (
            self.select.get(str(axis), self.select.get(axes[axis]) if axis >= 0 else None)
            for axis in (len(axes) - 2, len(axes) - 1)
        )
        return rows, columns

    def table_reading(self) -> TableReading:
        """How these keys read a table."""
        return TableReading("channel", self.header, *self.selections())


class ArrayFile:
    """The array that these keys find at `path`, which is absolute and may be a pattern.

    If they come with the `source`, `path` only names that.

    Attributes:
        files: All that it reads.
        axes: The role of each axis, as given or as the file labels it.
        arrangement: How `axes` applies. If it can apply in two ways, see `list_readings`.
        stored_shape: The shape in the file, after `split`.
        is_real: Whether no imaginary part is read.
        columns: See `Stored`, as for `origin`.
    """

    def __init__(
        self, roles: Roles, path: Path, keys: ArrayKeys, source: ArraySource | Source | None = None
    ) -> None:
        self.path = path
        table = roles.table
        self._roles = roles
        self._how = keys.table_reading()
        self._label = f"{path}:" if source else f"{table} file {path}:"
        with reading(self._label):
            self._source = source = source or Source(path, keys.variable, roles, self._how)
            for name in () if source.is_table else keys.table_keys():
                raise InputError(f"is no table, so {table}.{name} has no effect")
            self._stored = stored = split(source.stored, keys.split, table)
            axes = stored.axes if keys.axes is None else keys.axes
            if axes is None or not set(axes) <= set(roles.names):
                raise InputError(
                    f"{table}.axes must name the axes of the shape {stored.shape}, in that "
                    f"order. Allowed: {', '.join(roles.names)}"
                )
            roles.check(axes, keys.select)
            self._namings = list_namings(
                f"{table}.axes", stored, axes, source.is_matlab, roles.order
            )
            self._arrangements = self._arrange(keys.select)
            self.arrangement = self._arrangements[0]
            if keys.polar and REAL_IMAG not in axes and not isinstance(keys.variable, list):
                raise InputError(
                    f'{table}.polar needs two parts: variable = ["amplitude", "phase"], or a '
                    "real_imag axis"
                )
            if keys.offset and self.arrangement.is_padded:
                raise InputError(f"{table}.offset needs cells of one size, also along a sum axis")
        self.files = source.files
        self.axes = tuple(axes)
        self.stored_shape = stored.shape
        self.is_real = not stored.is_complex and REAL_IMAG not in axes
        self._notes = stored.notes + stored.doubts
        self.columns = stored.columns
        self.origin = stored.origin
        self._decoder = Decoder(table, keys.offset, keys.polar, self.is_real, keys.markers)

    def _arrange(self, select: dict[str, Selection]) -> list[Arrangement]:
        """Returns the likely naming's arrangement, and that of a shifted one which is possible too.

        The shifted one stands in where the array itself contradicts the other, as cells of unequal
        size may. A fault that lies only in `select` is reported.
        """

        def arrange(naming: AxisNaming, select: dict[str, Selection]) -> list[Arrangement]:
            try:
                return [Arrangement(self._stored, self._roles, naming, select)]
            except InputError:
                return []

        likely, *others = self._namings
        shifted = [each for n in others if n.is_shifted for each in arrange(n, select)]
        if shifted and not (arrange(likely, select) or arrange(likely, {})):
            return shifted
        return [Arrangement(self._stored, self._roles, likely, select), *shifted]

    def list_readings(self) -> list[Self]:
        """Returns this array for each way in which `axes` can apply, the more likely first."""
        readings = [copy(self) for _ in self._arrangements]
        for each, arrangement in zip(readings, self._arrangements, strict=True):
            each.arrangement = arrangement
        return readings

    @contextmanager
    def terms(self, companion: Stored | None = None) -> Iterator[ReadPart]:
        """As `opened`, with a last axis for what is to be summed; or that of a `companion`."""
        decode = np.real if companion else self._decoder
        with reading(self._label), (companion or self._stored).open() as reader:
            yield partial(self.arrangement.read, reader, decode)

    @contextmanager
    def opened(self) -> Iterator[ReadPart]:
        """Any InputError from within gets the file's name in front."""
        with self.terms() as read, np.errstate(all="ignore"):
            yield lambda rows, columns: read(rows, columns).sum(-1)

    def companion(self, variable: str, axes: list[str], key: str) -> Stored:
        """Returns a real array of the same file with a number for each entry of this one."""
        with reading(self._label):
            stored = Source(self.path, variable, self._roles, self._how).stored
            if stored.is_complex:
                raise InputError(f"{variable} must be real, to go with {key}")
            spread = self.arrangement.spread(stored, axes, key, self._source.is_matlab)
        self._notes += spread.doubts
        return spread

    def whole(self) -> Real | None:
        """All of a real table as [row, column], which spares reading it part by part."""
        values = self._stored.values
        if values is None or not self.is_real or self.arrangement.shape != values.shape:
            return None
        return self._decoder.shifted(values) if self.arrangement.keeps_order else None

    def notes(self, is_centred: bool) -> list[str]:
        """What a user should know, once it has been read. See `Decoder.doubts`."""
        taken = self.arrangement.naming
        key = f"{self._roles.table}.axes"
        doubts = [describe_doubt(key, taken, each) for each in self._namings if each is not taken]
        return [*doubts, *self._notes, *self._decoder.doubts(is_centred)]

    def sha256(self) -> str:
        """See `Source.sha256`."""
        with reading(self._label):
            return self._source.sha256()
