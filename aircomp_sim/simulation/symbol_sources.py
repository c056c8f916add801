"""What the devices send to an access point: Gaussian symbols, or users' data."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real, apply_per_subcarrier
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.system import System
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.scores import AnalyticError

Decide = Callable[[Real, Real], Decision]
"""Designs for a block's symbols, and for all of them, from their variances [subcarrier, device]."""
Average = Callable[[Complex, Complex], tuple[Complex, Complex, AnalyticError]]
"""Takes a receiver's outputs and all devices' symbols; gives the estimate, its aim and its law."""


class SymbolSource(ABC):
    """A source of symbols, which also knows what the access point is to make of them.

    Attributes:
        weights: [device], how much each counts in the mean.
        unbiased: Whether the access point takes out the design's shrinkage.
        has_past: Whether it can `decide` for blocks that went by before it began.
    """

    weights: Real
    unbiased: bool = False
    has_past = True

    @abstractmethod
    def decide(self, block: int, decide: Decide, system: System) -> Decision:
        """Has a decision made for the symbols that go out under this block's design."""

    @abstractmethod
    def symbols(self, start: int, stop: int) -> Complex:
        """Returns those of a window, as [slot, subcarrier, device, stream]."""

    @abstractmethod
    def averaging(
        self, arrived: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> Average:
        """Returns the last step to an estimate, from the `model`'s arrivals and noise."""

    def window(self, start: int, stop: int) -> tuple[int, int]:
        """Narrows these data slots to those for which there are symbols."""
        return start, stop

    def last_slot(self, stop: int) -> Mask | None:
        """Returns `Samples.last_row`, if a window that ends here ends with padding."""
        return None

    def deliver(self, stop: int, estimate: Complex, forecast: AnalyticError) -> None:  # noqa: B027
        """Takes a window's estimate, and the law of its error."""


class GaussianSource(SymbolSource):
    """Independent symbols of the variance 1, which all receivers share."""

    def __init__(self, clock: Clock, point: Point, recorder: Recorder) -> None:
        self._shape = (point.system.devices, point.system.streams)
        self._variances = np.ones((point.ofdm.count, point.system.devices))
        self._symbols = np.empty(0, complex)
        self._drawn_from = 0
        self.weights = self._variances[0]
        clock.spawn(self._draw(clock, recorder))

    def _draw(self, clock: Clock, recorder: Recorder) -> Process:
        for _, start, stop in clock.spans(clock.draw_slots):
            yield clock.until(start)
            clock.settle()
            self._symbols = clock.draw("symbols", start, self._shape)
            self._drawn_from = start
            recorder.slots("symbols", start, stop, self._symbols)

    def decide(self, block: int, decide: Decide, system: System) -> Decision:
        return decide(self._variances, self._variances)

    def symbols(self, start: int, stop: int) -> Complex:
        return self._symbols[start - self._drawn_from : stop - self._drawn_from]

    def averaging(
        self, arrived: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> Average:
        """The aim is the mean of those that transmit, and the formula averages over the symbols."""
        count = arrived.shape[-1] // noise.shape[-1]
        L = noise.shape[-1]
        mean = model.identities(count, L) / count
        R = model.error_covariance(arrived, noise)
        forecast = AnalyticError(np.zeros(L), R, model.traces(R), L / count)

        def average(outputs: Complex, symbols: Complex) -> tuple[Complex, Complex, AnalyticError]:
            sent = symbols[:, :, active].reshape(*symbols.shape[:2], -1)
            return outputs * (1 / count), apply_per_subcarrier(mean, sent), forecast

        return average
