import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.receivers import RECEIVER_TYPES

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The tests already run in several processes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)


@pytest.hookimpl(tryfirst=True)  # before -m selects the tests
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_leftover_plugins():
    before = [(table, dict(table)) for table in (CHANNEL_MODELS, RECEIVER_TYPES)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)
