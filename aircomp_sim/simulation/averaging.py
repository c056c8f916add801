"""The last step from the receiver's outputs to an estimate, what that aims at, and the formula.

Each class holds from one event to the next. It is given the `model.arrivals` of the devices that
transmit [slot or 1, subcarrier, ·, ·], and the `model.noise_covariance`.
"""

from collections.abc import Callable
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real, applied, energy, herm


class Forecast(NamedTuple):
    """By the formula, a slot's error is CN(bias, covariance).

    Attributes:
        traces: Its `model.traces`.
        silence: The MSE of answering zero.
        gains: For users' data, gives the factor [slot or 1, subcarrier, device, stream] with which
            each symbol enters its own stream of the mean; 1 is right.
    """

    bias: Complex
    covariance: Complex
    traces: Real
    silence: float
    gains: Callable[[], Real] | None = None


class Averaging(Protocol):
    """`symbols` are [slot, subcarrier, device, stream]; `sent` lacks the absent devices."""

    def estimate(self, outputs: Complex) -> Complex: ...

    def target(self, symbols: Complex, sent: Complex) -> Complex: ...

    def forecast(self, sent: Complex, target: Complex) -> Forecast: ...


class GaussianAveraging:
    """The target is the mean of those that transmit, and the formula averages over the symbols."""

    def __init__(self, arrived: Complex, noise: Complex) -> None:
        streams = noise.shape[-1]
        self._count = arrived.shape[-1] // streams
        self._mean = model.identities(self._count, streams) / self._count
        R = model.error_covariance(arrived, noise)
        self._forecast = Forecast(np.zeros(streams), R, model.traces(R), streams / self._count)

    def estimate(self, outputs: Complex) -> Complex:
        return outputs * (1 / self._count)  # a complex division takes several times as long

    def target(self, symbols: Complex, sent: Complex) -> Complex:
        return applied(self._mean, sent.reshape(*sent.shape[:2], -1))

    def forecast(self, sent: Complex, target: Complex) -> Forecast:
        return self._forecast


class DataAveraging:
    """The target is the mean of all devices, and the formula is exact for the symbols at hand."""

    def __init__(
        self,
        arrived: Complex,
        noise: Complex,
        equaliser: Complex,
        devices: int,
        active: slice | Mask,
    ) -> None:
        self._devices, self._active = devices, active
        self._mean = model.identities(devices, noise.shape[-1]) / devices
        self._last_stage = E = equaliser / devices
        self._arrived, self._noise = E @ arrived, E @ noise @ herm(E)

    def estimate(self, outputs: Complex) -> Complex:
        return applied(self._last_stage, outputs)

    def target(self, symbols: Complex, sent: Complex) -> Complex:
        return applied(self._mean, symbols.reshape(*symbols.shape[:2], -1))

    def forecast(self, sent: Complex, target: Complex) -> Forecast:
        bias, noise = model.mean_for(self._arrived, sent) - target, self._noise
        silence = energy(target) / prod(target.shape[:2])
        return Forecast(bias, noise, model.traces(noise[None], bias), silence, self._gains)

    def _gains(self) -> Real:
        *front, streams, _ = self._arrived.shape
        own = self._arrived.real.reshape(*front, streams, -1, streams).diagonal(0, -3, -1)
        gains = np.zeros((*front, self._devices, streams))
        gains[:, :, self._active] = self._devices * own
        return gains
