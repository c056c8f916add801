import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import gaussian

import aircomp_sim as ac
from aircomp_sim.channels.channel_file import ROLES
from aircomp_sim.files import faults
from aircomp_sim.files.contents import read_contents

H = gaussian(0, 3, 4)
SAMPLES = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[5-8].*.mat"))


def whole(stored):
    with stored.open() as read:
        return read(tuple(slice(0, length) for length in stored.shape))


def numbers(name, value):
    """What SciPy loaded, by the names that this package gives."""
    if type(value) is not np.ndarray or not value.size:
        return {}
    if value.dtype.names:
        fields = {f: value[f].flat[0] if value.size == 1 else value[f] for f in value.dtype.names}
        return {k: v for f in fields for k, v in numbers(f"{name}.{f}", fields[f]).items()}
    if value.dtype == object:
        cells = [numbers("", cell).get("") for cell in value.ravel()]
        if any(cell is None or cell.shape != cells[0].shape for cell in cells):
            return {}
        value = np.reshape(cells, value.shape + cells[0].shape)
    return {name: value} if value.dtype.kind in "iufc" else {}


@pytest.mark.parametrize("path", [p for p in SAMPLES if "hdf5" not in p.name], ids=lambda p: p.stem)
def test_files_from_matlab_itself_read_as_scipy_reads_them(path):
    loaded = {name: value for name, value in scipy.io.loadmat(path).items() if name[:2] != "__"}
    expected = {k: v for name in loaded for k, v in numbers(name, loaded[name]).items()}
    plain = {k: v for k, v in read_contents(path).usable.items() if not v.is_indirect}
    np.testing.assert_equal({k: whole(v) for k, v in plain.items()}, expected)


def peak_of_opening(variable, axes):
    channel = {"model": "file", "path": "m.mat", "variable": variable, "axes": axes}
    tracemalloc.start()
    try:
        ac.Scenario({"system": {"streams": 1}, "channel": channel})
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variable", ["H", "s.H"])
def test_only_the_variable_that_is_named_is_loaded_and_must_fit(variable, compressed, monkeypatch):
    large = np.zeros((2000, 2000))
    saved = {"before": large, "H": H, "s": {"before": large, "H": H}}
    scipy.io.savemat("m.mat", saved, do_compression=compressed)
    monkeypatch.setattr(faults, "available_memory", lambda: large.nbytes)
    assert peak_of_opening(variable, ["device", "ap_antenna"]) < large.nbytes / 4
    with pytest.raises(ac.InputError, match=r"read whole, and 0.032 GB do not fit"):
        peak_of_opening(variable.replace("H", "before"), ["device", "ap_antenna"])


def test_doubles_that_matlab_stored_as_bytes_stay_bytes():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = np.random.default_rng(0).integers(1, 4, (2, 2000, 2000), np.uint8)
    head = [(6, struct.pack("<II", 0x806, 0)), (5, struct.pack("<2i", 2000, 2000)), (1, b"H")]
    body = b"".join(element(*each) for each in [*head, *((2, p.tobytes("F")) for p in parts)])
    packed = zlib.compress(element(14, body), 1)
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed))
    Path("m.mat").write_bytes(start + packed)
    assert peak_of_opening("H", ["ap_antenna", "block"]) < 2 * parts.nbytes
    found = whole(read_contents(Path("m.mat")).pick("H", ROLES))
    np.testing.assert_array_equal(found, parts[0] + 1j * parts[1])


@pytest.mark.parametrize("variable", ["H", "s.H"])
def test_the_checksum_of_a_compressed_variable_is_checked(variable):
    scipy.io.savemat("m.mat", {"H": H} if variable == "H" else {"s": {"H": H}}, do_compression=True)
    data = Path("m.mat").read_bytes()
    Path("m.mat").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with pytest.raises(ac.InputError, match="truncated or damaged"):
        peak_of_opening(variable, ["device", "ap_antenna"])
