"""Exports results as a MAT file, which MATLAB and Octave load with their complex arrays intact."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import hdf5
from aircomp_sim.host.atomic import output_file
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.host.memory import available_memory
from aircomp_sim.results import layout
from aircomp_sim.results.consumption import awake_watts
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import summarise

_MAX_NAME_LENGTH = 63  # MATLAB's limit for the name of a variable or a field
_MAX_VARIABLE_BYTES = 2**31 - 2**24  # the format's limit for one variable, less room for headers
_COPIES_IN_MEMORY = 3  # the copies of an array that exist while SciPy writes it


def _to_struct(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Converts a mapping to a struct with names that MATLAB accepts.

    For example, system.snr_db becomes system_snr_db. Names that would collide get a number.
    """
    struct: dict[str, Any] = {}
    for key, value in entries.items():
        base_name = re.sub(r"\W", "_", key.replace("*", "all"), flags=re.ASCII)[:_MAX_NAME_LENGTH]
        name = base_name
        number = 1
        while name in struct:
            number += 1
            name = f"{base_name[: _MAX_NAME_LENGTH - 4]}_{number}"
        struct[name] = _to_matlab(value)
    return struct


def _to_cell_array(values: Sequence[Any], shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """Returns the values as an array of objects, which SciPy writes as a cell array."""
    cells = np.empty(len(values), object)
    cells[:] = values
    return cells.reshape(shape or -1)


def _to_matlab(value: Any) -> Any:
    """Converts any value to what `savemat` should get.

    Integers become doubles, since MATLAB rounds the product of an integer and a double.
    """
    if isinstance(value, Mapping):
        return _to_struct(value)
    if isinstance(value, str):  # Octave truncates text that has characters outside ASCII
        return value.encode("ascii", "backslashreplace").decode()
    array = np.asarray(value)
    if array.dtype.kind in "OU":
        return _to_cell_array(list(map(_to_matlab, array.ravel().tolist())), array.shape)
    return array.astype(float) if array.dtype.kind in "iu" else array


def _is_counting_scale(item: Any) -> bool:
    """Tells whether an HDF5 object is a dimension scale that only counts 0, 1, 2, and so on.

    The scale of the subcarriers is not one, because it can have gaps.
    """
    return getattr(item, "is_scale", False) and not item.name.endswith("/subcarrier")


def _exported_members(group: h5py.Group, receivers: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Returns a group's members with their names, less counting scales and unwanted receivers."""
    is_receivers_group = group.name.count("/") == 3 and group.name.endswith("/receivers")
    names = receivers if is_receivers_group else list(group)
    return ((name, group[name]) for name in names if not _is_counting_scale(group[name]))


def _exported_bytes(item: Any, receivers: Sequence[str]) -> int:
    """Returns the size that an HDF5 dataset or group will have in the MAT file."""
    if isinstance(item, h5py.Dataset):
        entry_bytes = 1 if item.dtype == bool else max(item.dtype.itemsize, 8)
        return int(item.size * entry_bytes)
    members = _exported_members(item, receivers)
    return sum(_exported_bytes(member, receivers) for _, member in members)


def _read_tree(item: Any, receivers: Sequence[str]) -> Any:
    """Reads an HDF5 dataset as an array, or a group as a dict of its attributes and members."""
    if isinstance(item, h5py.Dataset):
        return hdf5.read(item)
    members = _exported_members(item, receivers)
    contents = {name: _read_tree(member, receivers) for name, member in members}
    return hdf5.read_attributes(item) | contents


@defer_signals()
def _read_points(reader: ResultsReader, points: list[int], receivers: list[str]) -> list[Any]:
    """Reads the points' groups. Raises InputError if they exceed a MAT file or the free memory."""
    with reader.open() as file:
        groups = [file[layout.point_path(point)] for point in points]
        size = sum(_exported_bytes(group, receivers) for group in groups)
        size += 8 * len(layout.PER_BLOCK) * len(points) * len(receivers) * reader.shape[2]
        limit = min(_MAX_VARIABLE_BYTES, available_memory() // _COPIES_IN_MEMORY)
        if size > limit:
            cause = "a MAT file holds" if limit == _MAX_VARIABLE_BYTES else "the free memory allows"
            raise InputError(
                f"the arrays of {reader.label} take {size / 1e6:.0f} MB, and {cause} "
                f"{limit / 1e6:.0f} MB; export a part with --point or --receiver"
            )
        trees = [_read_tree(group, receivers) for group in groups]
        if reader.overrides:
            for (point, tree), name in product(zip(points, trees, strict=True), receivers):
                group = file[layout.receiver_path(point, name)]
                tree["receivers"][name] |= awake_watts(reader, point, group)
        return trees


def export(reader: ResultsReader, path: Path, points: list[int], names: list[str]) -> None:
    """Writes a MAT file for the given points, and for the receivers and references in `names`.

    docs/results.md lists the file's variables.
    """
    from scipy.io import savemat  # slow to import

    receivers = [name for name in names if name in reader.receivers]
    if not receivers:
        raise InputError(f"{path}: a .mat file needs at least one receiver, not only references")
    selection = np.ix_(points, [reader.receivers.index(name) for name in receivers])
    point_trees = _read_points(reader, points, receivers)
    rows = summarise(reader, points, receivers)
    labels = ("scenario", "point", "receiver", *reader.sweep)
    columns = [key for key in rows[0] if key not in labels]
    variables = {
        **{name: reader.attrs[name] for name in ("name", "scenario")},
        **{name: str(reader.attrs.get(name, "")) for name in ("warnings", "aircomp_sim_version")},
        "point": points,
        "receiver": receivers,
        "sweep": {key: values[points] for key, values in reader.sweep.items()},
        **{name: reader.root_array(name)[selection] for name in layout.PER_BLOCK},
        "summary": {
            key: np.reshape([row.get(key, np.nan) for row in rows], (len(points), -1))
            for key in columns
        },
        "points": _to_cell_array(point_trees),
    }
    if references := [name for name in names if name in reader.references]:
        selection = np.ix_(points, [reader.references.index(name) for name in references])
        variables["reference"] = references
        variables["mse_reference"] = reader.reference_array()[selection]
    with output_file(path) as file:
        savemat(file, _to_struct(variables), long_field_names=True, oned_as="column")
