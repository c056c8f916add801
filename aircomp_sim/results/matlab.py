"""A results file as a MAT file, which MATLAB and Octave load with complex arrays."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.errors import InputError
from aircomp_sim.files import hdf5
from aircomp_sim.host.atomic import output_file
from aircomp_sim.host.interrupts import held
from aircomp_sim.host.memory import available_memory
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import summarise

_LONGEST_NAME = 63
_MOST_BYTES = 2**31 - 2**24  # of one variable in this format, less room for the headers
_COPIES = 3  # that are in memory while SciPy writes an array


def _struct(entries: Mapping[str, Any]) -> dict[str, Any]:
    """With names that MATLAB accepts: system.snr_db becomes system_snr_db."""
    struct: dict[str, Any] = {}
    for key, value in entries.items():
        name = stem = re.sub(r"\W", "_", key.replace("*", "all"), flags=re.ASCII)[:_LONGEST_NAME]
        copies = 1
        while name in struct:
            copies += 1
            name = f"{stem[: _LONGEST_NAME - 4]}_{copies}"
        struct[name] = _converted(value)
    return struct


def _cells(values: Sequence[Any], shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    cells = np.empty(len(values), object)
    cells[:] = values
    return cells.reshape(shape or -1)


def _converted(value: Any) -> Any:
    """Counts become doubles, since MATLAB rounds the product of an integer and a double."""
    if isinstance(value, Mapping):
        return _struct(value)
    if isinstance(value, str):  # Octave cuts text short that has other characters than ASCII
        return value.encode("ascii", "backslashreplace").decode()
    array = np.asarray(value)
    if array.dtype.kind in "OU":
        return _cells(list(map(_converted, array.ravel().tolist())), array.shape)
    return array.astype(float) if array.dtype.kind in "iu" else array


def _is_index(item: Any) -> bool:
    """Whether it only counts along an axis. The subcarriers' scale can have gaps."""
    return getattr(item, "is_scale", False) and not item.name.endswith("/subcarrier")


def _members(group: h5py.Group, receivers: Sequence[str]) -> Iterator[tuple[str, Any]]:
    is_list = group.name.count("/") == 3 and group.name.endswith("/receivers")
    names = receivers if is_list else list(group)
    return ((name, group[name]) for name in names if not _is_index(group[name]))


def _size(item: Any, receivers: Sequence[str]) -> int:
    if isinstance(item, h5py.Dataset):
        return int(item.size * (1 if item.dtype == bool else max(item.dtype.itemsize, 8)))
    return sum(_size(member, receivers) for _, member in _members(item, receivers))


def _tree(item: Any, receivers: Sequence[str]) -> Any:
    if isinstance(item, h5py.Dataset):
        return hdf5.read(item)
    members = {name: _tree(member, receivers) for name, member in _members(item, receivers)}
    return hdf5.attributes(item) | members


@held()
def _points(reader: ResultsReader, points: list[int], receivers: list[str]) -> list[Any]:
    with reader.open() as file:
        groups = [file[layout.point_path(point)] for point in points]
        size = sum(_size(group, receivers) for group in groups)
        size += 8 * len(layout.PER_BLOCK) * len(points) * len(receivers) * reader.shape[2]
        if size > (most := min(_MOST_BYTES, available_memory() // _COPIES)):
            limit = "a MAT file holds" if most == _MOST_BYTES else "the free memory allows"
            raise InputError(
                f"the arrays of {reader.label} take {size / 1e6:.0f} MB, and {limit} "
                f"{most / 1e6:.0f} MB; export a part with --point or --receiver"
            )
        return [_tree(group, receivers) for group in groups]


def export(reader: ResultsReader, path: Path, points: list[int], names: list[str]) -> None:
    """docs/results.md lists the variables."""
    from scipy.io import savemat  # slow to import

    if not (receivers := [name for name in names if name in reader.receivers]):
        raise InputError(f"{path}: a .mat file needs a receiver beside the references")
    part = np.ix_(points, [reader.receivers.index(name) for name in receivers])
    trees = _points(reader, points, receivers)
    rows = summarise(reader, points, receivers)
    figures = [
        key for key in rows[0] if key not in ("scenario", "point", "receiver", *reader.sweep)
    ]
    variables = {
        **{name: reader.attrs[name] for name in ("name", "scenario")},
        **{name: str(reader.attrs.get(name, "")) for name in ("warnings", "aircomp_sim_version")},
        "point": points,
        "receiver": receivers,
        "sweep": {key: values[points] for key, values in reader.sweep.items()},
        **{name: reader.whole(name)[part] for name in layout.PER_BLOCK},
        "summary": {
            key: np.reshape([row.get(key, np.nan) for row in rows], (len(points), -1))
            for key in figures
        },
        "points": _cells(trees),
    }
    if references := [name for name in names if name in reader.references]:
        part = np.ix_(points, [reader.references.index(name) for name in references])
        variables |= {"reference": references, "mse_reference": reader.whole_references()[part]}
    with output_file(path) as file:
        savemat(file, _struct(variables), long_field_names=True, oned_as="column")
