"""A network of two-terminal components between M + L ports and ground, and its nodal analysis.

Admittances here are in units of 1 / Z0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, herm


@dataclass(frozen=True)
class Wiring:
    """Which ports are joined. The ports are the M antennas, then the L RF chains.

    A hub is joined to every port. An outer port is joined only to the hubs. Every port also has
    a component to ground. The hubs are the RF ports and the first `hub_antennas` antennas.
    """

    antennas: int
    streams: int
    hub_antennas: int

    @cached_property
    def hubs(self) -> Integers:
        return np.r_[: self.hub_antennas, self.antennas : self.ports]

    @cached_property
    def outer(self) -> Integers:
        return np.arange(self.hub_antennas, self.antennas)

    @cached_property
    def hub_of(self) -> Integers:
        """For each port and then for ground, its index among the hubs, or -1."""
        found = np.full(self.ports + 1, -1)
        found[self.hubs] = np.arange(len(self.hubs))
        return found

    @cached_property
    def rf_ports(self) -> Complex:
        """[port, stream], a unit current into each RF port."""
        return np.eye(self.ports, self.streams, -self.antennas, complex)

    @property
    def ports(self) -> int:
        return self.antennas + self.streams

    @property
    def count(self) -> int:
        """The number of components."""
        hubs = len(self.hubs)
        outer = len(self.outer)
        return hubs * (hubs + 1) // 2 + (hubs + 1) * outer

    @cached_property
    def hub_pairs(self) -> tuple[Integers, Integers]:
        """The rows and columns of `Network.core` that hold each of its components once."""
        rows, columns = np.triu_indices(len(self.hubs), 1)
        return rows, columns

    @cached_property
    def ends(self) -> Integers:
        """[component, 2]: its ports, in the order of `Network.values`. Ground is the last."""
        hubs = self.hubs
        outer = self.outer
        rows, columns = self.hub_pairs
        first = np.r_[hubs[rows], np.repeat(hubs, len(outer)), : self.ports]
        second = np.r_[hubs[columns], np.tile(outer, len(hubs)), np.full(self.ports, self.ports)]
        return np.stack([first, second], 1)

    @property
    def _places_in_table(self) -> tuple[Integers, Integers]:
        """Each component's row and column. One that leads to ground lies on the diagonal."""
        first, second = self.ends.T
        return first, np.where(second == self.ports, first, second)

    def table(self, values: Real) -> Real:
        """[port, port] from a value for each component; to ground on the diagonal, else NaN."""
        first, second = self._places_in_table
        found = np.full((self.ports, self.ports), np.nan)
        found[first, second] = found[second, first] = values
        return found

    def values_in(self, table: Real) -> Real:
        """Returns each component's value from a matrix [port, port], as `table` lays them out."""
        return table[self._places_in_table]


TOPOLOGIES: dict[str, Callable[[int, int], int]] = {
    "full": lambda antennas, streams: antennas,
    "stem": lambda antennas, streams: min(streams - 1, antennas),
}
"""For each topology, how many of the antenna ports are hubs. The RF ports always are."""


@lru_cache(maxsize=16)
def wiring(topology: str, antennas: int, streams: int) -> Wiring:
    """The wiring of one topology at one size."""
    return Wiring(antennas, streams, TOPOLOGIES[topology](antennas, streams))


@dataclass(frozen=True)
class Network:
    """The value of every component, without the zeros of those that the wiring lacks.

    Attributes:
        core: [hub, hub], symmetric with a zero diagonal: the components between hubs.
        spokes: [hub, outer]: those between a hub and an outer port.
        shunts: [port]: those to ground.
    """

    wiring: Wiring
    core: Complex
    spokes: Complex
    shunts: Complex

    @classmethod
    def from_values(cls, wiring: Wiring, values: Complex) -> "Network":
        """The inverse of `values`."""
        hubs = len(wiring.hubs)
        outer = len(wiring.outer)
        pairs = hubs * (hubs - 1) // 2
        core = np.zeros((hubs, hubs), complex)
        core[wiring.hub_pairs] = values[:pairs]
        spokes = values[pairs : -wiring.ports].reshape(hubs, outer)
        return cls(wiring, core + core.T, spokes, values[-wiring.ports :])

    def values(self) -> Complex:
        """Each component once, with the shunts last."""
        return np.concatenate([self.core[self.wiring.hub_pairs], self.spokes.ravel(), self.shunts])

    def self_admittances(self) -> Complex:
        """The diagonal of Y: all that is attached to each port."""
        total = self.shunts.copy()
        total[self.wiring.hubs] += self.core.sum(1) + self.spokes.sum(1)
        total[self.wiring.outer] += self.spokes.sum(0)
        return total

    def components(self) -> Complex:
        """[port, port], with the components to ground on the diagonal."""
        hubs = self.wiring.hubs
        outer = self.wiring.outer
        dense = np.zeros((self.wiring.ports,) * 2, complex)
        dense[np.ix_(hubs, hubs)] = self.core
        dense[np.ix_(hubs, outer)] = self.spokes
        dense[np.ix_(outer, hubs)] = self.spokes.T
        np.fill_diagonal(dense, self.shunts)
        return dense

    def admittance(self) -> Complex:
        """The admittance matrix Y."""
        Y = 0.0 - self.components()
        np.fill_diagonal(Y, self.self_admittances())
        return Y

    def reduced(self) -> tuple[Complex, Complex, Complex]:
        """I + Y with the outer ports eliminated, which makes a stem-connected network cost O(M L²).

        Returns that matrix [hub, hub], each outer port's volts for a volt at a hub [hub, outer],
        and the outer ports' own diagonal.
        """
        hubs = self.wiring.hubs
        outer = self.wiring.outer
        diagonal = 1 + self.self_admittances()
        follow = self.spokes / diagonal[outer]
        reduced = -self.core
        reduced.flat[:: len(hubs) + 1] = diagonal[hubs]
        if len(outer):
            reduced -= follow @ self.spokes.T
        return reduced, follow, diagonal[outer]

    def response(self) -> Complex:
        """[stream, port]: the voltage at each RF chain for a source of one volt at each port.

        Every port is terminated in Z0, so the node voltages solve (I + Y) v = source, and these
        are the last L rows of (I + Y)⁻¹.
        """
        hubs = self.wiring.hubs
        outer = self.wiring.outer
        L = self.wiring.streams
        reduced, follow, _ = self.reduced()
        at_hubs = np.linalg.solve(reduced, np.eye(len(hubs), L, L - len(hubs))).T
        rows = np.empty((L, self.wiring.ports), complex)
        rows[:, hubs] = at_hubs
        rows[:, outer] = at_hubs @ follow
        return rows

    def resistor_noise(self, response: Complex) -> Complex:
        """[stream, stream]: the covariance of the voltages that the loss resistors' noise causes.

        In units of the variance of a matched source at the same temperature.
        """
        hubs = response[:, self.wiring.hubs]
        outer = response[:, self.wiring.outer]
        across = hubs @ self.spokes.real @ herm(outer)
        attached = (response * self.self_admittances().real) @ herm(response)
        return attached - hubs @ self.core.real @ herm(hubs) - across - herm(across)


def scattering(normalised_admittance: Complex) -> Complex:
    """Θ = (I + Z0 Y)⁻¹ (I - Z0 Y)."""
    identity = np.eye(normalised_admittance.shape[-1])
    return 2 * np.linalg.inv(identity + normalised_admittance) - identity
