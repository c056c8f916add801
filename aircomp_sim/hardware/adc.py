"""The analog-to-digital converters (ADCs) of a receiver's RF chains, and their keys."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import IDEAL, count, number, or_ideal
from aircomp_sim.hardware.nonlinearity import Nonlinearity, ReceiveImpairment
from aircomp_sim.hardware.quantiser import Quantiser, quantiser
from aircomp_sim.hardware.waveform import Waveform


def _apply_to_i_and_q(function: Callable[[Real], Real], values: Complex) -> Complex:
    """Applies a real function to the real and the imaginary parts separately."""
    return function(np.ascontiguousarray(values, complex).view(float)).view(complex)


def _apply_with_agc(function: Callable[[Real], Real], samples: Complex, power: Real) -> Complex:
    """Scales I and Q to unit variance, applies the function, and undoes the scaling."""
    rms = np.sqrt(power / 2)
    return _apply_to_i_and_q(function, samples * (1 / np.where(rms > 0, rms, 1.0))) * rms


@dataclass(frozen=True)
class Adc(Nonlinearity):
    """Quantises I and Q of each RF chain, after an automatic gain control (AGC).

    The AGC's gain is undone afterwards, so the output has the unit of the input.

    Attributes:
        bits: The resolution of I, and of Q.
        full_scale: The range is ± this many standard deviations. None minimises the distortion.
    """

    bits: int
    full_scale: float | None
    waveform: Waveform

    @property
    def quantiser(self) -> Quantiser:
        """The scalar quantiser for a real input of unit variance."""
        return quantiser(self.bits, self.full_scale)

    @property
    def distortion_ratio(self) -> float:
        """The power of the distortion over that of the linear part of the output."""
        return self.quantiser.power / self.quantiser.gain**2 - 1

    def _distort(self, samples: Complex, power: Real) -> Complex:
        return _apply_with_agc(self.quantiser, samples, power)

    def _excess(self, samples: Complex, power: Real) -> Complex:
        return _apply_with_agc(self.quantiser.excess, samples, power)

    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        gain = np.full(power.shape, self.quantiser.gain)
        return gain, _apply_to_i_and_q(self.quantiser.distortion, rho)

    def _correlate_excess(self, rho: Complex, power: Real) -> Complex:
        return _apply_to_i_and_q(self.quantiser.excess_covariance, rho)


@dataclass(frozen=True, kw_only=True)
class AdcKeys(ReceiveImpairment):
    """The keys of [receivers.NAME] that describe the ADCs."""

    adc_bits: int | None = key(
        or_ideal(count(1, 16)),
        None,
        "The resolution of each RF chain's [ADCs](distortion.md#adcs)",
        otherwise="ideal",
        neutral=IDEAL,
    )
    adc_full_scale: float | None = key(
        number(0.01, 1000),
        None,
        "The ADCs' input range is ± this value",
        Need("adc_bits", lambda keys: keys.adc_bits),
        unit="standard deviations",
        otherwise="the range with the least distortion",
    )

    def build(self, waveform: Waveform) -> Adc | None:
        return Adc(self.adc_bits, self.adc_full_scale, waveform) if self.adc_bits else None
