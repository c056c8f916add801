"""The Wiener filter's weights at the devices' SNRs, and the errors that it expects with them.

The errors in this module hold for fading that is uncorrelated across the antennas. They also give
an approximate MSE of the link, by which the filter chooses its schedule.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.estimation.wiener.over_band import FrequencyModes
from aircomp_sim.estimation.wiener.over_time import (
    DATA_TARGET,
    REFINING_TARGET,
    TimeFilter,
    pilot_leakage,
)
from aircomp_sim.estimation.wiener.schedule import Schedule

# The share of its power budget that a device is taken to use for data. It is fitted to whole runs.
_USED_POWER_SHARE = 0.5


class KalmanUpdate(NamedTuple):
    """How the refining rounds correct the prediction of the effective channel.

    The innovation is what those rounds measure minus what the beam sweep predicted for them. All
    arrays have the axes `[mode, device, device_antenna]`.

    Attributes:
        innovation_variance: The variance of the innovation.
        kalman_gain: The factor with which the innovation is added to the prediction for the data.
        error_change: The error variance after the update, minus the `beam_sweep_error` scaled to
            the effective channel. It is usually negative.
    """

    innovation_variance: Real
    kalman_gain: Real
    error_change: Real


class WienerWeights:
    """The time filter, evaluated at the SNR of each frequency mode of each device antenna.

    The leakage from other pilots changes as slowly as the channel does. The filter cannot average
    it out, and so treats it as a part of the signal.

    Attributes:
        schedule: The schedule that the time filter was made for.
        time_filter: The filter over time.
        variances: `[device]`, the variance β_k of each entry of the channel's random part.
        leakage: `[device]`, the variance that the leakage from other pilots adds to each entry.
        mode_powers: `[mode, device, device_antenna]`, the variance of each mode including the
            leakage, behind beams with the power gain 1.
    """

    def __init__(
        self, schedule: Schedule, time_filter: TimeFilter, modes: FrequencyModes, variances: Real
    ) -> None:
        self.schedule = schedule
        self.time_filter = time_filter
        self._modes = modes
        self.variances = variances
        self.leakage = pilot_leakage(schedule.assumptions, variances)
        self.mode_powers = modes.variances * (variances + self.leakage)[:, None]
        snr = self.mode_powers * (modes.beam_gain * schedule.assumptions.pilots.energy[:, None])
        # Many antennas have the same SNRs, so the filter is evaluated only at the distinct ones.
        self._distinct_snrs, self._snr_index = np.unique(snr, return_inverse=True)
        self._accuracy = time_filter.accuracy(self._distinct_snrs)

    @cached_property
    def taps(self) -> Real:
        """The observations' weights `[depth, target, column, mode, 1, device, device_antenna]`."""
        return self.time_filter.weights(self._distinct_snrs)[..., self._snr_index[:, None]]

    @cached_property
    def variance_shares(self) -> Real:
        """The explained and the common variance of `Accuracy`, summed over the frequency modes.

        The axes are `[2, target, subcarrier, device]`. Both variances are shares of the signal's
        variance, and the explained one is averaged over the columns.
        """
        explained = self._accuracy.explained.mean(1).diagonal(0, 1, 2).T
        common = self._accuracy.common.T
        by_mode = np.array((explained, common))[..., self._snr_index] * self._modes.variances
        return np.array([list(map(self._modes.subcarrier_variances, each)) for each in by_mode])

    @cached_property
    def phase_error_share(self) -> Real:
        """`Accuracy.phase_error` `[target, subcarrier, device]`, summed over the modes."""
        by_mode = self._accuracy.phase_error.T[..., self._snr_index] * self._modes.variances
        return np.array(list(map(self._modes.subcarrier_variances, by_mode)))

    @cached_property
    def beam_sweep_error(self) -> Real:
        """The error variance `[subcarrier, device]` of a channel entry in the data slots.

        It holds before any refining rounds, and is β_k (1 − explained share) + leakage.
        """
        explained = self.variance_shares[0, DATA_TARGET].clip(max=1)
        return (self.variances + self.leakage) * (1 - explained) + self.leakage * explained

    def kalman_update(
        self, error_scale: Real, column_weights: Real, model_error: float = 0.0
    ) -> KalmanUpdate:
        """Returns the update from the refining rounds, for each frequency mode.

        Let P be the covariance of the prediction's errors for the data target d and the refining
        target r. The innovation has the variance P_rr + noise, and the Kalman gain is P_dr divided
        by that variance.

        Args:
            error_scale: `[device, 1]`, the error variance of an entry of the effective channel over
                that of an entry of H_k. The effective channel's noise has the variance 1 in a slot.
            column_weights: `[column]`, how much power F takes from the beams of each column. F
                favours the beams that were observed last, whose errors are the smallest.
            model_error: A further error that is the same in both targets, as a share of the
                channel's variance.
        """
        schedule = self.schedule
        powers = error_scale * self.mode_powers
        explained = self._accuracy.explained
        # The tiny terms prevent divisions by zero, with zero weights or without refining rounds.
        explained_along_F = np.average(explained, 1, column_weights + 1e-300)
        refining_energy = schedule.assumptions.pilots.energy[:, None] * schedule.refining_rounds
        noise = 1 / (refining_energy + 1e-300)

        P = (self.time_filter.target_covariance - explained_along_F)[self._snr_index]
        refining_error = P[..., REFINING_TARGET, REFINING_TARGET].clip(min=0)
        cross_error = P[..., DATA_TARGET, REFINING_TARGET]
        innovation_variance = powers * (refining_error + model_error) + noise
        kalman_gain = powers * (cross_error + model_error) / innovation_variance

        # `beam_sweep_error` weights all columns equally, but F favours the accurate ones.
        advantage = explained_along_F - explained.mean(1)
        data_advantage = advantage[self._snr_index, DATA_TARGET, DATA_TARGET]
        prior_change = powers * (model_error - data_advantage)
        error_change = prior_change - kalman_gain**2 * innovation_variance
        return KalmanUpdate(innovation_variance, kalman_gain, error_change)

    def approximate_mse(self) -> float:
        """Returns a heuristic for the link's MSE, up to a factor, by which schedules are compared.

            MSE ∝ (1 + K · snr · residual) / ((array gain − 1) · explained + 1 − residual)

        F has an array gain only for the share of the channel that the beam sweep has `explained`.
        The `residual` share is the error that the refining rounds leave, and it adds to the noise.
        An oscillator's phase error passes through F with the array gain, so it counts for more.
        All devices are taken to arrive with the median SNR.
        """
        context = self.schedule.assumptions.context
        is_active = self.variances > 0
        if not is_active.any():
            return 0.0
        K, _, N = context.link_parameters.shape
        beam_gain = self._modes.beam_gain

        def relative_error(error: Real) -> float:
            return (error.mean(0)[is_active] / self.variances[is_active]).clip(max=1).mean()

        # This is the largest eigenvalue of H Hᴴ / (K N), by the Marchenko-Pastur law.
        array_gain = (1 + np.sqrt(context.hardware.antennas / (K * N))) ** 2
        error = relative_error(self.beam_sweep_error)
        explained = 1 - error
        phase_error = relative_error(self.phase_error_share[DATA_TARGET] * self.variances)
        error_scale = 1 + (N * array_gain - 1) * phase_error / (error or 1.0)
        # F is not known yet, so it is taken to use each column as far as that can be predicted at
        # the highest SNR.
        column_weights = self._accuracy.explained[-1, :, DATA_TARGET, DATA_TARGET].clip(min=0)
        update = self.kalman_update(np.full(1, beam_gain * error_scale), column_weights)
        error_change = self._modes.subcarrier_variances(update.error_change) / beam_gain
        residual = relative_error(error_scale * self.beam_sweep_error + error_change)

        median_power = np.median((context.budgets * self.variances)[is_active])
        snr = median_power * beam_gain / 4 * _USED_POWER_SHARE
        useful_gain = (array_gain - 1) * explained + 1 - residual + 1e-12
        return float((1 + K * snr * residual) / useful_gain)
