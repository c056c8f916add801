"""The mutual impedance and the pattern of thin, vertical half-wave dipoles.

The impedance follows from the induced-EMF method. It is King's formula for parallel dipoles in
echelon; see Balanis, "Antenna Theory", section 8.6.2. Side-by-side and collinear dipoles are its
special cases. All lengths are in wavelengths.
"""

import numpy as np
import scipy

from aircomp_sim.core.arrays import Complex, Real

LENGTH = 0.5
THICKNESS = 0.01
"""The dipoles' diameter. Side-by-side dipoles touch unless they are further apart than this."""

# This replaces a horizontal distance of zero, where the formula's logarithms diverge but cancel.
_MIN_DISTANCE = 1e-9


def mutual_impedance_ohms(vertical: Real, horizontal: Real) -> Complex:
    """Returns the mutual impedance of two dipoles whose centres are these distances apart.

    With both distances zero, the result is the self-impedance.

    >>> mutual_impedance_ohms(np.zeros(2), np.array([0, 0.5])).round(1).tolist()
    [(73.1+42.5j), (-12.5-29.9j)]
    """
    horizontal = np.maximum(horizontal, _MIN_DISTANCE)

    def exponential_integral(height: Real) -> Complex:
        """Returns Ci(u) − j Si(u) for u = 2π (√(horizontal² + height²) + height).

        For a negative height, u is computed as a quotient, which avoids cancellation.
        """
        length_sum = np.hypot(horizontal, height) + np.abs(height)
        u = 2 * np.pi * np.where(height > 0, length_sum, horizontal**2 / length_sum)
        sine_integral, cosine_integral = scipy.special.sici(u)
        return cosine_integral - 1j * sine_integral

    def wave_term(height: Real) -> Complex:
        """Returns the term of one of the two travelling waves that make up a dipole's current."""
        ends = exponential_integral(height - LENGTH) + exponential_integral(height + LENGTH)
        return np.exp(2j * np.pi * height) * (2 * exponential_integral(height) - ends)

    # The factor is η / 8π in ohms, with the impedance of free space η = 120π Ω.
    return 15 * (wave_term(vertical) + wave_term(-vertical))


def matched_impedance(vertical: Real, horizontal: Real) -> Complex:
    """Returns the impedances of lossless dipoles at these distances, in units of Z0.

    Each dipole is matched to Z0 as if it stood alone, so the self-impedances are 1.
    """
    self_resistance = mutual_impedance_ohms(np.zeros(1), np.zeros(1)).real
    Z = mutual_impedance_ohms(vertical, horizontal) / self_resistance
    return np.where((vertical == 0) & (horizontal == 0), 1, Z)


def pattern(cos_zenith: Real) -> Real:
    """Returns the field pattern cos(π/2 · cos θ) / sin θ, which is 1 at the horizon."""
    return np.cos(np.pi / 2 * cos_zenith) / np.sqrt(np.maximum(1 - cos_zenith**2, 1e-12))
