"""What the simulation asks of a channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aircomp_sim.core.arrays import Complex, Real


@dataclass(frozen=True)
class Statistics:
    """The law H_k = mean_k + √variance_k · ap_root @ white @ device_root, white being CN(0, 1).

    Attributes:
        variance: [device], of each entry's random part.
        mean: [device, ap_antenna, device_antenna], or None for zero.
        ap_root: The symmetric square root of the correlation at the access point; None for I.
        device_root: The same at each device.
        is_phase_known: False if each device's mean is turned by a uniform phase of its own.
    """

    variance: Real
    mean: Complex | None = None
    ap_root: Real | None = None
    device_root: Real | None = None
    is_phase_known: bool = True

    @property
    def gain(self) -> Real:
        """[device], the mean |entry|²."""
        return self.variance + (0 if self.mean is None else (np.abs(self.mean) ** 2).mean((1, 2)))

    def scatter(self, white: Complex) -> Complex:
        """The random part for white [..., device, ap_antenna, device_antenna]."""
        H = white * np.sqrt(self.variance)[:, None, None]
        if self.ap_root is not None:
            H = self.ap_root @ H
        return H if self.device_root is None else H @ self.device_root


class Channel(Protocol):
    """A channel that can be read at any time, in any order, with the same result."""

    def at(self, block: int, start: int, stop: int) -> Complex:
        """H [slot, device, ap_antenna, device_antenna] in the run's slots `start` to `stop`.

        The slots lie in `block`. If H does not change within it, the first axis has length 1.
        """

    def statistics(self, block: int) -> Statistics:
        """What an estimator may assume about the block."""


@dataclass(frozen=True)
class GivenChannel:
    """Block fading from elsewhere, a file or a user's function, times a large-scale gain.

    Attributes:
        read: For a block, H [device, ap_antenna, device_antenna] and each device's mean |entry|².
        gain: [device], the power gain.
    """

    read: Callable[[int], tuple[Complex, Real]]
    gain: Real

    def at(self, block: int, start: int, stop: int) -> Complex:
        return (self.read(block)[0] * np.sqrt(self.gain)[:, None, None])[None]

    def statistics(self, block: int) -> Statistics:
        return Statistics(self.read(block)[1] * self.gain)
