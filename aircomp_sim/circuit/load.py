"""Coupled antennas as the circuit that they are: an impedance matrix behind open-circuit voltages.

Impedances here are in units of Z0. In thermal equilibrium, the open-circuit voltages carry noise
with the covariance σ² Re Z (Twiss, 1955).
"""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from aircomp_sim.circuit.network import Network, scattering
from aircomp_sim.core.arrays import Complex, Real, matrix_power

LEAST_RESISTANCE = 1e-6
"""Every mode of an array gets at least this as a loss, since one without any cannot be matched."""


class Impedance:
    """Z [antenna, antenna] at one frequency, and what follows from it."""

    def __init__(self, Z: Complex) -> None:
        self.Z = Z

    @cached_property
    def admittance(self) -> Complex:
        return np.linalg.inv(self.Z)

    @cached_property
    def matched(self) -> Real:
        """(Re Z)^-½: from the open-circuit voltages to the sources behind a matching network."""
        return matrix_power(self.Z.real, -0.5)

    @cached_property
    def drive(self) -> Complex:
        """From those matched sources to the currents that the antennas give a short circuit."""
        return self.admittance @ self.Z.real @ self.matched

    @cached_property
    def reflection(self) -> Complex:
        """The array's scattering matrix."""
        return -scattering(self.Z)

    @cached_property
    def noise_root(self) -> Real:
        """A root of Re Z that is triangular, so that its corner is that of the first antennas."""
        return np.linalg.cholesky(self.Z.real)

    def nodal_matrix(self, network: Network) -> Complex:
        """Returns Y of the network with these antennas, and with Z0 at each RF port."""
        Y = network.admittance()
        M = len(self.Z)
        Y[:M, :M] += self.admittance
        Y[M:, M:] += np.eye(len(Y) - M)
        return Y

    def response(self, network: Network) -> Complex:
        """As `Network.response`: the RF chains' voltages for a unit current into each port."""
        Y = self.nodal_matrix(network)
        return np.linalg.solve(Y, np.eye(len(Y))[:, len(self.Z) :]).T


@dataclass(frozen=True)
class Load:
    """The first `antennas` of an array at `ratio` times the carrier. The others are left open.

    Attributes:
        ratios: The rising frequencies at which the array is known, over the carrier. A single one
            stands for all.
        reflections: [frequency, antenna, antenna], its symmetric scattering matrices there.
        digest: Stands for those two in comparisons.
    """

    ratios: Real = field(compare=False)
    reflections: Complex = field(compare=False)
    digest: str
    antennas: int
    ratio: float = 1.0

    @classmethod
    def of(cls, ratios: Real, reflections: Complex) -> "Load":
        digest = hashlib.sha256(ratios.tobytes() + reflections.tobytes()).hexdigest()
        return cls(ratios, reflections, digest, reflections.shape[1])

    def detuned(self, ratio: float) -> "Load":
        return self if len(self.ratios) == 1 else replace(self, ratio=self.ratio * ratio)

    @property
    def impedance(self) -> Impedance:
        return _interpolated(self)

    def across(self, offsets: Real) -> list[Impedance]:
        """Returns one for each offset from the carrier, as a share of that, or one for all."""
        ratios = 1 + offsets if len(self.ratios) > 1 else [1.0]
        return [self.detuned(ratio).impedance for ratio in ratios]


@lru_cache(maxsize=1024)
def _interpolated(load: Load) -> Impedance:
    """Linearly in the scattering matrix, which keeps the array passive."""
    place = float(np.interp(load.ratio, load.ratios, np.arange(len(load.ratios))))
    below, above = load.reflections[[int(place), int(np.ceil(place))]]
    Z = scattering(-(below + place % 1 * (above - below)))
    Z = (Z + Z.T) / 2
    values, vectors = np.linalg.eigh(Z.real)
    Z += (vectors * (LEAST_RESISTANCE - values).clip(min=0)) @ vectors.T
    return Impedance(Z[: load.antennas, : load.antennas])
