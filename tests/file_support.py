"""Writes files as users' programs do, and reads them as a run does."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support import CHEAP, gaussian

import aircomp_sim as ac

AXES = ["block", "device", "ap_antenna", "device_antenna"]
H = gaussian(0, 5, 3, 4, 2)


def simulate(path, axes=AXES, overrides=None, output=None, **keys):
    channel = {"model": "file", "path": path, "axes": axes, **keys}
    tables = {"system": {"streams": 1}, "channel": channel, "record": {"channels": True}}
    tables |= CHEAP | {"run": {"slots_per_block": 2}}
    return ac.simulate(ac.Scenario(tables, overrides), output, workers=1)


def read(*arguments, **keys):
    """The channels that a run sees."""
    return simulate(*arguments, **keys)["points/0/channel"][:]


def save_v5(path, **variables):
    savemat(path, variables, appendmat=False)


def save_v7(path, **variables):
    savemat(path, variables, appendmat=False, do_compression=True)


def save_v73(path, **variables):
    options = {"appendmat": False, "store_python_metadata": False, "truncate_existing": True}
    hdf5storage.savemat(path, variables, **options)


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_npz(path, **variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)


def save_npy(path, H):
    with open(path, "wb") as file:
        np.save(file, H)


def _octave_type(value):
    if isinstance(value, dict):
        return "scalar struct"
    if isinstance(value, str):
        return "string"
    if value.dtype.names:
        return "struct"
    if value.dtype.kind == "i":
        return f"{value.dtype} matrix"
    return {"O": "cell", "c": "complex matrix", "f": "matrix"}[value.dtype.kind]


def _fields(value):
    return value if isinstance(value, dict) else {name: value[name] for name in value.dtype.names}


def _octave_text(name, value):
    kind = _octave_type(value)
    head = f"# name: {name}\n# type: {kind}\n"
    if kind == "string":
        return f"{head}# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    shape = getattr(value, "shape", (1, 1))
    head += f"# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n"
    if kind.endswith("struct"):
        fields = _fields(value)
        return f"{head}# length: {len(fields)}\n" + "".join(
            map(_octave_text, fields, fields.values())
        )
    entries = value.ravel("F").tolist()
    if kind == "cell":
        return head + "".join(_octave_text("<cell-element>", each) for each in entries)
    line = " ({0.real!r},{0.imag!r})\n" if kind.startswith("complex") else " {0!r}\n"
    return head + "".join(map(line.format, entries)) + "\n\n"


def save_octave_text(path, **variables):
    """As `save -text` does; tests/files/test_octave.py reads Octave's own files."""
    text = "".join(map(_octave_text, variables, variables.values()))
    Path(path).write_text(f"# Created by Octave 7.3.0\n{text}")


def _octave_group(home, name, value):
    group, kind = home.create_group(name), _octave_type(value)
    group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
    if kind == "string":
        group["value"] = np.frombuffer(value.encode(), np.int8)[:, None]
    elif kind.endswith("struct"):
        for field, each in _fields(value).items():
            _octave_group(group.require_group("value"), field, each)
    elif kind == "cell":
        group["value/dims"] = value.shape[::-1]
        for index, each in enumerate(value.ravel("F")):
            _octave_group(group["value"], f"_{index:0{len(str(value.size))}}", each)
    elif kind.startswith("complex"):
        group["value"] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
    else:
        group["value"] = value.T


def save_octave_hdf5(path, **variables):
    """As `save -hdf5` does."""
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            _octave_group(file, name, value)


MATLAB = [save_v5, save_v7, save_v73, save_octave_text, save_octave_hdf5]
ARCHIVES = [*MATLAB, save_hdf5, save_npz]
SAVERS = [*ARCHIVES, save_npy]


def cells(arrays):
    column = np.empty((len(arrays), 1), object)
    for index, array in enumerate(arrays):
        column[index, 0] = array
    return column


def structs(**fields):
    """A column of structs, from a list of values for each field."""
    column = np.empty((len(next(iter(fields.values()))), 1), [(name, object) for name in fields])
    for name, values in fields.items():
        column[name] = cells(values)
    return column


def assert_any_damage_is_survived(path, examples=60, **keys):
    """With a few bytes changed, or its end cut off, a file gives finite channels or a message."""
    whole = Path(path).read_bytes()
    places = st.integers(0, len(whole) - 1)
    is_text = whole.startswith(b"#")
    values = st.sampled_from(b"019 .-e(,#\n\0a") if is_text else st.integers(0, 255)

    @settings(max_examples=examples)
    @given(st.dictionaries(places, values, min_size=1, max_size=4), st.none() | places)
    def check(changes, end):
        changed = bytes(changes.get(at, byte) for at, byte in enumerate(whole))
        Path("damaged").write_bytes(changed[:end])
        try:
            outcome = np.isfinite(read("damaged", **keys)).all()
        except ac.InputError as error:
            outcome = "channel" in str(error)
        assert outcome

    check()
