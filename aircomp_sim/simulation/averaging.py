"""The last step from the receiver's outputs to an estimate, what that aims at, and the formula.

Each class holds from one event to the next. H and W are those of the devices that transmit.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.feeds import Feed


class Forecast(NamedTuple):
    """By the formula, a slot's error is CN(bias, covariance). `traces` are `model.traces`."""

    bias: Complex
    covariance: Complex
    traces: Real


class Averaging(Protocol):
    """`symbols` are [slot, device, stream] for all devices, and `sent` for those that transmit."""

    def estimate(self, outputs: Complex) -> Complex: ...

    def target(self, symbols: Complex, sent: Complex) -> Complex: ...

    def forecast(self, sent: Complex, target: Complex) -> Forecast: ...


@lru_cache(maxsize=8)
def _mean_of(devices: int, streams: int) -> Complex:
    """Turns a slot's symbols, flattened, into their mean."""
    return np.tile(np.eye(streams, dtype=complex) / devices, (devices, 1))


class GaussianAveraging:
    """The target is the mean of those that transmit, and the formula averages over the symbols."""

    def __init__(self, decision: Decision, H: Complex, W: Complex, noise_variance: float) -> None:
        tuning, (self._count, _, streams) = decision.tuning, W.shape
        self._mean = _mean_of(self._count, streams)
        R = model.error_covariance(tuning.aggregation, W, H, noise_variance, tuning.added_noise)
        self._forecast = Forecast(np.zeros((1, streams)), R, model.traces(R))

    def estimate(self, outputs: Complex) -> Complex:
        return outputs / self._count

    def target(self, symbols: Complex, sent: Complex) -> Complex:
        return sent.reshape(len(sent), -1) @ self._mean

    def forecast(self, sent: Complex, target: Complex) -> Forecast:
        return self._forecast


class DataAveraging:
    """The target is the mean of all devices, and the formula is exact for the symbols at hand."""

    def __init__(
        self,
        decision: Decision,
        H: Complex,
        W: Complex,
        noise_variance: float,
        feed: Feed,
        active: slice | Mask,
    ) -> None:
        tuning, devices = decision.tuning, len(feed.weights)
        self._mean = _mean_of(devices, W.shape[2])
        self._last_stage = decision.equaliser(feed, active) / devices
        self._formula = model.GivenSymbols.of(
            self._last_stage, tuning.aggregation, W, H, noise_variance, tuning.added_noise
        )

    def estimate(self, outputs: Complex) -> Complex:
        return outputs @ self._last_stage.T

    def target(self, symbols: Complex, sent: Complex) -> Complex:
        return symbols.reshape(len(symbols), -1) @ self._mean

    def forecast(self, sent: Complex, target: Complex) -> Forecast:
        bias, noise = self._formula.mean(sent) - target, self._formula.noise
        return Forecast(bias, noise, model.traces(noise[None], bias))
