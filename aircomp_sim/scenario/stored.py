"""The scenario that a results file holds, and whether running it again gives the same numbers."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.held import HeldArray
from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import damaged, naming, parsing
from aircomp_sim.host.interrupts import held
from aircomp_sim.scenario import text
from aircomp_sim.scenario.tables import assign
from aircomp_sim.version import FORMAT, FORMAT_VERSION, __version__

CHANNEL_DIGEST = "the channel file's SHA-256"
DATA_DIGEST = "the data file's SHA-256"
ARRAY_DIGEST = "the Touchstone file's SHA-256"
PLUGIN_DIGEST = "the registered functions' source"
PLUGIN_STATE = "the registered functions, with their arguments and the values that they use"
"""These entries of a run's identity stand for what its scenario only names."""

INPUTS = "inputs"
"""The group of a results file that has the arrays of its scenario, each under its dotted key."""

_OUTSIDE = {
    CHANNEL_DIGEST: "channel file",
    DATA_DIGEST: "data file",
    ARRAY_DIGEST: "Touchstone file",
    PLUGIN_DIGEST: "registered code",
    PLUGIN_STATE: "registered code",
}


def check_format(attributes: Mapping[str, Any], label: str) -> None:
    """Refuses an HDF5 file whose root does not mark it as results that this version reads."""
    if str(attributes.get("format")) != FORMAT:
        raise InputError(f"{label} is an HDF5 file, but not an aircomp-sim results file")
    if not isinstance(version := attributes.get("format_version"), int):
        raise damaged("it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{label} has format version {version}, newer than the "
            f"{FORMAT_VERSION} that this aircomp-sim reads; upgrade the package"
        )


@dataclass(frozen=True)
class EarlierRun:
    """What a results file says of how it was made. Reading it runs no code."""

    name: str
    tables: dict[str, Any]
    identity: dict[str, str]
    version: str

    @classmethod
    @held()
    def in_file(cls, path: Path) -> "EarlierRun | None":
        """None if the file is not HDF5."""
        with naming(str(path)):
            if not hdf5.is_hdf5(path):
                return None
            with hdf5.opened(path) as file:
                return cls.read(file, str(path), path.name)

    @classmethod
    def read(cls, file: h5py.File, label: str, name: str) -> "EarlierRun":
        check_format(root := hdf5.attributes(file), label)
        with parsing(KeyError, TypeError, ValueError):
            tables = text.parse(str(root["scenario"]))
            identity = dict(json.loads(str(root["identity"])))
            for dotted, stored in file.get(INPUTS, {}).items():
                if not stored.is_scale:
                    assign(tables, dotted, HeldArray.of(dotted, hdf5.read(stored)))
        return cls(name, tables, identity, str(root.get("aircomp_sim_version")))

    def changes(self, identity: Mapping[str, str]) -> Iterator[str]:
        """Why a run with this identity may not give the stored numbers."""
        if self.version != __version__:
            yield (
                f"{self.name} is from aircomp-sim {self.version} and this is {__version__}, so the "
                'numbers may differ; see "Repeating a run" in docs/scenarios.md'
            )
        for entry, what in _OUTSIDE.items():
            is_unknown = entry == PLUGIN_STATE and entry not in self.identity  # before version 0.6
            if self.identity.get(entry) != identity.get(entry) and not is_unknown:
                yield f"the {what} is not the same as when {self.name} was made"
