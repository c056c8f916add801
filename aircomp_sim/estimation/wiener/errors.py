"""The errors that the filter expects of white fading, and the schedule that makes them least."""

from functools import cached_property

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.estimation.wiener.over_band import BandModes
from aircomp_sim.estimation.wiener.over_time import TimeFilter, leakage
from aircomp_sim.estimation.wiener.schedule import Schedule

DATA = 0
THROUGH = -1
"""The targets of a `TimeFilter`."""

_USED = 0.5  # the share of its budget that a device is taken to use, as fitted to whole runs


class Tuning:
    """The filter for devices whose entries have these variances [device].

    What leaks from the others' pilots changes as slowly as the channel, and so passes as it does.

    Attributes:
        leak: [device], the variance of that.
        powers: [mode, device, antenna], that of each mode with the leak, behind beams of gain 1.
    """

    def __init__(
        self, schedule: Schedule, over_time: TimeFilter, modes: BandModes, variances: Real
    ) -> None:
        self.schedule = schedule
        self._over_time = over_time
        self._modes = modes
        self.variances = variances
        self.leak = leakage(schedule.terms, variances)
        self.powers = modes.variances * (variances + self.leak)[:, None]
        snr = self.powers * (modes.gain * schedule.terms.pilots.energy[:, None])
        self._snr, self._index = np.unique(snr, return_inverse=True)
        self._accuracy = over_time.accuracy(self._snr)

    @cached_property
    def weights(self) -> Real:
        """[look, target, beam, mode, 1, device, antenna]."""
        return self._over_time.weights(self._snr)[..., self._index[:, None]]

    @cached_property
    def shares(self) -> Real:
        """[2, target, subcarrier, device], the `Accuracy` on each subcarrier."""
        parts = self._accuracy.explained.mean(1).diagonal(0, 1, 2).T, self._accuracy.shared.T
        weighted = np.array(parts)[..., self._index] * self._modes.variances
        return np.array([list(map(self._modes.spread, each)) for each in weighted])

    @cached_property
    def scan_error(self) -> Real:
        """[subcarrier, device], of each entry in the slots of the data."""
        explained = self.shares[0, DATA].clip(max=1)
        return (self.variances + self.leak) * (1 - explained) + self.leak * explained

    def refinement(
        self, scale: Real, leaning: Real, surplus: float = 0.0
    ) -> tuple[Real, Real, Real]:
        """Works out the update from the rounds through F, for each mode [mode, device, antenna].

        Args:
            scale: [device, 1], the variance of an error behind F over that of an entry's.
            leaning: [beam], how much F takes from each; it prefers those that are fresh.
            surplus: A further error that lasts, as a share of the channel's variance.

        Returns:
            The variance of what the rounds show beyond the prediction, the weight on that, and
            how the error's variance differs from `scale` times the `scan_error`.
        """
        schedule = self.schedule
        powers = scale * self.powers
        explained = self._accuracy.explained
        matched = np.average(explained, 1, leaning + 1e-300)
        errors = (self._over_time.covariance - matched)[self._index]
        noise = 1 / (schedule.terms.pilots.energy[:, None] * schedule.refining + 1e-300)
        surprise = powers * (errors[..., THROUGH, THROUGH].clip(min=0) + surplus) + noise
        weight = powers * (errors[..., DATA, THROUGH] + surplus) / surprise
        fresher = (matched - explained.mean(1))[self._index, DATA, DATA]
        return surprise, weight, powers * (surplus - fresher) - weight**2 * surprise

    def rough_mse(self) -> float:
        """Returns the link's MSE, up to a factor.

        F has an array gain only for the part of the channel that the scan explains, and the error
        behind F adds to the noise. All devices are taken to arrive as strongly as a typical one.
        """
        context = self.schedule.terms.context
        live = self.variances > 0
        if not live.any():
            return 0.0
        K, _, N = context.link_parameters.shape
        error = self.scan_error
        explained = 1 - (error.mean(0)[live] / self.variances[live]).clip(max=1).mean()
        gain = self._modes.gain
        leaning = self._accuracy.explained[-1, :, DATA, DATA].clip(min=0)
        error = error + self._modes.spread(self.refinement(np.full(1, gain), leaning)[2]) / gain
        missed = (error.mean(0)[live] / self.variances[live]).clip(max=1).mean()
        array_gain = (1 + np.sqrt(context.hardware.antennas / (K * N))) ** 2
        snr = np.median((context.budgets * self.variances)[live]) * gain / 4 * _USED
        return float((1 + K * snr * missed) / ((array_gain - 1) * explained + 1 - missed + 1e-12))
