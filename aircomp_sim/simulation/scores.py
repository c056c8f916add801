"""What some data slots add to a tally: their errors, as simulated and by the formula."""

from typing import NamedTuple

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.simulation.averaging import Forecast
from aircomp_sim.simulation.records import Tally

_ORDERS = np.arange(1, 4)[:, None]  # of the cumulants


class Scores(NamedTuple):
    """A slot's squared error is the mean of the independent ones on its subcarriers.

    Attributes:
        squared: [slot, subcarrier], as simulated.
        traces: [3, slot or 1, subcarrier], by the formula.
        silence: The sum over the slots of the squared error of answering zero.
        expected: [subcarrier], what the controller expects of a whole slot.
        padding: [subcarrier], the share of the last slot that carries no samples, if any does.
    """

    squared: Real
    traces: Real
    silence: float
    expected: Real
    padding: Real | None = None

    @classmethod
    def of(cls, error: Complex, forecast: Forecast, expected: Real) -> "Scores":
        """For the errors [slot, subcarrier, stream] of slots without padding."""
        silence = len(error) * forecast.silence
        parts = np.ascontiguousarray(error).view(float)
        squared = np.square(parts).reshape(-1, parts.shape[2]).dot(np.ones(parts.shape[2]))
        return cls(squared.reshape(error.shape[:2]), forecast.traces, silence, expected)

    def without_padding(self, kept: Mask, error: Complex, forecast: Forecast) -> "Scores":
        """Counts only the `kept` parts [subcarrier, 2 × stream] of the last slot."""
        squared, traces = self.squared.copy(), self.traces.copy()
        squared[-1] = ((np.ascontiguousarray(error[-1]).view(float) * kept) ** 2).sum(1)
        traces[:, -1] = model.traces_of_parts(forecast.covariance, forecast.bias[-1], kept)
        return self._replace(squared=squared, traces=traces, padding=1 - kept.mean(1))

    def add_to(self, sums: Real) -> tuple[Real, Real]:
        """Returns each slot's simulated and analytic error, scaled up where it has padding."""
        count, subcarriers = self.squared.shape
        empirical = self.squared.sum(1) / subcarriers
        cumulants = self.traces.sum(2) / subcarriers**_ORDERS
        repeats, analytic = count / self.traces.shape[1], cumulants[0]
        filled = np.full(subcarriers, float(count))
        if self.padding is not None:
            filled -= self.padding
        sums[Tally.DATA] += count
        sums[Tally.FILLED] += filled.sum() / subcarriers
        sums[Tally.SQUARED_ERROR] += empirical.sum()
        sums[Tally.EXPECTED] += filled.dot(self.expected) / subcarriers
        sums[Tally.SILENCE] += self.silence
        sums[Tally.TRACE : len(Tally)] += cumulants.sum(1) * repeats
        if len(sums) > len(Tally):
            by_subcarrier = self.squared.sum(0), self.traces[0].sum(0) * repeats, filled
            sums[len(Tally) :] += np.concatenate(by_subcarrier)
        if self.padding is not None:
            for errors in (empirical, analytic):
                errors[-1] /= 1 - self.padding.mean()
        return empirical, analytic
