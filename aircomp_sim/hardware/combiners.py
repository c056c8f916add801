"""Combiners turn a configuration into a response: as it is, and as the controller believes it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.circuit.network import Network
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Adjustable, TunableCircuit
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.hardware.rf_chains import OwnNoise, RfChains

_Network = TypeVar("_Network", bound=Adjustable | None, covariant=True)


@dataclass(frozen=True)
class Combiner(Generic[_Network]):
    """A passive network and its RF chains. This one has no reflections, and no dispersion.

    Attributes:
        network: At the carrier, and as the controller knows it.
        noise: What the two add, as `RfChains.own_noise` gives it.
    """

    network: _Network
    antennas: int
    chains: RfChains
    noise: OwnNoise

    def noise_at_chains(self, rows: Complex) -> Complex:
        """Returns its covariance, from the RF chains' rows of the scattering matrix."""
        return self.chains.antenna_noise * self.noise.covariance(rows)

    def at_chains(self, settings: Real) -> Response:
        """Returns the response ahead of the baseband stage."""
        return self.respond(Configuration(settings, np.eye(self.chains.count, dtype=complex)[None]))

    def respond(self, config: Configuration) -> Response:
        """Works out the path for signals and, separately, the F and the noise for the formula."""
        assert self.network is not None
        A = self.network.at(config.settings)[0]
        D = config.baseband
        if not self.noise:
            return Response(FrontEnd(D @ A / 2), D @ A)
        added = D @ self.noise_at_chains(A) @ herm(D)
        return Response(FrontEnd(D @ A / 2, added / 4), D @ A, added)


class DirectCombiner(Combiner[None]):
    """Each antenna has an RF chain of its own, so the baseband stage is all of F."""

    def respond(self, config: Configuration) -> Response:
        F = config.baseband
        if not self.chains.noise:
            return Response(FrontEnd(F / 2), F)
        added = self.chains.noise * F @ herm(F)
        return Response(FrontEnd(F / 2, added / 4), F, added)


@dataclass(frozen=True)
class CircuitCombiner(Combiner[TunableCircuit]):
    """A MiLAC. Signals see only its component values, through nodal analysis.

    Attributes:
        actual: The circuit as it is built.
        frequencies: Those of the subcarriers, over the carrier.
    """

    actual: TunableCircuit
    frequencies: tuple[float, ...]

    def _at(self, circuit: TunableCircuit, config: Configuration) -> tuple[Complex, Complex]:
        """Returns the rows, as `Adjustable.at` does, and the covariance of the noise at the chains.

        That is added up resistor by resistor; the formula has Bosma's theorem instead.
        """
        ideal = config.synthesis
        array = circuit.array
        identity = np.eye(self.chains.count)
        network = ideal.network if ideal else circuit.network(config.settings)
        analyse = array.response if array else Network.response
        volts = ideal.response if ideal else analyse(network)
        transfer = 2 * volts[:, : self.antennas]
        reflection = 2 * volts[:, self.antennas :] - identity
        noise = self.noise.chains / 4 * identity.astype(complex)
        if self.noise.losses:
            noise += self.noise.losses * network.resistor_noise(volts)
        if array:
            return (
                transfer @ array.source_to_current,
                noise + self.noise.losses / 4 * reflection @ herm(reflection),
            )
        return np.hstack([transfer, reflection]), noise

    def _analyse(self, circuit: TunableCircuit, config: Configuration) -> tuple[FrontEnd, Complex]:
        """Returns the front end, and each subcarrier's rows."""
        found = (self._at(circuit.at_frequency_ratio(ratio), config) for ratio in self.frequencies)
        D = config.baseband
        rows, noises = map(np.array, zip(*found, strict=True))
        noise = self.chains.antenna_noise * D @ noises @ herm(D) if self.noise else None
        return FrontEnd(D @ rows[..., : self.antennas] / 2, noise), rows

    def respond(self, config: Configuration) -> Response:
        """For an ideal circuit the formula takes the solver's F, and so checks the synthesis."""
        actual, rows = self._analyse(self.actual, config)
        D = config.baseband
        F = config.aggregation if config.synthesis else 2 * actual.transfer
        added = D @ self.noise_at_chains(rows) @ herm(D) if self.noise else 0.0
        if self.network is self.actual:
            return Response(actual, F, added)
        return Response(actual, F, added, lambda: self._analyse(self.network, config)[0])
