"""The entry point for reading an array from a user's file, with a role for each of its axes.

Both [channel] and [data] read their files through `ArrayFile`, and share the keys in `ArrayKeys`.
"""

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
from aircomp_sim.files.axes import REAL_IMAG, AxisArrangement, AxisRoles
from aircomp_sim.files.axis_names import AxisNaming, describe_ambiguity, list_namings
from aircomp_sim.files.decoding import Decoder
from aircomp_sim.files.faults import label_input_errors
from aircomp_sim.files.selections import Selection
from aircomp_sim.files.sources import ArraySource, FileSource
from aircomp_sim.files.splitting import split_axes
from aircomp_sim.files.stored import StoredArray
from aircomp_sim.files.tables.arrays import TableReader

ReadPart = Callable[[Integers, Integers], Complex]
"""A function that takes indices of rows and of columns, and returns [row, column, ...].

In a channel, the rows are the coherence blocks and the columns are the devices or positions.
"""


@dataclass(frozen=True, kw_only=True)
class ArrayKeys:
    """The scenario keys that say how to read an array from a file.

    A subclass declares `path` and `axes` as keys, with its own descriptions and allowed values.
    """

    path: str | None = None
    variable: str | list[str] | None = key(
        VARIABLE,
        None,
        "The name of the array in the file, or the names of its real and imaginary parts. A `*` "
        "[stacks the matches](channel-files.md#one-file-per-user-or-snapshot)",
        otherwise="the file's only array",
    )
    axes: list[str] | None = None
    select: dict[str, Selection] = key(
        SELECTIONS,
        {},
        "The indices to keep along each axis, which is named by its role or by its number",
        otherwise="everything",
    )
    split: dict[str, list[int]] = key(
        LENGTHS,
        {},
        "[Reshapes a flattened axis into several axes](channel-files.md#axes), before `axes` "
        "applies",
        otherwise="none",
    )
    offset: float = key(
        number(-1e30, 1e30),
        0.0,
        "A constant that is subtracted from each stored number, so from both parts of a complex "
        "one",
    )
    polar: bool = key(
        FLAG,
        False,
        "Reads the two parts of each complex number as its amplitude and its phase in radians",
    )
    header: bool | None = key(
        FLAG,
        None,
        "Whether a [table](channel-files.md#tables) has a header row",
        otherwise="guessed",
    )

    @property
    def missing_markers(self) -> list[float]:
        """The stored numbers that stand for a missing value, such as -999."""
        return []

    def list_table_only_keys(self) -> list[str]:
        """Returns the names of the given keys that only apply to a table, such as a CSV file."""
        return [] if self.header is None else ["header"]

    def get_table_selections(self) -> tuple[Selection | None, Selection | None]:
        """Returns the entries of `select` for a table's rows and columns, its last two axes.

        None stands for an axis without an entry. Both are ":" if the entries cannot be traced back
        to the rows and columns, as after `split`.
        """
        axes = self.axes or ["sample", "device"]
        if self.split or (len(axes) < 2 and self.select):
            return ":", ":"

        def get_selection(axis: int) -> Selection | None:
            by_role = self.select.get(axes[axis]) if axis >= 0 else None
            return self.select.get(str(axis), by_role)

        return get_selection(len(axes) - 2), get_selection(len(axes) - 1)

    def build_table_reader(self) -> TableReader:
        """Returns the reader that converts a table to an array, as these keys ask."""
        return TableReader("channel", self.header, *self.get_table_selections())


