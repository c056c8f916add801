"""Maps between a receiver's antennas and its ports, which coupling or a feed sets apart.

The ports are the reference plane at which the noise is white, with the variance σ². Channel
estimation and all designs refer to them. The signals at the ports are T times the antennas'
open-circuit voltages. Without mutual coupling and a fixed feed network, T is the identity.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from aircomp_sim.channels.base import AntennaMap, Statistics
from aircomp_sim.circuit.load import Impedance
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.feed import Feed
from aircomp_sim.hardware.response import FrontEnd


class Ports:
    """The ports of uncoupled antennas, for which T = I. Arrays have a subcarrier axis in front."""

    def map_channel(self, H: Complex) -> Complex:
        """Returns the channel T H to the ports, given the channel H to the antennas."""
        return H

    def unmap_channel(self, H: Complex) -> Complex:
        """Returns the channel T⁻¹ H to the antennas, given the channel H to the ports."""
        return H

    def map_statistics(self, statistics: Statistics) -> Statistics:
        """Returns the statistics of the channel to the ports, given those at the antennas."""
        return statistics

    def aggregation_from_antennas(self, F: Complex) -> Complex:
        """Returns the aggregation matrix F T from the antennas, given F from the ports."""
        return F

    def front_end_from_antennas(self, from_ports: FrontEnd) -> FrontEnd:
        """Returns the front end from the antennas, given the front end from the ports."""
        return from_ports


class CoupledPorts(Ports):
    """The ports of mutually coupled antennas, whose impedance matrix is Z in units of Z0.

    Behind an ideal matching network, T = (Re Z)^-½. With a plain load of Z0 at each antenna,
    T = I − S = 2 (Z + I)⁻¹, where S is the array's scattering matrix.

    The plain loads have the antennas' temperature, and the array reflects their thermal noise back
    to them. That noise, of the covariance σ² S Sᴴ, replaces exactly the antenna noise that the
    mismatch keeps out. So the total stays σ² I.

    Args:
        impedances: Z on each subcarrier, or a single Z for all of them.
        is_matched: Whether an ideal matching network follows the antennas.
        noise_variance: σ².
    """

    def __init__(
        self, impedances: list[Impedance], is_matched: bool, noise_variance: float
    ) -> None:
        self._reflected_noise_root = None  # σ S, if the loads are plain
        if is_matched:
            self._transfer = np.array([each.matching_transform for each in impedances], complex)
        else:
            reflections = np.array([each.reflection for each in impedances])
            self._transfer = np.eye(reflections.shape[1]) - reflections
            self._reflected_noise_root = np.sqrt(noise_variance) * reflections
        self._to_ports = AntennaMap(self._transfer)

    @cached_property
    def _to_antennas(self) -> AntennaMap:
        return AntennaMap(np.linalg.inv(self._transfer))

    def map_channel(self, H: Complex) -> Complex:
        return self._to_ports.map_channel(H)

    def unmap_channel(self, H: Complex) -> Complex:
        return self._to_antennas.map_channel(H)

    def map_statistics(self, statistics: Statistics) -> Statistics:
        return self._to_ports.map_statistics(statistics)

    def aggregation_from_antennas(self, F: Complex) -> Complex:
        return F @ self._transfer

    def front_end_from_antennas(self, from_ports: FrontEnd) -> FrontEnd:
        """Returns the front end from the antennas, including the loads' reflected noise."""
        noise = from_ports.noise
        if self._reflected_noise_root is not None:
            root = from_ports.transfer @ self._reflected_noise_root
            noise = root @ herm(root) + (0 if noise is None else noise)
        return FrontEnd(from_ports.transfer @ self._transfer, noise)


class FeedPorts(Ports):
    """The ports behind a fixed feed network, of which there are fewer than antennas.

    The feed has the antennas' temperature. Its thermal noise replaces exactly the antenna noise
    that it keeps out, so the total at the ports stays σ² I.

    Args:
        feed: The feed network.
        used_ports: The receiver uses this many ports, from the first on. The others are left open.
        relative_offsets: `[subcarrier]`, the offsets from the carrier over the carrier frequency.
        behind_feed: The ports that the receiver would have if the feed's ports were its antennas.
        noise_variance: σ².
    """

    def __init__(
        self,
        feed: Feed,
        used_ports: int,
        relative_offsets: Real,
        behind_feed: Ports,
        noise_variance: float,
    ) -> None:
        reflections = np.zeros((1, feed.elements, feed.elements), complex)
        if feed.elements_load:
            impedances = feed.elements_load.impedances_at(relative_offsets)
            reflections = np.array([each.reflection for each in impedances])
        transfer, noise = feed.to_open_ports(reflections)
        self._feed_transfer = transfer[:, :used_ports]
        self._feed_noise = noise_variance * noise[:, :used_ports, :used_ports]
        self._behind_feed = behind_feed
        self._transfer = behind_feed.map_channel(self._feed_transfer[:, None])[:, 0]
        self._to_ports = AntennaMap(self._transfer)
        self._cached_statistics: tuple[Statistics, Statistics] | None = None  # before and after

    def map_channel(self, H: Complex) -> Complex:
        return self._to_ports.map_channel(H)

    def unmap_channel(self, H: Complex) -> Complex:
        """Returns the channel to the antennas of least norm that has the channel H to the ports."""
        return np.linalg.pinv(self._transfer)[:, None] @ H

    def map_statistics(self, statistics: Statistics) -> Statistics:
        """Returns the statistics at the ports, whose path gains include the feed's array gain."""
        if self._cached_statistics is None or self._cached_statistics[0] is not statistics:
            at_ports = self._to_ports.map_statistics(statistics)
            if statistics.true_gain_behind:
                gains = statistics.true_gain_behind(self._to_ports.at_middle_subcarrier)
                at_ports = replace(at_ports, variance=gains)
            self._cached_statistics = statistics, at_ports
        return self._cached_statistics[1]

    def aggregation_from_antennas(self, F: Complex) -> Complex:
        return F @ self._transfer

    def front_end_from_antennas(self, from_ports: FrontEnd) -> FrontEnd:
        """Returns the front end from the antennas, including the feed's thermal noise."""
        from_feed = self._behind_feed.front_end_from_antennas(from_ports)
        noise = from_feed.transfer @ self._feed_noise @ herm(from_feed.transfer)
        if from_feed.noise is not None:
            noise = noise + from_feed.noise
        return FrontEnd(from_feed.transfer @ self._feed_transfer, noise)
