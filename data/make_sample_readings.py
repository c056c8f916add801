"""Makes sample-readings.csv: 50 days of synthetic hourly temperatures in °C, from 12 sensors."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS = 1200
SENSORS = 12

rng = np.random.default_rng(2026)


def drift(columns: int, memory: float) -> np.ndarray:
    """Autoregressive noise of variance 1."""
    white = rng.standard_normal((HOURS, columns))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


day = np.sin(2 * np.pi * np.arange(HOURS) / 24)[:, None]
readings = rng.normal(12, 1.5, SENSORS) + rng.uniform(2, 4, SENSORS) * day
readings += 3 * drift(1, 0.98) + drift(SENSORS, 0.8)
header = ",".join(f"sensor_{index}" for index in range(SENSORS))
path = Path(__file__).with_name("sample-readings.csv")
np.savetxt(path, readings, "%.1f", ",", header=header, comments="")
