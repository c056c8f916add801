"""How a network's transfer changes with each of its components.

With Z = (I + Y)⁻¹ and R its last L rows, the last L rows of the scattering matrix are
S = 2 R - [0 I]. A change δ of the component between the ports i and j changes them by

    -2 δ (R_i - R_j) (Z_i - Z_j)ᵀ,

where the index picks a column, and that of ground is zero. So one nodal analysis gives the
gradient in all components.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from aircomp_sim.circuit.load import Impedance
from aircomp_sim.circuit.network import Network, Wiring
from aircomp_sim.core.arrays import Complex, Integers, Real


def _pulled_back(
    wiring: Wiring, response: Complex, V: Complex, which: Integers, slopes: Complex
) -> Real:
    """`response` [·, stream] and V [·, stream, n] are the voltages at the ports and at ground."""
    from scipy.sparse import csr_array  # slow to import, and only real parts need it

    L, ends = wiring.streams, wiring.ends[which]
    across = np.subtract(*response[ends.T]) * (-2 * slopes[:, None])
    # Each component reads V at its two ends. Gathering those rows would take longer.
    weights = np.concatenate([across, -across], 1).ravel()
    columns = (L * ends[..., None] + np.arange(L)).ravel()
    starts = np.arange(0, len(columns) + 1, 2 * L)
    V = V.reshape(len(V) * L, -1)
    found: Complex = csr_array((weights, columns, starts), (len(which), len(V))) @ V
    return found.real.T


class Sensitivity:
    """The nodal analysis of one network, kept for derivatives. It never forms all of Z.

    Attributes:
        rows: S [stream, port].
    """

    def __init__(self, network: Network) -> None:
        self._wiring = wiring = network.wiring
        reduced, self._follow, self._outer_diagonal = network.reduced()
        self._between_hubs = np.linalg.inv(reduced)
        L = wiring.streams
        self._response = self._spread(self._between_hubs[:, -L:])
        self.rows: Complex = 2 * self._response[:-1].T - np.eye(L, wiring.ports, wiring.antennas)

    def _spread(self, at_hubs: Complex) -> Complex:
        """The voltages [port and then ground, n] that follow from those at the hubs."""
        voltages = np.zeros((self._wiring.ports + 1, at_hubs.shape[1]), complex)
        voltages[self._wiring.hubs] = at_hubs
        voltages[self._wiring.outer] = self._follow.T @ at_hubs
        return voltages

    def _voltages(self, sources: Complex) -> Complex:
        """Z @ sources [port, n], and a last row for ground."""
        hubs, outer = self._wiring.hubs, self._wiring.outer
        at_outer = sources[outer]
        voltages = self._spread(self._between_hubs @ (sources[hubs] + self._follow @ at_outer))
        voltages[outer] += at_outer / self._outer_diagonal[:, None]
        return voltages

    def pull_back(self, gradients: Complex, which: Integers, slopes: Complex) -> Real:
        """[n, component]: Re tr(Gᴴ dS) for each G in `gradients` [n, stream, port].

        dS is the change of the rows as one of the components `which` changes by its slope.
        """
        n, L, ports = gradients.shape
        V = self._voltages(gradients.conj().T.reshape(ports, L * n))
        return _pulled_back(self._wiring, self._response, V, which, slopes)


class LoadedSensitivity:
    """The same on coupled antennas, which join every port to every other.

    Attributes:
        rows: [stream, ap_antenna], from the sources behind an ideal matching network. The RF ports
            have no columns: the chains' loads and their noise count as part of the network.
    """

    def __init__(self, network: Network, array: Impedance) -> None:
        self._wiring, self._drive = network.wiring, array.drive
        self._factors = lu_factor(array.nodal_matrix(network), check_finite=False)
        M, L = self._wiring.antennas, self._wiring.streams
        self._response = self._voltages(np.eye(M + L, L, -M))
        self.rows: Complex = 2 * self._response[:M].T @ self._drive

    def _voltages(self, currents: Complex) -> Complex:
        """Returns [port and then ground, n], for currents into the first ports."""
        voltages = np.zeros((self._wiring.ports + 1, currents.shape[1]), complex)
        voltages[: len(currents)] = currents
        voltages[:-1] = lu_solve(self._factors, voltages[:-1], check_finite=False)
        return voltages

    def pull_back(self, gradients: Complex, which: Integers, slopes: Complex) -> Real:
        """As `Sensitivity.pull_back`."""
        V = self._voltages(self._drive @ gradients.conj().T.reshape(len(self._drive), -1))
        return _pulled_back(self._wiring, self._response, V, which, slopes)
