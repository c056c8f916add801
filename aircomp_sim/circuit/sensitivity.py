"""How a network's transfer changes with each of its components.

With Z = (I + Y)⁻¹ and R its last L rows, the last L rows of the scattering matrix are
S = 2 R - [0 I]. A change δ of the component between the ports i and j changes them by

    -2 δ (R_i - R_j) (Z_i - Z_j)ᵀ,

where the index picks a column, and that of ground is zero. So one nodal analysis gives the
gradient in all components.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import zgesv, zgetrf, zgetrs

from aircomp_sim.circuit.load import Impedance
from aircomp_sim.circuit.network import Network, Wiring
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.host.compiled import compiled


@compiled
def _eliminate(
    values: Complex, ends: Integers, hub_of: Integers, own: Complex, P: Complex, reduced: Complex
) -> None:
    """As `Network.reduced`, from the components' values. The last three arguments begin at zero.

    P [port, hub] gets each port's volts for a volt at a hub. `own` [port] gets the inverse of an
    outer port's diagonal entry. `hub_of` is each port's index among the hubs, or else negative.
    """
    for c in range(len(values)):
        i = ends[c, 0]
        j = ends[c, 1]
        y = values[c]
        own[i] += y
        own[j] += y
        if hub_of[j] >= 0:
            reduced[hub_of[i], hub_of[j]] = reduced[hub_of[j], hub_of[i]] = -y
        elif j < len(own) - 1:
            P[j, hub_of[i]] = y
    for port in range(len(own) - 1):
        hub = hub_of[port]
        if hub >= 0:
            reduced[hub, hub] += 1 + own[port]
            P[port, hub] = 1.0
            own[port] = 0.0
            continue
        own[port] = 1 / (1 + own[port])
        for a in range(len(reduced)):
            follow = P[port, a] * own[port]
            for b in range(len(reduced)):
                reduced[a, b] -= follow * P[port, b]
        for a in range(len(reduced)):
            P[port, a] *= own[port]


@compiled
def _across(
    found: Real, ends: Integers, which: Integers, slopes: Complex, response: Complex, V: Complex
) -> None:
    """Adds -2 Re δ (R_i - R_j) (V_i - V_j) to `found` [component, n]; V is [port, stream, n]."""
    for c in range(len(which)):
        i = ends[which[c], 0]
        j = ends[which[c], 1]
        for stream in range(V.shape[1]):
            weight = -2 * slopes[c] * (response[i, stream] - response[j, stream])
            for n in range(V.shape[2]):
                volts = V[i, stream, n] - V[j, stream, n]
                found[c, n] += weight.real * volts.real - weight.imag * volts.imag


class Sensitivity(ABC):
    """The nodal analysis of one network, kept for derivatives. Arrays over ports end with ground.

    Attributes:
        rows: S [stream, port].
    """

    rows: Complex
    _wiring: Wiring
    _response: Complex  # Rᵀ

    @abstractmethod
    def _voltages(self, sources: Complex) -> Complex:
        """Returns [port, n] for the sources [·, n] behind the columns of S."""

    def pull_back(self, gradients: Complex, which: Integers, slopes: Complex) -> Real:
        """[n, component]: Re tr(Gᴴ dS) for each G in `gradients` [n, stream, port].

        dS is the change of the rows as one of the components `which` changes by its slope.
        """
        n, L, ports = gradients.shape
        V = self._voltages(np.conjugate(gradients.T, order="C").reshape(ports, -1))
        found = np.zeros((len(which), n))
        _across(found, self._wiring.ends, which, slopes, self._response, V.reshape(-1, L, n))
        return found.T


class Terminated(Sensitivity):
    """With Z0 at every port. Z = P reduced⁻¹ Pᵀ + diag(own), and all of it is never formed."""

    def __init__(self, wiring: Wiring, values: Complex) -> None:
        self._wiring = wiring
        hubs = len(wiring.hubs)
        self._own = np.zeros(wiring.ports + 1, complex)
        reduced = np.zeros((hubs, hubs), complex)
        self._P = np.zeros((wiring.ports + 1, hubs), complex)
        _eliminate(values, wiring.ends, wiring.hub_of, self._own, self._P, reduced)
        *self._factors, at_hubs, _ = zgesv(reduced.T, wiring.rf_ports[wiring.hubs], True)
        self._response = self._P.dot(at_hubs)
        self.rows = np.subtract(2 * self._response[:-1].T, wiring.rf_ports.T, order="C")

    def _voltages(self, sources: Complex) -> Complex:
        voltages = self._P.dot(zgetrs(*self._factors, self._P[:-1].T.dot(sources))[0])
        voltages[:-1] += self._own[:-1, None] * sources
        return voltages


class Loaded(Sensitivity):
    """On coupled antennas, which join every port to every other.

    The `rows` start from the sources behind an ideal matching network. The RF ports have no
    columns: the chains' loads and their noise count as part of the network.
    """

    def __init__(self, wiring: Wiring, values: Complex, array: Impedance) -> None:
        self._wiring = wiring
        self._drive = array.drive
        *self._factors, _ = zgetrf(array.nodal_matrix(Network.from_values(wiring, values)).T, True)
        self._response = self._solved(wiring.rf_ports)
        self.rows = 2 * self._response[: wiring.antennas].T @ self._drive

    def _solved(self, currents: Complex) -> Complex:
        voltages = np.zeros((self._wiring.ports + 1, currents.shape[1]), complex)
        voltages[: len(currents)] = currents
        voltages[:-1] = zgetrs(*self._factors, voltages[:-1])[0]
        return voltages

    def _voltages(self, sources: Complex) -> Complex:
        return self._solved(self._drive @ sources)
