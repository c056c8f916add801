"""Runs on a file system whose flock fails, as on Lustre and NFS."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, assert_same_bits, cli, run, write_scenario

import aircomp_sim as ac
from aircomp_sim.campaign import jobs
from aircomp_sim.host import locks

fcntl = pytest.importorskip("fcntl")

SWEEP = {"sweep.seed": [1, 2, 3]}
RUN = ["run", "s.toml", "-o", "out.h5", "--no-plot", "--workers", "1"]

# Runs the real command on "another node", and waits before its second chunk until it is told.
OTHER_NODE = """
import fcntl, os, socket, sys
from aircomp_sim.campaign import jobs
from aircomp_sim.cli import main
from aircomp_sim.host import locks
def flock(*_):
    raise OSError(int(sys.argv[1]), "no locks")
def waiting(point, chunk, *rest):
    if chunk.point == 1:
        print(flush=True)
        input()
    return original(point, chunk, *rest)
original, jobs.run_chunk = jobs.run_chunk, waiting
fcntl.flock, socket.gethostname, locks.LEASE_SECONDS = flock, lambda: "other", 0.2
main(sys.argv[2:])
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def other_node(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "no locks")

    write_scenario(SWEEP)
    run(SWEEP, "whole.h5")
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.5)
    command = [sys.executable, "-c", OTHER_NODE, str(request.param), *RUN]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        process.stdout.readline()
        yield process
        process.kill()


@pytest.mark.slow
def test_a_living_run_keeps_its_output_and_a_killed_one_resumes_elsewhere(other_node, monkeypatch):
    status, _, err = cli(*RUN, "--force")
    assert (status, "another run is writing" in err) == (2, True)
    assert "is under way" in ac.info("out.h5")

    other_node.kill()
    other_node.wait()
    assert "is unfinished" in ac.info("out.h5")
    points, original = [], jobs.run_chunk
    monkeypatch.setattr(jobs, "run_chunk", lambda *a: points.append(a[1].point) or original(*a))
    assert (cli(*RUN).status, points) == (0, [1, 2])
    assert sorted(os.listdir()) == ["out.h5", "s.toml", "whole.h5"]
    assert_same_bits("out.h5", "whole.h5")


@pytest.mark.slow
def test_a_run_that_was_suspended_and_replaced_writes_nothing_more(other_node):
    other_node.send_signal(signal.SIGSTOP)
    assert cli(*RUN).status == 0
    other_node.send_signal(signal.SIGCONT)
    assert "another run took over" in other_node.communicate("\n", timeout=60)[1]
    assert other_node.returncode == 1
    assert_same_bits("out.h5", "whole.h5")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a compiler")
@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK"])
def test_hdf5_too_does_without_locks(error):
    Path("shim.c").write_text(
        f"#include <errno.h>\nint flock(int file, int how) {{ errno = {error}; return -1; }}"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "shim.c", "-o", "shim.so"], check=True)
    write_scenario(SWEEP)

    def command(*arguments, **variables):
        variables = os.environ | variables | {"LD_PRELOAD": os.path.abspath("shim.so")}
        return subprocess.run([*COMMAND, *arguments], env=variables, capture_output=True, text=True)

    run(SWEEP | {"run.blocks": 2}, "out.h5")
    assert "PASS" in command(*RUN).stdout
    insisting = command("validate", "out.h5", HDF5_USE_FILE_LOCKING="TRUE")
    assert "file system without locks" in insisting.stderr
