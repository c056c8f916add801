"""Pilots through the medium and the hardware, and the estimates that follow from them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from aircomp_sim.channels.estimation import Estimate, Estimator, Pilots, shrunk
from aircomp_sim.core.arrays import Complex, complex_normal, energy, stream
from aircomp_sim.link.point import Point
from aircomp_sim.link.receiver import Receiver
from aircomp_sim.receivers.base import FrontEnd, Hardware, Listening
from aircomp_sim.simulation.medium import Medium


def _outputs(hardware: Hardware) -> slice:
    """Those of a scan that count. Beyond M a DFT repeats itself, but optimised settings do not."""
    return slice(None if hardware.optimises_parts else hardware.antennas)


class Sounder:
    """Listens for one receiver."""

    def __init__(self, point: Point, receiver: Receiver, pilots: Pilots, medium: Medium) -> None:
        self._pilots, self._medium, self._seed = pilots, medium, point.seed
        self._frame, self._noise = receiver.frame, point.system.noise
        # A robust design needs an error that is independent of the estimate, as only LMMSE's is.
        self._bayesian = point.csi.estimator == "lmmse" or receiver.robust
        self._prepared: tuple[Hardware, list[Listening], Estimator] | None = None

    def _listen(self, block: int, first: int, ends: Sequence[FrontEnd], purpose: str) -> Complex:
        """Z [device, output, device_antenna] from one round through each front end in turn."""
        pilots, length, chains = self._pilots, self._pilots.length, len(ends[0].transfer)
        Z = np.zeros((len(pilots.power), len(ends), chains, pilots.device_antennas), complex)
        rng, slots = stream(self._seed, purpose, block), range(first, first + length * len(ends))
        for start, sent, y in self._medium.sound(block, slots, pilots.source):
            offset = start - first
            for index in range(offset // length, (offset + len(y) - 1) // length + 1):
                part = slice(max(index * length - offset, 0), (index + 1) * length - offset)
                white = partial(complex_normal, rng, (len(y[part]), chains))
                Z[:, index] += pilots.despread(sent[part], ends[index].output(y[part], white))
        return Z.reshape(len(Z), -1, pilots.device_antennas)

    def _prepare(self, hardware: Hardware) -> tuple[list[Listening], Estimator]:
        if self._prepared is None or self._prepared[0] is not hardware:
            settings, kept = hardware.listening(), _outputs(hardware)
            combiner = np.vstack([each.believed.transfer for each in settings])
            noise = block_diag(*(each.believed.total_noise(self._noise) for each in settings))
            estimator = Estimator(combiner[kept], noise[kept, kept], self._pilots.energy)
            self._prepared = hardware, settings, estimator
        return self._prepared[1:]

    def scan(self, block: int, hardware: Hardware) -> Estimate:
        """H, from one round at each of the hardware's settings."""
        settings, estimator = self._prepare(hardware)
        ends = [setting.actual for setting in settings]
        Z = self._listen(block, 0, ends, "chain noise on pilots")[:, _outputs(hardware)]
        if self._bayesian:
            return estimator.lmmse(Z, self._medium.statistics(block))
        return estimator.least_squares(Z)

    def through(self, block: int, setting: Listening) -> Estimate:
        """The channel as it is behind this setting, from the round that follows any scan."""
        first, transfer = self._frame.scan_slots(block), setting.believed.transfer
        Z = self._listen(block, first, [setting.actual], "chain noise on the round")
        error = setting.believed.noise_power(self._noise) / self._pilots.energy
        if not self._bayesian:
            return Estimate(Z, error)
        gains = self._medium.statistics(block).gain
        return shrunk(Z, error, gains, energy(transfer) / len(transfer))
