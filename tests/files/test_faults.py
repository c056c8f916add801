"""A healthy file is never called damaged, and nobody is told to replace it."""

import errno
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import RECORD, cli, run, write_scenario

import aircomp_sim as ac

REPLAY = ["--set", "channel.model=file", "--set", "channel.path=out.h5"]
COMMANDS = [
    ["validate", "out.h5"],
    ["info", "out.h5"],
    ["plot", "out.h5"],
    ["export", "out.h5", "-o", "t.csv"],
    ["run", "s.toml", "-o", "out.h5", "--set", "run.blocks=9"],
    ["run", "s.toml", "-o", "new.h5", *REPLAY],
]


@pytest.fixture(autouse=True)
def _healthy():
    run(RECORD, "out.h5")
    write_scenario(RECORD)


def assert_all_say(words, expected=2):
    for command in COMMANDS:
        status, _, err = cli(*command)
        assert (status, words in err, "out.h5" in err) == (expected, True, True), err
        assert "damaged" not in err
        assert "--force" not in err


def test_a_file_that_another_program_writes_to():
    script = "import h5py; file = h5py.File('out.h5', 'r+'); print(flush=True); input()"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.readline()
        assert_all_say("another program has it open for writing")
        other.communicate(b"\n")
    assert cli(*COMMANDS[4]).status == 0


def test_a_file_that_this_program_has_open_without_a_lock():
    with h5py.File("out.h5", locking=False):
        assert ac.load("out.h5").validate()


def test_a_filter_that_is_not_installed():
    with h5py.File("out.h5", "r+") as file:
        for path in ("mse_analytic", "points/0/channel"):
            old = file.pop(path)
            options = {"chunks": old.shape, "compression": 399, "allow_unknown_filter": True}
            new = file.create_dataset(path, old.shape, old.dtype, **options)
            new.id.write_direct_chunk((0,) * old.ndim, b"packed")
            for theirs, ours in zip(old.dims, new.dims, strict=True):
                ours.label = theirs.label
    assert_all_say("needs the HDF5 filter 399")


@pytest.mark.parametrize(
    ("error", "words", "status"),
    [
        (MemoryError(), "memory ran out", 1),
        (OSError("Can't read data (memory allocation failed for chunk)"), "memory ran out", 1),
        (OSError(errno.EIO, "Can't read data"), "Input/output error", 2),
        (OSError(errno.EMFILE, "Can't read data"), "Too many open files", 2),
    ],
    ids=["NumPy's memory", "HDF5's memory", "disk", "descriptors"],
)
def test_a_fault_of_the_machine(error, words, status, monkeypatch):
    def failing(_):
        raise error

    monkeypatch.setattr(h5py.Dataset, "_fast_read_ok", property(failing))
    assert_all_say(words, status)


LIMITED = """
import resource, psutil, aircomp_sim as ac
channel = {"model": "file", "path": "big.h5", "axes": ["block", "ap_antenna"]}
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 60_000_000, -1))
ac.Scenario({"system": {"streams": 1}, "channel": channel})
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_an_allocation_that_really_fails_inside_hdf5():
    with h5py.File("big.h5", "w") as file:
        shape = (10_000, 1000)
        file.create_dataset("H", data=np.ones(shape, complex), chunks=shape, compression=1)
    said = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True).stderr
    assert "big.h5: cannot be read, because memory ran out" in said.splitlines()[-1]


def test_results_are_no_sequence():
    results = ac.load("out.h5")
    for misuse in (list, lambda r: r[0], lambda r: 0 in r, lambda r: r.attributes(0)):
        with pytest.raises(TypeError, match=r"indexed by the path of an array.*summary"):
            misuse(results)
    for path in ("", "points", "mse_empirical/0", "points/0/\0", "points/9/channel"):
        with pytest.raises(KeyError, match="is no array"):
            results[path]


def test_a_bug_in_this_package_is_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr("aircomp_sim.results.intervals.weighted_mean", lambda *_: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        ac.load("out.h5").summary()


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_damage_in_any_compression_of_an_archive(method):
    np.save("H.npy", np.arange(500.0))
    with zipfile.ZipFile("H.npz", "w", method) as archive:
        archive.write("H.npy")
    whole = Path("H.npz").read_bytes()
    Path("H.npz").write_bytes(whole[:60] + bytes(40) + whole[100:])
    with pytest.raises(ac.InputError, match="truncated or damaged"):
        ac.info("H.npz")
