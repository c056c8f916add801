"""The phase that remains when each device tracks a reference signal with a Kalman filter.

In every n-th slot, a device measures its oscillator's phase with the error u. From its last
`MEASUREMENTS` measurements it estimates its phase and its frequency, and corrects both. The filter
knows the linewidth, the variance of u and that of the CFO, so no other estimator from those
measurements has a smaller mean square error. The finite memory lets any slot be computed without
the whole past.

Let measurement m be the latest, and let x in [0, 1) be the fraction of the interval that has passed
since. The slow phase after the correction is then

    phase error_m + x · slope_m + bridge(x).

The first two terms are linear in the CFO, the errors u, and the Wiener process's increments from
one measurement to the next. The bridge is that process's deviation from a straight line in between.
"""

from functools import cached_property

import numpy as np
import scipy

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.hardware.oscillators.base import OscillatorNoise, PhaseProcess
from aircomp_sim.hardware.oscillators.random_access import (
    PAGE,
    WienerProcess,
    build_white_noise,
    read_pages,
)

MEASUREMENTS = 64
"""The number of measurements that the filter remembers."""


def _filter_weights(
    increment_variance: float, measurement_variance: float, cfo_variance: float
) -> Real:
    """Returns the filter's weights `[2, difference]` on the differences of its measurements.

    Each difference is the CFO plus an increment, plus one measurement error minus the one before.
    Row 0 gives the linear minimum-MSE estimate of the latest measurement's error, and row 1 that of
    the CFO. A Kalman filter that starts at the oldest measurement gives the same estimates. All
    variances refer to one interval between measurements.
    """
    first_column = np.zeros(MEASUREMENTS - 1)
    first_column[:2] = increment_variance + 2 * measurement_variance, -measurement_variance
    covariance = scipy.linalg.toeplitz(first_column)  # of the differences, given the CFO
    precision = np.linalg.inv(covariance)
    cfo_weights = cfo_variance * precision.sum(0) / (1 + cfo_variance * precision.sum())
    weights_given_cfo = measurement_variance * precision[-1]
    return np.array([weights_given_cfo - weights_given_cfo.sum() * cfo_weights, cfo_weights])


