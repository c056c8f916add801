"""The large-scale side of a link: path loss, thermal noise, lines of sight and correlation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.core.arrays import Complex, Real, matrix_power

_REFERENCE_KELVIN = 290.0  # the standard temperature at which a noise figure is defined
_MAX_ELEVATION = np.radians(30)  # of a line of sight at a panel, above or below the horizon


class Placement(NamedTuple):
    """One placement of the devices.

    Attributes:
        gains: `[device]`, the path gains, as power ratios.
        distances: `[device]`, the distances from the access point in metres; None without a cell.
    """

    gains: Real
    distances: Real | None = None


@dataclass(frozen=True)
class Cell:
    """A ring around the access point, over whose area the devices are uniformly distributed.

    The path loss is that of free space at 1 m, with a power law beyond, and log-normal shadowing
    whose standard deviation is `shadowing_db`.
    """

    radius_m: float
    min_distance_m: float
    path_loss_exponent: float
    shadowing_db: float
    carrier_hz: float

    def path_loss_db(self, distance_m: Real) -> Real:
        """Returns the path loss without shadowing: 20 log₁₀(4π f / c) + 10 n log₁₀(distance).

        >>> round(float(Cell(100, 10, 2.0, 0.0, 1e9).path_loss_db(1000.0)), 2)
        92.45
        """
        at_one_metre = 20 * np.log10(4 * np.pi * self.carrier_hz / scipy.constants.speed_of_light)
        return at_one_metre + 10 * self.path_loss_exponent * np.log10(distance_m)

    def draw_placement(
        self, distance_rng: np.random.Generator, shadowing_rng: np.random.Generator, K: int
    ) -> Placement:
        """Draws the distances and the shadowing of K devices."""
        distances = np.sqrt(distance_rng.uniform(self.min_distance_m**2, self.radius_m**2, K))
        shadowing_db = self.shadowing_db * shadowing_rng.standard_normal(K)
        loss_db = self.path_loss_db(distances) + shadowing_db
        return Placement(10 ** (-loss_db / 10), distances)


def thermal_noise_mw(bandwidth_hz: float, noise_figure_db: float) -> float:
    """Returns the noise power in mW: k T B at 290 K, times the noise figure."""
    density_mw_per_hz = 1e3 * scipy.constants.Boltzmann * _REFERENCE_KELVIN
    return float(density_mw_per_hz * bandwidth_hz * 10 ** (noise_figure_db / 10))


def draw_line_of_sight(rng: np.random.Generator, K: int, array: AntennaArray, N: int) -> Complex:
    """Draws a line-of-sight channel `[device, ap_antenna, device_antenna]` for each of K devices.

    Each is the outer product of the steering vectors of `array` and of a device's row of N
    antennas, for uniform angles and with a uniform phase. One row of antennas cannot tell elevation
    from azimuth, so the devices are at the horizon if the access point has only one row.
    """
    arrival, departure, phase = rng.uniform(-np.pi, np.pi, (K, 3)).T
    if array.panel.rows > 1:
        elevation = rng.uniform(-_MAX_ELEVATION, _MAX_ELEVATION, K)
    else:
        elevation = np.zeros(K)
    ap_steering = array.steering_vectors(np.cos(elevation) * np.sin(arrival), np.sin(elevation))
    device_steering = Panel(1, N).steering_vectors(-np.sin(departure), np.zeros(K))
    return (ap_steering * np.exp(1j * phase)[:, None])[:, :, None] * device_steering[:, None, :]


def correlation_root(panel: Panel, neighbour_correlation: float) -> Real | None:
    """Returns the square root of the exponential correlation matrix; None if that is I.

    Two antennas that are i rows and j columns apart correlate by ρ^(i + j), where ρ is
    `neighbour_correlation`.
    """
    if not neighbour_correlation:
        return None
    rows_apart, columns_apart = panel.index_separations()
    return matrix_power(neighbour_correlation ** (rows_apart + columns_apart), 0.5)
