"""The limit of one thread reaches SciPy's own BLAS, although that is loaded late."""

import os
import signal
import subprocess
import sys

import pytest

from aircomp_sim.host import threads

CODE = """
import scipy, threadpoolctl
from aircomp_sim.host.threads import limit_to_one_thread
with limit_to_one_thread():
    scipy.linalg.solve([[1.0]], [1.0])
    print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
"""


@pytest.mark.slow
def test_every_blas_has_one_thread():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert int(subprocess.check_output([sys.executable, "-c", CODE], env=environment)) == 1


@pytest.mark.parametrize("interrupted_step", ["set", "enter", "lift"])
def test_ctrl_c_never_cuts_a_call_to_threadpoolctl_short(monkeypatch, interrupted_step):
    finished = []

    def take_step(name):
        if name == interrupted_step:
            signal.raise_signal(signal.SIGINT)
        finished.append(name)

    class Limits:
        def __init__(self, _):
            take_step("set")

        def __enter__(self):
            take_step("enter")

        def __exit__(self, *_):
            take_step("lift")

    monkeypatch.setattr(threads, "threadpool_limits", Limits)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), threads.limit_to_one_thread():
            pass
    finally:
        signal.signal(signal.SIGINT, previous)
    assert finished[-1] == interrupted_step
