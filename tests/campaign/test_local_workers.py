"""Local workers write the chunks and copy them into the file, and only for the run that lives."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import CHEAP, COMMAND, RECORD, assert_same_bits, cli, length, run, write_scenario

import aircomp_sim as ac
from aircomp_sim.campaign import chunks, runner
from aircomp_sim.campaign.store import DiskStore, Manifest, PointSize
from aircomp_sim.host import locks
from aircomp_sim.results.pieces import Hdf5ChunkWriter
from aircomp_sim.results.writer import Writer
from aircomp_sim.simulation.records import Chunk

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

FOUR_CHUNKS = CHEAP | RECORD | {"sweep.seed": [1, 2, 3, 4]}


def left():
    """The suffixes of the files in the run's folder, but for its lock."""
    return sorted(filter(None, (path.suffix for path in Path("out.h5.parts").iterdir())))


def before(monkeypatch, owner, name, action):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: (action(), original(*arguments))[1])


@pytest.mark.slow
@pytest.mark.parametrize("slots", [50, 2500], ids=["whole blocks", "parts of blocks"])
def test_the_coordinator_touches_no_recorded_array(slots, monkeypatch):
    settings = CHEAP | RECORD | length(5, slots) | {"devices.dropout_probability": 0.2}
    run(settings, "one.h5")
    names, original = set(), np.lib.npyio.NpzFile.__getitem__
    monkeypatch.setattr(
        np.lib.npyio.NpzFile, "__getitem__", lambda *a: names.add(a[1]) or original(*a)
    )
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    monkeypatch.delattr(DiskStore, "put")
    monkeypatch.delattr(Hdf5ChunkWriter, "write")
    run(settings, "two.h5", workers=2)
    assert names == {"tally"}
    assert_same_bits("one.h5", "two.h5")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("limit", "kept"), [(10_000, 0), (150_000, 4)], ids=["chunk", "merge"])
def test_a_disk_that_fills_under_a_worker(limit, kept):
    import resource

    command = ["run", write_scenario(FOUR_CHUNKS), "-o", "out.h5", "--no-plot", "--workers"]
    failed = subprocess.run(
        [*COMMAND, *command, "2"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert failed.stderr.startswith("error: writing out.h5 failed: File too large")
    assert (failed.returncode, Path("out.h5").exists()) == (1, False)
    assert left() == [".json", *[".npz"] * kept] if kept else os.listdir() == ["s.toml"]
    assert cli(*command, 1).status == 0
    run(FOUR_CHUNKS, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(
    ("owner", "name", "kept"), [(DiskStore, "commit", 1), (Writer, "write_point", 4)]
)
def test_a_signal_leaves_only_committed_chunks(owner, name, kept, monkeypatch):
    before(monkeypatch, owner, name, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit):
        run(FOUR_CHUNKS, "out.h5", workers=2)
    assert not Path("out.h5").exists()
    assert set(left()) == {".json", ".npz"}
    assert left().count(".npz") >= kept


@pytest.mark.slow
def test_a_chunk_that_is_damaged_before_a_worker_copies_it_is_made_again(monkeypatch):
    def spoil():
        path = min(Path().glob("out.h5.parts/*.npz"))
        data = bytearray(path.read_bytes())
        data[data.index(b"noise.npy") + 1000] ^= 1
        path.write_bytes(data)

    with monkeypatch.context() as patch:
        before(patch, runner._Campaign, "merge", spoil)
        with pytest.raises(ac.RunError, match=r"the chunk .*point0.* is truncated or damaged"):
            run(FOUR_CHUNKS, "out.h5", workers=2)
    assert not Path("out.h5").exists()
    run(FOUR_CHUNKS, "out.h5")
    run(FOUR_CHUNKS, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


def test_a_worker_of_an_earlier_run_can_write_nothing_in_the_folder():
    old, new = DiskStore(Path("out.h5")), DiskStore(Path("out.h5"))
    manifest, chunk = Manifest({"seed": "1"}, [PointSize(1, 1, 0)]), Chunk(0, range(1), range(1))
    with new.locked():
        old._lock = new._lock
        old.begin(manifest)
        stale = old.create_staging_file(chunk)
        old.draft.touch()
        new.begin(manifest)
        fresh = new.create_staging_file(chunk)
        new.draft.touch()
        with pytest.raises(OSError, match="No such file"):
            stale.write({})
        assert (fresh.path.read_bytes(), old.draft.exists()) == (b"", False)


@pytest.mark.slow
@pytest.mark.parametrize(("owner", "name"), [(DiskStore, "commit"), (Writer, "write_point")])
def test_a_run_that_loses_its_lock_says_so_and_publishes_nothing(owner, name, monkeypatch):
    def take_over():
        Path("out.h5.parts/lease").write_text("another node")
        for path in (*Path().glob("*.parts/.*.tmp"), *Path().glob("*.parts/*.h5")):
            path.unlink()
        found.append(left())

    found = []
    monkeypatch.setattr(locks, "_has_locks", lambda _: False)
    before(monkeypatch, owner, name, take_over)
    with pytest.raises(ac.RunError, match="another run took over"):
        run(FOUR_CHUNKS, "out.h5", workers=2)
    assert (Path("out.h5").exists(), left()) == (False, found[0])