class TrackedPhase(PhaseProcess):
    """The residual phase of oscillators that are synchronised at regular intervals.

    Args:
        noise: The oscillators' errors. The jitter adds to the error of each measurement.
        interval: The number of slots from one measurement to the next.
        measurement_variance: The variance that the reference signal's noise gives a measurement.
    """

    def __init__(self, noise: OscillatorNoise, interval: int, measurement_variance: float) -> None:
        super().__init__(noise)
        self._interval = interval
        self._increment_variance = noise.step_variance * interval
        measurement_variance += noise.jitter_variance
        weights = _filter_weights(
            self._increment_variance, measurement_variance, (noise.cfo_std * interval) ** 2
        )
        phase_gain = 1 - weights[0, -1]  # the weight of the latest measurement in the estimate
        self.correlation_slots = interval / phase_gain
        self.residual_cfo = np.zeros(noise.devices)

        # The phase error is the estimate of the last u minus that u. The slope is the CFO plus the
        # next increment, minus the estimate of the CFO. The taps run from the oldest measurement
        # to the next one, and have the axes [phase error or slope, increments or errors u, tap].
        on_differences = weights * [[1], [-1]]
        taps = np.zeros((2, 2, MEASUREMENTS + 1))
        taps[:, :, 1:-1] = on_differences[:, None]
        taps[:, 1, :-2] -= on_differences
        taps[0, 1, -2] -= 1
        taps[1, 0, -1] = 1
        self._taps = taps * np.sqrt([[self._increment_variance], [measurement_variance]])
        self._cfo_taps = interval * (on_differences.sum(1) + np.array([0, 1]))

        # The next measurement differs from the prediction by the phase error, the slope and its u.
        predicted_variance = np.sum(self._taps.sum(0) ** 2)
        predicted_variance += (noise.cfo_std * self._cfo_taps.sum()) ** 2
        self.innovation_variance = float(predicted_variance + measurement_variance)

        self._cfo = noise.draw_cfo()
        self._walk = WienerProcess(noise.seed, "phase noise between syncs", noise.devices)
        self._line_page: dict[int, Real] = {}  # holds only the page that was read last
        self._white_pages = [
            build_white_noise(noise.seed, purpose, noise.devices)
            for purpose in ("phase noise from sync to sync", "sync measurements")
        ]

    def _get_line_page(self, page: int) -> Real:
        """Returns the phase error and the slope `[measurement, 2, device]` for a page."""
        if page not in self._line_page:
            numbers = np.arange(page * PAGE - MEASUREMENTS + 1, (page + 1) * PAGE + 1)
            white = np.array([read_pages(each, numbers) for each in self._white_pages])
            filtered = self._convolution @ white.reshape(-1, self.noise.devices)
            filtered = filtered.reshape(PAGE, 2, -1)
            self._line_page = {page: filtered + np.outer(self._cfo_taps, self._cfo)}
        return self._line_page[page]

    @cached_property
    def _convolution(self) -> Real:
        """The taps as a matrix `[measurement × 2, input]` that filters the inputs of one page."""
        matrix = np.zeros((PAGE, 2, 2, PAGE + MEASUREMENTS))
        for row in range(PAGE):
            matrix[row, :, :, row : row + MEASUREMENTS + 1] = self._taps
        return matrix.reshape(2 * PAGE, -1)

    def _locate(self, slots: Integers) -> tuple[Integers, Real]:
        """Returns each slot's latest measurement, and the fraction x of the interval since then."""
        numbers, ages = np.divmod(slots, self._interval)
        return numbers, ages / self._interval

    def slow_phase(self, slots: Integers) -> Real:
        numbers, x = self._locate(slots)
        phase_errors, slopes = read_pages(self._get_line_page, numbers).swapaxes(0, 1)
        phase = phase_errors + x[:, None] * slopes
        if self._increment_variance and x.any():
            walk = self._walk.at(slots)
            last, following = (self._walk.at((numbers + i) * self._interval) for i in (0, 1))
            bridge = (walk - last) - x[:, None] * (following - last)
            phase += np.sqrt(self.noise.step_variance) * bridge
        return phase

    @cached_property
    def _line_covariance(self) -> Real:
        """The covariance `[2, 2, lag]` of the phase error and slope at two measurements.

        The lag is the first's number minus the second's, from −(`MEASUREMENTS` + 1) to as many
        above zero. At those two lags and beyond, only the CFO is in common.
        """
        covariance = np.zeros((2, 2, 2 * MEASUREMENTS + 3))
        for i, j in np.ndindex(2, 2):
            covariance[i, j, 1:-1] = sum(map(np.convolve, self._taps[j], self._taps[i, :, ::-1]))
        cfo_part = np.outer(self._cfo_taps, self._cfo_taps) * self.noise.cfo_std**2
        return covariance + cfo_part[..., None]

    def _covariance(self, first: Integers, second: Integers) -> Real:
        """Returns the covariance of the slow phase in two arrays of slots, which broadcast."""
        first_numbers, x = self._locate(first)
        second_numbers, y = self._locate(second)
        lags = first_numbers - second_numbers
        C = self._line_covariance.take(lags + MEASUREMENTS + 1, -1, mode="clip")
        lines = C[0, 0] + x * C[1, 0] + y * (C[0, 1] + x * C[1, 1])
        return lines + (lags == 0) * self._increment_variance * (np.minimum(x, y) - x * y)

    def slow_variance(self, slots: Integers) -> Real:
        return self._covariance(slots, slots)

    def difference_variance(self, first: Integers, second: Integers) -> Real:
        variances = np.add.outer(self.slow_variance(first), self.slow_variance(second))
        return variances - 2 * self._covariance(first[:, None], second)
