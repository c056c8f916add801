"""Writes sample-readings.csv, which the bundled scenario `sensor-data` reads.

The file holds 50 days of synthetic hourly temperatures in °C, with a column for each of 12 sensors.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS = 1200
SENSORS = 12

rng = np.random.default_rng(2026)


def draw_drift(columns: int, correlation: float) -> np.ndarray:
    """Returns first-order autoregressive noise `[hour, column]` with a steady-state variance of 1.

    `correlation` is the correlation coefficient between consecutive hours.
    """
    white = rng.standard_normal((HOURS, columns))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)


daily_cycle = np.sin(2 * np.pi * np.arange(HOURS) / 24)[:, None]
readings = rng.normal(12, 1.5, SENSORS) + rng.uniform(2, 4, SENSORS) * daily_cycle
weather = 3 * draw_drift(1, 0.98)  # common to all sensors, so their readings are correlated
readings += weather + draw_drift(SENSORS, 0.8)
header = ",".join(f"sensor_{index}" for index in range(SENSORS))
path = Path(__file__).with_name("sample-readings.csv")
np.savetxt(path, readings, "%.1f", ",", header=header, comments="")
