"""A MiLAC's topology, its component values, and the nodal analysis that gives its response.

A MiLAC is a network of two-terminal components between M + L ports and ground. The M antenna ports
come first, and then the L RF ports, which feed the RF chains. The axis `stream` runs over the RF
ports. Admittances here are in units of 1 / Z0, so Y stands for the paper's Z0 Y.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, herm


@dataclass(frozen=True)
class Wiring:
    """The topology of a MiLAC: the pairs of ports that have a component between them.

    A hub is a port that is connected to every other port. An outer port is connected only to the
    hubs. Every port also has a shunt component to ground. In a fully connected MiLAC all ports are
    hubs, and in a stem-connected MiLAC only the RF ports and the first L - 1 antenna ports are.

    Attributes:
        antennas: The number of antenna ports, M.
        streams: The number of RF ports, L. They are all hubs.
        hub_antennas: The number of antenna ports, from the first on, that are hubs.
    """

    antennas: int
    streams: int
    hub_antennas: int

    @cached_property
    def hubs(self) -> Integers:
        """The port index of each hub. The RF ports come last."""
        return np.r_[: self.hub_antennas, self.antennas : self.ports]

    @cached_property
    def outer_ports(self) -> Integers:
        """The port index of each outer port."""
        return np.arange(self.hub_antennas, self.antennas)

    @cached_property
    def hub_index(self) -> Integers:
        """The index into `hubs` of each port and then of ground, or -1 where that is not a hub."""
        indices = np.full(self.ports + 1, -1)
        indices[self.hubs] = np.arange(len(self.hubs))
        return indices

    @cached_property
    def rf_excitation(self) -> Complex:
        """The matrix [0 ; I] `[port, stream]`, whose columns each drive one RF port with 1."""
        return np.eye(self.ports, self.streams, -self.antennas, complex)

    @cached_property
    def ports(self) -> int:
        """The number of ports, M + L."""
        return self.antennas + self.streams

    @property
    def component_count(self) -> int:
        """The number of components, shunts included."""
        hub_count = len(self.hubs)
        outer_count = len(self.outer_ports)
        return hub_count * (hub_count + 1) // 2 + (hub_count + 1) * outer_count

    def analysis_macs(self, is_coupled: bool) -> float:
        """Returns the real multiply-adds of one nodal analysis, which gives the RF ports' rows.

        With coupled antennas, every port acts as a hub.
        """
        hubs = self.ports if is_coupled else len(self.hubs)
        elimination = hubs**2 * (self.ports - hubs) + hubs**3 / 3
        return 4 * elimination + self.solution_macs(is_coupled)

    def solution_macs(self, is_coupled: bool) -> float:
        """Returns the real multiply-adds for L further excitations of an analysed network."""
        return 8 * self.streams * self.ports * (self.ports if is_coupled else len(self.hubs))

    @cached_property
    def hub_pairs(self) -> tuple[Integers, Integers]:
        """The rows and columns of `Network.hub_to_hub` that list each of its components once."""
        rows, columns = np.triu_indices(len(self.hubs), 1)
        return rows, columns

    @cached_property
    def terminals(self) -> Integers:
        """The two ports of each component, `[component, 2]`, in the order of `Network.values`.

        Ground has the index M + L. Unless a component is a shunt, its first port is a hub.
        """
        hubs = self.hubs
        outer = self.outer_ports
        rows, columns = self.hub_pairs
        first = np.r_[hubs[rows], np.repeat(hubs, len(outer)), : self.ports]
        second = np.r_[hubs[columns], np.tile(outer, len(hubs)), np.full(self.ports, self.ports)]
        return np.stack([first, second], 1)

    @cached_property
    def stamps(self) -> tuple[Integers, Integers, Complex]:
        """The terms of the admittance matrix: each one's flat index, component and sign.

        A component between the ports i and j adds to Y_ii and Y_jj, and subtracts from Y_ij and
        Y_ji. A shunt has only the first of these terms.
        """
        first, second = self.terminals.T
        rows = np.r_[first, second, first, second]
        columns = np.r_[first, second, second, first]
        components = np.tile(np.arange(len(first)), 4)
        signs = np.repeat([1, 1, -1, -1 + 0j], len(first))
        exists = np.maximum(rows, columns) < self.ports
        return (rows * self.ports + columns)[exists], components[exists], signs[exists]

    @property
    def _matrix_indices(self) -> tuple[Integers, Integers]:
        """Each component's row and column in a `[port, port]` matrix; shunts on the diagonal."""
        first, second = self.terminals.T
        return first, np.where(second == self.ports, first, second)

    def to_port_matrix(self, values: Real) -> Real:
        """Arranges one value for each component as a symmetric matrix `[port, port]`.

        The shunts lie on the diagonal. An entry is NaN where the topology has no component.
        """
        rows, columns = self._matrix_indices
        matrix = np.full((self.ports, self.ports), np.nan)
        matrix[rows, columns] = matrix[columns, rows] = values
        return matrix

    def from_port_matrix(self, matrix: Real) -> Real:
        """Returns each component's value from a matrix that is laid out as by `to_port_matrix`."""
        return matrix[self._matrix_indices]


TOPOLOGIES: dict[str, Callable[[int, int], int]] = {
    "full": lambda antennas, streams: antennas,
    "stem": lambda antennas, streams: min(streams - 1, antennas),
}
"""Maps each topology's name to a function of M and L that gives `Wiring.hub_antennas`."""


@lru_cache(maxsize=16)
def wiring(topology: str, antennas: int, streams: int) -> Wiring:
    """Returns the wiring of a topology in `TOPOLOGIES`, for M antennas and L RF chains."""
    return Wiring(antennas, streams, TOPOLOGIES[topology](antennas, streams))


