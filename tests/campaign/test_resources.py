"""The memory check charges a run for what its solvers really take."""

import pytest
from support import length, run, sizes

import aircomp_sim as ac
from aircomp_sim.campaign import resources

CROWD = sizes(20_000, 1, 4, 1) | length(1, 10)


@pytest.fixture(autouse=True)
def _one_gigabyte(monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda *_: 10**9)


@pytest.mark.parametrize("keys", [{"solver": "centroid"}, {"solver": "ao", "max_iterations": 2}])
def test_a_crowd_runs_with_a_solver_whose_memory_is_linear(keys):
    assert run(CROWD | {"receivers": {"digital": keys}}).validate()


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "digital"},
        {"type": "digital", "solver": "inversion"},
        {"type": "hybrid", "solver": "ao", "bits": 3},
    ],
)
def test_it_is_refused_wherever_the_fast_solver_runs(keys):
    with pytest.raises(ac.InputError, match=r"memory, mostly for system\.devices = 20000"):
        run(CROWD | {"receivers": {"rx": keys}})
