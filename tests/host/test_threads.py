"""The limit of one thread reaches SciPy's own BLAS, although that is loaded late."""

import os
import subprocess
import sys

import pytest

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