@dataclass(frozen=True)
class Network:
    """The admittance of every component of a MiLAC. Only the components that exist are stored.

    Attributes:
        wiring: The topology.
        hub_to_hub: `[hub, hub]`, the components between hubs; symmetric, with a zero diagonal.
        hub_to_outer: `[hub, outer port]`, the components between a hub and an outer port.
        shunts: `[port]`, the components to ground.
    """

    wiring: Wiring
    hub_to_hub: Complex
    hub_to_outer: Complex
    shunts: Complex

    @classmethod
    def from_values(cls, wiring: Wiring, values: Complex) -> "Network":
        """Builds a network from its admittances `[component]`, in the order of `values`."""
        hub_count = len(wiring.hubs)
        outer_count = len(wiring.outer_ports)
        pair_count = hub_count * (hub_count - 1) // 2
        upper_triangle = np.zeros((hub_count, hub_count), complex)
        upper_triangle[wiring.hub_pairs] = values[:pair_count]
        hub_to_outer = values[pair_count : -wiring.ports].reshape(hub_count, outer_count)
        return cls(wiring, upper_triangle + upper_triangle.T, hub_to_outer, values[-wiring.ports :])

    def values(self) -> Complex:
        """Returns the admittances `[component]`: hub to hub, hub to outer port, then the shunts."""
        between_hubs = self.hub_to_hub[self.wiring.hub_pairs]
        return np.concatenate([between_hubs, self.hub_to_outer.ravel(), self.shunts])

    def self_admittances(self) -> Complex:
        """Returns the diagonal of Y `[port]`, which is the sum of the components at each port."""
        total = self.shunts.copy()
        total[self.wiring.hubs] += self.hub_to_hub.sum(1) + self.hub_to_outer.sum(1)
        total[self.wiring.outer_ports] += self.hub_to_outer.sum(0)
        return total

    def components(self) -> Complex:
        """Returns the components' admittances `[port, port]`, with the shunts on the diagonal."""
        hubs = self.wiring.hubs
        outer = self.wiring.outer_ports
        matrix = np.zeros((self.wiring.ports,) * 2, complex)
        matrix[np.ix_(hubs, hubs)] = self.hub_to_hub
        matrix[np.ix_(hubs, outer)] = self.hub_to_outer
        matrix[np.ix_(outer, hubs)] = self.hub_to_outer.T
        np.fill_diagonal(matrix, self.shunts)
        return matrix

    def admittance(self) -> Complex:
        """Returns the admittance matrix Y `[port, port]`, inverting the paper's equation (24)."""
        Y = 0.0 - self.components()  # plain negation would turn the zeros into -0.0
        np.fill_diagonal(Y, self.self_admittances())
        return Y

    def eliminate_outer_ports(self) -> tuple[Complex, Complex, Complex]:
        """Eliminates the outer ports from I + Y (Kron reduction).

        No outer port is connected to another, so a stem-connected MiLAC takes only O(M L²) work.

        Returns:
            The reduced matrix `[hub, hub]`, the voltage at each outer port for one volt at a hub
            `[hub, outer port]`, and the diagonal entries of I + Y at the outer ports.
        """
        hubs = self.wiring.hubs
        outer = self.wiring.outer_ports
        diagonal = 1 + self.self_admittances()
        voltage_ratios = self.hub_to_outer / diagonal[outer]
        reduced = -self.hub_to_hub
        reduced.flat[:: len(hubs) + 1] = diagonal[hubs]
        if len(outer):
            reduced -= voltage_ratios @ self.hub_to_outer.T
        return reduced, voltage_ratios, diagonal[outer]

    def response(self) -> Complex:
        """Returns the RF chains' voltages `[stream, port]` for a source of one volt at each port.

        Every port is terminated in Z0, so the node voltages v solve (I + Y) v = source, and the
        response is the last L rows of (I + Y)⁻¹. Its first M columns are F / 2, which is equation
        (5) of the paper.
        """
        hubs = self.wiring.hubs
        L = self.wiring.streams
        reduced, voltage_ratios, _ = self.eliminate_outer_ports()
        hub_columns = np.linalg.solve(reduced, np.eye(len(hubs), L, L - len(hubs))).T
        response = np.empty((L, self.wiring.ports), complex)
        response[:, hubs] = hub_columns
        response[:, self.wiring.outer_ports] = hub_columns @ voltage_ratios
        return response

    def resistor_noise(self, response: Complex) -> Complex:
        """Returns the covariance `[stream, stream]` of the components' noise at the RF ports.

        With the `response` R `[stream, port]`, the thermal noise has the covariance R Re(Y) Rᴴ. Its
        unit is the noise variance of a matched source at the same temperature.
        """
        R_hub = response[:, self.wiring.hubs]
        R_outer = response[:, self.wiring.outer_ports]
        cross_term = R_hub @ self.hub_to_outer.real @ herm(R_outer)
        diagonal_term = (response * self.self_admittances().real) @ herm(response)
        hub_term = R_hub @ self.hub_to_hub.real @ herm(R_hub)
        return diagonal_term - hub_term - cross_term - herm(cross_term)


def scattering(normalised_admittance: Complex) -> Complex:
    """Returns the scattering matrix Θ for Z0 Y `[..., port, port]`.

    Θ = (I + Z0 Y)⁻¹ (I - Z0 Y) = 2 (I + Z0 Y)⁻¹ - I, which is equation (6) of the paper.
    """
    identity = np.eye(normalised_admittance.shape[-1])
    return 2 * np.linalg.inv(identity + normalised_admittance) - identity
