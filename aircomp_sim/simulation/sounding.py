"""Pilots through the medium and the hardware, and the estimates that follow from them."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import block_diag

from aircomp_sim.channels.estimation import Estimate, Estimator, Pilots, shrunk
from aircomp_sim.core.arrays import Complex, complex_normal, energy, stream
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.medium import Medium

_ESTIMATORS_KEPT = 256


def _outputs(hardware: Hardware) -> slice:
    """Those of a scan that count. Beyond M a DFT repeats itself, but optimised settings do not."""
    return slice(None if hardware.optimises_parts else hardware.antennas)


def _stacked(estimates: Sequence[Estimate]) -> Estimate:
    H, errors = zip(*((each.H, each.error_variance) for each in estimates), strict=True)
    return Estimate(np.array(H), np.array(errors))


class Sounder:
    """Listens for one receiver. Each subcarrier is estimated by itself."""

    def __init__(self, point: Point, receiver: Receiver, pilots: Pilots, medium: Medium) -> None:
        self._pilots, self._medium, self._seed = pilots, medium, point.seed
        self._frame, self._noise = receiver.frame, point.system.noise
        # A robust design needs an error that is independent of the estimate, as only LMMSE's is.
        self._bayesian = point.csi.estimator == "lmmse" or receiver.robust
        self._prepared: tuple[Hardware, list[FrontEnd], Callable[[int], Estimator]] | None = None
        self._subcarriers = point.ofdm.count

    def _listen(self, block: int, first: int, ends: Sequence[FrontEnd], purpose: str) -> Complex:
        """Z [subcarrier, device, output, device_antenna] from a round through each front end."""
        pilots, length, chains = self._pilots, self._pilots.length, ends[0].transfer.shape[1]
        S, K, N = self._subcarriers, len(pilots.power), pilots.device_antennas
        Z = np.zeros((S, K, len(ends), chains, N), complex)
        rng, slots = stream(self._seed, purpose, block), range(first, first + length * len(ends))
        for start, sent, y in self._medium.sound(block, slots, pilots.source):
            offset = start - first
            for index in range(offset // length, (offset + len(y) - 1) // length + 1):
                part = slice(max(index * length - offset, 0), (index + 1) * length - offset)
                white = partial(complex_normal, rng, (len(y[part]), S, chains))
                Z[:, :, index] += pilots.despread(sent[part], ends[index].output(y[part], white))
        return Z.reshape(S, K, -1, N)

    def _prepare(self, hardware: Hardware) -> tuple[list[FrontEnd], Callable[[int], Estimator]]:
        """Returns the front ends of a scan, and each subcarrier's estimator."""
        if self._prepared is None or self._prepared[0] is not hardware:
            stage, kept = np.eye(hardware.chains, dtype=complex)[None], _outputs(hardware)
            configs = (Configuration(settings, stage) for settings in hardware.scan_settings())
            responses, pilots = list(map(hardware.combiner.respond, configs)), self._pilots
            transfers = [each.believed.transfer for each in responses]
            noises = [each.believed.total_noise(self._noise) for each in responses]

            @lru_cache(_ESTIMATORS_KEPT)
            def estimator(index: int) -> Estimator:
                noise = block_diag(*(each[index] for each in noises))
                rows = np.vstack([each[index] for each in transfers])
                return Estimator(rows[kept], noise[kept, kept], pilots.energy)

            ends = [each.actual for each in responses]
            self._prepared = hardware, ends, lambda index: estimator(index % len(transfers[0]))
        return self._prepared[1:]

    def scan(self, block: int, hardware: Hardware) -> Estimate:
        """Estimates H, from one round at each of the hardware's settings."""
        ends, estimator = self._prepare(hardware)
        heard = self._listen(block, 0, ends, "chain noise on pilots")[:, :, _outputs(hardware)]
        if self._bayesian:
            prior = self._medium.statistics(block)
            return _stacked([estimator(s).lmmse(Z, prior) for s, Z in enumerate(heard)])
        return _stacked([estimator(s).least_squares(Z) for s, Z in enumerate(heard)])

    def through(self, block: int, response: Response) -> Estimate:
        """Estimates the channel behind a configuration, from the round that follows any scan."""
        first, gains = self._frame.scan_slots(block), self._medium.statistics(block).gain
        heard = self._listen(block, first, [response.actual], "chain noise on the round")
        errors = response.believed.noise_power(self._noise)[:, None] / self._pilots.energy
        if not self._bayesian:
            return Estimate(heard, errors)
        rows = zip(heard, errors, response.believed.transfer, strict=True)
        return _stacked([shrunk(Z, error, gains, energy(F) / len(F)) for Z, error, F in rows])
