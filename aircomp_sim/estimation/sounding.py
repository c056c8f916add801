"""Pilots on their way through the medium and the hardware."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, complex_normal, stream
from aircomp_sim.estimation.base import Air
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware


def scan_responses(hardware: Hardware) -> list[Response]:
    """Returns the way to the RF chains at each setting of a scan."""
    stage = np.eye(hardware.chains, dtype=complex)[None]
    configs = (Configuration(settings, stage) for settings in hardware.scan_settings())
    return list(map(hardware.combiner.respond, configs))


@dataclass(frozen=True)
class Sounder:
    """Sends pilots to one receiver."""

    pilots: Pilots
    air: Air
    seed: int
    subcarriers: int

    def hear(
        self, block: int, first: int, ends: Sequence[FrontEnd], rounds: Integers, purpose: str
    ) -> Complex:
        """Returns Z [subcarrier, device, front end, output, device_antenna].

        From the block's slot `first` on, it listens through one front end after the other, each
        for so many `rounds`, and averages those.
        """
        pilots, chains = self.pilots, ends[0].transfer.shape[1]
        S, K, N = self.subcarriers, len(pilots.power), pilots.device_antennas
        Z, rng = np.zeros((S, K, len(ends), chains, N), complex), stream(self.seed, purpose, block)
        edges = first + pilots.length * np.cumsum([0, *rounds])
        for start, sent, y in self.air.sound(block, range(first, edges[-1]), pilots):
            low, high = np.searchsorted(edges, (start, start + len(y) - 1), "right")
            for index in range(low - 1, high):
                part = slice(max(edges[index] - start, 0), edges[index + 1] - start)
                white = partial(complex_normal, rng, (len(y[part]), S, chains))
                Z[:, :, index] += pilots.despread(sent[part], ends[index].output(y[part], white))
        return Z / rounds[:, None, None]
