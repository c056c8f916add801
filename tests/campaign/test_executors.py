"""The same bits from this process, a local pool and a real Dask cluster."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from support import (
    COMMAND,
    RECORD,
    SMALL,
    THREE,
    assert_same_bits,
    cli,
    gaussian,
    length,
    run,
    slow_except,
    wait_until,
    write_scenario,
)
from threadpoolctl import threadpool_info

import aircomp_sim as ac
from aircomp_sim.campaign import executors, resuming
from aircomp_sim.cli.plugin_files import run_plugin

IN_TIME = {
    "channel.doppler_hz": 20,
    "csi.estimator": "lmmse",
    "timing.design_latency_slots": 70,
    "devices.dropout_probability": 0.2,
    "record.events": True,
}


@pytest.mark.parametrize(
    "overrides",
    slow_except(
        [THREE | IN_TIME | length(20, 50), IN_TIME | length(2, 20_000)],
        0,
        ids=["many blocks", "long blocks"],
    ),
)
def test_a_pool_gives_the_same_bits(overrides, monkeypatch):
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 4_000_000)
    run(RECORD | overrides, "one.h5")
    run(RECORD | overrides, "two.h5", workers=2)
    assert_same_bits("one.h5", "two.h5")


def test_a_small_run_starts_no_pool_and_a_long_one_takes_every_core(monkeypatch):
    pools = []
    monkeypatch.setattr(executors, "local_pool", lambda n: pools.append(n) or sys.exit())
    monkeypatch.setattr("loky.cpu_count", lambda: 3)
    run(workers=None)
    large_network = {"system.ap_antennas": 256, "receivers.milac.part": "varactor"}
    for long in (length(5000, 10), length(4, 10) | large_network):
        with pytest.raises(SystemExit):
            run(long, workers=None)
    assert pools == [3, 3]


@pytest.mark.slow
def test_each_worker_has_one_blas_thread(monkeypatch):
    def report(rng, shape):
        return np.full(shape, max(pool["num_threads"] for pool in threadpool_info()))

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    ac.register_channel("threads", report)
    results = run(RECORD | {"channel.model": "threads", "sweep.seed": [1, 2]}, workers=2)
    assert (results["points/1/channel"][:] == 1).all()


@pytest.mark.slow
def test_a_worker_that_dies_ends_the_run_with_the_cause():
    ac.register_channel("fatal", lambda rng, shape: os._exit(1))
    with pytest.raises(ac.RunError, match="a worker process died"):
        run({"channel.model": "fatal", "sweep.seed": [1, 2]}, workers=2)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_under_spawn():
    tables = SMALL | {"sweep": {"seed": [1, 2]}}
    script = "import multiprocessing, aircomp_sim as ac\nmultiprocessing.set_start_method('spawn')"
    Path("script.py").write_text(f"{script}\nac.simulate({tables}, 'spawn.h5', workers=2)")
    subprocess.run([sys.executable, "script.py"], check=True, timeout=100)
    ac.simulate(tables, "here.h5", workers=1)
    assert_same_bits("spawn.h5", "here.h5")


PLUGIN = """
import aircomp_sim as ac

def solve(*problem):
    return ac.design(*problem, "digital", "centroid")

ac.register_receiver("mine", solve)
"""


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, in a folder without the run's files."""
    folder = tmp_path / "cluster"
    folder.mkdir()

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", "s.json"]
        process = stack.enter_context(subprocess.Popen(command, cwd=folder))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(
            scheduler_file=str(folder / "s.json"), timeout=60, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=60)
            address = json.loads((folder / "s.json").read_text())["address"]
            yield client, address, workers, scheduler


@pytest.mark.slow
def test_dask_gives_the_same_bits_without_shared_files_and_despite_a_killed_worker(
    cluster, monkeypatch
):
    client, address, workers, _ = cluster
    np.save("H.npy", gaussian(0, 40, 3, 6, 2))
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    from_file = {"channel": {"model": "file", "path": "H.npy", "axes": axes}}
    settings = RECORD | from_file | length(40, 20) | {"sweep.system.snr_db": range(10)}
    settings["timing.design_latency_slots"] = 25
    Path("mine.py").write_text(PLUGIN)
    run_plugin(Path("mine.py"))
    settings["receivers"] = {"milac": {}, "mine": {}}
    run(settings, "local.h5")

    def runs_a_chunk(dask_worker):
        return bool(dask_worker.state.executing)

    def hide_the_file(event, arguments):
        if event == "open" and "H.npy" in str(arguments[0]):
            raise FileNotFoundError(arguments[0])

    client.run(sys.addaudithook, hide_the_file)
    with ThreadPoolExecutor(1) as thread:
        command = ["run", write_scenario(settings), "-o", "dask.h5", "--scheduler", address]
        outcome = thread.submit(cli, *command, "--no-plot", "--plugin", "mine.py")
        wait_until(lambda: any(Path().glob("dask.h5.parts/*.npz")) or outcome.done())
        wait_until(lambda: all(client.run(runs_a_chunk).values()) or outcome.done())
        assert not outcome.done(), outcome.result()
        workers[0].kill()
        assert outcome.result().status == 0
    assert_same_bits("local.h5", "dask.h5")

    run(output="client.h5", scheduler=client)
    run(output="here.h5")
    assert_same_bits("client.h5", "here.h5")

    newer = resuming.package_versions() | {"the version of numpy": "99"}
    monkeypatch.setattr(executors, "package_versions", lambda: newer)
    with pytest.raises(ac.RunError, match=r"(?s)a worker's package versions differ.*numpy was 99"):
        run(scheduler=client)


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_a_message_and_no_traceback(cluster):
    client, address, _, scheduler = cluster
    client.close()
    command = [*COMMAND, "run", write_scenario(length(10**5, 10)), "--scheduler", address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: any(Path().glob("s.h5.parts/*.npz")))
        scheduler.kill()
        said = process.communicate(timeout=100)[1]
    assert (process.returncode, "Traceback" in said) == (1, False), said
    assert "error: the Dask scheduler went away" in said
    assert "the same command resumes it" in said
