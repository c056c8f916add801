"""Where a receiver meets its antennas.

At its *ports* the noise is white, with the variance σ², and the controller works in their terms.
Without coupling they are the antennas. With it, they are a linear map of the open-circuit voltages.
"""

from functools import cached_property

import numpy as np

from aircomp_sim.channels.base import AntennaMap, Statistics
from aircomp_sim.circuit.load import Impedance
from aircomp_sim.core.arrays import Complex, herm
from aircomp_sim.hardware.response import FrontEnd


class Ports:
    """Those of antennas without coupling. Arrays have a subcarrier axis in front."""

    def map_channel(self, H: Complex) -> Complex:
        """Returns the channel to the ports, from that to the antennas."""
        return H

    def at_antennas(self, H: Complex) -> Complex:
        """Undoes `map_channel`."""
        return H

    def map_statistics(self, law: Statistics) -> Statistics:
        """Returns the law of `map_channel`."""
        return law

    def aggregation(self, F: Complex) -> Complex:
        """Returns the F that starts from the antennas, for one that starts from the ports."""
        return F

    def front_end(self, behind: FrontEnd) -> FrontEnd:
        """Returns the same for the way that signals take."""
        return behind


class CoupledPorts(Ports):
    """Behind an ideal matching network, or with a plain load of Z0 at each antenna.

    A plain load is as warm as the antennas. It sends them noise, and they reflect just as much of
    that as they fail to deliver of their own.
    """

    def __init__(
        self, impedances: list[Impedance], is_matched: bool, noise_variance: float
    ) -> None:
        self._echo = None
        if is_matched:
            self._transfer = np.array([each.matching_transform for each in impedances], complex)
        else:
            reflections = np.array([each.reflection for each in impedances])
            self._transfer = np.eye(reflections.shape[1]) - reflections  # 2 (Z + I)⁻¹
            self._echo = np.sqrt(noise_variance) * reflections
        self._map = AntennaMap(self._transfer)

    @cached_property
    def _inverse(self) -> AntennaMap:
        return AntennaMap(np.linalg.inv(self._transfer))

    def map_channel(self, H: Complex) -> Complex:
        return self._map.map_channel(H)

    def at_antennas(self, H: Complex) -> Complex:
        return self._inverse.map_channel(H)

    def map_statistics(self, law: Statistics) -> Statistics:
        return self._map.map_statistics(law)

    def aggregation(self, F: Complex) -> Complex:
        return F @ self._transfer

    def front_end(self, behind: FrontEnd) -> FrontEnd:
        noise = behind.noise
        if self._echo is not None:
            echo = behind.transfer @ self._echo
            noise = echo @ herm(echo) + (0 if noise is None else noise)
        return FrontEnd(behind.transfer @ self._transfer, noise)
