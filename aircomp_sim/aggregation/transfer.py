"""The symbol source that carries the data of one `Link.aggregate` call through the simulation.

It hands the devices' symbols to the event simulation, and collects the access point's estimates and
their analytic error. A row is the data that each device sends in one time slot.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aircomp_sim.aggregation.functions import ArrayFunction
from aircomp_sim.core.arrays import Complex, Integers, Mask, Real, energy
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.model import NMSE_WARNING_THRESHOLD, UNBIASED_TRADE_OFF
from aircomp_sim.payload.samples import Grid, Numbers, Samples, count_rows, samples_per_symbol
from aircomp_sim.simulation.data_sources import DataSource
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.scores import AnalyticError
from aircomp_sim.simulation.symbol_sources import MeanEstimator

# A warning is given if the symbols' end-to-end gain, averaged by their energy, is below this.
_MIN_END_TO_END_GAIN = 0.5
# A warning is given if the devices' back-off alone causes more than this part of the analytic MSE.
_MAX_BACK_OFF_SHARE = 0.25


def _spread_over_link(values: Numbers, devices: Integers, K: int, axis: int = 0) -> Numbers:
    """Moves the values of these devices to their places among all K, with zeros for the others."""
    if np.array_equal(devices, np.arange(K)):
        return values
    spread = np.zeros((*values.shape[:axis], K, *values.shape[axis + 1 :]), values.dtype)
    spread.swapaxes(0, axis)[devices] = values.swapaxes(0, axis)
    return spread


@dataclass(kw_only=True)
class Transfer(DataSource):
    """Sends each row of one call's data exactly once, and waits during pilots and outages.

    Attributes:
        samples: The pre-processed data of the devices that take part.
        devices: The indices of those devices. The link's other devices have the weight 0.
        link_devices: The number K of all the link's devices.
        frame: The receiver's schedule of pilot slots and data slots.
        grid: The numbers of subcarriers and of streams in a slot.
        start_slot: The first slot in which data may be sent.
        postprocess: The function that is applied to the received mean, entry by entry.
        estimate: `[sample]`, the output. It is filled with the post-processed mean as that arrives.
        scales: `[sample]`, the factors that convert the samples to the units of the caller's data,
            or None if they are in those units already.
        tuner_states: The states of a tracking controller, which the transfer's designs add to.
        rows_sent: The number of rows sent so far, which is also the number of data slots used.
        stop_slot: The slot after the last one that was used.
        misalignment_error: The squared bias, summed over the samples, in the caller's units.
        noise_error: The noise variance, summed over the samples, in the caller's units.
    """

    samples: Samples
    devices: Integers
    link_devices: int
    frame: Frame
    grid: Grid
    start_slot: int
    postprocess: ArrayFunction
    estimate: Numbers
    scales: Real | None
    tuner_states: dict[int, Any]
    weights: Real = field(init=False)
    variances: Real = field(init=False)
    is_scale_known: bool = field(init=False)
    rows_sent: int = 0
    stop_slot: int = 0
    misalignment_error: float = 0.0
    noise_error: float = 0.0
    # Squared errors in the samples' unit: the analytic one, that of an all-zero estimate, and the
    # one that the devices' back-off alone causes.
    _analytic_error: float = 0.0
    _zero_estimate_error: float = 0.0
    _back_off_error: float = 0.0
    _back_off: Real | None = None  # that of the decision in force
    _current_symbols: Complex = field(init=False)  # [slot, subcarrier, device, stream]
    # [2, device]: the symbols' energy times their end-to-end gain, and their energy alone.
    _energies: Real | float = 0.0

    can_decide_past = False

    def __post_init__(self) -> None:
        samples = self.samples
        K = self.link_devices
        # This factor makes the mean of the symbols over all K devices that over `devices`.
        self._boost = K / len(self.devices)
        self.weights = _spread_over_link(samples.weights, self.devices, K)
        self.variances = _spread_over_link(self._boost**2 * samples.variances, self.devices, K)
        self.is_scale_known = samples.is_scale_known

    @property
    def _unsent_rows(self) -> range:
        return range(
            self.rows_sent, count_rows(self.samples.count, self.samples.is_real, self.grid)
        )

    @property
    def _squared_symbol_unit(self) -> float:
        """The factor that turns the energy of symbols into that of their samples."""
        return self.samples.unit**2 * samples_per_symbol(self.samples.is_real)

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
        covariance = self.samples.covariance(self._unsent_rows[: data_stop - data_start], self.grid)
        return _spread_over_link(self._boost**2 * covariance, self.devices, self.link_devices, 1)

    def usable_slots(self, start: int, stop: int) -> tuple[int, int]:
        """Narrows a range of data slots to those from `start_slot` on for which rows remain."""
        start = max(start, self.start_slot)
        return start, min(stop, start + len(self._unsent_rows))

    def symbols(self, start: int, stop: int) -> Complex:
        """Returns the next rows as symbols `[slot, subcarrier, device, stream]` for these slots."""
        symbols = self.samples.symbols(self._unsent_rows[: stop - start], self.grid)
        if self._boost > 1:
            symbols *= self._boost
        self._current_symbols = _spread_over_link(symbols, self.devices, self.link_devices, 2)
        return self._current_symbols

    def build_mean_estimator(
        self, link_gains: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> MeanEstimator:
        self._back_off = decision.back_off
        return super().build_mean_estimator(link_gains, noise, decision, active)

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
        """The mean end-to-end gain of each of `devices`, or 1 if it had nothing to send."""
        weighted, sent = self._energies + np.zeros((2, len(self.weights)))
        return np.divide(weighted, sent, out=np.ones(len(sent)), where=sent > 0)[self.devices]

    def _describe_high_nmse(self) -> str:
        """Returns the warning that the normalised MSE (NMSE) is above 0 dB."""
        if self.unbiased:
            or_fewer_streams = " or fewer system.streams" if self.grid[1] > 1 else ""
            remedy = (
                "Removing the bias of the minimum-MSE design amplifies the noise: use more "
                f"power{or_fewer_streams}. unbiased=False {UNBIASED_TRADE_OFF}"
            )
        else:
            remedy = "Use more power, or reduce the CSI error and the synchronisation errors"
        fallback = "used only the mean of each device's entries"
        if self.is_scale_known:
            fallback = "took center for the mean"
            remedy = f"Check that center and scale suit the readings. {remedy}"
        return (
            "this result has an NMSE above 0 dB: it would be nearer to the exact one if the "
            f"access point ignored the received signal and {fallback}. {remedy}"
        )

    def warnings(self) -> Iterator[str]:
        """Yields a message for each problem with the result.

        The messages hold no figures, so that Python shows each only once in a loop of calls.
        """
        weighted, sent = (self._energies + np.zeros((2, len(self.weights)))).sum(1)
        zero_estimate_error = self._zero_estimate_error
        if self.is_scale_known:
            # The mean of a few readings may lie at the center by chance, which is no fault of the
            # link. So the error is also compared with the mean of independent readings like these.
            independent_error = self._squared_symbol_unit * sent / self.link_devices**2
            zero_estimate_error = max(zero_estimate_error, independent_error)
        if self._analytic_error > NMSE_WARNING_THRESHOLD * zero_estimate_error:
            yield self._describe_high_nmse()
        if self._back_off_error > _MAX_BACK_OFF_SHARE * self._analytic_error:
            yield (
                "much of the error comes from readings so far from center that their devices "
                "scaled their signals down to stay within their power budgets; see device_weights. "
                "Raise scale, or check center"
            )
        elif weighted < _MIN_END_TO_END_GAIN * sent:
            if self.unbiased:
                cause = (
                    "The access point cannot correct a loss that its CSI does not show: check the "
                    "errors in [devices], [oscillators] and [csi], the channel's motion, and "
                    "whether the channel can carry system.streams"
                )
            else:
                cause = (
                    "With unbiased=False, the minimum-MSE design shrinks the result towards zero, "
                    "which slows or stalls federated learning. Use unbiased=True, or more power"
                )
            if self._back_off_error:
                cause += ". Some devices also scaled their signals down, so check center and scale"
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
        self._analytic_error += float(squared_biases.sum() + variances.sum())
        zero_estimate_energy = analytic_error.zero_estimate_mse * slots * self.grid[0]
        self._zero_estimate_error += self._squared_symbol_unit * zero_estimate_energy

        squared_scales = 1.0 if self.scales is None else self.scales[positions] ** 2
        self.misalignment_error += float((squared_biases * squared_scales).sum())
        self.noise_error += float((variances * squared_scales).sum())
        assert analytic_error.symbol_gains is not None
        gains = analytic_error.symbol_gains()
        self._accumulate_energies(gains)
        if self._back_off is not None:
            lost_gains = gains * (1 / self._back_off[..., None] - 1)
            lost_mean = (lost_gains * self._current_symbols).mean(2)
            self._back_off_error += self._squared_symbol_unit * energy(lost_mean)
        self.rows_sent += slots
        self.stop_slot = stop
