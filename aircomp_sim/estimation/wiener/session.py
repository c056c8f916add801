"""Runs the Wiener filter for one receiver: it turns observations into channel estimates.

The package's docstring lists the steps. `WienerSession.estimate` carries out those up to the
channel estimate, and `WienerSession.estimate_effective_channel` the update from refining rounds.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arithmetic import MacCounter
from aircomp_sim.core.arrays import Complex, Real, energy, herm, inverse_sqrt
from aircomp_sim.estimation.arithmetic import EstimatorArithmetic
from aircomp_sim.estimation.base import (
    ChunkCache,
    EffectiveCsi,
    Estimate,
    EstimatorSession,
    PilotChannel,
    equivalent_white_variance,
)
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.estimation.sounding import Sounder
from aircomp_sim.estimation.wiener.cancellation import InterferenceCanceller
from aircomp_sim.estimation.wiener.errors import WienerWeights
from aircomp_sim.estimation.wiener.observations import (
    BeamConditions,
    Beams,
    Observations,
    collect_window,
)
from aircomp_sim.estimation.wiener.over_antennas import BeamCombiner
from aircomp_sim.estimation.wiener.over_time import DATA_TARGET, REFINING_TARGET, TimeFilter
from aircomp_sim.estimation.wiener.schedule import FilterAssumptions, Schedule
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis

# The innovation's power must exceed its expected value by this many standard errors before the
# filter concludes that its model is wrong.
_SIGNIFICANCE_THRESHOLD = 3.0
_SHORTER_DEPTHS = (1, 2, 4, 8, 16)  # The depths of the window that may be tried.
_TOLERATED_MSE_RATIO = 1.01  # A shorter window may raise the approximate MSE by this factor.


@dataclass
class _FilterState:
    """The filter and its recent observations, which are cached from one chunk to the next.

    Attributes:
        time_filter: The filter over time, for the chosen schedule.
        beams: The beams in block 0.
        weights: The weights for the devices' path gains in block 0.
        observations: Those of each block in the latest window.
        canceller: The canceller for the latest weights, if there is interference.
    """

    time_filter: TimeFilter
    beams: Beams
    weights: WienerWeights
    observations: dict[int, Observations] = field(default_factory=dict)
    canceller: InterferenceCanceller | None = None

    @classmethod
    def with_best_schedule(
        cls, assumptions: FilterAssumptions, pilot_channel: PilotChannel
    ) -> "_FilterState":
        """Builds the filter whose schedule has the least approximate MSE in block 0.

        On a wideband link, the pilots of earlier blocks take long to simulate and often add little.
        So the window is then cut to the shortest depth that gives nearly the same MSE.

        With oscillators, shorter windows are tried too. The filter's weights ignore that a phase
        error gets the full array gain, and so rely on old pilots more than they should.
        """
        context = assumptions.context
        variances = pilot_channel.statistics(0).split_known_mean()[0].path_gain
        conditions = BeamConditions.in_block(assumptions, pilot_channel, context.hardware, 0)
        beams = Beams(assumptions, conditions)

        def build(schedule: Schedule) -> "_FilterState":
            time_filter = TimeFilter(schedule)
            weights = WienerWeights(schedule, time_filter, beams.modes, variances)
            return cls(time_filter, beams, weights)

        def approximate_mse(state: "_FilterState") -> float:
            return state.weights.approximate_mse()

        best = min(map(build, assumptions.candidate_schedules()), key=approximate_mse)
        if assumptions.phases:
            schedules = [replace(best.weights.schedule, max_depth=n) for n in _SHORTER_DEPTHS]
            best = min(best, *map(build, schedules), key=approximate_mse)
        if len(context.link_parameters.offsets_hz) > 1:
            tolerated_mse = _TOLERATED_MSE_RATIO * best.weights.approximate_mse()
            for depth in _SHORTER_DEPTHS:
                shorter = build(replace(best.weights.schedule, max_depth=depth))
                if shorter.weights.approximate_mse() <= tolerated_mse:
                    return shorter
        return best


class _SweepResult(NamedTuple):
    """What the filter makes of one block's window.

    Attributes:
        block: The block.
        estimate: The estimate of H for the data slots.
        refining_beams: The beams' predictions for the refining rounds.
        macs: The real multiply-adds that it took.
    """

    block: int
    estimate: Estimate
    refining_beams: Complex
    macs: float


class WienerSession(EstimatorSession):
    """Filters each beam over time and frequency, and then all beams together over the antennas."""

    def __init__(
        self, assumptions: FilterAssumptions, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> None:
        if "wiener" not in cache:
            cache["wiener"] = _FilterState.with_best_schedule(assumptions, pilot_channel)
        self._state: _FilterState = cache["wiener"]
        self._beams = self._state.beams
        self._weights = self._state.weights
        self._schedule = self._weights.schedule
        self._pilot_channel = pilot_channel
        self._sounder = Sounder(assumptions.context, assumptions.pilots, pilot_channel)
        self._arithmetic = EstimatorArithmetic(assumptions.context, assumptions.pilots)
        self._last_result: _SweepResult | None = None
        self.refining_rounds = self._schedule.refining_rounds

    def _update_filter(self, block: int, hardware: Hardware, statistics: Statistics) -> None:
        """Rebuilds the beams and the weights if the unit or the devices' path gains have changed.

        A filter with memory keeps its beams, because its stored observations were made with them.
        """
        assumptions = self._schedule.assumptions
        variances = statistics.split_known_mean()[0].path_gain
        has_new_beams = False
        if not assumptions.has_memory:
            conditions = BeamConditions.in_block(assumptions, self._pilot_channel, hardware, block)
            has_new_beams = conditions != self._beams.conditions
            if has_new_beams:
                self._beams = Beams(assumptions, conditions)
        if has_new_beams or not np.array_equal(variances, self._weights.variances):
            self._weights = WienerWeights(
                self._schedule, self._state.time_filter, self._beams.modes, variances
            )

    def _filter_beams(self, block: int, window: Complex) -> Complex:
        """Returns each beam's prediction `[target, subcarrier, device, beam, device_antenna]`.

        `window` is `[depth, column, mode, rf_chain, device, device_antenna]`.
        """
        # The sum over the depth leaves [target, column, mode, rf_chain, device, device_antenna].
        by_column = sum(map(np.multiply, self._weights.taps, window))
        by_setting = np.roll(by_column, self._schedule.first_column_setting(block), 1)
        filtered = self._beams.modes.to_subcarriers(np.moveaxis(by_setting, 2, 0))
        S, targets, *_, K, N = filtered.shape
        return filtered.reshape(S, targets, -1, K, N).transpose(1, 0, 3, 2, 4)

    def _cancel_interference(
        self, block: int, window: Complex, interferers: Complex
    ) -> tuple[Complex, Complex]:
        """Returns `_filter_beams` of the window without its interference, and of the test error.

        The latter is what the cancellation leaves in its test signal.
        """
        state = self._state
        modes = self._beams.modes
        if state.canceller is None or state.canceller.weights is not self._weights:
            state.canceller = InterferenceCanceller(self._weights, modes, interferers.shape[-1])
        filtered, test_error = (
            self._filter_beams(block, np.moveaxis(modes.to_modes(np.moveaxis(each, 2, 0)), 0, 2))
            for each in state.canceller.cancel(window, interferers)
        )
        return filtered, test_error

    def _build_combiner(self, target: int, statistics: Statistics) -> BeamCombiner:
        return BeamCombiner(self._weights, self._beams, target, statistics)

    def _sweep_result(self, block: int, hardware: Hardware) -> _SweepResult:
        """Filters the window of this block, unless it was the last one to be filtered."""
        if self._last_result and self._last_result.block == block:
            return self._last_result
        statistics = self._pilot_channel.statistics(block)
        self._update_filter(block, hardware, statistics)
        window, interferers = collect_window(
            self._sounder, self._schedule, self._beams, block, self._state.observations
        )
        combiner = self._build_combiner(DATA_TARGET, statistics)
        with MacCounter() as cancellation:
            if interferers is None:
                filtered = self._filter_beams(block, window)
                estimate = combiner.estimate(filtered[DATA_TARGET])
            else:
                filtered, test_error = self._cancel_interference(block, window, interferers)
                without_mean = self._build_combiner(DATA_TARGET, statistics.split_known_mean()[0])
                error_sample = without_mean.estimate(test_error[DATA_TARGET]).H
                assert self._state.canceller
                estimate = combiner.estimate(filtered[DATA_TARGET])
                estimate = self._state.canceller.add_error(estimate, error_sample)
        macs = cancellation.total + self._count_sweep_macs(combiner, interferers is not None)
        self._last_result = _SweepResult(block, estimate, filtered[REFINING_TARGET], macs)
        return self._last_result

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        result = self._sweep_result(block, hardware)
        self.estimate_macs = result.macs
        return result.estimate

    def _count_sweep_macs(self, combiner: BeamCombiner, is_cancelling: bool) -> float:
        """Returns the multiply-adds of a block's estimate, besides those of the canceller itself.

        With a canceller, the whole window is transformed anew, and its test signal is filtered too.
        """
        count = self._arithmetic
        schedule = self._schedule
        observations = len(schedule.dwell_rounds)
        modes = len(self._beams.modes.variances)
        targets = 2 if schedule.refining_rounds else 1
        receiving = count.despreading(schedule.dwell_rounds.sum()) + count.whitening(observations)
        transforms = schedule.window.size if is_cancelling else observations
        transforms += targets * schedule.window.shape[1]
        filtering = count.frequency_transforms(transforms, modes)
        filtering += targets * count.time_filter(schedule.window.size, modes)
        filtering += count.spatial_filter(combiner.has_common_filter)
        return receiving + (2 if is_cancelling else 1) * filtering

    def _count_refining_macs(self, combiner: BeamCombiner) -> float:
        """Returns the multiply-adds of `estimate_effective_channel`."""
        count = self._arithmetic
        hardware = self._schedule.assumptions.context.hardware
        receiving = count.despreading(self.refining_rounds) + count.whitening(1)
        predicting = count.spatial_filter(combiner.has_common_filter, hardware.chains)
        predicting += count.matrix_on_channels(hardware.chains, hardware.antennas)
        return (
            receiving + predicting + count.frequency_transforms(2, len(self._beams.modes.variances))
        )

    def _estimate_model_error(
        self, innovation: Complex, error_scale: Real, column_weights: Real
    ) -> float:
        """Returns the `model_error` of `WienerWeights.kalman_update` that the innovation shows.

        The beam sweep may have been worse than the filter expects, for example because of defective
        components that the controller does not know of. The innovation is then too strong. One step
        of Fisher's scoring from zero estimates the error, as the score over the Fisher information.
        Only the part of the score that is statistically significant counts.

        Args:
            innovation: `[mode, rf_chain, device, device_antenna]`.
            error_scale: See `WienerWeights.kalman_update`.
            column_weights: See `WienerWeights.kalman_update`.
        """
        expected = self._weights.kalman_update(error_scale, column_weights).innovation_variance
        measured = (np.abs(innovation) ** 2).mean(1)
        # This is the derivative of log(innovation variance) with respect to the model error.
        sensitivity = error_scale * self._weights.mode_powers / expected
        score = (sensitivity * (measured / expected - 1)).sum()
        information = energy(sensitivity)
        standard_error = np.sqrt(information / innovation.shape[1])
        significant_score = max(score - _SIGNIFICANCE_THRESHOLD * standard_error, 0)
        return significant_score / (information or 1.0)

    def _estimate_correction(
        self, innovation: Complex, error_scale: Real, column_weights: Real
    ) -> Estimate:
        """Returns the correction to the predicted effective channel, and the error that remains.

        Args:
            innovation: `[subcarrier, device, rf_chain, device_antenna]`, scaled so that the noise
                in one slot has the variance 1.
            error_scale: See `WienerWeights.kalman_update`.
            column_weights: See `WienerWeights.kalman_update`.
        """
        modes = self._beams.modes
        by_mode = modes.to_modes(innovation.swapaxes(1, 2))
        model_error = self._estimate_model_error(by_mode, error_scale, column_weights)
        update = self._weights.kalman_update(error_scale, column_weights, model_error)
        correction = modes.to_subcarriers(update.kalman_gain[:, None] * by_mode).swapaxes(1, 2)
        error_before = error_scale[:, 0] * self._weights.beam_sweep_error
        error_after = error_before + modes.subcarrier_variances(update.error_change)
        return Estimate(correction, error_after.clip(min=0))

    def _excess_ageing(self, block: int, F: Complex, W: Complex) -> Real:
        """Returns the error variance `[device]` that spatial correlation adds to channel ageing.

        During the data slots the channel varies about its mean, and no pilot can remove that error.
        It grows with the channel's power along F and W. The result is its excess over the error
        that uncorrelated fading would have.
        """
        prior = self._pilot_channel.statistics(block).split_known_mean()[0]
        if prior.is_white:
            return np.zeros(len(prior.variance))
        power = prior.total_power(F, W)
        variance_along_design = equivalent_white_variance(F, W, power, prior.path_gain).mean(0)
        varying_share = 1 - self._state.time_filter.target_covariance[DATA_TARGET, DATA_TARGET]
        return (variance_along_design - prior.path_gain).clip(min=0) * max(varying_share, 0)

    def estimate_effective_channel(
        self,
        block: int,
        hardware: Hardware,
        config: Configuration,
        response: Response,
        interference: KnownInterference,
    ) -> EffectiveCsi:
        """Predicts the effective channel from the beam sweep, and corrects it by refining rounds.

        The coordinates of the result are the RF chains' outputs after noise whitening. The baseband
        matrices are left out, since they differ from subcarrier to subcarrier, and would thus spoil
        the correlation across frequency.
        """
        _, estimate, refining_beams, _ = self._sweep_result(block, hardware)
        schedule = self._schedule

        # Receive the refining rounds. The designed beams are [subcarrier or 1, 1, rf_chain, M].
        without_baseband = replace(config, baseband=np.eye(hardware.chains)[None])
        network = hardware.combiner.respond(without_baseband)
        noise = interference.add_to(network.believed).total_noise(hardware.noise_variance)
        whitener = inverse_sqrt(noise)
        designed_beams = (whitener @ network.believed.transfer)[:, None]
        Z, distortion = self._sounder.sound(
            block,
            schedule.refining_interval[0],
            [network.actual],
            np.array([schedule.refining_rounds]),
            "chain noise on the round",
        )
        # The ADCs' distortion raises the whitened noise by this factor.
        noise_factor = 1 + float((np.abs(whitener) ** 2 @ distortion).mean())

        # Scale the errors of uncorrelated fading to the error that this design meets. The excess
        # ageing is set aside, because the refining rounds cannot reduce it.
        design = response.believed.transfer, config.precoders
        ageing = self._excess_ageing(block, *design)
        design_error = estimate.effective_error_variance(*design).mean(0) - ageing
        white_error = self._weights.beam_sweep_error.mean(0)
        ratio = np.divide(
            design_error, white_error, np.ones(len(white_error)), where=white_error > 0
        )
        beam_gain = energy(designed_beams) / (len(designed_beams) * hardware.chains)
        error_scale = beam_gain * ratio

        # Find how much the designed beams overlap with those of each column of the window.
        overlaps = (np.abs(self._beams.vectors @ herm(designed_beams)) ** 2).sum((0, 2, 3))
        column_weights = np.roll(overlaps, -schedule.first_column_setting(block))

        # Correct the prediction for the data slots by what the refining rounds show beyond theirs.
        combiner = self._build_combiner(REFINING_TARGET, self._pilot_channel.statistics(block))
        self.refining_macs = self._count_refining_macs(combiner)
        predicted = combiner.predict_behind(designed_beams[:, 0], refining_beams)
        innovation = whitener[:, None] @ Z[:, :, 0] - predicted
        correction = self._estimate_correction(
            innovation / noise_factor**0.5, error_scale[:, None] / noise_factor, column_weights
        )
        effective = Estimate(
            designed_beams @ estimate.H + correction.H * noise_factor**0.5,
            correction.error_variance * noise_factor + beam_gain * ageing,
        )

        # Relate the whitened coordinates to the hardware, whose outputs are F y / 2.
        has_baseband_matrix = hardware.combiner.chains.baseband is Baseband.MATRIX
        to_baseband = whitener / 2 if has_baseband_matrix else None
        at_chains = FrontEnd(noise @ whitener, noise)
        F = 2 * config.baseband @ at_chains.transfer
        return EffectiveCsi(effective, np.ones(len(Z)), EffectiveBasis(F, at_chains, to_baseband))
