"""The common part of the estimators `ls` and `lmmse`, which use the pilots of only one block.

They estimate the channel H_k from one beam sweep, or the effective channel F H_k from one refining
round. `pilots` defines the despread pilots Z_k = Φ H_k + noise from which they start. The
leakage between the pilots that the devices' oscillators cause counts as further noise, and so does
interference, with its covariance.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import starmap
from typing import ClassVar

import numpy as np
import scipy

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, energy
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count
from aircomp_sim.estimation.arithmetic import EstimatorArithmetic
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
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.estimation.kronecker import has_common_filter
from aircomp_sim.estimation.pilot_leakage import leakage_variance
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.estimation.sounding import Sounder, pilot_noise_covariance, pilot_power_for_adc
from aircomp_sim.estimation.spatial import SpatialEstimator, cache_per_subcarrier
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis


@dataclass(frozen=True, kw_only=True)
class BeamSweepEstimator(Estimator):
    """Estimates each block and each subcarrier separately, by the formulas of a subclass.

    Attributes:
        uses_prior: Whether the estimate depends on the statistics of the channel and the noise.
    """

    pilot_repeats: int = key(count(1, 100_000), 1, "How often each pilot sequence is sent")
    scan_every_blocks: int | None = key(
        count(1, 10**8),
        None,
        "An analog receiver makes a [beam sweep](estimation.md#less-frequent-beam-sweeps) and a "
        "new F only in every n-th block. Each block's precoders come from one pilot round for the "
        "effective channel F H_k",
    )

    has_pilots = True
    uses_prior: ClassVar[bool] = True

    @abstractmethod
    def estimate_from_beam_sweep(
        self, spatial: SpatialEstimator, Z: Complex, pilot_energy: Real, prior: Statistics
    ) -> Estimate:
        """Estimates H on one subcarrier from a beam sweep.

        Args:
            spatial: Holds the beam sweep's Φ and noise covariance on this subcarrier.
            Z: The despread pilots `[device, output, device_antenna]` of all rounds.
            pilot_energy: t_k `[device]`.
            prior: The channel's statistics.
        """

    @abstractmethod
    def estimate_from_refining_round(
        self, Z: Complex, noise_variance: Real, path_gain: Real, unmatched_gain: float
    ) -> Estimate:
        """Estimates Φ H_k on one subcarrier, for a Φ that was designed for an earlier channel.

        Args:
            Z: The despread pilots `[device, output, device_antenna]`.
            noise_variance: `[device]`, the variance of the noise in each entry of Z.
            path_gain: `[device]`, the mean of |entry|² of H.
            unmatched_gain: The mean power gain of Φ's rows for a channel that is independent of Φ.
        """

    def build_pilots(self, context: ReceiverContext) -> Pilots:
        """Returns the pilots, with the receiver's own number of repeats if it has one."""
        return context.build_pilots(context.repeats or self.pilot_repeats)

    def frame(self, context: ReceiverContext) -> Frame:
        # For a digital receiver, a single round is a whole beam sweep, so skipping saves nothing.
        interval = self.scan_every_blocks if context.hardware.has_analog_network else None
        round_slots = self.build_pilots(context).length
        rounds = context.hardware.beam_sweep_rounds
        return context.build_frame(round_slots, rounds, interval)

    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        return _BeamSweepSession(self, context, pilot_channel)


def _used_outputs(hardware: Hardware) -> slice:
    """Returns which outputs of a beam sweep are used, counted through all of its rounds.

    Beyond the first M outputs the rows of a DFT repeat, but optimised settings do not.
    """
    return slice(None if hardware.optimises_components else hardware.antennas)


