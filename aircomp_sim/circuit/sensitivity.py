"""The gradient of a MiLAC's scattering matrix with respect to its components (adjoint method).

The search for the best settings uses this gradient. Let Z = (I + Y)⁻¹, and let R be its last L
rows. The last L rows of the scattering matrix are then S = 2 R - [0 I]. A small change δ in the
admittance of the component between the ports i and j changes them by

    dS = -2 δ (R_i - R_j) (Z_i - Z_j)ᵀ,

where an index picks a column, and the column of ground is zero. So one nodal analysis gives the
gradient for all components. `network.Wiring` explains the hubs and the outer ports. An axis `node`
runs over the ports and then ground.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy

from aircomp_sim.circuit.load import Impedance
from aircomp_sim.circuit.network import Wiring
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.host.compiled import compiled


@compiled
def _eliminate_outer_ports(
    admittances: Complex,
    terminals: Integers,
    hub_index: Integers,
    diagonal: Complex,
    P: Complex,
    reduced: Complex,
) -> None:
    """Does the Kron reduction of `Network.eliminate_outer_ports` in compiled loops.

    The last three arguments are outputs, and must be zero on entry.

    Args:
        admittances: `[component]`, in units of 1 / Z0.
        terminals: `[component, 2]`, the two nodes of each component.
        hub_index: `[node]`, each node's index among the hubs, or -1.
        diagonal: `[node]`. It gets the inverse of the diagonal entry of I + Y at each outer port,
            and zero at each hub. Its entry for ground has no meaning.
        P: `[node, hub]`. It gets the voltage at each node for one volt at a hub.
        reduced: `[hub, hub]`. It gets I + Y with the outer ports eliminated.
    """
    ground = len(diagonal) - 1
    for component in range(len(admittances)):
        i = terminals[component, 0]
        j = terminals[component, 1]
        y = admittances[component]
        diagonal[i] += y
        diagonal[j] += y
        if hub_index[j] >= 0:
            reduced[hub_index[i], hub_index[j]] = reduced[hub_index[j], hub_index[i]] = -y
        elif j < ground:
            P[j, hub_index[i]] = y
    for port in range(ground):
        hub = hub_index[port]
        if hub >= 0:
            reduced[hub, hub] += 1 + diagonal[port]
            P[port, hub] = 1.0
            diagonal[port] = 0.0
            continue
        diagonal[port] = 1 / (1 + diagonal[port])
        for row in range(len(reduced)):
            voltage_ratio = P[port, row] * diagonal[port]
            for column in range(len(reduced)):
                reduced[row, column] -= voltage_ratio * P[port, column]
        for row in range(len(reduced)):
            P[port, row] *= diagonal[port]


@compiled
def _accumulate_derivatives(
    derivatives: Real,
    terminals: Integers,
    components: Integers,
    slopes: Complex,
    response: Complex,
    V: Complex,
) -> None:
    """Adds -2 Re δ (R_i - R_j)ᵀ (V_i - V_j) for each selected component between the nodes i and j.

    Args:
        derivatives: `[selected component, n]`, the output.
        terminals: `[component, 2]`, the two nodes of each component.
        components: `[selected component]`, indices into `terminals`.
        slopes: `[selected component]`, δ.
        response: `[node, stream]`, Rᵀ.
        V: `[node, stream, n]`, the adjoint voltages of n gradients.
    """
    for c in range(len(components)):
        i = terminals[components[c], 0]
        j = terminals[components[c], 1]
        for row in range(V.shape[1]):
            weight = -2 * slopes[c] * (response[i, row] - response[j, row])
            for n in range(V.shape[2]):
                voltage = V[i, row, n] - V[j, row, n]
                derivatives[c, n] += weight.real * voltage.real - weight.imag * voltage.imag


@compiled
def _solve_for_hubs(
    reduced: Complex, P: Complex, to_hubs: Complex, response: Complex, rows: Complex
) -> None:
    """Fills in `to_hubs` = P reduced⁻¹ `[node, hub]`, and from it Rᵀ and S.

    `reduced` is overwritten. Its real part is positive definite, so Gaussian elimination needs no
    pivoting.
    """
    hubs = len(reduced)
    L, ports = rows.shape
    for pivot in range(hubs):  # inverts `reduced` in place
        inverse = 1 / reduced[pivot, pivot]
        reduced[pivot, pivot] = 1.0
        for column in range(hubs):
            reduced[pivot, column] *= inverse
        for row in range(hubs):
            if row != pivot:
                factor = reduced[row, pivot]
                reduced[row, pivot] = 0.0
                for column in range(hubs):
                    reduced[row, column] -= factor * reduced[pivot, column]
    for node in range(ports + 1):
        for hub in range(hubs):
            total = 0j
            for other in range(hubs):
                total += P[node, other] * reduced[other, hub]
            to_hubs[node, hub] = total
        for row in range(L):
            response[node, row] = to_hubs[node, hubs - L + row]
            if node < ports:
                rows[row, node] = 2 * response[node, row] - (node == ports - L + row)


@compiled
def _solve_adjoint(
    V: Complex, gradient: Complex, P: Complex, to_hubs: Complex, diagonal: Complex
) -> None:
    """Adds the adjoint voltages of one `gradient` `[stream, port]` to V `[node, stream, 1]`."""
    L, ports = gradient.shape
    for row in range(L):
        for port in range(ports):
            V[port, row, 0] += diagonal[port] * gradient[row, port].conjugate()
        for hub in range(P.shape[1]):
            voltage = 0j
            for port in range(ports):
                voltage += to_hubs[port, hub] * gradient[row, port].conjugate()
            for port in range(ports):
                V[port, row, 0] += P[port, hub] * voltage


class Sensitivity(ABC):
    """The nodal analysis of one network, which keeps its LU factors in order to give derivatives.

    Attributes:
        rows: S `[stream, port]`, the RF ports' rows of the scattering matrix.
    """

    rows: Complex
    _wiring: Wiring
    _response: Complex  # Rᵀ [node, stream]

    @abstractmethod
    def _node_voltages(self, sources: Complex) -> Complex:
        """Returns the voltages `[node, n]` for n excitations `[column of S, n]`."""

    def _adjoint_voltages(self, gradients: Complex) -> Complex:
        """Returns the voltages `[node, stream, n]` that the conjugated gradients' rows excite."""
        n, L, ports = gradients.shape
        sources = np.conjugate(gradients.T, order="C").reshape(ports, -1)
        return self._node_voltages(sources).reshape(-1, L, n)

    def pull_back(self, gradients: Complex, components: Integers, slopes: Complex) -> Real:
        """Turns gradients with respect to S into gradients with respect to components' settings.

        Args:
            gradients: `[n, stream, port]`, n gradients G with respect to S.
            components: The indices of the components whose derivatives are wanted.
            slopes: For each of these components, the derivative of its admittance with respect to
                its setting.

        Returns:
            Re tr(Gᴴ dS) `[n, selected component]`, where dS is the derivative of S with respect to
            the component's setting.
        """
        V = self._adjoint_voltages(gradients)
        derivatives = np.zeros((len(components), len(gradients)))
        terminals = self._wiring.terminals
        _accumulate_derivatives(derivatives, terminals, components, slopes, self._response, V)
        return derivatives.T


