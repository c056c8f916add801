"""Thin, vertical half-wave dipoles by the induced-EMF method. Lengths are in wavelengths.

The mutual impedance is King's for parallel dipoles in echelon; see Balanis, "Antenna Theory",
section 8.6.2. Side by side and in line are its special cases.
"""

import numpy as np
from scipy.special import sici

from aircomp_sim.core.arrays import Complex, Real

LENGTH = 0.5
THICKNESS = 0.01
"""Dipoles side by side touch if they are no further apart."""

_AXIS = 1e-9  # stands for no distance from the axis, where the logarithms cancel


def mutual_ohms(rise: Real, distance: Real) -> Complex:
    """For centres that lie so far apart along the dipoles, and so far across them.

    >>> mutual_ohms(np.zeros(2), np.array([0, 0.5])).round(1).tolist()
    [(73.1+42.5j), (-12.5-29.9j)]
    """
    distance = np.maximum(distance, _AXIS)

    def integral(height: Real) -> Complex:
        far = np.hypot(distance, height) + np.abs(height)
        sine, cosine = sici(2 * np.pi * np.where(height > 0, far, distance**2 / far))
        return cosine - 1j * sine

    def wave(h: Real) -> Complex:
        ends = integral(h - LENGTH) + integral(h + LENGTH)
        return np.exp(2j * np.pi * h) * (2 * integral(h) - ends)

    return 15 * (wave(rise) + wave(-rise))


def matched_impedance(rise: Real, distance: Real) -> Complex:
    """The same without loss, if each is matched to 1 as if it stood alone."""
    Z = mutual_ohms(rise, distance) / mutual_ohms(np.zeros(1), np.zeros(1)).real
    return np.where((rise == 0) & (distance == 0), 1, Z)


def pattern(up: Real) -> Real:
    """The amplitude for the cosine of the zenith angle; 1 at the horizon."""
    return np.cos(np.pi / 2 * up) / np.sqrt(np.maximum(1 - up**2, 1e-12))
