"""The interface for what the devices send, and the source of the paper's Gaussian symbols.

`data_sources.py` has the sources for a user's own data.
"""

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

DesignForVariances = Callable[[Real, Real], Decision]
"""Has the controller make a block's decision, given two sets of symbol variances.

Both are `[subcarrier, device]`. The first is of the symbols that the block's design will carry. The
second is of all the symbols, and is used for an F that serves several blocks.
"""

MeanEstimator = Callable[[Complex, Complex], tuple[Complex, Complex, AnalyticError]]
"""Returns the estimate ŝ, its target s and the distribution of the error ŝ - s.

Its arguments are the receiver's outputs F y / 2 `[slot, subcarrier, stream]` and the symbols
`[slot, subcarrier, device, stream]` of all devices. The estimate depends on the outputs alone.
"""


class SymbolSource(ABC):
    """Supplies the devices' symbols, and says how the access point estimates their mean.

    Attributes:
        weights: `[device]`, each device's relative weight in the mean.
        unbiased: Whether the access point undoes the shrinkage of the minimum-MSE design.
        can_decide_past: Whether `decide` also works for blocks before the source's first
            symbols, which a tuner needs to rebuild its warm start.
    """

    weights: Real
    unbiased: bool = False
    can_decide_past = True

    @abstractmethod
    def decide(self, block: int, design_for: DesignForVariances, system: System) -> Decision:
        """Returns a block's decision, by calling `design_for` with the variances of its symbols."""

    @abstractmethod
    def symbols(self, start: int, stop: int) -> Complex:
        """Returns the symbols `[slot, subcarrier, device, stream]` for these slots.

        The slots must lie within a result of `usable_slots`.
        """

    @abstractmethod
    def build_mean_estimator(
        self, link_gains: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> MeanEstimator:
        """Returns the function that turns the receiver's outputs into estimates of the mean.

        Args:
            link_gains: The true end-to-end gains of the active devices, as in `OutputModel`.
            noise: The covariance of the noise and the distortion, as in `OutputModel`.
            decision: The design in force.
            active: Selects the devices that transmit.
        """

    def usable_slots(self, start: int, stop: int) -> tuple[int, int]:
        """Narrows the data slots from `start` to before `stop` to those that have symbols."""
        return start, stop

    def last_slot_mask(self, stop: int) -> Mask | None:
        """Returns `Samples.last_row` if the slot before `stop` has padding, and otherwise None."""
        return None

    def deliver(self, stop: int, estimate: Complex, analytic_error: AnalyticError) -> None:  # noqa: B027
        """Accepts the estimate for the slots that end before `stop`. By default it is dropped."""


class GaussianSource(SymbolSource):
    """Independent symbols s_k ~ CN(0, I), as in the paper. All receivers share one such source."""

    def __init__(self, clock: Clock, point: Point, recorder: Recorder) -> None:
        self._shape = (point.system.devices, point.system.streams)
        self._variances = np.ones((point.ofdm.count, point.system.devices))
        self._symbols = np.empty(0, complex)
        self._symbols_start = 0  # the slot of `_symbols[0]`
        self.weights = self._variances[0]
        clock.spawn(self._draw_symbols(clock, recorder))

    def _draw_symbols(self, clock: Clock, recorder: Recorder) -> Process:
        """Draws and records new symbols whenever the last draw is used up."""
        for _, start, stop in clock.split_slots(clock.slots_per_draw):
            yield clock.wait_until(start)
            clock.catch_up()
            self._symbols = clock.draw_gaussian("symbols", start, self._shape)
            self._symbols_start = start
            recorder.record_slots("symbols", start, stop, self._symbols)

    def decide(self, block: int, design_for: DesignForVariances, system: System) -> Decision:
        return design_for(self._variances, self._variances)

    def symbols(self, start: int, stop: int) -> Complex:
        return self._symbols[start - self._symbols_start : stop - self._symbols_start]

    def build_mean_estimator(
        self, link_gains: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> MeanEstimator:
        """Returns the estimator ŝ = F y / (2K), where K counts only the active devices.

        The target is the mean of their symbols. The analytic error averages over the symbols too.
        """
        L = noise.shape[-1]
        K = link_gains.shape[-1] // L
        mean_matrix = model.ideal_gains(K, L) / K
        R = model.error_covariance(link_gains, noise)
        analytic_error = AnalyticError(np.zeros(L), R, model.cumulant_traces(R), L / K)

        def estimate(outputs: Complex, symbols: Complex) -> tuple[Complex, Complex, AnalyticError]:
            sent = symbols[:, :, active].reshape(*symbols.shape[:2], -1)
            return outputs * (1 / K), apply_per_subcarrier(mean_matrix, sent), analytic_error

        return estimate
