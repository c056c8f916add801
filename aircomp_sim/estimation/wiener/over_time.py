"""The Wiener filter over time, which predicts a beam's fading from its earlier observations.

The fading has the variance 1 and the Jakes spectrum, so its autocorrelation is J₀(2π f_D τ). The
filter estimates one or two *targets*. The first is the mean of the fading over the data slots that
will use the design. The second is its mean over the refining rounds, if there are any.

With [oscillators], "the fading" includes the rotation by their phases; see `phase_noise`.

`schedule` explains observations, and the columns in which they are arranged.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebpts1

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.estimation.pilot_leakage import leakage_variance
from aircomp_sim.estimation.wiener import phase_noise
from aircomp_sim.estimation.wiener.schedule import FilterAssumptions, Schedule

DATA_TARGET = 0
"""The index of the mean over the data slots, on an axis of targets."""

REFINING_TARGET = -1
"""The index of the mean over the refining rounds. Without those, it selects the data target."""

# The assumed spectrum is smeared by this share of the maximum Doppler shift to either side, since a
# predictor that relies on a sharp edge of the spectrum is not robust.
_SPECTRUM_SMEARING = 0.02
# The limits of the diagonal loading, as shares of the fading's power. The lower one covers rounding
# errors in a static channel, and the upper one the interpolation errors in a moving channel.
_LOADING_LIMITS = 1e-13, 1e-6
_LOADING_PER_PERIOD = 1e-4  # Between those limits, the loading per Doppler period in a block.
_MAX_QUADRATURE_NODES = 256


class Accuracy(NamedTuple):
    """The second moments of the filter's estimates, at each of several SNRs.

    Attributes:
        explained: `[snr, column, target, target]`, the covariance of the estimates. By the
            orthogonality principle, the error's covariance is that of the targets minus this one.
        common: `[snr, target]`, the part of the estimates' mean variance that all columns would
            have in common if they observed the same fading. The rest is noise, and what differs
            because the columns are observed at different times.
        phase_error: `[snr, target]`, the part of the error variance that comes from a wrong
            oscillator phase in all columns alike. Unlike other errors, it has the full array gain.
    """

    explained: Real
    common: Real
    phase_error: Real


def _fading_basis(assumptions: FilterAssumptions, intervals: Integers, periods: float) -> Real:
    """Returns vectors whose inner products are the covariances of the fading's means in intervals.

    The fading is modelled as a sum of sinusoids with independent coefficients, and a vector holds
    each sinusoid's mean over an interval. The frequencies are Gauss-Chebyshev quadrature nodes,
    which reproduce the autocorrelation J₀ with few terms.

    Args:
        assumptions: Gives the Doppler shift.
        intervals: `[..., 2]`, the slots at which the intervals start and end.
        periods: The longest lag at which the autocorrelation must be right, in Doppler periods.

    Returns:
        `[..., sinusoid]`, with a cosine and a sine for each frequency.
    """
    middles = intervals.mean(-1, keepdims=True)
    lengths = np.diff(intervals)
    if not assumptions.context.channel.motion_hz:
        # The channel is constant within a block, so an interval counts as its block's first slot.
        middles = middles - middles % assumptions.context.slots_per_block
        lengths = 0 * lengths
    count = min(int(np.pi * periods / 2) + 5, _MAX_QUADRATURE_NODES)
    positive_nodes = chebpts1(2 * count)[count:]
    smeared_nodes = np.add.outer(positive_nodes, (_SPECTRUM_SMEARING, -_SPECTRUM_SMEARING)).ravel()
    frequencies = assumptions.normalised_doppler * smeared_nodes
    means = np.exp(2j * np.pi * middles * frequencies) * np.sinc(lengths * frequencies)
    return means.view(float) / np.sqrt(len(frequencies))


class TimeFilter:
    """The Wiener filter from the observations in each column of the window to the targets.

    With the coefficients g of the `_fading_basis`, a column's observations are A g + noise, and a
    target is bᵀ g. Each observation is scaled by the root of its number of rounds, so that all have
    the noise variance 1 / snr of a single round. With the singular value decomposition A = U S Vᵀ,
    the solution of the Wiener-Hopf equations is

        w = (A Aᵀ + I / snr)⁻¹ A b = U · snr S / (snr S² + 1) · Vᵀ b

    One decomposition thus serves all SNRs.

    Attributes:
        target_covariance: `[target, target]`, the covariance of the targets themselves.
        observation_root: A `[column, depth, component]`, up to a rotation of its components.
    """

    def __init__(self, schedule: Schedule) -> None:
        assumptions = schedule.assumptions
        doppler = assumptions.normalised_doppler
        columns = schedule.window.T
        observation_intervals = schedule.observation_intervals(columns)
        data_intervals = schedule.data_intervals
        periods = doppler * (data_intervals.max() - observation_intervals.min())

        data_lengths = np.diff(data_intervals)[:, 0]
        data_basis = _fading_basis(assumptions, data_intervals, periods)
        targets = [data_lengths @ data_basis / data_lengths.sum()]
        if schedule.refining_rounds:
            targets.append(_fading_basis(assumptions, schedule.refining_interval, periods))
        observed = _fading_basis(assumptions, observation_intervals, periods)
        dwell_rounds = schedule.dwell_rounds[columns % len(schedule.dwell_rounds), None]

        # A and the targets `[target, component]` if the oscillators were perfect, or None.
        self._without_phase_noise: tuple[Real, Real] | None = None
        if assumptions.phases:
            self._without_phase_noise = observed * np.sqrt(dwell_rounds), np.array(targets)
            interval_sets = [*observation_intervals.reshape(-1, 1, 2), data_intervals]
            interval_sets += [schedule.refining_interval[None]] * (len(targets) - 1)
            basis = phase_noise.basis_with_phase_noise(
                assumptions.phases,
                np.vstack([*observed, *targets]),
                interval_sets,
                assumptions.context.slots_per_block,
            )
            observed = basis[: columns.size].reshape(*columns.shape, -1)
            targets = list(basis[columns.size :])

        self.target_covariance = np.inner(targets, targets)
        A = observed * np.sqrt(dwell_rounds)
        self._U, self._singular_values, self._Vt = np.linalg.svd(A, full_matrices=False)
        self.observation_root = self._U * self._singular_values[:, None]
        self._projected_targets = self._Vt @ np.transpose(targets)
        loading = _LOADING_PER_PERIOD * doppler * assumptions.context.slots_per_block
        self._diagonal_loading = np.clip(loading, *_LOADING_LIMITS)

    def _rotated_weights(self, snr: Real) -> Real:
        """Returns Uᵀ w `[snr, column, singular_value, target]`, with 1 / snr raised by loading."""
        snr = (snr / (1 + self._diagonal_loading * snr))[:, None, None]
        S = self._singular_values
        return (snr * S / (snr * S**2 + 1))[..., None] * self._projected_targets

    def weights(self, snr: Real) -> Real:
        """Returns the weights w `[depth, target, column, snr]`, for SNRs of a single round."""
        return (self._U @ self._rotated_weights(snr)).transpose(2, 3, 1, 0)

    def accuracy(self, snr: Real) -> Accuracy:
        """Returns the second moments of the estimates that the `weights` for these SNRs give."""
        # Without the noise, an estimate is responseᵀ Vᵀ g.
        response = self._rotated_weights(snr) * self._singular_values[..., None]
        mean_response = np.tensordot(response, self._Vt, ((1, 2), (0, 1))) / len(self._U)
        explained = response.swapaxes(-1, -2) @ self._projected_targets
        common = (mean_response**2).sum(-1)
        return Accuracy(explained, common, self._phase_error(snr, explained, common))

    def _phase_error(self, snr: Real, explained: Real, common: Real) -> Real:
        """Returns `Accuracy.phase_error`, given the other two attributes.

        The columns' mean estimate has a squared correlation coefficient with its target. The result
        is the amount by which that would rise if the oscillators were perfect.
        """
        if self._without_phase_noise is None:
            return np.zeros(common.shape)
        A, targets = self._without_phase_noise
        estimates = np.einsum("dtcs,cdi->sti", self.weights(snr), A, optimize=True) / len(A)
        perfect = np.vecdot(estimates, targets) ** 2 / (np.vecdot(estimates, estimates) + 1e-300)
        actual = explained.mean(1).diagonal(0, 1, 2) ** 2 / (common + 1e-300)
        return (perfect - actual).clip(min=0)


def pilot_leakage(assumptions: FilterAssumptions, variances: Real) -> Real:
    """Returns the `leakage_variance` `[device]` for the assumed motion and the oscillators.

    `variances` `[device]` are those of each channel entry.
    """
    is_moving = assumptions.context.channel.motion_hz > 0
    if not (is_moving or assumptions.phases):
        return np.zeros(len(variances))
    pilots = assumptions.pilots
    doppler = assumptions.normalised_doppler if is_moving else 0.0
    autocorrelation = scipy.special.j0(2 * np.pi * doppler * np.arange(pilots.length))
    if assumptions.phases:
        autocorrelation *= assumptions.phase_correlation_in_round
    return leakage_variance(pilots, autocorrelation, variances)
