"""The last step from the receiver's outputs to an estimate, what that aims at, and the formula.

Each class holds from one event to the next. It is given the `model.arrivals` of the devices that
transmit [slot or 1, ·, ·], and the `model.noise_covariance`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real, herm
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


class GaussianAveraging:
    """The target is the mean of those that transmit, and the formula averages over the symbols."""

    def __init__(self, arrived: Complex, noise: Complex) -> None:
        streams = len(noise)
        self._count = arrived.shape[-1] // streams
        self._mean = model.identities(self._count, streams).T / self._count
        R = model.error_covariance(arrived, noise)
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
        self, arrived: Complex, noise: Complex, decision: Decision, feed: Feed, active: slice | Mask
    ) -> None:
        devices = len(feed.weights)
        self._mean = model.identities(devices, len(noise)).T / devices
        self._last_stage = E = decision.equaliser(feed, active) / devices
        self._arrived, self._noise = E @ arrived, E @ noise @ herm(E)

    def estimate(self, outputs: Complex) -> Complex:
        return outputs @ self._last_stage.T

    def target(self, symbols: Complex, sent: Complex) -> Complex:
        return symbols.reshape(len(symbols), -1) @ self._mean

    def forecast(self, sent: Complex, target: Complex) -> Forecast:
        bias, noise = model.mean_for(self._arrived, sent) - target, self._noise
        return Forecast(bias, noise, model.traces(noise[None], bias))
