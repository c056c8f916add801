"""Runs the Wiener filter for one receiver: it turns observations into channel estimates.

The package's docstring lists the steps. `WienerSession.estimate` carries out those up to the
channel estimate, and `WienerSession.estimate_effective_channel` the update from refining rounds.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, energy, herm, inverse_sqrt, squared_norms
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
        # The block that was estimated last, and its estimate of each target.
        self._cached_estimates: tuple[int, list[Estimate]] | None = None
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

    def _combine_beams(self, filtered: Complex, target: int, statistics: Statistics) -> Estimate:
        """Estimates the channel to each antenna from the beams' predictions of one target.

        The predictions are modelled as one beam sweep in white noise,

            filtered = √common · (Φ G + noise)

        The channel G has the same statistics as the target H, and the correlation ρ = explained /
        √common with it. Here explained and common are the `WienerWeights.variance_shares`. So Ĥ is
        ρ times the linear MMSE estimate of G, and its error variance is ρ² times that of the latter
        plus (1 − ρ²) β_k. This is exact for spatially uncorrelated fading, for static fading, and
        for a beam sweep with a single setting. The part of the error that an oscillator's phase
        causes is a multiple of the channel itself, which `Estimate.error_power` takes into account.

        Args:
            filtered: The predictions `[subcarrier, device, beam, device_antenna]`.
            target: The index of the target.
            statistics: The channel's statistics in this block.
        """
        weights = self._weights
        modes = self._beams.modes
        prior, known_mean = statistics.split_known_mean()
        explained, common = weights.variance_shares[:, target]
        common = np.maximum(common, 1e-100)

        # What the beams do not have in common acts as noise, and so does the pilot leakage. Pilots
        # of the equivalent energy would leave that much noise in each entry of G.
        noise_share = np.maximum(explained / common - 1, 1e-30)
        noise = (weights.variances + weights.leakage) * noise_share + weights.leakage
        noise = np.where(noise > 0, noise, 1.0)
        equivalent_energy = 1 / (noise * modes.beam_gain * modes.relative_gains[:, None])
        normalised = filtered / np.sqrt(common)[..., None, None]
        G = Estimate.stack_subcarriers(
            [
                self._beams.spatial_at(s).lmmse(Z, equivalent_energy[s], prior)
                for s, Z in enumerate(normalised)
            ]
        )

        correlation = explained / np.sqrt(common)
        unobserved_share = (1 - correlation**2).clip(min=0)
        H = correlation[..., None, None] * G.H
        if known_mean is not None:
            H = H + known_mean
        error_variance = correlation**2 * G.error_variance + unobserved_share * weights.variances

        phase_share = np.minimum(weights.phase_error_share[target], unobserved_share)

        def error_power(F: Complex, W: Complex) -> Real:
            if G.error_power is None:
                error = G.error_variance * squared_norms(F)[:, None] * squared_norms(W)
            else:
                error = G.error_power(F, W)
            power = correlation**2 * error
            power += (unobserved_share - phase_share) * prior.total_power(F, W)
            return power + phase_share * (error + squared_norms(F[:, None] @ G.H @ W))

        is_white = prior.is_white and not phase_share.any()
        return Estimate(H, error_variance, None if is_white else error_power)

    def _filter_window(self, block: int, window: Complex, statistics: Statistics) -> list[Estimate]:
        """Returns the estimate of H for each target, from observations without interference."""
        by_target = enumerate(self._filter_beams(block, window))
        return [self._combine_beams(filtered, target, statistics) for target, filtered in by_target]

    def _filter_after_cancelling(
        self, block: int, window: Complex, interferers: Complex, statistics: Statistics
    ) -> list[Estimate]:
        """Returns the result of `_filter_window`, for observations that hold interference.

        What the cancellation leaves in its test signal passes through the same filter, and gives
        the further error of the estimate for the data.
        """
        state = self._state
        modes = self._beams.modes
        if state.canceller is None or state.canceller.weights is not self._weights:
            state.canceller = InterferenceCanceller(self._weights, modes, interferers.shape[-1])
        cleaned, test_error = (
            np.moveaxis(modes.to_modes(np.moveaxis(each, 2, 0)), 0, 2)
            for each in state.canceller.cancel(window, interferers)
        )
        estimates = self._filter_window(block, cleaned, statistics)
        filtered_error = self._filter_beams(block, test_error)[DATA_TARGET]
        prior = statistics.split_known_mean()[0]
        error_sample = self._combine_beams(filtered_error, DATA_TARGET, prior).H
        estimates[DATA_TARGET] = state.canceller.add_error(estimates[DATA_TARGET], error_sample)
        return estimates

    def _estimate_targets(self, block: int, hardware: Hardware) -> list[Estimate]:
        """Returns the beam sweep's estimate of H for each target."""
        if self._cached_estimates is None or self._cached_estimates[0] != block:
            statistics = self._pilot_channel.statistics(block)
            self._update_filter(block, hardware, statistics)
            window, interferers = collect_window(
                self._sounder, self._schedule, self._beams, block, self._state.observations
            )
            if interferers is None:
                estimates = self._filter_window(block, window, statistics)
            else:
                estimates = self._filter_after_cancelling(block, window, interferers, statistics)
            self._cached_estimates = block, estimates
        return self._cached_estimates[1]

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        return self._estimate_targets(block, hardware)[DATA_TARGET]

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
        estimates = self._estimate_targets(block, hardware)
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
        design_error = estimates[DATA_TARGET].effective_error_variance(*design).mean(0) - ageing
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
        innovation = whitener[:, None] @ Z[:, :, 0] - designed_beams @ estimates[REFINING_TARGET].H
        correction = self._estimate_correction(
            innovation / noise_factor**0.5, error_scale[:, None] / noise_factor, column_weights
        )
        effective = Estimate(
            designed_beams @ estimates[DATA_TARGET].H + correction.H * noise_factor**0.5,
            correction.error_variance * noise_factor + beam_gain * ageing,
        )

        # Relate the whitened coordinates to the hardware, whose outputs are F y / 2.
        has_baseband_matrix = hardware.combiner.chains.baseband is Baseband.MATRIX
        to_baseband = whitener / 2 if has_baseband_matrix else None
        at_chains = FrontEnd(noise @ whitener, noise)
        F = 2 * config.baseband @ at_chains.transfer
        return EffectiveCsi(effective, np.ones(len(Z)), EffectiveBasis(F, at_chains, to_baseband))
