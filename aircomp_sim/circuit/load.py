"""Models mutually coupled antennas as open-circuit voltages behind an impedance matrix Z.

A MiLAC that is wired straight to such an array sees Z at its antenna ports, in place of Z0.
Impedances here are in units of Z0. In thermal equilibrium, the open-circuit voltages carry noise
with the covariance σ² Re Z (Twiss, 1955).
"""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from aircomp_sim.circuit.network import Network, Wiring, scattering
from aircomp_sim.core.arrays import Complex, Real, matrix_power

MIN_MODE_RESISTANCE = 1e-6
"""The floor on the eigenvalues of Re Z. A mode of the array without resistance cannot be matched,
so it is given this much as a loss."""


class Impedance:
    """An array's impedance matrix Z at one frequency, and the matrices that follow from it.

    Z and all properties are `[antenna, antenna]`. The "matched sources" are the equivalent sources
    behind an ideal matching network, which are uncoupled and have white noise.
    """

    def __init__(self, Z: Complex) -> None:
        self.Z = Z

    @cached_property
    def admittance(self) -> Complex:
        """The array's admittance matrix Z⁻¹."""
        return np.linalg.inv(self.Z)

    @cached_property
    def matching_transform(self) -> Real:
        """The matrix (Re Z)^-½, which maps the open-circuit voltages to the matched sources."""
        return matrix_power(self.Z.real, -0.5)

    @cached_property
    def source_to_current(self) -> Complex:
        """The matrix Z⁻¹ (Re Z)^½, which maps the matched sources to the short-circuit currents."""
        return self.admittance @ self.Z.real @ self.matching_transform

    @cached_property
    def reflection(self) -> Complex:
        """The array's scattering matrix (Z + I)⁻¹ (Z - I)."""
        return -scattering(self.Z)

    @cached_property
    def noise_cholesky(self) -> Real:
        """The Cholesky factor of Re Z, which turns white noise into the open-circuit noise.

        The factor is triangular, so its leading block is the factor for the first antennas alone.
        """
        return np.linalg.cholesky(self.Z.real)

    def nodal_matrix(self, wiring: Wiring, admittances: Complex) -> Complex:
        """Returns Y `[port, port]` of these components, the antennas, and Z0 at each RF port."""
        M = len(self.Z)
        Y = np.zeros((wiring.ports, wiring.ports), complex)
        Y[:M, :M] = self.admittance
        entries = Y.reshape(-1)
        entries[M * (len(Y) + 1) :: len(Y) + 1] = 1
        positions, components, signs = wiring.stamps
        np.add.at(entries, positions, signs * admittances[components])
        return Y

    def response(self, network: Network) -> Complex:
        """Returns the RF chains' voltages `[stream, port]` for a unit current into each port.

        This is the counterpart of `Network.response` for a network that these antennas load.
        """
        Y = self.nodal_matrix(network.wiring, network.values())
        excitation = network.wiring.rf_excitation
        return scipy.linalg.lapack.zgesv(Y.T, excitation, overwrite_a=True)[2].T  # Y is symmetric


@dataclass(frozen=True)
class Load:
    """A coupled array that is tabulated over frequency, as the load on a receiver's antenna ports.

    A frequency ratio is a frequency divided by the carrier frequency.

    Attributes:
        tabulated_ratios: `[frequency]`, the rising frequency ratios at which the array is known. If
            there is only one, the array is the same at every frequency.
        scattering_matrices: `[frequency, antenna, antenna]`, the array's symmetric scattering
            matrices at those frequencies.
        digest: A hash of those two arrays, which stands in for them in comparisons.
        antennas: The receiver uses this many antennas, from the first on. The others are left open.
        frequency_ratio: The frequency ratio at which `impedance` is evaluated.
    """

    tabulated_ratios: Real = field(compare=False)
    scattering_matrices: Complex = field(compare=False)
    digest: str
    antennas: int
    frequency_ratio: float = 1.0

    @classmethod
    def from_scattering(cls, tabulated_ratios: Real, scattering_matrices: Complex) -> "Load":
        """Returns the load of a whole array at the carrier."""
        contents = tabulated_ratios.tobytes() + scattering_matrices.tobytes()
        digest = hashlib.sha256(contents).hexdigest()
        return cls(tabulated_ratios, scattering_matrices, digest, scattering_matrices.shape[1])

    def at_frequency_ratio(self, ratio: float) -> "Load":
        """Returns the same array at `ratio` times its present frequency."""
        if len(self.tabulated_ratios) == 1:
            return self
        return replace(self, frequency_ratio=self.frequency_ratio * ratio)

    @property
    def impedance(self) -> Impedance:
        """The impedance matrix of the antennas in use, at `frequency_ratio`."""
        return _interpolate_impedance(self)

    def impedances_at(self, relative_offsets: Real) -> list[Impedance]:
        """Returns the impedance at each offset from the carrier, given as a fraction of it.

        An array that is the same at every frequency gives a list of one impedance.
        """
        ratios = 1 + relative_offsets if len(self.tabulated_ratios) > 1 else [1.0]
        return [self.at_frequency_ratio(ratio).impedance for ratio in ratios]


@lru_cache(maxsize=1024)
def _interpolate_impedance(load: Load) -> Impedance:
    """Returns the load's impedance at its frequency, with Re Z floored at `MIN_MODE_RESISTANCE`.

    The interpolation is linear in the scattering matrix, which keeps the array passive.
    """
    indices = np.arange(len(load.tabulated_ratios))
    position = float(np.interp(load.frequency_ratio, load.tabulated_ratios, indices))
    below, above = load.scattering_matrices[[int(position), int(np.ceil(position))]]
    S = below + position % 1 * (above - below)
    Z = scattering(-S)  # Z = (I - S)⁻¹ (I + S)
    Z = (Z + Z.T) / 2
    resistances, modes = np.linalg.eigh(Z.real)
    Z += (modes * (MIN_MODE_RESISTANCE - resistances).clip(min=0)) @ modes.T
    return Impedance(Z[: load.antennas, : load.antennas])
