"""[data]: a file's samples in place of Gaussian symbols."""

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
    per_device,
)
from aircomp_sim.files.array_file import ArrayFile, ArrayKeys
from aircomp_sim.files.patterns import is_pattern
from aircomp_sim.files.sources import resolve_path
from aircomp_sim.payload.data_file import ROLES, DataFile
from aircomp_sim.payload.gaps import GAP_POLICIES
from aircomp_sim.payload.logs import LOG_AXES, LONG_KEY_NAMES, ColumnRef, LogReader, LongKeys
from aircomp_sim.payload.samples import Grid, count_rows
from aircomp_sim.payload.time_zones import check_zone

_LONG = ("device_column", "sample_column", "value_column")
_A_LONG_TABLE = Need("data.sample_column", lambda data: data.sample_column)


@dataclass(frozen=True, kw_only=True)
class Data(ArrayKeys):
    """It keeps the file's sizes and not the file, so that it can be sent to a worker."""

    path: str | None = key(
        PATH,
        None,
        "The [file of samples](data.md#without-code), relative to the scenario; a `*` stacks the "
        "matches",
        otherwise="Gaussian symbols",
        decides_blocks=False,  # its checksum does
    )
    axes: list[str] | None = key(
        choice_list(ROLES.names),
        None,
        "One role for each axis",
        otherwise="the file's labels; under a header, a row is a sample",
    )
    columns: list[ColumnRef] | None = key(
        COLUMNS,
        None,
        "A [wide table](data.md#sensor-logs)'s devices, in this order",
        otherwise="all that hold readings",
    )
    device_column: ColumnRef | None = key(
        COLUMN, None, "In a [long table](data.md#long-tables), what names each line's device"
    )
    sample_column: list[ColumnRef] | None = key(
        COLUMNS, None, "What gives its time or number; several columns are joined"
    )
    value_column: ColumnRef | None = key(COLUMN, None, "What holds its reading")
    period_s: float | None = key(
        number(1e-9, 1e15),
        None,
        "A long table's readings are averaged over periods of this length",
        _A_LONG_TABLE,
        unit="s",
    )
    date_format: str | None = key(
        TEXT,
        None,
        "That of a long table's dates, as for `strptime`",
        _A_LONG_TABLE,
        otherwise="guessed",
    )
    time_zone: str | None = key(
        ValueRange(check_zone, "an IANA name"),
        None,
        "The [time zone](data.md#dates-and-time-zones) of a long table's local times, which "
        "tells apart the hour that daylight saving repeats",
        _A_LONG_TABLE,
        otherwise="the times as they are written",
    )
    missing: list[float | str] | None = key(MARKERS, None, "What stands for no reading")
    gaps: str = key(
        choice(GAP_POLICIES),
        "refuse",
        "`skip` leaves out every sample with a [gap](data.md#gaps); `hold` repeats a device's "
        "last reading",
    )
    cycle: bool = key(FLAG, False, "Repeats the samples for as long as the run lasts")
    weights: float | list[float] = key(per_device(0, 1e30), 1.0, "Each device's weight in the mean")
    unbiased: bool = key(FLAG, True, "[Takes out the design's shrinkage](data.md#shrinkage)")

    devices: int = 0
    samples: int = 0
    is_real: bool = True

    @property
    def missing_markers(self) -> list[float]:
        return [each for each in self.missing or () if not isinstance(each, str)]

    def list_table_only_keys(self) -> list[str]:
        own = [name for name in ("columns", *_LONG) if getattr(self, name) is not None]
        return [*own, *super().list_table_only_keys()]

    def _long_keys(self) -> LongKeys | None:
        device, sample, value = (getattr(self, name) for name in _LONG)
        if not (lacking := [name for name in _LONG if getattr(self, name) is None]):
            if self.columns is not None or self.axes not in (None, list(LOG_AXES)):
                raise InputError(f"with {LONG_KEY_NAMES}, leave out data.columns and data.axes")
            if is_pattern(Path(str(self.path))):
                raise InputError("a long table must be one file, and not a pattern")
            return LongKeys(device, sample, value, self.period_s, self.date_format, self.time_zone)
        if len(lacking) < len(_LONG):
            raise InputError(f"data.{lacking[0]} is required: a long table needs {LONG_KEY_NAMES}")
        return None

    def build_table_options(self) -> LogReader:
        rows, columns = self.get_table_selections()
        return LogReader(
            header=self.header,
            rows=rows,
            columns=columns,
            device_columns=self.columns,
            long_keys=self._long_keys(),
            markers=self.missing_markers,
            gap_words=[each for each in self.missing or () if isinstance(each, str)],
            allows_gaps=self.gaps != "refuse",
            devices=len(self.weights) if isinstance(self.weights, list) else None,
        )

    def open_file(self, folder: Path, files: dict[str, DataFile]) -> tuple[Self, DataFile | None]:
        """The table once it knows its file, and that. The points of a sweep share `files`."""
        if self.path is None:
            return self, None
        name = repr(replace(self, cycle=False, unbiased=True))
        if name not in files:
            array = ArrayFile(ROLES, resolve_path(self.path, folder), self)
            files[name] = DataFile(array, self.weights, self.gaps)
        file = files[name]
        samples = files[name].samples
        known = replace(
            self,
            path=str(file.path),
            devices=len(samples.weights),
            samples=samples.count,
            is_real=samples.is_real,
        )
        return known, file

    def implied_defaults(self) -> dict[str, int]:
        """The defaults that its file gives to other dotted keys."""
        return {"system.devices": self.devices} if self.path else {}

    def rows(self, grid: Grid) -> int | None:
        """How many slots the samples fill; None if they never end."""
        return (
            count_rows(self.samples, self.is_real, grid) if self.path and not self.cycle else None
        )

    def faults(self, devices: int) -> Iterator[str]:
        if self.path and devices != self.devices:
            yield (
                f"system.devices = {devices}, but with these data.axes the data file has "
                f"{self.devices}. Leave the key out, or take a part with data.select"
            )
