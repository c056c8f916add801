"""[data]: a file's samples in place of Gaussian symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from aircomp_sim.core.keys import key
from aircomp_sim.core.values import FLAG, PATH, choice_list, per_device
from aircomp_sim.files.array_file import ArrayFile, ArrayKeys
from aircomp_sim.files.sources import located
from aircomp_sim.payload.data_file import ROLES, DataFile
from aircomp_sim.payload.samples import Grid, rows_for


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
        otherwise="the file's labels",
    )
    cycle: bool = key(FLAG, False, "Repeats the samples for as long as the run lasts")
    weights: float | list[float] = key(per_device(0, 1e30), 1.0, "Each device's weight in the mean")
    unbiased: bool = key(FLAG, True, "[Takes out the design's shrinkage](data.md#shrinkage)")

    devices: int = 0
    samples: int = 0
    is_real: bool = True

    def opened(self, folder: Path, files: dict[str, DataFile]) -> tuple[Self, DataFile | None]:
        """The table once it knows its file, and that. The points of a sweep share `files`."""
        if self.path is None:
            return self, None
        name = repr(replace(self, cycle=False, unbiased=True))
        if name not in files:
            array = ArrayFile(ROLES, located(self.path, folder), self)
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
