"""Where the devices are, and what that means for gains, steering vectors and correlation."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, speed_of_light

from aircomp_sim.core.arrays import Complex, Real

_REFERENCE_KELVIN = 290.0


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

    def gains(self, distances: np.random.Generator, shadows: np.random.Generator, K: int) -> Real:
        """Power gains [device], with log-normal shadowing."""
        distance = np.sqrt(distances.uniform(self.min_distance_m**2, self.radius_m**2, K))
        loss_db = self.path_loss_db(distance) + self.shadowing_db * shadows.standard_normal(K)
        return 10 ** (-loss_db / 10)


def thermal_noise_mw(bandwidth_hz: float, noise_figure_db: float) -> float:
    """k T B at 290 K, times the noise figure."""
    return float(1e3 * Boltzmann * _REFERENCE_KELVIN * bandwidth_hz * 10 ** (noise_figure_db / 10))


def steering(antennas: int, angles: Real) -> Complex:
    """[angle, antenna] for a uniform linear array at half a wavelength; 0 is broadside."""
    return np.exp(1j * np.pi * np.sin(angles)[:, None] * np.arange(antennas))


def line_of_sight(rng: np.random.Generator, K: int, M: int, N: int) -> Complex:
    """[device, ap_antenna, device_antenna] of modulus 1, for uniform angles and phase."""
    arrival, departure, phase = rng.uniform(-np.pi, np.pi, (K, 3)).T
    at_ap = steering(M, arrival) * np.exp(1j * phase)[:, None]
    return at_ap[:, :, None] * steering(N, departure).conj()[:, None, :]


def correlation_root(antennas: int, neighbours: float) -> Real | None:
    """The symmetric square root of the matrix with entries neighbours^|i - j|; None for I."""
    if not neighbours:
        return None
    index = np.arange(antennas)
    values, vectors = np.linalg.eigh(neighbours ** np.abs(index[:, None] - index))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
