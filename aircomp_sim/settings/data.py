"""The table [data], which sends the samples of a user's file in place of Gaussian symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import (
    COLUMN,
    COLUMNS,
    FLAG,
    MARKERS,
    PATH,
    TEXT,
    ValueRange,
    choice,
    choice_list,
    number,
    pair,
    per_device,
)
from aircomp_sim.files.array_file import ArrayFile, ArrayKeys
from aircomp_sim.files.patterns import is_pattern
from aircomp_sim.files.sources import resolve_path
from aircomp_sim.payload.data_file import ROLES, DataFile
from aircomp_sim.payload.gaps import GAP_POLICIES
from aircomp_sim.payload.logs import LOG_AXES, LONG_KEY_NAMES, ColumnRef, LogReader, LongKeys
from aircomp_sim.payload.samples import Grid, count_rows
from aircomp_sim.payload.scaling import pair_scaling
from aircomp_sim.payload.time_zones import check_zone

# The keys that a long table requires. Such a table has one reading in each line.
_LONG_TABLE_KEYS = ("device_column", "sample_column", "value_column")
_NEEDS_LONG_TABLE = Need("data.sample_column", lambda data: data.sample_column)


@dataclass(frozen=True, kw_only=True)
class Data(ArrayKeys):
    """The keys of [data], and the sizes of the data file, which `open_file` fills in.

    It does not hold the file itself, so that it can be sent to a worker process.

    Attributes:
        devices: The number of devices in the file.
        samples: The number of samples of each device.
        is_real: Whether the samples are real, so that two of them make one complex symbol.
    """

    path: str | None = key(
        PATH,
        None,
        "The [file of samples](data.md#data-files-in-a-scenario) that the devices send, relative "
        "to the scenario. With a `*`, the matching files are stacked",
        otherwise="none, so the devices send Gaussian symbols",
        decides_blocks=False,  # the run's identity has the file's checksum instead
    )
    axes: list[str] | None = key(
        choice_list(ROLES.names),
        None,
        "The role of each axis of the stored array",
        otherwise="the file's labels; under a header, a row is a sample",
    )
    columns: list[ColumnRef] | None = key(
        COLUMNS,
        None,
        "The columns of a [wide table](data.md#sensor-logs) to send, one for each device in order",
        otherwise="all that hold readings",
    )
    device_column: ColumnRef | None = key(
        COLUMN,
        None,
        "The column of a [long table](data.md#long-tables) that names each line's device",
    )
    sample_column: list[ColumnRef] | None = key(
        COLUMNS,
        None,
        "The column of a long table that holds each line's time or sample number. Several "
        "columns, such as a date and a time, are joined",
    )
    value_column: ColumnRef | None = key(
        COLUMN, None, "The column of a long table that holds each line's reading"
    )
    period_s: float | None = key(
        number(1e-9, 1e15),
        None,
        "A long table's readings are averaged over periods of this length",
        _NEEDS_LONG_TABLE,
        unit="s",
    )
    date_format: str | None = key(
        TEXT,
        None,
        "The format of a long table's dates, in the codes of Python's `strptime`",
        _NEEDS_LONG_TABLE,
        otherwise="guessed",
    )
    time_zone: str | None = key(
        ValueRange(check_zone, "an IANA name"),
        None,
        "The [time zone](data.md#dates-and-time-zones) of a long table's local times. It resolves "
        "the hour that is repeated when daylight saving time ends",
        _NEEDS_LONG_TABLE,
        otherwise="the times as they are written",
    )
    missing: list[float | str] | None = key(
        MARKERS, None, "The numbers or words that mark a missing reading in the file"
    )
    gaps: str = key(
        choice(GAP_POLICIES),
        "refuse",
        "How to treat a [missing reading](data.md#missing-readings): `refuse` raises an error, "
        "`skip` leaves out that sample for all devices, and `hold` repeats the device's last "
        "reading",
    )
    cycle: bool = key(FLAG, False, "Repeats the samples for as long as the run lasts")
    weights: float | list[float] = key(per_device(0, 1e30), 1.0, "Each device's weight in the mean")
    unbiased: bool = key(
        FLAG,
        True,
        "Rescales the estimate to remove the [bias towards "
        "zero](data.md#shrinkage-and-the-unbiased-estimate) of a minimum-MSE design, at the price "
        "of more noise",
    )
    center: float | list[float] | None = key(
        pair(number(-1e30, 1e30), may_be_one=True),
        None,
        "An offset that all sides [know beforehand](data.md#a-known-center-and-scale), so that the "
        "whole reading crosses the air. Two numbers are a real and an imaginary part. It needs "
        "`scale`",
        otherwise="each device's own mean, which is exchanged without error",
    )
    scale: float | None = key(
        number(1e-30, 1e30),
        None,
        "The RMS distance of a reading from `center` for which the transmit power is planned; see "
        "[Choosing the scale](data.md#choosing-the-scale). It needs `center`",
        otherwise="measured, and exchanged without error",
    )

    devices: int = 0
    samples: int = 0
    is_real: bool = True

    @property
    def missing_markers(self) -> list[float]:
        """The numbers that mark a missing reading, without the words that do."""
        return [each for each in self.missing or () if not isinstance(each, str)]

    def list_table_only_keys(self) -> list[str]:
        """Returns the names of the keys that are set, and apply only if the file is a table."""
        names = [name for name in ("columns", *_LONG_TABLE_KEYS) if getattr(self, name) is not None]
        return [*names, *super().list_table_only_keys()]

    def _build_long_keys(self) -> LongKeys | None:
        """Returns the keys that describe a long table, or None if they name none of its columns.

        Raises:
            InputError: If they name only some of its columns, or other keys contradict them.
        """
        unset = [name for name in _LONG_TABLE_KEYS if getattr(self, name) is None]
        if len(unset) == len(_LONG_TABLE_KEYS):
            return None
        if unset:
            raise InputError(f"data.{unset[0]} is required: a long table needs {LONG_KEY_NAMES}")
        if self.columns is not None or self.axes not in (None, list(LOG_AXES)):
            raise InputError(f"with {LONG_KEY_NAMES}, leave out data.columns and data.axes")
        if is_pattern(Path(str(self.path))):
            raise InputError("a long table must be one file, and not a pattern")
        device, sample, value = (getattr(self, name) for name in _LONG_TABLE_KEYS)
        return LongKeys(device, sample, value, self.period_s, self.date_format, self.time_zone)

    def build_table_reader(self) -> LogReader:
        """Returns the reader that converts a wide or a long table to samples, as the keys ask."""
        rows, columns = self.get_table_selections()
        return LogReader(
            header=self.header,
            rows=rows,
            columns=columns,
            device_columns=self.columns,
            long_keys=self._build_long_keys(),
            markers=self.missing_markers,
            gap_words=[each for each in self.missing or () if isinstance(each, str)],
            allows_gaps=self.gaps != "refuse",
            devices=len(self.weights) if isinstance(self.weights, list) else None,
        )

    def open_file(self, folder: Path, cache: dict[str, DataFile]) -> tuple[Self, DataFile | None]:
        """Opens the data file, if there is one.

        Args:
            folder: The folder at which a relative path starts.
            cache: The files that are open already, which the points of a sweep share.

        Returns:
            These keys with the file's resolved path and its sizes, and the file or None.
        """
        if self.path is None:
            return self, None
        # `cycle` and `unbiased` do not change how the file is read.
        cache_key = repr(replace(self, cycle=False, unbiased=True))
        if cache_key not in cache:
            center = complex(*self.center) if isinstance(self.center, list) else self.center
            scaling = pair_scaling(center, self.scale, "data.")
            array = ArrayFile(ROLES, resolve_path(self.path, folder), self)
            cache[cache_key] = DataFile(array, self.weights, self.gaps, scaling)
        file = cache[cache_key]
        samples = file.samples
        with_sizes = replace(
            self,
            path=str(file.path),
            devices=len(samples.weights),
            samples=samples.count,
            is_real=samples.is_real,
        )
        return with_sizes, file

    def implied_defaults(self) -> dict[str, int]:
        """Returns the defaults that the data file gives to other keys, by dotted key."""
        return {"system.devices": self.devices} if self.path else {}

    def count_slots(self, grid: Grid) -> int | None:
        """Returns the number of data slots that the samples fill, or None if they never end.

        `grid` is the number of subcarriers and of streams in a slot.
        """
        if not self.path or self.cycle:
            return None
        return count_rows(self.samples, self.is_real, grid)

    def faults(self, devices: int) -> Iterator[str]:
        """Yields a message if the data file has another number of devices than the link."""
        if self.path and devices != self.devices:
            yield (
                f"system.devices = {devices}, but with these data.axes the data file has "
                f"{self.devices}. Leave the key out, or choose some devices with data.select"
            )
