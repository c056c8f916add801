"""The interface of a memoryless nonlinearity on the signal path, such as a PA or an ADC.

Linear hardware needs no such interface, because it is fused into one matrix; see `response.py`.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.hardware.waveform import Waveform


class Bussgang(NamedTuple):
    """The Bussgang decomposition for Gaussian inputs: output = gain × input + distortion.

    The distortion is uncorrelated with the input. A port is a device antenna or an RF chain.

    Attributes:
        power: [..., port], the mean input power per time sample.
        gain: [..., port], the Bussgang gain.
        distortion: [..., subcarrier, port, port], the covariance of the distortion.
        clipping: The covariance of `Nonlinearity.clipping_error`, if it was asked for.
    """

    power: Real
    gain: Real
    distortion: Complex
    clipping: Complex | None


class Nonlinearity(ABC):
    """Distorts each time sample at each of its ports.

    A subclass gives two independent descriptions of its function g. `_distort` acts on samples, for
    the empirical MSE, and `_correlate` gives the statistics for the analytic MSE. Validation
    compares the two MSEs. The Bussgang gain must be real, which rules out AM/PM conversion.

    Large errors, as from clipping, are rare, so their sample mean converges slowly and would raise
    false alarms in that comparison. It therefore treats this *clipping error* separately, and
    `_excess` says which part of the error that is.

    At the devices, the last of the leading axes `...` is the device.

    Attributes:
        waveform: The OFDM waveform, on whose time samples the nonlinearity acts.
        is_phase_invariant: Whether g(x exp(jφ)) = g(x) exp(jφ). Our pilot sequences differ from
            slot to slot only in phase, so a device's pilots then pass through g only once.
    """

    waveform: Waveform
    is_phase_invariant: ClassVar[bool] = False

    @abstractmethod
    def _distort(self, samples: Complex, power: Real) -> Complex:
        """Returns g(samples), for samples [..., time, port] of the mean `power` [..., 1, port]."""

    @abstractmethod
    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        """Returns the Bussgang gain [..., port] and the correlation of the distortion.

        Args:
            rho: [..., lag, port, port], the correlation coefficients of the inputs.
            power: [..., port], the mean input power P.

        Returns:
            The gain, and the distortion's correlation over √(P_i P_j), in the shape of `rho`.
        """

    def _excess(self, samples: Complex, power: Real) -> Complex:
        """Returns the clipping error, for the arguments of `_distort`.

        By default that is the whole difference between the output and the input.
        """
        return self._distort(samples, power) - samples

    def _correlate_excess(self, rho: Complex, power: Real) -> Complex:
        """Returns the correlation of `_excess`, as `_correlate` does for the distortion."""
        gain, distortion = self._correlate(rho, power)
        lost_gain = 1 - gain[..., None, :]
        return distortion + lost_gain[..., None] * rho * lost_gain[..., None, :]

    def select_devices(self, devices: slice | Mask) -> Self:
        """Returns the nonlinearity of these devices alone. Override it if devices differ."""
        return self

    def apply(self, signals: Complex, power: Real) -> Complex:
        """Returns the outputs for the signals [..., subcarrier, port], of `power` [..., port]."""
        samples = self.waveform.modulate(signals, -2)
        return self.waveform.demodulate(self._distort(samples, power[..., None, :]), -2)

    def clipping_error(self, signals: Complex, power: Real) -> Complex:
        """Returns the rare and large part of the error, for the arguments of `apply`."""
        samples = self.waveform.modulate(signals, -2)
        return self.waveform.demodulate(self._excess(samples, power[..., None, :]), -2)

    def statistics(self, covariance: Complex, with_clipping: bool = False) -> Bussgang:
        """Returns the Bussgang decomposition for Gaussian inputs on independent subcarriers.

        Args:
            covariance: [..., subcarrier, port, port], the covariance of the inputs.
            with_clipping: Whether to work out the covariance of `clipping_error` too.
        """
        waveform = self.waveform
        # By the Wiener-Khinchin theorem, the inverse FFT of the spectrum is the autocorrelation.
        autocorrelation = waveform.modulate(covariance, -3) / np.sqrt(waveform.size)
        power = autocorrelation[..., 0, :, :].diagonal(0, -2, -1).real.clip(min=0)
        rms = np.sqrt(power)
        scale = rms[..., None, :, None] * rms[..., None, None, :]
        rho = autocorrelation * np.divide(1, scale, np.zeros(scale.shape), where=scale > 0)

        def to_subcarriers(correlation: Complex) -> Complex:
            return waveform.demodulate(correlation * (scale * np.sqrt(waveform.size)), -3)

        gain, distortion = self._correlate(rho, power)
        clipping = to_subcarriers(self._correlate_excess(rho, power)) if with_clipping else None
        return Bussgang(power, gain, to_subcarriers(distortion), clipping)


class TransmitImpairment(ABC):
    """The keys of [devices] that describe one nonlinearity at each device antenna."""

    @abstractmethod
    def build(self, waveform: Waveform, antenna_power: Real) -> Nonlinearity | None:
        """Returns the nonlinearity, or None if the keys turn it off.

        `antenna_power` [device, 1] is P_k / N, the mean power of an antenna at the full budget.
        """


class ReceiveImpairment(ABC):
    """The keys of [receivers.NAME] that describe one nonlinearity in each RF chain."""

    @abstractmethod
    def build(self, waveform: Waveform) -> Nonlinearity | None:
        """Returns the nonlinearity, or None if the keys turn it off."""
