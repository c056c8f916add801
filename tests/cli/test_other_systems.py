"""What macOS and Windows do otherwise, on mocks."""

import errno
import io
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT

import aircomp_sim as ac
from aircomp_sim.cli import main
from aircomp_sim.host import locks
from aircomp_sim.scenario import bundled


def test_a_share_without_locks_on_macos_gets_a_lease(monkeypatch):
    def flock(*_):
        raise OSError(45, "Operation not supported")

    monkeypatch.setattr(errno, "ENOTSUP", 45)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    lock = runpy.run_path(locks.__file__)["create_lock"](Path())
    assert lock.acquire()
    assert [path.name for path in Path().iterdir()] == ["lease"]
    lock.release(remove_file=True)


def test_a_scenario_printed_in_a_windows_code_page_runs(monkeypatch):
    home = Path("Jürgen 李 \U0001f4e1").resolve()
    shutil.copytree(ROOT / "scenarios", home / "scenarios")
    shutil.copytree(ROOT / "data", home / "data")
    monkeypatch.setattr(bundled, "_PACKAGE", home / "aircomp_sim")
    with Path("my.toml").open("w", encoding="cp1252") as out, pytest.raises(SystemExit):  # noqa: PT012
        monkeypatch.setattr(sys, "stdout", out)
        main(["scenarios", "sensor-data"])
    assert str(home) in ac.Scenario("my.toml").to_toml()


def test_a_closed_pipe_on_windows_is_no_failure(monkeypatch):
    class ClosedPipe(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with ClosedPipe(Path("pipe").open("wb")) as pipe, pytest.raises(SystemExit) as stop:  # noqa: PT012
        monkeypatch.setattr(sys, "stdout", pipe)
        main(["scenarios"])
    assert stop.value.code == 0
