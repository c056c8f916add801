"""Computes the `Response` of a receiver's linear hardware from its `Configuration`.

With the analog network's transfer matrix A and the baseband matrix D, the receiver's output is
D (A y + v) / 2. Here y holds the antennas' signals, and v is the receiver's own noise. So the
aggregation matrix is F = D A.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np

from aircomp_sim.circuit.synthesis import Realisation
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Adjustable, TunableCircuit
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.hardware.rf_chains import OwnNoise, RfChains
from aircomp_sim.hardware.varactor_shifters import VaractorShifters

_Network = TypeVar("_Network", bound=Adjustable | None, covariant=True)


@dataclass(frozen=True)
class Combiner(Generic[_Network]):
    """A passive analog network and the RF chains behind it.

    This base class suits a network that has no reflections and is the same on all subcarriers, such
    as one of lossless phase shifters.

    Attributes:
        network: The network at the carrier frequency, as the controller assumes it to be.
        antennas: The number of antennas M.
        chains: The RF chains.
        noise: The noise that the network and the RF chains add, from `RfChains.own_noise`.
    """

    network: _Network
    antennas: int
    chains: RfChains
    noise: OwnNoise

    def noise_at_chains(self, rows: Complex) -> Complex:
        """Returns the covariance `[..., rf_chain, rf_chain]` of the receiver's own noise v.

        Args:
            rows: `[..., rf_chain, port]`, the RF chains' rows of the network's scattering matrix.
        """
        return self.chains.antenna_noise * self.noise.covariance(rows)

    def response_at_chains(self, settings: Real) -> Response:
        """Returns the response from the antennas to the RF chains, without the baseband matrix."""
        identity = np.eye(self.chains.count, dtype=complex)
        return self.respond(Configuration(settings, identity[None]))

    def _transfer(self, settings: Real) -> Complex:
        """Returns A `[rf_chain, ap_antenna]`. A subclass may put a subcarrier axis in front."""
        assert self.network is not None
        return self.network.at(settings)[0]

    def respond(self, config: Configuration) -> Response:
        """Returns the front end for the signals and, separately, F and C for the analytic MSE."""
        A = self._transfer(config.settings)
        D = config.baseband
        if not self.noise:
            return Response(FrontEnd(D @ A / 2), D @ A)
        added_noise = D @ self.noise_at_chains(A) @ herm(D)
        return Response(FrontEnd(D @ A / 2, added_noise / 4), D @ A, added_noise)


class DirectCombiner(Combiner[None]):
    """The combiner of a digital receiver, which has no network, so the baseband matrix is F."""

    def respond(self, config: Configuration) -> Response:
        F = config.baseband
        if not self.chains.noise:
            return Response(FrontEnd(F / 2), F)
        added_noise = self.chains.noise * F @ herm(F)
        return Response(FrontEnd(F / 2, added_noise / 4), F, added_noise)


@dataclass(frozen=True)
class VaractorShifterCombiner(Combiner[VaractorShifters]):
    """The combiner of a hybrid receiver whose shifters' response varies across the band.

    Attributes:
        frequency_ratios: Each subcarrier's frequency divided by the carrier frequency.
    """

    frequency_ratios: tuple[float, ...]

    def _transfer(self, settings: Real) -> Complex:
        """Returns A on each subcarrier. A setting between two levels takes the nearer one."""
        levels = self.network.dial.quantise(settings)
        return self.network.transfer(levels, np.array(self.frequency_ratios)[:, None])


@dataclass(frozen=True)
class CircuitCombiner(Combiner[TunableCircuit]):
    """The combiner of a MiLAC, whose front end comes from nodal analysis of its components.

    The simulated signals thus depend only on the components' values, and never on the solver's F.

    Attributes:
        actual: The circuit as it is built, with any defects. It differs from `network` if the
            controller does not know of those defects.
        frequency_ratios: Each subcarrier's frequency divided by the carrier frequency.
    """

    actual: TunableCircuit
    frequency_ratios: tuple[float, ...]

    def _analyse_subcarrier(
        self, circuit: TunableCircuit, settings: Real, synthesis: Realisation | None
    ) -> tuple[Complex, Complex]:
        """Analyses the circuit at its present frequency, unless its `synthesis` has done that.

        The thermal noise is summed over the circuit's resistors here. The analytic MSE gets the
        same total from Bosma's theorem, so each checks the other.

        Returns:
            The RF chains' rows of the scattering matrix, as from `Adjustable.at`, and the
            covariance `[rf_chain, rf_chain]` of the noise voltage v / 2, in units of σ².
        """
        array = circuit.array
        if synthesis:
            network = synthesis.network
            voltages = synthesis.response
        else:
            network = circuit.network(settings)
            voltages = array.response(network) if array else network.response()
        identity = np.eye(self.chains.count)
        transfer = 2 * voltages[:, : self.antennas]
        reflection = 2 * voltages[:, self.antennas :] - identity
        noise = self.noise.chains / 4 * identity.astype(complex)
        if self.noise.losses:
            noise += self.noise.losses * network.resistor_noise(voltages)
        if not array:
            return np.hstack([transfer, reflection]), noise
        # With coupled antennas, the RF chains' loads emit noise too, which the network reflects.
        reflected_noise = self.noise.losses / 4 * reflection @ herm(reflection)
        return transfer @ array.source_to_current, noise + reflected_noise

    def _analyse_subcarriers(
        self, circuit: TunableCircuit, settings: Real, synthesis: Realisation | None = None
    ) -> tuple[Complex, Complex]:
        """Returns the results of `_analyse_subcarrier`, each with a subcarrier axis in front."""
        analyses = (
            self._analyse_subcarrier(circuit.at_frequency_ratio(ratio), settings, synthesis)
            for ratio in self.frequency_ratios
        )
        rows, noise_at_chains = map(np.array, zip(*analyses, strict=True))
        return rows, noise_at_chains

    def _analyse_band(
        self, circuit: TunableCircuit, config: Configuration
    ) -> tuple[FrontEnd, Complex]:
        """Returns the circuit's front end, and its rows `[subcarrier, rf_chain, port]`."""
        if config.synthesis:
            analysis = self._analyse_subcarriers(circuit, config.settings, config.synthesis)
        else:
            analysis = _analyse_settings(self, circuit, config.settings.astype(float).tobytes())
        rows, noise_at_chains = analysis
        D = config.baseband
        noise = self.chains.antenna_noise * D @ noise_at_chains @ herm(D) if self.noise else None
        return FrontEnd(D @ rows[..., : self.antennas] / 2, noise), rows

    def respond(self, config: Configuration) -> Response:
        """Returns the response of the circuit as it is built.

        For an ideal, synthesised circuit the analytic MSE takes the solver's F, so its agreement
        with the empirical MSE also checks the synthesis.
        """
        actual, rows = self._analyse_band(self.actual, config)
        D = config.baseband
        F = config.aggregation if config.synthesis else 2 * actual.transfer
        added_noise = D @ self.noise_at_chains(rows) @ herm(D) if self.noise else 0.0
        if self.network is self.actual:
            return Response(actual, F, added_noise)
        return Response(actual, F, added_noise, lambda: self._analyse_band(self.network, config)[0])


@lru_cache(maxsize=4)
def _analyse_settings(
    combiner: CircuitCombiner, circuit: TunableCircuit, settings: bytes
) -> tuple[Complex, Complex]:
    """Caches the analysis, since one block tries several baseband matrices behind one circuit."""
    return combiner._analyse_subcarriers(circuit, np.frombuffer(settings))
