"""The ADCs of a receiver's RF chains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.hardware.quantiser import Quantiser, quantiser
from aircomp_sim.hardware.stage import Stage, Waveform


def _on_parts(function: Callable[[Real], Real], values: Complex) -> Complex:
    return function(np.ascontiguousarray(values, complex).view(float)).view(complex)


def _at_unit_spread(function: Callable[[Real], Real], samples: Complex, power: Real) -> Complex:
    spread = np.sqrt(power / 2)
    return _on_parts(function, samples * (1 / np.where(spread > 0, spread, 1.0))) * spread


@dataclass(frozen=True)
class Converter(Stage):
    """Quantises I and Q of each RF chain, behind a gain control that knows the chain's mean power.

    Its output is in the unit of its input again.
    """

    bits: int
    full_scale: float | None
    waveform: Waveform

    @property
    def quantiser(self) -> Quantiser:
        return quantiser(self.bits, self.full_scale)

    @property
    def noise_share(self) -> float:
        """The distortion's power over that of the input which arrives with it."""
        return self.quantiser.power / self.quantiser.gain**2 - 1

    def _bend(self, samples: Complex, power: Real) -> Complex:
        return _at_unit_spread(self.quantiser, samples, power)

    def _excess(self, samples: Complex, power: Real) -> Complex:
        return _at_unit_spread(self.quantiser.excess, samples, power)

    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        return np.full(power.shape, self.quantiser.gain), _on_parts(self.quantiser.distortion, rho)

    def _correlate_excess(self, rho: Complex, power: Real) -> Complex:
        return _on_parts(self.quantiser.excess_covariance, rho)
