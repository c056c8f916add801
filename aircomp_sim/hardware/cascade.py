"""A cascade of nonlinearities, such as all those in an RF chain, and its Bussgang decomposition."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.hardware.nonlinearity import Nonlinearity


class CascadeStatistics(NamedTuple):
    """The Bussgang decomposition of a whole cascade. The shapes are those of `Bussgang`.

    Attributes:
        powers: The mean input power of each nonlinearity.
        gain: The product of the Bussgang gains.
        distortion: The covariance of all distortion at the cascade's output.
        clipping: The covariance of `Cascade.clipping_error`, if it was asked for.
    """

    powers: list[Real]
    gain: Real
    distortion: Complex
    clipping: Complex | None


@dataclass(frozen=True)
class Cascade:
    """The nonlinearities at the device antennas or in the RF chains, in the order of the signal.

    An empty cascade is false, and leaves signals unchanged. Signals are [..., subcarrier, port].
    """

    elements: tuple[Nonlinearity, ...] = ()

    @classmethod
    def from_optional(cls, elements: Iterable[Nonlinearity | None]) -> "Cascade":
        """Returns the cascade of those elements that are not None."""
        return cls(tuple(element for element in elements if element is not None))

    def __len__(self) -> int:
        return len(self.elements)

    @property
    def is_phase_invariant(self) -> bool:
        """Whether a phase rotation of the input only rotates the output."""
        return all(element.is_phase_invariant for element in self.elements)

    def select_devices(self, devices: slice | Mask) -> "Cascade":
        """Returns the cascade of these devices alone."""
        return Cascade(tuple(element.select_devices(devices) for element in self.elements))

    def apply(self, signals: Complex, powers: list[Real]) -> Complex:
        """Returns the outputs, given each element's mean input power [..., port]."""
        for element, power in zip(self.elements, powers, strict=True):
            signals = element.apply(signals, power)
        return signals

    def apply_with_agc(self, signals: Complex, slot_axis: int) -> tuple[Complex, list[Real]]:
        """Returns the outputs and each element's input power, as measured along `slot_axis`."""
        powers = []
        for element in self.elements:
            per_subcarrier = (np.abs(signals) ** 2).mean(slot_axis, keepdims=True)
            powers.append(per_subcarrier.sum(-2) / element.waveform.size)
            signals = element.apply(signals, powers[-1])
        return signals, powers

    def clipping_error(self, signals: Complex, powers: list[Real]) -> Complex:
        """Returns the heavy-tailed part of the error. The cascade must have a single element."""
        (element,) = self.elements
        return element.clipping_error(signals, powers[0])

    def statistics(self, covariance: Complex, with_clipping: bool = False) -> CascadeStatistics:
        """Returns the Bussgang decomposition, for the arguments of `Nonlinearity.statistics`.

        It is exact for a single element. A later element is treated as if its input were Gaussian
        too, and `with_clipping` then has no meaning.
        """
        first, *later = self.elements
        current = first.statistics(covariance, with_clipping)
        powers = [current.power]
        gain = current.gain
        distortion = current.distortion
        for element in later:
            current = element.statistics(_scale_ports(covariance, gain) + distortion)
            powers.append(current.power)
            gain = current.gain * gain
            distortion = _scale_ports(distortion, current.gain) + current.distortion
        return CascadeStatistics(powers, gain, distortion, current.clipping)


def _scale_ports(covariance: Complex, gain: Real) -> Complex:
    """Returns the covariance [..., subcarrier, port, port] after a gain [..., port]."""
    return gain[..., None, :, None] * covariance * gain[..., None, None, :]
