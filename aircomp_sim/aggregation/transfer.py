"""One call's samples on their way through the event model."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.aggregation.functions import Step
from aircomp_sim.core.arrays import Complex
from aircomp_sim.link.frame import Frame
from aircomp_sim.payload.samples import Grid, Numbers, Samples, per_symbol, rows_for
from aircomp_sim.simulation.feeds import Feed, Forecast


@dataclass(kw_only=True)
class Transfer(Feed):
    """Sends each row once, from the slot `opens` on. It waits out pilots and outages.

    Attributes:
        estimate: [sample], which it fills with `after` of the weighted mean as that arrives.
        ends: The slot after the last one that it used.
        misalignment: The sum over the samples of the squared bias, in the data's unit.
        noise: The same for the variance.
        silence: The same for the squared error of answering zero.
    """

    samples: Samples
    frame: Frame
    grid: Grid
    opens: int
    after: Step
    estimate: Numbers
    sent: int = 0
    ends: int = 0
    misalignment: float = 0.0
    noise: float = 0.0
    silence: float = 0.0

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
        return self.samples.symbols(self._unsent[: stop - start], self.grid)

    def arrived(self, stop: int, estimate: Complex, forecast: Forecast) -> None:
        samples, (bias, noise, _, silence) = self.samples, forecast
        place = self.estimate[self.sent * samples.per_row(self.grid) :]
        received = samples.unpacked(estimate)[: len(place)]  # the last row may be padded
        count = len(received)
        place[:count] = self.after(samples.mean + received)
        self.misalignment += float((np.abs(samples.unpacked(bias)[:count]) ** 2).sum())
        variances = noise.diagonal(0, 1, 2).real.repeat(per_symbol(samples.is_real))
        rows, rest = divmod(count, len(variances))
        self.noise += samples.unit**2 * float(rows * variances.sum() + variances[:rest].sum())
        self.silence += samples.unit**2 * silence * len(estimate) * len(variances) / self.grid[1]
        self.sent, self.ends = self.sent + len(estimate), stop
