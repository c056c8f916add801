"""Nothing is lost, and nothing foreign is mixed in."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import (
    CHEAP,
    COMMAND,
    RECORD,
    assert_same_bits,
    cli,
    gaussian,
    length,
    run,
    wait_until,
    write_scenario,
)

import aircomp_sim as ac
from aircomp_sim.campaign import jobs
from aircomp_sim.campaign.store import DiskStore, Manifest, PointSize
from aircomp_sim.simulation.records import Chunk

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

FOUR_CHUNKS = RECORD | {"sweep.system.snr_db": [0, 10, 20, 30], "record.events": True}
RUN = ["run", "s.toml", "-o", "out.h5", "--no-plot"]

# Runs the real command, and kills it at the given call of the given function.
KILLER = """
import os, pkgutil, sys
from aircomp_sim.cli import main
owner, name = sys.argv[1].rsplit(".", 1)
owner, calls = pkgutil.resolve_name(owner), iter(range(1, int(sys.argv[2])))
original = getattr(owner, name)
def fatal(*arguments):
    next(calls, None) or os.kill(os.getpid(), 9)
    return original(*arguments)
setattr(owner, name, fatal)
main(sys.argv[3:])
"""


@pytest.fixture
def computed(monkeypatch):
    """The chunks that this process simulates."""
    chunks, original = [], jobs.run_chunk
    monkeypatch.setattr(jobs, "run_chunk", lambda *a: chunks.append(a[1]) or original(*a))
    return chunks


def committed():
    return len(list(Path().glob("out.h5.parts/*.npz")))


def leave_unfinished(overrides, error=KeyboardInterrupt):
    """Stops a run as it stores its third chunk."""

    def put(store, chunk, record):
        if committed() == 2:
            raise error
        original(store, chunk, record)

    original = DiskStore.put
    write_scenario(overrides)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DiskStore, "put", put)
        return cli(*RUN)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(
    ("function", "call", "repeated"),
    [
        ("aircomp_sim.host.atomic.flush_to_disk", 1, 4),
        ("aircomp_sim.campaign.jobs.run_chunk", 2, 3),
        ("aircomp_sim.host.atomic.flush_to_disk", 4, 2),
        ("aircomp_sim.results.writer.Writer.write_point", 3, 0),
        ("aircomp_sim.campaign.store.flush_to_disk", 1, 0),
        ("aircomp_sim.campaign.store.flush_folder", 1, 0),
    ],
    ids=["manifest", "simulating", "storing", "merging", "before the rename", "after the rename"],
)
def test_after_a_kill_the_same_command_repeats_only_what_was_lost(
    function, call, repeated, computed
):
    write_scenario(FOUR_CHUNKS)
    killed = subprocess.run([sys.executable, "-c", KILLER, function, str(call), *RUN], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert Path("out.h5").exists() == function.endswith("flush_folder")

    assert cli(*RUN).status == 0
    assert len(computed) == repeated
    assert sorted(os.listdir()) == ["out.h5", "s.toml"]
    run(FOUR_CHUNKS, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_parallel_run_holds_its_output_takes_its_workers_along_and_resumes(sent, status):
    settings = CHEAP | RECORD | length(25, 10) | {"sweep.seed": range(20)}
    write_scenario(settings)
    with subprocess.Popen(
        [*COMMAND, *RUN, "--workers", "2"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(committed)
        process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(process.pid).children(recursive=True)
        second, report = cli(*RUN, "--force"), cli("info", "out.h5").out
        # A terminal and SLURM send their signals to the workers too.
        (os.kill if sent == "SIGKILL" else os.killpg)(process.pid, getattr(signal, sent))
        process.send_signal(signal.SIGCONT)
        said = process.communicate(timeout=60)[1]
    assert b"Traceback" not in said
    assert said.startswith(b"Interrupted. The run for out.h5 is unfinished") == (status > 0)
    assert process.returncode == status
    assert (second.status, "another run is writing" in second.err) == (2, True)
    assert "is under way" in report
    assert len(workers) >= 2
    wait_until(lambda: all(map(is_gone, workers)))

    assert cli(*RUN, "--workers", 1).status == 0
    run(settings, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


def test_a_disk_that_fills_while_chunks_are_stored(computed):
    status, _, err = leave_unfinished(FOUR_CHUNKS, OSError(errno.ENOSPC, "No space left on device"))
    assert (status, "No space left" in err, "resumes" in err) == (1, True, True)
    assert cli(*RUN).status == 0
    assert [chunk.point for chunk in computed] == [0, 1, 2, 2, 3]


@pytest.mark.slow
@posix_only
def test_a_disk_that_fills_during_the_merge(computed):
    import resource

    write_scenario(FOUR_CHUNKS)
    failed = subprocess.run(
        [*COMMAND, *RUN],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (failed.returncode, committed(), Path("out.h5").exists()) == (1, 4, False)
    assert failed.stderr.startswith("error: writing out.h5 failed")
    assert (cli(*RUN).status, computed) == (0, [])


def test_info_tells_how_far_an_unfinished_run_got():
    assert leave_unfinished(FOUR_CHUNKS).status == 130
    assert "8 of 16 blocks are done (50%)" in cli("info", "out.h5").out
    assert "its run is unfinished" in cli("validate", "out.h5").err


def test_the_parts_of_long_blocks_add_up_to_whole_ones():
    store = DiskStore(Path("out.h5"))
    with store.locked():
        store.begin(Manifest({"seed": "1"}, [PointSize(blocks=2, slots=10, kept=0)]))
        for slot in range(10):
            store.put(Chunk(0, range(1), range(slot, slot + 1)), {})
    assert "1 of 2 blocks are done" in ac.info("out.h5")


def test_info_finds_an_unfinished_run_behind_a_link():
    leave_unfinished(FOUR_CHUNKS)
    Path("link.h5").symlink_to("out.h5")
    assert "8 of 16 blocks are done" in cli("info", "link.h5").out
    assert "its run is unfinished" in cli("validate", "link.h5").err


@pytest.mark.slow_after_first
@pytest.mark.parametrize("manifest", ["", "{}", "[]", '{"identity": {}, "points": []}'])
def test_a_lost_manifest_loses_no_work(manifest, computed):
    leave_unfinished(FOUR_CHUNKS)
    Path("out.h5.parts/manifest.json").write_text(manifest)
    assert "is unfinished; the same command resumes it: 2 chunks" in cli("info", "out.h5").out
    status, _, err = cli(*RUN, "--set", "seed=2")
    assert (status, "holds part of another run" in err, committed()) == (2, True, 2)
    computed.clear()
    assert cli(*RUN).status == 0
    assert [chunk.point for chunk in computed] == [2, 3]


def test_a_chunk_that_cannot_be_read_just_now_is_kept(monkeypatch):
    def failing(*_, **__):
        raise OSError(errno.EIO, "")

    leave_unfinished(FOUR_CHUNKS)
    monkeypatch.setattr(np, "load", failing)
    status, _, err = cli(*RUN)
    assert (status, "Input/output error" in err, committed()) == (1, True, 2)


def test_a_damaged_chunk_is_made_again(computed):
    leave_unfinished(FOUR_CHUNKS)
    first = min(Path().glob("out.h5.parts/*.npz"))
    first.write_bytes(first.read_bytes()[:-100])
    computed.clear()
    assert cli(*RUN).status == 0
    assert [chunk.point for chunk in computed] == [0, 2, 3]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("change", ["scenario", "channel file", "version"])
def test_a_changed_run_is_never_mixed_with_old_chunks(change, monkeypatch):
    np.save("H.npy", gaussian(0, 4, 3, 6, 2))
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    settings = FOUR_CHUNKS | {"channel": {"model": "file", "path": "H.npy", "axes": axes}}
    leave_unfinished(settings)
    if change == "scenario":
        write_scenario(settings := settings | {"seed": 2})
    elif change == "channel file":
        np.save("H.npy", gaussian(1, 4, 3, 6, 2))
    else:
        monkeypatch.setattr("aircomp_sim.version.__version__", "9.0")
    told = {"scenario": "seed was 1, and is now 2", "channel file": "SHA-256", "version": "now 9.0"}

    status, _, err = cli(*RUN)
    assert (status, told[change] in err, committed()) == (2, True, 2)
    assert cli(*RUN, "--force").status == 0
    run(settings, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


def test_more_blocks_extend_a_finished_run_without_recomputing_it(computed):
    moving = RECORD | {"channel.doppler_hz": 30, "timing.design_latency_slots": 60}
    moving |= {"record.events": True, "devices.dropout_probability": 0.2}
    run(moving, "out.h5")
    computed.clear()
    run(moving | {"run.blocks": 9}, "out.h5")
    assert [block for chunk in computed for block in chunk.blocks] == [4, 5, 6, 7, 8]
    run(moving | {"run.blocks": 9}, "whole.h5")
    assert_same_bits("out.h5", "whole.h5")


@pytest.mark.parametrize("overrides", [{"run.blocks": 2}, {"run.blocks": 9, "seed": 2}])
def test_a_finished_file_is_replaced_only_by_force(overrides):
    run(output="out.h5")
    before = Path("out.h5").read_bytes()
    with pytest.raises(ac.InputError, match="only --force replaces it"):
        run(overrides, "out.h5")
    assert (Path("out.h5").read_bytes(), os.listdir()) == (before, ["out.h5"])


def test_a_forced_run_that_is_cut_short_leaves_the_old_file(monkeypatch):
    run(output="out.h5")
    before = Path("out.h5").read_bytes()
    monkeypatch.setattr(jobs, "run_chunk", lambda *_: 1 / 0)
    with pytest.raises(ac.RunError, match="point 0, blocks 0 to 3: ZeroDivisionError"):
        run({"seed": 2}, "out.h5", force=True)
    assert Path("out.h5").read_bytes() == before
