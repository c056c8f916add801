"""Where the devices are, and what that means for gains, steering vectors and correlation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.constants import Boltzmann, speed_of_light

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.core.arrays import Complex, Real, matrix_power

_REFERENCE_KELVIN = 290.0
_HIGHEST = np.radians(30)  # the elevation of a line of sight at a panel, up or down


class Placement(NamedTuple):
    """Each device's large-scale power gain and, in a cell, its distance in metres."""

    gains: Real
    distances: Real | None = None


@dataclass(frozen=True)
class Cell:
    """Devices uniform over a ring, with free-space loss at 1 m and a power law beyond it."""

    radius_m: float
    min_distance_m: float
    path_loss_exponent: float
    shadowing_db: float
    carrier_hz: float

    def path_loss_db(self, distance_m: Real) -> Real:
        """The loss without shadowing.

        >>> round(float(Cell(100, 10, 2.0, 0.0, 1e9).path_loss_db(1000.0)), 2)
        92.45
        """
        at_one_metre = 20 * np.log10(4 * np.pi * self.carrier_hz / speed_of_light)
        return at_one_metre + 10 * self.path_loss_exponent * np.log10(distance_m)

    def place(
        self, distances: np.random.Generator, shadows: np.random.Generator, K: int
    ) -> Placement:
        """Draws the devices' places, with log-normal shadowing."""
        distance = np.sqrt(distances.uniform(self.min_distance_m**2, self.radius_m**2, K))
        loss_db = self.path_loss_db(distance) + self.shadowing_db * shadows.standard_normal(K)
        return Placement(10 ** (-loss_db / 10), distance)


def thermal_noise_mw(bandwidth_hz: float, noise_figure_db: float) -> float:
    """k T B at 290 K, times the noise figure."""
    return float(1e3 * Boltzmann * _REFERENCE_KELVIN * bandwidth_hz * 10 ** (noise_figure_db / 10))


def line_of_sight(rng: np.random.Generator, K: int, array: AntennaArray, N: int) -> Complex:
    """[device, ap_antenna, device_antenna] for uniform angles and phase.

    One row of antennas cannot tell elevation from azimuth, so there the devices are at the horizon.
    """
    arrival, departure, phase = rng.uniform(-np.pi, np.pi, (K, 3)).T
    elevation = rng.uniform(-_HIGHEST, _HIGHEST, K) if array.panel.rows > 1 else np.zeros(K)
    at_ap = array.steering(np.cos(elevation) * np.sin(arrival), np.sin(elevation))
    at_device = Panel(1, N).phases(-np.sin(departure), np.zeros(K))
    return (at_ap * np.exp(1j * phase)[:, None])[:, :, None] * at_device[:, None, :]


def correlation_root(panel: Panel, neighbours: float) -> Real | None:
    """The root of neighbours^(the rows and columns between two antennas); None for I."""
    return matrix_power(neighbours ** np.add(*panel.steps()), 0.5) if neighbours else None
