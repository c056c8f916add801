"""What `ls` and `lmmse` share: each estimate comes from one scan, or from one round through F."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, energy
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count
from aircomp_sim.estimation.base import (
    ChunkCache,
    EffectiveCsi,
    Estimate,
    Estimator,
    EstimatorSession,
    PilotChannel,
    ReceiverContext,
)
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.estimation.sounding import Sounder, received_power, scan_noise
from aircomp_sim.estimation.spatial import SCANS_KEPT, Scan
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis


@dataclass(frozen=True, kw_only=True)
class BeamSweepEstimator(Estimator):
    """Each subcarrier is estimated by itself. A subclass says how."""

    pilot_repeats: int = key(count(1, 100_000), 1, "How often each pilot sequence is sent")
    scan_every_blocks: int | None = key(
        count(1, 10**8),
        None,
        "[Scans all antennas](estimation.md#rare-scans) only in every n-th block; one round of "
        "pilots through F gives each block's precoders",
    )

    has_pilots = True

    @abstractmethod
    def from_scan(self, scan: Scan, Z: Complex, energies: Real, prior: Statistics) -> Estimate:
        """Estimates H from the despread pilots Z [device, output, device_antenna] of a scan."""

    @abstractmethod
    def from_round(self, Z: Complex, error: Real, gains: Real, least_gain: float) -> Estimate:
        """Estimates Φ H_k from Z_k, if Φ was matched to an earlier H.

        Args:
            Z: [device, output, device_antenna].
            error: [device], the variance of its entries' noise.
            gains: [device], the mean |entry|² of H.
            least_gain: The power gain of Φ's rows for a channel that they are not matched to.
        """

    def pilots(self, context: ReceiverContext) -> Pilots:
        return context.pilots(context.repeats or self.pilot_repeats)

    def frame(self, context: ReceiverContext) -> Frame:
        every = (
            self.scan_every_blocks if context.hardware.analog else None
        )  # else a round is a scan
        length = self.pilots(context).length
        rounds = context.hardware.scan_rounds
        return Frame(length, rounds, every, context.slots_per_block, context.latency)

    def listen(
        self, context: ReceiverContext, pilot_channel: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        return _Scanner(self, context, pilot_channel)


def _outputs(hardware: Hardware) -> slice:
    """Those of a scan that count. Beyond M a DFT repeats itself, but optimised settings do not."""
    return slice(None if hardware.optimises_parts else hardware.antennas)


class _Scanner(EstimatorSession):
    def __init__(
        self, method: BeamSweepEstimator, context: ReceiverContext, pilot_channel: PilotChannel
    ) -> None:
        self._method = method
        self._frame = method.frame(context)
        self._pilot_channel = pilot_channel
        self._context = context
        self._sounder = Sounder(context, method.pilots(context), pilot_channel)
        self._responses: tuple[Hardware, list[Response]] | None = None
        self._scans: tuple[float, Callable[[int], Scan]] | None = None

    def _prepare(
        self, hardware: Hardware, received: float
    ) -> tuple[list[FrontEnd], Callable[[int], Scan]]:
        """Returns the front ends of a scan, and what they see on each subcarrier."""
        if self._responses is None or self._responses[0] is not hardware:
            responses = list(map(hardware.combiner.at_chains, hardware.scan_settings()))
            self._responses = (hardware, responses)
            self._scans = None
        responses = self._responses[1]
        kept = _outputs(hardware)
        if self._scans is None or self._scans[0] != received:
            transfers = [each.believed.transfer for each in responses]
            noises = [scan_noise(each.believed, hardware, received) for each in responses]

            @lru_cache(SCANS_KEPT)
            def scan(index: int) -> Scan:
                noise = block_diag(*(each[index] for each in noises))
                rows = np.vstack([each[index] for each in transfers])
                return Scan(rows[kept], noise[kept, kept])

            self._scans = received, lambda index: scan(index % len(transfers[0]))
        return [each.actual for each in responses], self._scans[1]

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        prior = self._pilot_channel.statistics(block)
        energies = self._sounder.pilots.energy
        ends, scan = self._prepare(hardware, received_power(self._context, prior))
        Z = self._sounder.hear(block, 0, ends, np.ones(len(ends), int), "chain noise on pilots").Z
        heard = Z.reshape(*Z.shape[:2], -1, Z.shape[-1])[:, :, _outputs(hardware)]
        estimate = self._method.from_scan
        return Estimate.of_band(
            [estimate(scan(s), Z, energies, prior) for s, Z in enumerate(heard)]
        )

    def estimate_effective_channel(
        self, block: int, hardware: Hardware, config: Configuration, response: Response
    ) -> EffectiveCsi:
        """Behind the stage F is the identity, and signals and noise are twice the outputs."""
        first = self._frame.scan_slots(block)
        gains = self._pilot_channel.statistics(block).path_gain
        D = config.baseband
        noise = response.believed.noise_power(hardware.noise_variance)
        end = hardware.combiner.at_chains(config.settings) if hardware.receive_cascade else response
        heard = self._sounder.hear(
            block, first, [end.actual], np.ones(1, int), "chain noise on the round"
        )
        Z = heard.Z[:, :, 0]
        errors = noise
        at_chains = None
        if hardware.receive_cascade:
            Z = D[:, None] @ Z
            errors = noise + (np.abs(D) ** 2 @ heard.distortion).mean(1)
            at_chains = FrontEnd(
                np.linalg.pinv(D) / 2, end.believed.total_noise(hardware.noise_variance)
            )
        errors = errors[:, None] / self._sounder.pilots.energy
        rows = zip(Z, errors, response.believed.transfer, strict=True)
        estimate = self._method.from_round
        seen = Estimate.of_band(
            [estimate(Z, error, gains, energy(F) / len(F)) for Z, error, F in rows]
        )
        identities = np.tile(np.eye(hardware.streams, dtype=complex), (len(Z), 1, 1))
        return EffectiveCsi(
            Estimate(2 * seen.H, 4 * seen.error_variance),
            4 * noise,
            EffectiveBasis(identities, at_chains),
        )
