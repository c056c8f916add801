"""A part of the signal path that is not linear."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real


@dataclass(frozen=True)
class Waveform:
    """How a slot's subcarriers become time samples: by a unitary FFT, without oversampling.

    Attributes:
        size: That of the FFT; 1 without OFDM.
        used: The bins that the link's subcarriers lie in. What falls into the others is dropped.
    """

    size: int = 1
    used: tuple[int, ...] = (0,)

    def in_time(self, values: Complex, axis: int) -> Complex:
        if self.size == 1:
            return values
        if len(self.used) < self.size:
            filled = np.zeros((self.size, *np.delete(values.shape, axis)), complex)
            filled[self._bins] = np.moveaxis(values, axis, 0)
            values = np.moveaxis(filled, 0, axis)
        return np.fft.ifft(values, axis=axis, norm="ortho")

    def on_subcarriers(self, samples: Complex, axis: int) -> Complex:
        if self.size == 1:
            return samples
        values = np.fft.fft(samples, axis=axis, norm="ortho")
        return values if len(self.used) == self.size else values.take(self._bins, axis)

    @property
    def multiplications(self) -> float:
        """The real ones of a radix-2 FFT, for each sample."""
        return float(2 * np.log2(self.size))

    @property
    def _bins(self) -> Integers:
        return np.array(self.used)


class Bussgang(NamedTuple):
    """For Gaussian inputs, a stage's output is gain × input + distortion, uncorrelated with that.

    Attributes:
        power: [..., port], the mean |input|² in time.
        gain: [..., port].
        distortion: [..., subcarrier, port, port], its covariance.
        clipping: The same for `Stage.clipped`, if that was asked for.
    """

    power: Real
    gain: Real
    distortion: Complex
    clipping: Complex | None


class Stage(ABC):
    """Bends each time sample at each of its ports. Linear parts are no stages: they fuse into one.

    A subclass says what it does to a sample and, separately, what that does to correlations. There
    `power` is [..., port], and broadcasts against the samples [..., time, port]. `rho` [..., lag,
    port, port] is the inputs' correlation coefficient, and results are in units of the input power.
    """

    waveform: Waveform

    @abstractmethod
    def _bend(self, samples: Complex, power: Real) -> Complex:
        """Returns the output samples."""

    @abstractmethod
    def _excess(self, samples: Complex, power: Real) -> Complex:
        """Returns the part of the error that is rare and large, for the verdict to set aside."""

    @abstractmethod
    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        """Returns the gain [..., port] and the distortion's correlation."""

    @abstractmethod
    def _correlate_excess(self, rho: Complex, power: Real) -> Complex:
        """Returns the correlation of `_excess`."""

    def apply(self, signals: Complex, power: Real) -> Complex:
        """Returns what it makes of the signals [..., subcarrier, port], which have this power."""
        samples = self.waveform.in_time(signals, -2)
        return self.waveform.on_subcarriers(self._bend(samples, power[..., None, :]), -2)

    def clipped(self, signals: Complex, power: Real) -> Complex:
        """As `apply`, for the rare and large part of the error alone."""
        samples = self.waveform.in_time(signals, -2)
        return self.waveform.on_subcarriers(self._excess(samples, power[..., None, :]), -2)

    def statistics(self, covariance: Complex, with_clipping: bool = False) -> Bussgang:
        """For independent subcarriers whose inputs have this covariance [..., ·, port, port]."""
        waveform = self.waveform
        lags = waveform.in_time(covariance, -3) / np.sqrt(waveform.size)
        power = lags[..., 0, :, :].diagonal(0, -2, -1).real.clip(min=0)
        spreads = np.sqrt(power)
        units = spreads[..., None, :, None] * spreads[..., None, None, :]
        rho = lags * np.divide(1, units, np.zeros(units.shape), where=units > 0)

        def on_band(correlation: Complex) -> Complex:
            return waveform.on_subcarriers(correlation * (units * np.sqrt(waveform.size)), -3)

        gain, distortion = self._correlate(rho, power)
        clipping = on_band(self._correlate_excess(rho, power)) if with_clipping else None
        return Bussgang(power, gain, on_band(distortion), clipping)
