"""Reads the scenario that a results file holds, and warns if a rerun may give other numbers."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.held import InlineArray
from aircomp_sim.files import hdf5
from aircomp_sim.files.faults import build_damage_error, label_file_errors, translate_parser_errors
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.scenario import text
from aircomp_sim.scenario.tables import assign
from aircomp_sim.version import FORMAT, FORMAT_VERSION, __version__

# These entries of a run's identity stand for the files and the code that its scenario only names.
# Results files store them under these texts, so the texts must not change.
CHANNEL_DIGEST = "the channel file's SHA-256"
DATA_DIGEST = "the data file's SHA-256"
ARRAY_DIGEST = "the Touchstone file's SHA-256"
PLUGIN_DIGEST = "the registered functions' source"
PLUGIN_STATE = "the registered functions, with their arguments and the values that they use"

INPUTS = "inputs"
"""The HDF5 group that holds the arrays given in the scenario, each under its dotted key."""

_EXTERNAL_INPUTS = {
    CHANNEL_DIGEST: "channel file",
    DATA_DIGEST: "data file",
    ARRAY_DIGEST: "Touchstone file",
    PLUGIN_DIGEST: "registered code",
    PLUGIN_STATE: "registered code",
}


def check_format(attributes: Mapping[str, Any], label: str) -> None:
    """Raises InputError unless the root attributes mark results that this version can read."""
    if str(attributes.get("format")) != FORMAT:
        raise InputError(f"{label} is an HDF5 file, but not an aircomp-sim results file")
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise build_damage_error("it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{label} has format version {version}, newer than the "
            f"{FORMAT_VERSION} that this aircomp-sim reads; upgrade the package"
        )


@dataclass(frozen=True)
class EarlierRun:
    """The record in a results file of how its run was made. Reading it executes no code.

    Attributes:
        name: What messages call the results, such as the file's name.
        tables: The run's scenario, with its defaults filled in.
        identity: Everything that determined the run's numbers; see `Plan.identity`.
        version: The version of aircomp-sim that made the run.
    """

    name: str
    tables: dict[str, Any]
    identity: dict[str, str]
    version: str

    @classmethod
    @defer_signals()
    def from_path(cls, path: Path) -> "EarlierRun | None":
        """Reads the record from a results file. Returns None if the file is not HDF5."""
        with label_file_errors(str(path)):
            if not hdf5.is_hdf5(path):
                return None
            with hdf5.open_file(path) as file:
                return cls.read(file, str(path), path.name)

    @classmethod
    def read(cls, file: h5py.File, label: str, name: str) -> "EarlierRun":
        """Reads the record from an open results file, which error messages call `label`."""
        root = hdf5.read_attributes(file)
        check_format(root, label)
        with translate_parser_errors(KeyError, TypeError, ValueError):
            tables = text.parse(str(root["scenario"]))
            identity = dict(json.loads(str(root["identity"])))
            for dotted, dataset in file.get(INPUTS, {}).items():
                if not dataset.is_scale:  # a dimension scale only labels an axis
                    assign(tables, dotted, InlineArray.from_value(dotted, hdf5.read(dataset)))
        return cls(name, tables, identity, str(root.get("aircomp_sim_version")))

    def describe_changes(self, identity: Mapping[str, str]) -> Iterator[str]:
        """Yields each reason why a new run with this identity may not give the stored numbers."""
        if self.version != __version__:
            yield (
                f"{self.name} is from aircomp-sim {self.version} and this is {__version__}, so the "
                'numbers may differ; see "Repeating a run" in docs/scenarios.md'
            )
        for entry, input_name in _EXTERNAL_INPUTS.items():
            # Files from before version 0.6 do not record PLUGIN_STATE.
            is_unknown = entry == PLUGIN_STATE and entry not in self.identity
            if self.identity.get(entry) != identity.get(entry) and not is_unknown:
                yield f"the {input_name} is not the same as when {self.name} was made"
