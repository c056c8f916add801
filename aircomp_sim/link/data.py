"""[data]: a file's samples in place of Gaussian symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from aircomp_sim.core.keys import given, key
from aircomp_sim.core.values import FLAG, PATH, SELECTIONS, VARIABLE, choice_list, per_device
from aircomp_sim.files.array_file import ArrayFile, located
from aircomp_sim.files.axes import Selection
from aircomp_sim.payload.data_file import ROLES, DataFile
from aircomp_sim.payload.samples import Grid, rows_for

_A_FILE = given("data.path")


@dataclass(frozen=True, kw_only=True)
class Data:
    """It keeps the file's sizes and not the file, so that it can be sent to a worker."""

    path: str | None = key(
        PATH,
        None,
        "The [file of samples](data.md#without-code), relative to the scenario",
        otherwise="Gaussian symbols",
        decides_blocks=False,  # its checksum does
    )
    variable: str | list[str] | None = key(
        VARIABLE,
        None,
        "The array in it, or its real and its imaginary part",
        _A_FILE,
        otherwise="the only one",
    )
    axes: list[str] | None = key(
        choice_list(ROLES.names),
        None,
        "One role for each axis",
        _A_FILE,
        otherwise="the file's labels",
    )
    select: dict[str, Selection] = key(
        SELECTIONS, {}, "The parts of axes to keep", _A_FILE, otherwise="everything"
    )
    cycle: bool = key(FLAG, False, "Repeats the samples for as long as the run lasts", _A_FILE)
    weights: float | list[float] = key(
        per_device(0, 1e30), 1.0, "Each device's weight in the mean", _A_FILE
    )
    unbiased: bool = key(
        FLAG, True, "[Takes out the design's shrinkage](data.md#shrinkage)", _A_FILE
    )

    devices: int = 0
    samples: int = 0
    is_real: bool = True

    def opened(self, folder: Path, files: dict[str, DataFile]) -> tuple[Self, DataFile | None]:
        """The table once it knows its file, and that. The points of a sweep share `files`."""
        if self.path is None:
            return self, None
        name = repr(replace(self, cycle=False, unbiased=True))
        if name not in files:
            path = located(self.path, folder)
            array = ArrayFile(ROLES, path, self.variable, self.axes, self.select)
            files[name] = DataFile(array, self.weights)
        file, samples = files[name], files[name].samples
        known = replace(
            self,
            path=str(file.path),
            devices=len(samples.weights),
            samples=samples.count,
            is_real=samples.is_real,
        )
        return known, file

    def implied(self) -> dict[str, int]:
        """The defaults that its file gives to other dotted keys."""
        return {"system.devices": self.devices} if self.path else {}

    def rows(self, grid: Grid) -> int | None:
        """How many slots the samples fill; None if they never end."""
        return rows_for(self.samples, self.is_real, grid) if self.path and not self.cycle else None

    def faults(self, devices: int) -> Iterator[str]:
        if self.path and devices != self.devices:
            yield (
                f"system.devices = {devices}, but with these data.axes the data file has "
                f"{self.devices}. Leave the key out, or take a part with data.select"
            )
