"""The OFDM modulator and demodulator, for impairments that act on time samples."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers


@dataclass(frozen=True)
class Waveform:
    """Turns a slot's subcarriers into time samples and back, by a unitary FFT.

    There is no oversampling and no cyclic prefix.

    Attributes:
        size: The FFT size, which is 1 without OFDM.
        used: The FFT bins of the link's subcarriers. Whatever falls into other bins is dropped.
    """

    size: int = 1
    used: tuple[int, ...] = (0,)

    def modulate(self, values: Complex, axis: int) -> Complex:
        """Returns the time samples for `values`, whose subcarriers lie along `axis`."""
        if self.size == 1:
            return values
        if len(self.used) < self.size:
            filled = np.zeros((self.size, *np.delete(values.shape, axis)), complex)
            filled[self._bins] = np.moveaxis(values, axis, 0)
            values = np.moveaxis(filled, 0, axis)
        return np.fft.ifft(values, axis=axis, norm="ortho")

    def demodulate(self, samples: Complex, axis: int) -> Complex:
        """Returns the values on the used subcarriers, for time samples that lie along `axis`."""
        if self.size == 1:
            return samples
        values = np.fft.fft(samples, axis=axis, norm="ortho")
        return values if len(self.used) == self.size else values.take(self._bins, axis)

    @property
    def multiplications(self) -> float:
        """The real multiplications of a radix-2 FFT, per sample."""
        return float(2 * np.log2(self.size))

    @property
    def _bins(self) -> Integers:
        return np.array(self.used)
