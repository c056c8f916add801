"""The symbol source that carries the data of one `Link.aggregate` call through the simulation.

It hands the devices' symbols to the event simulation, and collects the access point's estimates and
their analytic error. A row is the data that each device sends in one time slot.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aircomp_sim.aggregation.functions import ArrayFunction
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.model import NMSE_WARNING_THRESHOLD, UNBIASED_TRADE_OFF
from aircomp_sim.payload.samples import Grid, Numbers, Samples, count_rows, samples_per_symbol
from aircomp_sim.simulation.data_sources import DataSource
from aircomp_sim.simulation.scores import AnalyticError

# A warning is given if the symbols' end-to-end gain, averaged by their energy, is below this.
_MIN_END_TO_END_GAIN = 0.5


@dataclass(kw_only=True)
class Transfer(DataSource):
    """Sends each row of one call's data exactly once, and waits during pilots and outages.

    Attributes:
        samples: The devices' pre-processed data.
        frame: The receiver's schedule of pilot slots and data slots.
        grid: The numbers of subcarriers and of streams in a slot.
        start_slot: The first slot in which data may be sent.
        postprocess: The function that is applied to the received mean, entry by entry.
        estimate: `[sample]`, the output. It is filled with the post-processed mean as that arrives.
        scales: `[sample]`, the factors that convert the samples to the units of the caller's data,
            or None if they are in those units already.
        rows_sent: The number of rows sent so far, which is also the number of data slots used.
        stop_slot: The slot after the last one that was used.
        misalignment_error: The squared bias, summed over the samples, in the caller's units.
        noise_error: The noise variance, summed over the samples, in the caller's units.
        excess_error: The analytic squared error minus a little more than that of an all-zero
            estimate. It is positive if the normalised MSE (NMSE) is above 0 dB.
    """

    samples: Samples
    frame: Frame
    grid: Grid
    start_slot: int
    postprocess: ArrayFunction
    estimate: Numbers
    scales: Real | None
    rows_sent: int = 0
    stop_slot: int = 0
    misalignment_error: float = 0.0
    noise_error: float = 0.0
    excess_error: float = 0.0
    _current_symbols: Complex = field(init=False)  # [slot, subcarrier, device, stream]
    # [2, device]: the symbols' energy times their end-to-end gain, and their energy alone.
    _energies: Real | float = 0.0

    can_decide_past = False

    @property
    def _unsent_rows(self) -> range:
        return range(
            self.rows_sent, count_rows(self.samples.count, self.samples.is_real, self.grid)
        )

    def is_done(self) -> bool:
        """Returns True once every row has been sent."""
        return not self._unsent_rows

    def covariance(self, block: int) -> Complex:
        """Returns the covariance `[subcarrier, device, stream, stream]` of a design's symbols.

        A block's design is made when it is first used, so it will carry the next rows.
        """
        start, stop = self.frame.design_interval(block)
        data_start = self.frame.data_slots_before(max(start, self.start_slot))
        data_stop = self.frame.data_slots_before(stop)
        return self.samples.covariance(self._unsent_rows[: data_stop - data_start], self.grid)

    def usable_slots(self, start: int, stop: int) -> tuple[int, int]:
        """Narrows a range of data slots to those from `start_slot` on for which rows remain."""
        start = max(start, self.start_slot)
        return start, min(stop, start + len(self._unsent_rows))

    def symbols(self, start: int, stop: int) -> Complex:
        """Returns the next rows as symbols `[slot, subcarrier, device, stream]` for these slots."""
        self._current_symbols = self.samples.symbols(self._unsent_rows[: stop - start], self.grid)
        return self._current_symbols

    def _accumulate_energies(self, end_to_end_gains: Real) -> None:
        """Adds the current symbols to the sums from which `device_weights` is computed.

        The gains are `[slot or 1, subcarrier, device, stream]`. Each is weighted by its symbol's
        energy, so padding and idle devices do not count.
        """
        iq = self._current_symbols.view(float)  # real and imaginary parts alternate
        is_time_invariant = len(end_to_end_gains) == 1
        squares = np.einsum("t...,t...->...", iq, iq)[None] if is_time_invariant else iq**2
        energies = squares[..., ::2] + squares[..., 1::2]
        per_device = np.array([end_to_end_gains * energies, energies]).sum((1, 2, 4))
        self._energies = self._energies + per_device

    @property
    def device_weights(self) -> Real:
        """Each device's mean end-to-end gain `[device]`, or 1 if it had nothing to send."""
        weighted, sent = self._energies + np.zeros((2, len(self.weights)))
        return np.divide(weighted, sent, out=np.ones(len(sent)), where=sent > 0)

    def warnings(self) -> Iterator[str]:
        """Yields a message for each problem with the result.

        The messages hold no figures, so that Python shows each only once in a loop of calls.
        """
        if self.excess_error > 0:
            if self.unbiased:
                or_fewer_streams = " or fewer system.streams" if self.grid[1] > 1 else ""
                remedy = (
                    "Removing the bias of the minimum-MSE design amplifies the noise: use more "
                    f"power{or_fewer_streams}. unbiased=False {UNBIASED_TRADE_OFF}"
                )
            else:
                remedy = "Use more power, or reduce the CSI error and the synchronisation errors"
            yield (
                "this result has an NMSE above 0 dB: it would be nearer to the exact one if the "
                "access point ignored the received signal and used only the mean of each device's "
                f"entries. {remedy}"
            )
        weighted, sent = (self._energies + np.zeros((2, len(self.weights)))).sum(1)
        if weighted < _MIN_END_TO_END_GAIN * sent:
            if self.unbiased:
                cause = (
                    "The access point cannot correct a loss that its CSI does not show: check the "
                    "errors in [devices] and [csi], the channel's motion, and whether the channel "
                    "can carry system.streams"
                )
            else:
                cause = (
                    "With unbiased=False, the minimum-MSE design shrinks the result towards zero, "
                    "which slows or stalls federated learning. Use unbiased=True, or more power"
                )
            yield f"the mean arrives at less than half its size; see device_weights. {cause}"

    def deliver(self, stop: int, estimate: Complex, analytic_error: AnalyticError) -> None:
        """Stores the estimate of the current symbols' mean, and adds up its analytic error.

        Args:
            stop: The slot after the last one that carried these symbols.
            estimate: `[slot, subcarrier, stream]`, the access point's estimate.
            analytic_error: The bias and the noise covariance of that estimate.
        """
        samples = self.samples
        slots = len(estimate)
        first = self.rows_sent * samples.samples_per_row(self.grid)
        received = samples.unpack_symbols(estimate)[: samples.count - first]  # without any padding
        positions = slice(first, first + len(received))
        self.estimate[positions] = self.postprocess(samples.mean + received)

        squared_biases = np.abs(samples.unpack_symbols(analytic_error.bias)[: len(received)]) ** 2
        symbol_variances = analytic_error.covariance.diagonal(0, 1, 2).real
        row_variances = symbol_variances.repeat(samples_per_symbol(samples.is_real))
        variances = np.tile(samples.unit**2 * row_variances, slots)[: len(received)]
        zero_estimate_error = (
            samples.unit**2
            * analytic_error.zero_estimate_mse
            * slots
            * len(row_variances)
            / self.grid[1]
        )
        self.excess_error += float(squared_biases.sum() + variances.sum())
        self.excess_error -= NMSE_WARNING_THRESHOLD * zero_estimate_error

        squared_scales = 1.0 if self.scales is None else self.scales[positions] ** 2
        self.misalignment_error += float((squared_biases * squared_scales).sum())
        self.noise_error += float((variances * squared_scales).sum())
        assert analytic_error.symbol_gains is not None
        self._accumulate_energies(analytic_error.symbol_gains())
        self.rows_sent += slots
        self.stop_slot = stop
