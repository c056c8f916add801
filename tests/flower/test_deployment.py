"""The example app on a real SuperLink with three SuperNodes, all on 127.0.0.1."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import ROOT, wait_until

import aircomp_sim as ac
from examples import federated_digits

HOST = "127.0.0.1"


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def end(process):
    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


@pytest.fixture
def federation(monkeypatch, tmp_path):
    """Starts the servers, and names the connection to them "test"."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), os.pathsep)
    monkeypatch.setenv("FLWR_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", HOST)
    port, *node_ports = free_ports(4)
    Path("config.toml").write_text(
        f'[superlink]\ndefault = "test"\n[superlink.test]\naddress = "{HOST}:{port}"\n'
        "insecure = true\n"
    )
    with ExitStack() as stack:

        def start(program, own_port, *options):
            home = os.environ | {"FLWR_HOME": str(tmp_path / str(own_port))}
            command = [program, "--insecure", "--host", HOST, "--port", str(own_port), *options]
            stack.callback(end, subprocess.Popen(command, env=home))

        start("flower-superlink", port)
        wait_until(lambda: is_listening(port))
        for index, own_port in enumerate(node_ports):
            options = ["--superlink", f"{HOST}:{port}", "--node-config", f"partition-id={index}"]
            start("flower-supernode", own_port, *options)
        yield


def test_the_app_learns_the_model_of_the_plain_loop(federation, tmp_path):
    settings = f"rounds=2 save-to='{tmp_path / 'model.npy'}'"
    command = ["flwr", "run", ROOT / "examples", "test", "--stream", "--run-config", settings]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert "aircomp-seconds" in done.stdout + done.stderr, done.stdout + done.stderr

    link = ac.Link(ac.Scenario(federated_digits.SCENARIO, {"system.devices": 3}), "milac")
    clients, test = federated_digits.split(3)
    _, (model, _) = islice(federated_digits.rounds(link, clients), 2)
    np.testing.assert_allclose(np.load("model.npy"), model, atol=1e-9)
    assert federated_digits.accuracy(model, test) > 0.8