class ArrayFile:
    """An array in a user's file, which is read in parts with its axes in a standard order.

    Args:
        roles: The roles that the axes can have, and their order in what is read.
        path: The file's absolute path, or a pattern with a `*`. If `source` is given, the path is
            only the array's name in messages.
        keys: The scenario keys that say how to read the array.
        source: The array's source, if it is not to be found at `path`.

    Attributes:
        files: All the files that are read.
        axes: The role of each axis, from the key `axes` or else from the file's own labels.
        arrangement: How the roles map to the stored axes. If they can do so in two ways, this is
            the more likely one; see `list_interpretations`.
        stored_shape: The shape in the file, after the key `split`.
        is_real: Whether no imaginary part is read.
        columns: For a table, the name of each column in messages.
        origin: A phrase that says what `columns` are the names of, such as "the columns".

    Raises:
        InputError: If the file cannot be read, or the keys do not fit it.
    """

    def __init__(
        self,
        roles: AxisRoles,
        path: Path,
        keys: ArrayKeys,
        source: ArraySource | FileSource | None = None,
    ) -> None:
        self.path = path
        table = roles.table
        self._roles = roles
        self._table_reader = keys.build_table_reader()
        self._label = f"{path}:" if source else f"{table} file {path}:"
        with label_input_errors(self._label):
            source = source or FileSource(path, keys.variable, roles, self._table_reader)
            self._source = source
            if not source.is_table and (table_only := keys.list_table_only_keys()):
                raise InputError(f"is no table, so {table}.{table_only[0]} has no effect")
            stored = split_axes(source.stored, keys.split, table)
            self._stored = stored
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
            self._arrangements = self._list_arrangements(keys.select)
            self.arrangement = self._arrangements[0]
            has_two_parts = REAL_IMAG in axes or isinstance(keys.variable, list)
            if keys.polar and not has_two_parts:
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
        self._notes = stored.notes + stored.guess_warnings
        self.columns = stored.columns
        self.origin = stored.origin
        self._decoder = Decoder(table, keys.offset, keys.polar, self.is_real, keys.missing_markers)

    def _list_arrangements(self, select: dict[str, Selection]) -> list[AxisArrangement]:
        """Returns the arrangement of the likely naming, then that of a shifted one that fits too.

        The shifted naming replaces the likely one if the array itself contradicts the likely one,
        as cells of unequal size may. If only `select` contradicts it, that error is raised.
        """

        def try_to_arrange(
            naming: AxisNaming, select: dict[str, Selection]
        ) -> AxisArrangement | None:
            try:
                return AxisArrangement(self._stored, self._roles, naming, select)
            except InputError:
                return None

        likely, *alternatives = self._namings
        attempts = [try_to_arrange(naming, select) for naming in alternatives if naming.is_shifted]
        shifted = [arrangement for arrangement in attempts if arrangement is not None]
        if shifted and not (try_to_arrange(likely, select) or try_to_arrange(likely, {})):
            return shifted
        return [AxisArrangement(self._stored, self._roles, likely, select), *shifted]

    def list_interpretations(self) -> list[Self]:
        """Returns a copy of this array for each way in which `axes` fits, the more likely first."""
        copies = [copy(self) for _ in self._arrangements]
        for array, arrangement in zip(copies, self._arrangements, strict=True):
            array.arrangement = arrangement
        return copies

    @contextmanager
    def open_terms(self, companion_array: StoredArray | None = None) -> Iterator[ReadPart]:
        """Opens the file, and yields a function that reads [row, column, ..., term].

        The last axis holds the terms along the `sum` axes, such as a channel's paths, which are not
        added up. An InputError from within the context gets the file's name in front.

        Args:
            companion_array: An array from `broadcast_companion`, to be read in place of this one.
                The keys `offset`, `polar` and `missing` do not apply to it.
        """
        decode = np.real if companion_array else self._decoder
        with label_input_errors(self._label), (companion_array or self._stored).open() as reader:
            yield partial(self.arrangement.read, reader, decode)

    @contextmanager
    def open_summed(self) -> Iterator[ReadPart]:
        """Opens the file, and yields a function that reads [row, column, ...].

        The `sum` axes are added up. An InputError from within the context gets the file's name in
        front.
        """
        with self.open_terms() as read, np.errstate(all="ignore"):
            yield lambda rows, columns: read(rows, columns).sum(-1)

    def broadcast_companion(self, variable: str, axes: list[str], key: str) -> StoredArray:
        """Returns another real array of the same file, broadcast to the shape of this one.

        That is how the delays of a channel's paths are read.

        Args:
            variable: The other array's name in the file.
            axes: The role of each of the other array's axes.
            key: The scenario key that gave `axes`, for messages.
        """
        with label_input_errors(self._label):
            stored = FileSource(self.path, variable, self._roles, self._table_reader).stored
            if stored.is_complex:
                raise InputError(f"{variable} must be real, to go with {key}")
            broadcast = self.arrangement.broadcast(stored, axes, key, self._source.is_matlab)
        self._notes += broadcast.guess_warnings
        return broadcast

    def get_whole_table(self) -> Real | None:
        """Returns a real table's values as [row, column], which spares reading them in parts.

        Returns None unless the values are in memory already, and need no selection or reordering.
        """
        values = self._stored.values
        if values is None or not self.is_real or self.arrangement.shape != values.shape:
            return None
        if not self.arrangement.keeps_order:
            return None
        return self._decoder.apply_markers_and_offset(values)

    def list_notes(self, is_centred: bool) -> list[str]:
        """Returns the warnings about how the array was read. Call it after reading the values.

        Args:
            is_centred: Whether the values should have a mean near zero, as a channel's do.
        """
        chosen = self.arrangement.naming
        key = f"{self._roles.table}.axes"
        ambiguities = [
            describe_ambiguity(key, chosen, other) for other in self._namings if other is not chosen
        ]
        return [*ambiguities, *self._notes, *self._decoder.find_warnings(is_centred)]

    def sha256(self) -> str:
        """Returns the checksum of the file or files in hex digits; see `FileSource.sha256`."""
        with label_input_errors(self._label):
            return self._source.sha256()
