"""Combiners turn a configuration into a response: as it is, and as the controller believes it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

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
        A, D = self.network.at(config.settings)[0], config.baseband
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

    def _analyse(self, circuit: TunableCircuit, config: Configuration) -> tuple[FrontEnd, Complex]:
        """Returns the front end, and each subcarrier's `Network.response`.

        The noise is added up resistor by resistor; the formula has Bosma's theorem instead.
        """
        D, ideal, responses, noises = config.baseband, config.synthesis, [], []
        for ratio in self.frequencies:
            network = ideal.network if ideal else circuit.detuned(ratio).network(config.settings)
            responses.append(ideal.response if ideal else network.response())
            if self.noise:
                noises.append(self.noise.chains / 4 * np.eye(self.chains.count, dtype=complex))
            if self.noise.losses:
                noises[-1] += self.noise.losses * network.resistor_noise(responses[-1])
        volts = np.array(responses)
        noise = self.chains.antenna_noise * D @ np.array(noises) @ herm(D) if noises else None
        return FrontEnd(D @ volts[..., : self.antennas], noise), volts

    def respond(self, config: Configuration) -> Response:
        """For an ideal circuit the formula takes the solver's F, and so checks the synthesis."""
        (actual, volts), D = self._analyse(self.actual, config), config.baseband
        F = config.aggregation if config.synthesis else 2 * D @ volts[..., : self.antennas]
        added: Complex | float = 0.0
        if self.noise:
            rows = 2 * volts - np.eye(self.chains.count, volts.shape[2], self.antennas)
            added = D @ self.noise_at_chains(rows) @ herm(D)
        if self.network is self.actual:
            return Response(actual, F, added)
        return Response(actual, F, added, lambda: self._analyse(self.network, config)[0])
