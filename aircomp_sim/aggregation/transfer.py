"""One call's samples on their way through the event model."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aircomp_sim.aggregation.functions import Step
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.model import UNBIASED_TRADE_OFF, WORSE_THAN_SILENCE
from aircomp_sim.payload.samples import Grid, Numbers, Samples, per_symbol, rows_for
from aircomp_sim.simulation.data_feeds import DataFeed
from aircomp_sim.simulation.scores import Forecast

_MUCH_TOO_SMALL = 0.5  # the gain with which the symbols arrive, averaged by their energy


@dataclass(kw_only=True)
class Transfer(DataFeed):
    """Sends each row once, from the slot `opens` on. It waits out pilots and outages.

    Attributes:
        estimate: [sample], which it fills with `after` of the weighted mean as that arrives.
        units: [sample], what one of each is in the data's unit; None if they are in that.
        ends: The slot after the last one that it used.
        misalignment: The sum over the samples of the squared bias, in the data's unit.
        noise: The same for the variance.
        excess: Above 0 if the error is worse than that of answering zero.
    """

    samples: Samples
    frame: Frame
    grid: Grid
    opens: int
    after: Step
    estimate: Numbers
    units: Real | None
    sent: int = 0
    ends: int = 0
    misalignment: float = 0.0
    noise: float = 0.0
    excess: float = 0.0
    _symbols: Complex = field(init=False)
    _energies: Real | float = 0.0  # [2, device]: as arrived, and as sent

    has_past = False

    @property
    def _unsent(self) -> range:
        return range(self.sent, rows_for(self.samples.count, self.samples.is_real, self.grid))

    def is_done(self) -> bool:
        return not self._unsent

    def covariance(self, block: int) -> Complex:
        """The design is made when it is first used, so its rows are the next ones."""
        start, stop = self.frame.in_force(block)
        first, last = map(self.frame.data_slots_before, (max(start, self.opens), stop))
        return self.samples.covariance(self._unsent[: last - first], self.grid)

    def window(self, start: int, stop: int) -> tuple[int, int]:
        start = max(start, self.opens)
        return start, min(stop, start + len(self._unsent))

    def symbols(self, start: int, stop: int) -> Complex:
        self._symbols = self.samples.symbols(self._unsent[: stop - start], self.grid)
        return self._symbols

    def _count_devices(self, gains: Real) -> None:
        """Each symbol's gain counts by its energy, so padding and idle devices do not."""
        parts = self._symbols.view(float)
        energies = np.einsum("t...,t...->...", parts, parts)[None] if len(gains) == 1 else parts**2
        energies = energies[..., ::2] + energies[..., 1::2]
        self._energies = self._energies + np.array([gains * energies, energies]).sum((1, 2, 4))

    @property
    def device_weights(self) -> Real:
        """[device]: the mean gain of what it has sent; 1 if it had nothing to send."""
        arrived, sent = self._energies + np.zeros((2, len(self.weights)))
        return np.divide(arrived, sent, out=np.ones(len(sent)), where=sent > 0)

    def warnings(self) -> Iterator[str]:
        """Says what is wrong with the result, without figures, so that a loop shows it once."""
        if self.excess > 0:
            remedy = "Give the link more power, or less error in its CSI and its synchronisation"
            if self.unbiased:
                fewer_streams = " or fewer system.streams" * (self.grid[1] > 1)
                remedy = (
                    "Undoing the design's shrinkage raises the noise: give more power"
                    f"{fewer_streams}. unbiased=False {UNBIASED_TRADE_OFF}"
                )
            yield (
                "this result is worse than silence: the devices' means alone, with zero in place "
                f"of what came over the air, would be nearer to the exact one. {remedy}"
            )
        arrived, sent = (self._energies + np.zeros((2, len(self.weights)))).sum(1)
        if arrived < _MUCH_TOO_SMALL * sent:
            cause = (
                "With unbiased=False, the design's shrinkage stays in the result, which slows or "
                "stalls federated learning. Give unbiased=True, or more power"
            )
            if self.unbiased:
                cause = (
                    "The controller does not know of this loss: look at the errors in [devices] "
                    "and [csi], the motion, and whether the channel carries system.streams"
                )
            yield f"the mean arrives at less than half its size; see device_weights. {cause}"

    def deliver(self, stop: int, estimate: Complex, forecast: Forecast) -> None:
        samples = self.samples
        first = self.sent * self.samples.per_row(self.grid)
        received = samples.unpacked(estimate)[: samples.count - first]  # without any padding
        own = slice(first, first + len(received))
        self.estimate[own] = self.after(samples.mean + received)
        biases = np.abs(samples.unpacked(forecast.bias)[: len(received)]) ** 2
        in_row = forecast.covariance.diagonal(0, 1, 2).real.repeat(per_symbol(samples.is_real))
        variances = np.tile(samples.unit**2 * in_row, len(estimate))[: len(received)]
        self.excess += float(biases.sum() + variances.sum())
        silence = samples.unit**2 * forecast.silence * len(estimate) * len(in_row) / self.grid[1]
        self.excess -= WORSE_THAN_SILENCE * silence
        squares = 1.0 if self.units is None else self.units[own] ** 2
        self.misalignment += float((biases * squares).sum())
        self.noise += float((variances * squares).sum())
        assert forecast.gains is not None
        self._count_devices(forecast.gains())
        self.sent = self.sent + len(estimate)
        self.ends = stop