class _BeamSweepSession(EstimatorSession):
    """Sends one receiver's pilots, and applies a `BeamSweepEstimator` on each subcarrier."""

    def __init__(
        self, estimator: BeamSweepEstimator, context: ReceiverContext, pilot_channel: PilotChannel
    ) -> None:
        self._estimator = estimator
        self._frame = estimator.frame(context)
        self._pilot_channel = pilot_channel
        self._context = context
        self._sounder = Sounder(context, estimator.build_pilots(context), pilot_channel)
        self._arithmetic = EstimatorArithmetic(context, self._sounder.pilots)
        self.refining_macs = self._arithmetic.despreading(1)
        # Each of these caches holds the hardware or the pilot power that it is valid for.
        self._cached_responses: tuple[Hardware, list[Response]] | None = None
        self._cached_spatial: tuple[float, Callable[[int], SpatialEstimator]] | None = None

        self._phase_correlation: Real | None = None  # `[lag]` within a round, with oscillators
        if phases := context.oscillators.build(context.link_parameters):
            lags = np.arange(self._sounder.pilots.length)
            self._phase_correlation = phases.autocorrelation(lags, context.slots_per_block)

    def _leakage(self, path_gain: Real) -> Real:
        """Returns the variance `[device]` that the oscillators add to each entry of a channel."""
        if self._phase_correlation is None:
            return np.zeros(len(path_gain))
        return leakage_variance(self._sounder.pilots, self._phase_correlation, path_gain)

    def _sweep_responses(self, hardware: Hardware) -> list[Response]:
        """Returns the hardware's response in each round of the beam sweep."""
        if self._cached_responses is None or self._cached_responses[0] is not hardware:
            responses = list(map(hardware.combiner.response_at_chains, hardware.scan_settings()))
            self._cached_responses = (hardware, responses)
            self._cached_spatial = None
        return self._cached_responses[1]

    def _build_spatial(
        self, hardware: Hardware, pilot_power: float, interference: KnownInterference
    ) -> Callable[[int], SpatialEstimator]:
        """Returns a map from a subcarrier to its estimator, for the assumed front ends.

        `pilot_power` is the result of `pilot_power_for_adc`.
        """
        used = _used_outputs(hardware)
        assumed = [interference.add_to(each.believed) for each in self._sweep_responses(hardware)]
        transfers = np.concatenate([each.transfer for each in assumed], 1)
        noises = [pilot_noise_covariance(each, hardware, pilot_power) for each in assumed]

        def build_spatial(subcarrier: int) -> SpatialEstimator:
            noise = scipy.linalg.block_diag(*(each[subcarrier] for each in noises))
            beams = transfers[subcarrier % len(transfers)]
            return SpatialEstimator(beams[used], noise[used, used], bool(interference))

        return cache_per_subcarrier(build_spatial, len(noises[0]))

    def _spatial_without_interference(
        self, hardware: Hardware, pilot_power: float
    ) -> Callable[[int], SpatialEstimator]:
        """Returns the result of `_build_spatial` for noise alone, which serves many blocks."""
        if self._cached_spatial is None or self._cached_spatial[0] != pilot_power:
            spatial_at = self._build_spatial(hardware, pilot_power, KnownInterference())
            self._cached_spatial = pilot_power, spatial_at
        return self._cached_spatial[1]

    def _count_macs(self, prior: Statistics, interference: KnownInterference) -> float:
        """Returns an estimate's multiply-adds. Interference needs a new filter in each block."""
        count = self._arithmetic
        is_merged = not self._estimator.uses_prior or (
            not interference and has_common_filter(self._sounder.pilots.energy, prior)
        )
        macs = count.despreading(self._frame.beam_sweep_rounds) + count.spatial_filter(is_merged)
        if interference.channels is None or not self._estimator.uses_prior:
            return macs
        return macs + count.spatial_renewal(len(self._context.link_parameters.offsets_hz))

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        prior = self._pilot_channel.statistics(block)
        pilot_energy = self._sounder.pilots.energy
        pilot_power = pilot_power_for_adc(self._context, prior)
        front_ends = [each.actual for each in self._sweep_responses(hardware)]
        spatial_at = in_noise_at = self._spatial_without_interference(hardware, pilot_power)
        sweep_interval = np.array([[0, self._frame.beam_sweep_slots(block)]])
        if interference := self._pilot_channel.interference(block, sweep_interval):
            spatial_at = self._build_spatial(hardware, pilot_power, interference)
        self.estimate_macs = self._count_macs(prior, interference)
        rounds = np.ones(len(front_ends), int)
        Z = self._sounder.sound(block, 0, front_ends, rounds, "chain noise on pilots").Z
        stacked = Z.reshape(*Z.shape[:2], -1, Z.shape[-1])[:, :, _used_outputs(hardware)]
        leakage = self._leakage(prior.path_gain)

        def estimate_subcarrier(subcarrier: int, Z: Complex) -> Estimate:
            useful_energy = pilot_energy
            if leakage.any():
                # At this lower energy, noise alone would cause the error of noise and leakage.
                noise_error = in_noise_at(subcarrier).error_at_unit_energy
                useful_energy = 1 / (1 / pilot_energy + leakage / noise_error)
            spatial = spatial_at(subcarrier)
            return self._estimator.estimate_from_beam_sweep(spatial, Z, useful_energy, prior)

        return Estimate.stack_subcarriers(list(starmap(estimate_subcarrier, enumerate(stacked))))

    def estimate_effective_channel(
        self,
        block: int,
        hardware: Hardware,
        config: Configuration,
        response: Response,
        interference: KnownInterference,
    ) -> EffectiveCsi:
        """Estimates F H_k from the block's refining round, behind the baseband matrix.

        The receiver's outputs are F y / 2. The coordinates of the result are twice those outputs,
        so that the present F is the identity in them.
        """
        first_slot = self._frame.beam_sweep_slots(block)
        path_gain = self._pilot_channel.statistics(block).path_gain
        baseband = config.baseband
        noise = interference.add_to(response.believed).noise_power(hardware.noise_variance)

        # Nonlinearities act at the RF chains, so the baseband matrix must be applied after them.
        is_nonlinear = bool(hardware.receive_cascade)
        sounded = (
            hardware.combiner.response_at_chains(config.settings) if is_nonlinear else response
        )
        despread = self._sounder.sound(
            block, first_slot, [sounded.actual], np.ones(1, int), "chain noise on the round"
        )
        Z = despread.Z[:, :, 0]
        noise_and_distortion = noise
        at_chains = None
        if is_nonlinear:
            Z = baseband[:, None] @ Z
            noise_and_distortion = noise + (np.abs(baseband) ** 2 @ despread.distortion).mean(1)
            chain_noise = interference.add_to(sounded.believed).total_noise(hardware.noise_variance)
            at_chains = FrontEnd(np.linalg.pinv(baseband) / 2, chain_noise)

        despread_noise = noise_and_distortion[:, None] / self._sounder.pilots.energy
        power_gains = [energy(transfer) / len(transfer) for transfer in response.believed.transfer]
        despread_noise = despread_noise + np.outer(power_gains, self._leakage(path_gain))
        subcarriers = zip(Z, despread_noise, power_gains, strict=True)
        estimate = self._estimator.estimate_from_refining_round
        at_outputs = Estimate.stack_subcarriers(
            [estimate(Z, variance, path_gain, gain) for Z, variance, gain in subcarriers]
        )
        identities = np.tile(np.eye(hardware.streams, dtype=complex), (len(Z), 1, 1))
        return EffectiveCsi(
            Estimate(2 * at_outputs.H, 4 * at_outputs.error_variance),
            4 * noise,
            EffectiveBasis(identities, at_chains),
        )