class UncoupledSensitivity(Sensitivity):
    """The sensitivity of a network whose ports are all terminated in Z0.

    The full matrix Z is never formed. The Kron reduction gives it in the factored form
    Z = P reduced⁻¹ Pᵀ + diag(diagonal).
    """

    def __init__(self, wiring: Wiring, admittances: Complex) -> None:
        self._wiring = wiring
        hub_count = len(wiring.hubs)
        self._diagonal = np.zeros(wiring.ports + 1, complex)
        reduced = np.zeros((hub_count, hub_count), complex)
        self._P = np.zeros((wiring.ports + 1, hub_count), complex)
        _eliminate_outer_ports(
            admittances, wiring.terminals, wiring.hub_index, self._diagonal, self._P, reduced
        )
        excitation = wiring.rf_excitation
        at_hubs = excitation[wiring.hubs]
        *self._lu_factors, hub_voltages, _ = scipy.linalg.lapack.zgesv(reduced.T, at_hubs, True)
        self._response = self._P.dot(hub_voltages)
        self.rows = np.subtract(2 * self._response[:-1].T, excitation.T, order="C")

    def _node_voltages(self, sources: Complex) -> Complex:
        hub_voltages = scipy.linalg.lapack.zgetrs(*self._lu_factors, self._P[:-1].T.dot(sources))[0]
        voltages = self._P.dot(hub_voltages)
        voltages[:-1] += self._diagonal[:-1, None] * sources
        return voltages


