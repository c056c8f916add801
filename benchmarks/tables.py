"""Measures the time to open a scenario whose data is a sensor log, in a CSV file of about 50 MB."""

import gzip
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aircomp_sim as ac
from benchmarks.measuring import Row, measure_seconds, measure_time_ratio

# A wide table has a column for each device, and a long table has a line for each reading.
_WIDE_KEYS = {"axes": ["sample", "device"]}
_LONG_KEYS = {"device_column": "site", "sample_column": "time", "value_column": "value"}


def _open_scenario(path: Path, data_keys: dict[str, Any]) -> None:
    system = {"device_antennas": 1, "ap_antennas": 4, "streams": 1}
    ac.Scenario({"system": system, "data": {"path": path, **data_keys}})


def _expect_refusal(path: Path) -> None:
    """Opens a scenario on the file, and raises RuntimeError unless the file is refused."""
    with suppress(ac.InputError):
        _open_scenario(path, _WIDE_KEYS)
        raise RuntimeError("the file was read, but should have been refused")


def measure_speed() -> Iterator[Row]:
    """Compares each layout of a log with `pandas.read_csv`, and times the refusal of a huge one."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2030", periods=660_000, freq="s", name="time")
    log = pd.DataFrame(rng.normal(20, 3, (len(times), 10)).round(2), times).add_prefix("sensor_")
    log_with_gaps = log.mask(rng.random(log.shape) < 0.01)
    long_table = log[:145_000].melt(var_name="site", ignore_index=False)
    numeric_ids = long_table.assign(site=long_table["site"].str.removeprefix("sensor_"))
    plain_numbers = rng.normal(size=(98_000, 20))
    many_sensors = pd.DataFrame(rng.normal(20, 3, (4200, 2000)).round(2))
    # For each layout: the function that writes the file, and the keys of [data] that read it.
    layouts: dict[str, tuple[Callable[[Path], object], dict[str, Any]]] = {
        "10 sensors with dates": (log.to_csv, _WIDE_KEYS),
        '10 sensors with missing readings and `gaps = "hold"`': (
            log_with_gaps.to_csv,
            {"gaps": "hold"},
        ),
        "a long table": (long_table.to_csv, _LONG_KEYS),
        "a long table with numbers as device ids": (numeric_ids.to_csv, _LONG_KEYS),
        "a file from `np.savetxt`": (
            partial(np.savetxt, X=plain_numbers, delimiter=","),
            _WIDE_KEYS,
        ),
        "2000 sensors": (many_sensors.to_csv, _WIDE_KEYS),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, (save, data_keys) in layouts.items():
            save(path)
            open_scenario = partial(_open_scenario, path, data_keys)
            ratio = measure_time_ratio(open_scenario, partial(pd.read_csv, path))
            label = f"Time to open 50 MB, relative to `pandas.read_csv`: {name}"
            yield Row(label, ratio, "{:.1f}×", at_most=3)

        path.write_bytes(gzip.compress(b"1.5,2\n" * 2**22) * 4000)
        label = "Time to refuse a gzip file that unpacks to 100 GB"
        yield Row(label, measure_seconds(partial(_expect_refusal, path)), "{:.1f} s", at_most=2)