class StemSensitivity(Sensitivity):
    """An `UncoupledSensitivity` for few hubs, where calling LAPACK would take most of the time."""

    def __init__(self, wiring: Wiring, admittances: Complex) -> None:
        self._wiring = wiring
        nodes = wiring.ports + 1
        hub_count = len(wiring.hubs)
        self._diagonal = np.zeros(nodes, complex)
        reduced = np.zeros((hub_count, hub_count), complex)
        self._P = np.zeros((nodes, hub_count), complex)
        _eliminate_outer_ports(
            admittances, wiring.terminals, wiring.hub_index, self._diagonal, self._P, reduced
        )
        self._to_hubs = np.empty((nodes, hub_count), complex)
        self._response = np.empty((nodes, wiring.streams), complex)
        self.rows = np.empty((wiring.streams, nodes - 1), complex)
        _solve_for_hubs(reduced, self._P, self._to_hubs, self._response, self.rows)

    def _node_voltages(self, sources: Complex) -> Complex:
        voltages = self._P.dot(self._to_hubs[:-1].T.dot(sources))
        voltages[:-1] += self._diagonal[:-1, None] * sources
        return voltages

    def _adjoint_voltages(self, gradients: Complex) -> Complex:
        if len(gradients) > 1:
            return super()._adjoint_voltages(gradients)
        V = np.zeros((*self._response.shape, 1), complex)
        _solve_adjoint(
            V, np.ascontiguousarray(gradients[0]), self._P, self._to_hubs, self._diagonal
        )
        return V


class CoupledSensitivity(Sensitivity):
    """The sensitivity of a network that is wired to mutually coupled antennas.

    The coupling connects every antenna port to every other, so no port can be eliminated. `rows` is
    `[stream, antenna]` here, and its inputs are the sources behind an ideal matching network. The
    RF ports have no columns, because the RF chains' loads and their noise count as part of the
    network.
    """

    def __init__(self, wiring: Wiring, admittances: Complex, array: Impedance) -> None:
        self._wiring = wiring
        self._source_to_current = array.source_to_current
        Y = array.nodal_matrix(wiring, admittances)
        *self._lu_factors, _ = scipy.linalg.lapack.zgetrf(Y.T, True)
        self._response = self._solve(wiring.rf_excitation)
        self.rows = 2 * self._response[: wiring.antennas].T @ self._source_to_current

    def _solve(self, currents: Complex) -> Complex:
        """Returns the voltages `[node, n]` for currents `[port, n]` into the first ports."""
        voltages = np.zeros((self._wiring.ports + 1, currents.shape[1]), complex)
        voltages[: len(currents)] = currents
        voltages[:-1] = scipy.linalg.lapack.zgetrs(*self._lu_factors, voltages[:-1])[0]
        return voltages

    def _node_voltages(self, sources: Complex) -> Complex:
        return self._solve(self._source_to_current @ sources)
